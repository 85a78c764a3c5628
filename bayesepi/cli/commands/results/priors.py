"""``bayesepi priors``: what the priors predict before a fit, and how much they decide after it."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.fit import NO_OPTIONS, FitOptions
from bayesepi.cli.shared.status import Status
from bayesepi.core.errors import InputError


def command(
    study_or_run: Path | None = None,
    /,
    *,
    options: FitOptions = NO_OPTIONS,
    out: Path | None = None,
) -> Status:
    """Run a prior predictive check of a study, or a prior sensitivity analysis of a run.

    The first asks whether the priors could have produced these counts, and the second how far the
    estimates rest on the priors.

    Parameters
    ----------
    study_or_run
        A study file (.toml), or a folder that `bayesepi fit` wrote.
    out
        The folder for the table and the figure; by default the run's, or else "priors".
    """
    from bayesepi.cli.shared.output import write_outputs

    if study_or_run is None or (study_or_run.suffix and not study_or_run.is_dir()):
        study, data = options.resolve(study_or_run)
        before = be.prior_predictive(data, study=study)
        tables = {"prior_predictive.csv": before.features}
        figures = {"prior_predictive.png": be.plot(before)}
        write_outputs(out or Path("priors"), tables, figures, [str(before)])
        return Status.DONE
    if options != NO_OPTIONS:
        raise InputError(
            f"{study_or_run} is taken as a saved run, which has its own data and priors. Leave the "
            "other options out, or name a study file."
        )
    after = be.load(study_or_run).prior_sensitivity()
    tables = {"prior_sensitivity.csv": after.table.reset_index()}
    figures = {"prior_sensitivity.png": be.plot(after)}
    write_outputs(out or study_or_run, tables, figures, [str(after)])
    return Status.of(after.verdict.passed)

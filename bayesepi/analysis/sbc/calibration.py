"""Simulation-based calibration (Talts et al. 2018): are a study's intervals as wide as they say?

Counts are simulated from the prior and fitted. If the fit is right, the true value is as likely to
have one rank among the posterior draws as another.
"""

import itertools
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.analysis.parallel import Cluster, run_tasks
from bayesepi.analysis.sbc.design import bundled_design, pinned
from bayesepi.analysis.sbc.trials import KEPT_DRAWS, Experiment, Trial, TrialLog
from bayesepi.analysis.sbc.uniformity import uniformity_p_value
from bayesepi.core.display import Displayed, Formatted, Parts
from bayesepi.core.errors import InputError, listing
from bayesepi.core.progress import Progress
from bayesepi.core.tables import write_csv
from bayesepi.core.verdict import Check, Verdict
from bayesepi.data.data import Data
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.methods import require_draws

LEVELS = KEPT_DRAWS + 1
FALSE_ALARMS = 0.05
"""The family-wise error rate: the most often that a correct study fails the rank tests."""

_USUAL_CHAINS, _USUAL_DRAWS = 2, 200
_LEAST_SIMULATIONS, _MOST_SIMULATIONS, _TELLING_SIMULATIONS = 2, 10_000, 100
_MOST_FAILED, _MOST_IMPOSSIBLE = 0.05, 0.5
_OUTSIDE_80 = LEVELS // 10
_FORMATS = {"covered80": "{:.0%}", "mean_rank": "{:.2f}", "p_value": "{:.2g}", "limit": "{:.2g}"}


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Displayed):
    """The result of simulation-based calibration: the ranks, their tests and the verdict."""

    ranks: pd.DataFrame
    """How many of 49 posterior draws lay below the truth, by simulation (row) and quantity."""
    tests: pd.DataFrame
    """For each quantity: its parameter, its p-value, and the `limit` under which that fails.

    `covered80` is the share of truths inside the central 80% interval, and `mean_rank` is 0.5 on a
    scale of 0 to 1 if estimates are neither too high nor too low.
    """
    simulations: pd.DataFrame
    """For each simulation, its status and the reason for it."""
    verdict: Verdict

    @property
    def passed(self) -> bool:
        return self.verdict.passed

    def worst_elements(self) -> pd.DataFrame:
        """Return, for each parameter, the row of `tests` with the smallest p-value."""
        return self.tests.loc[self.tests.groupby("parameter", sort=False)["p_value"].idxmin()]

    def _parts(self) -> Parts:
        table = self.worst_elements()[list(_FORMATS)].rename_axis(None)
        shown = Formatted(table, formatters={name: form.format for name, form in _FORMATS.items()})
        outcome = "The calibration passed." if self.passed else "The calibration failed."
        checks = str(self.verdict).partition("\n")[2]
        return [shown, "", outcome, checks] if len(table) else [outcome, checks]


def calibrate(
    study: Study,
    data: Data | None = None,
    *,
    simulations: int = 200,
    simulate_from: Study | None = None,
    out: str | os.PathLike[str] | None = None,
    client: Cluster = None,
    progress: Progress | None = None,
) -> Calibration:
    """Fit many data sets simulated from the prior, and test the ranks of the true values.

    Args:
        study: The model and its method. Unless it says otherwise, a fit has 2 chains of 200 draws.
        data: The design: regions, days, commuters and gaps. Its counts only settle the defaults
            that depend on them. By default, three districts over four weeks.
        simulations: How many data sets to simulate.
        simulate_from: Another study to simulate from, to see what a wrong model does.
        out: A folder for the tables. It keeps each finished simulation, so that a rerun resumes.
        client: A dask.distributed client to run the fits on.
        progress: Where to show how far it has got.
    """
    if not _LEAST_SIMULATIONS <= simulations <= _MOST_SIMULATIONS:
        raise InputError(
            f"The number of simulations is {simulations}. "
            f"Give {_LEAST_SIMULATIONS} to {_MOST_SIMULATIONS}."
        )
    experiment, progress = plan_experiment(study, data, simulate_from), progress or Progress()
    log = None if out is None else TrialLog(Path(out).expanduser() / "trials.jsonl")
    done = {} if log is None else log.open(experiment.fingerprint())
    if remaining := [number for number in range(simulations) if number not in done]:
        stage = f"Fitting {len(remaining)} of {simulations} simulated data sets"
        progress.stage(stage, simulations, simulations - len(remaining))
    for number, trial in run_tasks(experiment.trial, remaining, client=client):
        if log is not None:
            log.add(trial)
        done[number] = trial
        progress.advance()

    result = assess(experiment, [done[number] for number in range(simulations)])
    if log is not None:
        for name in ("ranks", "tests", "simulations"):
            write_csv(getattr(result, name).reset_index(), log.path.with_name(f"{name}.csv"))
    return result


def plan_experiment(study: Study, data: Data | None, simulate_from: Study | None) -> Experiment:
    require_draws(study.method, "simulation-based calibration")
    chains, draws = study.chains or _USUAL_CHAINS, study.draws or _USUAL_DRAWS
    if chains * draws < KEPT_DRAWS:
        raise InputError(f"Ranks need {KEPT_DRAWS} draws or more over all chains. Raise --draws.")
    study = study.model_copy(update={"chains": chains, "draws": draws})
    fitted, design = pinned(study, data or bundled_design(study))
    simulated = fitted if simulate_from is None else pinned(simulate_from, design)[0]
    if not all(build_model(each, design).sites for each in (fitted, simulated)):
        raise InputError("Every parameter is fixed, so there is nothing to calibrate. Free one.")
    return Experiment(simulated, fitted, design)


def assess(experiment: Experiment, trials: Sequence[Trial]) -> Calibration:
    """Test the ranks, and account for the trials that have none."""
    ranked = [trial for trial in trials if trial.ranks]
    labels = _labels(experiment, list(ranked[0].ranks) if ranked else [])
    ranks = pd.DataFrame(
        [list(itertools.chain(*trial.ranks.values())) for trial in ranked],
        index=pd.Index([trial.number for trial in ranked], name="simulation"),
        columns=list(labels),
    )
    tests = pd.DataFrame({"parameter": pd.Series(labels, dtype=str)}).rename_axis("quantity")
    # Bonferroni's correction: parameters share the allowance, and elements their parameter's part.
    elements = tests.groupby("parameter")["parameter"].transform("size").astype(float)
    tests["covered80"] = ((ranks >= _OUTSIDE_80) & (ranks < LEVELS - _OUTSIDE_80)).mean()
    tests["mean_rank"] = ranks.mean() / KEPT_DRAWS
    tests["p_value"] = [uniformity_p_value(ranks[label].to_numpy(), LEVELS) for label in labels]
    tests["limit"] = FALSE_ALARMS / elements / tests["parameter"].nunique()
    table = pd.DataFrame(
        [trial[:3] for trial in trials], columns=["simulation", "status", "reason"]
    )
    checks = (*_rank_checks(tests, len(ranks)), *_status_checks(table))
    return Calibration(ranks, tests, table.set_index("simulation"), Verdict(checks))


def _labels(experiment: Experiment, names: list[str]) -> dict[str, str]:
    """Map each element's label, as in a run's summary, to the name of its parameter."""
    study, design = experiment.fitted, experiment.design
    model = build_model(study, design)
    coords, dims = model.coordinates, {site.name: site.dims for site in model.sites}
    return {
        f"{name}[{','.join(cell)}]" if cell else name: name
        for name in names
        for cell in itertools.product(
            *(pd.Index(coords[d]).astype(str) for d in dims.get(name, ()))
        )
    }


def _rank_checks(tests: pd.DataFrame, count: int) -> Iterator[Check]:
    if not count:
        yield Check("Ranks", "fail", "No simulation could be ranked.")
        return
    failing = tests[tests["p_value"] <= tests["limit"]].sort_values("p_value", kind="stable")
    symptoms: dict[str, list[str]] = {}
    for _, row in failing.drop_duplicates("parameter").iterrows():
        symptoms.setdefault(_symptom(row, count), []).append(row["parameter"])
    for symptom, names in symptoms.items():
        message = f"The ranks of {listing(names)} are not uniform: {symptom}."
        yield Check("Ranks", "fail", message)
    if not symptoms:
        message = f"In {count} simulations, the ranks of all {len(tests)} quantities look uniform."
        yield Check("Ranks", "pass", message)
    if not symptoms and count < _TELLING_SIMULATIONS:
        message = f"So few simulations show only gross faults. Use {_TELLING_SIMULATIONS} or more."
        yield Check("Ranks", "warn", message)


def _symptom(test: pd.Series, count: int) -> str:
    """Describe the fault: bias or a wrong width, whichever is more standard errors from uniform.

    A mean rank outside 0.25 to 0.75 always counts as bias.
    """
    shift = (test["mean_rank"] - 0.5) * np.sqrt(12 * count)
    width = (test["covered80"] - 0.8) * np.sqrt(count / (0.8 * 0.2))
    if abs(shift) > abs(width) or abs(test["mean_rank"] - 0.5) > 0.25:
        return f"estimates are too {'low' if shift > 0 else 'high'}"
    return f"intervals are too {'wide' if width > 0 else 'narrow'}"


def _status_checks(table: pd.DataFrame) -> Iterator[Check]:
    """Yield checks on the simulations that were impossible, failed or mixed poorly.

    Dropping a simulation because of its counts alone leaves the others' ranks uniform.
    """
    counts, total = table["status"].value_counts(), len(table)
    if count := counts.get("impossible", 0):
        yield Check(
            "Simulations",
            "fail" if count > _MOST_IMPOSSIBLE * total else "warn",
            f"{count} of {total} draws from the prior gave more cases than people or no solution, "
            "and were left out. Narrower priors, or more steps_per_day, avoid that.",
        )
    if count := counts.get("failed", 0):
        reason = table["reason"][table["status"] == "failed"].iloc[0]
        message = f"{count} of {total} fits failed and were left out. The first said: {reason}"
        yield Check("Simulations", "fail" if count > _MOST_FAILED * total else "warn", message)
    if count := counts.get("poorly mixed", 0):
        yield Check(
            "Simulations",
            "warn",
            f"{count} of {total} fits mixed poorly or diverged. Their ranks are included, and may "
            "make intervals look too narrow. Raise --draws.",
        )

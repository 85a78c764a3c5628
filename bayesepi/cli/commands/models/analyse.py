"""``bayesepi analyse``: R0, equilibria, sensitivity and identifiability."""

from pathlib import Path

from bayesepi.cli.options.analysis import AnalysisOptions
from bayesepi.cli.options.common import Flag
from bayesepi.cli.options.model import ModelOptions
from bayesepi.core.errors import InputError


def command(
    *,
    model: ModelOptions | None = None,
    extras: AnalysisOptions | None = None,
    run: Path | None = None,
    json: Flag = False,
    out: Path | None = None,
) -> None:
    """Find a model's basic reproduction number (R0), herd-immunity threshold and equilibria.

    Parameters
    ----------
    run
        A saved fit, in place of a model: R0 of its metapopulation, with a credible interval.
    json
        Print one JSON object, and nothing else.
    out
        A folder for the tables, the figures, the flow diagram and the equations. It is "analysis"
        by default with --bifurcation or --sweep, and otherwise nothing is written.
    """
    from bayesepi.cli.options.model_setup import set_up
    from bayesepi.cli.shared import analysis_output as findings

    model, extras = model or ModelOptions(), extras or AnalysisOptions()
    if run is None:
        setup = set_up(model)
        found = findings.of_model(setup)
        found.sections.extend(extras.sections(setup))
    elif (model, extras) == (ModelOptions(), AnalysisOptions()):
        found = findings.of_run(run)
    else:
        raise InputError("--run takes its model from the fit. Use it with only --json or --out.")

    if out is None and (extras.bifurcation or extras.sweep):
        out = Path("analysis")
    if out is not None:
        found.write(out)
    print(found.as_json() if json else found.as_text())
    if out is not None and not json:
        print(f"\nWrote {out}.")

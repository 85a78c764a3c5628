"""``bayesepi calibrate``: whether a study's credible intervals are as wide as they claim."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import Scheduler
from bayesepi.cli.options.fit import NO_OPTIONS, FitOptions, StudyFile
from bayesepi.cli.shared.status import Status


def command(
    study: StudyFile = None,
    /,
    *,
    options: FitOptions = NO_OPTIONS,
    simulations: int = 200,
    simulate_from: Path | None = None,
    scheduler: Scheduler = None,
    out: Path = Path("calibration"),
) -> Status:
    """Simulation-based calibration (SBC): test that credible intervals cover as they claim.

    It fits data sets simulated from the priors, and tests that the true values rank uniformly.
    The files give the regions, days and gaps. Without any, the design is three districts over four
    weeks. Repeat the command to resume it, or to add simulations.

    Parameters
    ----------
    simulations
        How many data sets to simulate.
    simulate_from
        Simulate from this study file instead, to see what a wrong model does.
    out
        The folder for ranks.png, ranks.csv, tests.csv and simulations.csv.
    """
    from bayesepi.analysis.parallel import connect
    from bayesepi.report.figures.style import save_figure

    described, out = options.study(study), out.expanduser()
    if described.data is not None:
        options.resolve(study)  # Its errors point to the line of the study file.
    source = None if simulate_from is None else NO_OPTIONS.study(simulate_from)
    with connect(scheduler) as client:
        result = be.calibrate(
            study=described, simulations=simulations, simulate_from=source, out=out, client=client
        )
    print(result)
    if len(result.ranks):
        save_figure(be.plot(result), out / "ranks.png")
    print(f"Wrote the tables{' and ranks.png' if len(result.ranks) else ''} to {out}.")
    return Status.of(result.passed)

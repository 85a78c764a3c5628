"""``bayesepi backtest``: how good the forecasts of a study would have been."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import Damping, Scheduler, given
from bayesepi.cli.options.fit import NO_OPTIONS, FitOptions, StudyFile
from bayesepi.cli.shared.status import Status


def command(
    study: StudyFile = None,
    /,
    *,
    origins: str | None = None,
    every: int = 1,
    options: FitOptions = NO_OPTIONS,
    horizons: int = 2,
    window: int | None = None,
    damping: Damping = None,
    truth: Path | None = None,
    hub: Path | None = None,
    target: str | None = None,
    stream: str | None = None,
    peers: Path | None = None,
    scheduler: Scheduler = None,
    out: Path = Path("backtest"),
) -> Status:
    """Refit every 7 days on the data up to then, and score the forecasts against a baseline.

    The scores are the weighted interval score (WIS), the coverage of the prediction intervals, the
    log score and the ranked probability score. Unless the study or --method says otherwise, the
    fits are approximate. Repeat the command to resume it.

    Parameters
    ----------
    origins
        The first and the last day to forecast from, as in 2020-10-12:2020-12-14. With --hub,
        the first and the last round; by default all that the data reach.
    every
        Take only one origin or round in so many, from the first of each season.
    horizons
        How many weeks to forecast. They end on Saturdays, or as the data's own weeks do.
    window
        The days that each fit sees, back to --start at most; 57 by default. With --hub, the
        default is --last-days if that is set.
    truth
        A file of final counts to score on; by default the newest release of the cases.
    hub
        A forecast hub's tasks.json, or its folder. It sets the rounds, horizons and quantiles.
    target
        The hub's target; by default the only one that can be forecast.
    stream
        The stream to forecast and score, where there are several.
    peers
        Other models' scores: reference_date,location,horizon,model,wis,covered50,covered95.
    out
        The folder for scores.csv, forecasts.csv, totals.csv, fits.csv and backtest.png.
    """
    from bayesepi.analysis.parallel import connect
    from bayesepi.report.figures.style import save_figure

    settings = given(study=options.study(study), window=window, damping=damping)
    settings |= given(every=every, truth=truth, hub=hub, target=target, stream=stream, peers=peers)
    with connect(scheduler) as client:
        result = be.backtest(origins=origins, horizons=horizons, out=out, client=client, **settings)
    save_figure(be.plot(result), out / "backtest.png")
    print(result)
    tables = "scores.csv, forecasts.csv, totals.csv, fits.csv" + ", peers.csv" * bool(peers)
    print(f"Wrote {tables} and backtest.png to {out}.")
    return Status.of(result.passed)

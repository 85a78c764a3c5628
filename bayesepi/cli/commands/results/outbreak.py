"""``bayesepi outbreak``: where a small outbreak goes next and came from, from a saved run."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import OutFolder, Seed
from bayesepi.cli.shared.status import Status


def command(
    run: Path,
    /,
    *,
    weeks: int = 4,
    damping: float = 0.5,
    draws: int | None = None,
    seed: Seed = None,
    out: OutFolder = None,
) -> Status:
    """Give the chances of a first case in each region and of an end, and the likely sources.

    Parameters
    ----------
    run
        The folder that `bayesepi fit --dynamics stochastic` wrote.
    weeks
        How many weeks to look ahead.
    damping
        The mean share of the growth rate that fades each week, if transmission is weekly.
    draws
        The number of outbreaks to simulate; normally 1,000.
    """
    from bayesepi.cli.shared.output import write_outputs

    fitted = be.load(run)
    result = fitted.outbreak(weeks=weeks, damping=damping, draws=draws, seed=seed)
    tables = {"outbreak.csv": result.chances, "introductions.csv": result.sources}
    write_outputs(out or run, tables, {}, [str(result)])
    return Status.of(fitted.verdict.passed)

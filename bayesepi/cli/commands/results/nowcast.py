"""``bayesepi nowcast``: the last days' counts once they are complete, from a saved run."""

from pathlib import Path

import bayesepi as be
from bayesepi.cli.options.common import OutFolder, Seed
from bayesepi.cli.shared.status import Status


def command(
    run: Path,
    /,
    *,
    days: int = 29,
    sum: int = 1,
    draws: int | None = None,
    seed: Seed = None,
    out: OutFolder = None,
) -> Status:
    """Estimate what the last days' counts will be once their late reports are in.

    Parameters
    ----------
    run
        The folder that `bayesepi fit` wrote, from several releases of the counts.
    days
        How many of the last days to nowcast.
    sum
        Add each day up with those before it: 7 gives the sum over a day and the six before.
    draws
        The number of draws behind the quantiles; normally 1,000.
    """
    from bayesepi.cli.shared.output import by_stream, write_outputs

    fitted = be.load(run)
    result = fitted.nowcast(days=days, sum=sum, draws=draws, seed=seed)
    tables = {"nowcast.csv": result.quantiles()}
    if len(fitted.data.ages) > 1:
        tables["nowcast_by_age.csv"] = result.quantiles(by_age=True)
    write_outputs(out or run, tables, by_stream("nowcast", result), [str(result)])
    return Status.of(fitted.verdict.passed)

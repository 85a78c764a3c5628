"""``bayesepi variants``: which variant is taking over, from a saved run."""

import bayesepi as be
from bayesepi.cli.options.common import OutFolder, RunFolder, Seed
from bayesepi.cli.shared.status import Status


def command(
    run: RunFolder,
    /,
    *,
    days: int = 28,
    reference: str | None = None,
    seed: Seed = None,
    out: OutFolder = None,
) -> Status:
    """Write the variants' shares now and ahead, their advantages and Rt, and when each passes half.

    Parameters
    ----------
    days
        How far beyond the data to forecast the shares.
    reference
        The variant that advantages are over; by default the commonest at first.
    """
    from bayesepi.cli.shared.output import write_outputs

    fitted = be.load(run)
    result = fitted.variants(days=days, seed=seed)
    tables = {
        "variant_shares.csv": result.shares(),
        "variant_advantages.csv": result.advantages(reference),
        "variant_ratios.csv": result.advantages(reference, ratio=True),
        "variant_passing.csv": result.passing(),
    }
    if result.shows_total:
        tables["variant_rt.csv"] = result.rt()
    write_outputs(out or run, tables, {"variants.png": be.plot(result)}, [str(result)])
    return Status.of(fitted.verdict.passed)

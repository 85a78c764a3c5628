"""Rt, growth rates and doubling times, by day, for each region and overall."""

import numpy as np
import pandas as pd

from bayesepi.inference.run import Run

OVERALL = "overall"
_QUANTILES = {"q2.5": 0.025, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q97.5": 0.975}


def growth_table(run: Run) -> pd.DataFrame:
    """A row for each region and date, beginning with the regions as a whole.

    `doubling_days` belongs to the median growth rate, and is negative for a halving time.
    """
    paths = run.results["trajectories"].dataset
    dates, regions = run.data.dates, (OVERALL, *run.data.regions)

    def draws(name: str) -> np.ndarray:
        overall = paths[f"{name}_overall"].to_numpy()[..., None]
        joined = np.concatenate([overall, paths[name].to_numpy()], axis=-1)
        return (
            joined.reshape(-1, len(dates), len(regions))
            .transpose(2, 1, 0)
            .reshape(len(dates) * len(regions), -1)
        )

    table = {
        "region": np.repeat(regions, len(dates)),
        "name": np.repeat((OVERALL, *run.data.names), len(dates)),
        "date": np.tile(dates, len(regions)),
    }
    reproduction, growth = draws("Rt"), draws("growth_rate")
    for name, values in (("Rt", reproduction), ("growth", growth)):
        quantiles = np.quantile(values, list(_QUANTILES.values()), axis=1)
        table |= {f"{name}_{label}": row for label, row in zip(_QUANTILES, quantiles, strict=True)}
    table["p_growing"] = (growth > 0).mean(axis=1)
    with np.errstate(divide="ignore"):
        table["doubling_days"] = np.log(2) / table["growth_q50"]
    return pd.DataFrame(table)

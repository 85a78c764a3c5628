"""Simulated cases, admissions, emergency visits and wastewater, for the demo of several signals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

SIGNAL_DATES = pd.date_range("2023-01-02", periods=77, name="date")
SIGNAL_DELAYS = {"cases": (4, 2), "admissions": (9, 4), "visits": (6, 3), "wastewater": (6, 4)}
# The share of infections that become cases, on these days. Free testing ends between them.
_CAUGHT = {52: 0.4, 70: 0.13}
_ADMITTED, _VISITING, _OTHER_VISITS = 0.02, 0.05, 0.001
"""The first two are shares of infections. The last is visits a day for each person."""
_COPIES, _LITRES, _LIMIT = 2e9, 250, 600
"""An infection's gene copies, a person's sewage a day, and the limit of detection in a litre."""


def signal_tables(infections: pd.DataFrame, people: pd.Series, rng: np.random.Generator) -> Any:
    """Return each file's table, given daily infections with a column for each district."""

    def delayed(name: str) -> pd.DataFrame:
        mean, sd = SIGNAL_DELAYS[name]
        wait = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).cdf(np.arange(40) - 0.5)
        before = np.exp(0.05 * np.arange(-40, 0))[:, None] * infections[:7].mean().to_numpy() * 0.85
        whole = signal.lfilter(np.diff(wait), 1, np.vstack([before, infections]), axis=0)
        return pd.DataFrame(whole[40:], infections.index, infections.columns)

    def counted(mean: Any, noise: float) -> Any:
        return 0 * mean.astype(int) + rng.poisson(mean * rng.gamma(noise**-2, noise**2, mean.shape))

    caught = np.interp(np.arange(len(infections)), list(_CAUGHT), list(_CAUGHT.values()))
    weekly = {n: delayed(n).resample("W").sum().rename_axis("week ending") for n in SIGNAL_DELAYS}
    visits = counted(_VISITING * weekly["visits"], 0.05)
    percent = 100 * visits / (visits + 7 * _OTHER_VISITS * people)
    plants = pd.DataFrame({"region": people.index, "people": (0.4 * people).round().to_numpy()})
    plants = plants.set_axis(pd.Index([f"Plant {n + 1}" for n in plants.index], name="plant"))[:5]
    load = (_COPIES * delayed("wastewater") / people)[plants["region"]].set_axis(
        plants.index, axis=1
    )
    load = (load * rng.lognormal(0, 0.3, len(plants)))[load.index.day_of_week.isin([0, 3])].stack()
    litres = _LITRES * rng.lognormal(0, 0.25, len(load))
    copies = (load / litres * np.exp(0.3 * rng.standard_t(5, len(load)))).round().astype(int)
    served = plants["people"].reindex(load.index, level="plant")
    samples = {
        "simulated_copies_per_litre": copies.astype(str).where(copies > _LIMIT, f"<{_LIMIT}"),
        "flow_m3": (litres * served / 1000).round().astype(int),
    }
    return {
        "cases.csv": counted(delayed("cases").mul(caught, axis=0), 0.1)
        .stack()
        .rename("simulated_cases"),
        "admissions.csv": counted(_ADMITTED * weekly["admissions"].sum(axis=1), 0.05).rename(
            "simulated_admissions"
        ),
        "visits.csv": percent.round(2).stack().rename("simulated_percent"),
        "wastewater.csv": pd.DataFrame(samples),
        "plants.csv": plants.astype({"people": int}),
    }

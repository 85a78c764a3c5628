"""What many stochastic runs say: how often infection dies out, and when it reaches each region."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.solving.simulation import Trajectory


class Extinction(NamedTuple):
    early: float
    """The share of runs that ended with no one infected, after fewer than `major` infections."""
    interval: tuple[float, float]
    """Wilson's 95% confidence interval for the probability of such an early extinction."""
    major: int
    by_end: float
    """The share of runs with no one infected on the last day, however many were before."""


def extinction(model: str | CompartmentModel, runs: Trajectory) -> Extinction:
    """Return how often infection dies out everywhere in a set of stochastic runs.

    An outbreak that fades does so after a few cases, and one that takes off reaches a share of the
    population. So `major`, which parts the two, is the population's square root.
    """
    model = get_model(model)
    count = len(runs.incidence)
    major = math.ceil(math.sqrt(sum(float(x[0, 0].sum()) for x in runs.states.values())))
    over = _infected(model, runs)[:, -1].reshape(count, -1).sum(axis=1) == 0
    early = int((over & (np.reshape(runs.incidence, (count, -1)).sum(axis=1) < major)).sum())
    low, high = stats.binomtest(early, count).proportion_ci(method="wilson")
    return Extinction(early / count, (float(low), float(high)), major, float(over.mean()))


def arrival_times(
    model: str | CompartmentModel, runs: Trajectory, *, regions: Sequence[str] | None = None
) -> pd.DataFrame:
    """Return, by region, the share of runs in which a resident was infected, and on which day.

    The days' quantiles are among those runs. Day 0 means infected from the start.
    """
    seeded = _infected(get_model(model), runs)[:, :1]
    cases = np.concatenate([seeded, runs.incidence], axis=1)
    count = cases.shape[-1] if cases.ndim > 2 else 1
    present = cases.reshape(*cases.shape[:2], -1, count).sum(axis=2) > 0
    days = pd.DataFrame(np.where(present.any(axis=1), present.argmax(axis=1), np.nan))
    table = {
        "region": range(1, count + 1) if regions is None else list(regions),
        "reached": days.notna().mean(),
        **{f"q{part}": days.quantile(part / 100, interpolation="nearest") for part in (5, 50, 95)},
    }
    return pd.DataFrame(table)


def _infected(model: CompartmentModel, runs: Trajectory) -> NDArray[np.float64]:
    return np.sum([runs.states[name] for name in model.infected], axis=0)

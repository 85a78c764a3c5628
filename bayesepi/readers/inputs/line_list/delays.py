"""The reporting delay distribution, from the cases' two dates.

Each date is only known to the day (double interval censoring), and a case is only in the list if it
was reported in time (right truncation). So each delay's probability is taken over a uniform time of
day, and conditional on a report by the last day.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from bayesepi.core.types import Floats
from bayesepi.readers.layout.table import Indices

LEAST_CASES = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_WIDEST_INTERVAL = 5.0
_LOG_BOUNDS = [(-4.0, 8.0), (-2.5, 4.0)]


class _Family(NamedTuple):
    """A family of distributions, set by its mean and a shape that is large if delays are alike."""

    survival: Callable[[Floats, float, float], Floats]
    variation: Callable[[float], float]
    """The coefficient of variation (sd over mean), as a function of the shape."""


_FAMILIES = {
    "gamma": _Family(lambda x, mean, k: special.gammaincc(k, k * x / mean), lambda k: k**-0.5),
    "log-normal": _Family(
        lambda x, mean, k: special.ndtr(-k * np.log(x / mean) - 0.5 / k),
        lambda k: np.sqrt(np.expm1(k**-2.0)),
    ),
    "Weibull": _Family(
        lambda x, mean, k: np.exp(-((x * special.gamma(1 + 1 / k) / mean) ** k)),
        lambda k: np.sqrt(special.gamma(1 + 2 / k) / special.gamma(1 + 1 / k) ** 2 - 1),
    ),
}


class Delay(NamedTuple):
    """A fitted reporting delay distribution, in days."""

    family: str
    mean: float
    shape: float
    interval: tuple[float, float]
    """The 95% confidence interval of the mean."""

    @property
    def sd(self) -> float:
        return self.mean * float(_FAMILIES[self.family].variation(self.shape))

    def table(self) -> pd.DataFrame:
        """Return the probability of each delay in days, until under 0.1% is left in the tail."""
        days = np.arange(-1, 3650)
        later = _later(_FAMILIES[self.family], days, self.mean, self.shape)
        shares = pd.DataFrame({"day": days[1:], "probability": -np.diff(later)})
        return shares[later[:-1] > 0.001]


def estimate_delay(delays: Indices, longest: Indices, weights: Floats) -> Delay | None:
    """Return the maximum-likelihood distribution, or None if the cases are too few or too recent.

    `longest` is, for each case, the longest delay that could have been seen by now.
    """
    seen, limits = np.bincount(delays, weights), np.bincount(longest, weights)
    if seen.sum() < LEAST_CASES or np.count_nonzero(seen) < 2:
        return None
    days, ends = np.flatnonzero(seen), np.flatnonzero(limits)

    def misfit(logs: Floats, family: _Family) -> float:
        mean, shape = np.exp(logs)
        with np.errstate(all="ignore"):
            shares = _later(family, days - 1, mean, shape) - _later(family, days, mean, shape)
            in_time = 1 - _later(family, ends, mean, shape)
        if not in_time.min() > 1e-9:
            return np.inf
        fit = seen[days] @ np.log(np.maximum(shares, 1e-300)) - limits[ends] @ np.log(in_time)
        return -float(fit)

    start = np.log([np.average(days, weights=seen[days]), 1.2])
    simplex = start + np.array([[0, 0], [0.3, 0], [0, 0.3]])
    options = {"xatol": 1e-4, "fatol": 1e-3, "initial_simplex": simplex}
    fits = {
        name: optimize.minimize(
            misfit, start, (family,), "Nelder-Mead", bounds=_LOG_BOUNDS, options=options
        )
        for name, family in _FAMILIES.items()
    }
    name = min(fits, key=lambda name: fits[name].fun)
    error = _error_of_first(lambda logs: misfit(logs, _FAMILIES[name]), fits[name].x)
    mean, shape = np.exp(fits[name].x).tolist()
    if not 2 * 1.96 * error < np.log(_WIDEST_INTERVAL):
        return None
    return Delay(name, mean, shape, (mean * np.exp(-1.96 * error), mean * np.exp(1.96 * error)))


def _later(family: _Family, days: Indices, mean: float, shape: float) -> Floats:
    """Return the probability of a report more than `days` calendar days after the event."""
    times = np.maximum(days, 0)[:, None] + (_NODES + 1) / 2
    return np.where(days < 0, 1.0, family.survival(times, mean, shape) @ _WEIGHTS / 2)


def _error_of_first(misfit: Callable[[Floats], float], best: Floats, step: float = 0.01) -> float:
    """Return the standard error of the first of two parameters, from the Hessian at the optimum."""
    moves = step * np.array([-1, 0, 1])
    around = np.array([[misfit(best + np.array([a, b])) for b in moves] for a in moves])
    if not np.isfinite(around).all():
        return np.inf
    first, second = np.diff(around[:, 1], 2)[0], np.diff(around[1], 2)[0]
    mixed = (around[0, 0] + around[2, 2] - around[0, 2] - around[2, 0]) / 4
    curvature = first - (mixed**2 / second if second > 0 else 0)
    return step / np.sqrt(curvature) if curvature > 0 else np.inf

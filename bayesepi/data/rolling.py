"""Rolling 7-day sums, of which only those that do not overlap are counts."""

import itertools

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import linalg

from bayesepi.core.types import WEEK, Floats

_FEWEST_DAYS, _MOST_DAYS, _MOST_SERIES = 14, 84, 20
_VARIANCES, _TREND_DAYS, _CYCLE_DAYS, _ROUNDING = np.geomspace(2e-3, 2e3, 7), 10, 20, 0.01
_WEEKDAY_EFFECT = 0.02
# One column of another kind must not outvote the rest.
_LEAST_EVIDENCE = -5.0


def separate_windows(rolling: Floats, stop: int) -> Floats:
    """Return the 7-day sums with NaN for those that overlap, going back from the day before `stop`.

    Overlapping windows share six days in seven, so using them all would count each case 7 times.
    """
    values = np.full(rolling.shape, np.nan)
    latest_end = np.full(rolling.shape[1:], stop - 1)
    for day in reversed(range(stop)):
        ends_here = (day <= latest_end) & ~np.isnan(rolling[day])
        values[day][ends_here] = rolling[day][ends_here]
        latest_end[ends_here] = day - WEEK
    return values


def rolling_evidence(values: Floats) -> tuple[float, float]:
    """Return two log likelihood ratios for (day, series) numbers being rolling sums, and not daily.

    A day's noise enters a rolling sum, and leaves it seven days later. So the second differences of
    the square roots are taken as a trend, a weekly cycle and a moving average of normal noise, in
    proportions of each series' own. The first ratio is against independent noise, as most daily
    counts have. The second is against the best of that, a random walk, and an integrated one.
    """
    values = values[-_MOST_DAYS:]
    values = values[:, (values >= 0).all(axis=0) & (np.diff(values, axis=0) != 0).any(axis=0)]
    roots = np.sqrt(values[:, np.argsort(-values.sum(axis=0))[:_MOST_SERIES]])
    varying = (bends := np.diff(roots, 2, axis=0)).any(axis=0)
    bends, lags = bends[:, varying], np.arange(len(bends))
    if len(values) < _FEWEST_DAYS or not bends.size:
        return 0.0, 0.0
    trend = np.exp(-((lags / _TREND_DAYS) ** 2))
    cycle = np.exp(-((lags / _CYCLE_DAYS) ** 2)) * ((lags % WEEK == 0) - 1 / WEEK)

    def log_likelihood(weights: Floats) -> Floats:
        noise = np.pad(np.correlate(weights, weights, "full")[len(weights) - 1 :], (0, len(lags)))
        noise, found = noise[lags] + _ROUNDING * (lags == 0), []
        for one, other in itertools.product(_VARIANCES, repeat=2):
            root = np.linalg.cholesky(linalg.toeplitz(noise + one * trend + other * cycle))
            squares = (linalg.solve_triangular(root, bends, lower=True) ** 2).mean(axis=0)
            found.append(-len(lags) / 2 * np.log(squares) - np.log(np.diag(root)).sum())
        return np.max(found, axis=0)

    daily = [np.array(weights, float) for weights in ([1, -2, 1], [1, -1], [1])]
    rolling = log_likelihood(np.convolve(daily[0], np.ones(WEEK)))
    ratios = (rolling - np.array([log_likelihood(one) for one in daily])).clip(_LEAST_EVIDENCE)
    ratios[:, _has_weekday_effect(roots[:, varying])] = _LEAST_EVIDENCE
    return float(ratios[0].sum()), float(ratios.min(axis=0).sum())


def _has_weekday_effect(roots: Floats) -> NDArray[np.bool_]:
    """Return for each series whether most of its scatter is a weekly pattern of some size."""
    means = sliding_window_view(roots, WEEK, axis=0).mean(axis=-1)
    scatter = pd.DataFrame((roots[WEEK // 2 : -(WEEK // 2)] - means) / np.maximum(means, 1))
    pattern = scatter.groupby(scatter.index % WEEK).transform("mean").std()
    return ((pattern > _WEEKDAY_EFFECT) & (pattern**2 > scatter.var() / 2)).to_numpy()

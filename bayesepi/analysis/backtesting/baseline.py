"""The forecast to beat: the baseline of the German and Polish COVID-19 Forecast Hub."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, special, stats

from bayesepi.analysis.forecasting.scores import HUB_LEVELS
from bayesepi.core.types import Floats

HISTORY_WEEKS = 5
_SMALLEST_SIZE, _LARGEST_SIZE = 0.01, 100.0
# A mean of zero would rule out any count above it.
_LEAST_MEAN = 0.2


def baseline_quantiles(weeks: Floats, levels: Sequence[float] = HUB_LEVELS) -> Floats:
    """Return quantiles for any future week, from one region's past weekly counts.

    They are negative binomial around the last count. The size is fitted by maximum likelihood to
    the last five weeks, in which each predicts the next. NaN weeks are passed over; without two
    in a row, the quantiles are NaN.
    """
    counts = np.round(weeks[-HISTORY_WEEKS:]).clip(0)
    means = np.maximum(counts, _LEAST_MEAN)
    paired = ~np.isnan(counts[1:] + counts[:-1])
    if not paired.any():
        return np.full(len(levels), np.nan)

    size = _likeliest_size(counts[1:][paired], means[:-1][paired])
    return stats.nbinom.ppf(levels, size, size / (size + means[~np.isnan(means)][-1]))


def share_quantiles(weeks: Floats, levels: Sequence[float] = HUB_LEVELS) -> Floats:
    """Return `baseline_quantiles` for a share or a rate.

    They are normal around the last value and cut at zero, with the root mean square of the last
    weeks' changes as their sd.
    """
    changes = np.diff(recent := weeks[-HISTORY_WEEKS:])
    if np.isnan(changes).all():
        return np.full(len(levels), np.nan)
    sd = np.sqrt(np.nanmean(changes**2))
    return (recent[~np.isnan(recent)][-1] + sd * special.ndtri(levels)).clip(0)


def _likeliest_size(counts: Floats, means: Floats) -> float:
    """Return the maximum-likelihood size of a negative binomial with these means.

    It solves the score equation, as the likelihood is so flat that its maximum moves with rounding.
    """

    def score(size: float) -> float:
        gammas = special.digamma(counts + size) - special.digamma(size)
        return (gammas - np.log1p(means / size) + (means - counts) / (size + means)).sum()

    if score(_LARGEST_SIZE) >= 0:
        return _LARGEST_SIZE
    if score(_SMALLEST_SIZE) <= 0:
        return _SMALLEST_SIZE
    return optimize.brentq(score, _SMALLEST_SIZE, _LARGEST_SIZE)

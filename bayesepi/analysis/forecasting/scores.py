"""Scores of forecasts: the hubs' for quantiles (Bracher et al. 2021), and one for draws."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayesepi.io.core.data import Floats

HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)


def whole_quantiles(counts: Floats, levels: Sequence[float]) -> Floats:
    """Along the first axis. Each is one of the draws, and so a whole number, as hubs ask."""
    return np.quantile(counts, levels, axis=0, method="inverted_cdf")


def weighted_interval_score(
    quantiles: Floats, truth: Floats, levels: Sequence[float] = HUB_LEVELS
) -> Floats:
    """Twice the mean pinball loss of quantiles at these levels, which run along the last axis."""
    error = np.asarray(truth)[..., None] - quantiles
    return 2 * (error * (np.array(levels) - (error < 0))).mean(axis=-1)


def ranked_probability_score(draws: Floats, truth: Floats) -> Floats:
    """The sum over counts k of (F(k) - [truth <= k])², from draws along the first axis.

    It equals E|X - truth| - E|X - X'| / 2. Pairing no draw with itself leaves it unbiased.
    """
    ordered, count = np.sort(np.asarray(draws, dtype=float), axis=0), len(draws)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.abs(ordered - truth).mean(axis=0) - np.einsum("i,i...", weights, ordered)


def covered(
    quantiles: Floats, truth: Floats, share: float, levels: Sequence[float] = HUB_LEVELS
) -> NDArray[np.bool_]:
    """Whether the central interval of this share holds the truth, its ends included."""
    low, high = (levels.index(round(0.5 + side * share / 2, 3)) for side in (-1, 1))
    return (quantiles[..., low] <= truth) & (truth <= quantiles[..., high])

"""Forecast scores: the hubs' quantile scores (Bracher et al. 2021) and the RPS of draws."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayesepi.core.types import Floats

HUB_LEVELS = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)


def whole_quantiles(counts: Floats, levels: Sequence[float]) -> Floats:
    """Return quantiles over axis 0 without interpolation, so they are whole counts, as hubs ask."""
    return np.quantile(counts, levels, axis=0, method="inverted_cdf")


def weighted_interval_score(
    quantiles: Floats, truth: Floats, levels: Sequence[float] = HUB_LEVELS
) -> Floats:
    """Return the WIS: twice the mean pinball loss of the quantiles, which lie on the last axis."""
    error = np.asarray(truth)[..., None] - quantiles
    return 2 * (error * (np.array(levels) - (error < 0))).mean(axis=-1)


def ranked_probability_score(draws: Floats, truth: Floats) -> Floats:
    """Return the sum over counts k of (F(k) - [truth <= k])², from draws along the first axis.

    It equals E|X - truth| - E|X - X'| / 2. Pairing no draw with itself leaves it unbiased.
    """
    ordered, count = np.sort(np.asarray(draws, dtype=float), axis=0), len(draws)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    return np.abs(ordered - truth).mean(axis=0) - np.einsum("i,i...", weights, ordered)


def covered(
    quantiles: Floats, truth: Floats, share: float, levels: Sequence[float] = HUB_LEVELS
) -> NDArray[np.bool_]:
    """Return whether the central interval of probability `share` holds the truth, ends included."""
    low, high = (levels.index(round(0.5 + side * share / 2, 3)) for side in (-1, 1))
    return (quantiles[..., low] <= truth) & (truth <= quantiles[..., high])

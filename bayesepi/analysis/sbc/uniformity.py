"""An exact test that ranks are uniform, with a band for their cumulative distribution.

The statistic is the smallest binomial tail probability over all the points of the cumulative
distribution (Säilynoja, Bürkner and Vehtari 2022), so it sees a shift, a wrong width or a bad tail.
"""

from typing import Any

import numpy as np
from scipy import stats

_BISECTIONS = 30


def cumulative_counts(ranks: Any, levels: int) -> Any:
    """Return the number of ranks at or below each of 0, ..., `levels` - 1."""
    return np.bincount(ranks, minlength=levels).cumsum()


def uniformity_p_value(ranks: Any, levels: int) -> float:
    """Return the p-value of uniformity. Values below about 1e-10 are rounding error."""
    tails = _tails(len(ranks), levels)
    smallest = tails[np.arange(levels), cumulative_counts(ranks, levels)].min()
    return _chance_of_leaving(tails > smallest * (1 + 1e-9))


def uniform_band(count: int, levels: int, level: float) -> tuple[Any, Any]:
    """Return a simultaneous band for `cumulative_counts`, with coverage of at least 1 - `level`."""
    tails = _tails(count, levels)
    safe, unsafe = level / (2 * levels), level
    for _ in range(_BISECTIONS):
        middle = (safe * unsafe) ** 0.5
        if _chance_of_leaving(tails > middle) <= level:
            safe = middle
        else:
            unsafe = middle
    inside = tails > safe
    return inside.argmax(axis=1), count - inside[:, ::-1].argmax(axis=1)


def _tails(count: int, levels: int) -> Any:
    """Return the smaller binomial tail probability of each (rank, cumulative count)."""
    counts = np.arange(count + 1)
    law = stats.binom(count, np.arange(1, levels + 1)[:, None] / levels)
    return np.minimum(law.cdf(counts), law.sf(counts - 1))


def _chance_of_leaving(inside: Any) -> float:
    """Return the probability that the cumulative counts of uniform ranks ever leave `inside`.

    Multinomial counts are independent Poisson counts given their total, so convolve rank by rank.
    """
    levels, count = inside.shape[0], inside.shape[1] - 1
    one_rank = np.trim_zeros(stats.poisson.pmf(np.arange(count + 1), count / levels), "b")
    so_far = np.eye(1, count + 1)[0]
    for allowed in inside:
        so_far = np.convolve(so_far, one_rank)[: count + 1] * allowed
    return float(np.clip(1 - so_far[count] / stats.poisson.pmf(count, count), 0, 1))

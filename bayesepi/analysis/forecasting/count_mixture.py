"""A forecast's predictive distribution of counts, as a mixture over posterior draws."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayesepi.core.types import Floats

_LEAST_MEAN, _LARGEST_SIZE = 1e-9, 1e9
_NORMAL_IQR = 1.349


class CountMixture(NamedTuple):
    """A mixture over draws (the first axis), each a known count plus a negative binomial one.

    All three add up over days, ages and regions. A sum of reports is thus taken to be the
    negative binomial that has its mean and variance.
    """

    known: Floats
    mean: Floats
    excess: Floats
    """The extra-Poisson variance: the variance minus the mean."""

    def log_probability(self, counts: Floats) -> Floats:
        """Return the log predictive probability of each count, or NaN for a NaN count.

        Counts are rounded, and negative ones are taken as zero.
        """
        counts = np.round(counts).clip(0)
        known, mean, excess = (np.asarray(part, dtype=float) for part in self)
        known = known.round().clip(0)
        # Only a revision can undercut what was reported, and then that part was uncertain too.
        revised = (counts < known).all(axis=0)
        known, mean = np.where(revised, 0, known), mean + np.where(revised, known, 0)
        mean = np.maximum(mean, _LEAST_MEAN)
        excess = np.maximum(excess, (_bandwidth(known + mean) * (known + mean)) ** 2 - mean)
        size = mean**2 / np.maximum(excess, mean**2 / _LARGEST_SIZE)
        by_draw = _log_negative_binomial((counts - known).clip(0), mean, size)
        by_draw = np.where(counts < known, -np.inf, by_draw)
        return special.logsumexp(by_draw, axis=0) - np.log(len(mean))


def _bandwidth(means: Floats) -> Floats:
    """Return Silverman's bandwidth, as a share of the mean, for draws along the first axis.

    It is the least width of a component that leaves no gaps between draws. Only large counts with
    little noise are narrower than this.
    """
    logs = np.log1p(means)
    low, high = np.quantile(logs, (0.25, 0.75), axis=0)
    return 0.9 * np.minimum(logs.std(axis=0), (high - low) / _NORMAL_IQR) * len(means) ** -0.2


def _log_negative_binomial(counts: Floats, mean: Floats, size: Floats) -> Floats:
    ways = -special.betaln(counts + 1, size) - np.log(counts + size)
    return ways - counts * np.log1p(size / mean) - size * np.log1p(mean / size)

"""Draws of what counts will be once they are complete."""

import numpy as np
from numpy.typing import ArrayLike

from bayesepi.core.types import Floats
from bayesepi.signals.truncation.shares import Changes

# Beyond this size, the negative binomial is in effect Poisson.
_POISSON_SIZE = 1e12
_LARGEST_RATE = 1e15


def complete_counts(
    reported: ArrayLike,
    changes: Changes,
    *,
    expected: ArrayLike,
    size: ArrayLike,
    rng: np.random.Generator,
) -> Floats:
    """Draw final counts: the reports that will stand, and those still to come.

    A negative binomial count is Poisson around a gamma-distributed rate. The reports so far
    update that rate, and the rest arrive at the updated one. All arrays broadcast, so any of
    them may have a leading axis of posterior draws.

    Args:
        reported: The counts so far. Where one is NaN or negative, the whole count is drawn.
        changes: The late reports and withdrawals that each count has yet to see.
        expected: The expected final counts. Where one is NaN, so is the result.
        size: The negative binomial's size, which is infinite for Poisson counts.
        rng: The source of randomness.
    """
    counts, share, withdrawn, mean, shape = np.broadcast_arrays(
        reported, changes.share, changes.withdrawn, expected, size
    )
    known, solved = counts >= 0, np.isfinite(mean)
    so_far = np.where(known, np.round(counts), 0).astype(np.int64)
    share, standing = np.where(known, share, 0.0), 1 / (1 + withdrawn)
    mean, shape = np.where(solved, mean, 0.0), np.minimum(shape, _POISSON_SIZE)

    rate = mean * rng.gamma(shape + so_far) / (shape + mean * share)
    to_come = rng.poisson(np.clip(rate * (1 - share * standing), 0, _LARGEST_RATE))
    return np.where(solved, rng.binomial(so_far, standing) + to_come, np.nan)

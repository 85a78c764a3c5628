"""R-hat and effective sample sizes as Vehtari et al. (2021) define them, for whole arrays.

ArviZ computes the same one element at a time, which for a hierarchical model takes longer than
the approximate fit itself. These use NumPyro's vectorised estimators on split, ranked draws,
and tests hold them to ArviZ's.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy import special

from bayesepi.core.runtime import usable_cores
from bayesepi.core.types import Floats

_COLUMNS_AT_ONCE = 32


class Convergence(NamedTuple):
    """One value for each quantity; NaN for one that never changes."""

    r_hat: Floats
    ess_bulk: Floats


def convergence(draws: Floats) -> Convergence:
    """Return the rank-normalised split R-hat and bulk ESS of draws (chain, draw, quantity)."""
    return Convergence(*_by_part(_convergence, draws))


def tail_ess(draws: Floats) -> Floats:
    """Return each quantity's tail ESS: the smaller ESS of its 5% and 95% quantiles."""
    return _by_part(_tail_ess, draws)


def in_parts(draws: Floats, columns: int) -> list[Floats]:
    """Split the draws along their last axis, into parts of at most `columns` quantities."""
    return np.split(draws, range(columns, draws.shape[-1], columns), axis=-1)


def _by_part(function: Callable[[Floats], Floats], draws: Floats) -> Floats:
    """Apply `function` on all cores, to a few quantities at a time so that they stay in cache."""
    with ThreadPoolExecutor(usable_cores()) as pool:
        return np.concatenate(list(pool.map(function, in_parts(draws, _COLUMNS_AT_ONCE))), axis=-1)


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _ess(split: Floats) -> Floats:
    total = split[..., 0].size
    with np.errstate(invalid="ignore", divide="ignore"):
        # Antithetic chains can make the estimate huge or negative, so Stan and ArviZ cap it.
        return 1 / np.maximum(1 / effective_sample_size(split), 1 / (total * np.log10(total)))


def _tail_ess(draws: Floats) -> Floats:
    split = _split(draws)
    low, high = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.fmin(_ess((split <= low).astype(float)), _ess((split <= high).astype(float)))


def _convergence(draws: Floats) -> Floats:
    split = _split(draws)
    bulk = _normal_scores(split)
    tails = _normal_scores(np.abs(split - np.median(split, axis=(0, 1))))
    with np.errstate(invalid="ignore", divide="ignore"):
        r_hat = np.maximum(gelman_rubin(bulk), gelman_rubin(tails))
    constant = np.ptp(split, axis=(0, 1)) <= 1e-12 * np.abs(split).max(axis=(0, 1))
    return np.where(constant, np.nan, [r_hat, _ess(bulk)])


def _normal_scores(draws: Floats) -> Floats:
    # Sorting and Fourier transforms are faster with the draws next to each other in memory.
    pooled = np.ascontiguousarray(draws.reshape(-1, draws.shape[-1]).T)
    count = pooled.shape[1]
    scores = np.empty_like(pooled)
    by_rank = special.ndtri((np.arange(1, count + 1) - 0.375) / (count + 0.25))
    np.put_along_axis(scores, np.argsort(pooled, axis=1), by_rank[None], axis=1)
    return scores.T.reshape(draws.shape)

"""How far the chain ladder was out at earlier releases, which says how far to trust it now.

Errors are in the log share, and relative to `exposure`: counts that have little left to change
cannot be far out. They are measured on sums over bands of delays, so that what is common to
neighbouring dates is not lost among their noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesepi.model.observation.truncation.chain_ladder import (
    LASTING_HALF_LIFE,
    ChainLadder,
    ageing,
)
from bayesepi.model.observation.truncation.revisions import (
    BAND_STARTS,
    LONGEST_DELAY,
    Days,
    Floats,
    Revision,
    band_members,
    comparable,
)

_MOST_TRIALS = 24
_LEAST_RECENCY = 0.25
# The relative error, shared and again regional, that is assumed until trials show otherwise.
_PRIOR_VARIANCE = 0.3**2
# One wild error must not widen every interval, so errors are cut at this many standard deviations.
# Each round cuts at the last one's estimate, which lets errors that are common have their say.
_OUTLYING, _ROUNDS = 5.0, 4
# Trials less than a week apart make much the same error, and count as one.
_INDEPENDENT_DAYS = 7.0
# How many trials the prior counts for, and the other cells against a cell's own.
_PRIOR_TRIALS, _POOLED_TRIALS = 1.0, 10.0


class Errors(NamedTuple):
    """The relative errors of a trial, as (band, cell), or of several, as (trial, band, cell)."""

    error: Floats
    noise: Floats
    """The variance that chance alone would give the error, were the share known exactly."""
    weight: Floats


def exposure(changes: Floats) -> Floats:
    """The part of a count that is still to be added or withdrawn, from the changes in its log."""
    return -np.expm1(-changes)


def trial_weights(revisions: list[Revision]) -> dict[int, float]:
    """The earlier releases at which to try the chain ladder, and how much each counts."""
    gaps = np.array([each.gap for each in revisions[:0:-1]])
    recency = 0.5 ** (np.cumsum(ageing(gaps)) / LASTING_HALF_LIFE)
    candidates = int((recency >= _LEAST_RECENCY).sum())
    stride = candidates // _MOST_TRIALS + 1
    return {
        revisions[-2 - back].release: recency[back]
        * min(1, stride * gaps[back] / _INDEPENDENT_DAYS)
        for back in range(0, candidates, stride)
    }


def trial(ladder: ChainLadder, release: int, weight: float, as_of: Days, values: Floats) -> Errors:
    """Compare what the ladder of an earlier release foresaw with what has been reported since."""
    later = int(np.searchsorted(as_of, ladder.day + LONGEST_DELAY, side="right")) - 1
    dates, before, after = comparable(as_of, values, release, later)
    rise, fall = ladder.ahead(dates, as_of[later] - ladder.day)
    bands = band_members(ladder.day - dates)
    expected = after * np.exp(fall - rise)
    total = bands @ expected + 0.5

    def average(by_date: Floats) -> Floats:
        return bands @ (expected * by_date) / total

    exposed = average(exposure(rise + fall))
    informative = exposed > 1e-6
    scale = np.where(informative, exposed, 1.0)
    # A recent trial has seen only a part of what it foresaw, and counts for that part.
    matured = exposed / np.maximum(average(exposure(ladder.ahead(dates).sum(axis=0))), 1e-6)
    return Errors(
        error=np.log((bands @ before + 0.5) / total) / scale,
        noise=1 / (total * scale),
        weight=weight * matured * informative,
    )


def relative_errors(trials: Sequence[Errors], cells: int) -> tuple[Floats, Floats]:
    """The standard deviations of the shared error, as (band, 1), and the regional: (band, cell)."""
    error, noise, weight = np.reshape(trials, (-1, 3, len(BAND_STARTS), cells)).swapaxes(0, 1)
    # Where counts are small, an error is mostly chance and says little about the share.
    signal = _PRIOR_VARIANCE / (_PRIOR_VARIANCE + noise)
    information = weight * signal**2
    shared = regional = np.full((len(BAND_STARTS), 1), _PRIOR_VARIANCE)
    for _ in range(_ROUNDS):
        limit = _OUTLYING * np.sqrt(shared + regional + noise)
        tamed = np.clip(error, -limit, limit)
        # A lone cell's error is all its own.
        shared = _shared_variance(tamed, information) * (cells > 1)
        regional = _regional_variance(tamed**2 - noise - shared, information)
    return np.sqrt(shared), np.sqrt(regional)


def _shared_variance(error: Floats, information: Floats) -> Floats:
    """The mean product of different cells' errors. A trial counts once, however many they are."""
    root = np.sqrt(information)
    pairs = _sum_over_pairs(root)
    once = 1 / np.maximum(pairs, 1)
    products = (once * _sum_over_pairs(root * error)).sum(axis=0)
    return _shrunk(products, (once * pairs).sum(axis=0), _PRIOR_VARIANCE, _PRIOR_TRIALS)


def _regional_variance(excess: Floats, information: Floats) -> Floats:
    """The variance that is left in each band, times a factor for each cell."""
    excess = excess * information
    by_band = _shrunk(excess.sum((0, 2)), information.sum((0, 2)), _PRIOR_VARIANCE, _PRIOR_TRIALS)
    relative = (excess / by_band[:, None]).sum((0, 1))
    return np.outer(by_band, _shrunk(relative, information.sum((0, 1)), 1.0, _POOLED_TRIALS))


def _sum_over_pairs(by_cell: Floats) -> Floats:
    """The sum of the products of every two different cells."""
    return by_cell.sum(axis=-1, keepdims=True) ** 2 - (by_cell**2).sum(axis=-1, keepdims=True)


def _shrunk(total: Floats, weight: Floats, prior: float, prior_weight: float) -> Floats:
    return (np.maximum(total, 0) + prior * prior_weight) / (weight + prior_weight)

"""The chain ladder's uncertainty, estimated from retrospective nowcasts (*trials*).

A trial compares an earlier release's nowcast with what was reported later. Errors are in the log
share, and relative to `exposure`, as counts with little left to change cannot be far out. They are
measured on sums over bands of delays, so that noise does not hide what neighbouring dates share.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.signals.truncation.chain_ladder import (
    LASTING_HALF_LIFE,
    ChainLadder,
    ageing,
)
from bayesepi.signals.truncation.revisions import (
    BAND_STARTS,
    LONGEST_DELAY,
    Days,
    Revision,
    band_members,
    comparable,
)

_MOST_TRIALS = 24
_LEAST_RECENCY = 0.25
# The relative error, shared and again regional, that is assumed until trials show otherwise.
_PRIOR_VARIANCE = 0.3**2
# One wild error must not widen every interval, so errors are cut at this many standard deviations.
# Each round uses the previous round's estimate, so large errors that are frequent still count.
_OUTLYING, _ROUNDS = 5.0, 4
# Trials less than a week apart make much the same error, and count as one.
_INDEPENDENT_DAYS = 7.0
# Weights, in trials, of the prior variance and of the pooled variance in a cell's own estimate.
_PRIOR_TRIALS, _POOLED_TRIALS = 1.0, 10.0


class Errors(NamedTuple):
    """The relative errors of a trial, as (band, cell), or of several, as (trial, band, cell)."""

    error: Floats
    noise: Floats
    """The variance that chance alone would give the error, were the share known exactly."""
    weight: Floats


def exposure(changes: Floats) -> Floats:
    """Return the share of a count yet to be added or withdrawn, given the changes in its log."""
    return -np.expm1(-changes)


def trial_weights(revisions: list[Revision]) -> dict[int, float]:
    """Return the earlier releases at which to run a trial, each with its weight."""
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
    """Return the errors of an earlier release's chain ladder, against what was reported since."""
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
    # A recent trial is weighted by the share of its predicted changes that are due by now.
    matured = exposed / np.maximum(average(exposure(ladder.ahead(dates).sum(axis=0))), 1e-6)
    return Errors(
        error=np.log((bands @ before + 0.5) / total) / scale,
        noise=1 / (total * scale),
        weight=weight * matured * informative,
    )


def relative_errors(trials: Sequence[Errors], cells: int) -> tuple[Floats, Floats]:
    """Return the sds of the shared error, as (band, 1), and of the regional, as (band, cell)."""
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
    """Return the mean product of different cells' errors. Each trial has a weight of 1 at most."""
    root = np.sqrt(information)
    pairs = _sum_over_pairs(root)
    once = 1 / np.maximum(pairs, 1)
    products = (once * _sum_over_pairs(root * error)).sum(axis=0)
    return _shrunk(products, (once * pairs).sum(axis=0), _PRIOR_VARIANCE, _PRIOR_TRIALS)


def _regional_variance(excess: Floats, information: Floats) -> Floats:
    """Return the remaining variance, (band, cell), as one for each band times a cell's factor."""
    excess = excess * information
    by_band = _shrunk(excess.sum((0, 2)), information.sum((0, 2)), _PRIOR_VARIANCE, _PRIOR_TRIALS)
    relative = (excess / by_band[:, None]).sum((0, 1))
    return np.outer(by_band, _shrunk(relative, information.sum((0, 1)), 1.0, _POOLED_TRIALS))


def _sum_over_pairs(by_cell: Floats) -> Floats:
    """Return the sum of the products of all ordered pairs of different cells."""
    return by_cell.sum(axis=-1, keepdims=True) ** 2 - (by_cell**2).sum(axis=-1, keepdims=True)


def _shrunk(total: Floats, weight: Floats, prior: float, prior_weight: float) -> Floats:
    return (np.maximum(total, 0) + prior * prior_weight) / (weight + prior_weight)

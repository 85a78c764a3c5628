"""The share of each count that has been reported so far, and how uncertain that share is."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.signals.truncation.chain_ladder import FINAL_DELAY, ChainLadder, ladders
from bayesepi.signals.truncation.past_errors import (
    exposure,
    relative_errors,
    trial,
    trial_weights,
)
from bayesepi.signals.truncation.revisions import (
    BAND_STARTS,
    LONGEST_DELAY,
    Days,
    revisions_of,
    without_batches,
)

FACTORS = 2
"""The number of standard-normal factors that are shared, and that each cell has of its own."""

# Two relative errors that no retrospective nowcast can show: that of the extrapolated tail, and a
# drift in a region's reporting. The drift's variance grows with the wait for the remaining reports,
# which is about as long as the delay so far, and longer than those nowcasts have been followed.
_TAIL_ERROR = 0.5
_DRIFT_VARIANCE_A_DAY, _LONGEST_DRIFT = 0.006, 56
# Until the releases span a week, the other weekdays may differ widely. This is the newest date's
# error. It averages out for older dates, whose remaining reports come over more days.
_WEEKDAY_ERROR = 1.0
# Larger relative errors arise from a few backfills where little is usually left to change. As the
# sd of a normal error, they would let the fit explain away any count.
_LARGEST_ERROR = 1.5


class Changes(NamedTuple):
    """The revisions still to come to a count, per report so far that will not be withdrawn."""

    late: Any
    """The reports that are still to come."""
    withdrawn: Any
    """The reports that will be taken back."""

    @property
    def share(self) -> Any:
        """The count so far over the final count. It exceeds 1 where a count will fall."""
        return (1 + self.withdrawn) / (1 + self.late)


class Truncation(NamedTuple):
    """The right truncation of the newest release. Arrays end in (date, cell)."""

    median: Changes
    shared: Any
    """The relative error's loadings on the factors that all cells share: (factor, date, cell)."""
    regional: Any
    """The relative error's loadings on each cell's own factors: (factor, date, cell)."""

    def changes(self, shared: Any, regional: Any) -> Changes:
        """Return the changes to come, for normal scores (..., factor) and (..., factor, cell).

        This is plain arithmetic, so that it serves NumPy and JAX arrays alike.
        """
        terms = shared[..., None, None] * self.shared + regional[..., None, :] * self.regional
        error = terms.sum(axis=-3)
        # Like exp(error) near zero, and as positive, but it grows only linearly.
        factor = error + (1 + error**2) ** 0.5
        return Changes(self.median.late * factor, self.median.withdrawn / factor)

    def on(self, dates: Any) -> "Truncation":
        """Return the truncation of some dates alone, given as a slice or as positions."""
        median = Changes(self.median.late[dates], self.median.withdrawn[dates])
        return Truncation(median, self.shared[:, dates], self.regional[:, dates])


def estimate_truncation(as_of: ArrayLike, values: ArrayLike) -> Truncation:
    """Estimate from successive releases how complete the newest one is.

    Args:
        as_of: The day of each release, ascending, as a position on the axis of dates. It may lie
            beyond the last date.
        values: The counts as (release, date, cell), with a date for every day. NaN marks what a
            release does not report, such as six days in seven of weekly counts. Negative counts
            are passed over.

    Raises:
        InputError: If no two successive releases report the same recent date.
    """
    days, counts = np.asarray(as_of, dtype=np.int64), np.asarray(values, dtype=np.float64)
    if (np.diff(days) <= 0).any():
        raise InputError("The releases must be in the order of their dates, with one on a day.")
    revisions = revisions_of(days, counts) if len(days) > 1 else []
    if not revisions:
        raise InputError(
            "Late reports cannot be estimated: no two successive releases give a count for the "
            f"same date within {LONGEST_DELAY} days of it. Add releases that each repeat the "
            "earlier dates, or fit the newest alone and state its `completeness`."
        )
    revisions = without_batches(revisions)
    weights, trials = trial_weights(revisions), []
    for release, ladder in ladders(revisions, {*weights, revisions[-1].release}):
        if release in weights:
            trials.append(trial(ladder, release, weights[release], days, counts))
    # The newest release may follow a pause, and so be later than the last revision.
    ladder = replace(ladder, day=int(days[-1]))
    delays = np.clip(ladder.day - np.arange(counts.shape[1]), 0, FINAL_DELAY)
    distinct, position = np.unique(delays, return_inverse=True)
    errors = relative_errors(trials, counts.shape[2])
    return _truncation(ladder, errors, distinct, span=days[-1] - days[0]).on(position)


def _truncation(
    ladder: ChainLadder, errors: tuple[Floats, Floats], delays: Days, *, span: int
) -> Truncation:
    rise, fall = ladder.ahead(ladder.day - delays)
    exposed = np.maximum(exposure(rise + fall), 1e-12)
    tail = _TAIL_ERROR * exposure(ladder.extrapolated(ladder.day - delays)) / exposed
    chance = np.sqrt(ladder.sampling_variance(ladder.day - delays)) / exposed
    drift = np.sqrt(_DRIFT_VARIANCE_A_DAY * np.minimum(delays + 1, _LONGEST_DRIFT))[:, None]
    weekdays = _WEEKDAY_ERROR * np.sqrt(max(1 - span / 7, 0) / (delays + 1))[:, None]
    shared, regional = (_by_delay(each, delays) for each in errors)
    # Past errors include the chance in the rates, but a few trials may not have shown it.
    shared = np.sqrt(np.maximum(shared, chance) ** 2 + tail**2 + weekdays**2)
    regional = np.hypot(regional, drift)
    shared, regional = (np.minimum(each, _LARGEST_ERROR) for each in (shared, regional))
    pattern = _factor_pattern(delays)[:, :, None]
    median = Changes(late=np.expm1(rise), withdrawn=np.expm1(fall))
    return Truncation(median, pattern * shared, pattern * regional)


def _by_delay(by_band: Floats, delays: Days) -> Floats:
    """Return values by delay, interpolated between the middles of the bands of delays."""
    edges = np.log1p([*BAND_STARTS, LONGEST_DELAY])
    middles = (edges[:-1] + edges[1:]) / 2
    return np.transpose([np.interp(np.log1p(delays), middles, column) for column in by_band.T])


def _factor_pattern(delays: Days) -> Floats:
    """Return unit loadings, (factor, date), that rotate from one factor to the other with delay.

    Neighbouring dates then err together, while the newest and the oldest err independently.
    """
    angle = np.pi / 2 * np.log1p(delays) / np.log1p(LONGEST_DELAY)
    return np.array([np.cos(angle), np.sin(angle)])

"""How the counts changed from each release to the next, as a reporting triangle."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bayesepi.core.types import Floats

Days = NDArray[np.int64]

LONGEST_DELAY = 112
"""Changes after more days than this are extrapolated, not measured."""
BAND_STARTS = np.array([0, 2, 7, 14, 28, 56])
"""Delays are grouped into bands that about double, as reporting changes ever more slowly."""

# A longer pause, as between seasons, does not show at which delay a change came.
_PAUSE_DAYS, _PAUSE_GAPS = 28, 4
# High enough that a region which catches up once a week does nothing unusual.
_USUAL_QUANTILE = 0.9
# A batch is what exceeds this multiple of the usual change, by more than these few counts.
_BATCH_MULTIPLE, _BATCH_SLACK = 3.0, 5.0


@dataclass(frozen=True)
class Revision:
    """The changes between two successive releases. Counts are (date, cell), zero if unknown."""

    release: int
    """The index of the later release, which came out on `day`, `gap` days after the earlier."""
    day: int
    gap: int
    dates: Days
    before: Floats
    change: Floats

    def by_day(self) -> Iterator[tuple[int, Days, Floats, Floats]]:
        """Yield each day of the gap, with the dates' delays, counts until then, and changes.

        The day on which a change came was not observed, so it is spread evenly over the logarithm
        of the delay, since reports come fastest at first.
        """
        first = self.day - self.gap - self.dates + 1.0
        progress = np.log1p(np.arange(self.gap + 1)[:, None] / first) / np.log1p(self.gap / first)
        for step in range(self.gap):
            day = self.day - self.gap + step + 1
            near = day - self.dates <= LONGEST_DELAY
            start, end = progress[step : step + 2, near, None]
            so_far = self.before[near] + start * self.change[near]
            yield day, day - self.dates[near], so_far, (end - start) * self.change[near]

    @property
    def bands(self) -> Floats:
        return band_members(self.day - self.gap - self.dates)


def band_members(delays: Days) -> Floats:
    """Return the (band, delay) matrix that is 1 where a delay lies in a band."""
    return np.eye(len(BAND_STARTS))[:, np.searchsorted(BAND_STARTS, delays, side="right") - 1]


def comparable(
    as_of: Days, values: Floats, earlier: int, later: int
) -> tuple[Days, Floats, Floats]:
    """Return the recent dates that two releases share, and the counts in each release.

    A count is zero unless both releases have it.
    """
    dates = np.arange(values.shape[1])
    dates = dates[(dates <= as_of[earlier]) & (dates > as_of[earlier] - LONGEST_DELAY)]
    counts = np.stack([values[earlier, dates], values[later, dates]])
    known = (counts[0] >= 0) & (counts[1] >= 0)
    shared = known.any(axis=1)
    before, after = np.where(known, counts, 0.0)[:, shared]
    return dates[shared], before, after


def revisions_of(as_of: Days, values: Floats) -> list[Revision]:
    """Return the revisions between successive releases, oldest first, except over long pauses."""
    gaps = np.diff(as_of)
    pause = max(_PAUSE_DAYS, _PAUSE_GAPS * np.quantile(gaps, 0.5, method="lower"))
    found = []
    for release, gap in enumerate(gaps, start=1):
        dates, before, after = comparable(as_of, values, release - 1, release)
        if gap <= pause and len(dates):
            found.append(Revision(release, as_of[release], gap, dates, before, after - before))
    return found


def without_batches(revisions: list[Revision]) -> list[Revision]:
    """Return the revisions, with one-off corrections cut to a few times the cell's usual change.

    Otherwise a single clean-up of old records would be expected again in every coming week.
    """
    sizes = np.array([each.bands @ np.abs(each.change) for each in revisions])
    exposures = np.array(
        [each.bands @ (each.before + np.maximum(each.change, 0)) for each in revisions]
    )
    rates = np.sort(np.where(exposures > 0, sizes / np.maximum(exposures, 1), np.inf), axis=0)
    seen = (exposures > 0).sum(axis=0, keepdims=True)
    usual = np.take_along_axis(rates, (_USUAL_QUANTILE * (seen - 1)).astype(int), axis=0)
    limits = _BATCH_MULTIPLE * np.minimum(usual, 1) * exposures + _BATCH_SLACK
    kept = limits / np.maximum(sizes, limits)
    return [
        replace(each, change=each.change * (each.bands.T @ share))
        for each, share in zip(revisions, kept, strict=True)
    ]

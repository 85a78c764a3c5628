"""Successive releases (vintages) of the same counts.

They are held as what each release changed. That is small, and gives back any release exactly.
"""

import datetime as dt
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.rolling import separate_windows

if TYPE_CHECKING:
    from bayesepi.readers.core.sources import Sources

Integers = NDArray[np.int64]

_LEAST_HISTORY, _MOST_HISTORY, _MOST_VALUES = 200, 450, 50_000_000
_SETTLING_DAYS, _RECENT_RELEASES = 14, 60


class Period(NamedTuple):
    """The date range that the user asked for. With `last_days`, it moves with each release."""

    start: pd.Timestamp | None = None
    end: pd.Timestamp | None = None
    last_days: int | None = None

    @classmethod
    def of(cls, options: "Sources") -> "Period":
        if options.start is not None and options.last_days is not None:
            raise InputError("--start and --last-days both set the first day. Give only one.")
        start, end = (day and pd.Timestamp(day) for day in (options.start, options.end))
        return cls(start, end, options.last_days)

    def first_day(self, dates: pd.DatetimeIndex) -> pd.Timestamp | None:
        """Return the period's first day, given the data's `dates`; None if it is open."""
        if self.start is not None or self.last_days is None:
            return self.start
        stop = len(dates) if self.end is None else int(dates.searchsorted(self.end, side="right"))
        return dates[max(stop - self.last_days, 0)]


class Revisions(NamedTuple):
    """Parallel arrays with an entry for each count that a release added or changed, by release."""

    release: NDArray[np.int32]
    day: NDArray[np.int32]
    age: NDArray[np.int32]
    region: NDArray[np.int32]
    span: NDArray[np.int32]
    value: Floats

    def where(self, keep: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Revisions":
        if isinstance(keep, np.ndarray) and keep.dtype == bool and keep.all():
            return self
        return Revisions._make(column[keep] for column in self)


class Release(NamedTuple):
    """The counts as they stood on one day. Arrays are (date, age, region), as in `Stream`."""

    as_of: pd.Timestamp
    dates: pd.DatetimeIndex
    values: Floats
    spans: Integers


@dataclass(frozen=True, eq=False, repr=False)
class Releases:
    """All releases up to the one in use, which is the last. Made by `Releases.of`."""

    as_of: pd.DatetimeIndex
    calendar: pd.DatetimeIndex
    """Every day that the newest release covers, including those outside `window`."""
    starts: Integers
    """The position in `calendar` of each release's first day."""
    revisions: Revisions
    spans: Integers
    """(calendar day, age, region): the span in days of each newest count, or 0 if there is none."""
    window: tuple[int, int]
    """The days in use, as start and (exclusive) stop positions in `calendar`."""
    period: Period
    rolling: bool = False
    """Whether the revisions are of 7-day sums that overlap."""
    imported: "Releases | None" = None
    """The releases of the imported cases that go with these counts."""
    note: str = ""
    """The sentence that describes these releases in `Data.notes`."""

    @classmethod
    def of(
        cls,
        releases: Iterable[Release],
        calendar: pd.DatetimeIndex,
        *,
        period: Period | None = None,
        rolling: bool = False,
    ) -> Self:
        """Build from full releases, oldest first. Counts outside `calendar` are left out."""
        days, starts, changes = [], [], []
        known = None
        for number, release in enumerate(releases):
            rows = calendar.get_indexer(release.dates)
            shape = (len(calendar), *release.values.shape[1:])
            values, spans = np.full(shape, np.nan), np.zeros(shape, np.int64)
            known = known or (values.copy(), spans.copy())
            values[rows[rows >= 0]] = release.values[rows >= 0]
            spans[rows[rows >= 0]] = release.spans[rows >= 0]
            spans[np.isnan(values)] = 0
            cells = np.nonzero((spans != known[1]) | ((spans > 0) & (values != known[0])))
            numbers = (np.full(len(cells[0]), number), *cells, spans[cells])
            changes.append((*(column.astype(np.int32) for column in numbers), values[cells]))
            days.append(release.as_of)
            starts.append(max(rows[0], 0))
            known = values, spans
        period = period or Period()
        revisions = Revisions._make(map(np.concatenate, zip(*changes, strict=True)))
        as_of, whole = pd.DatetimeIndex(days).as_unit("us"), (0, len(calendar))
        made = cls(as_of, calendar, np.array(starts), revisions, spans, whole, period, rolling)
        return made.until(as_of[-1])

    def __len__(self) -> int:
        return len(self.as_of)

    def __repr__(self) -> str:
        return f"Releases({len(self)}; {self.as_of[0]:%Y-%m-%d} to {self.as_of[-1]:%Y-%m-%d})"

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The days in use, preceded by enough history to estimate the reporting delay."""
        return self.calendar[self._shown]

    @cached_property
    def values(self) -> NDArray[np.float32]:
        """Every release's counts on `dates`, as (release, date, age, region).

        An entry is NaN if the release has no count there, or one whose span differs from the
        newest.
        """
        days = self._shown
        values = np.empty((len(self), *self.spans[days].shape), np.float32)
        for row, (counts, spans) in zip(values, self._replay(), strict=True):
            row[:] = np.where(spans[days] == self.spans[days], counts[days], np.nan)
        return values

    @property
    def _shown(self) -> slice:
        first, stop = self.window
        affordable = _MOST_VALUES // (len(self) * self.spans[0].size)
        history = min(max(affordable, _LEAST_HISTORY), _MOST_HISTORY)
        return slice(max(min(first, stop - history), 0), stop)

    def newest(self) -> Release:
        """Return the release in use, on all days of `calendar`."""
        *_, (values, _) = self._replay()
        values = np.where(self.spans > 0, values, np.nan)
        return Release(self.as_of[-1], self.calendar, values, np.maximum(self.spans, 1))

    def until(self, day: dt.date | str) -> Self:
        """Return the releases up to `day`, without the dates that only later ones cover."""
        count = count_until(self.as_of, day)
        kept = self.revisions.where(self.revisions.release < count)
        *_, (values, spans) = replace(self, as_of=self.as_of[:count], revisions=kept)._replay()
        reported = np.flatnonzero(spans.any(axis=(1, 2)))
        if not len(reported):
            raise InputError(
                f"The release of {self.as_of[count - 1]:%Y-%m-%d} has no count for the chosen "
                "regions. Choose a later day with --as-of."
            )
        first, stop = int(self.starts[count - 1]), int(reported[-1]) + 1
        if self.rolling:
            end = self.calendar[-1] if self.period.end is None else self.period.end
            separate = separate_windows(values, int(self.calendar.searchsorted(end, side="right")))
            spans = np.where(np.isnan(separate), 0, spans)
        kept = kept.where((first <= kept.day) & (kept.day < stop))
        imported = self.imported
        if imported is not None and imported.as_of[0] > self.as_of[count - 1]:
            imported = None
        earlier = replace(
            self,
            as_of=self.as_of[:count],
            calendar=self.calendar[first:stop],
            starts=np.maximum(self.starts[:count] - first, 0),
            revisions=kept._replace(day=kept.day - first),
            spans=spans[first:stop],
            window=(0, stop - first),
            imported=None if imported is None else imported.until(day),
        )
        return replace(earlier, note=earlier._described())

    def within(
        self, dates: pd.DatetimeIndex, *, new_start: bool = False, new_end: bool = False
    ) -> Self:
        """Return the releases with `dates` as the days in use.

        `new_start` and `new_end` also fix that end of the period for earlier releases.
        """
        first = int(self.calendar.searchsorted(dates[0]))
        stop = int(self.calendar.searchsorted(dates[-1], side="right"))
        period = self.period._replace(start=dates[0]) if new_start else self.period
        period = period._replace(end=dates[-1]) if new_end else period
        return replace(self, window=(first, stop), period=period)

    def select(self, regions: NDArray[np.intp]) -> Self:
        """Return the releases of the regions at these positions, in this order. -1 has none."""
        own = [np.flatnonzero(self.revisions.region == region) for region in regions]
        positions = np.repeat(np.arange(len(own), dtype=np.int32), [len(rows) for rows in own])
        revisions = self.revisions.where(np.concatenate(own))._replace(region=positions)
        return replace(
            self,
            revisions=revisions.where(np.argsort(revisions.release, kind="stable")),
            spans=self.spans[..., regions] * (regions >= 0),
            imported=None if self.imported is None else self.imported.select(regions),
        )

    def divided_by(self, totals: "Releases") -> Self:
        """Return each release's counts as shares of the `totals` that were known by then."""

        def shares() -> Iterator[Release]:
            rows, known = totals.calendar.get_indexer(self.calendar), totals._replay()
            denominators, seen = np.full(self.spans.shape, np.nan), 0
            for day, (values, spans) in zip(self.as_of, self._replay(), strict=True):
                for _ in range(seen, seen := int((totals.as_of <= day).sum())):
                    denominators = np.where(rows[:, None, None] >= 0, next(known)[0][rows], np.nan)
                usable = np.where(denominators > 0, denominators, np.nan)
                yield Release(day, self.calendar, values / usable, spans)

        return self.of(shares(), self.calendar, period=self.period)

    def _replay(self) -> Iterator[tuple[Floats, Integers]]:
        """Yield the values and spans after each release, updating the same arrays in place."""
        values, spans = np.full(self.spans.shape, np.nan), np.zeros_like(self.spans)
        edges = np.searchsorted(self.revisions.release, np.arange(len(self) + 1))
        for number in range(len(self)):
            new = self.revisions.where(slice(edges[number], edges[number + 1]))
            values[new.day, new.age, new.region] = new.value
            spans[new.day, new.age, new.region] = new.span
            yield values, spans

    def _described(self) -> str:
        used = f"{self.as_of[-1]:%Y-%m-%d}"
        if len(self) == 1:
            return f"The release of {used} is used (--as-of), and none is earlier."
        sentence = (
            f"There are {len(self):,} releases from {self.as_of[0]:%Y-%m-%d} to {used}, and the "
            "last of them is used (--as-of)."
        )
        if (growth := self.typical_growth()) is None:
            return sentence
        return (
            f"{sentence} Later releases have typically changed a release's newest count by "
            f"{growth[0]:+.0%}, and its last 7 days by {growth[1]:+.0%}."
        )

    def typical_growth(self) -> Floats | None:
        """Return how much revisions changed a release's newest count, and its last 7 days.

        Each is the median relative change over recent releases, preferring those that have had time
        to be revised. The result is None if no release can be compared.
        """
        *_, (final, final_spans) = self._replay()
        settled = int((self.as_of <= self.as_of[-1] - pd.Timedelta(days=_SETTLING_DAYS)).sum())
        compared = range(settled or len(self) - 1)[-_RECENT_RELEASES:]
        growth = []
        for number, (values, spans) in enumerate(self._replay()):
            if number in compared and spans.any():
                stop = np.flatnonzero(spans.any(axis=(1, 2)))[-1] + 1
                days = slice(max(stop - WEEK, 0), stop)
                alike = (spans[days] > 0) & (spans[days] == final_spans[days])
                then, now = (np.where(alike, v[days], 0).sum(axis=(1, 2)) for v in (values, final))
                if min(then[-1], then.sum()) > 0:
                    growth.append([now[-1] / then[-1] - 1, now.sum() / then.sum() - 1])
        return np.median(growth, axis=0) if growth else None


def count_until(as_of: pd.DatetimeIndex, day: dt.date | str | None) -> int:
    """Return how many of the release dates `as_of` are on or before `day` (all, if it is None)."""
    if day is None:
        return len(as_of)
    try:
        last = pd.Timestamp(day).tz_localize(None).normalize()
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"The as-of day {day!r} is not a date. Write it as YYYY-MM-DD.") from None
    count = int((as_of <= last).sum())
    if not count:
        raise InputError(
            f"Nothing had been released by {last:%Y-%m-%d}: the first release is of "
            f"{as_of[0]:%Y-%m-%d}. Choose that day or a later one with --as-of."
        )
    return count

"""The numbers that each release lists, and the full table of counts as of each release."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.core.types import Floats
from bayesepi.data.releases import Period, Releases, Revisions
from bayesepi.readers.inputs.gaps import omits_zeros
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.table import Indices, Mask


class Listed(NamedTuple):
    """Parallel arrays with an entry for each number of each release, in order of release."""

    release: Indices
    item: Indices
    """The index of what is counted: a date, age and region, or a part of one, such as a sex."""
    values: Floats
    blank: Mask
    parts: Indices
    """The number of rows summed. A blank entry with 0 rows withdraws the item's earlier number."""

    @classmethod
    def withdrawing(cls, release: int, item: Indices) -> "Listed":
        none = np.zeros(len(item), np.intp)
        return cls(none + release, item, none.astype(float), none == 0, none)

    @classmethod
    def joined(cls, pieces: "list[Listed]") -> "Listed":
        return cls._make(map(np.concatenate, zip(*pieces, strict=True)))


def withdrawn(before: Floats, now: Floats, day: Indices, region: Indices) -> Mask:
    """Return a mask of the items that a release omits because they fell to zero.

    NaN is a number that is not listed. This is inferred only for a release that repeats unchanged
    numbers, and never writes a zero.
    """
    listed = ~np.isnan(now)
    if not omits_zeros(now[listed]) or 2 * (before == now).sum() < listed.sum():
        return np.zeros(len(now), bool)
    covered = (day[listed].min() <= day) & (day <= day[listed].max())
    return ~listed & ~np.isnan(before) & covered & np.isin(region, region[listed])


@dataclass(frozen=True, eq=False)
class Publications:
    """A source's releases as it lists them, before they are converted to new counts."""

    as_of: pd.DatetimeIndex
    layout: Panel
    """A blank panel with the days, ages and places of all releases together."""
    listed: Listed
    slots: Indices
    """Each item's position in a flattened (day, age, region)."""
    increments: bool = False
    """Whether a release lists what it adds, and not what is known so far."""
    unlisted_are_zero: bool = False

    def newest(self) -> Panel:
        """Return the full table as of the last release."""
        *_, state = self._states()
        return self._panel(*state) or self.layout

    def panels(self) -> Iterator[tuple[pd.Timestamp, Panel]]:
        """Yield each release's date and the full table as of then, once there is any number."""
        for day, state in zip(self.as_of, self._states(), strict=True):
            if (panel := self._panel(*state)) is not None:
                yield day, panel

    def daily_releases(self, regions: list[int], period: Period) -> Releases | None:
        """Build `Releases` directly from daily increments, without a full table for each release.

        There may be too many for that. Return None unless every day has a count, so that sums
        suffice.
        """
        listed, layout = self.listed, self.layout
        length = int((layout.days[-1] - layout.days[0]).astype(int)) + 1
        whole = self.unlisted_are_zero and length == len(layout.days)
        if not whole or listed.blank.any() or np.isnan(listed.values).any() or listed.release[0]:
            return None
        position = np.full(len(layout.places), -1)
        position[regions] = np.arange(len(regions))
        shape = (length, len(layout.ages), len(regions))
        day, age, region = np.unravel_index(self.slots, layout.gaps.shape)
        cell_of = np.ravel_multi_index((day, age, position[region]), shape, mode="clip")
        chosen, cells_a_day = position[region] >= 0, shape[1] * shape[2]
        todays = (self.as_of.to_numpy("datetime64[D]") - layout.days[0]).astype(int)
        so_far, covered = np.zeros(length * cells_a_day), np.zeros(length, bool)
        first, soonest, starts, changes = length, np.inf, [], []
        for number, (today, new) in enumerate(zip(todays, self._each_release(), strict=True)):
            # Each release covers the same days here as in `_states`.
            first = min(first, day[new.item].min(initial=length))
            soonest = min(soonest, today - day[new.item].max() if len(new.item) else np.inf)
            opened = first + np.flatnonzero(~covered[first : int(today - soonest) + 1])
            covered[opened] = True
            used = chosen[new.item] & (new.values != 0)
            np.add.at(so_far, cell_of[new.item[used]], new.values[used])
            zeros = (opened[:, None] * cells_a_day + np.arange(cells_a_day)).ravel()
            cells = np.sort(np.concatenate([zeros, cell_of[new.item[used]]]))
            cells = cells[np.diff(cells, prepend=-1) > 0]
            columns = (np.full(len(cells), number), *np.unravel_index(cells, shape), cells >= 0)
            changes.append((*(column.astype(np.int32) for column in columns), so_far[cells]))
            starts.append(first)
        return Releases(
            as_of=self.as_of,
            calendar=pd.date_range(layout.days[0], periods=length, unit="us"),
            starts=np.array(starts),
            revisions=Revisions._make(map(np.concatenate, zip(*changes, strict=True))),
            spans=np.ones(shape, np.int64),
            window=(0, length),
            period=period,
        ).until(self.as_of[-1])

    def with_withdrawals(self) -> "Publications":
        """Return a copy with an entry for each number that a release withdraws by omitting it."""
        day, _, region = np.unravel_index(self.slots, self.layout.values.shape)
        before, pieces = np.full(len(self.slots), np.nan), []
        for number, new in enumerate(self._each_release()):
            now = np.full(len(self.slots), np.nan)
            now[new.item] = np.where(new.blank, np.nan, new.values)
            gone = withdrawn(before, now, day, region)
            gone[new.item[~new.blank]] = False  # A mark such as NA still counts as listed.
            pieces += [new, Listed.withdrawing(number, np.flatnonzero(gone))]
            before = np.where(np.isnan(now) & ~gone, before, now)
        return replace(self, listed=Listed.joined(pieces))

    def _each_release(self) -> Iterator[Listed]:
        edges = np.searchsorted(self.listed.release, np.arange(len(self.as_of) + 1))
        for first, stop in pairwise(edges):
            yield Listed._make(column[first:stop] for column in self.listed)

    def _states(self) -> Iterator[tuple[Floats, Mask, Indices, np.datetime64 | None]]:
        """Yield each item's value, known flag and parts, and the last day covered, by release."""
        values, known = np.zeros(len(self.slots)), np.zeros(len(self.slots), bool)
        parts = np.zeros(len(self.slots), np.intp)
        days = self.layout.days[self.slots // self.layout.values[0].size]
        soonest = None
        for as_of, new in zip(
            self.as_of.to_numpy("datetime64[D]"), self._each_release(), strict=True
        ):
            items = new.item[~new.blank]
            values[items] = new.values[~new.blank] + (values[items] if self.increments else 0)
            known[items] = True
            parts[new.item] = new.parts
            gone = new.item[new.parts == 0]
            values[gone], known[gone], parts[gone] = 0, False, 0
            if self.unlisted_are_zero and len(items):
                delay = as_of - days[items].max()
                soonest = delay if soonest is None else min(soonest, delay)
            # A day that could have had a report by now, and has none, has a count of zero so far.
            yield values, known, parts, None if soonest is None else as_of - soonest

    def _panel(
        self, values: Floats, known: Mask, parts: Indices, last: np.datetime64 | None
    ) -> Panel | None:
        layout = self.layout

        def summed(weights: np.ndarray) -> np.ndarray:
            return np.bincount(self.slots, weights, layout.values.size).reshape(layout.values.shape)

        numbers, counted = summed(known), summed(parts).astype(np.intp)
        if not numbers.any():
            return None
        # With dates along the header, a release has blank cells for the days after its own.
        listed = numbers if layout.timeline.across and len(self.as_of) > 1 else counted
        filled = layout.days[listed.any(axis=(1, 2))]
        gaps = (numbers == 0) | (summed((parts > 0) & ~known) > 0)
        if self.unlisted_are_zero:
            gaps[:] = False
        stop = np.searchsorted(layout.days, filled[-1] if last is None else last, side="right")
        days = slice(np.searchsorted(layout.days, filled[0]), stop)
        return replace(
            layout,
            days=layout.days[days],
            values=summed(values)[days],
            gaps=gaps[days],
            parts=counted[days],
        )

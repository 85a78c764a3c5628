"""A stream's reports as a list, with one row for each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bayesepi.data.cadence import Cadence, cadence, latest_report
from bayesepi.data.calendar import Calendar
from bayesepi.data.stream import Stream

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Rows:
    """The place and time of each report. Rows are equal if their contents are."""

    day: Indices
    """The last day that the report covers, counted from the first of the data."""
    age: Indices
    region: Indices
    span: Indices
    """The number of days that it covers."""
    weekday: Indices
    """That of `day`, from 0 for Monday."""
    days: int
    """The length of the calendar."""

    @classmethod
    def of(cls, stream: Stream, calendar: Calendar) -> Self:
        """List the reports by day. A projection's rows go on with those that are due but absent."""
        cells = np.argwhere(stream.reported)
        spans = stream.spans[*cells.T]
        if calendar.projected:
            dates = calendar.dates[: calendar.fitted]
            # A sample can be taken on any day.
            sampled = stream.measure.over_days == "last" and not stream.measure.is_count
            every = Cadence(1) if sampled else cadence(stream, dates)
            due = every.periods(dates, latest_report(stream), 0, calendar.days - 1)
            covered = np.zeros((calendar.days, *stream.values.shape[1:]), bool)
            covered[: calendar.fitted] = ~np.isnan(stream.daily_rates())
            for end, span in zip(due.ends, due.spans(stream.measure), strict=True):
                free = np.argwhere(
                    ~covered[end + 1 - span : end + 1].any(axis=0) & (span <= end + 1)
                )
                cells = np.vstack([cells, np.insert(free, 0, end, axis=1)])
                spans = np.append(spans, np.full(len(free), span))
        day, age, region = cells.T
        weekday = calendar.dates.day_of_week.to_numpy(np.intp)[day]
        return cls(day, age, region, spans.astype(np.intp), weekday, calendar.days)

    def total(self, daily: Any) -> Any:
        """Add (day, region) or (day, age, region) up over the days that each row covers."""
        days, covered = self.covered
        place = (self.age, self.region)[3 - daily.ndim :]
        return (daily[days, *(index[:, None] for index in place)] * covered).sum(axis=1)

    @property
    def cells(self) -> tuple[Indices, Indices, Indices]:
        return self.day, self.age, self.region

    @cached_property
    def covered(self) -> tuple[Indices, NDArray[np.bool_]]:
        """Each row's days, as (row, day back), and a mask of those that it does cover."""
        back = np.arange(self.span.max(initial=1))
        return np.maximum(self.day[:, None] - back, 0), back < self.span[:, None]

    def __len__(self) -> int:
        return len(self.day)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and self._content == other._content

    def __hash__(self) -> int:
        return hash(self._content)

    @cached_property
    def _content(self) -> tuple[bytes, int]:
        return np.stack([*self.cells, self.span, self.weekday]).tobytes(), self.days

"""How often a stream reports, and its counts over whole weeks or months."""

import datetime as dt
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesepi.core.errors import InputError, unknown
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.measures import MONTH, ObservationType
from bayesepi.data.stream import Stream

_DAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_RECENT_REPORTS = 8


class Periods(NamedTuple):
    """Consecutive periods of reporting. Days are counted from the first of the data."""

    ends: NDArray[np.int64]
    lengths: NDArray[np.int64]

    @classmethod
    def ending(
        cls, dates: pd.DatetimeIndex, step: int, monthly: bool, origin: pd.Timestamp
    ) -> Self:
        """Return the periods that end on `dates`: calendar months, or else `step` days each."""
        lengths = dates.days_in_month.to_numpy() if monthly else np.full(len(dates), step)
        return cls((dates - origin).days.to_numpy(), lengths.astype(np.int64))

    def spans(self, measure: ObservationType) -> NDArray[np.int64]:
        """Return the number of days that each report covers, which is 1 for a prevalence."""
        return np.ones_like(self.lengths) if measure.over_days == "last" else self.lengths


class Cadence(NamedTuple):
    """How often a stream reports."""

    days: int
    """The number of days from one report to the next, or 30 for calendar months."""
    monthly: bool = False

    def periods(self, dates: pd.DatetimeIndex, anchor: int, first: int, last: int) -> Periods:
        """Return the periods that end from day `first` to `last`, if one ends on day `anchor`."""
        days = pd.date_range(dates[0] + pd.Timedelta(days=first), periods=max(last - first + 1, 0))
        on_time = (np.arange(first, last + 1) - anchor) % self.days == 0
        ends = days[days.is_month_end if self.monthly else on_time]
        return Periods.ending(ends, *self, dates[0])


def cadence(stream: Stream, dates: pd.DatetimeIndex) -> Cadence:
    """Return how often the stream reports, judged from its latest reports before screening."""
    stream = stream.as_read.with_midpoints()
    reported = stream.reported.reshape(len(stream.values), -1)
    # Regions may report on different days, so one series stands for all: the fullest.
    days = np.flatnonzero(reported[:, reported.sum(axis=0).argmax()])[-_RECENT_REPORTS:]
    step = int(stream.spans.max())
    if len(days) > 1:
        step = int(np.quantile(np.diff(days), 0.5, method="lower"))
    monthly = 28 <= step <= 31 and bool(dates[days].is_month_end.all())
    return Cadence(MONTH if monthly else step, monthly)


def as_day(given: dt.date | str, what: str) -> pd.Timestamp:
    try:
        day = dt.date.fromisoformat(given) if isinstance(given, str) else given
        return pd.Timestamp(day.year, day.month, day.day)
    except (ValueError, AttributeError):
        raise InputError(f"The {what} {given!r} is not a date. Write it as YYYY-MM-DD.") from None


def weekday_number(name: str) -> int:
    """Return the weekday's number, from 0 for Monday. Three letters of its name are enough."""
    for number, day in enumerate(_DAY_NAMES):
        if len(name) >= 3 and day.casefold().startswith(name.casefold()):
            return number
    raise unknown("day of the week", name, _DAY_NAMES)


def latest_report(stream: Stream) -> int:
    """Return the index of the last day with a report in any region."""
    reported = stream.as_read.with_midpoints().reported
    return int(np.flatnonzero(reported.any(axis=(1, 2))).max(initial=0))


def report_days(
    stream: Stream, dates: pd.DatetimeIndex, days: int, weeks_end: int | None = None
) -> tuple[Periods, Cadence]:
    """Return the future reporting periods that cover `days` more days, and their cadence.

    Given the weekday `weeks_end`, a daily stream reports whole weeks instead.
    """
    every, today, latest = cadence(stream, dates), len(dates) - 1, latest_report(stream)
    if every.days == 1 and weeks_end is not None:
        every, latest = Cadence(WEEK), today - (dates[-1].weekday() - weeks_end) % WEEK
    coming = every.periods(dates, latest, today + 1, today + days + every.days)
    needed = coming.ends - coming.lengths < today + days
    return Periods(coming.ends[needed], coming.lengths[needed]), every


def over_periods(daily: Floats, ends: NDArray[np.int64], spans: NDArray[np.int64]) -> Floats:
    """Sum axis 1 over the `spans` days up to each of `ends`. Periods out of range are NaN."""
    sums = np.full((len(daily), len(ends), *daily.shape[2:]), np.nan)
    for period, (end, span) in enumerate(zip(ends, spans, strict=True)):
        if span - 1 <= end < daily.shape[1]:
            sums[:, period] = daily[:, end + 1 - span : end + 1].sum(axis=1)
    return sums

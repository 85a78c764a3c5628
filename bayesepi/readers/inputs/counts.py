"""Converting published numbers of any kind to new counts, each dated by the last day it covers."""

import datetime as dt
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.rolling import separate_windows
from bayesepi.data.stream import Stream
from bayesepi.readers.core.sources import Absent, Kind, Reading
from bayesepi.readers.inputs.gaps import find_absent
from bayesepi.readers.inputs.periods import (
    DAY,
    by_month,
    dated_by_first_day,
    is_weekly,
    month_ends,
    once_a_month,
    without_strays,
)
from bayesepi.readers.inputs.weekly_totals import WeeklyTotals, find_weekly_totals, without_padding
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.table import Indices, Mask

_PER = 100_000


class Counts(NamedTuple):
    """A stream with its daily calendar, and what was decided in making it."""

    dates: pd.DatetimeIndex
    stream: Stream
    absent: Absent | None = None
    """How absent and blank counts were interpreted, if that had to be decided."""
    rolling: Floats | None = None
    """All the 7-day sums, if they overlap. The stream keeps only those that do not."""

    def on(self, dates: pd.DatetimeIndex) -> Stream:
        """Return the stream reindexed to these dates."""
        return self.stream.moved(self.dates, dates)


def to_counts(
    panel: Panel,
    kind: Kind,
    reading: Reading,
    *,
    regions: list[int],
    population: Floats,
    end: dt.date | None,
    seek_totals: bool = True,
) -> Counts:
    """Return the chosen regions' counts on a daily calendar. `population` is (age, chosen region).

    With `seek_totals`, daily numbers are searched for weekly totals among them.
    """
    if kind == "monthly":
        months = by_month(panel)
        days = np.arange(months.days[0].astype("datetime64[M]"), months.days[-1] + DAY, DAY)
        due = np.flatnonzero(days == month_ends(days))
        return _checked(panel, _regular(months.on(days), due, reading, regions))
    seek_totals = seek_totals and not (panel.counted or once_a_month(panel.days))
    if kind in ("weekly", "incidence7"):
        panel = _one_row_a_week(panel)
    if kind == "weekly":
        panel = without_strays(panel)
    by_week = is_weekly(panel) and kind != "daily"
    days = panel.days
    if dated_by_first_day(panel, kind, reading, by_week=by_week):
        days = days + (WEEK - 1) * DAY
    step = WEEK if by_week else 1
    # The calendar starts early enough to hold all that the first count covers.
    lead = WEEK - 1 if kind in ("weekly", "incidence7") else 0
    dates = pd.date_range(days[0] - lead * DAY, days[-1], unit="us")
    daily = replace(panel, days=days).on(dates.to_numpy("datetime64[D]"))

    if kind == "cumulative":
        if reading.absent in ("later", "missing"):
            panel.table.note("", absent=reading.absent)
        # A sum that lacks one of its usual parts is not the running total.
        gaps = daily.gaps | (daily.parts < np.maximum.accumulate(daily.parts))
        counts = Counts(dates[1:], _differences(np.where(gaps, np.nan, daily.values)[..., regions]))
        return _checked(
            panel, counts if by_week or not seek_totals else _without_standstills(panel, counts)
        )
    if kind == "daily" and seek_totals:
        totals = find_weekly_totals(daily.published)
        if totals.spans[..., regions].any():
            if reading.kind is None:
                return _checked(panel, _partly_weekly(daily, totals, reading, regions))
            panel.table.note("Some counts look like weekly totals, but --kind says they are daily.")
    if kind == "daily" or (kind == "weekly" and by_week):
        return _checked(panel, _regular(daily, np.arange(lead, len(dates), step), reading, regions))

    unknown = daily.gaps
    if reading.absent in ("zero", "missing"):
        panel.table.note("", absent=reading.absent)
    if reading.absent == "zero":
        unknown = np.ones_like(daily.gaps)
        monthly = panel.timeline.unit == "month" or once_a_month(days)
        unknown[np.isin(daily.days, days) if monthly else slice(lead, None, step)] = False
    if kind != "prevalence" and not by_week:
        # A true rolling sum cannot be zero on the six days after a case, so such zeros are padding.
        unknown = unknown | find_weekly_totals(daily.published, presumed=True).padding
    values = np.where(unknown, np.nan, daily.values)[..., regions]
    if kind == "prevalence":
        stream = Stream(values, np.ones(values.shape, np.int64), "prevalence")
        return _checked(panel, Counts(dates, stream))
    if kind == "incidence7":
        values *= population / _PER
    else:
        panel.table.note("The weeks overlap, so only windows that do not are used.")
    last = len(dates) if end is None else int(dates.searchsorted(pd.Timestamp(end), side="right"))
    separate = separate_windows(values, last)
    stream = Stream(separate, np.where(np.isnan(separate), 1, WEEK))
    return _checked(panel, Counts(dates, stream, rolling=values))


def _regular(daily: Panel, due: Indices, reading: Reading, regions: list[int]) -> Counts:
    """Return new counts that are due on the rows `due` of a panel that has every day."""
    absent = None
    if daily.gaps[due][..., regions].any():
        # The whole file is the evidence, whichever regions were chosen.
        absent = find_absent(daily, daily.values[due], daily.gaps[due], reading.absent)
    return _new_counts(daily, due, regions, absent)


def _one_row_a_week(panel: Panel) -> Panel:
    weeks = without_padding(panel)
    if dropped := len(panel.days) - len(weeks.days):
        panel.table.note(
            f"{dropped:,} blank or zero days between the weekly counts were left out. If each "
            "count is of a single day, use --kind daily."
        )
    return weeks


def _without_standstills(panel: Panel, differences: Counts) -> Counts:
    """Turn differences into weekly counts where a daily running total is updated only weekly."""
    totals = find_weekly_totals(differences.stream.values)
    if not (totals.padding & differences.stream.reported).any():
        return differences
    return _with_totals(panel, differences, totals, "In between, the running total stands still.")


def _partly_weekly(
    panel: Panel, totals: WeeklyTotals, reading: Reading, regions: list[int]
) -> Counts:
    """Return counts of which some are weekly: from some day on, or on each region's own weekday."""
    weekly, absent = (totals.spans > 0) | totals.padding, reading.absent
    if (gaps := panel.gaps & ~weekly)[..., regions].any():
        absent = find_absent(panel, np.where(weekly, np.nan, panel.values), gaps, absent)
    counts = _new_counts(panel, np.arange(len(panel.days)), regions, absent)
    advice = "If each is of a single day, use --kind daily."
    counts = _with_totals(panel, counts, totals.of(regions), advice)
    panel.table.note("", kind=None)  # No single --kind describes this mixture.
    only_weekly = (weekly | panel.gaps)[..., regions].all()
    if only_weekly and dated_by_first_day(panel, "weekly", reading, by_week=True):
        return counts._replace(dates=counts.dates + pd.Timedelta(days=WEEK - 1))
    return counts


def _with_totals(panel: Panel, counts: Counts, totals: WeeklyTotals, remark: str) -> Counts:
    """Apply the weekly totals, extending the calendar back to hold all that the first covers."""
    stream = totals.applied(counts.stream)
    days, _, regions = np.nonzero(stream.reported & (totals.spans > 0))
    if len(days):
        where = f" in {len(set(regions))} region(s)" * (stream.values.shape[-1] > 1)
        panel.table.note(
            f"From {counts.dates[days.min()]:%Y-%m-%d} to {counts.dates[days.max()]:%Y-%m-%d}, "
            f"counts{where} come once a week, and were taken as weekly totals. {remark}"
        )
    lead = int((stream.spans.max(axis=(1, 2)) - np.arange(len(counts.dates))).max()) - 1
    dates = pd.date_range(end=counts.dates[-1], periods=len(counts.dates) + lead, unit="us")
    return counts._replace(dates=dates, stream=stream.moved(counts.dates, dates))


def _checked(panel: Panel, counts: Counts) -> Counts:
    if not counts.stream.reported.any():
        raise panel.table.error(
            f"There is no count for the chosen regions and days; the file runs from "
            f"{panel.days[0]} to {panel.days[-1]}. Check --regions, --end and --value-column."
        )
    return counts


def _previous(known: Mask) -> Indices:
    """Return, for each row, the last earlier row that is known, or -1."""
    rows = np.where(known, np.arange(len(known))[:, None, None], -1)
    return np.concatenate([np.full_like(rows[:1], -1), np.maximum.accumulate(rows)[:-1]])


def _differences(totals: Floats) -> Stream:
    """Return new counts from running totals. The first covers an unknown time, and is dropped."""
    previous = _previous(~np.isnan(totals))
    values = np.where(previous >= 0, totals - np.take_along_axis(totals, previous, axis=0), np.nan)
    spans = np.where(np.isnan(values), 1, np.arange(len(totals))[:, None, None] - previous)
    return Stream(values[1:], spans[1:])


def _new_counts(daily: Panel, due: Indices, regions: list[int], absent: Absent | None) -> Counts:
    """Return the regions' reports due on the days `due`, with gaps treated as `absent` says."""
    shape = (len(daily.days), len(daily.ages), len(regions))
    counts, spans = np.full(shape, np.nan), np.ones(shape, np.int64)
    values, gaps = daily.values[due][..., regions], daily.gaps[due][..., regions]
    edges = np.concatenate([[-1], due])
    first = np.arange(len(due))[:, None, None]
    if absent == "later":
        previous = _previous(~gaps)
        first = np.where(previous >= 0, previous + 1, first)
    counts[due] = values if absent == "zero" else np.where(gaps, np.nan, values)
    spans[due] = np.where(np.isnan(counts[due]), 1, due[:, None, None] - edges[first])
    dates = pd.date_range(daily.days[0], daily.days[-1], unit="us")
    return Counts(dates, Stream(counts, spans), absent)

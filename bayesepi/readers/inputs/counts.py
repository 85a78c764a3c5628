"""Converting published numbers of any kind to new counts, each dated by the last day it covers."""

import datetime as dt
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.rolling import separate_windows
from bayesepi.data.stream import Stream
from bayesepi.readers.core.sources import Absent, Kind, Reading
from bayesepi.readers.inputs.gaps import find_absent
from bayesepi.readers.inputs.periods import (
    by_month,
    dated_by_first_day,
    is_weekly,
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
        return _checked(panel, _monthly(by_month(panel), reading, regions))
    seek_totals = seek_totals and not (panel.counted or once_a_month(panel.days))
    if kind in ("weekly", "incidence7"):
        panel = _one_row_a_week(panel)
    if kind == "weekly":
        panel = without_strays(panel)
    days = panel.days
    by_week = is_weekly(panel) and kind != "daily"
    if dated_by_first_day(panel, kind, reading, by_week=by_week):
        days = days + np.timedelta64(WEEK - 1, "D")
    step = WEEK if by_week else 1
    # The calendar starts early enough to hold all that the first count covers.
    lead = WEEK - 1 if kind in ("weekly", "incidence7") else 0
    dates = pd.date_range(days[0] - np.timedelta64(lead, "D"), days[-1], unit="us")
    rows = (days - days[0]).astype(int) + lead
    values = np.zeros((len(dates), len(panel.ages), len(panel.places)))
    gaps = np.ones(values.shape, bool)
    values[rows], gaps[rows] = panel.values, panel.gaps

    if kind == "cumulative":
        if reading.absent in ("later", "missing"):
            panel.table.note("", absent=reading.absent)
        # A sum that lacks one of its usual parts is not the running total.
        gaps[rows] |= panel.parts < np.maximum.accumulate(panel.parts)
        counts = Counts(dates[1:], _differences(np.where(gaps, np.nan, values)[..., regions]))
        return _checked(
            panel, counts if by_week or not seek_totals else _without_standstills(panel, counts)
        )
    if kind == "daily" and seek_totals:
        totals = find_weekly_totals(np.where(gaps, np.nan, values))
        if totals.spans[..., regions].any():
            if reading.kind is None:
                counts = _partly_weekly(panel, dates, values, gaps, totals, reading, regions)
                return _checked(panel, counts)
            panel.table.note("Some counts look like weekly totals, but --kind says they are daily.")
    if kind == "daily" or (kind == "weekly" and by_week):
        due, absent = np.arange(lead, len(dates), step), None
        if gaps[due][..., regions].any():
            # The whole file is the evidence, whichever regions were chosen.
            absent = find_absent(panel, values[due], gaps[due], reading.absent)
        stream = _new_counts(values[..., regions], gaps[..., regions], due, absent)
        return _checked(panel, Counts(dates, stream, absent))

    unknown = gaps
    if reading.absent in ("zero", "missing"):
        panel.table.note("", absent=reading.absent)
    if reading.absent == "zero":
        unknown = np.ones_like(gaps)
        monthly = panel.timeline.unit == "month" or once_a_month(days)
        unknown[rows if monthly else slice(lead, None, step)] = False
    if kind != "prevalence" and not by_week:
        # A true rolling sum cannot be zero on the six days after a case, so such zeros are padding.
        padding = find_weekly_totals(np.where(gaps, np.nan, values), presumed=True).padding
        unknown = unknown | padding
    values = np.where(unknown, np.nan, values)[..., regions]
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


def _monthly(panel: Panel, reading: Reading, regions: list[int]) -> Counts:
    first = panel.days[0].astype("datetime64[M]")
    dates = pd.date_range(first.astype("datetime64[D]"), panel.days[-1], unit="us")
    due, rows = np.flatnonzero(dates.is_month_end), (panel.days - first).astype(int)
    values = np.zeros((len(dates), *panel.values.shape[1:]))
    gaps, absent = np.ones(values.shape, bool), None
    values[rows], gaps[rows] = panel.values, panel.gaps
    if gaps[due][..., regions].any():
        absent = find_absent(panel, values[due], gaps[due], reading.absent)
    return Counts(dates, _new_counts(values[..., regions], gaps[..., regions], due, absent), absent)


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
    panel: Panel,
    dates: pd.DatetimeIndex,
    values: Floats,
    gaps: Mask,
    totals: WeeklyTotals,
    reading: Reading,
    regions: list[int],
) -> Counts:
    """Return counts of which some are weekly: from some day on, or on each region's own weekday."""
    weekly, absent = (totals.spans > 0) | totals.padding, reading.absent
    if (gaps & ~weekly)[..., regions].any():
        absent = find_absent(panel, np.where(weekly, np.nan, values), gaps & ~weekly, absent)
    stream = _new_counts(values[..., regions], gaps[..., regions], np.arange(len(dates)), absent)
    advice = "If each is of a single day, use --kind daily."
    counts = _with_totals(panel, Counts(dates, stream, absent), totals.of(regions), advice)
    panel.table.note("", kind=None)  # No single --kind describes this mixture.
    only_weekly = (weekly | gaps)[..., regions].all()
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
    return counts._replace(dates=dates, stream=counts._replace(stream=stream).on(dates))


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


def _new_counts(values: Floats, gaps: Mask, due: Indices, absent: Absent | None) -> Stream:
    """Return the stream of reports due on the days `due`, with gaps treated as `absent` says."""
    counts, spans = np.full(values.shape, np.nan), np.ones(values.shape, np.int64)
    values, gaps = values[due], gaps[due]
    edges = np.concatenate([[-1], due])
    first = np.arange(len(due))[:, None, None]
    if absent == "later":
        previous = _previous(~gaps)
        first = np.where(previous >= 0, previous + 1, first)
    counts[due] = values if absent == "zero" else np.where(gaps, np.nan, values)
    spans[due] = np.where(np.isnan(counts[due]), 1, due[:, None, None] - edges[first])
    return Stream(counts, spans)

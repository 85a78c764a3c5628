"""Weekly totals on a daily calendar, with blank or zero days between them.

Rare cases leave such gaps too. So a run of reports is taken for weekly totals only on evidence that
chance would hardly give: many reports on one weekday, or large counts after days of none.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.stream import Stream
from bayesepi.readers.inputs.periods import on_one_weekday
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.table import Indices, Mask

# Evidence is roughly in log odds. One report in seven falls on a given weekday by chance. That
# counts half in a part of a series, as there are many parts to choose from.
_ENOUGH, _SAME_WEEKDAY, _EACH_FURTHER_CASE = 12.0, 2.0, 0.5
_MANY_CASES = 11
_LEAST_DATES = 4


class WeeklyTotals(NamedTuple):
    """Where daily series hold weekly totals."""

    spans: Indices
    """(day, 1, region): the number of days that a weekly total covers, or 0 where there is none."""
    padding: Mask
    """(day, 1, region): the days between totals, whose blanks or zeros are not reports."""

    def of(self, regions: list[int]) -> "WeeklyTotals":
        return WeeklyTotals(self.spans[..., regions], self.padding[..., regions])

    def applied(self, stream: Stream) -> Stream:
        values = np.where(self.padding, np.nan, stream.values)
        return Stream(values, np.where(np.isnan(values), 1, np.maximum(stream.spans, self.spans)))


def without_padding(panel: Panel) -> Panel:
    """Return the panel with only the dates of one weekday, if all others are blank or zero."""
    published, days = panel.published, (panel.days - panel.days[0]).astype(int)
    filled = ~np.isnan(published).all(axis=(1, 2))
    if filled.sum() < 2 or np.ptp(days[filled] % WEEK):
        filled = np.nan_to_num(published).any(axis=(1, 2))
        if not on_one_weekday(panel.days[filled]):
            return panel
        sizes = np.nansum(np.abs(published), axis=(1, 2))[filled]
        if len(sizes) < _LEAST_DATES and _evidence(days[filled], sizes, whole=True) < _ENOUGH:
            return panel
    elif WEEK not in np.diff(days[filled]):
        return panel
    return panel.on(panel.days[days % WEEK == days[filled][0] % WEEK])


def find_weekly_totals(counts: Floats, *, presumed: bool = False) -> WeeklyTotals:
    """Find weekly totals in (day, age, region) counts that have a row for every day, NaN if blank.

    If weekly totals are `presumed`, it is enough that a region's counts all fall on one weekday.
    """
    sizes = np.where(np.isnan(counts).all(axis=1), np.nan, np.nansum(np.abs(counts), axis=1))
    together = np.where(np.isnan(sizes).all(axis=1), np.nan, np.nansum(sizes, axis=1))
    shared = _schedule(together)
    schedules = [_schedule(series) for series in sizes.T]
    reports = [np.flatnonzero(series > 0) for series in sizes.T]
    weekly = sum(
        not (spans[days] == 0).any()
        for (spans, _), days in zip(schedules, reports, strict=True)
        if len(days)
    )
    # Small regions give little evidence, so they follow the others.
    presumed = presumed or 2 * weekly >= sum(len(days) > 0 for days in reports)
    for region, days in enumerate(reports):
        if presumed and len(days) and not np.ptp(days % WEEK):
            schedules[region] = _schedule(sizes[:, region], presumed=True)
        elif shared[0].any():
            spans, padding = schedules[region]
            on_own = (spans > 0) | padding
            schedules[region] = (
                np.where(on_own, spans, shared[0]),
                np.where(on_own, padding, shared[1]),
            )
    spans, padding = (np.stack(part, axis=-1)[:, None] for part in zip(*schedules, strict=True))
    return WeeklyTotals(spans, padding)


def repeats_weekly(panel: Panel) -> bool:
    """Return whether daily numbers change on only one weekday, as when weekly ones are repeated."""
    rows = np.nan_to_num(panel.published).reshape(len(panel.days), -1)
    changes = panel.days[1:][np.diff(rows, axis=0).any(axis=1)]
    daily = (np.diff(panel.days).astype(int) == 1).all()
    return bool(daily and len(changes) >= _LEAST_DATES and on_one_weekday(changes))


def _schedule(sizes: Floats, *, presumed: bool = False) -> tuple[Indices, Mask]:
    """Return the spans and the padding, as in `WeeklyTotals`, for one series of daily counts."""
    spans, padding = np.zeros(len(sizes), np.int64), np.zeros(len(sizes), bool)
    days = np.flatnonzero(sizes > 0)
    for run in [slice(0, len(days))] if presumed else _weekly_runs(days, sizes):
        first, last = days[run][[0, -1]]
        # A week without a case is still a week, before the first case and after the last too.
        begin = 0 if run.start == 0 else days[run.start - 1] + 1
        stop = len(sizes) if run.stop == len(days) else last + 1
        ends = [*range(first, begin - 1, -WEEK)[:0:-1]] if run.start == 0 else []
        for day, following in zip(days[run], [*days[run][1:] - 1, stop], strict=True):
            ends += range(day, following, WEEK)
        if run.start and first - begin > WEEK:
            begin = first - WEEK + 1
        lengths = np.diff(ends, prepend=begin - 1 if run.start else ends[0] - WEEK)
        padding[begin:stop] = True
        padding[ends], spans[ends] = False, np.where(lengths > 1, lengths, 0)
    return spans, padding


def _weekly_runs(days: Indices, sizes: Floats) -> Iterator[slice]:
    """Yield slices of `days` (the days with a count) for the runs that are weekly totals."""
    gaps = np.diff(days)
    # A public holiday moves a report by a day.
    moved = (np.abs(gaps - WEEK) == 1) & (sizes[days[1:]] >= _MANY_CASES)
    linked = (gaps % WEEK == 0) | moved
    edges = np.flatnonzero(np.diff(linked, prepend=False, append=False))
    for first, last in edges.reshape(-1, 2):
        run = days[first : last + 1]
        enough = _evidence(run, sizes[run], whole=len(run) == len(days)) >= _ENOUGH
        if enough and not _goes_on_at_the_daily_level(run, sizes):
            yield slice(first, last + 1)


def _evidence(days: Indices, sizes: Floats, *, whole: bool) -> float:
    gaps = np.diff(days)
    further_cases = np.minimum(sizes[1:], _MANY_CASES) - 1
    on_weekday = (gaps % WEEK == 0).sum() * _SAME_WEEKDAY / (1 if whole else 2)
    return float(on_weekday + _EACH_FURTHER_CASE * further_cases[gaps == WEEK].sum())


def _goes_on_at_the_daily_level(run: Indices, sizes: Floats) -> bool:
    """Return whether the run's counts stay at the earlier daily level, and so are not totals."""
    before = sizes[max(run[0] - WEEK, 0) : run[0]]
    if (before > 0).sum() <= WEEK // 2 or not np.isnan(sizes[run[0] + 1 : run[1]]).all():
        return False
    return bool(sizes[run[1:3]].mean() < np.sqrt(WEEK) * np.nanmean(before))

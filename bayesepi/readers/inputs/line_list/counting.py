"""Counting the rows of a line list, and deriving releases from its report dates if it has any."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.releases import count_until
from bayesepi.readers.cells.date_column import Days
from bayesepi.readers.core import limits, vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.inputs.line_list.case_dates import read_case_dates
from bayesepi.readers.inputs.line_list.case_groups import Known, ages_of, region_column, regions_of
from bayesepi.readers.inputs.line_list.delays import Delay, estimate_delay
from bayesepi.readers.inputs.line_list.rows import complete_rows, one_row_a_case, row_weights
from bayesepi.readers.inputs.mixtures import warn_of_mixtures, warn_of_namesakes
from bayesepi.readers.inputs.periods import DAY, month_ends, on_one_weekday, once_a_month
from bayesepi.readers.inputs.publications import Listed, Publications
from bayesepi.readers.layout.date_axis import Timeline
from bayesepi.readers.layout.panel import Panel, regions_phrase
from bayesepi.readers.layout.region_axis import WHOLE_AREA
from bayesepi.readers.layout.table import Indices, Table
from bayesepi.readers.layout.week_evidence import label_by_heading

_LEAST_PERIODS, _LEAST_CASES = 4, 12


def count_cases(
    table: Table, reading: Reading, known: Known, as_of: dt.date | None, apart: str | None
) -> tuple[Panel, Publications | None, Delay | None]:
    """Count the cases by date, age and region, leaving out those marked in the column `apart`.

    The releases and the reporting delay are None unless the list has report dates.
    """
    if table.texts[table.codes[-1, 0]] in vocabulary.TOTAL:
        table = table.without(table.lines == table.lines[-1], "totals")
    table = one_row_a_case(table, reading)
    dates = read_case_dates(table, reading)
    weights = row_weights(table, reading, apart)
    age = None if reading.age_column is None else table.find(reading.age_column)
    free = [c for c in table.columns if c not in (*dates.columns, dates.report_column, age)]
    region = region_column(table, free, reading, known)
    age_of, ages = ages_of(table, age, known)
    lacking = {"date": np.isnat(dates.events), "age": age_of < 0}
    if region is not None:
        warn_of_namesakes(table, region)
        # NA means missing, unless the populations use it as a code, as for Namibia or Naples.
        coded = table.says(region, {"NA"} if "na" in known.places else ())
        lacking["region"] = table.empty(region) & ~coded
    warn_of_mixtures(table, reading, region)
    listed, kept = len(table), complete_rows(table, lacking, known)
    table.note(
        f"It is a line list of {listed:,} cases. Dates are in {table.listed(dates.columns)}; "
        f"{regions_phrase(table, region)}.",
        kind="linelist",
        region_column=table.option(region),
    )
    events, weights, age_of = dates.events[kept], weights[kept], age_of[kept]
    # From here on the table has no column that could tell who a case is.
    shown = [c for c in table.columns if c == region or _is_public(table.header[c])]
    shown += [c for c in (*dates.columns, dates.report_column) if c is not None and c not in shown]
    at: dict[int | None, int] = {column: position for position, column in enumerate(shown)}
    table = table.only(shown).rows(kept)
    region_of, places = regions_of(table, at.get(region), known)

    heading = table.header[at[dates.columns[-1]]]
    columns = [at[column] for column in dates.columns]
    timeline = Timeline(events, columns, False, dates.unit, heading, label_by_heading(heading))
    reports = None if dates.reports is None else dates.reports[kept]
    days, timeline = _calendar(table, timeline, reading, reports)
    shape = (len(days), len(ages), len(places))
    limits.VALUES.check(int(np.prod(shape)), table.origin)
    row_slots = age_of * len(places) + region_of
    slots = _positions(days, timeline.days) * shape[1] * shape[2] + row_slots
    parts = np.bincount(slots, minlength=int(np.prod(shape))).reshape(shape)
    values = np.bincount(slots, weights, parts.size).astype(float).reshape(shape)
    gaps = (parts == 0) & (reading.absent not in (None, "zero"))
    if reading.absent == "zero":
        table.note("", absent="zero")
    panel = Panel(table, timeline, days, ages, places, values, gaps, parts, counted=True)
    panel = replace(panel, row_slots=row_slots, one_series=places.ids == [WHOLE_AREA])
    if reports is None:
        return panel, None, None
    return _released(panel, reports, at[dates.report_column], slots, weights, reading, as_of)


def _is_public(name: str) -> bool:
    place = name in vocabulary.REGION and name not in vocabulary.OTHER_PLACE
    return place or name in vocabulary.POPULATION


def _distinct(dates: Days) -> Days:
    numbers = dates.view(np.int64)  # Integers are several times as quick as datetime64.
    return (numbers.min() + np.flatnonzero(np.bincount(numbers - numbers.min()))).view(dates.dtype)


def _positions(days: Days, dates: Days) -> Indices:
    """Return each date's position in `days`, by a lookup table, which beats a search per row."""
    return np.searchsorted(days, np.arange(days[0], days[-1] + DAY))[
        (dates - days[0]).view(np.int64)
    ]


def _calendar(
    table: Table, timeline: Timeline, reading: Reading, reports: Days | None
) -> tuple[Days, Timeline]:
    """Return every day, week or month from first case to last case or report, and the timeline."""
    events = timeline.days
    first, last = (seen := _distinct(events))[[0, -1]]
    if reports is not None and not np.isnat(reports).all():
        last = max(last, _distinct(reports[~np.isnat(reports)])[-1])
    limits.DAYS.check(int((last - first).astype(int)), f"{table.origin}, from {first} to {last},")
    # A few cases may be a week or a month apart by chance.
    many = len(seen) >= _LEAST_PERIODS and len(events) >= _LEAST_CASES
    by_month = many or reading.kind == "monthly" or timeline.heading in vocabulary.BY_MONTH
    by_week = many or reading.kind == "weekly" or timeline.heading in vocabulary.WEEK
    if timeline.unit == "month" or (by_month and once_a_month(seen)):
        months = np.arange(*np.array([first, seen[-1]], "datetime64[M]") + np.array([0, 1]))
        return month_ends(months), timeline._replace(days=month_ends(events), unit="month")
    weekly = timeline.unit == "week" or (
        by_week and reading.kind != "daily" and on_one_weekday(seen)
    )
    if weekly:
        return np.arange(first, seen[-1] + DAY, WEEK * DAY), timeline
    if reading.kind in ("weekly", "monthly"):
        raise table.error(
            f"Each row is one case with its own day, so --kind {reading.kind} cannot hold. Use "
            "--kind linelist."
        )
    return np.arange(first, last + DAY), timeline


def _released(
    panel: Panel,
    reports: Days,
    column: int,
    slots: Indices,
    weights: Floats,
    reading: Reading,
    as_of: dt.date | None,
) -> tuple[Panel, Publications, Delay | None]:
    """Return the counts with a release for each report date, adding the cases reported on it."""
    table, events, heading = panel.table, panel.timeline.days, panel.table.header[column]
    daily = len(panel.days) == (panel.days[-1] - panel.days[0]).astype(int) + 1
    if not daily:
        if (latest := np.nanmax(reports)) < panel.days[-1] and as_of is None:
            table.warn(
                f"The last report is of {latest}, so the count to {panel.days[-1]} is only of a "
                "part of its days. Leave it out with --end."
            )
        reports = np.maximum(reports, events)
    usable = reports >= events
    if not usable.any():
        raise table.error(f"No {heading!r} is on or after its case's date. Check --as-of-column.")
    last = max(_distinct(reports[usable])[-1], _distinct(events)[-1])
    today = last if as_of is None else min(last, np.datetime64(as_of))
    seen = usable & (reports <= today)
    delays = (reports - events).view(np.int64)[seen]
    delay = None
    if daily:
        longest = today.astype(int) - events.view(np.int64)[seen]
        delay = estimate_delay(delays, longest, weights[seen].clip(0))
    if not usable.all():
        usual = int(np.median(delays)) if len(delays) else 0
        reports = np.where(usable, reports, np.minimum(events + usual * DAY, last))
        table.note(
            f"{(~usable).sum():,} cases have no {heading!r}, or one before their date. They count "
            f"as reported after the median delay of {usual} days: {table.places(~usable)}."
        )
    dated = _distinct(reports)
    days = pd.DatetimeIndex(dated).as_unit("us")
    days = days[: count_until(days, as_of)]
    size, known = panel.values.size, reports <= today
    keys, weights = (_positions(dated, reports) * size + slots)[known], weights[known]
    entries, parts = np.unique(keys, return_counts=True)
    unusual = np.flatnonzero(weights != 1)
    extra = np.bincount(np.searchsorted(entries, keys[unusual]), weights[unusual] - 1, len(parts))
    release, slot = np.divmod(entries, size)
    listed = Listed(release, slot, parts + extra.astype(float), np.zeros(len(parts), bool), parts)
    table.note(
        f"Report dates are in {heading!r}, so each day's release has the cases known by then.",
        as_of_column=table.option(column),
    )
    if reading.release_counts == "increments":
        table.note("", release_counts="increments")
    zeros = reading.absent in (None, "zero")
    publications = Publications(days, panel.blank(panel.days), listed, np.arange(size), True, zeros)
    if daily:
        table.note(_on_delay(delay, panel.timeline.heading, heading))
    return publications.newest(), publications, delay


def _on_delay(delay: Delay | None, event: str, report: str) -> str:
    between = f"The delay from {event!r} to {report!r}"
    if delay is None:
        return f"{between} cannot be estimated: the cases are too few, too recent or all alike."
    return (
        f"{between} has a mean of {delay.mean:.1f} days (95% confidence interval "
        f"{delay.interval[0]:.1f} to {delay.interval[1]:.1f}) and an sd of {delay.sd:.1f}, as a "
        f"{delay.family} distribution that allows for censoring to whole days and right truncation."
    )

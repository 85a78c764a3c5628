"""Telling a list of cases from a table of counts."""

import re

import numpy as np
import pandas as pd

from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.layout.date_axis import is_day
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import is_group, is_helper, label_columns, numbers_rows
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Table

_MOSTLY = 0.9


def lists_cases(table: Table, reading: Reading) -> bool:
    """Return whether each row is one case, as the user says or as the table clearly shows."""
    if reading.kind == "linelist":
        return True
    if reading.kind not in (None, "daily", "weekly", "monthly") or reading.value_column:
        return False
    if sum(map(is_day, table.header)) > 1 or not (times := _time_columns(table)):
        return False
    repeats, named = _dates_repeat(table, times), id_column(table)
    if not repeats and named is None:
        return False
    serial = [c for c in table.columns if _is_serial(table, c)]
    numbers = [c for c in _number_columns(table, times) if c != named and c not in serial]
    if table.called(vocabulary.COUNTED, numbers):
        return False
    described = _describes_people(table)
    if named is not None and table.header[named] in vocabulary.PERSON_ID:
        return repeats or described or not numbers
    if not repeats:
        return False
    if numbers:
        several_dates = len(times) > 1 and table.called(vocabulary.ONSET, times)
        personal = table.called(vocabulary.PERSONAL) or several_dates
        identified = named is not None or bool(serial)
        return identified and bool(personal) and not table.called(vocabulary.MEASURE, numbers)
    unreadable = [c for c in table.called(vocabulary.COUNTED) if c != named]
    return not unreadable and (described or named is not None or reading.duplicates == "sum")


def id_column(table: Table) -> int | None:
    """Return the column of case ids, or None. One headed "case no." may instead hold counts."""
    sample = table.sample()
    for column in table.called(vocabulary.CASE_ID):
        name, texts = table.header[column], [text for text in sample.cells(column) if text]
        distinct = len(set(texts)) / max(len(texts), 1)
        certain = name in vocabulary.PERSON_ID and name in vocabulary.SAYS_ID
        if certain or table.holds(column) == Sort.WORD:
            if distinct > 0.5:
                return column
        elif distinct >= _MOSTLY and len(texts) > 2:
            numbers = pd.to_numeric(pd.Series(texts), errors="coerce").dropna()
            dense = numbers.max() - numbers.min() < len(table) * (1.5 if len(table) > 9 else 1)
            rising = numbers.is_monotonic_increasing and len(numbers) > 7
            if dense or (rising and _dates_repeat(table, _time_columns(table))):
                return column
    return None


def warn_if_cases(panel: Panel, reading: Reading) -> None:
    """Warn if the numbers that were summed as counts may describe or number single cases."""
    table, timeline = panel.table, panel.timeline
    if reading.value_column or reading.kind or not panel.measure:
        return
    columns = _number_columns(table, list(timeline.columns))
    if len(columns) != 1 or len(np.unique(timeline.days)) == len(table):
        columns = [c for c in columns if table.header[c] == panel.measure]
        if not (columns and _is_running(table, columns[0])):
            return
    name = table.header[columns[0]]
    unnamed = name not in vocabulary.MEASURE and name not in vocabulary.COUNTED
    # A table of counts by age has the same number of rows on each date.
    uneven = np.ptp(panel.parts[panel.parts > 0]) > 0
    described = _describes_people(table, exact=True) or id_column(table) is not None
    suspect = unnamed and uneven and described
    if suspect or (_is_running(table, columns[0]) and name not in vocabulary.CASES):
        day = int(np.nansum(panel.published, axis=(1, 2)).argmax())
        rows = (timeline.days == panel.days[day]).sum()
        table.warn(
            f"{name!r} was taken for counts, but each row may be one case: {panel.days[day]} has "
            f"{np.nansum(panel.published[day]):,.0f} with --value-column {name!r}, and {rows:,} "
            "with --kind linelist."
        )


def _is_running(table: Table, column: int) -> bool:
    cells = table.cells(column)[:1000]
    return len(cells) > 4 and list(cells) == [str(row + 1) for row in range(len(cells))]


def _is_serial(table: Table, column: int) -> bool:
    return table.header[column] not in vocabulary.COUNT and numbers_rows(table, column)


def _time_columns(table: Table) -> list[int]:
    dated = [column for column in table.columns if table.holds(column) == Sort.DATE]
    words = (vocabulary.DATE, vocabulary.WEEK, vocabulary.BY_MONTH, vocabulary.YEAR)
    named = {column for names in words for column in table.called(names)}
    return dated or sorted(named - set(table.called(vocabulary.COUNTED)))


def _dates_repeat(table: Table, times: list[int]) -> bool:
    cells = pd.DataFrame(table.sample().codes[:, times])
    if times and table.holds(times[0]) == Sort.DATE:
        varying = [column for column in cells if np.ptp(cells[column])] or list(cells)
        return any(cells[column].duplicated().any() for column in varying)
    return bool(cells.duplicated().any())


def _number_columns(table: Table, times: list[int]) -> list[int]:
    """Return the numeric columns that could hold counts."""
    labels = table.called(vocabulary.REGION, label_columns(table, table.columns))
    return [
        column
        for column, name in enumerate(table.header)
        if table.holds(column) == Sort.NUMBER
        and not (column in times or column in labels or is_helper(name))
        and name not in vocabulary.POPULATION
        and (name in vocabulary.MEASURE or not is_group(name) or any(map(str.isdigit, name)))
    ]


def _describes_people(table: Table, *, exact: bool = False) -> bool:
    """Return whether any column seems to describe individuals.

    With `exact`, a sex or an age group is not enough, since counts are often split by those.
    """
    varying = [column for column in table.columns if np.ptp(table.sample().codes[:, column])]
    groups = [
        c for c in varying if is_group(name := table.header[c]) and not re.search(r"\d", name)
    ]
    ages = [c for c in table.called(vocabulary.AGE, groups) if table.holds(c) == Sort.NUMBER]
    if ages or table.called(vocabulary.PERSONAL, varying):
        return True
    return not exact and bool(groups or table.called(vocabulary.ONSET))

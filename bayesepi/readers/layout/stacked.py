"""Reshaping tables whose header holds data into long form.

These have regions and measures in two rows or joined in one, or are tables of years by months.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesepi.readers.cells.date_cell import spell, spell_month
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.core.vocabulary import plain
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Table


def unstacked(table: Table, reading: Reading) -> Table:
    """Return the table in long form if its header holds data, and otherwise unchanged."""
    if table.above:
        return _of_two_rows(table, reading)
    if (measure := reading.value_column) and plain(measure) not in map(plain, table.header):
        joined = re.compile(rf"^{re.escape(measure)}[\W_]+|[\W_]+{re.escape(measure)}$", re.I)
        columns = [c for c, name in enumerate(table.header) if joined.search(name)]
        if len(columns) > 1 and not table.called(vocabulary.REGION):
            labels = [joined.sub("", table.header[column]) for column in columns]
            return _long(table, columns, "region", labels, [measure] * len(columns))
    if Sort.DATE in map(table.holds, table.columns[:20]):
        return table
    months = [c for c, name in enumerate(table.header) if _is_month_name(name)]
    if len(months) > 2 and table.called(vocabulary.YEAR):
        return _long(table, months, "month", [table.header[c] for c in months])
    years = [c for c, name in enumerate(table.header) if _is_year(name)]
    for column in (*table.called(vocabulary.MONTH), *table.called(vocabulary.WEEK))[:1]:
        first = table.cells(column)[0]
        yearless = _is_month_name(first) or (first.isdecimal() and len(first) < 3)
        if len(years) > 1 and yearless and reading.year is None:
            return _long(table, years, "year", [table.header[c] for c in years])
    return table


def _is_month_name(text: str) -> bool:
    return not any(map(str.isdigit, text)) and spell_month(text) is not None


def _is_year(text: str) -> bool:
    return len(text) == 4 and text.isdecimal() and 1800 <= int(text) <= 2200


def _of_two_rows(table: Table, reading: Reading) -> Table:
    repeated = {name for name in table.header if name and table.header.count(name) > 1}
    groups = {top for top, name in zip(table.above, table.header, strict=True) if name in repeated}
    columns = [c for c in table.columns if table.above[c] in groups and table.above[c]]
    columns = [c for c in columns if table.holds(c) in (Sort.NUMBER, Sort.BLANK)]
    upper, lower = ([row[c] for c in columns] for row in (table.above, table.header))
    if len(set(upper)) < 2:
        return table
    if all(map(_is_year, upper)) and all(map(_is_month_name, lower)):
        periods = [f"{month} {year}" for year, month in zip(upper, lower, strict=True)]
        return _long(table, columns, "month", periods)
    if all(map(_is_year, upper)) and all(name[-1:].isdigit() for name in lower):
        weeks = [f"week {name}" if name.isdecimal() else name for name in lower]
        periods = [f"{week} {year}" for year, week in zip(upper, weeks, strict=True)]
        is_weekly = all(map(spell, periods)) and len(set(lower)) > 12
        return _long(table, columns, "week", periods) if is_weekly else table

    def measures(names: list[str]) -> tuple[bool, bool, float]:
        chosen = plain(reading.value_column or "") in map(plain, names)
        named = np.mean([name in vocabulary.MEASURE for name in names])
        return not all(map(spell, names)), chosen, float(named)

    labels, names = (lower, upper) if measures(upper) > measures(lower) else (upper, lower)
    return _long(table, columns, "date" if all(map(spell, labels)) else "region", labels, names)


def _long(
    table: Table,
    columns: Sequence[int],
    heading: str,
    labels: Sequence[str],
    names: Sequence[str] | None = None,
) -> Table:
    """Melt `columns` into long form: one row for each original row and distinct label.

    `labels` and `names` have an entry for each of `columns`. The labels go in a new column called
    `heading`, and each distinct name (by default "count") becomes a column of values.
    """
    label_of, distinct = pd.factorize(np.array(labels, object))
    name_of, measures = pd.factorize(np.array(names or ["count"] * len(columns), object))
    codes = table.codes if table.copies is None else np.where(table.copies, 0, table.codes)
    values = np.zeros((len(table), len(distinct), len(measures)), np.int32)
    values[:, label_of, name_of] = codes[:, list(columns)]
    others = [
        column
        for column, name in enumerate(table.header)
        if column not in columns
        and not (name in vocabulary.TOTAL and table.holds(column) == Sort.NUMBER)
    ]
    rows = table.only(others).rows(np.repeat(np.arange(len(table)), len(distinct)))
    rows = rows.with_labels(heading, distinct, np.tile(np.arange(len(distinct)), len(table)))
    table.note(f"The header holds the {heading}s, such as {distinct[0]!r}.")
    codes = np.column_stack([rows.codes, values.reshape(len(rows), -1)])
    long = replace(rows, header=(*rows.header, *measures), codes=codes)
    # A table of years has cells for months still to come, and for a week 53 that never was.
    return long if names or not values.any() else long.rows(values.ravel() > 0)

"""Where a table keeps its dates: down a column, in several columns, or along the header."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.date_cell import is_period, spell, spell_bare, spell_month
from bayesepi.readers.cells.date_column import Dates, Days, Unit, parse_dates
from bayesepi.readers.cells.numbers import plain_digits
from bayesepi.readers.cells.unmarked_dates import is_unmarked
from bayesepi.readers.core import limits, vocabulary
from bayesepi.readers.core.sources import Reading, WeekLabel
from bayesepi.readers.layout import week_evidence
from bayesepi.readers.layout.region_axis import (
    is_helper,
    label_columns,
    numbers_rows,
    whole_numbers,
)
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Indices, Mask, Table

_MOST_UNDATED = 0.25


class Timeline(NamedTuple):
    """The dates of a table, and the columns that they came from."""

    days: Days
    """The date of each row, or of each of `columns` if the dates run `across` the header."""
    columns: Sequence[int]
    across: bool
    unit: Unit
    heading: str
    week_label: WeekLabel | None = None
    """Whether a date is the first or the last day of its week, if the file shows that."""
    undated: Table | None = None
    """The rows that were left out as they have no date."""


def find_timeline(table: Table, reading: Reading) -> tuple[Table, Timeline]:
    """Return the table without rows of totals over time, and its dates."""
    if reading.date_column is not None:
        return _down(table, with_year(table, table.find(reading.date_column), reading), reading)
    across = [column for column in table.columns if spell(table.header[column])]
    # W1 and W2 may be wards, so weeks in the header give way to a column of dates.
    if sum(is_day(table.header[column]) for column in across) > 1:
        return table, _across(table, across, reading)
    if columns := date_columns(table, reading):
        return _down(table, columns, reading)
    if across := across or _bare_header_dates(table, reading):
        return table, _across(table, across, reading)
    if columns := unmarked_columns(table, reading):
        return _down(table, columns, reading)
    if len(across := [c for c in table.columns if _heads_a_period(table.header[c])]) > 1:
        return table, _across(table, across, reading)
    remedy = reading.remedy("Name the column with --date-column", "Head their column 'date'")
    for sheet in table.other_sheets[:1]:
        remedy = (
            f"Choose another sheet, as with {reading.remedy('--sheet ', '#')}{sheet!r}. {remedy}"
        )
    raise table.error(
        f"No dates were found in the header or in the columns {table.listed(table.columns)}. "
        f"{remedy}; dates such as 2021-03-31 are always understood."
    )


def is_day(text: str) -> bool:
    date = spell(text)
    return date is not None and date.form != "week"


def date_columns(table: Table, reading: Reading) -> list[int]:
    """Return the column of dates, or the columns that form one (largest unit first), or []."""
    if dated := [column for column in table.columns if table.holds(column) == Sort.DATE]:
        return with_year(table, _choose(table, dated, reading), reading)
    if parts := _year_month_day(table):
        return parts
    for words in (vocabulary.DATE, vocabulary.WEEK):
        for column in [c for c in table.called(words) if not spell(table.header[c])]:
            weekly = table.header[column] in vocabulary.WEEK
            if _mostly(table, column, partial(spell_bare, weekly=weekly)):
                return with_year(table, column, reading)
    return []


def unmarked_columns(table: Table, reading: Reading) -> list[int]:
    """Return the date columns that look like words or numbers: months, 202501 or decimal years."""
    for column in table.called(vocabulary.BY_MONTH):
        if _mostly(table, column, spell_month):
            return with_year(table, column, reading)
    years = _year_columns(table, reading)
    beside = [c for year in years for c in (year + 1, year - 1) if _counts_up(table, c, 1, 53)]
    for column in (*table.called(vocabulary.WEEK_CODE), *beside):
        if len(columns := with_year(table, column, reading)) > 1:
            return columns
    names = (vocabulary.DATE, vocabulary.WEEK_CODE, vocabulary.PERIOD, vocabulary.YEAR)
    named = [column for words in names for column in table.called(words)]
    worded = [column for column in table.columns[:5] if table.holds(column) == Sort.WORD]
    return [column for column in (*named, *worded) if _mostly(table, column, is_unmarked)][:1]


def _mostly(table: Table, column: int, is_date: Callable[[str], object]) -> bool:
    texts = [text for text in table.sample().distinct(column)[1] if text]
    return 2 * sum(bool(is_date(text)) for text in texts) > len(texts)


def _heads_a_period(name: str) -> bool:
    return is_unmarked(name) or (name.isalpha() and spell_month(name) is not None)


def _year_month_day(table: Table) -> list[int]:
    parts = [table.called(words) for words in (vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)]
    return [found[0] for found in parts] if all(parts) else []


def _counts_up(table: Table, column: int, least: int, most: int) -> bool:
    """Return whether a column has whole numbers in this range, which mostly follow one another."""
    numbers = whole_numbers(table.sample(), column) if column in table.columns else None
    if numbers is None or not least <= numbers.min() <= numbers.max() <= most:
        return False
    steps = np.abs(np.diff(pd.unique(numbers)))
    return bool(2 * (steps == 1).sum() >= len(steps))


def _year_columns(table: Table, reading: Reading) -> list[int]:
    if reading.year_column is not None:
        return [table.find(reading.year_column)]
    found = (column for column in table.columns[:10] if _counts_up(table, column, 1900, 2100))
    return table.called(vocabulary.YEAR)[:1] or list(islice(found, 1))


def with_year(table: Table, column: int, reading: Reading) -> list[int]:
    """Return the column, preceded by those of the year (and month) if its dates lack them."""
    text = table.texts[table.codes[(table.codes[:, column] > 0).argmax(), column]]
    if column in (parts := _year_month_day(table))[2:] and len(text) < 3:
        return parts
    date = spell(text) or spell_bare(text, weekly=True) or spell_month(text)
    lacks_year = date is not None and date.form in ("week", "month") and date.year is None
    if lacks_year and (years := _year_columns(table, reading)):
        table.note("", year_column=table.option(years[0]))
        return [*years, column]
    return [column]


def _choose(table: Table, dated: list[int], reading: Reading) -> int:
    dated = [column for column in dated if np.ptp(table.codes[:, column])] or dated
    dated = [column for column in dated if any(map(is_day, table.cells(column)[:9]))] or dated
    dated = [column for column in dated if table.header[column].casefold() == "date"] or dated
    if len(dated) == 2:
        ends, starts = table.called(vocabulary.ENDS, dated), table.called(vocabulary.STARTS, dated)
        if len(ends) == 1 and set(starts) - set(ends):
            return ends[0]
        days = {column: week_evidence.days_in(table, column, reading) for column in dated}
        for start, end in (dated, dated[::-1]):
            by_week = (first := days[start]) is not None and _weekly_steps(first)
            tiled = week_evidence.follow_on(first, days[end])
            if tiled or (by_week and week_evidence.ends_the_week(first, days[end])):
                return end
    if any((table.codes[:, column] != table.codes[:, dated[0]]).any() for column in dated):
        remedy = reading.remedy("Choose one with --date-column", "Head the right one 'date'")
        raise table.error(f"Several columns hold dates: {table.listed(dated)}. {remedy}.")
    return dated[0]


def _weekly_steps(days: Days) -> bool:
    """Return whether the dates may be those of weeks: their median spacing is over a day."""
    distinct = np.unique(days)
    return len(distinct) < 2 or np.median(np.diff(distinct).astype(int)) > 1


def _down(table: Table, columns: list[int], reading: Reading) -> tuple[Table, Timeline]:
    """Read dates that run down `columns`, dropping rows of totals and unused rows."""
    undated = table.sorts[table.codes[:, columns[-1]]] != Sort.DATE
    blank = table.codes[:, columns[-1]] == 0
    totals = undated & table.says(columns[-1], vocabulary.TOTAL)
    if len(columns) > 1:
        totals |= table.says(columns[0], vocabulary.TOTAL)
    if undated[-1] and (table.codes[:, 0] == table.codes[-1, 0]).sum() == 1:
        totals[-1] |= table.texts[table.codes[-1, 0]] in vocabulary.TOTAL
    if blank.any():
        totals[blank] = [
            any(text in vocabulary.TOTAL for text in table.texts[row]) for row in table.codes[blank]
        ]
    table = table.without(totals, "totals")
    table = table.without(_never_filled(table, columns), "rows that were never filled in")
    table, rest = _dated_rows(table, columns[-1])
    positions, dates = read_dates(table, columns, reading)
    days, label = dates.days[positions], None
    if (longer := week_evidence.longer_periods(table, columns[-1], days, reading)).any():
        table.warn(
            f"Left out rows that cover longer periods than the rest: {table.places(longer)}. To "
            "read those instead, choose them with --where."
        )
        table, days = table.rows(~longer), days[~longer]
        dates = dates._replace(days=np.unique(days))
    if dates.unit == "day" and (_weekly_steps(dates.days) or reading.kind == "weekly"):
        label = week_evidence.label_in_table(table, columns[-1], days, reading)
    heading = table.header[columns[-1]]
    label = label or week_evidence.label_by_heading(heading)
    return table, Timeline(days, columns, False, dates.unit, heading, label, rest)


def _dated_rows(table: Table, column: int) -> tuple[Table, Table | None]:
    """Return the table without the few rows whose date is blank or a word, and those rows."""
    codes, distinct = table.codes[:, column], pd.unique(table.codes[:, column])
    worded = [code for code in distinct if not any(map(str.isdigit, table.texts[code]))]
    if not worded or (undated := np.isin(codes, worded)).mean() > _MOST_UNDATED:
        return table, None
    # Amid the dates, any other word may be a slip.
    said = table.empty(column) | table.says(column, vocabulary.PLACEHOLDER)
    excluded = f"{table.header[column]}!={table.cells(column)[(undated & ~said).argmax()]}"
    reason = f"is not a date. Correct it, or leave it out with --where {excluded!r}"
    table.refuse(undated & ~said & (table.lines < table.lines[~undated][-1]), [column], reason)
    return table.without(undated, "rows that have no date"), table.rows(undated).unnoted()


def read_dates(table: Table, columns: Sequence[int], reading: Reading) -> tuple[Indices, Dates]:
    """Return each row's position among the distinct dates, and those dates."""
    heading = table.header[columns[-1]]
    if spell(heading):
        raise table.error("There is no header. Add a first row that names the columns.")
    positions, texts = table.distinct(columns[-1])
    if len(columns) > 1:
        unknown = table.empty(columns[0]) & (table.codes[:, columns[0]] > 0)
        table.refuse(unknown, columns[:1], "is not a year. Fill it in, or remove the row")
        positions, parts = table.combinations(columns)
        by_month = len(columns) == 2 and _are_months(table, columns, reading)
        texts = [_joined(row, by_month) for row in table.texts[parts.codes]]
    numbered = not is_day(texts[0])
    with table.locating(positions, columns[-1:]):
        dates = parse_dates(
            texts,
            reading,
            heading=heading,
            file_name=table.name,
            from_1904=table.from_1904,
            calendar=week_evidence.calendar_in_table(table, columns, reading) if numbered else None,
        )
    _record(table, dates)
    table.note("", date_column=table.option(columns[-1]))
    return positions, dates


def _are_months(table: Table, columns: Sequence[int], reading: Reading) -> bool:
    """Return whether the numbers beside a column of years are months, and not weeks."""
    name = table.header[columns[1]]
    if name in vocabulary.BY_MONTH or reading.kind == "monthly":
        return True
    weekly = name in vocabulary.WEEK or name in vocabulary.WEEK_CODE or reading.kind == "weekly"
    if weekly or reading.weeks or not _counts_up(table, columns[1], 1, 12):
        return False
    if len(table.distinct(columns[0])[1]) < 2 or "12" not in table.distinct(columns[1])[1]:
        raise table.error(f"Say what {name!r} numbers, with --kind monthly or --weeks iso or mmwr.")
    return True


def _never_filled(table: Table, columns: Sequence[int]) -> Mask:
    """Return a mask of a form's unused rows, which may have a label but have no date or count."""
    blank = table.codes[:, columns[-1]] == 0
    if blank.any():
        labels = label_columns(table, table.columns)
        for column, name in enumerate(table.header):
            if not (column in labels or is_helper(name) or numbers_rows(table, column)):
                blank &= table.sorts[table.codes[:, column]] != Sort.NUMBER
    return blank


def _joined(cells: Sequence[str], by_month: bool) -> str:
    parts = list(map(plain_digits, cells))
    if len(parts) == 3:
        return " ".join(parts)
    year, part = parts
    if not part.isdecimal():
        return f"{year}-{part}" if spell(f"{year}-{part}") and not by_month else f"{part} {year}"
    return f"{year}-{part}" if by_month else f"week {part} {year}"


def _bare_header_dates(table: Table, reading: Reading) -> list[int]:
    """Return the columns headed by date serials or week numbers, told from ids by even steps."""
    weekly = table.title in vocabulary.WEEK or reading.kind == "weekly" or bool(reading.weeks)
    columns = [c for c in table.columns if spell_bare(table.header[c], weekly=weekly)]
    numbers = [int(table.header[c]) for c in columns if table.header[c].isdecimal()]
    even = len(numbers) > 1 and np.median(np.abs(np.diff(numbers))) in (1, 7)
    return columns if even else []


def _across(table: Table, dated: list[int], reading: Reading) -> Timeline:
    """Read dates that run along the header."""

    # A mistyped date must be refused, not passed over as if it named some other column.
    def is_mistyped(column: int) -> bool:
        name = table.header[column]
        among_dates = dated[0] < column < dated[-1] and name not in vocabulary.TOTAL
        return table.holds(column) == Sort.NUMBER and (among_dates or name[:1].isdigit())

    columns = sorted({*dated, *filter(is_mistyped, set(table.columns) - set(dated))})
    texts = [table.header[column] for column in columns]
    heading = "month" if all(map(str.isalpha, texts)) else table.title
    try:
        dates = parse_dates(
            texts, reading, heading=heading, file_name=table.name, from_1904=table.from_1904
        )
    except CellError as error:
        place = f"The heading {texts[error.index]!r} of column {columns[error.index] + 1}"
        raise table.error(f"{place} {error.reason}.") from None
    _record(table, dates)
    label = "last" if is_period(texts[0]) else week_evidence.label_by_title(table.title)
    return Timeline(dates.days, columns, True, dates.unit, "", label)


def _record(table: Table, dates: Dates) -> None:
    first, last = dates.days.min(), dates.days.max()
    limits.DAYS.check(int((last - first).astype(int)), f"{table.origin}, from {first} to {last},")
    table.adopt(dates.notes)

"""Inferring from other columns and headings how a table's weeks are dated and numbered."""

from collections.abc import Sequence

import numpy as np

from bayesepi.core.types import WEEK
from bayesepi.readers.cells.calendars import CALENDARS, day_of, named_calendar
from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.date_cell import Spelled, is_period, spell, spell_bare
from bayesepi.readers.cells.date_column import Days, parse_dates
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading, WeekLabel, Weeks
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Mask, Table

_REST_OF_WEEK = np.timedelta64(6, "D")
_USUALLY = 0.9


def days_in(table: Table, column: int, reading: Reading) -> Days | None:
    """Return each row's date, or None unless the column has a day in every row."""
    positions, texts = table.distinct(column)
    try:
        dates = parse_dates(texts, reading.for_other_files(), from_1904=table.from_1904)
    except CellError:
        return None
    return dates.days[positions] if dates.unit == "day" else None


def ends_the_week(starts: Days | None, ends: Days | None) -> bool:
    """Return whether nearly all of `ends` are six days after their `starts`."""
    if starts is None or ends is None:
        return False
    return bool((ends - starts == _REST_OF_WEEK).mean() > _USUALLY)


def follow_on(starts: Days | None, ends: Days | None) -> bool:
    """Return whether these are periods, most of which begin on the day after another ends."""
    if starts is None or ends is None or not (starts < ends).any() or (starts > ends).any():
        return False
    first, last = np.unique(np.stack([starts, ends]).view(np.int64), axis=1)
    return len(first) > 2 and bool(np.mean(first[1:] - last[:-1] == 1) > 0.7)


def longer_periods(table: Table, column: int, days: Days, reading: Reading) -> Mask:
    """Return a mask of rows that by another column of dates cover far longer than the latest do."""
    for other in _other_dates(table, [column], reading):
        if follow_on(days, other) or follow_on(other, days):
            lengths = np.abs(days - other).astype(int) + 1
            usual = min(np.median(lengths), np.median(lengths[days >= np.unique(days)[-3]]))
            return lengths > max(1.5 * usual, WEEK)
    return np.zeros(len(table), bool)


def label_by_heading(heading: str) -> WeekLabel | None:
    if heading in vocabulary.ENDS:
        return "last"
    # The start of symptoms is not that of a week.
    of_symptoms = heading in vocabulary.ONSET and heading not in vocabulary.WEEK
    return "first" if heading in vocabulary.STARTS and not of_symptoms else None


def label_by_title(title: str) -> WeekLabel | None:
    words = vocabulary.plain(title)
    first = any(f"week {word}" in words for word in ("start", "begin", "commenc"))
    last = "week end" in words
    return None if first == last else "first" if first else "last"


def label_in_table(table: Table, column: int, days: Days, reading: Reading) -> WeekLabel | None:
    """Return whether the dates begin or end their weeks, by other columns or headings; or None."""
    if is_period(table.cells(column)[0]):
        return "last"
    for other in _other_dates(table, [column], reading):
        if ends_the_week(days, other) or ends_the_week(other, days):
            return "first" if ends_the_week(days, other) else "last"
    if label := label_by_heading(table.header[column]) or label_by_title(table.title):
        return label
    named = {*table.called(vocabulary.WEEK), *table.called(vocabulary.WEEK_CODE)} - {column}
    found = {
        label
        for numbers in named
        for weeks in CALENDARS
        if named_calendar(table.header[numbers]) in (None, weeks)
        and (label := _label_in(weeks, days, table.cells(numbers)))
    }
    return found.pop() if len(found) == 1 else None


def calendar_in_table(table: Table, columns: Sequence[int], reading: Reading) -> Weeks | None:
    """Return whether the last of these columns has ISO or MMWR weeks, if the table shows it."""
    if named := named_calendar(table.header[columns[0]]):
        return named
    numbers = table.cells(columns[-1])
    found = {
        weeks
        for days in _other_dates(table, columns, reading)
        for weeks in CALENDARS
        if _label_in(weeks, days, numbers)
    }
    if len(found) == 1:
        return found.pop()
    return named_calendar(table.title) if table.title in vocabulary.WEEK else None


def _other_dates(table: Table, columns: Sequence[int], reading: Reading) -> list[Days]:
    others = [c for c in table.columns[:50] if c not in columns and table.holds(c) == Sort.DATE]
    return [days for c in others if (days := days_in(table, c, reading)) is not None]


def _label_in(weeks: Weeks, days: Days, numbers: np.ndarray) -> WeekLabel | None:
    """Return "first" or "last" if the days begin or end the weeks with these numbers, or None."""
    distinct, first_rows = np.unique(days, return_index=True)
    offsets = []
    for day, text in zip(distinct.tolist()[:200], numbers[first_rows], strict=False):
        week = spell(text) or spell_bare(text, weekly=True)
        if week is None or week.form != "week":
            return None
        years = (day.year + shift for shift in (-1, 0, 1))
        ends = [day_of(Spelled("week", year, week.first), weeks) for year in years]
        offsets.append(min(((end - day).days for end in ends if end), key=abs, default=-1))
    shares: dict[WeekLabel, int] = {"first": offsets.count(6), "last": offsets.count(0)}
    return next((label for label, n in shares.items() if n > _USUALLY * len(offsets)), None)

"""The day of each case, and the day on which it became known."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.data.notes import settled_by
from bayesepi.readers.cells.date_cell import spell_bare, spell_month
from bayesepi.readers.cells.date_column import Days, Unit
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.formats.cell_texts import cleaned
from bayesepi.readers.layout.date_axis import (
    date_columns,
    is_day,
    read_dates,
    unmarked_columns,
    with_year,
)
from bayesepi.readers.layout.sorts import Sort, Sorts
from bayesepi.readers.layout.table import Indices, Table

_TIME_OF_DAY = re.compile(r"(?:T|,? )\d\d?:\d\d[^/]*$")
_USUALLY = 0.8
_LEAST_GAP = 180


class CaseDates(NamedTuple):
    """The event and report dates of a line list: one for each row, or NaT where a row has none."""

    columns: list[int]
    unit: Unit
    events: Days
    report_column: int | None = None
    reports: Days | None = None


def read_case_dates(table: Table, reading: Reading) -> CaseDates:
    dated = [column for column in table.columns if _holds_dates(table, column)]
    if any(is_day(table.header[column]) for column in dated):
        raise table.error("There is no header. Add a first row that names the columns.")
    given = None if reading.as_of_column is None else table.find(reading.as_of_column)
    columns = _event_columns(table, [c for c in dated if c != given], reading)
    others = [column for column in dated if column not in columns]
    report = _report_column(table, others) if given is None else given
    spelling = _with_order(table, [columns[-1], *others], reading)
    events, unit = _days(table, columns, spelling)
    _warn_of_outliers(table, events, columns[-1])
    if report is None or (given is None and unit != "day"):
        return CaseDates(columns, unit, events)
    try:
        reports, _ = _days(table.unnoted(), [report], spelling.model_copy(update={"kind": None}))
    except InputError:
        if given is not None:
            raise
        table.warn(
            f"{table.header[report]!r} has cells that are no dates, so late reports are not "
            f"allowed for. To see them, give --as-of-column {table.header[report]!r}."
        )
        return CaseDates(columns, unit, events)
    in_order = (reports >= events).sum() / (~np.isnat(events)).sum()
    if given is None and in_order < _USUALLY:
        table.note(
            f"Only {in_order:.0%} of the cases have a {table.header[report]!r} on or after their "
            "date, so it is not used for late reports (--as-of-column)."
        )
        return CaseDates(columns, unit, events)
    _warn_of_outliers(table, reports, report)
    return CaseDates(columns, unit, events, report, reports)


def _holds_dates(table: Table, column: int) -> bool:
    sample = table.sample()
    texts = [text for text in sample.distinct(column)[1] if any(map(str.isdigit, text))]
    if 2 * (table.sorts[np.unique(sample.codes[:, column])] == Sort.DATE).sum() > len(texts):
        return True
    words = (vocabulary.DATE, vocabulary.ONSET, vocabulary.REPORTED)
    if not any(table.header[column] in names for names in words):
        return False
    bare = sum(bool(spell_bare(text, weekly=False)) for text in texts)
    by_month = table.header[column] in vocabulary.BY_MONTH and any(map(spell_month, texts))
    return 2 * bare > len(texts) or by_month


def _event_columns(table: Table, dated: list[int], reading: Reading) -> list[int]:
    if reading.date_column is not None:
        return with_year(table, table.find(reading.date_column), reading)
    unborn = [column for column in dated if table.header[column] not in vocabulary.BIRTH]
    if not unborn:
        others = [c for c in table.columns if c not in dated]
        rest = table.only(others)
        if columns := date_columns(rest, reading) or unmarked_columns(rest, reading):
            return [others[column] for column in columns]
        raise table.error(
            f"No column holds the cases' dates among {table.listed(table.columns)}. Name it with "
            "--date-column; dates such as 2021-03-31 are always understood."
        )
    likely = [c for c in unborn if table.header[c] not in vocabulary.NO_CASE_DATE] or unborn
    filled = {column: int((~table.empty(column)).sum()) for column in likely}
    fullest = max(filled.values())
    onsets = [c for c in table.called(vocabulary.ONSET, likely) if 2 * filled[c] > fullest]
    plainly = [column for column in likely if table.header[column].casefold() == "date"]
    unreported = [c for c in likely if table.header[c] not in vocabulary.REPORTED]
    for candidates in (likely, onsets, plainly, unreported):
        if len(candidates) == 1 and 2 * filled[candidates[0]] >= fullest:
            return with_year(table, candidates[0], reading)
    row = int(np.count_nonzero(table.codes[:1000, likely], axis=1).argmax())
    choices = [
        f"{table.header[c]!r} ({table.texts[table.codes[row, c]] or 'blank'} in {table.line(row)}; "
        f"filled in {filled[c]:,} of {len(table):,} rows)"
        for c in likely[:8]
    ]
    raise table.error(
        f"The cases could be counted by {' or by '.join(choices)}. Choose one with --date-column."
    )


def _report_column(table: Table, dated: list[int]) -> int | None:
    dated = [column for column in dated if table.header[column] not in vocabulary.NO_CASE_DATE]
    dated = [column for column in dated if table.header[column] not in vocabulary.ONSET]
    for words in (vocabulary.AS_OF, vocabulary.REPORTED, vocabulary.CONFIRMED):
        varying = [c for c in table.called(words, dated) if np.ptp(table.codes[:, c])]
        if len(varying) == 1:
            return varying[0]
        if varying:
            break
    if dated:
        table.note(
            f"Late reports are not allowed for. If one of {table.listed(dated)} says when a case "
            "became known, name it with --as-of-column."
        )
    return None


def _with_order(table: Table, columns: list[int], reading: Reading) -> Reading:
    """Return the reading with `date_order` set, if a day above 12 in any column shows it."""
    if reading.date_order is not None or len(columns) == 1:
        return reading
    for column in columns:
        sample = table.sample().unnoted()
        with suppress(InputError):
            _days(sample, [column], reading)
            order = settled_by(sample.notes).get("date_order")
            if order or column == columns[0]:
                return reading.model_copy(update={"date_order": order})
    return reading


def _days(table: Table, columns: list[int], reading: Reading) -> tuple[Days, Unit]:
    """Return each row's date, and the dates' unit. A cell such as "unknown" gives NaT."""
    positions, own = _distinct_dates(table, columns)
    texts = own.cells(len(columns) - 1)
    dated = np.array([any(map(str.isdigit, t)) or bool(spell_month(t)) for t in texts], bool)
    for column in own.columns:
        dated &= ~own.empty(column)
    if not dated.any():
        raise table.error(
            f"No row has a date in {table.listed(columns)}. Choose another --date-column."
        )
    spellings, dates = read_dates(own.rows(dated), own.columns, reading)
    days = np.full(len(own), np.datetime64("NaT", "D"))
    days[dated] = dates.days[spellings]
    return days[positions], dates.unit


def _distinct_dates(table: Table, columns: list[int]) -> tuple[Indices, Table]:
    """Return each row's position among the distinct dates, and a table of each one's first row."""
    positions, own = table.combinations(columns)
    # A time of day could tell who the case is, if a note quoted it.
    cells = [_TIME_OF_DAY.sub("", text) for text in table.texts[own.codes.ravel()]]
    codes, texts = cleaned(np.arange(1, len(cells) + 1, dtype=np.int32), ["", *cells])
    return positions, replace(
        own, codes=codes.reshape(own.codes.shape), texts=texts, sorts=Sorts(texts)
    )


def _warn_of_outliers(table: Table, days: Days, column: int) -> None:
    """Warn of a few dates far from the rest, since one mistyped year would add years of zeros."""
    known = days.view(np.int64)[~np.isnat(days)]
    offsets = np.bincount(known - known.min())
    filled = np.flatnonzero(offsets)
    if len(filled) < 3:
        return
    widest = int(np.diff(filled).argmax())
    gap, before = filled[widest + 1] - filled[widest], offsets[: filled[widest] + 1].sum()
    few = min(before, len(known) - before) <= max(1, 0.01 * len(known))
    if few and gap > max(_LEAST_GAP, np.ptp(filled) / 2):
        edge = np.datetime64(int(known.min() + filled[widest]), "D")
        apart, option = (days <= edge, "--start") if 2 * before < len(known) else (days > edge, "")
        table.warn(
            f"In {table.header[column]!r}, {gap:,} days part the rest from {table.places(apart)}. "
            f"Correct a mistyped year, or cut the days with {option or '--end'}."
        )

"""A table of any layout as values by date, age and region, exactly as the file gives them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.types import Floats
from bayesepi.data.data import ALL_AGES
from bayesepi.readers.cells.date_cell import spell_bare
from bayesepi.readers.cells.date_column import Days
from bayesepi.readers.cells.numbers import Expected, plain_digits
from bayesepi.readers.core import limits, vocabulary
from bayesepi.readers.core.sources import PER_HEAD, Reading, validated
from bayesepi.readers.core.vocabulary import plain
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.layout.age_axis import aged_rows, read_ages
from bayesepi.readers.layout.date_axis import Timeline, find_timeline
from bayesepi.readers.layout.duplicates import Combined, Entries, combine, group_columns
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.region_axis import (
    WHOLE_AREA,
    Places,
    finest,
    is_group,
    is_helper,
    label_columns,
    mend_spellings,
    merge_spellings,
    numbers_rows,
    read_places,
    row_regions,
    unnamed_label_columns,
)
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.stacked import unstacked
from bayesepi.readers.layout.table import Indices, Mask, Table

INDEX = "mobility index"
_LONGEST_COUNT = 10
"""The most digits that a count can have. Longer numbers are taken for ids."""
_MUCH_UNDATED = 0.05
_FRACTION = re.compile(r"[.,](\d?[1-9]|\d{4,})(e0)?$")


@dataclass(frozen=True, eq=False)
class Panel:
    """A file's numbers as (day, age, region) arrays. `Combined` explains values, gaps and parts."""

    table: Table
    timeline: Timeline
    days: Days
    """The dates that occur in the file, ascending."""
    ages: tuple[str, ...]
    places: Places
    values: Floats
    gaps: Mask
    parts: Indices
    measure: str = ""
    """The name of the value column, if the values are in one."""
    row_slots: Indices | None = None
    """Each row's position in a flattened (age, region), if a row has a single region."""
    one_series: bool = False
    """Whether the file has neither a column of regions nor a column for each."""
    counted: bool = False
    """Whether the values are numbers of rows, in a line list."""
    otherwise: str = ""
    """If nothing in the file says that its places are regions: how else to read it."""

    @classmethod
    def empty(
        cls, table: Table, timeline: Timeline, days: Days, places: Places, **more: Any
    ) -> "Panel":
        """Return a panel that has no numbers yet."""
        ages = more.pop("ages", ALL_AGES)
        zeros = np.zeros((len(days), len(ages), len(places)))
        return cls(
            table, timeline, days, ages, places, zeros, zeros == 0, zeros.astype(int), **more
        )

    @property
    def published(self) -> Floats:
        """The values, with NaN where the file has no row or a blank."""
        return np.where(self.gaps, np.nan, self.values)

    def blank(self, days: Days) -> "Panel":
        """Return a panel of the same ages and places on these days, with no numbers."""
        shape = (len(days), len(self.ages), len(self.places))
        gaps, parts = np.ones(shape, bool), np.zeros(shape, np.intp)
        return replace(self, days=days, values=np.zeros(shape), gaps=gaps, parts=parts)

    def on(self, days: Days) -> "Panel":
        """Return the panel on just these days (ascending), with gaps on those that it lacks."""
        moved, new, own = self.blank(days), np.isin(days, self.days), np.isin(self.days, days)
        for name in Combined._fields:
            getattr(moved, name)[new] = getattr(self, name)[own]
        return moved


def read_series(path: Source, **options: Any) -> pd.DataFrame:
    """Return the values by date (ascending) and region (labelled as in the file, with totals).

    Only the file's own dates have a row, and a blank is NaN. `options` are fields of `Reading`.
    """
    reading = validated(Reading, options)
    table = unstacked(read_table(path, "series", reading), reading)
    panel = panel_of(table, "series", reading, "measures")
    return pd.DataFrame(
        panel.published.sum(axis=1),
        index=pd.DatetimeIndex(panel.days, name="date").as_unit("us"),
        columns=pd.Index(panel.places.ids, name="region"),
    )


def panel_of(table: Table, role: str, reading: Reading, expected: Expected) -> Panel:
    """Return the table's numbers by day, age and region, with counts summed over groups.

    Of several numeric columns, the one named like `role` gives the values.
    """
    panel, entries, groups = lay_out(table, role, reading, expected)
    remedy = reading.remedy("", "Keep one value for each date and region.")
    combined = combine(panel.table, entries, panel.values.size, groups, reading.duplicates, remedy)
    arrays = {name: flat.reshape(panel.values.shape) for name, flat in combined._asdict().items()}
    return replace(panel, **arrays)


def lay_out(
    table: Table, role: str, reading: Reading, expected: Expected
) -> tuple[Panel, Entries, list[int]]:
    """Return a blank panel, the numbers with their slots in it, and the columns to sum over."""
    expected = "measures" if reading.kind in PER_HEAD else expected
    age = None if reading.age_column is None else table.find(reading.age_column)
    table, timeline = find_timeline(aged_rows(table, age), reading)
    region, columns, by_column = _layout(table, timeline, age, role, reading)
    if region is not None and not timeline.across:
        unused = np.count_nonzero(table.codes[:, [region, *columns]], axis=1) == 0
        table = table.without(unused, "rows that were never filled in")
        timeline = timeline._replace(days=timeline.days[~unused])
    table.note("", region_column=table.option(region))

    days, day_of = np.unique(timeline.days, return_inverse=True)
    age_of, ages = read_ages(table, age)
    region_of, places = read_places(table, region)
    if region is not None and not timeline.across:
        region_of, places = mend_spellings(table, region_of, places, day_of)
    region_grid = region_of[:, None]
    if by_column:
        positions, ids = merge_spellings([table.header[c] for c in columns], table.origin)
        region_grid, places = positions[None, :], Places.called(ids)
    length = int((days[-1] - days[0]).astype(int)) + 1
    limits.VALUES.check(length * len(ages) * len(places), table.origin)
    day_grid = day_of[None, :] if timeline.across else day_of[:, None]
    slots = (day_grid * len(ages) + age_of[:, None]) * len(places) + region_grid

    values, blank = table.numbers(columns, expected, reading.decimal)
    used = {*timeline.columns, *columns, region, age}
    groups = group_columns(table, used, region) if expected == "counts" else []
    one_column = len(columns) == 1 and not timeline.across
    if one_column:
        table.note("", value_column=table.option(columns[0]))
    if timeline.undated is not None and expected == "counts":
        lost = np.nansum(timeline.undated.numbers(columns, expected, reading.decimal)[0])
        say = table.warn if lost > _MUCH_UNDATED * np.nansum(values) else table.note
        if lost < np.nansum(values):  # Or else they were a total.
            say(f"{lost:,.0f} of the {role} have no date, and so count on no day.")
    panel = Panel.empty(
        table,
        timeline,
        days,
        places,
        ages=ages,
        otherwise=_otherwise(table, region, columns, reading) if len(places) > 1 else "",
        measure=table.header[columns[0]] if one_column else "",
        row_slots=None if by_column else age_of * len(places) + region_of,
        one_series=(region is None and len(places) == 1) or places.ids == [WHOLE_AREA],
    )
    return panel, Entries(columns, values, blank, slots), groups


def _otherwise(table: Table, region: int | None, columns: list[int], reading: Reading) -> str:
    """Return how else to read a table whose headings do not say what its regions are."""
    if region is None:
        for imported in table.called(vocabulary.IMPORTED, columns)[:1]:
            return (
                f"If one counts imported cases, give --imported-column {table.listed([imported])}."
            )
        measure = table.listed(table.called(vocabulary.CASES, columns)[:1] or columns[:1])
        return f"If the columns are measures, choose one, as with --value-column {measure}."
    name, named = table.header[region], (vocabulary.REGION, vocabulary.LABEL, vocabulary.PLACE)
    if reading.region_column is not None or any(name in words for words in named):
        return ""
    return (
        f"If {name or 'that column'!r} holds something else, choose its rows, as with --where "
        f"{f'{name}={table.cells(region)[0]}'!r}, or add them up with --region-column 'none' "
        "--duplicates sum."
    )


def _layout(
    table: Table, timeline: Timeline, age: int | None, role: str, reading: Reading
) -> tuple[int | None, list[int], bool]:
    """Return the region column, the value columns, and whether each value column is a region."""
    free = [c for c in table.columns if c not in timeline.columns and c != age]
    chosen = {table.find(one.partition("=")[0]) for one in reading.where if "!=" not in one}
    if timeline.across:
        free = [c for c in free if table.header[c] not in vocabulary.POPULATION]
        region = row_regions(table, free, reading.region_column)
        table.note(f"Dates run along the header; {regions_phrase(table, region)}.")
        return region, list(timeline.columns), False

    value = None if reading.value_column is None else table.find(reading.value_column)
    if reading.region_column is not None:
        region = table.find(reading.region_column)
    else:
        region = _region_column(table, [c for c in free if c != value], timeline.days)
    if value is not None and value in (region, age, *timeline.columns):
        raise table.error(
            f"The column {table.header[value]!r} holds the dates, regions or ages. "
            "Name the column of numbers with --value-column."
        )
    numeric = [value] if value is not None else _numeric(table, free, region, timeline.days)
    numeric = [column for column in numeric if column not in chosen] or numeric
    measures = [c for c in numeric if _is_measure(table.header[c], role)]
    dates = f"Dates are in {table.listed(timeline.columns)}"
    mixed = reading.kind is None and role == "cases" and _mixes_fractions(table, numeric)
    if region is None and numeric and 4 * len(measures) < len(numeric) and not mixed:
        each = "each other column of numbers is a region"
        table.note(
            f"{dates}; {each if len(numeric) > 1 else f'values in {table.listed(numeric)}'}."
        )
        if value is None and (others := [c for c in free if c not in numeric]):
            table.note(f"These columns are not taken for regions: {table.listed(others)}.")
        return None, numeric, True
    columns = _value_column(table, numeric, role, reading)
    table.note(f"{dates}; values are in {table.listed(columns)}; {regions_phrase(table, region)}.")
    return region, columns, False


def regions_phrase(table: Table, region: int | None) -> str:
    if region is None:
        return f"there is one region, called {WHOLE_AREA!r}"
    return f"regions are in {table.header[region] or 'the unnamed column'!r}"


def _mixes_fractions(table: Table, columns: list[int]) -> bool:
    """Return whether some columns are of fractions and others whole, unlike regions' counts."""
    cells = table.texts[table.codes[:: len(table) // 20 + 1, columns[:50]]]
    fractional = [any(map(_FRACTION.search, own)) for own in cells.T]
    return 1 < sum(fractional) < len(fractional)


def _is_measure(name: str, role: str) -> bool:
    named = name in vocabulary.MEASURE or plain(name) == plain(role)
    return named and not (name in vocabulary.TOTAL and name not in vocabulary.CUMULATIVE)


def _region_column(table: Table, free: list[int], days: Days) -> int | None:
    repeats = not pd.Index(days).is_unique
    has_measure = bool(
        table.called(vocabulary.MEASURE, free) or table.called(vocabulary.COUNT, free)
    )

    def plausible(column: int) -> bool:
        distinct = len(table.distinct(column)[1])
        if table.header[column] not in vocabulary.REGION:
            # A bare "id" may number the rows, or be the counts of Idaho.
            worded = table.holds(column) == Sort.WORD
            return (worded or has_measure or len(free) == 2) and distinct < len(table)
        # A "state" of 0 or 1 marks the days of an outbreak.
        flag = distinct == 2 and set(table.distinct(column)[1]) == {"0", "1"}
        return repeats or (has_measure and not flag) or table.holds(column) != Sort.NUMBER

    candidates = list(filter(plausible, label_columns(table, free)))
    if not candidates and repeats:
        # A column of weekdays or remarks does not tell the rows of one day apart.
        candidates = [
            column
            for column in unnamed_label_columns(table, free)
            if pd.Series(table.codes[:, column]).groupby(days).nunique().mean() > 1.5
        ] or [column for column in free if _holds_ids(table, column, days)]
    return finest(table, candidates)


def _holds_ids(table: Table, column: int, days: Days) -> bool:
    """Return whether a column holds ids: very long numbers, or ones that recur once per date."""
    name, texts = table.header[column], table.distinct(column)[1]
    if name in vocabulary.MEASURE or name in vocabulary.POPULATION or is_helper(name):
        return False
    lengths = [len(text) * text.isdecimal() for text in map(plain_digits, texts)]
    if np.median(lengths) > _LONGEST_COUNT:
        return True
    digits = min(lengths) > 3
    if not digits or 2 * len(texts) > len(table) or is_group(name):
        return False
    return not pd.DataFrame({"day": days, "id": table.codes[:, column]}).duplicated().any()


def _holds_bare_dates(table: Table, column: int) -> bool:
    name = table.header[column]
    if name in vocabulary.MEASURE or not (name in vocabulary.DATE or name in vocabulary.WEEK_CODE):
        return False
    dates = [spell_bare(text, weekly=True) for text in table.sample().distinct(column)[1]]
    return all(date and date.year for date in dates)


def _numeric(table: Table, free: list[int], region: int | None, days: Days) -> list[int]:
    """Return the columns that may hold values."""
    repeats = not pd.Index(days).is_unique
    labels = [] if region is None else [region, *label_columns(table, free)]
    numeric = [
        column
        for column in free
        if table.holds(column) in (Sort.NUMBER, Sort.BLANK)
        and column not in labels
        and not is_helper(name := table.header[column])
        and not _holds_bare_dates(table, column)
        and name not in vocabulary.POPULATION
        and not (repeats and is_group(name) and name not in vocabulary.MEASURE)
    ]
    numeric = [column for column in numeric if not numbers_rows(table, column)] or numeric
    # With no regions, a few numbers that recur on every date are codes, such as those of ages.
    coded = [c for c in numeric if repeats and region is None and _recurs(table, c, days)]
    return [column for column in numeric if column not in coded] or numeric


def _recurs(table: Table, column: int, days: Days) -> bool:
    codes = pd.Series(table.codes[:, column])
    return 1 < codes.nunique() == codes.groupby(days).nunique().min() < len(table) / 2


def _value_column(table: Table, numeric: list[int], role: str, reading: Reading) -> list[int]:
    """Return the one column of values, as a list. Raise an error if there is no clear choice."""
    numeric = [column for column in numeric if table.holds(column) != Sort.BLANK]
    if len(chosen := numeric if len(numeric) < 2 else _named_for(table, numeric, role)) == 1:
        return chosen
    by_editing = "Name one with --index-column" if role == INDEX else f"Head one {role!r}"
    if numeric:
        names = [table.header[column] for column in chosen or numeric]
        likely = min(names, key=len) if chosen else names[0]
        # Such as the measure in cases_Arnby and cases_Belmoor.
        shared = set.intersection(*({*re.split(r"[\W_]+", name)[:1]} for name in names))
        if (
            chosen
            and not table.called(vocabulary.REGION)
            and not any(likely in n for n in names if n != likely)
        ):
            likely = next((word for word in shared if word in vocabulary.CASES), likely)
        remedy = f"Choose one, as with --value-column {likely!r}, or name a column of ids with "
        remedy += "--region-column"
        found = f"Several columns hold numbers: {table.listed(numeric)}"
    else:
        remedy = "Name one with --value-column"
        found = f"No column holds numbers among {table.listed(table.columns)}"
    if not table.called(vocabulary.COUNTED, numeric):
        remedy += ". If each row is one case, use --kind linelist"
        remedy += "" if numeric else ", or --duplicates sum"
    raise table.error(f"{found}. {reading.remedy(remedy, by_editing)}.")


def _named_for(table: Table, numeric: list[int], role: str) -> list[int]:
    """Return the columns whose names say that they hold the cases, or whatever `role` is."""
    alike = [c for c in numeric if plain(role) in plain(table.header[c])]
    if role == "cases":
        alike = table.called(vocabulary.CASES, numeric)
    if not alike:
        measures = table.called(vocabulary.MEASURE, numeric)
        # Forecast hubs publish a rate beside the count.
        measures = [c for c in measures if table.header[c] not in vocabulary.NOT_A_COUNT]
        counts = table.called(vocabulary.COUNT, measures) if len(measures) == 1 else []
        return counts or table.called(vocabulary.OBSERVED, numeric)
    exact = [c for c in alike if plain(table.header[c]) == plain(role)]
    # Beside new_cases, a column called cases may well be the running total.
    return exact if exact and not table.called(vocabulary.NEW, alike) else alike

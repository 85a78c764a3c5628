"""Which columns of a list of commuters hold the homes, the workplaces and their number."""

from dataclasses import replace
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.readers.cells.region_names import key
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.layout.region_axis import amount_columns, finest, numbers_rows, whole_numbers
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Table

_BY_EDITING = "or head the columns home, work and commuters"


class End(NamedTuple):
    """The columns that describe one end of a commute: the home or the workplace."""

    columns: list[int]
    """The columns that hold the place's id: several if it is split, the largest area first."""
    beside: list[int]
    """Other columns about the same end: its name, or the larger or smaller areas that it is in."""


def with_full_headings(table: Table) -> Table:
    """Merge a two-row header, so that headings repeated under "Residence" and "Work" differ."""
    if not table.above:
        return table
    header = [
        f"{top} {name}".strip() if table.header.count(name) > 1 else name
        for top, name in zip(table.above, table.header, strict=True)
    ]
    return replace(table, header=tuple(header), above=())


def find_columns(table: Table, options: Sources) -> tuple[list[End], int]:
    """Return the columns of the home and of the workplace, and the column of counts."""
    count = None if options.commuters_column is None else table.find(options.commuters_column)
    given = [_given(table, name) for name in (options.home_column, options.work_column)]
    free = [c for c in table.columns if c != count and (c or not _is_row_number(table))]
    named = _named(table, [c for c in free if c not in (*given[0], *given[1])])
    home, work = (own or _likeliest(table, found) for own, found in zip(given, named, strict=True))
    by_position = False
    if bool(home) != bool(work):
        other = _like(table, (home or work)[-1], [c for c in free if c not in (*home, *work)])
        home, work = home or other, work or other
    if not (home and work):
        home, work = _by_position(table, free, count)
        by_position = True
    if home == work or count in (*home, *work):
        raise table.error("--home-column, --work-column and --commuters-column must all differ.")
    ends = [
        End(own, [c for c in found or _name_after(table, own, free) if c not in (*home, *work)])
        for own, found in zip((home, work), named, strict=True)
    ]
    if count is None:
        count = _count_column(table, [c for c in free if c not in (*home, *work)], ends)
    settled = {
        "home_column": _option(table, home),
        "work_column": _option(table, work),
        "commuters_column": table.option(count),
    }
    found = (
        f"A list of {table.listed([count])} who live in {_phrase(table, home)} and work in "
        f"{_phrase(table, work)}."
    )
    if by_position:
        doubt = _both_ways(table, home[0], work[0], count)
        table.warn(f"{found} The headings do not say so. {doubt}, {_BY_EDITING}.", **settled)
    else:
        table.note(found, **settled)
    return ends, count


def _is_row_number(table: Table) -> bool:
    unnamed = not table.header[0] or table.header[0] in vocabulary.ROW_NUMBER
    return len(table.header) > 3 and unnamed and numbers_rows(table, 0)


def _option(table: Table, columns: list[int]) -> str | None:
    names = [name for column in columns if (name := table.option(column))]
    return "+".join(names) if len(names) == len(columns) else None


def _phrase(table: Table, columns: list[int]) -> str:
    return " + ".join(repr(table.header[column]) for column in columns)


def _given(table: Table, name: str | None) -> list[int]:
    if name is None:
        return []
    return [table.find(part) for part in ([name] if name in table.header else name.split("+"))]


def _named(table: Table, free: list[int]) -> tuple[list[int], list[int]]:
    """Return the columns whose headings refer to the home, and those for the workplace."""
    others = (vocabulary.MODE, vocabulary.COORDINATE, vocabulary.MARGIN)
    free = [c for c in free if not any(table.header[c] in words for words in others)]
    # "Commuting origin" is a place, and "workers at destination" is a count.
    free = [
        c for c in free if table.header[c] not in vocabulary.FLOW or table.holds(c) == Sort.WORD
    ]
    homes, works = table.called(vocabulary.HOME, free), table.called(vocabulary.WORK, free)

    def places(own: list[int], opposite: list[int]) -> list[int]:
        own, opposite = [c for c in own if c not in opposite], [c for c in opposite if c not in own]
        return [
            column
            for column in own
            if not opposite
            or table.holds(column) != Sort.NUMBER
            or table.header[column] in vocabulary.PLACE
            or table.header[column] in vocabulary.ID
            or any(_overlap(table, column, other) > 0.5 for other in opposite)
        ] or own

    return places(homes, works), places(works, homes)


def _overlap(table: Table, one: int, other: int) -> float:
    """Return the share of distinct labels that two columns have in common, of the smaller set."""
    first, second = ({key(text) for text in table.distinct(c)[1] if text} for c in (one, other))
    return len(first & second) / max(min(len(first), len(second)), 1)


def _likeliest(table: Table, named: list[int]) -> list[int]:
    """Return the column that tells most places apart, or the columns over which an id is split."""
    codes = [
        c for c in named if table.holds(c) == Sort.NUMBER and table.header[c] in vocabulary.PLACE
    ]
    if len(codes) > 1 and len(filled := np.flatnonzero(table.codes[:, codes].all(axis=1))):
        whole = table.rows(filled)
        outer, inner = (whole.sample().cells(column) for column in codes[-2:])
        nested = all(
            key(b).startswith(key(a)) and len(b) > 3 for a, b in zip(outer, inner, strict=True)
        )
        digits = all(whole_numbers(whole, column) is not None for column in codes)
        if digits and not nested and len(set(outer)) <= len(set(inner)):
            return codes
    rows = np.flatnonzero(table.codes[:, named].all(axis=1))
    complete = table.rows(rows) if 2 * len(rows) > len(table) else table
    return [] if (column := finest(complete, named)) is None else [column]


def _like(table: Table, known: int, among: list[int]) -> list[int]:
    """Return the likely column of the other end, usually by its overlap with `known`, or []."""
    alike = [column for column in among if _overlap(table, known, column) > 0.5]
    words = [column for column in among if table.holds(column) == Sort.WORD]
    if len(among) == 2 and not alike:
        return words[:1] or among[:1]
    return sorted(alike, key=lambda column: -_overlap(table, known, column))[:1]


def _by_position(table: Table, free: list[int], count: int | None) -> tuple[list[int], list[int]]:
    numbered = any(name.replace(".", "").isdecimal() for name in table.header)
    three = len(free) == 2 if count is not None else len(free) == 3
    if three and not numbered and (count is not None or table.holds(free[2]) == Sort.NUMBER):
        return free[:1], free[1:2]
    pairs = [pair for pair in combinations(free[:12], 2) if _overlap(table, *pair) > 0.5]
    amounts = [c for c in amount_columns(table) if not any(c in pair for pair in pairs)]
    if numbered or not pairs or not (amounts or count is not None):
        raise table.error(
            "This is neither a matrix with the same region labels along its top and down its side, "
            f"nor a list whose columns are known: {table.listed(table.columns)}. If it is a list, "
            "name them with --home-column, --work-column and --commuters-column."
        )
    doubt = _both_ways(table, *pairs[0], amounts[0] if count is None else count)
    raise table.error(
        f"Its headings do not say where the commuters live. {doubt}, {_BY_EDITING}. "
        "--commuters-column names their number."
    )


def _both_ways(table: Table, first: int, second: int, count: int) -> str:
    row = int((table.codes[:, first] != table.codes[:, second]).argmax())
    cells = table.texts[table.codes[row]]
    readings = [
        f"live in {cells[home]!r} and work in {cells[work]!r} with --home-column "
        f"{table.header[home]!r} --work-column {table.header[work]!r}"
        for home, work in permutations((first, second))
    ]
    number = cells[count].removesuffix("e0")
    return f"The {number} of {table.line(row)} {', and '.join(readings)}. Say which"


def _name_after(table: Table, own: list[int], free: list[int]) -> list[int]:
    following = own[-1] + 1
    if following not in free or table.holds(following) != Sort.WORD:
        return []
    pairs = np.unique(table.sample().codes[:, [own[-1], following]], axis=0)
    return [following] if len(pairs) == len(set(pairs[:, 0])) == len(set(pairs[:, 1])) else []


def _count_column(table: Table, free: list[int], ends: list[End]) -> int:
    numeric = [c for c in amount_columns(table) if c in free]
    numeric = [c for c in numeric if not any(c in end.beside for end in ends)] or numeric
    others = (vocabulary.MARGIN, vocabulary.DATE, vocabulary.COORDINATE)
    numeric = [
        c for c in numeric if not any(table.header[c] in words for words in others)
    ] or numeric
    flows = table.called(vocabulary.FLOW, numeric)
    total = _total_among(table, numeric)
    for candidates in (flows, numeric):
        if len(candidates) == 1 and (total is None or table.header[candidates[0]] == "commuters"):
            return candidates[0]
    if total is not None:
        return total
    cells = [f"{table.header[c]!r} ({table.cells(c)[0] or 'blank'})" for c in numeric[:20]]
    found = f"{', '.join(cells)} in {table.line(0)}" if cells else table.listed(table.columns)
    raise table.error(
        f"It is not clear which column counts the commuters: {found}. Name it with "
        "--commuters-column, or head it 'commuters'."
    )


def _total_among(table: Table, numeric: list[int]) -> int | None:
    """Return the column that is a total of the others and nowhere smaller than any, or None."""
    if len(numeric) < 2:
        return None
    try:
        values = table.sample().unnoted().numbers(numeric, "people", None)[0]
    except InputError:
        return None
    values = np.nan_to_num(values)
    largest = int(values.sum(axis=0).argmax())
    own, parts = values[:, [largest]], np.delete(values, largest, axis=1)
    named = table.header[numeric[largest]] in vocabulary.ALL_KINDS
    adds_up = np.isclose(parts.cumsum(axis=1), own).all(axis=0)[1:].any()
    return numeric[largest] if (parts <= own).all() and (named or adds_up) else None

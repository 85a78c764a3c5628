"""From a grid to a table: finding the header, and setting titles, units and footnotes aside."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bayesepi.core.errors import InputError, unknown
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.core.vocabulary import Words
from bayesepi.readers.formats.grid import Grid, Source, read_grid
from bayesepi.readers.layout.region_axis import WHOLE_AREA
from bayesepi.readers.layout.sorts import Sort, Sorts, is_wordy
from bayesepi.readers.layout.table import Indices, Mask, Table

_HEADER_WITHIN, _STACKED_WITHIN, _NUMBERS_WITHIN, _REMARKS_WITHIN = 50, 3, 1000, 20_000
_REMARK = re.compile(
    r"[#*©]|(sources?|notes?|quelle|hinweise?|stand|exported|updated|источник|джерело)\b.*:",
    re.IGNORECASE,
)
_COLUMN_NAMES = (
    vocabulary.DATE,
    vocabulary.WEEK,
    vocabulary.REGION,
    vocabulary.LABEL,
    vocabulary.POPULATION,
    Words("home|work|from|to|origin|destination|age|agegroup|cases", whole=True),
)


def read_table(source: Source, role: str, reading: Reading) -> Table:
    """Read a source as a table: find its header, drop rows of text, and apply --where."""
    grid = read_grid(source, role, sheet=reading.sheet, encoding=reading.encoding)
    filled = np.flatnonzero(grid.codes.any(axis=1))
    if not len(filled):
        raise InputError(f"{grid.origin} is empty. Check that it was saved or exported in full.")
    sorts = Sorts(grid.texts)
    top = _header_row(grid, sorts, filled) if grid.header_row is None else grid.header_row
    body = filled[filled > top]
    if not len(body):
        raise InputError(f"{grid.origin} has a header but no rows. Check that it is complete.")
    used = np.flatnonzero(grid.codes[top:].any(axis=0))
    table = Table(
        origin=grid.origin,
        name=grid.name,
        header=tuple(grid.texts[_header(grid, top)[used]]),
        codes=_part(grid.codes, body, used),
        texts=grid.texts,
        sorts=sorts,
        lines=grid.lines[body],
        line_word="row" if grid.fields is None else "line",
        title=" ".join(grid.texts[grid.codes[:top][grid.codes[:top] > 0]]),
        notes=list(grid.notes),
        above=_above(grid, top, used),
        copies=None if grid.copies is None else _part(grid.copies, body, used),
        from_1904=grid.from_1904,
        other_sheets=grid.other_sheets,
        whole=reading.per or (1 if reading.kind in ("proportion", "survey", "sequences") else 100),
    )
    below_title = f", with the header in {table.line_word} {grid.lines[top]}" if top else ""
    if grid.header_row is None:
        table.note(f"Read as {grid.format}{below_title}.")
    asides, again = _asides(table), np.flatnonzero(table.codes[:, 0] == grid.codes[top, used[0]])
    asides[again[(table.codes[again] == grid.codes[top, used]).all(axis=1)]] = True
    texts = tuple(table.texts[np.setdiff1d(table.codes[np.flatnonzero(asides)[:500]], 0)])
    table = replace(table.without(asides, "text that is not data"), asides=texts)
    if grid.fields is not None:
        _check_fields(table, grid, top, body[~asides])
    if reading.region_column == "none" and "none" not in table.header:
        table = table.with_labels("none", [WHOLE_AREA], np.zeros(len(table), np.intp))
    return _filtered(table, reading.where)


def _part(cells: NDArray, rows: Indices, columns: Indices) -> NDArray:
    """Return these rows and columns, as a view if the rows are contiguous and no column is cut."""
    cells = cells[rows[0] : rows[-1] + 1] if np.ptp(rows) + 1 == len(rows) else cells[rows]
    return cells if len(columns) == cells.shape[1] else cells[:, columns]


def _header(grid: Grid, row: int) -> NDArray[np.int32]:
    """Return a header row's codes, with blanks filled from the row above (a two-row header)."""
    above = grid.codes[max(row - 1, 0)]
    inherits = (grid.codes[row] == 0) & (np.count_nonzero(above) > 1)
    return np.where(inherits, above, grid.codes[row])


def _above(grid: Grid, top: int, used: Indices) -> tuple[str, ...]:
    """Return each column's heading in an upper header row, if that tells repeated names apart.

    An upper heading extends to the right until the next, as when its cells are merged.
    """
    header = _header(grid, top)[used]
    if len(set(header[header > 0])) == np.count_nonzero(header):
        return ()
    rows = np.flatnonzero(grid.codes[:top].any(axis=1))[-_STACKED_WITHIN:]
    for row in grid.codes[np.ix_(rows, used)][::-1]:
        upper = row[np.maximum.accumulate(np.where(row > 0, np.arange(len(row)), 0))]
        if len(set(zip(upper, header, strict=True))) == len(header):
            return tuple(grid.texts[upper])
    return ()


def _header_row(grid: Grid, sorts: Sorts, filled: Indices) -> int:
    top = _likeliest_row(grid, sorts, filled)
    below = filled[filled > top][: _STACKED_WITHIN + 1]
    for row in below[:-1]:
        if not is_wordy(sorts[grid.codes[row]]).all():
            break
        # Below blank or repeated headings, measures or repeated words are a second header row, not
        # units.
        upper, lower = grid.codes[np.ix_([top, row], grid.codes[row] > 0)]
        if len(set(upper[upper > 0])) < len(upper) and len(names := set(grid.texts[lower])) > 1:
            used = np.flatnonzero(grid.codes[top] | grid.codes[row])
            if sum(name in vocabulary.MEASURE for name in names) > 1 or _above(grid, row, used):
                return int(row)
    return top


def _likeliest_row(grid: Grid, sorts: Sorts, filled: Indices) -> int:
    """Return the likeliest header: the first full-width row that names a known column, if any."""
    filled = filled[:_REMARKS_WITHIN]
    codes = grid.codes[: filled[-1] + 1]
    widths = np.count_nonzero(codes, axis=1)
    if widths.max() < 2:
        if _lists_dates(grid, sorts, filled):
            return int(filled[0])
        raise InputError(
            f"{grid.origin} has only one column. Separate the columns with commas, semicolons "
            "or tabs."
        )
    usual = int(np.quantile(widths[widths > 1], 0.75, method="lower"))
    first_column = int(codes[widths >= usual].any(axis=0).argmax())

    widths += codes[:, first_column] == 0  # A header's corner may be blank.

    def likeness(row: int) -> tuple[bool, int, bool, bool]:
        header = _header(grid, row)
        names = grid.texts[np.unique(header[header > 0])]
        ends = {*grid.texts[header[header > 0][:12]], *grid.texts[header[header > 0][-12:]]}
        known = any(name in words for name in ends for words in _COLUMN_NAMES)
        width = min(len(names) + (header[first_column] == 0), usual)
        return known, width, bool(is_wordy(sorts[header]).all()), len(names) > 1

    wide = list(filled[widths[filled] >= max(2, 0.6 * usual)][:_HEADER_WITHIN])
    rows = [row for row in wide if not grid.texts[grid.codes[row, 0]].endswith(":")] or wide
    # A footnote may well name a column, but no numbers follow it.
    start = sorts[grid.codes[: rows[-1] + _NUMBERS_WITHIN]]
    numeric = np.flatnonzero((start == Sort.NUMBER).any(axis=1))
    if 2 * len(numeric) < len(rows):
        numeric = np.flatnonzero(np.isin(start, (Sort.NUMBER, Sort.DATE)).any(axis=1))
    return int(max([row for row in rows if (numeric[-1:] > row).any()] or rows[:1], key=likeness))


def _lists_dates(grid: Grid, sorts: Sorts, filled: Indices) -> bool:
    """Return whether a single column is a heading above dates, which is the barest line list."""
    cells = sorts[grid.codes[filled[:_NUMBERS_WITHIN]].max(axis=1)]
    return bool(cells[0] == Sort.WORD and 2 * (cells == Sort.DATE).sum() > len(cells))


def _asides(table: Table) -> Mask:
    """Return a mask of units, subheadings and footnotes: rows of words that label no data."""
    sample = is_wordy(table.sorts[table.sample().codes]).mean(axis=0)
    suspects = np.arange(len(table))
    # Ids and names are slow to classify, so they come last, for the few rows still in doubt.
    for columns in (np.flatnonzero(sample <= 0.5), np.flatnonzero(sample > 0.5)):
        for column in sorted(columns, key=sample.__getitem__):
            suspects = suspects[is_wordy(table.sorts[table.codes[suspects, column]])]
        suspects = _strangers(table, suspects)
    asides = np.zeros(len(table), bool)
    for named in table.called(vocabulary.CASE_ID)[:1]:
        ids = [re.fullmatch(r"\S*\d\S*", text) for text in table.rows(suspects).cells(named)]
        suspects = suspects[np.array([found is None for found in ids], bool)]
    asides[suspects] = True
    return asides | _remarks(table)


def _strangers(table: Table, suspects: Indices) -> Indices:
    """Return the suspect rows that have a single cell, or share no text with the other rows."""
    if not len(suspects):
        return suspects
    in_data = np.zeros(len(table.texts), bool)
    others = np.ones(len(table), bool)
    others[suspects] = False
    for column in table.codes.T:
        in_data[column[others]] = True
    in_data[0] = False
    cells = table.codes[suspects]
    return suspects[(np.count_nonzero(cells, axis=1) == 1) | ~in_data[cells].any(axis=1)]


def _remarks(table: Table) -> Mask:
    rows = np.arange(len(table))
    rows = rows[(rows < _REMARKS_WITHIN) | (rows >= len(table) - _REMARKS_WITHIN)]
    ends, remarks = table.rows(rows), np.zeros(len(table), bool)
    positions, first_cells = ends.distinct(0)
    found = np.array([_REMARK.match(text) is not None for text in first_cells])[positions]
    if found.any():
        sorts = table.sorts[ends.codes]
        found &= ((sorts == Sort.NUMBER).sum(axis=1) <= 1) & (sorts[:, 0] == Sort.WORD)
        if table.header[0] in vocabulary.CASE_ID:  # An id may be written #12, or starred.
            found &= ~(sorts == Sort.DATE).any(axis=1)
        remarks[rows] = found & (~is_wordy(sorts).all(axis=1) & ~found).any()
    return remarks


def _check_fields(table: Table, grid: Grid, top: int, body: Indices) -> None:
    """Refuse rows with more fields than the header, as a stray separator shifts later columns."""
    assert grid.fields is not None
    named = int(np.flatnonzero(_header(grid, top)).max()) + 1
    fields = grid.fields[body]
    spills = fields > grid.fields[top]
    spills[spills] = grid.codes[body[spills], named:].any(axis=1)
    if spills.any():
        row = spills.argmax()
        raise InputError(
            f"{table.origin}, line {table.lines[row]}: there are {fields[row]} fields, but the "
            f"header has {grid.fields[top]}. Put quotation marks around a value that holds the "
            "separator, or name every column."
        )
    if (fields < named).any():
        table.note(f"Fields missing at the end were read as blank: {table.places(fields < named)}.")


def _filtered(table: Table, conditions: Sequence[str]) -> Table:
    """Return the rows that meet the --where conditions. A column's values are alternatives."""
    wanted: dict[int | str, Mask] = {}
    for condition in conditions:
        name, _, value = condition.partition("=")
        excluded = name.endswith("!") and name not in table.header
        column = table.find(name[:-1] if excluded else name)
        positions, texts = table.distinct(column)
        meets = np.array([text.casefold() == value.strip().casefold() for text in texts])
        if excluded:
            wanted[condition] = ~meets[positions]
        elif meets.any():
            wanted[column] = wanted.get(column, False) | meets[positions]
        else:
            raise table.error(f"--where {condition!r}: {unknown('value', value, texts)}")
    if not wanted:
        return table
    keep = np.logical_and.reduce(list(wanted.values()))
    if not keep.any():
        raise table.error(f"No row has {' and '.join(conditions)}. Loosen --where.")
    table.note(f"Kept the {keep.sum():,} rows with {', '.join(conditions)}.")
    return table.rows(keep)

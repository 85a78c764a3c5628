"""Splitting a long text file with Arrow. The result is that of `csv`, many times as fast."""

import csv
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv as arrow_csv

from bayesepi.readers.core import limits
from bayesepi.readers.formats.bulk import coded
from bayesepi.readers.formats.cell_texts import Codes, Texts
from bayesepi.readers.formats.delimited import holds_rows

LEAST_LENGTH = 500_000
_MOST_IRREGULAR_ROWS = 10_000
_WIDEST = 100
"""The most columns to give to Arrow, which works column by column and is slow with thousands."""
_BLOCK_BYTES = 1 << 20


class Split(NamedTuple):
    """The cells of a text file or sheet, with the same meanings as the fields of `Grid`."""

    codes: Codes
    texts: Texts
    lines: NDArray[np.int64]
    fields: NDArray[np.int64]


def split_in_bulk(text: bytes, separator: str, width: int, origin: str) -> Split | None:
    """Split the text into cells. Return None if it is short, wide or odd enough to need `csv`."""
    if len(text) < LEAST_LENGTH or separator == " " or not 1 < width <= _WIDEST:
        return None
    # Arrow does not see a quotation mark that follows a space.
    if (quoted := b'"' in text) and any(
        f'{start} "'.encode() in text for start in (separator, "\n")
    ):
        return None
    irregular: dict[int, list[str]] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        if len(irregular) > _MOST_IRREGULAR_ROWS or "\n" in row.text or "\r" in row.text:
            return "error"
        cells = next(csv.reader([row.text[:100_000]], delimiter=separator))
        irregular[row.number - 1] = cells
        return "skip" if len(row.text) <= 100_000 else "error"

    names = [str(column) for column in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=separator,
                newlines_in_values=quoted,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowException:
        return None
    fields = np.full(len(table) + len(irregular), width)
    fields[list(irregular)] = [len(cells) for cells in irregular.values()]
    limits.CELLS.check(len(fields) * int(fields.max()), origin)
    columns = _with_rows(table, irregular, int(fields.max()))
    lines = np.arange(1, len(fields) + 1)
    for column in columns if quoted else ():
        if not any(_has_breaks(chunk) for chunk in column.chunks):
            continue
        rows = np.flatnonzero(pc.match_substring_regex(column, r"[\r\n]").to_numpy())
        cells = column.take(rows).to_pylist()
        if any(holds_rows(cell, separator, width) for cell in cells):
            return None
        breaks = np.zeros(len(lines), np.int64)
        breaks[rows] = [len(f"{cell}.".encode().splitlines()) - 1 for cell in cells]
        lines[1:] += breaks.cumsum()[:-1]
    return Split(*coded(columns), lines, fields)


def _has_breaks(cells: pa.Array) -> bool:
    return bool(np.frombuffer(cells.buffers()[2] or b"", np.uint8).min(initial=255) <= ord("\r"))


def _with_rows(table: pa.Table, rows: dict[int, list[str]], widest: int) -> list[pa.ChunkedArray]:
    """Return the table's columns, with irregular rows such as titles put back in their places."""
    if not rows:
        return table.columns
    before = [number - earlier for earlier, number in enumerate(rows)]
    columns = []
    for at in range(widest):
        if at < table.num_columns:
            column = table.column(at)
        else:
            column = pa.chunked_array([pa.repeat(pa.scalar("", pa.string()), len(table))])
        chunks, start = [], 0
        for stop, cells in zip(before, rows.values(), strict=True):
            odd = pa.array(cells[at : at + 1] or [""], pa.string())
            chunks += [*column.slice(start, stop - start).chunks, odd]
            start = stop
        columns.append(pa.chunked_array([*chunks, *column.slice(start).chunks], pa.string()))
    return columns

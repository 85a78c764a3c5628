"""Dictionary encoding of millions of cells by Arrow and NumPy, with no Python object for each.

The costly columns are those in which most cells differ, such as ids or times. Their texts stay in
Arrow, and repeats are found by sorting their hashes, which is quicker than a hash table.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesepi.readers.cells.date_cell import spell
from bayesepi.readers.formats.cell_texts import Codes, Texts, cell_text, cleaned

LEAST_VARIED_ROWS = 50_000
_SAMPLE, _LONGEST_HASHED = 4000, 64
_ODD_FACTOR = np.uint64(0x9E3779B97F4A7C15)
_KEEP_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


def coded(columns: Sequence[pa.ChunkedArray]) -> tuple[Codes, Texts]:
    """Return (row, column) codes and the clean texts they index. A column's equal cells match."""
    codes = np.empty((len(columns[0]) if columns else 0, len(columns)), np.int32, order="F")
    words: list[str] = [""]
    starts, varied = {}, {}
    for at, column in enumerate(columns):
        sample = _sample(column)
        if sample and _holds_times(sample):
            column = pa.chunked_array(map(_without_times, filter(len, column.chunks)))
        elif sample and len(set(sample)) > 0.99 * len(sample):
            varied[at] = column
            continue
        row, encoded = 0, column.dictionary_encode().chunks
        for chunk in encoded:
            codes[row : (row := row + len(chunk)), at] = chunk.indices.to_numpy()
        starts[at] = len(words)
        words += encoded[-1].dictionary.to_pylist()
    merged, texts = cleaned(np.arange(len(words), dtype=np.int32), words)
    for at, start in starts.items():
        codes[:, at] = merged[start:][codes[:, at]]
    length, rest = len(texts), []
    for at, column in varied.items():
        rest.append(cells := _clean(column.combine_chunks()))
        codes[:, at] = np.where(np.diff(_buffers(cells)[0]) > 0, _first_rows(cells) + length, 0)
        length += len(cells)
    return codes, Texts(texts[:], pa.chunked_array(rest) if rest else None)


def _sample(column: pa.ChunkedArray) -> list[str]:
    """Return a sample of a long column's filled cells; none if it is short or mostly blank."""
    if len(column) < LEAST_VARIED_ROWS:
        return []
    rows = np.random.default_rng(0).choice(len(column), min(len(column), _SAMPLE), replace=False)
    filled = [text for row in rows if (text := column[row].as_py())]
    return filled if 2 * len(filled) > len(rows) else []


def _buffers(cells: pa.Array) -> tuple[NDArray[np.int32], NDArray[np.uint8]]:
    """Return a string array's offsets and the bytes of all its texts, without copying."""
    _, offsets, letters = cells.buffers()
    starts = np.frombuffer(offsets, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    return starts, np.frombuffer(letters or b"", np.uint8)


def _holds_times(sample: list[str]) -> bool:
    texts = [text for text in sample[:200] if ":" in text]
    days = _without_times(pa.array(texts, pa.string())).to_pylist() if texts else []
    pairs = zip(texts, days, strict=True)
    return len(texts) > 100 and all(a != b and spell(a) == spell(b) is not None for a, b in pairs)


def _without_times(cells: pa.Array) -> pa.Array:
    """Return the timestamps with the time of day cut off, so that each counts for its own date."""
    starts, letters = _buffers(cells)
    colon = pc.find_substring(cells, ":").to_numpy() + starts[:-1]
    ends = starts[1:].copy()
    for digits in (1, 2):
        cut = colon - digits - 1
        rows = np.flatnonzero(cut > starts[:-1] + 5)
        before, gap, hour = (letters[cut[rows] + step] for step in (-1, 0, 1))
        timed = ((gap == ord(" ")) | (gap == ord("T"))) & (before - 48 < 10) & (hour - 48 < 10)
        ends[rows[timed]] = cut[rows[timed]]
    # The entries of this array alternate between a date and the time that was cut from it.
    bounds = np.append(np.column_stack([starts[:-1], ends]).ravel(), starts[-1])
    halves = pa.StringArray.from_buffers(
        2 * len(cells), pa.py_buffer(bounds), pa.py_buffer(letters)
    )
    return halves.take(np.arange(0, len(halves), 2))


def _clean(cells: pa.Array) -> pa.Array:
    """Apply `cell_text`, but only to cells with odd spaces, leading signs or non-ASCII letters."""
    letters = _buffers(cells)[1]
    if letters.min(initial=255) > ord("'") and letters.max(initial=0) <= ord("~"):
        return cells
    odd = pc.invert(pc.match_substring_regex(cells, r"^(?:[!-&(-<>-~](?: ?[!-~])*)?$"))
    mended = pa.array(map(cell_text, cells.filter(odd).to_pylist()), pa.string())
    return pc.replace_with_mask(cells, odd, mended) if len(mended) else cells


def _first_rows(cells: pa.Array) -> NDArray[np.int32]:
    """Return, for each cell, the first row that has the same text."""
    starts, letters = _buffers(cells)
    padded = np.append(letters, np.zeros(8, np.uint8))
    words = np.ndarray(len(letters) + 1, "<u8", padded, strides=(1,))
    hashes = np.zeros(len(cells), np.uint64)
    for first in range(0, len(cells), 1 << 16):
        own, edges = hashes[first : first + (1 << 16)], starts[first : first + (1 << 16) + 1]
        for skipped in range(0, min(np.diff(edges).max(), _LONGEST_HASHED), 8):
            at = np.minimum(edges[:-1] + skipped, edges[1:])
            word = words[at] & _KEEP_BYTES[np.minimum(edges[1:] - at, 8)]
            own += (word ^ (word >> 29)) * _ODD_FACTOR * np.uint64(2 * skipped + 1)
    ordered = np.sort(hashes)
    repeated = np.unique(ordered[1:][ordered[1:] == ordered[:-1]])
    rows = np.arange(len(cells), dtype=np.int32)
    if len(repeated):
        alike = np.flatnonzero(pc.is_in(hashes, pa.array(repeated)).to_numpy(zero_copy_only=False))
        same = cells.take(alike).dictionary_encode().indices.to_numpy()
        rows[alike] = alike[np.unique(same, return_index=True)[1]][same]
    return rows

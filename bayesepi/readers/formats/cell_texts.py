"""Cells as the text that a person sees, with each distinct text held once."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from bayesepi.readers.cells.numbers import exact_text

Codes = NDArray[np.int32]

_INVISIBLE = re.compile(r"\x1b\[[0-9;]*m|[\x00-\x08\x0e-\x1f\x7f-\x9f\xad\u200b\u200e\u200f\ufeff]")
_KEPT_AS_TEXT = re.compile(r"""="(.*)"|'([-=+@].*|\d+)""")


class Texts:
    """The texts that cell codes refer to, indexed like an array. Long id columns stay in Arrow."""

    def __init__(self, first: NDArray[np.object_], rest: pa.ChunkedArray | None = None) -> None:
        self._first, self._rest = first, rest

    def __len__(self) -> int:
        return len(self._first) + (0 if self._rest is None else len(self._rest))

    def __getitem__(self, index: Any) -> Any:
        if self._rest is None:
            return self._first[index]
        codes = np.arange(len(self))[index] if isinstance(index, slice) else np.asarray(index)
        texts = self._first.take(codes.ravel(), mode="clip")
        later, start = codes.ravel() - len(self._first), 0
        for chunk in self._rest.chunks:
            own = (later >= start) & (later < start + len(chunk))
            texts[own] = chunk.take(later[own] - start).to_numpy(zero_copy_only=False)
            start += len(chunk)
        return texts.reshape(codes.shape)[()]


def cell_text(cell: Any) -> str:
    """Return a cell as the text a person sees, without invisible characters or extra spaces."""
    if isinstance(cell, str):
        if cell.isascii() and cell.isalnum():
            return cell
        text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", cell)).split())
        kept = _KEPT_AS_TEXT.fullmatch(text)
        return (kept[1] or kept[2] or "") if kept else text
    if pd.isna(cell) is True:
        return ""
    if isinstance(cell, pd.Period):
        first, last = cell_text(cell.start_time), cell_text(cell.end_time)
        return last if first == last else f"{first}/{last}"
    if isinstance(cell, dt.date):
        return cell.isoformat()[:10]
    if isinstance(cell, float | np.floating | Decimal):
        return exact_text(float(cell))
    return cell_text(str(cell))


def cleaned(codes: Codes, cells: Iterable[Any]) -> tuple[Codes, Texts]:
    """Convert `cells` to text and merge equal ones; return the remapped `codes` and the texts.

    `codes` are positions in `cells`, whose first item must be the blank.
    """
    merged, texts = pd.factorize(np.array([cell_text(cell) for cell in cells], object))
    return merged.astype(np.int32)[codes], Texts(texts)


def column_texts(column: pd.Index | pd.Series) -> pa.ChunkedArray:
    """Return a DataFrame's column as Arrow strings. Text cells may still need cleaning."""
    if isinstance(column.dtype, pd.StringDtype) or pd.api.types.is_integer_dtype(column.dtype):
        try:
            whole = pa.chunked_array([pa.array(column.array)])
            return whole.cast(pa.string()).fill_null("")
        except (pa.ArrowException, UnicodeError, TypeError):
            pass  # Sparse numbers, or text that is not Unicode, take the slow way.
    if pd.api.types.is_datetime64_dtype(column.dtype):
        column = pd.DatetimeIndex(column).normalize()
    if column.dtype == object:
        # Cells may hold lists, which have no hash, and True, whose hash is that of 1.
        column = column.map(lambda cell: cell if isinstance(cell, str) else cell_text(cell))
    found, distinct = pd.factorize(column)
    texts = [cell_text(cell).encode(errors="replace") for cell in (*distinct, "")]
    return pa.chunked_array([pa.array(texts, pa.string()).take(found % len(texts))])

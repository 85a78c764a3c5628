"""Classifying each cell as a number, a date, a word, a missing-value mark or a blank."""

import re
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesepi.readers.cells.date_cell import spell
from bayesepi.readers.cells.numbers import BLANKS, is_no_report, is_number
from bayesepi.readers.formats.cell_texts import Texts

# Such as (12) or 12*. These count as numbers, so that their column is refused, not ignored.
_MARRED_NUMBER = re.compile(r"[(\[~≈]?[-−]?\d[\d., ]*[-)\]*†]*")
_MANY = 500
_DIGITS_ALIKE = np.frombuffer(bytes.maketrans(b"0123456789", b"1" * 10), np.uint8)


class Sort(IntEnum):
    """The type of a cell's content. `NO_REPORT` is a mark such as NA or <5."""

    BLANK = 0
    NO_REPORT = 1
    NUMBER = 2
    DATE = 3
    WORD = 4


class Sorts:
    """The `Sort` of each text, indexed by code. It is found lazily, as most ids never need it."""

    def __init__(self, texts: Texts) -> None:
        self._texts = texts
        self._known = np.full(len(texts), -1, np.int8)

    def __getitem__(self, codes: NDArray[np.integer]) -> NDArray[np.int8]:
        sorts = self._known[codes]
        if not (unknown := sorts < 0).any():
            return sorts
        new = pc.unique(codes[unknown]).to_numpy()
        texts = self._texts[new]
        positions, texts = _shapes(texts) if len(new) > _MANY else (np.arange(len(new)), texts)
        self._known[new] = np.array([_sort(text) for text in texts], np.int8)[positions]
        return self._known[codes]


def is_wordy(sorts: NDArray[np.int8]) -> NDArray[np.bool_]:
    """Return a mask of the cells that are words or blank."""
    return (sorts == Sort.WORD) | (sorts == Sort.BLANK)


def _shapes(texts: NDArray[np.object_]) -> tuple[NDArray[np.int32], NDArray[np.object_]]:
    """Return each text's position among the distinct patterns with all digits 1, and those."""
    _, offsets, letters = pa.array(texts, pa.large_string()).buffers()
    alike = pa.py_buffer(_DIGITS_ALIKE[np.frombuffer(letters, np.uint8)])
    shapes = pa.LargeStringArray.from_buffers(len(texts), offsets, alike).dictionary_encode()
    return shapes.indices.to_numpy(), shapes.dictionary.to_numpy(zero_copy_only=False)


def _sort(text: str) -> Sort:
    if text in BLANKS:
        return Sort.BLANK
    if is_number(text):
        return Sort.NUMBER
    if is_no_report(text):
        return Sort.NO_REPORT
    if spell(text):
        return Sort.DATE
    return Sort.NUMBER if _MARRED_NUMBER.fullmatch(text) else Sort.WORD

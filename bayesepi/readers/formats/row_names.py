"""Files from R, whose first column holds row names and has no field in the header."""

import numpy as np
from numpy.typing import NDArray

from bayesepi.readers.cells.numbers import is_number
from bayesepi.readers.core import vocabulary
from bayesepi.readers.formats.cell_texts import Codes, Texts

_SAMPLE_ROWS = 1000


def with_row_names(
    codes: Codes, texts: Texts, fields: NDArray[np.int64], separator: str
) -> tuple[Codes, NDArray[np.int64]]:
    """Return the codes and field counts, with a blank heading added for R's row names if needed."""
    if len(codes) < 2 or codes[0, -1] or not codes[1:, -1].any():
        return codes, fields
    matrix = np.array_equal(codes[0], [*codes[1 : len(codes[0]) + 1, 0], 0])
    if not (matrix or _lacks_a_field(codes, texts, fields, separator)):
        return codes, fields
    codes, fields = codes.copy(), fields.copy()
    codes[0], fields[0] = np.roll(codes[0], 1), codes.shape[1]
    return codes, fields


def _lacks_a_field(codes: Codes, texts: Texts, fields: NDArray[np.int64], separator: str) -> bool:
    """Return whether the header lacks a field, as opposed to each row having a stray separator."""
    filled = np.flatnonzero(codes[:_SAMPLE_ROWS].any(axis=1))[1:]
    if not codes[0, 0] or not len(filled) or (fields[filled] != fields[0] + 1).any():
        return False
    names, following = texts[codes[filled, 0]], texts[codes[filled, 1]]
    if len(set(names)) < len(names):
        return False
    heading = texts[codes[0, 0]]
    labels = (vocabulary.DATE, vocabulary.WEEK, vocabulary.REGION, vocabulary.LABEL)
    names_a_label = any(heading in words for words in labels)
    if all(name.isdecimal() for name in names):
        counted = [int(name[:9]) for name in names] == list(range(1, len(names) + 1))
        return not all(map(is_number, following)) or (counted and separator != ",")
    return not names_a_label and separator != ","

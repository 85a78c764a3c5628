"""Finding a table's column of regions, and all the labels that the table has for each region."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayesepi.readers.cells.numbers import plain_digits
from bayesepi.readers.cells.region_names import STOPS, Labels, key
from bayesepi.readers.core import limits, vocabulary
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Indices, Table

WHOLE_AREA = "all"
_MOST_MISSPELT, _SIMILAR = 20, 0.8


@dataclass(frozen=True)
class Places:
    """The regions of one file, each with all its labels."""

    labels: tuple[Labels, ...]
    names: tuple[str, ...]
    """The display name of each region, or "" where the table gives none."""

    @classmethod
    def called(cls, ids: Sequence[str]) -> Self:
        return cls(tuple((region,) for region in ids), ("",) * len(ids))

    @property
    def ids(self) -> list[str]:
        return [labels[0] for labels in self.labels]

    def __len__(self) -> int:
        return len(self.labels)


def merge_spellings(texts: Sequence[str], origin: str | None) -> tuple[Indices, list[str]]:
    """Return each text's region as a position, and the ids, each in its longest spelling.

    The limit on regions is checked only if an `origin` is given for its message. Small areas that
    are yet to be summed may exceed it.
    """
    positions, keys = pd.factorize(np.array([key(text) for text in texts], object))
    if origin is not None:
        limits.REGIONS.check(len(keys), origin)
    ids = [""] * len(keys)
    for position, text in zip(positions, texts, strict=True):
        ids[position] = max(ids[position], text, key=_fullness)
    return positions, ids


def _fullness(label: str) -> tuple[int, bool, bool]:
    return len(label.rstrip(STOPS) or label), label[-1:] not in STOPS, label.isascii()


def mend_spellings(
    table: Table, regions: Indices, places: Places, days: Indices
) -> tuple[Indices, Places]:
    """Merge each rare label into a similar one, if it fills just the dates which that one lacks."""
    present = np.zeros((len(places), days.max() + 1), bool)
    present[regions, days] = True
    dates, ids, target = present.sum(axis=1), places.ids, np.arange(len(places))
    for rare in np.flatnonzero(2 * dates < present.shape[1])[:_MOST_MISSPELT]:
        for usual in np.flatnonzero(dates + dates[rare] == present.shape[1]):
            similar = difflib.SequenceMatcher(None, ids[rare], ids[usual]).ratio() >= _SIMILAR
            numbered = any(map(str.isdigit, ids[rare]))
            if similar and not numbered and (present[rare] != present[usual]).all():
                target[rare] = usual
                table.warn(
                    f"{ids[rare]!r} was taken for {ids[usual]!r}, which lacks just those dates: "
                    f"{table.places(regions == rare)}."
                )
    kept, merged = np.unique(target, return_inverse=True)
    fewer = Places(tuple(places.labels[at] for at in kept), tuple(places.names[at] for at in kept))
    return (merged[regions], fewer) if len(fewer) < len(ids) else (regions, places)


def is_group(name: str) -> bool:
    """Return whether a heading names a breakdown of the counts, such as age or sex."""
    return name in vocabulary.AGE or name in vocabulary.GROUP


def is_helper(name: str) -> bool:
    """Whether a column is neither a label nor a value, but a coordinate or a part of the date."""
    parts = (vocabulary.HELPER, vocabulary.YEAR, vocabulary.MONTH, vocabulary.DAY)
    return any(name in words for words in parts)


def whole_numbers(table: Table, column: int) -> Indices | None:
    """Return the column's whole numbers, or None unless at least 80% of its cells are such."""
    positions, texts = table.distinct(column)
    digits = map(plain_digits, texts)
    numbers = np.array(
        [int(text) if text.isdecimal() and len(text) < 19 else -1 for text in digits]
    )
    whole = numbers[positions][numbers[positions] >= 0]
    return whole if len(whole) >= 0.8 * len(table) else None


def numbers_rows(table: Table, column: int) -> bool:
    """Return whether a column only numbers the rows, like the X that R makes of row names."""
    name = table.header[column]
    named = name in vocabulary.ROW_NUMBER
    if not named and (column > 0 or name in vocabulary.MEASURE or name in vocabulary.REGION):
        return False
    if column > 0 and list(map(plain_digits, table.texts[table.codes[:4, column]])) not in (
        list("0123"),
        list("1234"),
    ):
        return False
    numbers = whole_numbers(table.sample(), column)
    if numbers is None or len(numbers) < 3 or len(set(numbers)) < len(numbers):
        return False
    # Rows may have been chosen or sorted since they were numbered.
    dense = np.ptp(numbers) < len(table) and (named or len(table) > 4)
    return bool(dense or (named and column == 0 and (np.diff(numbers) > 0).all()))


def amount_columns(table: Table) -> list[int]:
    """Return the numeric columns, other than groups, coordinates and parts of the date."""
    others = [c for c, name in enumerate(table.header) if not (is_helper(name) or is_group(name))]
    return [column for column in others if table.holds(column) == Sort.NUMBER]


def label_columns(table: Table, among: Sequence[int]) -> list[int]:
    """Return the columns whose headings say that they hold ids or names."""
    named = {*table.called(vocabulary.REGION, among), *table.called(vocabulary.LABEL, among)}
    return [column for column in sorted(named) if table.codes[:, column].any()]


def unnamed_label_columns(table: Table, among: Sequence[int]) -> list[int]:
    """Return the columns of text that may hold regions, though their headings do not say so."""
    worded = [column for column in among if table.holds(column) == Sort.WORD]
    return [column for column in worded if not is_group(table.header[column])]


def finest(table: Table, candidates: Sequence[int]) -> int | None:
    """Return the column that tells most regions apart, preferring one without blanks, then ids."""

    def merit(column: int) -> tuple[bool, int, bool, bool, float]:
        name, texts = table.header[column], table.distinct(column)[1]
        is_id = name in vocabulary.ID or table.holds(column) == Sort.NUMBER
        shortness = -float(np.mean([len(text) for text in texts]))
        return "" not in texts, len(texts), name.casefold() == "region", is_id, shortness

    return max(candidates, key=merit, default=None)


def row_regions(table: Table, among: Sequence[int], given: str | None) -> int | None:
    """Return the column of regions in a table that has no column of dates, or None."""
    if given is not None:
        return table.find(given)
    others = [c for c in among if not is_group(table.header[c]) and table.codes[:, c].any()]
    numbered = [c for c in others if not table.header[c] or not is_helper(table.header[c])]
    candidates = label_columns(table, among) or unnamed_label_columns(table, among) or numbered[:1]
    return finest(table, candidates)


def read_places(table: Table, column: int | None) -> tuple[Indices, Places]:
    """Return each row's region as a position, and the regions with their labels."""
    if column is None:
        return np.zeros(len(table), np.intp), Places.called([WHOLE_AREA])
    name = table.header[column]
    reason = f"stands where the region should be. Leave such rows out with --where {f'{name}!='!r}"
    reason += ", or choose another --region-column"
    table.refuse(table.codes[:, column] == 0, [column], reason)
    positions, texts = table.distinct(column)
    merged, ids = merge_spellings(texts, table.origin)
    regions = merged[positions]
    first_rows = np.zeros(len(ids), np.intp)
    first_rows[regions[::-1]] = np.arange(len(regions))[::-1]
    synonyms, names = [], [""] * len(ids)
    for other in label_columns(table, [c for c in table.columns if c != column]):
        heading, codes = table.header[other], table.codes[:, other]
        own = table.texts[codes[first_rows]]
        is_name = heading in vocabulary.NAME and 2 * len(set(own)) > len(ids)
        one_each = len(set(own)) == len(ids) > 1 and heading not in vocabulary.STATE
        # A name matches its id in nearly every row, unlike a column of subdivisions.
        if (is_name or one_each) and (codes == codes[first_rows][regions]).mean() > 0.9:
            synonyms.append(own)
            worded = table.holds(other) == Sort.WORD and heading not in vocabulary.ID
            if worded and (is_name or not any(names)):
                names = list(own)
    labels = tuple(tuple(filter(None, row)) for row in zip(ids, *synonyms, strict=True))
    return regions, Places(labels, tuple(names))

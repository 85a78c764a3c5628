"""The region and age group of each case. For privacy, no other column's cells are passed on."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.readers.cells.region_names import Directory, Labels, key
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.layout.age_axis import bounds, containing, read_ages
from bayesepi.readers.layout.region_axis import Places, finest, is_group, read_places
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Indices, Table

_DECADES = (*(f"{age}-{age + 9}" for age in range(0, 80, 10)), "80+")
_EXACT_AGE = re.compile(r"(\d{1,3}(?:[.,]\d+)?)(?:e0)? ?([^\W\d]*)\.?")
_IN_YEARS = {
    r"|y|yrs?|years?|yo|a|ans?|anos?|anni|j|jahre?": 1.0,
    r"m|mos?|mths?|months?|mois|mes|meses|mesi|monate?": 1 / 12,
    r"w|wks?|weeks?|wochen?": 7 / 365.25,
    r"d|days?|jours?|dias?|tage?": 1 / 365.25,
}
_OLDEST = 125
_MOSTLY_FILLED = 0.8


class Known(NamedTuple):
    """What the other files say of the regions and ages that the cases are to be counted by."""

    places: Collection[str] = ()
    """The normalised form (`key`) of every label that the other files have for a region."""
    ages: tuple[str, ...] = ()
    one_region: bool = False
    needed: Sequence[Labels] = ()
    """Regions to be given a count of zero if they have no case."""
    all_dated: bool = True
    """Whether every row should have the date. A date of death, for example, is mostly blank."""


def region_column(table: Table, free: list[int], reading: Reading, known: Known) -> int | None:
    """Return the column that gives each case's region, or None for a single region."""
    if reading.region_column is not None:
        return table.find(reading.region_column)
    sample = table.sample()
    free = [
        c for c in free if table.header[c] not in vocabulary.CASE_ID and sample.codes[:, c].any()
    ]
    named = [c for c in free if _names_a_place(sample, c)]
    if known.one_region:
        return next((c for c in named if not np.ptp(table.codes[:, c])), None)
    worded = [c for c in free if table.holds(c) == Sort.WORD and not is_group(table.header[c])]
    matches = {
        column: np.mean([key(text) in known.places for text in sample.cells(column) if text])
        for column in (*named, *worded)
    }
    filled = [c for c in named if (~sample.empty(c)).mean() >= _MOSTLY_FILLED]
    matching = [column for column, share in matches.items() if share > 0.5]
    column = finest(sample, [c for c in matching if c in named] or matching or filled)
    if column is None and len(free) == 1 and reading.duplicates == "sum":
        # Beside nothing but dates, a "name" or "code" that many rows share is that of a region.
        shared = 4 * len(sample.distinct(free[0])[1]) <= len(sample)
        column = free[0] if shared and table.header[free[0]] in vocabulary.LABEL else None
    if others := [c for c in named if c != column]:
        table.note(f"The cases are not counted by {table.listed(others)} (--region-column).")
    return column


def _names_a_place(sample: Table, column: int) -> bool:
    name, texts = sample.header[column], sample.distinct(column)[1]
    if name in vocabulary.OTHER_PLACE or sample.holds(column) == Sort.DATE:
        return False
    if not (name in vocabulary.REGION or name in vocabulary.PLACE) or name in vocabulary.POPULATION:
        return False
    # A "location" that few cases share may be an address, and a "state" that of the patient.
    private = name in vocabulary.VAGUE_PLACE and 2 * len(texts) > len(sample)
    return not private and not any(text in vocabulary.OUTCOME for text in texts)


def regions_of(table: Table, column: int | None, known: Known) -> tuple[Indices, Places]:
    """Return each row's region and the regions, including needed ones that have no case.

    Every row must have a region. Further labels are taken only from columns of places.
    """
    if column is None:
        return read_places(table, None)
    beside = [c for c in table.called(vocabulary.REGION) if c != column]
    beside = [c for c in beside if _names_a_place(table.sample(), c)]
    regions, places = read_places(_with_usual_spellings(table.only([column, *beside])), 0)
    found = Directory(places.labels).match(known.needed)
    absent = [labels for labels, at in zip(known.needed, found, strict=True) if at is None]
    return regions, Places((*places.labels, *absent), (*places.names, *[""] * len(absent)))


def _with_usual_spellings(table: Table) -> Table:
    """Replace typing variants in the first column by the commonest: "St Ives." by "St. Ives"."""
    positions, codes = pd.factorize(table.codes[:, 0])
    words = [re.sub(r"[\W_]", "", key(text)) for text in table.texts[codes]]
    names = [word if word.isalpha() else code for word, code in zip(words, codes, strict=True)]
    usual = (
        pd.Series(np.bincount(positions))
        .groupby(np.array(names, object), sort=False)
        .transform("idxmax")
    )
    return replace(table, codes=np.column_stack([codes[usual][positions], table.codes[:, 1:]]))


def ages_of(table: Table, column: int | None, known: Known) -> tuple[Indices, tuple[str, ...]]:
    """Return each row's age group (-1 if unknown), and the groups. Exact ages are binned."""
    if column is None:
        return read_ages(table, None)
    positions, distinct = table.combinations([column, *table.called(vocabulary.AGE_UNIT)[:1]])
    cells = table.texts[distinct.codes]
    years = [None if _years(row[0]) is None else _years(" ".join(row)) for row in cells]
    labels = [row[0] if y is None else str(int(y)) for row, y in zip(cells, years, strict=True)]
    unknown = table.empty(column) | table.says(column, vocabulary.UNASSIGNED)
    # 999 and -1 stand for an age that is not known.
    unknown |= np.array([(age or 0) > _OLDEST for age in years])[positions]
    unknown |= np.array([label.startswith("-") for label in labels])[positions]
    stated = pd.unique(positions[~unknown])
    if exact := 2 * sum(years[at] is not None for at in stated) > len(stated):
        unknown |= np.array([bounds(label) is None for label in labels])[positions]
    for groups in (known.ages, _DECADES * exact):
        found = np.array([-1 if (g := containing(x, groups)) is None else g for x in labels])
        outside = (found[positions] < 0) & ~unknown
        if groups and not outside.any():
            if exact:
                table.note(f"Ages were put in the groups {', '.join(groups)}.")
            return np.where(unknown, -1, found[positions]), groups
        if exact and groups:
            reason = (
                f"fits none of the age groups {', '.join(groups)}. Correct it, or leave it blank"
            )
            table.refuse(outside, [column], reason)
    ages = np.full(len(table), -1)
    if unknown.all():
        raise table.error(f"No row has an age in {table.listed([column])}. Check --age-column.")
    ages[~unknown], groups = read_ages(table.only([column]).rows(~unknown), 0)
    return ages, groups


def _years(text: str) -> float | None:
    if found := _EXACT_AGE.fullmatch(text.strip()):
        for unit, years in _IN_YEARS.items():
            if re.fullmatch(unit, vocabulary.plain(found[2])):
                return float(found[1].replace(",", ".")) * years
    return None

"""Warnings about rows that were read together, though a column says that they differ in kind."""

import numpy as np
import pandas as pd

from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Table


def warn_of_mixtures(table: Table, reading: Reading, region: int | None) -> None:
    """Warn if the rows mix diseases or include non-cases, unless --where selects by that column."""
    chosen = {table.find(one.partition("=")[0].removesuffix("!")) for one in reading.where}
    free = [column for column in table.columns if column not in (*chosen, region)]
    for column in (*table.called(vocabulary.SUBJECT, free), *table.called(vocabulary.STATUS, free)):
        positions, texts = table.distinct(column)
        name, tally = table.header[column], np.bincount(positions)
        odd = np.array([not text or text in vocabulary.NO_CASE for text in texts])
        if table.holds(column) != Sort.WORD or odd.all():
            continue
        usual = int(np.where(odd, 0, tally).argmax())
        if name in vocabulary.SUBJECT:
            others, what = len(table) - tally[usual] - tally[np.equal(texts, "")].sum(), "differ"
        else:
            others, what = tally[odd & np.not_equal(texts, "")].sum(), "are no cases"
        if others:
            table.warn(
                f"All {len(table):,} rows were used, but by their {name!r}, {others:,} {what}. "
                f"Choose the rows, as with --where {f'{name}={texts[usual]}'!r}."
            )


def warn_of_namesakes(table: Table, region: int) -> None:
    """Warn if a region's name occurs in several states, which a line list would hide."""
    for column in table.called(vocabulary.STATE):
        name = table.header[column]
        # A country may be that of a passport, and a state that of the patient's health.
        outcomes = any(text in vocabulary.OUTCOME for text in table.sample().distinct(column)[1])
        if column == region or outcomes or name.casefold() in ("country", "land"):
            continue
        pairs = pd.DataFrame(table.codes[:, [region, column]]).drop_duplicates()
        pairs = pairs[(pairs > 0).all(axis=1)]
        twins = pairs[0][pairs[0].duplicated()]
        if len(twins) and pairs[1].nunique() <= pairs[0].nunique():
            table.warn(
                f"{table.texts[twins.iloc[0]]!r} occurs with several values of {name!r}, and its "
                "cases were added up. If those are different places, choose one with --where "
                f"COLUMN=VALUE, or count by --region-column {name!r}."
            )

"""A table of interventions and their dates."""

from typing import Any

import numpy as np

from bayesepi.readers.cells.date_column import parse_dates
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Spelling
from bayesepi.readers.core.vocabulary import Words
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Table

_MEASURE = Words("measures?|interventions?|policy|npi|massnahmen?|mesures?|medidas?", whole=True)
_START = Words("(start|first|from|begin(ning)?)(date|day)?|date", whole=True)
_END = Words("(end|last|to|until|lifted)(date|day)?", whole=True)


def read_measures(source: Source) -> list[dict[str, Any]]:
    """Return rows of measure, start, end and region.

    The table has those columns, or else a row for each region and a column of first days for each
    measure. A blank means never.
    """
    table = read_table(source, "interventions", Spelling())
    if not (names := table.called(_MEASURE)):
        return _by_region(table)
    starts, ends, regions = (table.called(words) for words in (_START, _END, vocabulary.REGION))
    if len(starts) != 1 or len(ends) > 1:
        raise table.error(
            f"Its columns are {table.listed(table.columns)}. Head one 'start' for each measure's "
            "first day, and one 'end' if some were lifted."
        )
    used = [names[0], *starts, *ends, *regions[:1]]
    if others := [c for c in table.columns if c not in used and not regions]:
        repeated = len(table.distinct(names[0])[1]) < len(table)
        if repeated and any(table.holds(c) != Sort.BLANK for c in others):
            raise table.error(
                f"A measure has several rows, and it is not clear whether {table.listed(others)} "
                "holds their regions. Head that column 'region', or remove it."
            )
    table.refuse(table.empty(names[0]), names[:1], "stands where a measure should be. Name it")
    days = _days(table, [*starts, *ends])
    places = table.cells(regions[0]) if regions else [""] * len(table)
    return [
        {"measure": name, "region": place or None, **dict(zip(("start", "end"), row, strict=False))}
        for name, place, row in zip(table.cells(names[0]), places, days, strict=True)
    ]


def _by_region(table: Table) -> list[dict[str, Any]]:
    labels = [c for c in table.columns if table.holds(c) not in (Sort.DATE, Sort.BLANK)]
    dated = [c for c in table.columns if c not in labels]
    if (
        not dated
        or (not labels and len(table) > 1)
        or any(table.header[c] in _START for c in dated)
    ):
        raise table.error(
            "Give the columns measure and start, with end and region where needed. Or give a "
            "column of regions, and one of dates for each measure. These are "
            f"{table.listed(table.columns)}."
        )
    for column in labels[1:]:
        if (
            table.header[column] not in vocabulary.REGION
            and table.header[column] not in vocabulary.LABEL
        ):
            raise table.error(
                f"The column {table.listed([column])} holds no dates. Correct or remove it."
            )
    places = table.cells(labels[0]) if labels else [None]
    return [
        {"measure": table.header[column], "region": place, "start": day}
        for column, days in zip(dated, _days(table, dated).T, strict=True)
        for place, day in zip(places, days, strict=True)
    ]


def _days(table: Table, columns: list[int]) -> Any:
    """Return the (row, column) dates, with None for a blank. All are read in one format."""
    block = table.codes[:, columns]
    filled = ~np.column_stack([table.empty(column) for column in columns])
    codes, inverse = np.unique(block[filled], return_inverse=True)
    positions, days = np.full(block.shape, -1), np.full(block.shape, None)
    positions[filled] = inverse
    if not filled.any():
        raise table.error("It holds no date. Give each measure's first day.")
    with table.locating(positions, columns):
        found = parse_dates(list(table.texts[codes]), Spelling(), from_1904=table.from_1904)
    days[filled] = found.days[inverse].astype(object)
    return days

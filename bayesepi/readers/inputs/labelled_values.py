"""A parameter's value for each region or age group, from a column of a table."""

import os
from pathlib import Path

import numpy as np

from bayesepi.readers.core.sources import Spelling
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.sorts import Sort


def read_labelled_values(name: str | os.PathLike[str]) -> dict[str, float]:
    """Return the values by the labels of the first column. "FILE#COLUMN" names theirs."""
    path, column = Path(name).expanduser(), ""
    if not path.exists() and "#" in path.name:
        file, _, column = path.name.rpartition("#")
        path = path.with_name(file)
    table = read_table(path, "values", Spelling())
    numeric = [c for c in table.columns[1:] if table.holds(c) == Sort.NUMBER]
    if not column and len(numeric) != 1:
        raise table.error(
            f"Its columns are {table.listed(table.columns)}. The first must hold the labels. Name "
            f"the one with the values as in {path.name}#{table.header[-1]}."
        )
    at = table.find(column) if column else numeric[0]
    values = table.numbers([at], "measures", None)[0][:, 0]
    table.refuse(np.isnan(values), [at], "stands where a value should be. Fill it in")
    positions, labels = table.distinct(0)
    table.refuse(
        np.diff(np.maximum.accumulate(positions), prepend=-1) == 0,
        [0],
        "is listed twice. Keep one row",
    )
    return dict(zip(labels, values.tolist(), strict=True))

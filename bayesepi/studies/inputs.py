"""The studies' own input files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.core.bundled import bundled_file
from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.inputs.commuters import read_commuters
from bayesepi.readers.layout.panel import read_series

WORKBOOK = Path("rlp/Inzidenzen_Corona_RLP.xlsx")
DESTATIS = Path("rlp/20210414_taegliches_mobilitaetsgeschehen.csv")


def koblenz_commuters(year: int) -> Floats:
    """Return the seven districts' (home, work) matrix, with those who stay on the diagonal."""
    path = bundled_file(f"koblenz_commuters_{year}.csv")
    return np.asarray(read_commuters(path, Sources()).flows.toarray(), dtype=float)


def daily_values(path: Path, columns: Sequence[str], first: str, last: str) -> pd.DataFrame | None:
    """Return these columns for each day from `first` to `last`, or None if the file is missing."""
    if not path.is_file():
        return None
    table = read_series(path).reindex(index=pd.date_range(first, last), columns=columns)
    for day, column in np.argwhere(table.isna())[:1]:
        raise InputError(
            f"{path} has no value for {columns[column]!r} on {table.index[day]:%Y-%m-%d}, which "
            "the study uses. Restore it, or get the file again with `bayesepi data fetch`."
        )
    return table

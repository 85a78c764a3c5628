"""Writing CSV files that are safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from bayesepi.core.writing import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table` without its index, escaping text that a spreadsheet would run as a formula."""
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[column] = safe[column].map(_as_text)
    with replacing(path) as unfinished:
        safe.to_csv(unfinished, index=False, lineterminator="\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

"""Writing CSV files that are safe to open in a spreadsheet."""

from pathlib import Path

import pandas as pd

from bayesepi.core.writing import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write `table` without its index, escaping text that a spreadsheet would run as a formula."""
    with replacing(path) as unfinished:
        unfinished.write_text(as_csv(table), encoding="utf-8", errors="replace", newline="")


def as_csv(table: pd.DataFrame) -> str:
    """Return the text that `write_csv` writes."""
    safe = table.rename(columns=_as_text)
    for column in safe.select_dtypes(exclude=["number", "bool", "datetime"]):
        safe[column] = safe[column].map(_as_text)
    return safe.to_csv(index=False, lineterminator="\n")


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell

"""A file's values exactly as published, before any conversion."""

from pathlib import Path

import pandas as pd


def read_series(path: Path) -> pd.DataFrame:
    """The values by date (rows, ascending) and region (columns, labelled as in the file)."""
    if path.suffix == ".xlsx":
        table = pd.read_excel(path, engine="calamine", header=4, index_col=0).dropna(how="all").T
    else:
        table = pd.read_csv(path, sep=";", decimal=",", index_col=0)
    table.index = pd.to_datetime(table.index)
    return table.sort_index().astype(float).rename_axis(index="date", columns="region")

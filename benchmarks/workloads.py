"""The data and studies on which speed is measured."""

from pathlib import Path
from typing import Any

import pandas as pd

import bayesepi as be
from bayesepi.readers.public_data.fetch import data_folder


def district_files(folder: Path) -> dict[str, Any]:
    """The arguments of `read_data` for one of the data's folders."""
    files = {"cases": "cases", "population": "districts", "mobility": "commuters"}
    return {key: folder / f"{name}.csv" for key, name in files.items()}


def german_districts(regions: str | None, start: str, days: int, **more: Any) -> be.Data:
    return be.read_data(
        **district_files(data_folder(None) / "germany"),
        regions=regions,
        start=start,
        end=(pd.Timestamp(start) + pd.Timedelta(days=days - 1)).date(),
        **more,
    )


def state_cases(data: Path) -> pd.DataFrame:
    """The districts' cases, summed to the 16 states."""
    states = pd.read_csv(data / "germany/districts.csv", dtype=str).set_index("region")["state"]
    cases = pd.read_csv(data / "germany/cases.csv", index_col="date")
    return cases.T.groupby(states).sum().T

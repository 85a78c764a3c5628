"""Tidying the raw German district files, for the 400 districts that exist since July 2021."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.readers.layout.panel import read_series

_BERLIN = "11000"
_MERGED = {"16056": "16063"}  # Eisenach joined the Wartburgkreis.
# In the order of the ids' first digits.
_STATES = "SH HH NI HB NW HE RP BW BY SL BE BB MV SN ST TH"


def tidy_tables(raw: Path) -> dict[str, pd.DataFrame]:
    """Return the tables of cases, districts and commuters by file name, from the files in `raw`."""
    districts = _districts(raw / "ags.json")
    ids = list(districts.index)
    totals = read_series(raw / "inf_lk.csv").rename(columns=lambda region: region.zfill(5))
    cases = _merged(totals[ids].diff().iloc[1:].T).T.astype(int)

    # The matrix has no labels: its districts are in the order of their ids.
    matrix = pd.DataFrame(np.loadtxt(raw / "commuter_migration_scaled.txt"), ids, ids)
    flows = _merged(_merged(matrix).T).T.round().astype(int).stack()
    edges = flows.rename_axis(["home", "work"]).reset_index(name="commuters")

    districts["population"] = _merged(districts["population"])
    districts = districts.drop(index=list(_MERGED)).astype({"population": int})
    return {
        "cases.csv": cases.reset_index(),
        "districts.csv": districts.reset_index(),
        "commuters.csv": edges[(edges["commuters"] > 0) & (edges["home"] != edges["work"])],
    }


def _districts(path: Path) -> pd.DataFrame:
    """Return the districts that have a population, with Berlin whole rather than by borough."""
    entries = json.loads(path.read_text(encoding="utf-8"))
    rows = [
        (region, entry["name"], _STATES.split()[int(region[:2]) - 1], entry["population"])
        for number, entry in entries.items()
        if "population" in entry
        if (region := number.zfill(5)) == _BERLIN or not region.startswith(_BERLIN[:2])
    ]
    table = pd.DataFrame(rows, columns=["region", "name", "state", "population"])
    return table.set_index("region").sort_index()


def _merged(rows: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
    return rows.rename(index=_MERGED).groupby(level=0).sum()

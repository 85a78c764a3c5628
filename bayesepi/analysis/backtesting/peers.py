"""Other models' scores, set against a backtest's on the forecasts that both made."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.hub.locations import positions
from bayesepi.core.errors import InputError, listing
from bayesepi.data.data import Data

KEYS = ["origin", "region", "horizon"]
SHARED_SCORES = ["wis", "covered50", "covered95"]
_COLUMNS = ["reference_date", "location", "horizon", "model", *SHARED_SCORES]


def read_peers(path: Path, data: Data) -> pd.DataFrame:
    """Read other models' scores for the data's regions, keyed by origin, region and horizon."""
    remedy = f"Give --peers a CSV file with the columns {listing(_COLUMNS)}."
    try:
        rows = pd.read_csv(path, sep=None, engine="python", dtype=str, encoding="utf-8-sig")
    except Exception as error:  # Each compression, and the search for a delimiter, has its own.
        raise InputError(f"Cannot read {path}: {error}. {remedy}") from None
    rows = rows.rename(columns=lambda name: name.strip().lower()).dropna(how="all")
    if missing := [name for name in _COLUMNS if name not in rows]:
        raise InputError(f"{path} lacks {listing(missing)}. {remedy}")
    rows = rows[_COLUMNS].dropna().apply(lambda column: column.str.strip())
    codes = rows["location"].unique()
    found = zip(codes, positions(data, [(code,) for code in codes]), strict=True)
    regions = {code: data.regions[at] for code, at in found if at is not None}
    peers = pd.DataFrame({"model": rows["model"], "region": rows["location"].map(regions)})
    peers["origin"] = pd.to_datetime(rows["reference_date"], format="ISO8601", errors="coerce")
    for name in ("horizon", *SHARED_SCORES):
        cells = rows[name].str.lower().replace({"true": "1", "false": "0"})
        peers[name] = pd.to_numeric(cells, errors="coerce").replace(np.inf, np.nan)
    for own, name in {"origin": "reference_date", **{n: n for n in peers.columns[3:]}}.items():
        if (unread := peers[own].isna()).any():
            cell, line = rows[name][unread].iloc[0], unread.idxmax() + 2
            raise InputError(
                f"{path}, line {line}: cannot read the {name} {cell!r}. Write dates as YYYY-MM-DD, "
                "and numbers with a decimal point."
            )
    peers = peers.dropna(subset="region")
    if peers.empty:
        raise InputError(f"{path} scores none of the regions {listing(data.regions)}.")
    if peers.duplicated(["model", *KEYS]).any():
        raise InputError(f"{path} scores some forecasts twice. Keep the rows of one target only.")
    return peers[["model", *KEYS, *SHARED_SCORES]]


def paired(peers: pd.DataFrame, scores: pd.DataFrame) -> pd.DataFrame:
    """Return the peers' rows that the backtest also scored, with its scores in own_* columns."""
    own = scores.set_index(KEYS)[SHARED_SCORES].add_prefix("own_").reset_index()
    return peers.merge(own, on=KEYS).astype({"horizon": np.int64})


def comparison(pairs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """Return the mean scores of `paired` rows by group, and this model's WIS over the peers'."""
    groups = pairs.groupby(by)
    means = groups[["wis", "own_wis", "covered50", "covered95"]].mean()
    means.insert(0, "forecasts", groups.size())
    means.insert(3, "relative_wis", means["own_wis"] / means["wis"])
    return means.reset_index()

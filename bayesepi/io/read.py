"""The user's files, read and aligned into `Data`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesepi.errors import InputError, unknown
from bayesepi.io.data import Data, Stream
from bayesepi.io.sources import Sources, split_regions


def read_sources(sources: Sources) -> Data:
    """Read the files that a study or a command line names."""
    if sources.cases is None:
        raise InputError("No file of cases was given. Name one with --cases.")
    return read_data(**dict(sources))


def read_data(
    cases: Any,
    *,
    mobility: Any = None,
    population: Any = None,
    regions: Any = None,
    start: Any = None,
    end: Any = None,
    **options: Any,
) -> Data:
    """Read tidy files of daily counts, populations and commuters."""
    table = _frame(cases)
    table["date"] = pd.to_datetime(table["date"])
    if "region" in table:
        wide = table.pivot(index="date", columns="region", values=table.columns[-1])
    else:
        wide = table.set_index("date")
    wide = wide.astype(float).asfreq("D")
    ids = list(wide.columns)
    names = ids
    places = pd.DataFrame({"region": ids})
    if isinstance(population, int | float | Mapping):
        sizes = pd.Series(population, index=ids)
    else:
        places = _frame(population).set_index("region", drop=False).loc[ids]
        sizes, names = places["population"], list(places.get("name", ids))
    commuters = None
    if mobility is not None:
        edges = _frame(mobility)
        home, work = (pd.Index(ids).get_indexer(edges[side]) for side in ("home", "work"))
        keep = (home >= 0) & (work >= 0) & (home != work)
        flows = edges["commuters"].to_numpy(float)[keep]
        commuters = csr_array((flows, (home[keep], work[keep])), shape=(len(ids), len(ids)))
    values = wide.to_numpy()[:, None, :]
    data = Data(
        dates=wide.index,
        regions=tuple(ids),
        names=tuple(names),
        population=sizes.to_numpy(float)[None],
        streams={"cases": Stream(values, np.ones(values.shape, np.int64))},
        commuters=commuters,
    )
    if regions:
        chosen = []
        known = dict(zip(names + ids, ids + ids, strict=True))
        for given in split_regions([regions] if isinstance(regions, str) else regions):
            column, equals, value = given.partition("=")
            if not equals and given not in known:
                raise unknown("region", given, known)
            chosen += list(places["region"][places[column] == value]) if equals else [known[given]]
        data = data.select(chosen)
    return data.window(start, end)


def _frame(source: Any) -> pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source.copy()
    return pd.read_csv(source, dtype=dict.fromkeys(["region", "home", "work"], str))

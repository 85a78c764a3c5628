"""The table of estimates."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.types import Floats
from bayesepi.sampling.diagnostics.convergence import convergence, tail_ess

COLUMNS = ("mean", "sd", "q2.5", "q50", "q97.5", "ess_bulk", "r_hat")


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    """Return the summary table: a row for each scalar, then ``name[label]`` for each element."""
    index, draws = _rows(posterior)
    pooled = draws.reshape(-1, draws.shape[-1])
    r_hat, ess = convergence(draws)
    quantiles = np.quantile(pooled, [0.025, 0.5, 0.975], axis=0)
    columns = [pooled.mean(axis=0), pooled.std(axis=0, ddof=1), *quantiles, ess, r_hat]
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), index=index)


def tail_ess_by_row(posterior: xr.Dataset) -> pd.Series:
    index, draws = _rows(posterior)
    return pd.Series(tail_ess(draws), index)


def _rows(posterior: xr.Dataset) -> tuple[pd.Index, Floats]:
    variables = sorted(posterior.data_vars.values(), key=lambda variable: variable.ndim > 2)
    index = pd.Index([row for v in variables for row in row_names(v)], name="parameter")
    draws = np.concatenate([v.to_numpy().reshape(*v.shape[:2], -1) for v in variables], axis=-1)
    return index, draws


def row_names(variable: xr.DataArray) -> list[str]:
    labels = [
        variable.indexes[dim].astype(str) for dim in variable.dims if dim not in ("chain", "draw")
    ]
    if not labels:
        return [str(variable.name)]
    return [f"{variable.name}[{','.join(cell)}]" for cell in itertools.product(*labels)]

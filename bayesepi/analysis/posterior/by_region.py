"""Draws by region and in total, labelled and summarised as tidy tables."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.core.verdict import OVERALL
from bayesepi.data.data import Data
from bayesepi.data.places import Places

LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
NO_AGES = "This fit has one age group. To keep them apart, read the data with --age-column."
ByAge = dict[str, xr.DataArray]


def with_total(by_region: Floats) -> Floats:
    """Return the array with its sum over the last axis (the regions) put first on that axis."""
    return np.concatenate([by_region.sum(axis=-1, keepdims=True), by_region], axis=-1)


def labelled(by_region: Floats, dates: pd.DatetimeIndex, data: Data) -> xr.DataArray:
    """Label a (draw, date, region) array, and add the total as the first region."""
    return _labelled(with_total(by_region), dates, data.regions, data.names)


def by_place(values: Floats, dates: pd.DatetimeIndex, places: Places) -> xr.DataArray:
    """Label a stream's (draw, date, place) array, and add its total as the first region."""
    if places.regions == (OVERALL,):
        return _labelled(values, dates, (), ())
    return _labelled(places.with_total(values), dates, places.regions, places.names)


def _labelled(
    values: Floats, dates: pd.DatetimeIndex, regions: Sequence[str], names: Sequence[str]
) -> xr.DataArray:
    return xr.DataArray(
        values,
        dims=("draw", "date", "region"),
        coords={
            "draw": np.arange(len(values)),
            "date": dates,
            "region": [OVERALL, *regions],
            "name": ("region", [OVERALL, *names]),
        },
    )


def tidy(columns: dict[str, xr.DataArray], **constants: str) -> pd.DataFrame:
    """Return a long table of the arrays, by region and by draw and date if they have them."""
    dataset = xr.Dataset(columns)
    dims = [dim for dim in ("region", "draw", "date") if dim in dataset.dims]
    table = dataset.to_dataframe(dims).reset_index().assign(**constants)
    return table[[*constants, "region", "name", *dims[1:], *columns]]


def quantile_columns(
    draws: xr.DataArray, levels: Sequence[float] = LEVELS, prefix: str = ""
) -> dict[str, xr.DataArray]:
    """Return quantiles over the draws, under names such as q2.5."""
    if not len(levels) or not all(0 <= level <= 1 for level in levels):
        raise InputError(f"The quantile levels are {levels}. Give numbers from 0 to 1.")
    found = draws.quantile(list(levels), "draw", skipna=False)
    return {
        f"{prefix}q{100 * level:g}": found.isel(quantile=at, drop=True).assign_coords(
            name=draws["name"]
        )
        for at, level in enumerate(levels)
    }


def by_age(cells: Floats, dates: pd.DatetimeIndex, places: Places, data: Data) -> ByAge:
    """Label each age of a (draw, date, age, region) array as `by_place` does. One age gives {}."""
    return {
        age: by_place(cells[..., at, places.columns], dates, places)
        for at, age in enumerate(data.ages)
        if len(data.ages) > 1
    }


def quantile_table(
    paths: Mapping[str, xr.DataArray], levels: Sequence[float], ages: Mapping[str, ByAge] | None
) -> pd.DataFrame:
    """Return the mean and quantiles by stream, region and date, or those of the streams' `ages`."""

    def table(draws: xr.DataArray, **labels: str) -> pd.DataFrame:
        return tidy({"mean": draws.mean("draw")} | quantile_columns(draws, levels), **labels)

    if ages is None:
        tables = [table(draws, stream=stream) for stream, draws in paths.items()]
    else:
        tables = [table(x, stream=s, age=age) for s, own in ages.items() for age, x in own.items()]
    if not tables:
        raise InputError(NO_AGES)
    return pd.concat(tables, ignore_index=True)

"""The regions of a run that has no cases: their names, populations and commuters."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.cli.options.common import given
from bayesepi.core.errors import InputError, unknown
from bayesepi.data.data import ALL_AGES
from bayesepi.data.notes import warnings_in
from bayesepi.readers.core.sources import Sources, validated
from bayesepi.readers.inputs.commuters import read_commuters
from bayesepi.readers.inputs.population import read_population
from bayesepi.readers.inputs.read import read_data


@dataclass(frozen=True)
class Places:
    """A single population has no ids or names, and its size is a number, or None if not given."""

    population: Any = None
    ids: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    commuters: Any = None

    def by_region(self, name: str, value: float | tuple[float, ...] | Mapping[str, float]) -> Any:
        """One number as it is; a list, or numbers by label, as an array with NaN for the rest."""
        if isinstance(value, float):
            return value
        if not self.ids:
            raise InputError(
                f"{name} is given by region, but there is one population. Give one number, or "
                "name the regions' files with --population and --mobility."
            )
        if isinstance(value, tuple):
            if len(value) != len(self.ids):
                raise InputError(
                    f"{name} has {len(value)} values for {len(self.ids)} regions. Give one each."
                )
            return np.array(value)
        position = {
            label: at for labels in (self.names, self.ids) for at, label in enumerate(labels)
        }
        values = np.full(len(self.ids), np.nan)
        for label, amount in value.items():
            if label not in position:
                raise unknown("region", label, position)
            values[position[label]] = amount
        return values


def read_places(
    study: Sources | None, population: str | None, mobility: Path | None, regions: str | None
) -> Places:
    """From a study's [data] table, with the options laid over it."""
    options = given(population=population, mobility=mobility, regions=regions)
    sources = validated(Sources, dict(study or Sources()) | options)
    if sources.mobility is not None or isinstance(sources.population, Path):
        return _from_files(sources)
    if regions is not None:
        raise InputError("--regions chooses from a file. Name one with --population or --mobility.")
    if sources.population is not None and not 0 < sources.population < math.inf:
        raise InputError(f"The population is {sources.population:g}. Give a number above zero.")
    return Places(sources.population)


def _from_files(sources: Sources) -> Places:
    listed = None
    if isinstance(sources.population, Path):
        listed = read_population(sources.population, ALL_AGES, sources)
    elif sources.population is None and sources.mobility is not None:
        listed = read_commuters(sources.mobility, sources).as_population()
    if listed is None:
        raise InputError(
            f"The regions of {sources.mobility} need populations. Give --population a file of "
            "regions and their populations."
        )
    # With blank cases for every region, the files are matched by label exactly as for a fit.
    days = pd.date_range("2000-01-01", periods=2).strftime("%Y-%m-%d")
    no_cases = pd.MultiIndex.from_product([days, listed.places.ids], names=["date", "region"])
    kept: tuple[str, ...] = (
        "population",
        "population_column",
        "mobility",
        "regions",
        "aliases",
        "encoding",
    )
    kept += ("home_column", "work_column", "commuters_column")
    data = read_data(
        no_cases.to_frame(index=False).assign(cases=0),
        kind="daily",
        **{name: getattr(sources, name) for name in kept},
    )
    for note in warnings_in(data.notes):
        print(f"Warning: {note}", file=sys.stderr)
    return Places(data.population[0], data.regions, data.names, data.commuters)

"""The regions of a run that has no cases: their names, populations and commuters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesepi.errors import InputError, unknown
from bayesepi.io.sources import Sources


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
    options = {"population": population, "mobility": mobility, "regions": regions}
    given = {name: value for name, value in options.items() if value is not None}
    sources = Sources.model_validate(dict(study or Sources()) | given)
    if sources.mobility is None and not isinstance(sources.population, Path):
        if sources.population is not None and not 0 < sources.population < math.inf:
            raise InputError(f"The population is {sources.population:g}. Give a number above zero.")
        return Places(sources.population)
    return _from_files(sources)


def _from_files(sources: Sources) -> Places:
    import pandas as pd

    table = pd.read_csv(sources.mobility, index_col=0)
    return Places(table.sum(axis=1).to_numpy(float), tuple(table), tuple(table), table.to_numpy())

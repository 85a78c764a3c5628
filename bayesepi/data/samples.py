"""Samples of wastewater, of which a region may have several on one day."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesepi.core.types import Floats

COLUMNS = ("day", "region", "site", "people", "value", "limit")


@dataclass(frozen=True, eq=False)
class Samples:
    """A row for each sample, with the positions of its `day` and `region` in the stream.

    A `site` is a sampling point with one laboratory, and serves so many `people`. The `value` is
    the concentration at the usual flow per person. It is not detected if it is at its `limit`.
    """

    table: pd.DataFrame

    @property
    def detected(self) -> Any:
        return (self.table["value"] > self.table["limit"]).to_numpy()

    def cells(self, regions: int) -> Any:
        """Return each sample's position in a flattened (day, region)."""
        return (self.table["day"] * regions + self.table["region"]).to_numpy()

    def weights(self) -> Floats:
        """Return each sample's share of the people who were sampled in its region on its day."""
        sampled = self.table.groupby(["day", "region"])["people"].transform("sum")
        return (self.table["people"] / sampled).to_numpy()

    def on_grid(self, days: int, regions: int) -> Floats:
        """Return the weighted geometric mean by (day, 1, region), with NaN where there is none.

        A sample in which nothing was detected counts as half of its limit.
        """
        logs = np.log(np.where(self.detected, self.table["value"], self.table["limit"] / 2))
        cells, size = self.cells(regions), days * regions
        means = np.exp(np.bincount(cells, self.weights() * logs, size))
        sampled = np.bincount(cells, minlength=size) > 0
        return np.where(sampled, means, np.nan).reshape(days, 1, regions)

    def moved(self, column: str, origins: Any) -> Self:
        """Return the samples with new days or regions, given each one's old position or -1."""
        new = {old: at for at, old in enumerate(origins)}
        table = self.table[self.table[column].isin(new)]
        return type(self)(table.assign(**{column: table[column].map(new).astype(np.intp)}))

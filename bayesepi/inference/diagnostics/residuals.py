"""One stream's reports beside their fitted values, and measures of how far they are apart."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import Data

BAND = 0.9
# Added to both sides of a ratio, so that chance in small counts makes no large one.
_SMALL_COUNT = 10.0
_RUNS = 0.5


class Miss(NamedTuple):
    """A summary of how far the reports are from the fitted curve."""

    factor: float
    """The typical ratio, up or down, of weekly totals to their fit. Larger weeks weigh more."""
    correlation: float
    """The residuals' lag-1 autocorrelation. It is not centred, so that a steady offset counts."""
    reports: int

    @property
    def in_runs(self) -> bool:
        """Whether the reports stay on one side of the curve for longer than noise would explain."""
        return self.correlation > max(_RUNS, 1.5 / np.sqrt(max(self.reports, 1)))


@dataclass(frozen=True)
class Residuals:
    """A stream's reports and median fitted values, as (day, age, region); NaN without a report."""

    name: str
    observed: Floats
    expected: Floats
    spans: Floats

    @classmethod
    def of(cls, results: xr.DataTree, data: Data, name: str) -> Self:
        shape = data.streams[name].values.shape
        expected = results["trajectories"].dataset[f"expected_{name}"].to_numpy()
        return cls(
            name,
            results["observed_data"].dataset[name].to_numpy().reshape(shape),
            np.median(expected.reshape(-1, *shape), axis=0),
            results["constant_data"].dataset[f"{name}_span"].to_numpy().reshape(shape),
        )

    @property
    def reported(self) -> np.ndarray:
        return ~np.isnan(self.observed)

    def times(self, factor: Floats) -> Self:
        return replace(self, observed=self.observed * factor, expected=self.expected * factor)

    def miss(self, region: int | None = None) -> Miss:
        """Return the misfit of one region, or by default of the sum over all regions."""
        part = np.s_[..., :] if region is None else np.s_[..., region : region + 1]
        days = np.flatnonzero(self.reported[part].any(axis=(1, 2)))
        if not days.size:
            return Miss(1.0, 0.0, 0)
        seen, fitted = (
            np.nansum(array[part][days], axis=(1, 2)) for array in (self.observed, self.expected)
        )
        # Bounded, so that one backlog cannot hide a run.
        relative = (seen - fitted) / (seen + fitted + 1)
        correlation = relative[1:] @ relative[:-1] / (relative @ relative + 1e-12)
        weeks = np.unique((days[-1] - days) // WEEK, return_inverse=True)[1]
        seen, fitted = (np.bincount(weeks, daily) + _SMALL_COUNT for daily in (seen, fitted))
        typical = np.average(np.abs(np.log(seen / fitted)), weights=np.sqrt(seen + fitted))
        return Miss(float(np.exp(typical)), float(correlation), len(days))


def band_coverage(observed: xr.DataArray, predicted: xr.DataArray) -> float:
    """Return the share of reports inside their central 90% posterior predictive interval.

    Counts are whole, so a report on the interval's edge counts for the part that lies inside.
    """
    below, up_to = (
        side.mean(("chain", "draw")) for side in (predicted < observed, predicted <= observed)
    )
    low, high = (1 - BAND) / 2, (1 + BAND) / 2
    overlap = (up_to.clip(low, high) - below.clip(low, high)) / (up_to - below).where(up_to > below)
    inside = overlap.fillna((below >= low) & (below <= high))
    return float(inside.where(observed.notnull()).mean())

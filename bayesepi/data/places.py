"""A stream's values over whole periods, by its own regions and in total.

Counts add up over ages and regions. For any other kind, the total is a mean weighted by people.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bayesepi.core.types import Floats
from bayesepi.data.cadence import Periods, over_periods
from bayesepi.data.data import Data
from bayesepi.data.stream import Stream

# A share or a rate has no size of its own. Its typical report is taken to be as steady as a count
# of so many a day.
_TYPICAL_COUNT = 30.0


@dataclass(frozen=True)
class Places:
    """The regions on which a stream reports: the data's own, or wider ones."""

    stream: Stream
    regions: tuple[str, ...]
    names: tuple[str, ...]
    columns: NDArray[np.intp]
    """Where each has its reports, among the data's regions."""
    population: Floats
    """The people, as (age, place)."""

    @classmethod
    def of(cls, data: Data, name: str) -> Self:
        stream = data.streams[name]
        if stream.groups is None:
            return cls(
                stream, data.regions, data.names, np.arange(len(data.regions)), data.population
            )
        columns = np.flatnonzero(stream.members.any(axis=0))
        groups = tuple(stream.groups[column] for column in columns)
        return cls(stream, groups, groups, columns, (data.population @ stream.members)[:, columns])

    def over_ages(self, cells: Floats) -> Floats:
        """Return (..., age, the data's region) as (..., place)."""
        cells = cells if self.stream.groups is None else cells[..., self.columns]
        if self.stream.measure.is_count:
            return cells.sum(axis=-2)
        return _mean(cells, self.population, axis=-2)

    def with_total(self, by_place: Floats) -> Floats:
        """Return the array with the total put first on its last axis."""
        if self.stream.measure.is_count:
            total = by_place.sum(axis=-1)
        else:
            total = _mean(by_place, self.population.sum(axis=0), axis=-1)
        return np.concatenate([total[..., None], by_place], axis=-1)

    def observed(self, periods: Periods) -> Floats:
        """Return the reports as (period, total and places), with NaN where a day has none.

        For a prevalence or a sample, it is the value on the period's last day.
        """
        measure = self.stream.measure
        daily, spans = self.over_ages(self.stream.daily_rates()), periods.spans(measure)
        found = over_periods(daily[None], periods.ends, spans)[0]
        found = found / spans[:, None] if measure.over_days == "mean" else found
        # Rounding undoes the error of spreading a count over its days.
        return self.with_total(found.round(6) if measure.is_count else found)


def as_counts(data: Data, name: str) -> Floats:
    """Return the (age, region) factor that makes a stream's daily rates like counts."""
    if (stream := data.streams[name]).measure.is_count:
        return np.ones_like(data.population)
    people = np.nan_to_num(data.population, nan=1.0) @ stream.members
    sizes = stream.daily_rates() * people
    return people * _TYPICAL_COUNT / (np.median(sizes[sizes > 0]) if (sizes > 0).any() else 1)


def _mean(values: Floats, weights: Floats, axis: int) -> Floats:
    """Return the weighted mean of the values that are known."""
    weights = np.where(np.isnan(values), 0, np.nan_to_num(weights, nan=1.0))
    total = weights.sum(axis=axis)
    return (np.nan_to_num(values) * weights).sum(axis=axis) / np.where(total > 0, total, np.nan)

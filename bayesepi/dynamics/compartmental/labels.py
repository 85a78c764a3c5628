"""Alignment of pandas inputs, by their labels, to one order of regions and age groups."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.core.errors import InputError, listing

Labels = tuple[str, ...]


def labels_of(index: pd.Index) -> Labels | None:
    """Return an index's labels as strings, or None for pandas' default index 0, 1, 2, ..."""
    return None if index.equals(pd.RangeIndex(len(index))) else tuple(map(str, index))


def positions(index: pd.Index, wanted: Labels | None, what: str) -> list[int]:
    """Return each wanted label's position in the index, or the identity if labels are lacking."""
    given = tuple(map(str, index))
    if wanted is None or (labels_of(index) is None and set(given) != set(wanted)):
        return list(range(len(index)))
    # Reading a CSV file turns the id 01001 into a number in the index, but not in the header.
    for key in (str, lambda label: label.strip().lstrip("0")):
        found = {key(label): at for at, label in enumerate(given)}
        if len(found) == len(given) and sorted(found) == sorted(map(key, wanted)):
            return [found[key(label)] for label in wanted]
    raise InputError(
        f"The labels of {what} are {listing(given)}, but they should be {listing(wanted)}, each "
        "once. Use the same labels throughout, or give plain arrays in one order."
    )


def square(matrix: Any, axis: "Axis", what: str) -> Any:
    """Return a DataFrame as an array with rows and columns in the axis's order.

    Anything else is returned unchanged.
    """
    if not isinstance(matrix, pd.DataFrame):
        return matrix
    rows, columns = matrix.axes
    if len(rows) == len(columns) and not _numbered(rows) & _numbered(columns):
        # If only the rows or only the columns have labels, both take that order.
        rows, columns = (
            rows if labels_of(rows) else columns,
            columns if labels_of(columns) else rows,
        )
    by_row = axis.positions(rows, f"the rows of {what}")
    by_column = axis.positions(columns, f"the columns of {what}")
    return matrix.to_numpy(float)[np.ix_(by_row, by_column)]


def _numbered(index: pd.Index) -> bool:
    """Whether the labels are 0, 1, 2, ..., in any order."""
    return set(map(str, index)) == set(map(str, range(len(index))))


class Axis:
    """The order of the regions or of the age groups. If none is given, the first labels set it."""

    def __init__(self, order: Labels | None = None, *, taken_by: str | None = None) -> None:
        """`taken_by` names a matrix already stored along this axis, for the error message."""
        self.order = order
        self.unlabelled = None if order else taken_by
        self.began_unlabelled = False

    def positions(self, index: pd.Index, what: str) -> list[int]:
        if self.order is None and labels_of(index) is None:
            self.began_unlabelled = True
        elif self.order is None:
            counting = self.began_unlabelled and _numbered(index)
            self.order = tuple(map(str, range(len(index)) if counting else index))
        found = positions(index, self.order, what)
        if self.unlabelled and found != sorted(found):
            raise InputError(
                f"The labels of {what} are in another order than those of the other inputs, and "
                f"{self.unlabelled} has none to settle it. Give Network.of a DataFrame."
            )
        return found


class Aligner:
    """Turns Series by region, and DataFrames with a column for each region, into arrays."""

    def __init__(self, regions: Axis, ages: Axis) -> None:
        self.regions, self.ages = regions, ages

    def one(self, value: Any, name: str) -> Any:
        """Return a Series by region, or a DataFrame of (age, region), as an aligned array."""
        if isinstance(value, pd.Series):
            return value.to_numpy(float)[self.regions.positions(value.index, name)]
        if isinstance(value, pd.DataFrame):
            rows = self.ages.positions(value.index, f"the rows of {name}")
            return self._by_column(value, name)[rows]
        return value

    def each(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.one(value, name) for name, value in values.items()}

    def daily(self, series: Mapping[str, Any] | None) -> dict[str, Any]:
        """Return each Series by day, or DataFrame of (day, region), as an aligned array."""
        items: Iterable[tuple[str, Any]] = () if series is None else series.items()
        return {name: self._by_day(values, name) for name, values in items}

    def _by_day(self, values: Any, name: str) -> Any:
        if not isinstance(values, pd.Series | pd.DataFrame):
            return values
        if isinstance(values.index, pd.DatetimeIndex):
            steps = np.diff(values.index.tz_localize(None).normalize())
            if (steps != np.timedelta64(1, "D")).any():
                raise InputError(
                    f"The dates of the daily values of {name} do not follow one another. Sort "
                    "them, and give one row for each day."
                )
        if isinstance(values, pd.Series):
            return values.to_numpy(float)
        return self._by_column(values, name)

    def _by_column(self, table: pd.DataFrame, name: str) -> Any:
        columns = self.regions.positions(table.columns, f"the columns of {name}")
        return table.to_numpy(float)[:, columns]

"""Reports that deserve a look before they are fitted: gaps, revisions, batches and outliers."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter

from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.data.stream import Stream

Problem = Literal["gap", "revision", "batch", "outlier", "excess"]

_NEIGHBOURS = 3
"""The number of reports on either side that a report is compared with."""
_OUTLIER_FACTOR = 3
_BATCH_FACTOR = 2
_POISSON_SDS = 5


class Flag(NamedTuple):
    """One report, or one gap between reports, that looks odd in a region."""

    problem: Problem
    region: int
    day: int
    """The position of the report in `Data.dates`; for a gap, that of its first day."""
    size: float
    """The count; for a gap, its length in days."""


def over_ages(stream: Stream) -> Stream:
    """Return the stream summed over ages, with NaN where their reports cover different days."""
    spans = stream.spans.max(axis=1, keepdims=True)
    alike = spans == stream.spans.min(axis=1, keepdims=True)
    values = np.where(alike, stream.values.sum(axis=1, keepdims=True), np.nan)
    return Stream(values, spans, stream.kind)


def find_flags(data: Data, name: str) -> list[Flag]:
    """Return the flags of the stream called `name`, summed over ages."""
    if not data.streams[name].is_screened:
        return []
    stream = over_ages(data.streams[name].with_midpoints())
    uncovered = np.isnan(stream.daily_rates()[:, 0])
    flags: list[Flag] = []
    for region, people in enumerate(data.population.sum(axis=0)):
        values, spans = stream.values[:, 0, region], stream.spans[:, 0, region]
        days = np.flatnonzero(~np.isnan(values))
        flags += _gaps(region, uncovered[:, region], int(spans.max()))
        found: dict[Problem, np.ndarray] = {
            "revision": values[days] < 0,
            "excess": values[days] > people,
        }
        if len(days) > 2 * _NEIGHBOURS:
            found["batch"], found["outlier"] = _jumps(values[days], spans[days], days)
        for problem, where in found.items():
            flags += [Flag(problem, region, int(day), float(values[day])) for day in days[where]]
    return flags


def _gaps(region: int, uncovered: np.ndarray, longest_span: int) -> Iterator[Flag]:
    edges = np.flatnonzero(np.diff(uncovered, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        # Weeks seldom fit the chosen days exactly.
        at_edge = start == 0 or stop == len(uncovered)
        if not (at_edge and stop - start < longest_span):
            yield Flag("gap", region, int(start), float(stop - start))


def _jumps(counts: Floats, spans: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the reports that are batch reports, and of those that are outliers."""
    rates = counts / spans
    # The larger of the two sides, so that growth and decline are not taken for jumps.
    neighbours = np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1) != 0
    usual = maximum_filter(rates.clip(0), footprint=neighbours, mode="constant") * spans
    by_day = pd.Series(rates, days)
    weekday = np.fmin(*(by_day.reindex(days + lag).to_numpy() for lag in (-7, 7))) * spans
    noise = _POISSON_SDS * np.sqrt(usual + 1)

    # A zero is a held-back report only where chance would hardly give one.
    skipped = np.diff(days, prepend=days[0] - spans[0]) > spans
    silent = skipped | (np.concatenate([[False], counts[:-1] == 0]) & (usual >= 10))
    batch = silent & (counts > _BATCH_FACTOR * usual) & (counts > usual + noise)
    spike = counts > _OUTLIER_FACTOR * np.fmax(usual, weekday) + noise
    return batch, spike & ~batch

"""The handling of negative counts, by which agencies retract cases that they reported earlier."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesepi.core.types import Floats
from bayesepi.data.stream import Stream

_LONGEST_POOL = 7
# A large correction takes back more than this many days' usual counts.
_LARGE_CORRECTION = 2
_USUAL_REPORTS = 14


class Resolved(NamedTuple):
    stream: Stream
    pooled: NDArray[np.bool_]
    """Which of the negative counts were merged with earlier reports."""


def count_negatives(stream: Stream) -> int:
    return int((stream.values < 0).sum())


def without_negatives(stream: Stream, policy: str) -> Stream:
    return resolve_negatives(stream, policy).stream


def resolve_negatives(stream: Stream, policy: str) -> Resolved:
    """Pool the negative counts, drop them, or set them to zero.

    Pooling merges a correction with the reports just before it, until their sum is no longer
    negative. That keeps the total, and claims nothing about which day was overcounted. It reaches
    back a week, or one report if that is longer. A correction that needs more, or a large one that
    would leave under half the usual count, concerns older cases, and is dropped. So is any negative
    count in a prevalence.
    """
    negative = stream.values < 0
    pooled = np.zeros_like(negative)
    if policy == "zero":
        return Resolved(replace(stream, values=np.where(negative, 0.0, stream.values)), pooled)
    values, spans = np.where(negative, np.nan, stream.values), stream.spans.copy()
    if policy == "pool" and stream.measure.adds_up:
        for day, *cell in np.argwhere(negative):
            series, lengths = values[:, *cell], spans[:, *cell]
            correction = stream.values[day, *cell]
            total, span = correction, lengths[day]
            while total < 0 and span <= day and not np.isnan(series[day - span]):
                total, span = total + series[day - span], span + lengths[day - span]
            if total < 0 or span > max(_LONGEST_POOL, 2 * lengths[day]):
                continue
            usual = _usual_rate(series[:day] / lengths[:day])
            if -correction <= _LARGE_CORRECTION * usual or total >= usual * span / 2:
                series[day - span + 1 : day] = np.nan
                series[day], lengths[day], pooled[day, *cell] = total, span, True
    resolved = replace(stream, values=values, spans=np.where(np.isnan(values), 1, spans))
    return Resolved(resolved, pooled)


def _usual_rate(rates: Floats) -> float:
    return float(np.median(rates[~np.isnan(rates)][-_USUAL_REPORTS:]))

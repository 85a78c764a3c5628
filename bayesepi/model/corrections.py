"""What to do with negative counts, by which agencies take back cases that they reported earlier."""

from dataclasses import replace

import numpy as np

from bayesepi.io.data import Stream


def count_negatives(stream: Stream) -> int:
    return int((stream.values < 0).sum())


def without_negatives(stream: Stream, policy: str) -> Stream:
    """The stream with its negative counts pooled, dropped or set to zero.

    Pooling merges a correction with the reports just before it, until their sum is no longer
    negative. That keeps the total, and claims nothing about which day was overcounted. A
    correction with too little before it to cancel, or in a prevalence, is dropped.
    """
    negative = stream.values < 0
    if policy == "zero":
        return replace(stream, values=np.where(negative, 0.0, stream.values))
    values, spans = np.where(negative, np.nan, stream.values), stream.spans.copy()
    if policy == "pool" and stream.kind == "incidence":
        for day, *cell in np.argwhere(negative):
            series, lengths = values[:, *cell], spans[:, *cell]
            total, span = stream.values[day, *cell], lengths[day]
            while total < 0 and span <= day and not np.isnan(series[day - span]):
                total, span = total + series[day - span], span + lengths[day - span]
            if total >= 0:
                series[day - span + 1 : day] = np.nan
                series[day], lengths[day] = total, span
    return replace(stream, values=values, spans=np.where(np.isnan(values), 1, spans))

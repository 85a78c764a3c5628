"""Zeros that stand for "not reported" among shares or rates."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesepi.core.types import Floats
from bayesepi.data.stream import Stream

# A zero is believed where the value to expect is within so many steps of rounding.
_NEAR_ZERO = 10
# Values that are far above their last decimal are taken as not rounded.
_MOST_STEPS = 200


def false_zeros(stream: Stream) -> NDArray[np.bool_]:
    """Return a mask of the zeros that lie beside values far above the smallest possible one.

    A zero is judged by its region's values before and after, or else by the others' on that day.
    """
    zeros, positive = stream.values == 0, stream.values[stream.values > 0]
    if stream.tested is not None or stream.reporting.trusted or not (zeros.any() and positive.size):
        return np.zeros_like(zeros)
    others = pd.DataFrame(
        np.where(stream.values > 0, stream.values, np.nan).reshape(len(zeros), -1)
    )
    nearby = pd.DataFrame(np.fmin(others.ffill(), others.bfill()))
    expected = nearby.T.fillna(others.median(axis=1)).T.to_numpy().reshape(zeros.shape)
    return zeros & (expected > _NEAR_ZERO * _step(positive))


def _step(positive: Floats) -> float:
    """Return the smallest value that could have been written."""
    least = float(positive.min())
    for step in 10.0 ** np.arange(np.floor(np.log10(least)), np.log10(least / _MOST_STEPS), -1):
        if np.allclose(positive / step, (positive / step).round(), rtol=0, atol=1e-6):
            return float(step)
    return least

"""Rolling 7-day sums, of which only those that do not overlap are counts."""

import numpy as np

from bayesepi.core.types import WEEK, Floats


def separate_windows(rolling: Floats, stop: int) -> Floats:
    """Return the 7-day sums with NaN for those that overlap, going back from the day before `stop`.

    Overlapping windows share six days in seven, so using them all would count each case 7 times.
    """
    values = np.full(rolling.shape, np.nan)
    latest_end = np.full(rolling.shape[1:], stop - 1)
    for day in reversed(range(stop)):
        ends_here = (day <= latest_end) & ~np.isnan(rolling[day])
        values[day][ends_here] = rolling[day][ends_here]
        latest_end[ends_here] = day - WEEK
    return values

"""The days that a model runs over: those of the data, and perhaps some after them."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import Data


class Calendar(NamedTuple):
    dates: pd.DatetimeIndex
    fitted: int
    """The number of leading days that are the data's."""
    padded: bool = False
    """Whether the later days only bring arrays to a usual size, and have no transmission."""
    projected: bool = False
    """Whether reports are to be drawn where the data have none, as for a forecast."""

    @classmethod
    def of(cls, data: Data, ahead: int | None = None) -> Self:
        """Return the data's own calendar, or that of a projection which goes `ahead` days on."""
        dates = pd.date_range(data.dates[0], periods=len(data.dates) + (ahead or 0))
        return cls(dates, len(data.dates), projected=ahead is not None)

    @property
    def days(self) -> int:
        return len(self.dates)

    def held(self, series: Floats, *, over: int = WEEK, beyond: int = 0) -> Floats:
        """Return a daily series of the data, continued at the mean of its last `over` days.

        It reaches `beyond` days past the end of the calendar.
        """
        recent = series[-over:].mean(axis=0, keepdims=True)
        return np.concatenate([series, recent.repeat(self.days - self.fitted + beyond, axis=0)])

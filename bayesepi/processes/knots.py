"""Evenly spaced knots that end on the last fitted day, and linear interpolation between them."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.interpolate import make_interp_spline

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.calendar import Calendar
from bayesepi.model.part import Part, bound


class Knots(Part):
    every: int
    days: int = bound("static")
    offset: Any = bound()
    """The days from the first knot to the first day. As an array, it lets code serve any length."""
    dates: pd.DatetimeIndex = bound("host")
    fitted: int = bound("host")
    """The number of knots up to the last fitted day. A padded calendar has more."""

    def on(self, calendar: Calendar) -> Self:
        def count(days: int) -> int:
            return 1 - (1 - days) // self.every

        offset = (1 - calendar.fitted) % self.every
        dates = pd.date_range(
            calendar.dates[0] - pd.Timedelta(days=offset),
            periods=count(calendar.days if calendar.padded else calendar.fitted),
            freq=f"{self.every}D",
        )
        fitted = count(calendar.fitted)
        return self._with(days=calendar.days, offset=np.int64(offset), dates=dates, fitted=fitted)

    def dim(self, weekly: str) -> str:
        """Return the name of a dimension: as given for weekly knots, and else with the spacing."""
        return weekly if self.every == WEEK else f"{weekly.replace('week', 'knot')}_{self.every}"

    @property
    def period(self) -> str:
        return {1: "day", WEEK: "week"}.get(self.every, f"{self.every} days")

    def daily(self, values: Array, between: Any = 0.0) -> Array:
        """Interpolate (knot, column) to (day, column), and hold the last value after that.

        `between` is added within each interval, and broadcasts to (interval, day, column).
        """
        elapsed = (np.arange(self.every) / self.every)[:, None]
        lines = values[:-1, None] * (1 - elapsed) + values[1:, None] * elapsed + between
        lines = lines.reshape(-1, values.shape[1])
        held = jnp.tile(values[-1], (self.days + self.every - len(lines), 1))
        return jax.lax.dynamic_slice_in_dim(jnp.concatenate([lines, held]), self.offset, self.days)

    def ahead(self, values: list[Floats], days: int) -> Floats:
        """Interpolate knots from the last fitted day on, each (draw, column), to each day."""
        line = make_interp_spline(range(len(values)), np.stack(values, axis=1), k=1, axis=1)
        return line(np.arange(days + 1) / self.every)

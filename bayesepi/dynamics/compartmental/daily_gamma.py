"""A gamma-distributed wait, counted in calendar days."""

from typing import Any

import jax
import numpy as np
from jax import Array

_DELAY_POINTS_A_DAY = 8


def delay_shares(mean: Any, sd: Any, longest: int) -> Array:
    """Return a gamma delay's probabilities of 0, 1, ... `longest` calendar days.

    The event's time of day is taken to be uniform, so each delay is split between two whole days.
    """
    times = (np.arange(longest * _DELAY_POINTS_A_DAY) + 0.5) / _DELAY_POINTS_A_DAY
    shape, rate = (mean / sd) ** 2, mean / sd**2
    weights = jax.nn.softmax((shape - 1) * np.log(times) - rate * times)
    return np.maximum(1 - np.abs(np.arange(longest + 1)[:, None] - times), 0) @ weights

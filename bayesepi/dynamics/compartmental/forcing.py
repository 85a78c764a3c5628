"""Inputs that change over time, as the rows that `simulate(..., daily=...)` takes."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

YEAR = 365.0


def seasonal(
    mean: ArrayLike, amplitude: ArrayLike, *, days: int, peak: ArrayLike = 0.0, period: float = YEAR
) -> Array:
    """Return mean * (1 + amplitude * cos(2 pi (t - peak) / period)), averaged over each day.

    `mean` may be an array by region. The first day runs from t = 0 to t = 1.
    """
    noon = jnp.arange(days) + 0.5
    wave = jnp.cos(2 * jnp.pi * (noon - peak) / period) * jnp.sinc(1 / period)
    return jnp.tensordot(1 + amplitude * wave, jnp.asarray(mean, dtype=float), axes=0)


def steps(first: ArrayLike, changes: Mapping[int, ArrayLike], *, days: int) -> Array:
    """Return a step function by day: `first`, then each value of `changes` from its time t on.

    Values may be arrays by region.
    """
    times = sorted(changes)
    levels = jnp.stack(jnp.broadcast_arrays(first, *(changes[t] for t in times))).astype(float)
    return levels[np.searchsorted(times, np.arange(days), side="right")]

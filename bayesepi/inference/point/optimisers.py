"""Searches for the minimum of a JAX function that need no derivatives.

Each is compiled whole. Pass data through `args`, and the same search of the same `objective` is
not compiled again for data of that shape. A value of NaN counts as infinitely bad.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

import bayesepi.dynamics  # noqa: F401  (Switches JAX to float64.)
from bayesepi.core.errors import InputError

Objective = Callable[..., Array]

# Halving any interval this often exhausts float64, whatever the tolerance.
_MOST_HALVINGS = 200
# Clerc and Kennedy's constriction coefficients, under which a swarm converges.
_INERTIA, _PULL = 0.7298, 1.49618


class Dichotomy(NamedTuple):
    estimate: Array
    """The middle of the last interval."""
    value: Array
    """The objective there."""
    interval: Array
    probe_values: Array
    """The objective at the last two points compared."""
    iterations: Array


class Swarm(NamedTuple):
    estimate: Array
    value: Array
    iterations: Array
    converged: Array
    """Whether the better half of the particles had come to agree before the iterations ran out."""


def dichotomy(
    objective: Objective,
    low: float,
    high: float,
    *,
    args: tuple[Any, ...] = (),
    tolerance: float = 1e-6,
    gap: float | None = None,
) -> Dichotomy:
    """Minimise ``objective(x, *args)`` over one number x, if it has one minimum in the interval.

    While the interval is wider than `tolerance`, compare two points that lie `gap` apart about
    its middle, and drop what lies beyond the worse one. `gap` is tolerance / 10 by default.
    """
    gap = tolerance / 10 if gap is None else gap
    if not -np.inf < low < high < np.inf:
        raise InputError(f"Cannot search from {low} to {high}. Give finite bounds, lower first.")
    if not 0 < gap < tolerance:
        raise InputError("The dichotomy needs a gap above zero, and a tolerance above the gap.")
    return _dichotomy(objective, (float(low), float(high), float(tolerance), float(gap)), args)


def swarm(
    objective: Objective,
    low: ArrayLike,
    high: ArrayLike,
    *,
    args: tuple[Any, ...] = (),
    particles: int = 48,
    iterations: int = 1000,
    tolerance: float = 1e-7,
    seed: int = 0,
) -> Swarm:
    """Minimise ``objective(x, *args)`` over a vector x in a box, by particle swarm.

    Each particle is drawn to its own best point and to the best of its two neighbours' in a ring,
    which resists local minima better than one shared best. `tolerance` is a share of the box.
    """
    low, high = checked_bounds(low, high)
    if not np.isfinite([low, high]).all():
        raise InputError("A swarm searches a box. Give every parameter finite bounds.")
    if particles < 4 or iterations < 1:
        raise InputError("A swarm needs at least four particles and one iteration.")
    key = jax.random.key(seed)
    return _swarm(objective, particles, low, high, iterations, tolerance, key, args)


def checked_bounds(low: ArrayLike, high: ArrayLike) -> NDArray[np.float64]:
    """Return the lower and upper bounds as (2, parameter). Raise `InputError` unless low < high."""
    bounds = np.array(np.broadcast_arrays(np.atleast_1d(low), high), dtype=float)
    if bounds.ndim != 2 or not (bounds[0] < bounds[1]).all():
        raise InputError(
            f"Cannot search from {low} to {high}. Give each parameter one lower bound, and one "
            "upper bound above it."
        )
    return bounds


def _nan_is_worst(values: Array) -> Array:
    return jnp.where(jnp.isnan(values), jnp.inf, values)


# Sending the settings to the device on every call would add a quarter to a small search.
@partial(jax.jit, static_argnames=("objective", "settings"))
def _dichotomy(
    objective: Objective, settings: tuple[float, ...], args: tuple[Any, ...]
) -> Dichotomy:
    low, high, tolerance, gap = settings

    def is_wide(search: tuple[Array, Array, Array]) -> Array:
        (a, b), _, count = search
        return (b - a > tolerance) & (count < _MOST_HALVINGS)

    def halve(search: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (a, b), _, count = search
        probes = (a + b + jnp.array([-gap, gap])) / 2
        # In turn: batching just two gains nothing, and can keep XLA from fusing a small loop.
        values = _nan_is_worst(jax.lax.map(lambda x: objective(x, *args), probes))
        # Where both solves fail, it is usually because the rate is too high.
        rises = (values[1] > values[0]) | (values[1] == jnp.inf)
        interval = jnp.where(rises, jnp.array([a, probes[1]]), jnp.array([probes[0], b]))
        return interval, values, count + 1

    start = (jnp.array([low, high]), jnp.full(2, jnp.nan), jnp.array(0))
    interval, values, count = jax.lax.while_loop(is_wide, halve, start)
    estimate = interval.sum() / 2
    return Dichotomy(estimate, objective(estimate, *args), interval, values, count)


class _Particles(NamedTuple):
    """The state of a swarm. Positions and velocities are scaled to the unit box."""

    place: Array
    velocity: Array
    best_place: Array
    best_value: Array
    iteration: Array


@partial(jax.jit, static_argnames=("objective", "size"))
def _swarm(
    objective: Objective,
    size: int,
    low: Array,
    high: Array,
    iterations: int,
    tolerance: float,
    key: Array,
    args: tuple[Any, ...],
) -> Swarm:
    ring = (jnp.arange(size)[:, None] + jnp.array([0, -1, 1])) % size

    def agreed(now: _Particles) -> Array:
        better = jnp.argsort(now.best_value)[: size // 2]
        return jnp.ptp(now.best_place[better], axis=0).max() < tolerance

    def fly(now: _Particles) -> _Particles:
        points = low + (high - low) * now.place
        value = _nan_is_worst(jax.vmap(lambda x: objective(x, *args))(points))
        best_place = jnp.where((value < now.best_value)[:, None], now.place, now.best_place)
        best_value = jnp.minimum(value, now.best_value)
        leader = best_place[ring[np.arange(size), best_value[ring].argmin(axis=1)]]
        own, social = jax.random.uniform(
            jax.random.fold_in(key, now.iteration), (2, size, len(low))
        )
        pull = own * (best_place - now.place) + social * (leader - now.place)
        velocity = _INERTIA * now.velocity + _PULL * pull
        place = jnp.clip(now.place + velocity, 0, 1)
        # A particle bounces off a bound. One that stopped there would soon be joined by the rest.
        velocity = jnp.where(place == now.place + velocity, velocity, -velocity / 2)
        return _Particles(place, velocity, best_place, best_value, now.iteration + 1)

    key, first = jax.random.split(key)
    place, aim = jax.random.uniform(first, (2, size, len(low)))
    start = _Particles(place, (aim - place) / 2, place, jnp.full(size, jnp.inf), jnp.array(0))
    end = jax.lax.while_loop(lambda now: (now.iteration < iterations) & ~agreed(now), fly, start)
    best = end.best_value.argmin()
    estimate = low + (high - low) * end.best_place[best]
    return Swarm(estimate, end.best_value[best], end.iteration, agreed(end))

"""MCMC transition kernels. They act in the transport's coordinates, with a unit mass matrix."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesepi.sampling.methods import DEEPEST_TREE

LogDensity = Callable[[Array], tuple[Array, Array]]
IntegratorState = Any
"""BlackJAX's named tuple of `position`, `momentum`, `logdensity` and `logdensity_grad`."""

_DIVERGENCE = 1000.0
# In a standard normal, a fixed step can resonate with the orbit and hide its U-turn.
_STEP_JITTER = 0.15
# A step whose energy error reaches the first is made again in that many substeps. Otherwise one
# chain in a sharply curved corner diverges often, and all restart with half the step size.
_ROUGH_STEP, _PARTS = 2.0, 4
SHORT_TURN = 1.8
"""The usual `Tuning.angle`: about a quarter of a normal's orbit, which gives an independent draw.

A U-turn takes twice the steps and mirrors the draw, so the tails and R-hat settle half as fast.
"""
LONG_TURN = 2.6
"""The `Tuning.angle` for warm-up, and for when some direction mixes slowly: nearly a U-turn."""

LANGEVIN_STEPS = 8
_FRICTION = 0.4


class ChainState(NamedTuple):
    """The state of a chain: JAX arrays inside compiled code, and NumPy arrays between calls."""

    position: Any
    momentum: Any
    """The momentum, which only Langevin dynamics carries between transitions."""
    density: Any
    """The log density at the position."""
    gradient: Any


class Tuning(NamedTuple):
    """The tuning parameters of a kernel."""

    step_size: Any
    angle: Any
    """For NUTS: the angle in radians between the end momenta at which a trajectory stops."""


class TransitionStats(NamedTuple):
    """The sampler's statistics for one transition, under ArviZ's names where it has them."""

    lp: Any
    energy: Any
    acceptance_rate: Any
    n_steps: Any
    diverging: Any
    failed_solve: Any


def nuts_move(
    density: LogDensity, key: Array, state: ChainState, tuning: Tuning
) -> tuple[ChainState, TransitionStats]:
    """Make one transition of BlackJAX's No-U-Turn sampler (Hoffman and Gelman 2014)."""
    from blackjax.mcmc import hmc, metrics, nuts  # Slow to import, and no other method needs it.

    unit = metrics.default_metric(jnp.ones_like(state.position))

    def has_turned(first: Array, last: Array, total: Array, *_: Any) -> Array:
        cosine = first @ last / jnp.sqrt((first @ first) * (last @ last))
        return unit.check_turning(first, last, total) | (cosine < jnp.cos(tuning.angle))

    jitter_key, key = jax.random.split(key)
    kernel = nuts.build_kernel(lambda *_: partial(_guarded_step, density), int(_DIVERGENCE))
    new, info = kernel(
        key,
        hmc.HMCState(state.position, state.density, state.gradient),
        density,
        tuning.step_size * (1 + _STEP_JITTER * jax.random.uniform(jitter_key, minval=-1)),
        unit._replace(check_turning=has_turned),
        DEEPEST_TREE,
    )
    ends = info.trajectory_leftmost_state.logdensity + info.trajectory_rightmost_state.logdensity
    return ChainState(
        new.position, state.momentum, new.logdensity, new.logdensity_grad
    ), TransitionStats(
        new.logdensity,
        info.energy,
        info.acceptance_rate,
        info.num_integration_steps,
        info.is_divergent,
        ~jnp.isfinite(ends),
    )


def _guarded_step(density: LogDensity, start: IntegratorState, step_size: Array) -> IntegratorState:
    """Take one integrator step, and make it again in substeps if its energy error is large.

    As in WALNUTS (Bou-Rabee et al. 2025), a few sharply curved places then need not shorten the
    step everywhere. For reversibility, a whole step back from the end must have a large error too.
    If it does not, the state stays at the start with its momentum reversed.
    """
    # One loop makes the whole step, the substeps and the step back, so the density compiles once.
    sizes = step_size * jnp.array([1, *[1 / _PARTS] * _PARTS, -1])
    reversed_start = start._replace(momentum=-start.momentum)

    def advance(carry: tuple[Any, Any, IntegratorState]) -> tuple[Any, Any, IntegratorState]:
        _, index, state = carry
        reached = _split_step(density, state, sizes[index])
        smooth = jnp.abs(_energy(reached) - _energy(state)) < _ROUGH_STEP
        first, last = index == 0, index == len(sizes) - 1
        moved = _where(smooth | ~(first | last), _where(last, reversed_start, reached), state)
        return last | first & smooth, index + 1, moved

    return jax.lax.while_loop(lambda carry: ~carry[0], advance, (False, 0, start))[2]


def _energy(state: IntegratorState) -> Array:
    return state.momentum @ state.momentum / 2 - state.logdensity


def _where(condition: Array, this: Any, other: Any) -> Any:
    return jax.tree.map(partial(jnp.where, condition), this, other)


def _split_step(density: LogDensity, state: IntegratorState, step_size: Array) -> IntegratorState:
    """Take a split HMC step: exact for a standard normal, with half kicks for the remainder.

    The leapfrog's own error on a normal would shorten the step as the dimensions grow (Shahbaba et
    al. 2014).
    """
    momentum = state.momentum + step_size / 2 * (state.logdensity_grad + state.position)
    cosine, sine = jnp.cos(step_size), jnp.sin(step_size)
    position = cosine * state.position + sine * momentum
    momentum = cosine * momentum - sine * state.position
    value, gradient = density(position)
    momentum += step_size / 2 * (gradient + position)
    return state._make((position, momentum, value, gradient))


def langevin_move(
    density: LogDensity, key: Array, state: ChainState, tuning: Tuning
) -> tuple[ChainState, TransitionStats]:
    """Make one transition: a few steps of underdamped Langevin dynamics, with no Metropolis test.

    The BAOAB scheme (Leimkuhler and Matthews 2013) samples a normal distribution exactly at any
    stable step, in any dimension. Its bias comes only from what the transport left non-normal.
    A transition that blows up is undone and counted as a divergence.
    """
    step_size = tuning.step_size
    kept = jnp.exp(-_FRICTION * step_size)

    def step(state: ChainState, noise: Array) -> tuple[ChainState, Array]:
        kicked = state.momentum + step_size / 2 * state.gradient
        stirred = kept * kicked + jnp.sqrt(1 - kept**2) * noise
        position = state.position + step_size / 2 * (kicked + stirred)
        value, gradient = density(position)
        # The error of the trapezoid rule along the step, which is zero for a normal distribution.
        error = (
            value - state.density - (position - state.position) @ (gradient + state.gradient) / 2
        )
        return ChainState(position, stirred + step_size / 2 * gradient, value, gradient), error

    noises = jax.random.normal(key, (LANGEVIN_STEPS + 1, *state.position.shape))
    new, errors = jax.lax.scan(step, state, noises[1:])
    failed = ~jnp.isfinite(errors).all()
    energy, before = (s.momentum @ s.momentum / 2 - s.density for s in (new, state))
    size = len(state.position)
    diverging = failed | (energy - before > 20 + 8 * jnp.sqrt(size))
    new = _where(diverging, state._replace(momentum=noises[0]), new)
    # Warm-up tunes the step size by this proxy for Metropolis acceptance, per hundred dimensions.
    error = jnp.abs(errors).mean() / jnp.sqrt(jnp.maximum(size / 100, 1))
    return new, TransitionStats(
        new.density,
        jnp.where(diverging, before, energy),
        jnp.where(diverging, 0.0, jnp.exp(-error)),
        jnp.asarray(LANGEVIN_STEPS),
        diverging,
        failed,
    )


Kernel = Callable[[LogDensity, Array, ChainState, Tuning], tuple[ChainState, TransitionStats]]


KERNELS: dict[str, Kernel] = {"nuts": nuts_move, "approximate": langevin_move}

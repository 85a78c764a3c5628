"""A chain-binomial simulator of any declared model, in whole people and vectorised over runs.

In each short step the differential equations say how many are expected along every flow. The flows
are then drawn in turn, each from those who are left in its source, so no count goes negative and
the mean of a large population follows the equations. JAX gives the means. NumPy's binomial sampler
is many times faster, so it gives the draws unless they are to be compiled.
"""

from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike
from numpy.typing import NDArray

from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.dynamics.compartmental.bounds import nan_out_of_bounds
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import (
    Parameters,
    State,
    apply_flows,
    complete_parameters,
    flow_rates,
    living_population,
)
from bayesepi.dynamics.solving.simulation import Trajectory, checked_inputs, collect
from bayesepi.dynamics.solving.solvers import Solver

# Births are drawn from a pool so large that they are Poisson.
_UNBORN = 2.0**32


def simulate_stochastic(
    model: str | CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    days: int,
    runs: int = 100,
    seed: int = 0,
    network: Network | None = None,
    daily: Mapping[str, ArrayLike] | None = None,
    steps_per_day: int = 8,
    start: float = 0.0,
    key: Array | None = None,
) -> Trajectory:
    """Run a stochastic (chain-binomial) simulation of a model, in whole people.

    Given a `key`, it draws in JAX, and works under `jax.jit` and `jax.vmap`. Values that are out of
    bounds there give NaN, as in `simulate`.

    Args:
        model: A name from the catalogue, such as "seir", or a `CompartmentModel`.
        parameters: Values by name, with rates per day. The model's defaults fill the rest.
        initial: People in each compartment at the start, rounded to whole people.
        days: How many days to run.
        runs: How many runs to make.
        seed: The same seed gives the same runs.
        network: Commuting and contacts by age. Without it, regions are isolated.
        daily: Parameters that change, with one row for each day.
        steps_per_day: Means are accurate with few. Extinction and arrival times need steps that are
            short beside the generation time.
        start: The value of ``t`` at the start.
        key: A JAX random key, in place of the `seed`.

    Returns:
        A `Trajectory` as from `simulate`, with the runs as a new first axis of every array.

    Raises:
        InputError: If a name is unknown, a value is out of bounds, or a flow is not finite.

    Examples:
        >>> rates, people = {"beta": 0.5, "gamma": 0.25}, {"S": 990, "I": 10}
        >>> be.simulate_stochastic("sir", rates, people, days=60, runs=5).incidence.shape
        (5, 60)
    """
    if runs < 1 or steps_per_day < 1 or seed < 0:
        raise InputError("Give at least one run and one step a day, and a seed of 0 or more.")
    model, network = get_model(model), network or Network()
    constants, state, series = checked_inputs(
        model, parameters, initial, network, daily, days, start
    )
    first = {name: jnp.round(people) for name, people in state.items()}
    if key is None and any(
        isinstance(x, Tracer) for x in jax.tree.leaves((constants, first, series))
    ):
        raise InputError("Under jit or vmap the draws need a key, such as key=jax.random.key(0).")
    if key is not None:
        first = nan_out_of_bounds(model, constants, first, network, series)
        keys = jax.random.split(key, (days, steps_per_day))
        return _simulate_in_jax(model, runs, constants, first, series, network, start, keys)
    series = jax.device_get(series)
    setting = (living_population(model, first), network)
    random = np.random.default_rng(seed)

    # Arrays are (compartment or flow, run, ...), and those that are kept have days after runs.
    people = np.repeat(np.array(list(first.values()))[:, None], runs, axis=1)
    states = np.zeros((len(people), runs, days, *people.shape[2:]))
    flows = np.zeros((len(model.flows), *states.shape[1:]))
    for day in range(days):
        today = constants | {name: values[day] for name, values in series.items()}
        for t in start + day + np.arange(steps_per_day) / steps_per_day:
            expected = np.asarray(_expected(model, people, t, 1 / steps_per_day, today, *setting))
            if not np.isfinite(expected).all():
                raise InputError(
                    f"A flow of {model.name!r} is not finite on day {day + 1}. Check the rates, or "
                    "take more steps a day."
                )
            moved = _draw(model, people, expected, random)
            people = people + np.tensordot(model.stoichiometry, moved, axes=1)
            flows[:, :, day] += moved
        states[:, :, day] = people
    by_name = dict(zip(model.compartments, states, strict=True))
    return jax.vmap(partial(collect, model, first))(by_name, tuple(flows))


@partial(jax.jit, static_argnames=("model", "runs"))
def _simulate_in_jax(
    model: CompartmentModel,
    runs: int,
    constants: Parameters,
    first: State,
    series: Parameters,
    network: Network,
    start: ArrayLike,
    keys: Array,
) -> Trajectory:
    """Run `simulate_stochastic` with JAX's sampler, given one random key for each (day, step)."""
    (days, steps), setting = keys.shape[:2], (living_population(model, first), network)

    def one_day(people: Array, day: tuple) -> tuple[Array, tuple[Array, Array]]:
        day_start, inputs, its_keys = day

        def one_step(people: Array, step: tuple) -> tuple[Array, Array]:
            expected = _expected(
                model, people, step[0], 1 / steps, {**constants, **inputs}, *setting
            )
            moved = _draw_in_jax(model, people, expected, step[1])
            return people + jnp.tensordot(model.stoichiometry, moved, axes=1), moved

        people, moved = jax.lax.scan(
            one_step, people, (day_start + jnp.arange(steps) / steps, its_keys)
        )
        return people, (people, moved.sum(axis=0))

    people = jnp.stack([first[name] for name in model.compartments])[:, None].repeat(runs, axis=1)
    _, by_day = jax.lax.scan(one_day, people, (start + jnp.arange(days), series, keys))
    states, flows = (jnp.moveaxis(each, 0, 2) for each in by_day)
    by_name = dict(zip(model.compartments, states, strict=True))
    return jax.vmap(partial(collect, model, first))(by_name, tuple(flows))


@partial(jax.jit, static_argnames="model")
def _expected(
    model: CompartmentModel,
    people: Array,
    t: float,
    step: float,
    given: Parameters,
    population: Array,
    network: Network,
) -> Array:
    """Return the mean people along each flow in one step, by the ODEs, as (flow, run, ...)."""
    parameters = complete_parameters(model, given, population)

    def of_run(counts: Array) -> Array:
        state = dict(zip(model.compartments, counts, strict=True))

        def rates(part: ArrayLike, moved: tuple[Array, ...]) -> tuple[Array, ...]:
            now = apply_flows(model, state, moved)
            # A population that has died out would give 0/0.
            everyone = jnp.maximum(living_population(model, now), 1e-9)
            a_day = flow_rates(
                model, now, parameters, t=t + part * step, network=network, population=everyone
            )
            return tuple(rate * step for rate in a_day)

        nobody = (jnp.zeros_like(population),) * len(model.flows)
        return jnp.stack(Solver("rk4").advance(rates, 0.0, nobody))

    return jax.vmap(of_run, in_axes=1, out_axes=1)(people)


def _moves(model: CompartmentModel) -> NDArray[np.int64]:
    """Return rows of (source, target, flow, sign), by source. Pool 0 is outside the model.

    A negative rate is a flow the other way, so each flow is there in both directions.
    """
    pools = [None, *model.compartments]
    moves = [
        (*[pools.index(flow.source), pools.index(flow.target)][::sign], at, sign)
        for at, flow in enumerate(model.flows)
        for sign in (1, -1)
    ]
    return np.array(sorted(moves, key=lambda move: move[0]))


def _draw(
    model: CompartmentModel, people: Floats, expected: Floats, random: np.random.Generator
) -> Floats:
    """Draw whole numbers of people along each flow, with `expected` as their means."""
    moves = [(*move, np.maximum(move[3] * expected[move[2]], 0)) for move in _moves(model)]
    left = np.concatenate([np.full_like(people[:1], _UNBORN), people])
    left_on_average, exits = left.copy(), np.zeros_like(left)
    for source, *_, mean in moves:
        exits[source] += mean
    # Newcomers stay for the step, unless a compartment's exits cannot be met without them.
    short = exits > left

    moved = np.zeros_like(expected)
    for source, target, at, sign, mean in (move for move in moves if move[-1].any()):
        chance = mean / np.maximum(left_on_average[source], np.maximum(mean, 1e-300))
        drawn = random.binomial(left[source].astype(np.int64), chance)
        moved[at] += sign * drawn
        for pool, amount in ((left, drawn), (left_on_average, mean)):
            pool[source] -= amount
            pool[target] += amount * short[target]
    return moved


def _draw_in_jax(model: CompartmentModel, people: Array, expected: Array, key: Array) -> Array:
    """Do what `_draw` does in a scan, so that JAX's binomial sampler is compiled once."""
    sources, targets, flows, signs = _moves(model).T
    by_flow = (flows == np.arange(len(expected))[:, None]) * signs
    means = jnp.maximum(jnp.tensordot(by_flow.T, expected, axes=1), 0)
    left = jnp.concatenate([jnp.full_like(people[:1], _UNBORN), people])
    short = jnp.zeros_like(left).at[sources].add(means) > left

    def draw(pools: Array, move: tuple) -> tuple[Array, Array]:
        source, target, mean, its_key = move
        whole, on_average = pools[source]
        chance = mean / jnp.maximum(on_average, jnp.maximum(mean, 1e-300))
        drawn = jax.lax.cond(
            (mean == 0).all(), lambda: mean, lambda: jax.random.binomial(its_key, whole, chance)
        )
        amounts = jnp.stack([drawn, mean])
        return pools.at[source].add(-amounts).at[target].add(amounts * short[target]), drawn

    moves = (sources, targets, means, jax.random.split(key, len(sources)))
    _, drawn = jax.lax.scan(draw, jnp.stack([left, left], axis=1), moves)
    return jnp.tensordot(by_flow, drawn, axes=1)

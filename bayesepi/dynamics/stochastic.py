"""The same declarations in whole people: a chain-binomial simulator, vmapped over runs.

In each short step the differential equations say how many are expected along every flow. The flows
are then drawn in turn, each from those who are left in its source, so no count goes negative and
the mean of a large population follows the equations.
"""

from collections.abc import Mapping
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesepi.dynamics.catalogue import get_model
from bayesepi.dynamics.compartments import CompartmentModel
from bayesepi.dynamics.network import Network
from bayesepi.dynamics.rates import (
    Parameters,
    State,
    apply_flows,
    complete_parameters,
    flow_rates,
    living_population,
)
from bayesepi.dynamics.simulation import Trajectory, collect, daily_series, initial_state
from bayesepi.dynamics.solvers import Solver
from bayesepi.errors import InputError

# Births are drawn from a pool so large that they are Poisson.
_UNBORN = 2.0**36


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
    start: ArrayLike = 0.0,
) -> Trajectory:
    """Run a model by chance. Every array of the result has the runs as a new first axis.

    The arguments are those of `simulate`, and `initial` is rounded to whole people. Means are
    accurate at few `steps_per_day`. Extinction and arrival need steps that are short beside the
    time from one infection to the next.
    """
    if runs < 1 or steps_per_day < 1 or seed < 0:
        raise InputError("Give at least one run and one step a day, and a seed of 0 or more.")
    model = get_model(model)
    state = {name: jnp.round(people) for name, people in initial_state(model, initial).items()}
    constants = {name: jnp.asarray(value, dtype=float) for name, value in parameters.items()}
    keys = jax.random.split(jax.random.key(seed), runs)
    inputs = (start + jnp.arange(days, dtype=float), daily_series(daily, days))
    return _run_all(model, steps_per_day, constants, state, network or Network(), inputs, keys)


@partial(jax.jit, static_argnames=("model", "steps"))
def _run_all(
    model: CompartmentModel,
    steps: int,
    constants: Parameters,
    initial: dict[str, Array],
    network: Network,
    inputs: tuple[Array, Parameters],
    keys: Array,
) -> Trajectory:
    population = living_population(model, initial)
    nobody = (jnp.zeros_like(population),) * len(model.flows)

    def one_day(state: State, day: tuple[Array, tuple[Array, Parameters]]) -> tuple[State, tuple]:
        key, (t, today) = day
        parameters = complete_parameters(model, {**constants, **today}, population)

        def one_step(at: Array, moved: Array) -> Array:
            before = apply_flows(model, state, tuple(moved))

            def rates(part: ArrayLike, expected: tuple[Array, ...]) -> tuple[Array, ...]:
                now = apply_flows(model, before, expected)
                a_day = flow_rates(
                    model, now, parameters, t=t + (at + part) / steps, network=network
                )
                return tuple(rate / steps for rate in a_day)

            # A population that has died out gives 0/0, and no flow.
            expected = jnp.nan_to_num(jnp.stack(Solver("rk4").advance(rates, 0.0, nobody)))
            return moved + _draw(model, before, expected, jax.random.fold_in(key, at))

        moved = tuple(jax.lax.fori_loop(0, steps, one_step, jnp.stack(nobody)))
        after = apply_flows(model, state, moved)
        return after, (after, moved)

    def run(key: Array) -> Trajectory:
        days = (jax.random.split(key, len(inputs[0])), inputs)
        return collect(model, initial, *jax.lax.scan(one_day, initial, days)[1])

    return jax.vmap(run)(keys)


def _draw(model: CompartmentModel, state: State, expected: Array, key: Array) -> Array:
    """Whole people along each flow, with the `expected` numbers as their means."""
    pools = [None, *model.compartments]
    ends = np.array([[pools.index(flow.source), pools.index(flow.target)] for flow in model.flows])
    order = np.argsort(ends[:, 0], kind="stable")
    people = jnp.stack([jnp.full_like(expected[0], _UNBORN), *map(state.get, model.compartments)])
    # A negative rate is a flow the other way.
    exits = jnp.zeros_like(people).at[ends[:, 0]].add(jnp.maximum(expected, 0))
    exits = exits.at[ends[:, 1]].add(jnp.maximum(-expected, 0))
    # Newcomers stay for the step, unless a compartment's exits cannot be met without them.
    short = exits > people

    def shift(pool: Array, at: Array, change: Array) -> Array:
        return pool.at[at].add(jnp.where((change < 0) | short[at], change, 0.0))

    def draw(carry: tuple[Array, ...], flow: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
        (source, target), mean, key = flow
        drawn_pool, mean_pool = (jnp.where(mean >= 0, x[source], x[target]) for x in carry)
        chance = jnp.where(mean_pool > 0, jnp.minimum(jnp.abs(mean) / mean_pool, 1.0), 0.0)
        moved = jnp.sign(mean) * jax.random.binomial(key, drawn_pool, chance)
        after = tuple(
            shift(shift(pool, source, -amount), target, amount)
            for pool, amount in zip(carry, (moved, mean), strict=True)
        )
        return after, moved

    # A scan compiles the binomial sampler once, rather than once for each flow.
    flows = (ends[order], expected[order], jax.random.split(key, len(order)))
    return jax.lax.scan(draw, (people, people), flows)[1][np.argsort(order)]

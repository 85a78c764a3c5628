"""The peak prevalence of a run, located within the day by bisection."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import Parameters, State, vector_field
from bayesepi.dynamics.solving.solvers import Solver

_BISECTIONS = 28


def located_peak(
    model: CompartmentModel,
    states: State,
    parameters: Parameters,
    *,
    solver: Solver,
    network: Network | None,
    daily: Mapping[str, Array],
    start: ArrayLike,
) -> Array:
    """Return the most people infected at once, given a run's daily `states` and complete inputs.

    The days on either side of the highest daily value are solved again, up to the time at which
    prevalence stops rising. A jump in a rate makes the peak a corner, which a smooth curve through
    the daily values would miss.
    """

    def infected(state: State) -> Array:
        return jnp.stack([state[name].sum() for name in model.infected_people]).sum()

    def highest_within(day: Array) -> Array:
        values = {**parameters, **{name: series[day] for name, series in daily.items()}}

        def advance(t: Array, state: State, days: Array) -> State:
            # A solver advances by one unit of time, so time is rescaled to make that `days`.
            def field(share: ArrayLike, now: State) -> State:
                rates = vector_field(model, now, values, t=t + share * days, network=network)
                return {name: days * rate for name, rate in rates.items()}

            return solver.advance(field, 0.0, state)

        def halve(_: int, bracket: tuple[Array, State, Array]) -> tuple[Array, State, Array]:
            t, state, days = bracket
            middle = advance(t, state, days / 2)
            rates = vector_field(model, middle, values, t=t + days / 2, network=network)
            rising = infected(rates) > 0
            kept = {name: jnp.where(rising, middle[name], state[name]) for name in state}
            return t + rising * days / 2, kept, days / 2

        day_state = {name: people[day] for name, people in states.items()}
        whole_day = (jnp.asarray(start + day, dtype=float), day_state, 1.0)
        return infected(jax.lax.fori_loop(0, _BISECTIONS, halve, whole_day)[1])

    prevalence = jax.vmap(infected)(states)
    around = jnp.clip(jnp.argmax(prevalence) + jnp.array([-1, 0]), 0, len(prevalence) - 2)
    return jnp.maximum(prevalence.max(), jax.vmap(highest_within)(around).max())

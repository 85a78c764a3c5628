"""Reconstruction of the compartments and of Rt from given daily infections."""

import jax
import jax.numpy as jnp
from jax import Array

from bayesepi.dynamics.compartmental.rates import State
from bayesepi.dynamics.solving.day import Day, DayState, Simulator
from bayesepi.dynamics.solving.filter_state import NOBODY
from bayesepi.dynamics.solving.simulation import Trajectory, collect


@jax.jit
def replay(
    simulator: Simulator, first: DayState, days: Day, infections: Array
) -> tuple[Trajectory, Array]:
    """Return the trajectory that has these infections, and Rt as (day, region).

    `infections` is (day, infection flow, age, region). Rt is computed as if infection were equally
    common in all regions, so it stays finite in a region that has no case of its own.
    """
    assert first.renewal is not None
    model, renewal, population = simulator.model, first.renewal, simulator.population
    incidence = infections.sum(axis=1)
    by_age = incidence.sum(axis=(0, 2))[:, None] / population.sum(axis=1, keepdims=True)
    alike = population * by_age / incidence.sum()

    def step(state: State, inputs: tuple[Day, Array]) -> tuple[State, tuple]:
        day, by_flow = inputs
        forces = {
            flow: people / jnp.maximum(state[flow.source] - people / 2, people / 2 + NOBODY)
            for flow, people in zip(model.infections, by_flow, strict=True)
        }
        after, moved = simulator.one_day(DayState(state, None), day, forces)
        closed = day._replace(inputs={**day.inputs, "importation": 0.0})
        of_alike = simulator.forces(renewal, state, alike, closed)
        caused = jnp.stack([force * state[flow.source] for flow, force in of_alike.items()])
        return after.state, (after.state, moved, caused.sum(axis=(0, 1)) / alike.sum(axis=0))

    _, (states, moved, reproduction) = jax.lax.scan(step, first.state, (days, infections))
    return collect(model, first.state, states, moved)._replace(incidence=incidence), reproduction

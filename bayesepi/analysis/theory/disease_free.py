"""The state that a population settles in when no one is infected."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.rates import Parameters, complete_parameters, flow_rates

# Implicit Euler steps, in days. The short ones follow the dynamics, so that conserved quantities
# keep their values; the long ones are Newton's method.
_STEPS = np.geomspace(0.1, 1e9, 120)
_TOLERANCE = 1e-12  # Of the population, a day.
# A population that strays by more than this factor has vanished or exploded.
_FARTHEST = 1e9


class Settled(NamedTuple):
    """A disease-free equilibrium. Its arrays have the shape of the population."""

    state: dict[str, Array]
    found: Array
    """False where the population never settles, or dies out."""


def own_values(model: CompartmentModel, given: Parameters, population: float) -> Parameters:
    """Return all parameters but importation as float64, so that compiled code is reused."""
    values = complete_parameters(model, given, population)
    return {name: np.float64(value) for name, value in values.items() if name != "importation"}


def all_susceptible(model: CompartmentModel, population: ArrayLike) -> dict[str, Array]:
    everyone = jnp.asarray(population, dtype=float)
    nobody = dict.fromkeys(model.compartments, jnp.zeros_like(everyone))
    return nobody | {model.susceptible: everyone}


def balance(
    model: CompartmentModel, names: tuple[str, ...], people: Array, parameters: Parameters
) -> tuple[Array, Array]:
    """Return the net and gross flow of each named compartment, when all others are empty."""
    state = all_susceptible(model, 0.0) | dict(zip(names, people, strict=True))
    rates = jnp.stack(flow_rates(model, state, parameters))
    gains = model.stoichiometry[[model.compartments.index(name) for name in names]]
    return jnp.dot(gains, rates), jnp.dot(np.abs(gains), jnp.abs(rates))


@partial(jax.jit, static_argnames="model")
def settle(
    model: CompartmentModel,
    parameters: Parameters,
    population: ArrayLike,
    shares_only: ArrayLike,
) -> Settled:
    """Return the equilibrium that births, deaths and vaccination reach from all susceptible.

    Regions and age groups settle separately. With `shares_only` the population is held at its
    size, which finds the shares that a steadily growing one tends to.
    """
    shape = jnp.shape(population)
    own = {name: parameters[name] for name in model.parameters}
    by_cell = jax.tree.map(lambda value: jnp.broadcast_to(value, shape).ravel(), (own, population))
    settled = jax.vmap(partial(_settle_one, model, shares_only))(*by_cell)
    return jax.tree.map(lambda value: value.reshape(shape), settled)


def _settle_one(
    model: CompartmentModel, shares_only: ArrayLike, parameters: Parameters, population: Array
) -> Settled:
    names = tuple(name for name in model.living if name not in model.infected)
    start = all_susceptible(model, population)

    def change(people: Array) -> Array:
        net, _ = balance(model, names, people, parameters)
        return net - jnp.where(shares_only, people * net.sum() / people.sum(), 0.0)

    def implicit_step(people: Array, days: ArrayLike) -> tuple[Array, None]:
        slopes = jnp.eye(len(names)) / days - jax.jacfwd(change)(people)
        move = jnp.linalg.solve(slopes, change(people))
        # The whole move is shortened to keep people above zero, so that none are made up.
        loss = jnp.where(people > _TOLERANCE * population, -move / people, 0.0).max()
        return jnp.maximum(people + move / jnp.maximum(loss / 0.9, 1.0), 0.0), None

    people, _ = jax.lax.scan(implicit_step, jnp.stack([start[name] for name in names]), _STEPS)
    total = people.sum()
    still = jnp.abs(change(people)).max() <= total * _TOLERANCE
    found = still & (total > population / _FARTHEST) & (total < population * _FARTHEST)
    return Settled(start | dict(zip(names, people, strict=True)), found)

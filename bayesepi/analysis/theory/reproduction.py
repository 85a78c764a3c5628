"""R0 by the next-generation matrix, for one population or for coupled regions and age groups.

The method is van den Driessche and Watmough's (2002), with derivatives taken by JAX. For many
regions the matrix is never built: Arnoldi's iteration needs only its products with vectors.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesepi.analysis.theory.disease_free import all_susceptible, settle
from bayesepi.dynamics.compartmental.bounds import check_bounds, nan_out_of_bounds
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.layout import check_shapes, common_shape
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import Parameters, State, complete_parameters, flow_rates

_BASIS, _MOST_RESTARTS, _TOLERANCE = 30, 300, 1e-9
_PEOPLE = "population"


def reproduction_number(
    model: str | CompartmentModel,
    parameters: Parameters,
    population: ArrayLike,
    *,
    network: Network | None = None,
) -> Array:
    """Compute the basic reproduction number (R0) from the next-generation matrix.

    R0 is the mean number infected by one case where no one else is infected.

    A model with births is taken at its demographic equilibrium, and any other with everyone
    susceptible. Rates are those at t = 0. The function can be jitted and mapped over draws.

    Args:
        model: A name from the catalogue, or a declaration.
        parameters: Numbers, or arrays by region, as for `simulate`.
        population: A number, or an array of (region) or (age, region).
        network: Commuting and contacts by age. Without it, the answer is the largest region's R0.

    Returns:
        R0 as a JAX scalar; NaN where it is undefined.

    Raises:
        InputError: If the model or a parameter is unknown, or a value is out of bounds.

    Examples:
        >>> float(be.reproduction_number("sir", {"beta": 0.5, "gamma": 0.25}, 1e6))
        2.0
    """
    model, network = get_model(model), network or Network()
    align = network.aligner()
    population, parameters = align.one(population, _PEOPLE), align.each(parameters)
    values = {name: jnp.asarray(value, dtype=float) for name, value in parameters.items()}
    values.pop("importation", None)
    people = jnp.asarray(population, dtype=float)
    shape = common_shape({name: x.shape for name, x in {_PEOPLE: people, **values}.items()})
    check_shapes(shape, {}, network)
    check_bounds(model, parameters, {_PEOPLE: population}, network)
    everyone = jnp.broadcast_to(people, shape)
    return _reproduction_number(model, values, everyone, network)


@partial(jax.jit, static_argnames="model")
def _reproduction_number(
    model: CompartmentModel, given: Parameters, population: Array, network: Network
) -> Array:
    population = nan_out_of_bounds(model, given, {_PEOPLE: population}, network)[_PEOPLE]
    if network.coupling == "net-flow":
        # Net flow mixes the infectious alike in infection and in recovery, and the two cancel.
        network = Network(contacts=network.contacts)
    parameters = complete_parameters(model, given, population)
    state = _invaded_state(model, parameters, population)
    entries = sorted({model.infected.index(flow.target) for flow in model.infections})
    nobody = jnp.zeros((len(model.infected), *population.shape))

    def gains(infected: Array, *, new: bool) -> Array:
        """Return the infected compartments' net gain from infections (`new`) or all other flows."""
        now = {**state, **dict(zip(model.infected, infected, strict=True))}
        rates = jnp.stack(flow_rates(model, now, parameters, network=network))
        rows = model.stoichiometry[[model.compartments.index(name) for name in model.infected]]
        chosen = [(flow in model.infections) == new for flow in model.flows]
        return jnp.tensordot(rows * chosen, rates, axes=1)

    _, infect = jax.linearize(partial(gains, new=True), nobody)
    _, progress = jax.linearize(partial(gains, new=False), nobody)
    # Illness runs its course within a region and age group, so each has a small matrix of its own.
    units = [nobody.at[index].set(1.0) for index in range(len(nobody))]
    exits = -jnp.stack([jnp.moveaxis(progress(unit), 0, -1) for unit in units], axis=-1)
    days_spent = jnp.linalg.inv(exits)[..., entries]

    def next_generation(cases: Array) -> Array:
        by_entry = cases.reshape(len(entries), *population.shape)
        person_days = jnp.einsum("...ke,e...->k...", days_spent, by_entry)
        return infect(person_days)[jnp.asarray(entries)].ravel()

    number = _dominant_eigenvalue(next_generation, len(entries) * population.size)
    return jnp.where(jnp.isfinite(number) & ~jnp.isnan(population).any(), number, jnp.nan)


def _invaded_state(model: CompartmentModel, parameters: Parameters, population: Array) -> State:
    """Return the disease-free state at which R0 is computed, or NaN where there is none."""
    if not model.has_births:
        return all_susceptible(model, population)
    both = jax.vmap(partial(settle, model, parameters, population))(jnp.array([False, True]))
    numbers, shares = (jax.tree.map(lambda pair, at=at: pair[at], both) for at in (0, 1))
    # Where only shares matter to transmission, it does no harm that the size never settles.
    usable = shares.found & _ignores_size(model, parameters, population)
    return {
        name: jnp.where(numbers.found, people, jnp.where(usable, shares.state[name], jnp.nan))
        for name, people in numbers.state.items()
    }


def _ignores_size(model: CompartmentModel, parameters: Parameters, population: Array) -> Array:
    """Return whether doubling every compartment doubles the infections (frequency dependence)."""

    def infections(people: Array) -> Array:
        rates = flow_rates(model, dict.fromkeys(model.compartments, people), parameters)
        return jnp.stack([rates[model.flows.index(flow)] for flow in model.infections])

    return jnp.isclose(infections(2 * population), 2 * infections(population), atol=0).all(axis=0)


def _dominant_eigenvalue(times: Callable[[Array], Array], size: int) -> Array:
    """Return the spectral radius of a non-negative matrix, given its product with vectors."""
    if size == 1:
        return times(jnp.ones(1))[0]
    if size <= _BASIS:
        return jnp.linalg.eigvals(jax.vmap(times)(jnp.eye(size))).real.max()

    def unfinished(carry: tuple[Array, ...]) -> Array:
        _, value, error, restarts = carry
        return (error > _TOLERANCE * value) & (restarts < _MOST_RESTARTS)

    def restart(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        return *_arnoldi(times, carry[0]), carry[-1] + 1

    start = tuple(map(jnp.asarray, (jnp.ones(size), 0.0, jnp.inf, 0)))
    _, value, error, _ = jax.lax.while_loop(unfinished, restart, start)
    return jnp.where(error <= _TOLERANCE * value, value, jnp.nan)


def _arnoldi(times: Callable[[Array], Array], start: Array) -> tuple[Array, Array, Array]:
    """Return the dominant eigenvector, eigenvalue and residual norm after one Arnoldi cycle."""

    def extend(at: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, hessenberg = carry
        image = times(basis[at])
        rest, along = image, jnp.zeros(_BASIS + 1)
        for _ in range(2):  # A second pass removes what rounding left of the first.
            part = basis @ rest
            rest, along = rest - part @ basis, along + part
        length = jnp.linalg.norm(rest)
        exhausted = length <= 1e-12 * jnp.linalg.norm(image)
        column = along.at[at + 1].set(jnp.where(exhausted, 0.0, length))
        unit = jnp.where(exhausted, 0.0, rest / length)
        return basis.at[at + 1].set(unit), hessenberg.at[:, at].set(column)

    basis = jnp.zeros((_BASIS + 1, len(start))).at[0].set(start / jnp.linalg.norm(start))
    basis, hessenberg = jax.lax.fori_loop(
        0, _BASIS, extend, (basis, jnp.zeros((_BASIS + 1, _BASIS)))
    )
    values, vectors = jnp.linalg.eig(hessenberg[:-1])
    best = jnp.argmax(values.real)
    weights = vectors[:, best]
    return weights.real @ basis[:-1], values[best].real, jnp.abs(hessenberg[-1, -1] * weights[-1])

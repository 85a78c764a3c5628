"""Evaluation of a declared model: the rate of every flow, and the vector field.

A state holds one array for each compartment. Regions are the last axis, and age groups, if there
are any, the one before it. A single population needs no axis at all.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesepi.core.errors import unknown
from bayesepi.core.expression import parse
from bayesepi.dynamics.compartmental.compartments import (
    POPULATION,
    SHARED_INPUTS,
    TIME,
    CompartmentModel,
    Infection,
)
from bayesepi.dynamics.compartmental.network import Network

State = Mapping[str, Array]
Parameters = Mapping[str, Any]

IMPORTATION_PER = 100_000


def complete_parameters(
    model: CompartmentModel, given: Parameters, population: ArrayLike
) -> dict[str, Any]:
    """Return the given parameter values, with the model's defaults for the rest."""
    known = [*model.parameters, *SHARED_INPUTS]
    for name in given:
        if name not in known:
            raise unknown(f"parameter of {model.name!r},", name, known)
    values = dict(given)
    for name, default in model.parameters.items():
        if name not in values:
            derived = isinstance(default, str)
            values[name] = (
                parse(default)({**values, POPULATION: population}) if derived else default
            )
    return values


def living_population(model: CompartmentModel, state: State) -> Array:
    first, *others = (state[name] for name in model.living)
    return sum(others, first)


def flow_rates(
    model: CompartmentModel,
    state: State,
    parameters: Parameters,
    *,
    t: ArrayLike = 0.0,
    network: Network | None = None,
    population: Array | None = None,
    forces: Mapping[Infection, Array] | None = None,
) -> tuple[Array, ...]:
    """Return the people a day along each of the model's flows, given complete `parameters`.

    Pass the `population` where it is known to be constant, to spare its derivatives, and the
    `forces` of infection where they do not follow from the state.
    """
    network = network or Network()
    values = _named_values(model, state, parameters, t, network, population)
    forces = forces or _forces(model, values, network)
    rates = [
        forces[flow] * state[flow.source]
        if isinstance(flow, Infection)
        else flow.expression(values)
        for flow in model.flows
    ]
    return tuple(jnp.broadcast_to(rate, jnp.shape(values[POPULATION])) for rate in rates)


def forces_of_infection(
    model: CompartmentModel,
    state: State,
    parameters: Parameters,
    *,
    t: ArrayLike,
    network: Network,
    population: Array,
) -> dict[Infection, Array]:
    """Return each infection flow's force of infection: the daily rate per person at risk."""
    return _forces(model, _named_values(model, state, parameters, t, network, population), network)


def apply_flows(model: CompartmentModel, state: State, moved: Sequence[Array]) -> dict[str, Array]:
    """Return the state after `moved` people have passed along each flow."""
    after = dict(state)
    for flow, people in zip(model.flows, moved, strict=True):
        if flow.source is not None:
            after[flow.source] = after[flow.source] - people
        if flow.target is not None:
            after[flow.target] = after[flow.target] + people
    return after


def vector_field(
    model: CompartmentModel,
    state: State,
    parameters: Parameters,
    *,
    t: ArrayLike = 0.0,
    network: Network | None = None,
) -> dict[str, Array]:
    """Return the right-hand side of the model's differential equations, in people a day."""
    nobody = {name: jnp.zeros_like(people, dtype=float) for name, people in state.items()}
    return apply_flows(model, nobody, flow_rates(model, state, parameters, t=t, network=network))


def people_present(
    model: CompartmentModel, state: State, everyone: Array, network: Network, scale: ArrayLike
) -> Array:
    """Return the living people who spend the day in each region, given its residents `everyone`."""
    if not model.staying:
        return network.present(everyone, scale)
    at_home = sum(state[name] for name in model.staying)
    return at_home + network.present(everyone - at_home, scale)


def _named_values(
    model: CompartmentModel,
    state: State,
    parameters: Parameters,
    t: ArrayLike,
    network: Network,
    population: Array | None,
) -> dict[str, Any]:
    """Return the value of every name that an expression may use."""
    everyone = living_population(model, state) if population is None else population
    values = {**parameters, **state, POPULATION: everyone, TIME: t}
    if network.coupling == "net-flow":
        scale = _travel(parameters)
        moving = (name for name in model.infectious if name not in model.stationary)
        values |= {name: network.present(state[name], scale) for name in moving}
    return values


def _travel(parameters: Parameters) -> Any:
    return parameters.get("kappa", 1.0) * parameters.get("mobility", 1.0)


def _forces(
    model: CompartmentModel, values: Parameters, network: Network
) -> dict[Infection, Array]:
    forces = {flow: _force(model, flow, values, network) for flow in model.infections}
    if "importation" in values:
        forces[model.infections[0]] += values["importation"] / IMPORTATION_PER
    return forces


def _force(model: CompartmentModel, flow: Infection, values: Parameters, network: Network) -> Array:
    """Return the declared force of infection on residents, with commuting and age mixing."""
    everyone, scale = values[POPULATION], _travel(values)
    around = {name: values[name] for name in model.compartments if name in flow.expression.names}
    moving = [name for name in around if name not in model.stationary]
    if network.coupling == "commute":
        around |= {name: network.present(around[name], scale) for name in moving}
        everyone = people_present(model, values, everyone, network, scale)
    elif network.coupling == "visitors":
        around |= {
            name: everyone * network.present(around[name] / everyone, scale) for name in moving
        }
    around = {name: network.met(people, everyone) for name, people in around.items()}
    force = flow.expression({**values, **around, POPULATION: everyone})
    if "contact" in values:
        force = force * values["contact"]
    if network.coupling == "commute" and flow.source not in model.staying:
        return network.experienced(jnp.broadcast_to(force, jnp.shape(everyone)), scale)
    return force

"""Where the infections of one simulated epidemic came from.

The force of infection in a place is shared among the infectious people present, in proportion to
the force that each compartment would exert alone. For a force that is linear in them, as in the
whole catalogue, that is exact. Each day's infections are split as at that day's mean state.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Infection
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import (
    IMPORTATION_PER,
    Parameters,
    State,
    complete_parameters,
    flow_rates,
    living_population,
    people_present,
)
from bayesepi.model.protocols import Latent

# Lets a force that needs two compartments at once be shared by head count.
_TIE_BREAK = 1e-100


class Origins(NamedTuple):
    """The infections of each region's residents. The four parts add up to all of them."""

    residents: Array
    """Infections acquired at home, from other residents."""
    visitors: Array
    """Infections acquired at home, from people who live in another region."""
    elsewhere: Array
    """Infections acquired while in another region, from anyone there."""
    outside: Array
    """Infections by importation, or by a term of the force that needs no infectious person."""


class Routes(NamedTuple):
    """Infections of the destination's residents, in arrays of shape (source, destination)."""

    visitors: Array
    """Those caused at home by visitors from the source."""
    elsewhere: Array
    """Those acquired while in the source."""


class _Crossing(NamedTuple):
    """Two factors by region, whose outer product is a route's infections per commuter share."""

    source: Array
    destination: Array


class _Day(NamedTuple):
    origins: Origins
    visitors: _Crossing
    elsewhere: _Crossing


def trace_origins(latent: Latent, shares: Any) -> tuple[Origins, Routes]:
    """Return the infections by origin and by route, summed over days and ages.

    `shares` is the dense (home, work) form of `commuter_shares`.
    """
    inputs, model = latent.inputs, latent.inputs.compartments
    population = living_population(model, {name: x[0] for name, x in latent.states.items()})

    def one_day(t: Array, state: State, today: Parameters, infections: Array) -> _Day:
        parameters = complete_parameters(model, {**inputs.parameters, **today}, population)
        rates = flow_rates(model, state, parameters, t=t, network=inputs.network)
        rate = sum(rates[model.flows.index(flow)] for flow in model.infections)
        split = partial(_split, model, inputs.network, state, parameters, t)
        parts = [split(flow, _ratio(infections, rate)) for flow in model.infections]
        return jax.tree.map(lambda *by_flow: jnp.stack(by_flow), *parts)

    noon = jnp.arange(len(latent.infections)) + 0.5
    midway = {name: (x[:-1] + x[1:]) / 2 for name, x in latent.states.items()}
    if inputs.renewal is not None:
        midway = inputs.renewal.infecting(model, midway, inputs.infectiousness(latent))
    days = jax.vmap(one_day)(noon, midway, inputs.daily, latent.infections)
    origins, visitors, elsewhere = jax.tree.map(lambda x: x.reshape(-1, x.shape[-1]), days)
    return Origins(*(part.sum(axis=0) for part in origins)), Routes(
        shares * (visitors.source.T @ visitors.destination),
        shares.T * (elsewhere.source.T @ elsewhere.destination),
    )


def _split(
    model: CompartmentModel,
    network: Network,
    state: State,
    parameters: Parameters,
    t: Array,
    flow: Infection,
    days: Array,
) -> _Day:
    """Split one day's infections by one flow. `days` (near 1) scales its rate to the incidence."""
    everyone = living_population(model, state)
    scale = parameters.get("kappa", 1.0) * parameters.get("mobility", 1.0)
    staying = 1.0 if network.outflow is None else 1 - scale * network.outflow
    # The `visitors` coupling moves shares of the population, where the others move people.
    unit = everyone if network.coupling == "visitors" else 1.0
    moving = model.infectious if network.coupling == "net-flow" else model.compartments
    present = {**state} | {
        name: unit * network.present(state[name] / unit, scale)
        for name in moving
        if name not in model.stationary
    }
    # Only under `commute` do the susceptible travel too.
    travel, at_home = (scale, staying) if network.coupling == "commute" else (0.0, 1.0)
    crowd = people_present(model, state, everyone, network, travel)
    if flow.source in model.staying:
        travel, at_home = 0.0, 1.0

    background, forces = _forces(model, flow, network, present, crowd, parameters, t)
    force = jnp.stack(list(forces.values())).sum(axis=0)
    exposed = days * state[flow.source]

    def caused_by_one(name: str) -> Array:
        """Return the infections of those at home, per person of this compartment who is there."""
        met, by_person = jax.vjp(lambda people: network.met(people, crowd), present[name])
        return by_person(exposed * at_home * _ratio(forces[name], met))[0]

    each = jnp.stack([caused_by_one(name) for name in forces])
    infectious = jnp.stack([state[name] for name in forces])
    mobile = jnp.stack([state[name] * (name not in model.stationary) for name in forces])
    residents = infectious - (1 - staying) * mobile
    guests = jnp.stack([present[name] for name in forces]) - residents
    importation = parameters.get("importation", 0.0) if flow is model.infections[0] else 0.0
    origins = Origins(
        residents=(each * residents).sum(axis=0),
        visitors=(each * guests).sum(axis=0),
        elsewhere=exposed * (network.experienced(force, travel) - at_home * force),
        outside=exposed * (network.experienced(background, travel) + importation / IMPORTATION_PER),
    )
    return _Day(
        origins,
        _Crossing(scale * mobile / unit, each * unit),
        _Crossing(force, exposed * travel),
    )


def _forces(
    model: CompartmentModel,
    flow: Infection,
    network: Network,
    present: State,
    crowd: Array,
    parameters: Parameters,
    t: Array,
) -> tuple[Array, dict[str, Array]]:
    """Return the background force of infection, and each infectious compartment's part."""
    local = {name: value for name, value in parameters.items() if name != "importation"}
    by_age = Network(contacts=network.contacts)

    def force_of(*kept: str) -> Array:
        absent = {name: jnp.zeros_like(crowd) for name in model.infectious if name not in kept}
        state = {**present, **absent, flow.source: jnp.ones_like(crowd)}
        rates = flow_rates(model, state, local, t=t, network=by_age, population=crowd)
        return rates[model.flows.index(flow)]

    whole = force_of(*model.infectious)
    background = jnp.minimum(force_of(), whole)
    alone = {
        name: jnp.maximum(force_of(name) - background, 0)
        + _TIE_BREAK * network.met(present[name], crowd)
        for name in model.infectious
    }
    total = sum(alone.values())
    return background, {name: (whole - background) * _ratio(x, total) for name, x in alone.items()}


def _ratio(part: Any, whole: Any) -> Array:
    return jnp.where(whole > 0, part / jnp.where(whole > 0, whole, 1.0), 0.0)

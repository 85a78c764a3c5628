"""Checks that a simulation's arrays are consistent with one another and with the network."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.network import Network

Shape = tuple[int, ...]

# The first cases are often put on top of the population, and not taken out of it.
_SPARE_SHARE, _SPARE_PEOPLE = 0.1, 10


def common_shape(shapes: Mapping[str, Shape]) -> Shape:
    """Return the shape to which all these broadcast, or raise `InputError`."""
    try:
        return np.broadcast_shapes(*shapes.values())
    except ValueError:
        each = ", ".join(f"{name} {shape}" for name, shape in shapes.items() if shape)
        raise InputError(
            f"These shapes do not go together: {each}. Give each a number, or one for each region."
        ) from None


def check_shapes(people: Shape, inputs: Mapping[str, Shape], network: Network) -> None:
    """Raise `InputError` unless the people have the network's axes, and the inputs suit them."""
    if network.outflow is not None and people[-1:] != network.outflow.shape:
        raise InputError(
            f"The network has {len(network.outflow)} regions, but the people have the shape "
            f"{people}. Give a number for each region, along the last axis."
        )
    if network.contacts is not None and people[-2:-1] != network.contacts.shape[:1]:
        raise InputError(
            f"The network has {len(network.contacts)} age groups, but the people have the shape "
            f"{people}. Give them as (age, region)."
        )
    for name, shape in inputs.items():
        if common_shape({"the people": people, name: shape}) != people:
            raise InputError(
                f"{name} has the shape {shape}, but the people only {people}. Give the people for "
                "each region too."
            )


def check_residents(
    model: CompartmentModel, state: Mapping[str, Any], network: Network, start: Any
) -> None:
    """Raise `InputError` if a region starts with far more people than the network gives it.

    Values that are traced pass. So does a run that goes on from a later `start` with births, as
    its population may have grown.
    """
    values = (*state.values(), network.residents, start)
    if network.residents is None or any(isinstance(x, jax.core.Tracer) for x in values):
        return
    if np.any(start) and model.has_births:
        return
    residents = np.asarray(network.residents)
    living = np.sum([state[name] for name in model.living], axis=0)
    # Without contacts, the other axes may hold separate runs, which must not be added up.
    people = living.sum(axis=-2) if network.contacts is not None else living
    people = people.reshape(-1, len(residents)).max(axis=0)
    for at in np.flatnonzero(people > (1 + _SPARE_SHARE) * residents + _SPARE_PEOPLE)[:1]:
        region = network.regions[at] if network.regions else f"at index {at}"
        raise InputError(
            f"The region {region} starts with {people[at]:,.0f} people, but the network gives it "
            f"{residents[at]:,.0f} residents. Build the network from the same population."
        )

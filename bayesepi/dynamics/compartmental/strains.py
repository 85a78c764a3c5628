"""Finding the strains of a declared model: groups of compartments that spread independently."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse.csgraph import connected_components

from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Infection


def strains(model: CompartmentModel) -> list[tuple[str, ...]]:
    """Return the infected compartments of each cycle of infection that can sustain itself.

    These are the strongly connected components of the graph in which a compartment leads to those
    that its people move into or infect others into.
    """
    position = {name: index for index, name in enumerate(model.infected)}
    leads = np.zeros((len(position), len(position)), bool)
    infects = leads.copy()
    for flow in model.flows:
        is_infection = isinstance(flow, Infection)
        sources = flow.expression.names if is_infection else {flow.source}
        if flow.target in position:
            rows = [index for name, index in position.items() if name in sources]
            (infects if is_infection else leads)[rows, position[flow.target]] = True
    count, labels = connected_components(leads | infects, connection="strong")
    groups = (labels == label for label in range(count))
    cycles = [np.flatnonzero(own).tolist() for own in groups if infects[np.ix_(own, own)].any()]
    return sorted(tuple(model.infected[index] for index in cycle) for cycle in cycles)


def strain_of_flows(model: CompartmentModel) -> list[int | None]:
    """Return for each flow the strain that it infects people with, or None if it is no infection.

    That is the first strain whose compartments its force of infection names.
    """
    found = strains(model)
    return [
        next((at for at, own in enumerate(found) if {*own} & {*flow.expression.names}), 0)
        if flow in model.infections
        else None
        for flow in model.flows
    ]


def by_strain(model: CompartmentModel, moved: Sequence[Array]) -> Array:
    """Return each strain's new infections along a new first axis, from the people on each flow."""
    pairs = list(zip(strain_of_flows(model), moved, strict=True))
    return jnp.stack(
        [sum(people for own, people in pairs if own == at) for at in range(len(strains(model)))]
    )

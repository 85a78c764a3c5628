"""An approximation for hundreds of regions: commuting's effect is computed only once a day.

Products with the commuting matrix are then most of a solver's work. But the term that commuting
adds to a force of infection is small and changes slowly. So the regions are solved in isolation,
with that term as a straight line through its means over yesterday and today.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Infection
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import (
    Parameters,
    State,
    apply_flows,
    flow_rates,
    forces_of_infection,
    living_population,
)


class Commuted(NamedTuple):
    """The term that commuting adds to each force of infection (first axis), as a line in time."""

    mean: Array
    change: Array
    """The change in the daily `mean` since the day before."""


@dataclass(frozen=True)
class HeldDay:
    """One day's flow rates, with the commuting term approximated by a `Commuted` line."""

    model: CompartmentModel
    parameters: Parameters
    network: Network
    population: Array
    start: ArrayLike

    def opening(self, state: State) -> Commuted:
        """Return the term at the initial state, which stands in for yesterday's on day one."""
        added = self._added(state)
        return Commuted(added, 0 * added)

    def commuted(self, state: State, yesterday: Commuted) -> Commuted:
        """Return today's term, at the day's mean state as predicted with yesterday's line."""
        line = yesterday._replace(mean=yesterday.mean + yesterday.change)
        early = self.rates(line, self.start, state)
        noon = apply_flows(self.model, state, [rate / 2 for rate in early])
        later = self.rates(line, self.start + 0.5, noon)
        moved = [first / 6 + second / 3 for first, second in zip(early, later, strict=True)]
        mean = self._added(apply_flows(self.model, state, moved))
        return Commuted(mean, mean - yesterday.mean)

    def rates(self, commuted: Commuted, t: ArrayLike, state: State) -> tuple[Array, ...]:
        """Return `flow_rates` for isolated regions, with the commuting term at time t added."""
        added = commuted.mean + (jnp.subtract(t, self.start) - 0.5) * commuted.change
        isolated = self._forces(state, t, Network(contacts=self.network.contacts))
        forces = {flow: isolated[flow] + added[at] for at, flow in enumerate(self.model.infections)}
        return flow_rates(
            self.model, state, self.parameters, t=t, population=self._living(state), forces=forces
        )

    def _added(self, state: State) -> Array:
        coupled, isolated = (
            self._forces(state, self.start + 0.5, network)
            for network in (self.network, Network(contacts=self.network.contacts))
        )
        return jnp.stack([coupled[flow] - isolated[flow] for flow in self.model.infections])

    def _forces(self, state: State, t: ArrayLike, network: Network) -> Mapping[Infection, Array]:
        return forces_of_infection(
            self.model, state, self.parameters, t=t, network=network, population=self._living(state)
        )

    def _living(self, state: State) -> Array:
        return self.population if self.model.closed else living_population(self.model, state)

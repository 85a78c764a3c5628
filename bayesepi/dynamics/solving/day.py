"""One day of an epidemic: the step that simulations, scenarios and the filter repeat."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Infection
from bayesepi.dynamics.compartmental.network import Network, holds_commuting
from bayesepi.dynamics.compartmental.rates import (
    Parameters,
    State,
    apply_flows,
    complete_parameters,
    flow_rates,
    forces_of_infection,
    living_population,
)
from bayesepi.dynamics.compartmental.renewal import RenewalState
from bayesepi.dynamics.solving.held_commuting import Commuted, HeldDay
from bayesepi.dynamics.solving.solvers import Solver

Forces = Mapping[Infection, Array]


class DayState(NamedTuple):
    """The state at the start of a day, which the scan over days carries."""

    state: State
    renewal: RenewalState | None
    """The recent infections; None if the infected compartments set the generation time."""
    commuted: Commuted | None = None
    """Yesterday's commuting term, if that is computed once a day (see `held_commuting.py`)."""


class Day(NamedTuple):
    """The inputs of one day, or of all days stacked along a first axis."""

    t: Any
    inputs: Parameters
    """The values of the time-varying parameters."""
    imported: Mapping[str, Array]
    """Residents who were infected elsewhere, by the compartment that they enter."""
    rerouted: Any = None
    """Whether people travel by the `Simulator.other_network`."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Simulator:
    """The constants of a simulation, and the step that advances it by one day."""

    model: CompartmentModel = field(metadata={"static": True})
    solver: Solver = field(metadata={"static": True})
    constants: Parameters
    population: Array
    """The living population at the start."""
    network: Network
    other_network: Network | None = None

    def begun(self, day_state: DayState, day: Day) -> DayState:
        """Return the first day's state, with `commuted` initialised if the network needs it."""
        if day_state.renewal is not None or not holds_commuting(self.network):
            return day_state
        return day_state._replace(commuted=self._held(day).opening(day_state.state))

    def one_day(
        self, day_state: DayState, day: Day, forces: Forces | None = None
    ) -> tuple[DayState, tuple[Array, ...]]:
        """Return the next day's state, and the people moved along each flow during this day.

        Half of the imported cases arrive at the start of the day, and half at its end. Forces of
        infection that are given, or follow from the renewal equation, are constant over the day.
        """
        model, (parameters, network) = self.model, self._on(day)
        state, renewal = _with_half(model, day_state.state, day.imported), day_state.renewal
        if renewal is not None:
            forces = self.forces(renewal, state, renewal.potential, day)
        commuted = day_state.commuted and self._held(day).commuted(state, day_state.commuted)

        # Integrating the people moved, rather than the state, gives each flow's daily total, and
        # conserves the population whatever the solver's error.
        def rates(t: ArrayLike, moved: tuple[Array, ...]) -> tuple[Array, ...]:
            now = apply_flows(model, state, moved)
            if commuted is not None:
                return self._held(day).rates(commuted, t, now)
            constant = self.population if model.closed else None
            return flow_rates(
                model, now, parameters, t=t, network=network, population=constant, forces=forces
            )

        nobody = (jnp.zeros_like(self.population),) * len(model.flows)
        moved = self.solver.advance(rates, day.t, nobody)
        if renewal is not None:
            renewal = renewal.after(sum(day.imported.values(), infections_among(model, moved)))
        after = _with_half(model, apply_flows(model, state, moved), day.imported)
        return DayState(after, renewal, commuted), moved

    def forces(self, renewal: RenewalState, state: State, potential: Array, day: Day) -> Forces:
        """Return the day's forces of infection for the total infectiousness `potential`."""
        model, (parameters, network) = self.model, self._on(day)
        everyone = self.population if model.closed else living_population(model, state)
        infecting = renewal.infecting(model, state, potential)
        return forces_of_infection(
            model, infecting, parameters, t=day.t + 0.5, network=network, population=everyone
        )

    def _held(self, day: Day) -> HeldDay:
        return HeldDay(self.model, *self._on(day), self.population, day.t)

    def _on(self, day: Day) -> tuple[Parameters, Network]:
        given, network = {**self.constants, **day.inputs}, self.network
        if self.other_network is not None:
            network = jax.tree.map(
                lambda other, usual: jnp.where(day.rerouted, other, usual),
                self.other_network,
                network,
            )
        return complete_parameters(self.model, given, self.population), network


def infections_among(model: CompartmentModel, moved: tuple[Array, ...]) -> Array:
    """Return the new infections: the sum of `moved` over the model's infection flows."""
    first, *others = (
        people for flow, people in zip(model.flows, moved, strict=True) if flow in model.infections
    )
    return sum(others, first)


def _with_half(model: CompartmentModel, state: State, imported: Mapping[str, Array]) -> State:
    """Return the state with half of the imported cases moved out of the susceptibles."""
    after = dict(state)
    for name, people in imported.items():
        after[name] += people / 2
        after[model.susceptible] -= people / 2
    return after

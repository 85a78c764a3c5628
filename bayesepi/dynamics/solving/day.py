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
from bayesepi.dynamics.compartmental.strain_renewal import (
    ByStrain,
    StrainDay,
    StrainState,
    shares_by,
)
from bayesepi.dynamics.compartmental.strains import by_strain
from bayesepi.dynamics.compartmental.travel import Routes, Schedule, TravelDay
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
    strains: StrainState | None = None
    by_strain: ByStrain | None = None
    """With `strains`, the results of the day before."""


class Day(NamedTuple):
    """The inputs of one day, or of all days stacked along a first axis."""

    t: Any
    inputs: Parameters
    """The values of the time-varying parameters."""
    imported: Mapping[str, Array]
    """Residents who were infected elsewhere, by the compartment that they enter."""
    rerouted: Any = None
    """Whether people commute by the `Simulator.other_network`."""
    travel: Schedule | None = None
    strains: StrainDay | None = None


class _Changes(NamedTuple):
    """What has happened since the start of a day, or its rate."""

    moved: tuple[Array, ...]
    """The people who passed along each flow."""
    arrived: Mapping[str, Array]
    """Arrivals less departures, for each compartment that travels."""

    def applied_to(self, model: CompartmentModel, state: State) -> State:
        after = apply_flows(model, state, self.moved)
        return after | {name: after[name] + people for name, people in self.arrived.items()}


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
    routes: Routes | None = None
    """The matrices of people who travel and stay, among which each `Day` chooses."""
    strains_set_total: bool = field(default=True, metadata={"static": True})
    """Whether the strains' advantages add infections. If not, they only divide them."""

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
        strains, shares = day_state.strains, None
        if strains is not None:
            assert renewal is not None
            state, forces, shares = self._among_strains(renewal, strains, state, day)
        elif renewal is not None:
            forces = self.forces(renewal, state, renewal.potential, day)
        commuted = day_state.commuted and self._held(day).commuted(state, day_state.commuted)
        travel = self._travel(day)

        # Integrating the people moved, rather than the state, gives each flow's daily total, and
        # conserves the population whatever the solver's error.
        def rates(t: ArrayLike, changes: _Changes) -> _Changes:
            now = changes.applied_to(model, state)
            if commuted is not None:
                return _Changes(self._held(day).rates(commuted, t, now), {})
            moving = flow_rates(
                model, now, parameters, t=t, network=network, population=self._fixed, forces=forces
            )
            return _Changes(moving, {} if travel is None else travel.rates(now))

        nobody = jnp.zeros_like(self.population)
        arrived = {} if travel is None else dict.fromkeys(travel.travelling, nobody)
        changes = self.solver.advance(rates, day.t, _Changes((nobody,) * len(model.flows), arrived))
        after = changes.applied_to(model, state)
        today = None
        if renewal is not None:
            local = infections_among(model, changes.moved)
            renewal = renewal.after(new := sum(day.imported.values(), local))
            if strains is not None and day.strains is not None:
                own = by_strain(model, changes.moved) if shares is None else shares * local
                today = ByStrain(
                    own, strains.infectiousness(day.strains), strains.potentials(day.strains)
                )
                strains = strains.after(own if shares is None else shares * new, day.strains)
            if travel is not None:  # The infected take their infectiousness with them.
                noon = {name: (state[name] + after[name]) / 2 for name in state}
                renewal = renewal._replace(recent=travel.carried(renewal.recent, noon))
                if strains is not None and day.strains is not None:
                    odds = day.strains.odds[:, None]
                    strains = strains._replace(
                        recent=travel.carried(strains.recent, noon),
                        relative=travel.carried(strains.relative * odds, noon) / odds,
                    )
        after = _with_half(model, after, day.imported)
        return DayState(after, renewal, commuted, strains, today), changes.moved

    def forces(self, renewal: RenewalState, state: State, potential: Array, day: Day) -> Forces:
        """Return the day's forces of infection for the total infectiousness `potential`."""
        model, (parameters, network) = self.model, self._on(day)
        everyone = living_population(model, state) if self._fixed is None else self._fixed
        infecting = renewal.infecting(model, state, potential)
        forces = forces_of_infection(
            model, infecting, parameters, t=day.t + 0.5, network=network, population=everyone
        )
        return {flow: renewal.hazard(force) for flow, force in forces.items()}

    def _among_strains(
        self, renewal: RenewalState, strains: StrainState, state: State, day: Day
    ) -> tuple[State, Forces, Array | None]:
        """Return the state, the forces of infection, and each strain's share of the infections.

        Strains that have compartments of their own need no shares. Immune people whom a strain
        infects today are returned among the susceptibles, under a force that takes them too.
        """
        assert day.strains is not None
        model, potentials = self.model, strains.potentials(day.strains)
        if strains.occupancy is not None:
            filled = renewal._replace(occupancy=(strains.occupancy * potentials).sum(axis=1))
            return state, self.forces(filled, state, jnp.ones(()), day), None
        total = potentials.sum(axis=0) if self.strains_set_total else renewal.potential
        forces = self.forces(renewal, state, total, day)
        parameters, network = self._on(day)
        parameters = {name: value for name, value in parameters.items() if name != "importation"}
        everyone, first = living_population(model, state), model.infections[0]

        def force_of(potential: Array) -> Array:
            infecting = renewal.infecting(model, state, potential)
            return forces_of_infection(
                model,
                infecting,
                parameters,
                t=day.t + 0.5,
                network=network,
                population=everyone if self._fixed is None else self._fixed,
            )[first]

        shares = shares_by(jax.vmap(force_of)(potentials), day.strains)
        if strains.escape is None or model.immune is None:
            return state, forces, shares
        at_risk = state[model.susceptible]
        open_to = strains.open_to(state[model.immune], everyone - at_risk)
        again = -jnp.expm1(-forces[first]) * (shares * open_to).sum(axis=0)
        forces = {**forces, first: forces[first] + jnp.log1p(again / at_risk)}
        state = {
            **state,
            model.susceptible: at_risk + again,
            model.immune: state[model.immune] - again,
        }
        return state, forces, shares_by(shares * (at_risk + open_to), day.strains)

    @property
    def _fixed(self) -> Array | None:
        """The living population, if it never changes."""
        return self.population if self.model.closed and self.routes is None else None

    def _travel(self, day: Day) -> TravelDay | None:
        if (schedule := day.travel) is None or self.routes is None:
            return None
        routes = self.routes.on_day(schedule.matrix)
        return TravelDay(self.model, routes, schedule.scale, self.network.contacts is not None)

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

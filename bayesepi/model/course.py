"""The epidemic that one set of parameter values implies, before it is run."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import living_population
from bayesepi.dynamics.compartmental.renewal import Renewal
from bayesepi.dynamics.solving.day import Day, DayState, Simulator
from bayesepi.dynamics.solving.filter_state import OffspringDispersion
from bayesepi.dynamics.solving.filtering import Surveillance
from bayesepi.dynamics.solving.simulation import Rerouting, Trajectory, initial_state
from bayesepi.dynamics.solving.solvers import Solver


class Branching(NamedTuple):
    """What stochastic dynamics add."""

    dispersion: OffspringDispersion
    reproduction: Any
    """R at the start, before `contact`."""
    surveillance: Surveillance


class SimulationInputs(NamedTuple):
    """What the simulator needs for one set of parameter values. Scenarios edit this."""

    parameters: dict[str, Any]
    initial: dict[str, Array]
    daily: dict[str, Array]
    network: Network
    renewal: Renewal | None
    imported: dict[str, Array]
    """Infections from elsewhere on each day, by the compartment that they enter."""
    branching: Branching | None = None
    rerouting: Rerouting | None = None

    def potentials(self, trajectory: Trajectory) -> Array:
        """Under `renewal`, the infections that each day would have if R were 1."""
        assert self.renewal is not None
        return self.renewal.potentials(sum(self.imported.values(), trajectory.incidence))

    def setting(
        self, model: CompartmentModel, solver: Solver, days: int
    ) -> tuple[Simulator, DayState, Day]:
        """The same, as the steps of a simulation take it."""
        active, other = self.rerouting or (None, None)
        state = initial_state(model, self.initial)
        return (
            Simulator(
                model, solver, self.parameters, living_population(model, state), self.network, other
            ),
            DayState(state, self.renewal),
            Day(jnp.arange(days, dtype=float), self.daily, self.imported, active),
        )

    @property
    def report_shape(self) -> tuple[int, ...]:
        """Under stochastic dynamics: (period, age, region)."""
        assert self.branching is not None
        return self.branching.surveillance.reports.cases.shape

    def drawing(self, levels: Array) -> "SimulationInputs":
        """The same, with the reports of the last periods drawn at these quantiles."""
        assert self.branching is not None
        earlier = ((self.report_shape[0] - len(levels), 0), (0, 0), (0, 0))
        levels = jnp.pad(levels, earlier, constant_values=jnp.nan)
        surveillance = replace(self.branching.surveillance, levels=levels)
        return self._replace(branching=self.branching._replace(surveillance=surveillance))

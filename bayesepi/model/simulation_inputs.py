"""The inputs to the simulator that one set of parameter values implies."""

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
    """The further inputs that the filter needs under stochastic dynamics."""

    dispersion: OffspringDispersion
    reproduction: Any
    """R0 times the share not immune at the start, before the daily factor `contact`."""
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
        """Return each day's total infectiousness Λ (its infections if R were 1) under `renewal`."""
        assert self.renewal is not None
        return self.renewal.potentials(sum(self.imported.values(), trajectory.incidence))

    def setting(
        self, model: CompartmentModel, solver: Solver, days: int
    ) -> tuple[Simulator, DayState, Day]:
        """Return these inputs as a `Simulator`, its first state and the inputs of all days."""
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
        """The shape of the reports under stochastic dynamics: (period, age, region)."""
        assert self.branching is not None
        return self.branching.surveillance.reports.cases.shape

    def drawing(self, levels: Array) -> "SimulationInputs":
        """Return a copy in which the last periods' reports are drawn at these quantiles."""
        assert self.branching is not None
        earlier = ((self.report_shape[0] - len(levels), 0), (0, 0), (0, 0))
        levels = jnp.pad(levels, earlier, constant_values=jnp.nan)
        surveillance = replace(self.branching.surveillance, levels=levels)
        return self._replace(branching=self.branching._replace(surveillance=surveillance))

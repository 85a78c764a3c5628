"""The inputs to the simulator that one set of parameter values implies."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.generation_time import NextGenerationMatrix
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import living_population
from bayesepi.dynamics.compartmental.renewal import RenewalState
from bayesepi.dynamics.solving.day import Day, DayState, Simulator
from bayesepi.dynamics.solving.simulation import Competition, Rerouting, Travel, initial_state
from bayesepi.dynamics.solving.solvers import Solver

if TYPE_CHECKING:
    from bayesepi.model.protocols import Latent


class SimulationInputs(NamedTuple):
    """What the simulator needs for one set of parameter values. Scenarios edit this."""

    compartments: CompartmentModel
    solver: Solver
    days: int
    parameters: dict[str, Any]
    initial: dict[str, Array]
    daily: dict[str, Array]
    network: Network
    steady: NextGenerationMatrix
    renewal: RenewalState | None
    imported: dict[str, Array]
    """Infections from elsewhere on each day, by the compartment that they enter."""
    under_way: bool
    """Whether the epidemic began before the first day, so that reports of it may still arrive."""
    filtering: Any = None
    """The further inputs of stochastic infections."""
    rerouting: Rerouting | None = None
    travel: Travel | None = None
    strains: Competition | None = None

    def infectiousness(self, latent: "Latent") -> Array:
        """Return each day's total infectiousness Λ (its infections if R were 1) under `renewal`."""
        assert self.renewal is not None
        if latent.infectiousness is not None:
            return latent.infectiousness
        return self.renewal.potentials(sum(self.imported.values(), latent.infections))

    def by_day(self) -> tuple[Simulator, DayState, Day]:
        """Return these inputs as a `Simulator`, its first state and the inputs of all days."""
        model, (active, other) = self.compartments, self.rerouting or (None, None)
        state = initial_state(model, self.initial)
        living = living_population(model, state)
        return (
            Simulator(model, self.solver, self.parameters, living, self.network, other),
            DayState(state, self.renewal),
            Day(jnp.arange(self.days, dtype=float), self.daily, self.imported, active),
        )

"""Who meets whom: commuting between regions, and contacts between age groups."""

import math
from typing import Any, Self

import numpy as np

from bayesepi.core.errors import unknown
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Floats, Values
from bayesepi.data.data import Data
from bayesepi.dynamics.compartmental.network import Network, with_fast_products
from bayesepi.model.part import Context, Part, bound


class Mixing(Part):
    network: Network = bound()
    mobility: Any = bound()
    """The (day, age, region) factor on the commuting matrix; None if there is none."""
    name: str | None = bound("static")
    """The parameter that scales travel: kappa with commuters, travel without, or else None."""
    travellers: Any = bound("host")
    """The (home, destination) matrix of the people who travel, or None."""

    def bind(self, context: Context) -> Self:
        settings, data = context.infections, context.data
        contacts, residents = data.contacts, data.population.sum(axis=0)
        if contacts is None and len(data.ages) > 1:
            # Without a contact matrix, people meet each age in proportion to its numbers.
            contacts = np.tile(data.population.sum(axis=1), (len(data.ages), 1))
        travellers = _travellers(data, everywhere=settings.stochastic)
        network = Network.of(travellers, residents, coupling=settings.coupling, contacts=contacts)
        # The other solvers are chosen for their precision.
        network = with_fast_products(network) if context.solver.name == "rk4" else network
        part = self._with(network=network, travellers=travellers)
        if network.outflow is None:
            return part
        mobility = _mobility(context)
        if not (
            away := (np.asarray(network.outflow) * (1 if mobility is None else mobility)).max()
        ):
            return part._with(mobility=mobility)
        if data.commuters is None:
            scale = Parameter(
                "travel",
                "Share of their time that people spend anywhere in the area, without commuter data",
                Prior.of("LogNormal", math.log(0.01), 1.5),
                context.dims("travel"),
                high=min(1 / float(away), 1),
                acts_as="mixing",
            )
        else:
            scale = Parameter(
                "kappa",
                "Commuting that spreads infection: 0 is none, 1 is as in the commuting matrix",
                Prior.of("Normal", 1.0, 1.0),
                context.dims("kappa"),
                high=1 / float(away),
                acts_as="mixing",
                if_weak="These data say little about how much commuting matters.",
            )
        return part._with(mobility=mobility, name=scale.name, declared=(scale,))

    def constants(self, values: Values) -> dict[str, Any]:
        """Return the simulator's constant inputs."""
        return {"kappa": self.by_cell(values, self.name)} if self.name else {}

    @property
    def daily(self) -> dict[str, Any]:
        """The simulator's inputs by day."""
        return {} if self.mobility is None else {"mobility": self.mobility}

    @property
    def commuting(self) -> str | None:
        """The name of the parameter that scales the data's commuters, if anyone commutes."""
        return self.name if self.name == "kappa" else None


def _travellers(data: Data, *, everywhere: bool) -> Any:
    """Return the commuters. Without any, a stochastic outbreak still has to reach new regions.

    People then go `everywhere`, and visit each region in proportion to its population.
    """
    if len(data.regions) < 2:
        return None
    if data.commuters is not None or not everywhere:
        return data.commuters
    residents = data.population.sum(axis=0)
    return np.outer(residents, residents) / residents.sum()


def _mobility(context: Context) -> Floats | None:
    data, ages = context.data, context.infections.commuting_ages
    if data.mobility_index is None and ages is None:
        return None
    factor = np.ones((context.calendar.days, 1, 1))
    if data.mobility_index is not None:
        factor = context.calendar.held(data.mobility_index)[:, None, :]
    if ages is None:
        return factor
    for age in ages or ("",):
        if age not in data.ages:
            raise unknown("age group", age, data.ages)
    commutes = np.isin(data.ages, ages)[:, None]
    return factor * commutes * data.population.sum(0) / (commutes * data.population).sum(0)

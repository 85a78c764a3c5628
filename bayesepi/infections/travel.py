"""Travel between regions as a part of the epidemic: the data's journeys, and their scale."""

import math
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from markupsafe import Markup

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior
from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.travel import Routes, Schedule
from bayesepi.dynamics.solving.simulation import Travel
from bayesepi.model.part import Context, Part, bound

SCALE = "travel_scale"


class Travellers(Part):
    routes: Routes = bound()
    by_day: Any = bound()
    """The position of each day's matrix among the `routes`."""
    total: float = bound("host")
    """The number of journeys on the fitted days."""
    staying: tuple[str, ...] = bound("host")

    def bind(self, context: Context) -> Self:
        data, calendar, settings = context.data, context.calendar, context.infections
        journeys, model = data.travel, settings.compartments
        assert journeys is not None
        _check_dynamics(context)
        known, matrices = len(journeys.on(calendar.fitted)), list(journeys.matrices)
        days = np.arange(calendar.days)
        by_day = np.where(days < known, days % len(matrices), len(matrices))
        if (by_day == len(matrices)).any():
            matrices.append(journeys.later)
        lost = journeys.shares_lost(data.population.sum(axis=0), calendar.fitted)
        for day, region in np.argwhere(lost >= 1)[:1]:
            raise InputError(
                f"Travel would empty {data.names[region]} by {data.dates[day]:%Y-%m-%d}. Read it "
                "for these days and regions with --travel-floor."
            )
        scale = Parameter(
            SCALE,
            "Travel that moves people between regions: 0 is none, 1 is as in the table",
            Prior.of("Normal", 1.0, 1.0),
            {axis: labels for axis, labels in context.dims(SCALE).items() if axis == "region"},
            high=1 / lost.max() if lost.max() > 1e-6 else math.inf,
            if_weak="These data say little about how much travel matters.",
        )
        routes = Routes.of(matrices)
        return self._with(
            routes=routes,
            by_day=by_day,
            total=float(routes.leaving[by_day[: calendar.fitted]].sum()),
            staying=tuple(model.staying),
            declared=(scale,),
        )

    def __call__(self, values: Values) -> Travel:
        scale = jnp.ones((len(self.by_day), 1, 1)) * self.by_cell(values, SCALE)
        return Travel(self.routes, Schedule(self.by_day, scale))

    def describe(self) -> list[str]:
        moved = Markup(
            "People also moved between regions and stayed, by a table of {:,.0f} journeys times "
            "<code>{}</code>. Travellers came from each compartment in proportion to its size{}."
        )
        but = f", except {' and '.join(self.staying)}" if self.staying else ""
        later = (
            "After the table's last day, each route kept the mean of its last week, the same in "
            "both directions."
        )
        return [moved.format(self.total, SCALE, but), later]


def _check_dynamics(context: Context) -> None:
    settings, model = context.infections, context.infections.compartments
    if settings.stochastic:
        raise InputError(
            "Stochastic dynamics keep each case in its home region, so they cannot take --travel. "
            "Give the flows as --mobility, or use --dynamics deterministic."
        )
    if settings.generation is not None and (names := {*model.stationary} & {*model.infected}):
        raise InputError(
            f"With a given generation time, all the infected travel alike, but {min(names)} does "
            "not travel. Leave out --disease and --generation-time, so that the rates set it."
        )
    if context.solver.name == "taylor":
        raise InputError("The solver taylor cannot take --travel. Use rk4 or tsit5.")

"""Stationary autoregressions of order one, for each region or for all together."""

from typing import Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from markupsafe import Markup
from pydantic import PositiveInt

from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Name, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Process, Sum
from bayesepi.processes.knots import Knots
from bayesepi.processes.random_walk import WEEKLY_GROWTH_SD


class AR1(Process):
    """A stationary series x[k] = persistence x[k - 1] + step[k], linear between its steps.

    By region, it averages zero over the regions at every step, so that it cannot stand in for a
    shared trend. With one region it is then left out. Its parameters are regional_sd, persistence
    and regional_steps. If it is shared or named, they are NAME_sd, NAME_persistence and NAME_steps.

    Args:
        by: "region" for a series in each region. By default all share one.
        every: The days from one step to the next.
        sd: The sd of a step, as a number or a prior. Its default is that of `RandomWalk`.
        persistence: The coefficient, as a number or a prior; by default Normal(0.2, 0.3). It lies
            between -0.9 and 0.95.
        name: The start of its parameters' names; by default "ar" if it is shared.
    """

    by: Literal["region"] | None = None
    every: PositiveInt = WEEK
    sd: PriorOrValue = setting(default=None)
    persistence: PriorOrValue = setting(default=None)
    name: Name | None = None

    knots: Knots = bound()
    quantity: str = bound("host")
    drifts: ClassVar[bool] = True

    def bind(self, context: Context) -> Any:
        regions = context.data.regions
        if self.by and len(regions) == 1:
            return Sum()
        knots, (sd, persistence, steps) = Knots(self.every).on(context.calendar), self._names
        dims: dict[str, Any] = {knots.dim("week"): knots.dates}
        dims |= {"region": regions} if self.by else {}
        what = f"a region's own {context.quantity}" if self.by else f"the {context.quantity}"
        usual = Prior.of("HalfNormal", WEEKLY_GROWTH_SD * context.unit * (self.every / WEEK) ** 0.5)
        declared = (
            Parameter(sd, f"Typical change per {knots.period} in {what}", chosen(self.sd, usual)),
            Parameter(
                persistence,
                f"AR(1) coefficient: share of a deviation in {what} that is left at the next step",
                chosen(self.persistence, Prior.of("Normal", 0.2, 0.3)),
                low=-0.9,
                high=0.95,
            ),
            effect(steps, f"Each step in {what}", dims, sd, correlation=self.by and persistence),
        )
        return self._with(knots=knots, quantity=context.quantity, declared=declared)

    def __call__(self, values: Values) -> Array:
        persistence, steps = (values[name] for name in self._names[1:])

        def next_knot(deviation: Array, step: Array) -> tuple[Array, Array]:
            return persistence * deviation + step, deviation

        steps = self._centred(steps if self.by else steps[:, None])
        first = steps[0] / jnp.sqrt(1 - persistence**2)
        return self.knots.daily(jax.lax.scan(next_knot, first, jnp.roll(steps, -1, axis=0))[1])

    def extend(self, values: Values, future: Future) -> Floats:
        sd, persistence = (values[name][:, None] for name in self._names[:2])
        fitted = values[self._names[2]]
        first, *past = self._centred(fitted.reshape(*fitted.shape[:2], -1).swapaxes(0, 1))
        coming = self._centred(sd * future.normals(future.days // self.every + 1, first.shape[1]))
        series = [first / np.sqrt(1 - persistence**2)]
        for step in (*past, *coming):
            series.append(persistence * series[-1] + step)
        today = series[len(past)]
        return self.knots.ahead([knot - today for knot in series[len(past) :]], future.days)

    def weekly_sd(self, values: Values) -> Any:
        return 0.0 if self.by else values[self._names[0]] * (WEEK / self.every) ** 0.5

    @property
    def regional(self) -> bool:
        return self.by is not None

    def describe(self) -> list[str]:
        sentence = Markup(
            "A random effect on the {}{}: a stationary AR(1) process with a step every {}, "
            "innovations of standard deviation <code>{}</code> and coefficient <code>{}</code>."
        )
        each = " for each region, centred over the regions" * self.regional
        return [sentence.format(self.quantity, each, self.knots.period, *self._names[:2])]

    @property
    def _names(self) -> tuple[str, str, str]:
        if self.by and not self.name:
            return "regional_sd", "persistence", "regional_steps"
        name = self.name or "ar"
        return f"{name}_sd", f"{name}_persistence", f"{name}_steps"

    def _centred(self, steps: Any) -> Any:
        return steps - steps.mean(axis=-1, keepdims=True) if self.by else steps

"""A Gaussian random walk that all regions share."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
from jax import Array
from markupsafe import Markup
from pydantic import PositiveInt

from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Name, PriorOrValue, bound, chosen, setting
from bayesepi.model.protocols import Process
from bayesepi.processes.knots import Knots

WEEKLY_GROWTH_SD = 0.05
"""The scale of the half-normal prior on the sd of a week's change in the daily growth rate."""
_WAVES = (1, 2)


class RandomWalk(Process):
    """A random walk with normal steps, linear between them, and centred over the fitted days.

    Its parameters are NAME_sd and NAME_steps.

    Args:
        every: The days from one step to the next.
        sd: The sd of a step, as a number or a prior. By default it is half-normal, with a scale of
            0.05 a week for a growth rate and 0.25 for log R.
        smooth: Whether the walk also moves between its steps, as a Brownian bridge does. By
            default it does for daily reports from one region. With several regions, the noise that
            they share would pass for such detail.
        name: The start of its parameters' names.
    """

    every: PositiveInt = WEEK
    sd: PriorOrValue = setting(default=None)
    smooth: bool | Literal["auto"] = "auto"
    name: Name = "trend"

    knots: Knots = bound()
    centred_sums: Any = bound()
    """The (knot, step) matrix that adds up the steps, and takes away their mean."""
    quantity: str = bound("host")
    drifts: ClassVar[bool] = True

    def bind(self, context: Context) -> Self:
        knots, smooth = Knots(self.every).on(context.calendar), self.smooth
        if smooth == "auto":
            daily = context.signals[context.infections.sizing_stream(context.data)].is_daily
            smooth = daily and len(context.data.regions) == 1 and self.every > 2
        count, what = len(knots.dates), f"the shared {context.quantity}"
        sums = np.tri(count, count - 1, -1)
        steps, sd = {knots.dim("step"): knots.dates[1:]}, f"{self.name}_sd"
        usual = Prior.of("HalfNormal", WEEKLY_GROWTH_SD * context.unit * (self.every / WEEK) ** 0.5)
        declared = [
            Parameter(sd, f"Typical change per {knots.period} in {what}", chosen(self.sd, usual)),
            effect(f"{self.name}_steps", f"Each step in {what}", steps, sd),
        ]
        if smooth:
            within = f"Changes in {what} between its steps"
            declared.append(effect(f"{self.name}_within", within, steps | {"wave": _WAVES}, sd))
        return self._with(
            smooth=smooth,
            knots=knots,
            centred_sums=sums - sums[: knots.fitted].mean(axis=0),
            quantity=context.quantity,
            declared=tuple(declared),
        )

    def __call__(self, values: Values) -> Array:
        walk = (self.centred_sums @ values[f"{self.name}_steps"])[:, None]
        if not self.smooth:
            return self.knots.daily(walk)
        # The leading terms of a Brownian bridge's sine series.
        angles = np.pi * np.array(_WAVES)[:, None]
        waves = 2**0.5 * np.sin(angles * np.arange(self.every) / self.every) / angles
        return self.knots.daily(walk, (values[f"{self.name}_within"] @ waves)[..., None])

    def extend(self, values: Values, future: Future) -> Floats:
        sd, lasting = values[f"{self.name}_sd"][:, None], future.lasting ** (self.every / WEEK)
        knots = [np.zeros((future.draws, 1))]
        for step in future.normals(future.days // self.every + 1, 1):
            knots.append(lasting * knots[-1] + sd * step)
        return self.knots.ahead(knots, future.days)

    def weekly_sd(self, values: Values) -> Any:
        return values[f"{self.name}_sd"] * (WEEK / self.every) ** 0.5

    def describe(self) -> list[str]:
        sentence = Markup(
            "A trend in the {} that all regions share: a random walk with a step every {} of "
            "standard deviation <code>{}_sd</code>, {} between steps."
        )
        shape = "smooth" if self.smooth else "linear"
        return [sentence.format(self.quantity, self.knots.period, self.name, shape)]

"""Growth rates that differ between age groups, and change from week to week."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from markupsafe import Markup

from bayesepi.core.parameters import Parameter, ar1_innovations, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Part, bound
from bayesepi.processes.knots import Knots

_PERSISTENCE, _STEP_SD = 0.8, 0.02
_COMING = "random/growth by age"


class AgeTrends(Part):
    """Each age's log susceptibility changes at a daily rate that is AR(1) from week to week."""

    knots: Knots = bound()
    from_steps: Any = bound()
    """The (knot, step) matrix that turns the innovations into the series."""
    weights: Any = bound()
    """Each day's weight in the mean over the fitted days."""

    def bind(self, context: Context) -> Self:
        knots, calendar = Knots(WEEK).on(context.calendar), context.calendar
        what, dims = (
            "an age group's own growth rate",
            {"week": knots.dates, "age": context.data.ages},
        )
        usual = Prior.of("HalfNormal", _STEP_SD)
        return self._with(
            knots=knots,
            from_steps=np.linalg.inv(ar1_innovations(_PERSISTENCE, len(knots.dates))),
            weights=(np.arange(calendar.days) < calendar.fitted) / calendar.fitted,
            declared=(
                Parameter("age_sd", f"Typical change per week in {what}", usual, if_weak=None),
                effect("age_steps", f"Each step in {what}", dims, "age_sd"),
            ),
        )

    def __call__(self, values: Values) -> Array:
        """Return the change in log susceptibility, as (day, age). Its mean over the days is 0."""
        rates = self.knots.daily(self.from_steps @ values["age_steps"])
        if (ahead := values.get(_COMING)) is not None:
            rates += jnp.pad(ahead, ((len(rates) - len(ahead), 0), (0, 0)))
        logs = (rates - rates.mean(axis=1, keepdims=True)).cumsum(axis=0)
        return logs - self.weights @ logs

    def innovations(self, values: Values, future: Future) -> dict[str, Floats]:
        if not future.days:
            return {}
        series = [self.from_steps[-1] @ values["age_steps"]]
        for _ in range(future.days // WEEK + 1):
            step = values["age_sd"][:, None] * future.rng.standard_normal(series[0].shape)
            series.append(_PERSISTENCE * series[-1] + step)
        return {_COMING: self.knots.ahead([one - series[0] for one in series], future.days)[:, 1:]}

    def describe(self) -> list[str]:
        return [
            Markup(
                "A trend in each age group: its log susceptibility changed at a daily rate that "
                "was AR(1), with a step of <code>age_sd</code> every week and a coefficient of 0.8."
            )
        ]

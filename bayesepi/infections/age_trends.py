"""Growth rates that differ between age groups, and change from week to week."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from markupsafe import Markup

from bayesepi.core.parameters import Parameter, effect
from bayesepi.core.priors import Prior
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Part, bound
from bayesepi.processes.knots import Knots

_GROWTH_SD, _STEP_SD = 0.03, 0.02
# The beta distribution of the share of an age's own growth rate that is left a week later.
_LASTING = (1.6, 0.4)
_COMING = "random/growth by age"


class AgeTrends(Part):
    """Each age's log susceptibility changes at a daily rate that is a weekly random walk."""

    knots: Knots = bound()
    centred_sums: Any = bound()
    """The (knot, step) matrix that adds up the steps, and takes away their mean."""
    weights: Any = bound()
    """Each day's weight in the mean over the fitted days."""

    def bind(self, context: Context) -> Self:
        knots, calendar = Knots(WEEK).on(context.calendar), context.calendar
        what, ages = "an age group's own growth rate", {"age": context.data.ages}
        sums, steps = np.tri(len(knots.dates), len(knots.dates) - 1, -1), knots.dates[1:]
        usual = Prior.of("HalfNormal", _STEP_SD)
        return self._with(
            knots=knots,
            centred_sums=sums - sums[: knots.fitted].mean(axis=0),
            weights=(np.arange(calendar.days) < calendar.fitted) / calendar.fitted,
            declared=(
                effect("age_growth", f"The mean of {what}", ages, _GROWTH_SD, zero_sum=True),
                Parameter("age_sd", f"Typical change per week in {what}", usual, if_weak=None),
                effect(
                    "age_steps", f"Each step in {what}", {knots.dim("step"): steps} | ages, "age_sd"
                ),
            ),
        )

    def __call__(self, values: Values) -> Array:
        """Return the change in log susceptibility, as (day, age). Its mean over the days is 0."""
        rates = self.knots.daily(values["age_growth"] + self.centred_sums @ values["age_steps"])
        if (ahead := values.get(_COMING)) is not None:
            rates += jnp.pad(ahead, ((len(rates) - len(ahead), 0), (0, 0)))
        logs = (rates - rates.mean(axis=1, keepdims=True)).cumsum(axis=0)
        return logs - self.weights @ logs

    def innovations(self, values: Values, future: Future) -> dict[str, Floats]:
        if not future.days:
            return {}
        series = [values["age_growth"] + self.centred_sums[-1] @ values["age_steps"]]
        lasting = future.rng.beta(*_LASTING, (future.draws, 1))
        for _ in range(future.days // WEEK + 1):
            step = values["age_sd"][:, None] * future.rng.standard_normal(series[0].shape)
            series.append(lasting * series[-1] + step)
        return {_COMING: self.knots.ahead([one - series[0] for one in series], future.days)[:, 1:]}

    def describe(self) -> list[str]:
        return [
            Markup(
                "A trend in each age group: its log susceptibility changed at a daily rate that "
                "was a random walk around <code>age_growth</code>, with a step of "
                "<code>age_sd</code> every week."
            )
        ]

"""How the processes of a model turn into a factor on transmission, by day, age and region.

The default is a process on the daily growth rate of infections. Counts fix growth rates whatever
the generation time, whereas the reproduction numbers behind them depend on it. A process on log R
ties an uncertain generation time to the trend, so that chains move slowly, and lets it make up for
a trend that fits badly.
"""

import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import effect
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.dynamics.compartmental.generation_time import dominant_projection
from bayesepi.infections.age_trends import AgeTrends
from bayesepi.infections.given_generation_time import GenerationTime
from bayesepi.infections.natural_history import Timing
from bayesepi.infections.sudden_changes import SuddenChanges
from bayesepi.model.future import Future
from bayesepi.model.part import Context, Part, bound
from bayesepi.model.protocols import Process, Sum

LEVEL_DAYS = 4.0
"""A change d in the growth rate also shifts log infections at once, by this many days times d.

Without the shift, noise in the last days passes for growth and spoils the forecasts.
This is about right for a generation time of four to six days. It is fixed so that the curve of
infections holds no evidence on the generation time.
"""
# A change in the daily growth rate changes log R by about a generation time as much.
_LOG_R_UNIT = 5.0
_HEAD_START_WEEKS, _STEADY_TREND_SD = 2.0, 0.01
_GROWTH, _CHANGE, _LOG_R = "random/growth", "random/growth change", "random/log R change"


def level_days(generation: GenerationTime | None) -> float:
    """Return `LEVEL_DAYS`, or less where a short generation time would make Rt overshoot."""
    if generation is None:
        return LEVEL_DAYS
    mean, sd = generation.moments
    return min((mean**2 + sd**2) / (2 * mean), LEVEL_DAYS)


def level_growth(growth: Array, days: Any) -> Array:
    """Return the extra daily growth that gives the level shifts: `days` times each day's change."""
    return days * jnp.diff(growth, axis=0, prepend=growth[:1])


class Transmission(Part):
    """`level` in the methods is R0 times the share of people who are not immune at the start."""

    growth: Process = bound()
    sudden: SuddenChanges | None = bound()
    effects: Process = bound()
    log_R: Process = bound()
    from_first_day: bool = bound("static")
    """Whether R0 is that of the first day, as the processes are taken relative to their start."""
    sets_level: bool = bound("static")
    """Whether R0 follows from the processes, and is not a parameter."""
    level_days: Any = bound()
    reported_level_days: Any = bound()
    """The `level_days` that growth rates and forecasts use."""
    contacts: Any = bound()
    """With ages, the contact matrix by which their susceptibilities are scaled, if they are."""
    by_age: bool = bound("static")
    age_trends: AgeTrends | None = bound()
    days: int = bound("static")
    real_days: Any = bound()
    """In a padded model, how many days are the data's. The others have no transmission."""

    def bind(self, context: Context) -> Self:
        settings, data, calendar = context.infections, context.data, context.calendar

        given = {"growth": settings.growth_process(data), "effects": settings.effects}
        terms: dict[str, list[Process]] = {"growth": [], "effects": [], "log_R": []}
        for place, process in (given | {"log_R": settings.log_R}).items():
            for term in process.terms if process else ():
                terms["log_R" if term.measures else place].append(term)

        def at(place: str, quantity: str, unit: float = 1.0) -> Process:
            within = context._replace(place=place, quantity=quantity, unit=unit)
            return Sum(tuple(terms[place])).bind(within)

        sets_level = settings.process_sets_level(context)
        from_first_day = sets_level or settings.r0_is_initial(context)
        dates = () if settings.sudden_changes == "auto" else settings.sudden_changes
        dates = tuple(sorted({day for day in dates if day in set(data.dates.date)}))
        growth = at("growth", "growth rate per day")
        if dates and not settings.drifts:
            raise InputError(
                "Sudden changes add to a trend. Give one, or use ChangePoints instead."
            )
        by_age = settings.age_trends and settings.drifts and len(data.ages) > 1
        shift = 0.0 if growth.sets_level else level_days(settings.generation)
        susceptibility = effect(
            "susceptibility",
            "Relative susceptibility of the age group, as a logarithm",
            {"age": data.ages},
            0.5,
            zero_sum=True,
            headline=True,
        )
        return self._with(
            growth=growth,
            sudden=SuddenChanges(dates, from_first_day).bind(context) if dates else None,
            effects=at("effects", "growth rate per day"),
            log_R=at("log_R", "logarithm of R", _LOG_R_UNIT),
            from_first_day=from_first_day,
            sets_level=sets_level,
            level_days=shift,
            reported_level_days=settings._reported_level_days or shift,
            by_age=len(data.ages) > 1,
            age_trends=AgeTrends().bind(context) if by_age else None,
            days=calendar.days,
            real_days=np.int64(calendar.fitted) if calendar.padded else None,
            declared=(susceptibility,) if len(data.ages) > 1 else (),
        )

    def relative(self, process: Process, values: Values) -> Array:
        """Return a process as (day, region) or (day, 1), from the origin that R0 refers to."""
        series = process(values)
        return series - series[0].mean() if self.from_first_day else series

    def first_reproduction(self, values: Values, timing: Timing, not_immune: Any) -> Array:
        """Return the R0 that a process with its own level implies, on the first day."""
        if self.log_R:
            return jnp.exp(self.log_R(values)[0].mean())
        return timing.reproduction_at(self.growth(values)[0].mean()) / jnp.mean(not_immune)

    def growth_rates(self, values: Values, timing: Timing, level: Array) -> Any:
        """Return incidence's (day, region) growth rates before commuting and depletion, or None."""
        if not self.growth:
            return None
        own = self.relative(self.growth, values)
        sudden = 0.0 if self.sudden is None else self.sudden(values)[0]
        return timing.growth_at(level) + own + level_growth(own, self.level_days) + sudden

    def opening_growth(self, values: Values, timing: Timing, level: Array, rates: Any) -> Array:
        """Return the growth rate before the first day, given the `growth_rates`."""
        if rates is not None:
            return rates[0]
        return timing.growth_at(level * (jnp.exp(self._log_r(values)[0]) if self.log_R else 1))

    def contact(
        self, values: Values, timing: Timing, level: Array, rates: Any, basic: Array
    ) -> Any:
        """Return the factor on transmission, which broadcasts to (day, age, region), or None.

        `basic` is R0, as a number or by region.
        """
        by_day = [] if rates is None else [timing.reproduction_along(rates) / level]
        if self.effects:
            growth = timing.growth_at(basic) + self.relative(self.effects, values)
            by_day.append(timing.reproduction_at(growth) / basic)
        if self.sudden is not None:
            by_day.append(jnp.exp(self.sudden(values)[1]))
        if self.log_R:
            by_day.append(jnp.exp(self._log_r(values)))
        if self.real_days is not None:
            by_day.append(np.arange(self.days)[:, None] < self.real_days)
        if _CHANGE in values:
            by_day.append(self._future_contact(values, timing))
        factors = [factor[:, None, :] for factor in by_day]
        if self.age_trends is not None:
            logs = values["susceptibility"] + self.age_trends(values)
            factors.append(jax.vmap(self._susceptibility)(logs)[..., None])
        elif self.by_age:
            by_age = self._susceptibility(values["susceptibility"])
            factors.append(jnp.ones((self.days, 1, 1)) * by_age[:, None])
        return math.prod(factors[1:], start=factors[0]) if factors else None

    @property
    def terms(self) -> tuple[Process, ...]:
        """Every process by which transmission varies."""
        return (*self.growth.terms, *self.effects.terms, *self.log_R.terms)

    @property
    def trend(self) -> Process:
        """The terms in the growth rate that take random steps."""
        return Sum()._with(of=tuple(t for t in (self.growth + self.effects).terms if t.drifts))

    @property
    def fades(self) -> bool:
        """Whether forecasts damp the growth rate. A process with its own level goes its own way."""
        return bool(self.trend) and not self.trend.sets_level

    def deviations(self, values: Values, day: int) -> Array:
        """Return how far each region's trend lies from the mean of all, on one day."""
        today = self.trend(values)[day] if self.trend else jnp.zeros(1)
        return today - today.mean()

    def innovations(self, values: Values, future: Future) -> dict[str, Any]:
        """Return the future of log R, and a growth rate that stays, until `steered` changes it."""
        found = self.age_trends.innovations(values, future) if self.age_trends else {}
        if self.log_R.drifts and future.days:
            found[_LOG_R] = self.log_R.extend(values, future)[:, 1:]
        if self.trend and future.days:
            found |= self.steered(np.zeros(future.draws), np.zeros((1, future.days, 1)), future)
        return found

    def steered(self, growth: Floats, change: Floats, future: Future) -> dict[str, Any]:
        """Return the random inputs for each draw's last growth rate, and its later changes."""
        shape = (future.draws, future.days, future.regions)
        return {_GROWTH: growth, _CHANGE: np.broadcast_to(change, shape)}

    def future_growth(
        self, values: Values, growth: Floats, future: Future, damping: float
    ) -> Floats:
        """Draw the change in the growth rate since the last fitted day, as (draw, day, region).

        The processes take new steps at their fitted scales. Unless they have a level of their own,
        a share of the last `growth` fades every week. Where the trend has been changing, people and
        authorities are reacting, and a rise has slowed before the counts show it. Its fading then
        gets a head start. A fall provokes no such haste.
        """
        trend = self.trend
        if not self.fades:
            return trend.extend(values, future)[:, 1:]
        future = future.damped(damping, future.regions if trend.regional else 1)
        stepped, variance = trend.extend(values, future), trend.weekly_sd(values) ** 2
        head_start = _HEAD_START_WEEKS * variance / (variance + _STEADY_TREND_SD**2) * (growth > 0)
        weeks = np.arange(1, future.days + 1) / WEEK + head_start[:, None]
        faded = growth[:, None] * (1 - future.lasting**weeks)
        shifts = self.reported_level_days * np.diff(stepped, axis=1)
        return stepped[:, 1:] + shifts - faded[..., None]

    def _log_r(self, values: Values) -> Array:
        series = self.relative(self.log_R, values)
        if _LOG_R not in values:
            return series
        return series + jnp.pad(values[_LOG_R], ((self.days - len(values[_LOG_R]), 0), (0, 0)))

    def _future_contact(self, values: Values, timing: Timing) -> Array:
        # The change is made to the growth that was realised, whatever share is still susceptible.
        # Beginning with the last fitted day keeps the past exactly as it was fitted.
        rates = values[_GROWTH] + jnp.pad(values[_CHANGE], ((1, 0), (1, 0)))
        reproduction = timing.reproduction_along(rates)[1:]
        factor = reproduction[:, 1:] / reproduction[:, :1]
        return jnp.pad(factor, ((self.days - len(factor), 0), (0, 0)), constant_values=1)

    def _susceptibility(self, logs: Array) -> Array:
        """Return the susceptibility by age, scaled so that R0 stays the whole population's."""
        by_age = jnp.exp(logs)
        if self.contacts is None:
            return by_age
        matrix = by_age[:, None] * jnp.asarray(self.contacts)
        return by_age / jnp.trace(matrix @ dominant_projection(matrix))

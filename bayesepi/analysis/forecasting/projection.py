"""Projection of posterior draws beyond the data: future growth rates, and what they lead to."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.interpolate import make_interp_spline

from bayesepi.analysis.forecasting.seasonal import Years, seasonal_change
from bayesepi.core.compile_cache import keep_compiled_code
from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.core.verdict import FIT_FAILED, Caveat
from bayesepi.dynamics.solving.simulation import Trajectory
from bayesepi.infections.filter_periods import Outbreak, Stochastic
from bayesepi.inference.runs.run import Run
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.quantities import concatenated, in_batches, spread
from bayesepi.model.simulation_inputs import SimulationInputs
from bayesepi.prefit.season import has_season
from bayesepi.sampling.methods import require_draws
from bayesepi.signals.counts import LEAST_EXPECTED

DAMPING = 0.5
MOST_DAYS = 730
_HEAD_START_WEEKS, _STEADY_TREND_SD = 2.0, 0.01
_DRAWS, _LEAST_DRAWS, _MOST_DRAWS = 1000, 200, 20_000
# By default, fewer draws are taken where their results would exceed this many numbers.
_AFFORDABLE_CELLS = 10_000_000


class Drawn(NamedTuple):
    """The main stream's reports under stochastic dynamics, each on the last day of its period."""

    counts: Any
    excess: Any
    """Their extra-Poisson variance, conditional on the earlier reports."""


class Paths(NamedTuple):
    """Simulated infections and expected counts. Arrays have shape (draw, day, age, region)."""

    infections: Any
    means: tuple[Any, ...]
    """For each stream, the count expected on each day."""
    levels: tuple[Any, ...]
    """The expected counts without the effects of weekdays and holidays."""
    drawn: Drawn | None = None


class OriginState(NamedTuple):
    """Each draw's parameter values and growth rates on the last fitted day."""

    values: dict[str, Any]
    growth: Any
    """The daily growth rate of total infections, less the regions' weighted mean deviation."""
    deviations: Any
    """Each region's deviation from the shared trend."""


class FutureInnovations(NamedTuple):
    """The random inputs of each draw after the last fitted day."""

    growth: Any
    """The growth rate on the last fitted day, as in `OriginState.growth`."""
    change: Any
    """The change in the daily growth rate since then, with shape (day, region) in each draw."""
    levels: Any = None
    """Under stochastic dynamics, the quantiles at which the last periods' reports are drawn."""


Draw = tuple[Values, FutureInnovations]
Follower = Callable[..., tuple[Paths, OriginState]]


def course_of(model: EpidemicModel, draw: Draw) -> tuple[Values, SimulationInputs]:
    """Return a draw's parameter values and simulation inputs, with its future growth applied."""
    sampled, future = draw
    values = model.complete(sampled)
    course = model.course(values)
    if future.levels is not None:
        course = course.drawing(future.levels)
    if "trend_steps" not in values:
        return values, course
    # The change is made to the growth that was realised, whatever share is still susceptible.
    # Beginning with the last fitted day keeps the past exactly as it was fitted.
    rates = future.growth + jnp.pad(future.change, ((1, 0), (1, 0)))
    reproduction = model.timing(values).reproduction_along(rates)[1:]
    factor = reproduction[:, 1:] / reproduction[:, :1]
    factor = jnp.pad(factor, ((model.variation.fitted_days, 0), (0, 0)), constant_values=1)
    contact = course.daily["contact"] * factor[:, None, :]
    return values, course._replace(daily=course.daily | {"contact": contact})


def outcome(
    model: EpidemicModel, values: Values, trajectory: Trajectory
) -> tuple[Paths, OriginState]:
    """Return the paths of one simulated trajectory, and its state at the forecast origin."""
    ordinary = tuple(reports.on_ordinary_days() for reports in model.streams)
    paths = Paths(
        trajectory.incidence,
        model.daily_means(values, trajectory),
        replace(model, streams=ordinary).daily_means(values, trajectory),
    )
    if model.stochastic is not None and isinstance(trajectory, Outbreak):
        found = trajectory.filtered
        excess = model.stochastic.by_day(found.expected**2 * found.variance, model.days)
        paths = paths._replace(drawn=Drawn(model.main_counts(trajectory), excess))
    today = model.variation.fitted_days - 1
    growth = spread(model, values, trajectory, over=(1, 2)).growth[today]
    weekly = "trend_steps" in values
    deviations = model.variation.weekly_growth(values)[1][-1] if weekly else jnp.zeros(1)
    infections = trajectory.incidence[today].sum(axis=0) + LEAST_EXPECTED
    shared = growth - (infections * deviations).sum() / infections.sum()
    return paths, OriginState(dict(values), shared, deviations)


def unchanged(model: EpidemicModel, draw: Draw) -> tuple[Paths, OriginState]:
    """Simulate one posterior draw without interventions."""
    values, course = course_of(model, draw)
    return outcome(model, values, model.run(course))


@dataclass(frozen=True)
class Projection:
    """Posterior draws with the model extended past the data. Results start on day `first`."""

    model: EpidemicModel
    calendar: pd.DatetimeIndex
    first: int
    sampled: dict[str, Floats]
    years: Years | None
    """The weekly history for a seasonal forecast, or None if the model has no season."""

    @classmethod
    def of(cls, run: Run, *, horizon: int, first: int, draws: int | None) -> Self:
        model = run.model_ahead(horizon)
        if draws is None:
            cells = (model.days - first) * run.data.population.size * len(model.streams)
            draws = int(np.clip(_AFFORDABLE_CELLS // cells, _LEAST_DRAWS, _DRAWS))
        calendar = pd.date_range(run.data.dates[0], periods=model.days)
        years = Years.of(run.study, run.data) if has_season(run.study, run.data) else None
        return cls(model, calendar, first, run.draws(draws), years)

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.calendar[self.first :]

    @property
    def horizon(self) -> int:
        return self.model.days - self.model.variation.fitted_days

    @keep_compiled_code()
    def follow(
        self, follower: Follower, future: FutureInnovations, *shared: Any
    ) -> tuple[Paths, OriginState]:
        """Simulate each draw with its own `future`, as `follower(model, draw, *shared)`."""
        parts = [
            (jax.tree.map(lambda leaf: leaf[:, self.first :].copy(), paths), present)
            for paths, present in in_batches(follower, self.model, (self.sampled, future), *shared)
        ]
        return concatenated(parts)

    @keep_compiled_code()
    def future(
        self, follower: Follower, *shared: Any, damping: float, rng: np.random.Generator
    ) -> FutureInnovations:
        """Sample each draw's random inputs, chiefly growth rates, after the last fitted day."""
        count, regions = len(jax.tree.leaves(self.sampled)[0]), self.model.population.shape[-1]
        held = FutureInnovations(np.zeros(count), np.zeros((count, self.horizon, regions)))
        if self.model.stochastic is not None:
            held = held._replace(levels=self._levels(self.model.stochastic, count, rng))
        if "trend_steps" not in self.sampled | self.model.fixed or not self.horizon:
            return held
        if self.years is None:
            _, present = self.follow(follower, held, *shared)
            growth, level_days = present.growth, self.model.growth_level_days
            change = future_growth(present, self.horizon, damping, rng, level_days)
        elif damping != DAMPING:
            raise InputError(
                "With a season, earlier years say how fast growth fades. Leave out --damping, or "
                "fit with --season none."
            )
        else:
            growth, curves = self._curves(follower, held, *shared)
            change = seasonal_change(self.years, curves, self.horizon, rng)
        return held._replace(growth=growth, change=held.change + change)

    def _curves(
        self, follower: Follower, held: FutureInnovations, *shared: Any
    ) -> tuple[Floats, Floats]:
        """Return `OriginState.growth`, and infections by (draw, day, region) in reported units."""
        growths, parts, today = [], [], self.model.variation.fitted_days
        for paths, present in in_batches(follower, self.model, (self.sampled, held), *shared):
            counted, infected = (
                daily[:, :today].sum(axis=(1, 2, 3), keepdims=True)
                for daily in (paths.levels[0], paths.infections)
            )
            parts.append((paths.infections * counted / (infected + LEAST_EXPECTED)).sum(axis=2))
            growths.append(present.growth)
        growth, curves = np.concatenate(growths), np.concatenate(parts)
        if self.model.stochastic is not None:
            # Extrapolate the trend, so that the seasonal change does not cancel the random part.
            trend = np.exp(np.outer(growth, np.arange(self.horizon) + (WEEK + 1) / 2))
            curves[:, today:] = trend[..., None] * curves[:, today - WEEK : today].mean(1)[:, None]
        return growth, curves

    def _levels(self, stochastic: Stochastic, count: int, rng: np.random.Generator) -> Floats:
        complete = stochastic.period_of(self.model.variation.fitted_days)
        periods = stochastic.periods(self.model.days) - complete
        return rng.random((count, periods, *self.model.population.shape))


def future_growth(
    present: OriginState, days: int, damping: float, rng: np.random.Generator, level_days: float
) -> Floats:
    """Sample the change in daily growth rate since the last fitted day, as (draw, day, region).

    The trend and the deviations take new weekly steps at their fitted scales, and a share of the
    growth rate fades every week. No window of data tells how long a trend will last, so each draw
    has its own share, with the mean `damping`: at one half, any share is as likely as another.

    Where the trend has been changing, people and authorities are reacting, and a rise has slowed
    before the counts show it. Its fading then gets a head start. A fall provokes no such haste.
    """
    trend_sd = present.values["trend_sd"][:, None]
    regional_sd = present.values.get("regional_sd", np.zeros(1))[:, None]
    persistence = present.values.get("persistence", np.zeros(1))[:, None]
    lasting = np.full(trend_sd.shape, 1 - damping)
    if 0 < damping < 1:
        lasting = rng.beta(2 * lasting, 2 * damping)

    trend, deviations = np.zeros_like(trend_sd), present.deviations
    knots = [np.zeros_like(deviations)]
    for _ in range(days // WEEK + 1):
        steps = regional_sd * rng.standard_normal(deviations.shape)
        deviations = persistence * deviations + steps - steps.mean(axis=1, keepdims=True)
        trend = lasting * trend + trend_sd * rng.standard_normal(trend.shape)
        knots.append(trend + deviations - present.deviations)

    weeks = np.arange(days + 1) / WEEK
    stepped = make_interp_spline(range(len(knots)), np.stack(knots, axis=1), k=1, axis=1)(weeks)
    unsteady = trend_sd**2 / (trend_sd**2 + _STEADY_TREND_SD**2)
    head_start = _HEAD_START_WEEKS * unsteady * (present.growth[:, None] > 0)
    faded = present.growth[:, None] * (1 - lasting ** (weeks[1:] + head_start))
    return stepped[:, 1:] + level_days * np.diff(stepped, axis=1) - faded[..., None]


def check_options(method: str, *, draws: int | None, damping: float, seed: int | None) -> None:
    require_draws(method, "a forecast or a scenario")
    if draws is not None and not 2 <= draws <= _MOST_DRAWS:
        raise InputError(f"The number of draws is {draws}. Give 2 to {_MOST_DRAWS}.")
    if not 0 <= damping <= 1:
        raise InputError(f"The damping is {damping}. Give a share from 0 (none) to 1.")
    if seed is not None and seed < 0:
        raise InputError(f"The seed is {seed}. Give a whole number from 0 up.")


def check_days(days: int, *, least: int) -> None:
    if not isinstance(days, int | np.integer) or not least <= days <= MOST_DAYS:
        raise InputError(f"The number of days is {days}. Give a whole one, {least} to {MOST_DAYS}.")


def generator(run: Run, seed: int | None) -> np.random.Generator:
    """Return the generator of forecasts and scenarios, seeded so that their futures match."""
    return np.random.default_rng([run.study.seed if seed is None else seed, 4])


def solved_draws(run: Run, *paths: Paths) -> tuple[Any, list[str]]:
    """Return a mask of the draws that are finite in all `paths`, and warnings for the result."""
    solved = np.all([np.isfinite(one.infections).all(axis=(1, 2, 3)) for one in paths], axis=0)
    remedy = "Fit again with more solver steps a day, or look fewer days ahead."
    if not solved.any():
        raise InputError(f"The solver failed on every draw. {remedy}")
    warnings: list[str] = []
    if not run.verdict.passed:
        warnings.append(FIT_FAILED)
    elif doubts := run.verdict.doubts():
        doubt = f"This rests on a trend that the fit cannot tell, as {doubts[0].doubt}."
        warnings.append(Caveat(doubt, "trend-in-doubt"))
    if not solved.all():
        warnings.append(
            f"The solver failed on {(~solved).sum()} of {len(solved)} draws, which are left out, "
            f"so the intervals may be too narrow. {remedy}"
        )
    return solved, warnings

"""Projection of posterior draws beyond the data: future growth rates, and what they lead to."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import jax
import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.seasonal import seasonal_change
from bayesepi.core.batches import concatenated, in_batches
from bayesepi.core.errors import InputError
from bayesepi.core.runtime import on_cpu
from bayesepi.core.types import WEEK, Floats, Values
from bayesepi.core.verdict import FIT_FAILED, Caveat
from bayesepi.data.places import as_counts
from bayesepi.inference.runs.run import Run
from bayesepi.model.future import Future
from bayesepi.model.joint import JointModel
from bayesepi.model.protocols import Latent
from bayesepi.model.quantities import parameters_among
from bayesepi.prefit.season_choice import has_season, years_of
from bayesepi.sampling.methods import require_draws
from bayesepi.signals.delays import LEAST_EXPECTED

DAMPING = 0.5
MOST_DAYS = 730
_DRAWS, _LEAST_DRAWS, _MOST_DRAWS = 1000, 200, 20_000
# By default, fewer draws are taken where their results would exceed this many numbers.
_AFFORDABLE_CELLS = 10_000_000


class Drawn(NamedTuple):
    """Reports that were drawn within the simulation, each on the last day that it covers."""

    counts: Any
    excess: Any
    """Their variance less their mean."""


class Paths(NamedTuple):
    """Simulated infections and expected counts. Arrays have shape (draw, day, age, region)."""

    infections: Any
    means: tuple[Any, ...]
    """For each stream, the count expected on each day."""
    levels: tuple[Any, ...]
    """The expected counts without the effects of weekdays and holidays."""
    drawn: dict[str, Drawn]
    """By stream, for those whose signal or whose stochastic infections draw them."""


class OriginState(NamedTuple):
    """Each draw's parameter values and growth rates on the last fitted day."""

    values: dict[str, Any]
    growth: Any
    """The daily growth rate of total infections, less the regions' weighted mean deviation."""


Follower = Callable[..., tuple[Paths, OriginState]]


def outcome(model: JointModel, values: Values, latent: Latent) -> tuple[Paths, OriginState]:
    """Return the paths of one simulated epidemic, and its state at the forecast origin."""
    drawing = [s for s in model.curves if s.draws_in_jax or s.name in latent.predictions]
    found = {signal.name: signal.evaluate(values, latent) for signal in drawing}
    paths = Paths(
        latent.infections,
        tuple(signal.daily_mean(values, latent) for signal in model.curves),
        tuple(signal.daily_mean(values, latent, ordinary=True) for signal in model.curves),
        {name: Drawn(each.drawn, each.excess) for name, each in found.items()},
    )
    today = model.fitted_days - 1
    growth = model.infections.rates(values, latent, over=(1, 2)).growth[today]
    deviations = model.infections.transmission.deviations(values, today)
    infections = latent.infections[today].sum(axis=0) + LEAST_EXPECTED
    shared = growth - (infections * deviations).sum() / infections.sum()
    return paths, OriginState(parameters_among(values), shared)


def unchanged(model: JointModel, draw: Values) -> tuple[Paths, OriginState]:
    """Simulate one posterior draw, with its random inputs, without interventions."""
    values = model.complete(draw)
    return outcome(model, values, model.latent(values))


@dataclass(frozen=True)
class Projection:
    """Posterior draws with the model extended past the data. Results start on day `first`."""

    model: JointModel
    first: int
    sampled: dict[str, Floats]
    future: Future

    @classmethod
    def of(cls, run: Run, *, horizon: int, first: int, draws: int | None, seed: int | None) -> Self:
        """Return the projection. Those of one seed have the same future, whatever follows it."""
        model, population = run.model_ahead(horizon), run.data.population
        model.require_functions()
        if draws is None:
            cells = (model.days - first) * population.size * len(model.signals)
            draws = int(np.clip(_AFFORDABLE_CELLS // cells, _LEAST_DRAWS, _DRAWS))
        rng = np.random.default_rng([run.study.seed if seed is None else seed, 4])
        return cls(
            model, first, run.draws(draws), Future(horizon, draws, population.shape[-1], rng)
        )

    @property
    def calendar(self) -> pd.DatetimeIndex:
        return self.model.context.calendar.dates

    @property
    def dates(self) -> pd.DatetimeIndex:
        return self.calendar[self.first :]

    @on_cpu()
    def follow(self, follower: Follower, draws: Values, *shared: Any) -> tuple[Paths, OriginState]:
        """Simulate each of the `continued` draws, as `follower(model, draw, *shared)`."""
        parts = [
            (jax.tree.map(lambda leaf: leaf[:, self.first :].copy(), paths), present)
            for paths, present in in_batches(follower, self.model, draws, *shared)
        ]
        return concatenated(parts)

    @on_cpu()
    def continued(self, follower: Follower, *shared: Any, damping: float) -> Values:
        """Return the draws, each with its random inputs for the days after the last fitted one."""
        model, future, transmission = self.model, self.future, self.model.infections.transmission
        fixed = {
            n: np.broadcast_to(v, (future.draws, *np.shape(v))) for n, v in model.fixed.items()
        }
        values = fixed | self.sampled
        held = self.sampled | model.innovations(values, future)
        if not (transmission.trend and future.days):
            return held
        if not has_season(model):
            growth = self.follow(follower, held, *shared)[1].growth
            change = transmission.future_growth(values, growth, future, damping)
        elif damping != DAMPING:
            raise InputError(
                "With a season, earlier years say how fast growth fades. Leave out --damping, or "
                "fit with --season none."
            )
        else:
            growth, curves = self._curves(follower, held, *shared)
            years = years_of(model)
            change = seasonal_change(years, curves, future.days, future.rng)
        return held | transmission.steered(growth, change, future)

    def _curves(self, follower: Follower, held: Values, *shared: Any) -> tuple[Floats, Floats]:
        """Return `OriginState.growth`, and infections by (draw, day, region) in reported units."""
        growths, parts, today = [], [], self.model.fitted_days
        factor = as_counts(self.model.context.data, self.model.main.name)
        for paths, present in in_batches(follower, self.model, held, *shared):
            counted, infected = (
                daily[:, :today].sum(axis=(1, 2, 3), keepdims=True)
                for daily in (paths.levels[0] * factor, paths.infections)
            )
            parts.append((paths.infections * counted / (infected + LEAST_EXPECTED)).sum(axis=2))
            growths.append(present.growth)
        growth, curves = np.concatenate(growths), np.concatenate(parts)
        if self.model.infections.stochastic or self.model.infections.strains:
            # Extrapolate the trend, so that the seasonal change cancels neither chance nor strains.
            trend = np.exp(np.outer(growth, np.arange(self.future.days) + (WEEK + 1) / 2))
            curves[:, today:] = trend[..., None] * curves[:, today - WEEK : today].mean(1)[:, None]
        return growth, curves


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


def solved_draws(run: Run, projection: Projection, *paths: Paths) -> tuple[Any, list[str]]:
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
    return solved, warnings + projection.future.notes

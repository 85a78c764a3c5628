"""How transmission varies over days and regions.

Every term is a change in the daily growth rate. Counts fix growth rates whatever the generation
time, whereas the reproduction numbers behind them depend on it. Terms in log beta would tie gamma
and the regional scale to the trend so tightly that chains barely move. The weekly terms set the
growth of infections, and not that of beta, so that gamma cannot make up for a poorly fitting trend.
"""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats
from bayesepi.infections.given_generation_time import GenerationTime
from bayesepi.presets.editions import Edition
from bayesepi.presets.study.settings import Settings, Transmission

LEVEL_DAYS = 4.0
"""A change d in the growth rate also shifts log infections at once, by this many days times d.

Without the shift, noise in the last days passes for growth and spoils the forecasts.
This is about right for a generation time of four to six days. It is fixed so that the curve of
infections holds no evidence on the generation time.
"""
WAVES = (1, 2)
"""The sine terms, in half-waves a week, by which the trend can leave the line between two knots."""
BY_WEEK = {"trend_steps": 0, "trend_within": 0, "regional_steps": 1}
"""The parameters whose first axis runs over weeks, and by how much it exceeds `weeks_in`."""
SUDDEN_SD = 0.3
_SUDDEN_DAYS = np.arange(-3, 4)
SUDDEN_TERMS = ("growth", *(f"day {offset:+d}" for offset in _SUDDEN_DAYS))


def weeks_in(days: Any) -> Any:
    """Return the number of weeks between the first and the last of so many days, rounded up."""
    return -((1 - days) // WEEK)


def knot_dates(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the knots of weekly transmission: the last day, and every seventh day before it."""
    return pd.date_range(end=dates[-1], periods=weeks_in(len(dates)) + 1, freq=f"{WEEK}D")


def r0_is_initial(study: Settings, edition: Edition) -> bool:
    """Return whether R0 and beta are those of the first day, as they are if the study gives one."""
    given = {"R0", "beta"} & {*study.priors, *study.fixed}
    return bool(given) and edition.given_r0_is_initial


def level_days(generation: GenerationTime | None) -> float:
    """Return `LEVEL_DAYS`, or less where a short generation time would make Rt overshoot."""
    if generation is None:
        return LEVEL_DAYS
    mean, sd = generation.moments
    return min((mean**2 + sd**2) / (2 * mean), LEVEL_DAYS)


def level_growth(weekly: Array, days: Any) -> Array:
    """Return the extra daily growth, (day, region), that gives the level shifts of `LEVEL_DAYS`.

    It is `days` times each day's change in the `weekly` terms.
    """
    return days * jnp.diff(weekly, axis=0, prepend=weekly[:1])


def sudden_dates(options: Transmission, dates: pd.DatetimeIndex) -> list[dt.date]:
    """Return the dates of the study's sudden changes that lie within these days."""
    if options.kind != "weekly" or options.sudden_changes == "auto":
        return []
    return sorted({day for day in options.sudden_changes if pd.Timestamp(day) in dates})


def sudden_basis(days: int, changes: Sequence[int]) -> Floats:
    """Return the step functions of sudden changes at these days, as (day, change, term).

    Term 0 is a step in the growth rate. It frees the later growth, which would otherwise be
    evidence on the generation time. The rest are steps in log transmission on each of the seven
    nearest days, so that they can describe a change whatever its exact day and length.
    """
    since = np.arange(days)[:, None, None] - np.array(changes, dtype=int)[:, None]
    return (since >= np.append(0, _SUDDEN_DAYS)).astype(float)


def steps_matrix(persistence: Any, knots: int) -> Any:
    """Return the matrix that maps a stationary AR(1) series to its independent innovations."""
    first = np.diag(np.arange(knots) == 0)
    stationary = ((1 - persistence**2) ** 0.5 - 1) * first
    return np.eye(knots) - persistence * np.eye(knots, k=-1) + stationary


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TransmissionProcess:
    """The design matrices of time-varying transmission, and the terms that they give by day."""

    fitted_days: int = field(metadata={"static": True})
    from_first_day: bool = field(metadata={"static": True})
    """Whether the shared terms are zero on the first day. Otherwise they average zero."""
    since_change: Any
    """Indicators, (day, change point), that are 1 from the change on."""
    sudden: Any
    """The `sudden_basis`, (day, sudden change, term), with the same origin as the trend."""
    covariates: Any
    """The covariates, (day, region, covariate), standardised over the fitted days."""
    real_days: Any = None
    """In a padded model, how many of the fitted days are the data's. The knots end with them."""

    @classmethod
    def of(
        cls,
        options: Transmission,
        covariates: Mapping[str, Any],
        calendar: pd.DatetimeIndex,
        fitted_days: int,
        *,
        from_first_day: bool = False,
    ) -> Self:
        first, last = calendar[0].date(), calendar[fitted_days - 1].date()
        for day in options.change_points:
            if not first < day <= last or options.change_points.count(day) > 1:
                raise InputError(
                    f"The change point {day} must be given once, and lie after {first} and no "
                    f"later than {last}, where the data end."
                )
        standardised = []
        for name, series in covariates.items():
            fitted = series[:fitted_days]
            if np.ptp(fitted) == 0:
                raise InputError(f"The covariate {name!r} never changes here. Leave it out.")
            origin = fitted[0].mean() if from_first_day else fitted.mean()
            standardised.append((series - origin) / fitted.std())
        changes = pd.to_datetime(list(options.change_points)).to_numpy()
        sudden = [(day - first).days for day in sudden_dates(options, calendar[:fitted_days])]
        # They have the same origin as the trend, and are held after the fitted days.
        basis = sudden_basis(fitted_days, sudden)
        basis -= basis[0].copy() if from_first_day else basis.mean(axis=0)
        basis = np.pad(basis, ((0, len(calendar) - fitted_days), (0, 0), (0, 0)), "edge")
        return cls(
            fitted_days,
            from_first_day,
            (calendar.to_numpy()[:, None] >= changes).astype(float),
            basis,
            np.stack(standardised, axis=-1) if standardised else None,
        )

    def weekly_growth(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        """Return the trend (knot, 1) and regional deviations (knot, region) in daily growth.

        The trend is a random walk that averages zero, so that R0 and beta describe the period as a
        whole. Deviations are stationary autoregressions, and average zero in each week so that
        they cannot stand in for the trend. `weekly` moves the origin to the first day if need be.
        """
        knots = len(values["trend_steps"]) + 1
        real = knots if self.real_days is None else weeks_in(self.real_days) + 1
        walk = np.tri(knots, knots - 1, -1)
        mean = (np.arange(knots) < real) / real @ walk
        trend = ((walk - mean) @ values["trend_steps"])[:, None]
        if "regional_steps" not in values:
            return trend, jnp.zeros_like(trend)

        def next_week(deviation: Array, step: Array) -> tuple[Array, Array]:
            return values["persistence"] * deviation + step, deviation

        steps = values["regional_steps"] - values["regional_steps"].mean(axis=1, keepdims=True)
        first = steps[0] / jnp.sqrt(1 - values["persistence"] ** 2)
        return trend, jax.lax.scan(next_week, first, jnp.roll(steps, -1, axis=0))[1]

    def weekly(self, values: Mapping[str, Any]) -> Array | None:
        """Return what trend and deviations add to the growth rate, as (day, region) or (day, 1).

        It is None if transmission is not weekly, and keeps its last value after the fitted days.
        """
        if "trend_steps" not in values:
            return None
        trend, deviations = self.weekly_growth(values)
        days = len(self.since_change)
        growth = self._daily(trend + deviations, days)
        if "trend_within" in values:
            # The leading terms of a Brownian bridge, so that the trend is a random walk by the day.
            angles = np.pi * np.array(WAVES)[:, None]
            waves = 2**0.5 * np.sin(angles * np.arange(WEEK) / WEEK) / angles
            within = (values["trend_within"] @ waves).ravel()
            growth += jnp.pad(within, (0, days - self.fitted_days + 1))[-days:, None]
        if self.real_days is not None:
            before_first = (1 - self.real_days) % WEEK
            growth = jnp.pad(growth, ((0, WEEK), (0, 0)))
            growth = jax.lax.dynamic_slice_in_dim(growth, before_first, days)
        return growth - growth[0].mean() if self.from_first_day else growth

    def is_real(self) -> Array | None:
        """Return a (day, 1) mask of the days that are not padding; None if there is no padding."""
        if self.real_days is None:
            return None
        return np.arange(self.fitted_days)[:, None] < self.real_days

    def sudden_terms(self, values: Mapping[str, Any]) -> tuple[Array, Array]:
        """Return what sudden changes add to growth and to log transmission, each as (day, 1)."""
        terms = (self.sudden * values["sudden"]).sum(axis=1)
        return terms[:, :1], terms[:, 1:].sum(axis=1, keepdims=True)

    def explained(self, values: Mapping[str, Any]) -> Array | None:
        """Return what change points and covariates add to the growth rate; None without either."""
        terms = []
        if "change" in values:
            terms.append((self.since_change @ values["change"])[:, None])
        if "effect" in values:
            terms.append(self.covariates @ values["effect"])
        return sum(terms[1:], terms[0]) if terms else None

    def _daily(self, knots: Array, days: int) -> Array:
        elapsed = (np.arange(WEEK) / WEEK)[:, None]
        between = knots[:-1, None] * (1 - elapsed) + knots[1:, None] * elapsed
        held = jnp.tile(knots[-1], (days - self.fitted_days + 1, 1))
        return jnp.concatenate([between.reshape(-1, knots.shape[1]), held])[-days:]

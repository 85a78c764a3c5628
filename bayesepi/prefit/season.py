"""A seasonal model of the weekly growth of all regions together, learnt from earlier years.

The growth from one week to the next is the sum of four parts: a smooth yearly cycle; the rise and
fall of a level that recurs on the same dates, as around holidays; a loss in proportion to recent
cases, which use up susceptibles; and an anomaly that fades. All are normal given five scales, so
the weeks to come follow from those so far as in any Gaussian process.

It steers forecasts and not the fit: fitting years of days would take many times as long, and Rt
should not rest on last year.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import linalg, optimize, special, stats

from bayesepi.core.types import WEEK, Floats

YEAR = 365.25
WEEKS_A_YEAR = 52
CYCLE_DAYS = 45.0
"""The days over which the cycle stays much the same."""
DEPLETION_SD = 0.5
"""The prior scale of the weekly growth that is lost when a usual year's cases come at once."""
_MEAN_GROWTH_SD = 0.05


class Shape(NamedTuple):
    """The settings of a season that are not learnt."""

    date_days: float
    """The days over which the recurring level stays much the same."""
    surprise_dof: float
    """The degrees of freedom of the surprises. New variants make some far larger than most."""

    def heavy_tails(self, rng: np.random.Generator, size: tuple[int, ...]) -> Floats:
        """Draw the scale factors that turn standard normal draws into Student's t draws."""
        return np.sqrt(self.surprise_dof / rng.chisquare(self.surprise_dof, size))


SHARP, GENTLE = Shape(7.0, 4), Shape(12.0, 8)
"""For a disease that nearly vanishes between its winters, and for one that is there all year."""


class Scales(NamedTuple):
    """The Gaussian process's hyperparameters, on the scale of log weekly counts."""

    lasting: float
    """The share of an anomaly, and of the loss to depletion, that is left a week later."""
    surprise: float
    """The sd of the anomaly's weekly AR(1) innovation."""
    cycle: float
    """The sd of the smooth yearly cycle in growth."""
    dates: float
    """The sd of the level that recurs on the same dates each year."""
    noise: float
    """The sd of the reporting noise that all regions share."""


USUAL = Scales(lasting=0.8, surprise=0.09, cycle=0.1, dates=0.15, noise=0.02)
"""The priors' medians."""
_PRIOR_SDS = np.array([0.5, 0.7, 0.5, 0.5, 0.7])


class Weeks(NamedTuple):
    """Consecutive weeks, up to the last that was fitted."""

    burden: Floats
    """Each week's cases, as a share of a usual year's."""
    growth: Floats
    """The change in their logarithm since the week before; NaN if that is unknown."""
    variance: Floats
    """The variance that counting noise adds to that logarithm."""
    shape: Shape = SHARP


class SeasonalForecast(NamedTuple):
    """Draws of the future weekly growth, and of the strength of susceptible depletion."""

    growth: Floats
    """The growth in the weeks to come, before the loss to depletion, as (draw, week)."""
    depletion: Floats
    """The growth that is lost for each unit of `Season.used_up`."""


@dataclass(frozen=True)
class Season:
    """The Gaussian process of weekly growth, with its data and its hyperparameters."""

    weeks: Weeks
    scales: Scales

    @classmethod
    def learn(cls, weeks: Weeks, usual: Scales | None = None) -> "Season":
        """Return the season with the scales at their posterior mode, given these weeks."""
        usual = usual or USUAL

        def at(scores: Floats) -> Season:
            shifts = scores * _PRIOR_SDS
            lasting = special.expit(special.logit(usual.lasting) + shifts[0])
            return cls(weeks, Scales(lasting, *(usual[1:] * np.exp(shifts[1:]))))

        best = optimize.minimize(
            lambda scores: scores @ scores / 2 - at(scores).log_evidence,
            np.zeros(len(USUAL)),
            method="L-BFGS-B",
            options={"ftol": 1e-5},
        )
        return at(best.x)

    @property
    def log_evidence(self) -> float:
        """The log marginal likelihood of the growth so far, up to a constant."""
        growth, loss = self.weeks.growth[self._known], self._loss[self._known]
        past = self._covariance(0)[np.ix_(self._known, self._known)]
        root = linalg.cholesky(past + DEPLETION_SD**2 * np.outer(loss, loss), lower=True)
        white = linalg.solve_triangular(root, growth, lower=True)
        return float(-white @ white / 2 - np.log(np.diag(root)).sum())

    @property
    def evidence_of_season(self) -> float:
        """The log Bayes factor for the yearly parts, against the same model without them."""
        plain = self.learn(self.weeks, USUAL._replace(cycle=0.0, dates=0.0))
        return self.log_evidence - plain.log_evidence

    def used_up(self, burden: Floats) -> Floats:
        """Return the depletion after each week: a decaying sum of the burden above the usual.

        Weeks lie along the first axis, and those before the first are taken to be usual.
        """
        excess = burden - 1 / WEEKS_A_YEAR
        # SciPy imports `signal` on first use, which spares the fits that have no season.
        return scipy.signal.lfilter([1], [1, -self.scales.lasting], excess, axis=0)

    def outlook(self, recent: Floats, ahead: int, rng: np.random.Generator) -> SeasonalForecast:
        """Draw the next `ahead` weeks, given each draw's own `recent` growth, as (draw, week)."""
        count, known = len(self.weeks.growth), self._known
        growth = np.tile(self.weeks.growth, (len(recent), 1))
        growth[:, count - recent.shape[1] :] = recent
        growth, loss = growth[:, known], self._loss[known]
        covariance = self._covariance(ahead)
        past = linalg.cho_factor(covariance[np.ix_(known, known)])

        # Cases cannot make susceptibles, so the normal posterior is cut at zero.
        weights = linalg.cho_solve(past, loss)
        sd = (DEPLETION_SD**-2 + weights @ loss) ** -0.5
        mean = -growth @ weights * sd**2
        depletion = stats.truncnorm.ppf(rng.random(len(mean)), -mean / sd, np.inf, mean, sd)

        across = covariance[count:, known]
        gain = linalg.cho_solve(past, across.T)
        root = linalg.cholesky(covariance[count:, count:] - across @ gain)
        surprises = (
            self.weeks.shape.heavy_tails(rng, (len(mean), 1))
            * rng.standard_normal((len(mean), ahead))
            @ root
        )
        return SeasonalForecast((growth + depletion[:, None] * loss) @ gain + surprises, depletion)

    @cached_property
    def _known(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isfinite(self.weeks.growth))

    @cached_property
    def _loss(self) -> Floats:
        """The depletion at the start of each week, which lowers that week's growth."""
        return np.append(0.0, self.used_up(self.weeks.burden)[:-1])

    def _covariance(self, ahead: int) -> Floats:
        """Return the covariance of growth over the past and `ahead` weeks, without depletion."""
        scales, count = self.scales, len(self.weeks.growth) + ahead
        lags = np.arange(-1, count + 1)

        def yearly(sd: float, days: float) -> Floats:
            chord = YEAR / np.pi * np.sin(np.pi * WEEK * lags / YEAR)
            return sd**2 * np.exp(-((chord / days) ** 2) / 2)

        anomaly = scales.surprise**2 / (1 - scales.lasting**2) * scales.lasting ** np.abs(lags)
        growth = _MEAN_GROWTH_SD**2 + yearly(scales.cycle, CYCLE_DAYS) + anomaly
        level = yearly(scales.dates, self.weeks.shape.date_days) + scales.noise**2 * (lags == 0)
        counting = np.diag(np.pad(self.weeks.variance, (1, ahead)))
        stationary = linalg.toeplitz(growth[1:-1] - np.diff(level, 2))
        return stationary + np.diff(np.diff(counting, axis=0), axis=1)

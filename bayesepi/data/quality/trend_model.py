"""A normal model of the logarithm of one series of reports, with Bayes factors in closed form.

The log of the daily rate has a growth rate that takes a random step each week, as in a fit. To that
are added day-of-week effects, any known effects, and noise. The sds of the steps and of the noise
are integrated out on a grid. A candidate explanation, such as a step, is a few more columns whose
coefficients are standard normal.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, special

from bayesepi.core.types import WEEK, Floats

TREND_PRIOR_SD, _SLOPE_SD = 0.05, 0.3
_NOISES, _TREND_SDS = np.geomspace(0.003, 0.8, 9), np.geomspace(0.003, 0.15, 6)


class Posterior(NamedTuple):
    """The posterior mean and sd of one coefficient or rate."""

    mean: float
    sd: float


class _Grid(NamedTuple):
    """The model at each grid point (a pair of noise sd and trend sd), along the first axis."""

    trend_sd: Floats
    evidence: Floats
    whitener: Floats
    """The inverse of the Cholesky factor of the covariance of the log rates."""
    white: Floats
    """The log rates, multiplied by `whitener`."""


@dataclass(frozen=True)
class TrendModel:
    """A Gaussian model of one series' log daily rates, with a random-walk growth rate."""

    days: int
    at: Any
    """The last day of each report."""
    counts: Floats
    spans: Floats
    covered: Floats
    """(report, day): the weight of each day in each report."""
    delayed: Floats
    """(report, day): the weight of each day of infection in each report, after the delay."""
    known: Floats
    """The (report, term) regressors of the other effects, each scaled by its prior sd."""
    level_days: float
    """A change in the growth rate also moves the log level at once, by this many days of growth."""
    offset: Floats
    """The offset that is subtracted from each report's log rate."""

    @classmethod
    def of(
        cls, counts: Floats, spans: Any, *, effects: Floats, delay: Any = (1.0,), level_days: float
    ) -> Self:
        """Build the model from counts and spans by day, and (day, term) regressors `effects`.

        `delay` gives the probability of each delay from infection to report, from 0 days up.
        """
        days, at = np.arange(len(counts)), np.flatnonzero(counts >= 0)
        span = spans[at, None]
        covered = ((days <= at[:, None]) & (days > at[:, None] - span)) / span
        arrival = np.zeros((len(days), len(days)))
        for lag, share in enumerate(delay):
            np.add.at(arrival, (days, np.maximum(days - lag, 0)), share)
        weekdays = 0.5 * np.eye(WEEK)[days % WEEK]
        known = covered @ np.column_stack(
            [10 + 0 * days, _SLOPE_SD * (days - days.mean()), weekdays, effects]
        )
        reports = at, counts[at], span[:, 0], covered, covered @ arrival, known
        return cls(len(days), *reports, level_days, np.zeros(len(at)))

    def only(self, kept: Any) -> Self:
        """Return the model of these reports alone."""
        by_report = ("at", "counts", "spans", "covered", "delayed", "known", "offset")
        return replace(self, **{name: getattr(self, name)[kept] for name in by_report})

    def with_terms(self, columns: Floats) -> Self:
        """Return the model with these (report, term) effects added to the known ones."""
        return replace(self, known=np.column_stack([self.known, columns]))

    @property
    def evidence(self) -> float:
        """The log marginal likelihood, up to a constant."""
        return float(special.logsumexp(self._grid.evidence))

    def evidence_with(self, candidates: Floats) -> Floats:
        """Return the log marginal likelihood per candidate, given (report, candidate, term)."""
        grid = self._grid
        terms = grid.whitener @ candidates.reshape(len(candidates), -1)
        terms = np.ascontiguousarray(terms.reshape(-1, *candidates.shape).swapaxes(1, 2))
        precision = np.eye(terms.shape[-1]) + terms.mT @ terms
        pull = terms.mT @ grid.white[:, None, :, None]
        fitted = (pull * np.linalg.solve(precision, pull)).sum(axis=(-2, -1))
        log_bayes_factors = (fitted - np.linalg.slogdet(precision)[1]) / 2
        return special.logsumexp(grid.evidence[:, None] + log_bayes_factors, axis=0)

    def coefficient(self, term: int) -> Posterior:
        """Return the posterior of the coefficient of this column of `known`."""
        return self._posterior(self.known[:, term], 1.0)

    def last_growth(self) -> Posterior:
        """Return the posterior of the trend's daily growth rate on the last day."""
        steps = self._grid.trend_sd[:, None] ** 2
        with_logs = _SLOPE_SD * self.known[:, 1] + steps * self._trend.sum(axis=1)
        return self._posterior(with_logs, _SLOPE_SD**2 + steps[:, 0] * self._trend.shape[1])

    def _posterior(self, covariance: Floats, variance: Any) -> Posterior:
        """Return a quantity's posterior, from its prior variance and covariance with the data."""
        grid = self._grid
        white = (grid.whitener @ covariance[..., None])[..., 0]
        means, variances = (white * grid.white).sum(axis=1), variance - (white**2).sum(axis=1)
        weights = special.softmax(grid.evidence)
        mean = weights @ means
        return Posterior(float(mean), float(np.sqrt(weights @ (variances + (means - mean) ** 2))))

    @cached_property
    def _trend(self) -> Floats:
        """(report, week): the effect of a unit step in the growth rate during each week."""
        knots = np.arange(self.days - 1, 0, -WEEK)
        ramps = np.clip((np.arange(self.days)[:, None] - knots) / WEEK + 1, 0, 1)
        return self.delayed @ (ramps.cumsum(axis=0) + (self.level_days - 0.5) * ramps)

    @cached_property
    def _grid(self) -> _Grid:
        logs = np.log((self.counts + 0.5) / self.spans) - self.offset
        fixed, walk = self.known @ self.known.T, self._trend @ self._trend.T
        points = []
        for noise, sd in itertools.product(_NOISES, _TREND_SDS):
            covariance = fixed + sd**2 * walk
            covariance[np.diag_indices(len(logs))] += (
                1 / (self.counts + 0.5) + noise**2 / self.spans
            )
            root = linalg.lapack.dpotrf(covariance, lower=True)[0]
            whitener = linalg.lapack.dtrtri(root, lower=True)[0]
            white, prior = whitener @ logs, np.log(noise * sd) - (sd / TREND_PRIOR_SD) ** 2 / 2
            evidence = prior - np.log(np.diag(root)).sum() - white @ white / 2
            points.append((sd, evidence, whitener, white))
        return _Grid(*map(np.array, zip(*points, strict=True)))

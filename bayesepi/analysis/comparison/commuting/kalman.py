"""The state of the extended Kalman filter with which the test of commuting predicts the counts."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayesepi.core.types import Floats

_FIRST_VARIANCE, _SHARED_VARIANCE = 4.0, 1.0
_SITE_STEPS, _SQUARINGS = 6, 4


class Scores(NamedTuple):
    """The filter's log densities and one-step-ahead predictions at a batch of parameter points."""

    log_density: Floats
    means: Floats
    """The prediction of each log count from those before it, with shape (point, count)."""
    sds: Floats


class JointState:
    """A Gaussian over all regions' log incidence and growth rates, for each parameter point."""

    def __init__(self, deviation: Floats, regions: int, level_days: float) -> None:
        self.level_days = level_days
        identity = np.tile(np.eye(regions), (len(deviation), 1, 1))
        self.level, self.rate = np.zeros((2, len(deviation), regions))
        # Covariances: of the levels, of levels with rates, and of the rates.
        self.levels = _FIRST_VARIANCE * identity
        self.crossed = 0 * identity
        self.rates = deviation[..., None] ** 2 * identity

    def grow(self, days: float) -> None:
        self.level += days * self.rate
        self.levels += days * (self.crossed + self.crossed.mT) + days**2 * self.rates
        self.crossed += days * self.rates

    def mix(self, exchanged: Floats, incidence: Floats, strays: Floats) -> Floats:
        """Multiply `incidence` by the matrix exponential of `exchanged`, and return the result."""
        operator = _euler_step(exchanged)
        for _ in range(_SQUARINGS):
            operator = operator @ operator
        sources = operator * incidence[:, None, :]
        after = sources.sum(axis=2) + strays
        sources /= after[..., None]
        self.level = np.log(after)
        self.levels = sources @ self.levels @ sources.mT
        self.crossed = sources @ self.crossed
        return after

    def forget(self, kept: Floats, deviation: Floats) -> None:
        self.rate *= kept
        self.crossed *= kept[..., None]
        self.rates *= kept[..., None] ** 2
        _diagonal(self.rates)[:] += deviation**2 * (1 - kept**2)

    def add_process_noise(self, variances: Floats) -> None:
        _diagonal(self.levels)[:] += variances

    def observe(self, counts: Floats, people: Floats, days: Floats, noise: Floats) -> Scores:
        """Return the log predictive density of the reported counts, and update the state."""
        seen = slice(None) if days.all() else np.flatnonzero(days)
        counts = counts[seen]
        mean = _log_means((self.level + self.level_days * self.rate)[:, seen], people[seen], counts)
        self.levels += _SHARED_VARIANCE
        with_level = (self.levels + self.level_days * self.crossed)[..., seen]
        with_rate = (self.crossed.mT + self.level_days * self.rates)[..., seen]
        covariance = (with_level + self.level_days * with_rate)[:, seen].copy()
        _diagonal(covariance)[:] += noise**2 / days[seen]

        with_all = covariance.mean(axis=2)
        own = _diagonal(covariance) - 2 * with_all + with_all.mean(axis=1, keepdims=True) + 0.01
        residual, variance, poisson_over_normal = _gaussian_approximation(counts, mean, own)
        _diagonal(covariance)[:] += variance
        root = np.linalg.cholesky(covariance)
        whiten = np.stack([linalg.lapack.dtrtri(one, lower=True)[0] for one in root])
        white, sds = np.matvec(whiten, residual), _diagonal(root).copy()
        density = (poisson_over_normal - white**2 / 2 - np.log(sds)).sum(axis=1)

        to_level, to_rate = with_level @ whiten.mT, with_rate @ whiten.mT
        self.level += np.matvec(to_level, white)
        self.rate += np.matvec(to_rate, white)
        self.levels -= to_level @ to_level.mT
        self.crossed -= to_level @ to_rate.mT
        self.rates -= to_rate @ to_rate.mT
        return Scores(density, mean + residual - sds * white, sds)


class FactorisedState:
    """The same state with the regions taken as independent, as in assumed density filtering.

    Mixing updates the means as in `JointState`. The covariances between regions are set to zero.
    """

    def __init__(self, deviation: Floats, regions: int, level_days: float) -> None:
        self.level_days = level_days
        self.level, self.rate, self.crossed = np.zeros((3, len(deviation), regions))
        self.levels = np.full_like(self.level, _FIRST_VARIANCE)
        self.rates = deviation**2 * np.ones(regions)

    def grow(self, days: float) -> None:
        self.level += days * self.rate
        self.levels += 2 * days * self.crossed + days**2 * self.rates
        self.crossed += days * self.rates

    def mix(self, exchanged: Floats, incidence: Floats, strays: Floats) -> Floats:
        """Multiply `incidence` by the matrix exponential of `exchanged`, and return the result."""
        operator, after = _euler_step(exchanged), incidence
        for _ in range(2**_SQUARINGS):
            after = np.matvec(operator, after)
        after = after + strays
        own = _diagonal(operator) ** 2**_SQUARINGS * incidence / after
        self.level = np.log(after)
        self.levels *= own**2
        self.crossed *= own
        return after

    def forget(self, kept: Floats, deviation: Floats) -> None:
        self.rate *= kept
        self.crossed *= kept
        self.rates = self.rates * kept**2 + deviation**2 * (1 - kept**2)

    def add_process_noise(self, variances: Floats) -> None:
        self.levels += variances

    def observe(self, counts: Floats, people: Floats, days: Floats, noise: Floats) -> Scores:
        """Return the log predictive density of the reported counts, and update the state."""
        seen = np.flatnonzero(days)
        counts = counts[seen]
        mean = _log_means((self.level + self.level_days * self.rate)[:, seen], people[seen], counts)
        with_level = (self.levels + self.level_days * self.crossed)[:, seen]
        with_rate = (self.crossed + self.level_days * self.rates)[:, seen]
        own = with_level + self.level_days * with_rate + noise**2 / days[seen]
        residual, variance, poisson_over_normal = _gaussian_approximation(counts, mean, own)
        variance += own

        # The level that all regions share is integrated out, which centres the residuals.
        precision = (1 / variance).sum(axis=1, keepdims=True)
        shared = (residual / variance).sum(axis=1, keepdims=True) / precision
        residual -= shared
        density = (poisson_over_normal - (residual**2 / variance + np.log(variance)) / 2).sum(
            axis=1
        )

        self.level[:, seen] += with_level * residual / variance
        self.rate[:, seen] += with_rate * residual / variance
        self.levels[:, seen] -= with_level**2 / variance
        self.crossed[:, seen] -= with_level * with_rate / variance
        self.rates[:, seen] -= with_rate**2 / variance
        return Scores(density - np.log(precision[:, 0]) / 2, mean + shared, np.sqrt(variance))


def _euler_step(exchanged: Floats) -> Floats:
    """Return I + A / 2^s for A = `exchanged`, which squared s times approximates exp(A)."""
    operator = exchanged / 2**_SQUARINGS
    _diagonal(operator)[:] = np.maximum(1 + _diagonal(operator), 0)
    return operator


def _log_means(levels: Floats, people: Floats, counts: Floats) -> Floats:
    """Return the log expected counts at these levels, scaled to the reported total."""
    mean = levels + np.log(people)
    mean -= mean.max(axis=1, keepdims=True)
    return mean + np.log((counts.sum() + 1) / np.exp(mean).sum(axis=1, keepdims=True))


def _gaussian_approximation(
    counts: Floats, mean: Floats, own: Floats
) -> tuple[Floats, Floats, Floats]:
    """Approximate each Poisson likelihood by a normal one in the log mean, at the posterior mode.

    The log mean has a normal prior with this `mean` and the variance `own`. Return the normal
    likelihood's residual from `mean`, its variance, and the log ratio of the two at the mode.
    """
    logs = np.log((counts * own + 1) / (own + np.exp(-mean)))
    for _ in range(_SITE_STEPS):
        expected = np.exp(logs)
        logs += np.minimum((counts - expected - (logs - mean) / own) / (expected + 1 / own), 2)
    expected = np.exp(logs)
    miss = counts - expected
    ratio = counts * logs - expected + (miss**2 / expected - logs) / 2
    return logs + miss / expected - mean, 1 / expected, ratio


def _diagonal(matrices: Any) -> Floats:
    """Return a writable view of the diagonals of a stack of matrices."""
    return np.einsum("...ii->...i", matrices)

"""The state of the assumed-density filter, and its update by one report, in two moments.

Infections are random in three ways: people differ in how many they infect, infections come in
clusters, and transmission varies from day to day. A report is taken as negative binomial with the
variance that follows. The update is by linear Bayes, which is exact for a gamma rate.

A period's total infectiousness Λ (`potential` in the code) is the number of infections that it
would have if R were 1. A *relative variance* is a variance divided by the squared mean.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

NOBODY = 1e-9
# A gain below 1 keeps Λ above zero after a report of no cases.
_LARGEST_GAIN = 0.99
_LEAST_VARIANCE = 1e-8


class OffspringDispersion(NamedTuple):
    """The three sources of overdispersion in infections. With all at zero they are Poisson."""

    superspreading: Any
    """The relative variance of infectiousness between people."""
    clustering: Any
    """The mean number of further infections in the same event as any given one."""
    volatility: Any
    """The relative variance of a region's transmission from day to day."""


class LatentMultiplier(NamedTuple):
    """The filtered mean and variance of Λ, whose departure from `implied` decays as an AR(1)."""

    implied: Array
    """The period's Λ by the renewal equation, if everyone were equally infectious."""
    factor: Array
    """The expected value of Λ, divided by `implied`."""
    variance: Array
    """The variance of Λ."""
    unseen: Array
    """The variance-to-mean ratio of the latest infections, given their report."""

    def faded(self, implied: Array, memory: Array) -> tuple[Self, Array]:
        """Return the next period's state before new variance is added, and the share kept."""
        kept = jnp.minimum(memory, implied / self.implied)
        factor = 1 + kept * (self.factor - 1) * self.implied / implied
        return self._replace(implied=implied, factor=factor, variance=kept**2 * self.variance), kept


class PeriodAccumulator(NamedTuple):
    """Running totals over the periods of the current report. They restart after each report."""

    days: Array
    infections: Array
    founders: Array
    """The infections whose infector was infected before the report's first day."""
    expected: Array
    """The expected reported count."""
    variance: Array
    """The variance of the infections' Poisson rate."""
    covariance: Array
    """The covariance between that rate and the latest period's Λ."""

    @classmethod
    def empty(cls, like: Array) -> Self:
        return cls._make([jnp.zeros_like(like)] * len(cls._fields))

    @property
    def cascade(self) -> Array:
        """The infections per founder by the end of the report, the founder included."""
        return self.infections / self.founders

    def spread(self, dispersion: OffspringDispersion) -> Array:
        """Return the infections' variance in excess of Poisson, over their squared mean."""
        variance = self.cascade**2 * (self.infections * (1 + dispersion.clustering) + self.variance)
        return jnp.maximum(variance - self.infections, 0) / self.infections**2 + _LEAST_VARIANCE


class Report(NamedTuple):
    """A reported count, with the parameters of its observation model."""

    cases: Array
    share: Array
    """The share of infections that are reported. Zero means that there is no report."""
    noise: Array
    """The relative variance that reporting adds to the rate."""


def learn(
    multiplier: LatentMultiplier,
    tally: PeriodAccumulator,
    potential: Array,
    spread: Array,
    report: Report,
) -> tuple[Array, LatentMultiplier]:
    """Condition on a report. Return the factor on its infections, and the updated multiplier."""
    surprise = report.cases / tally.expected - 1
    precision = (report.share > 0) / (1 / tally.expected + spread + report.noise)
    gain = (spread + report.share / tally.expected) * precision

    covariance = tally.cascade * tally.covariance / tally.infections
    multiplier_gain = jnp.minimum(covariance / potential * precision, _LARGEST_GAIN)
    shift = 1 + multiplier_gain * surprise
    return 1 + gain * surprise, multiplier._replace(
        factor=multiplier.factor * shift,
        variance=(multiplier.variance - multiplier_gain * covariance * potential) * shift,
        unseen=(1 + tally.infections * spread) * (1 - gain),
    )

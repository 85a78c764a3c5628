"""What one region's reports say about the infections behind them, by their first two moments.

Infections are random in three ways: people differ in how many they infect, infections come in
clusters, and transmission itself flickers. A report is taken as negative binomial with the variance
that follows. What it shows is then shared out by linear Bayes, which is exact for a gamma rate.

The *potential* of a period is the number of infections that it would have if R were 1.
"""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

NOBODY = 1e-9
# It keeps the potential above zero after a report of no cases.
_LARGEST_GAIN = 0.99
_LEAST_VARIANCE = 1e-8


class OffspringDispersion(NamedTuple):
    """How random the infections are. With all at zero they are Poisson."""

    superspreading: Any
    """The variance of people's infectiousness, over its squared mean."""
    clustering: Any
    """The further infections that come, on average, in the same event as any one."""
    volatility: Any
    """The variance of a region's transmission from day to day, over its squared mean."""


class LatentMultiplier(NamedTuple):
    """How far the potential is from what the earlier infections imply: an autoregression."""

    implied: Array
    factor: Array
    """The potential's expected value, over the `implied` one."""
    variance: Array
    """Of the potential."""
    unseen: Array
    """The variance of the latest infections given their report, over their mean."""

    def faded(self, implied: Array, memory: Array) -> tuple[Self, Array]:
        """That of the next period before new people add to it, and the share that was kept."""
        kept = jnp.minimum(memory, implied / self.implied)
        factor = 1 + kept * (self.factor - 1) * self.implied / implied
        return self._replace(implied=implied, factor=factor, variance=kept**2 * self.variance), kept


class PeriodAccumulator(NamedTuple):
    """The days of a report so far."""

    days: Array
    infections: Array
    founders: Array
    """Those of the infections whose source was infected before these days."""
    expected: Array
    """The count that they should give."""
    variance: Array
    """Of the rate of infections."""
    covariance: Array
    """Between that rate and the latest potential."""

    @classmethod
    def empty(cls, like: Array) -> Self:
        return cls._make([jnp.zeros_like(like)] * len(cls._fields))

    @property
    def cascade(self) -> Array:
        """The infections that one more founder would bring by the end of the report."""
        return self.infections / self.founders

    def spread(self, dispersion: OffspringDispersion) -> Array:
        """The variance of the infections beyond Poisson's, over their squared mean."""
        variance = self.cascade**2 * (self.infections * (1 + dispersion.clustering) + self.variance)
        return jnp.maximum(variance - self.infections, 0) / self.infections**2 + _LEAST_VARIANCE


class Report(NamedTuple):
    cases: Array
    share: Array
    """Of the infections, those that it holds. At zero there is no report."""
    noise: Array
    """The variance that reporting adds to the rate, over its squared mean."""


def learn(
    multiplier: LatentMultiplier,
    tally: PeriodAccumulator,
    potential: Array,
    spread: Array,
    report: Report,
) -> tuple[Array, LatentMultiplier]:
    """The factor on the tally's infections once their report is known, and the luck then."""
    surprise = report.cases / tally.expected - 1
    precision = (report.share > 0) / (1 / tally.expected + spread + report.noise)
    gain = (spread + report.share / tally.expected) * precision

    covariance = tally.cascade * tally.covariance / tally.infections
    luck_gain = jnp.minimum(covariance / potential * precision, _LARGEST_GAIN)
    shift = 1 + luck_gain * surprise
    return 1 + gain * surprise, multiplier._replace(
        factor=multiplier.factor * shift,
        variance=(multiplier.variance - luck_gain * covariance * potential) * shift,
        unseen=(1 + tally.infections * spread) * (1 - gain),
    )

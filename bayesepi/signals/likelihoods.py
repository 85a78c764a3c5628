"""Observation models: how reported counts are distributed around their expected value.

A report that spans several days is a sum of daily ones, so its size grows with its span, and the
overdispersion means the same for daily and for weekly data.

To add one, write a subclass of `ObservationDistribution`, list it in `LIKELIHOODS`, and add its
name to `Likelihood` in `core/types.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from numpy.typing import NDArray
from numpyro.distributions import constraints

from bayesepi.core.parameters import Parameter
from bayesepi.core.priors import Prior

# An outlier may be anything from a day without reports to a backlog of weeks.
_OUTLIER_SIZE = 0.2
# Keeps the size below the point where differences of log-gammas lose their digits.
_LEAST_VARIANCE = 1e-8
_LARGEST_RATE = 1e15
_SHIFT = 6
_SHORTEST_TALLY = 256


class CountFrequencies(NamedTuple):
    """The distinct (count, span) pairs among the reports, and how many `times` each occurs.

    Few are distinct, so the likelihood's costly log-gammas are computed once for each.
    """

    counts: Any
    spans: Any
    times: Any

    @classmethod
    def of(cls, counts: Any, spans: Any, reported: Any) -> Self:
        """Tabulate the reports, padded to one of a few lengths so that compiled code is reused."""
        distinct, times = np.unique((counts + 1j * spans)[reported], return_counts=True)
        length = min(max(1 << len(times).bit_length(), _SHORTEST_TALLY), counts.size)
        spare = (0, length - len(times))
        distinct = np.pad(distinct, spare, constant_values=1j)
        return cls(distinct.real, distinct.imag, np.pad(times, spare).astype(float))


@dataclass(frozen=True)
class ObservationDistribution(ABC):
    """The distribution of reports: Poisson, around a rate that a subclass may make random."""

    mean: Any
    spans: Any
    noise: Mapping[str, Any]
    """The value of each of `parameters`."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()
    """Their meanings have {} in place of the stream's name."""
    sentence: ClassVar[str]
    """HTML for the methods section. {per_span} marks the division by a report's span in days."""

    @property
    @abstractmethod
    def size(self) -> Any:
        """The negative binomial size of an ordinary report: variance = mean + mean² / size."""

    @abstractmethod
    def log_kernel(self, counts: Array) -> Array:
        """Return the log probability without the term -log(counts!), which no parameter changes."""

    @abstractmethod
    def numpy_rate(self, rng: np.random.Generator) -> Any:
        """Draw each report's Poisson rate with NumPy."""

    @abstractmethod
    def jax_rate(self, keys: Array, shape: tuple[int, ...]) -> Any:
        """Draw each report's Poisson rate with JAX, from two random keys."""

    def log_total(self, counts: Array, reported: Array, tally: CountFrequencies) -> Array:
        """Return the total log probability of the reported counts.

        Terms that do not involve the mean are computed once for each distinct report in `tally`.
        """
        factorials = tally.times @ _log_factorial(tally.counts)
        return self._total_kernel(counts, reported, tally) - factorials

    def _total_kernel(self, counts: Array, reported: Array, tally: CountFrequencies) -> Array:
        return jnp.where(reported, self.log_kernel(counts), 0.0).sum()

    def numpy_size(self, rng: np.random.Generator) -> Any:
        """Return each report's negative binomial size, which a mixture draws at random."""
        return self.size

    def draw(self, rng: np.random.Generator) -> NDArray[np.float64]:
        """Draw counts with NumPy, to spare compiling JAX's samplers. A NaN mean gives NaN."""
        rate = self.numpy_rate(rng)
        solved = np.isfinite(rate)
        counts = rng.poisson(np.minimum(np.where(solved, rate, 0.0), _LARGEST_RATE))
        return np.where(solved, counts, np.nan)


@jax.tree_util.register_dataclass
class Poisson(ObservationDistribution):
    sentence = "Reports were Poisson with mean <i>μ</i>"
    size = math.inf

    def log_kernel(self, counts: Array) -> Array:
        return counts * jnp.log(self.mean) - self.mean

    def numpy_rate(self, rng: np.random.Generator) -> Any:
        return np.asarray(self.mean)

    def jax_rate(self, keys: Array, shape: tuple[int, ...]) -> Any:
        return self.mean


@jax.tree_util.register_dataclass
class NegativeBinomial(ObservationDistribution):
    parameters: ClassVar[tuple[Parameter, ...]] = (
        Parameter(
            "overdispersion",
            "Scatter of {} beyond chance, as a share of the expected count",
            Prior.of("HalfNormal", 0.5),
            stand_in=Parameter("inverse_size", "The square of the overdispersion of {}"),
            acts_as="dispersion",
        ),
    )
    sentence = (
        "Reports were negative binomial, with mean <i>μ</i> and variance "
        "<i>μ</i> + <i>φ</i>²<i>μ</i>²{per_span}, where <i>φ</i> is the overdispersion"
    )

    @property
    def size(self) -> Any:
        return self.spans / (self.noise["overdispersion"] ** 2 + _LEAST_VARIANCE)

    def log_kernel(self, counts: Array) -> Array:
        return _negative_binomial_kernel(counts, self.mean, self.size)

    def _total_kernel(self, counts: Array, reported: Array, tally: CountFrequencies) -> Array:
        size = replace(self, spans=tally.spans).size
        by_mean = jnp.where(reported, _terms_with_mean(counts, self.mean, self.size), 0.0)
        return by_mean.sum() + tally.times @ _log_gamma_ratio(tally.counts + size, size)

    def numpy_rate(self, rng: np.random.Generator) -> Any:
        size = np.broadcast_to(self.numpy_size(rng), np.shape(self.mean))
        return np.asarray(self.mean, dtype=float) * rng.gamma(size) / size

    def jax_rate(self, keys: Array, shape: tuple[int, ...]) -> Any:
        size = self._jax_size(keys[0], shape)
        return self.mean * jax.random.gamma(keys[1], size, shape) / size

    def _jax_size(self, key: Array, shape: tuple[int, ...]) -> Any:
        return self.size


@jax.tree_util.register_dataclass
class Robust(NegativeBinomial):
    """A mixture of the negative binomial with a far wider one of equal mean, for outliers."""

    parameters: ClassVar[tuple[Parameter, ...]] = (
        *NegativeBinomial.parameters,
        Parameter(
            "outlier_share",
            "Share of the reports of {} that are outliers",
            Prior.of("Beta", 2.0, 50.0),
            high=1.0,
        ),
    )
    sentence = (
        f"{NegativeBinomial.sentence}, except for a share of outliers from a far wider negative "
        "binomial"
    )

    def log_kernel(self, counts: Array) -> Array:
        share, usual = self.noise["outlier_share"], super().log_kernel(counts)
        outlying = _negative_binomial_kernel(counts, self.mean, _OUTLIER_SIZE)
        return jnp.logaddexp(jnp.log1p(-share) + usual, jnp.log(share) + outlying)

    _total_kernel = (
        ObservationDistribution._total_kernel
    )  # In a mixture, no term can be separated from the mean.

    def numpy_size(self, rng: np.random.Generator) -> Any:
        outlying = rng.random(np.shape(self.mean)) < self.noise["outlier_share"]
        return np.where(outlying, _OUTLIER_SIZE, self.size)

    def _jax_size(self, key: Array, shape: tuple[int, ...]) -> Any:
        outlying = jax.random.bernoulli(key, self.noise["outlier_share"], shape)
        return jnp.where(outlying, _OUTLIER_SIZE, self.size)


LIKELIHOODS: dict[str, type[ObservationDistribution]] = {
    "negative-binomial": NegativeBinomial,
    "poisson": Poisson,
    "robust": Robust,
}


class CountDistribution(dist.Distribution):
    """An `ObservationDistribution` as one of NumPyro's."""

    support = constraints.nonnegative_integer
    pytree_data_fields = ("own",)

    def __init__(self, own: ObservationDistribution) -> None:
        self.own = own
        super().__init__(jnp.shape(own.mean), validate_args=False)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        return self.own.log_kernel(value) - _log_factorial(value)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        shape, keys = sample_shape + self.batch_shape, jax.random.split(key, 3)
        return jax.random.poisson(keys[2], self.own.jax_rate(keys[:2], shape), shape)


def with_variance(distribution: ObservationDistribution, variance: Any) -> ObservationDistribution:
    """Return the distribution with its rate's squared coefficient of variation set to `variance`.

    A Poisson distribution becomes negative binomial.
    """
    family = type(distribution) if isinstance(distribution, NegativeBinomial) else NegativeBinomial
    return family(distribution.mean, 1.0, {**distribution.noise, "overdispersion": variance**0.5})


def _negative_binomial_kernel(counts: Array, mean: Array, size: Any) -> Array:
    return _log_gamma_ratio(counts + size, size) + _terms_with_mean(counts, mean, size)


def _terms_with_mean(counts: Array, mean: Array, size: Any) -> Array:
    return counts * jnp.log(mean / (mean + size)) - size * jnp.log1p(mean / size)


def _log_factorial(counts: Any) -> Array:
    return _log_gamma_ratio(counts + 1.0, 1.0)


def _log_gamma_ratio(a: Any, b: Any) -> Array:
    """Return log Γ(a) - log Γ(b) to about 1e-11, by Stirling's series at a + 6 and b + 6.

    It needs three logarithms and differentiates into arithmetic. With XLA's log-gamma and digamma,
    the likelihood costs more than the differential equations.
    """

    def stirling(x: Any) -> Array:
        inverse = 1 / x
        q = inverse * inverse
        tail = 1 / 12 - q * (1 / 360 - q * (1 / 1260 - q * (1 / 1680 - q / 1188)))
        return (x - 0.5) * jnp.log(x) + inverse * tail

    def rising(x: Any) -> Any:
        pair = x * (x + 5)
        return pair * (pair + 4) * (pair + 6)  # x (x + 1) ... (x + 5)

    return stirling(a + _SHIFT) - stirling(b + _SHIFT) - (a - b) - jnp.log(rising(a) / rising(b))

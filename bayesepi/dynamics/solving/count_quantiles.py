"""The negative binomial's quantile function and its inverse, for common random numbers.

Two epidemics drawn at the same uniform levels differ only as far as their expectations do, which a
rejection sampler would not give. Throughout, `variance` is the squared coefficient of variation of
the Poisson rate, so a count has the variance mean + variance * mean².
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import ndtr, ndtri

# Larger means take a normal approximation, unless the distribution is too skewed.
_SUMMED_MEAN, _SUMMED_SKEWED_MEAN = 50.0, 2000.0
_MOST_TERMS = 50_000
_EDGE = 1e-12


def count_at(level: Array, mean: Array, variance: Array) -> Array:
    """Return the quantile: the smallest count whose cumulative probability reaches `level`."""
    summed = _is_summed(mean, variance)
    level = jnp.clip(level, _EDGE, 1 - _EDGE)
    count, _, _ = _sum_terms(mean, variance, lambda _, upto: summed & (upto < level))
    power, centre, sd = _symmetric_power(mean, variance)
    rounded = jnp.round(mean * jnp.maximum(centre + sd * ndtri(level), 0) ** (1 / power))
    return jnp.where(summed, count, rounded)


def level_of(count: Array, mean: Array, variance: Array, within: Array) -> Array:
    """Return a level that `count_at` maps to `count`. `within`, in 0 to 1, picks among them."""
    summed = _is_summed(mean, variance)
    _, upto, last = _sum_terms(mean, variance, lambda so_far, _: summed & (so_far < count))
    power, centre, sd = _symmetric_power(mean, variance)
    root = (jnp.maximum(count + 0.5 - within, 0) / mean) ** power
    return jnp.where(summed, upto - within * last, ndtr((root - centre) / sd))


def _is_summed(mean: Array, variance: Array) -> Array:
    return mean < jnp.where(variance > 0.5, _SUMMED_SKEWED_MEAN, _SUMMED_MEAN)


def _symmetric_power(mean: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the power p at which (count / mean)^p has no skew, and the latter's mean and sd.

    This is the Wilson-Hilferty approximation.
    """
    power, squared = (2 + mean * variance) / (3 + 3 * mean * variance), variance + 1 / mean
    return power, 1 + power * (power - 1) * squared / 2, power * jnp.sqrt(squared)


def _sum_terms(
    mean: Array, variance: Array, goes_on: Callable[[Array, Array], Array]
) -> tuple[Array, Array, Array]:
    """Sum probabilities from zero while `goes_on`. Return the last count, its CDF and its PMF."""
    odds = mean * variance

    def add_term(terms: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, upto, last = terms
        term = last * (mean + count * odds) / ((count + 1) * (1 + odds))
        moving = goes_on(count, upto) & (count < _MOST_TERMS)
        return count + moving, upto + moving * term, jnp.where(moving, term, last)

    def unfinished(terms: tuple[Array, Array, Array]) -> Array:
        return (goes_on(*terms[:2]) & (terms[0] < _MOST_TERMS)).any()

    none = jnp.exp(-jnp.log1p(odds) / variance)
    return jax.lax.while_loop(unfinished, add_term, (jnp.zeros_like(mean), none, none))

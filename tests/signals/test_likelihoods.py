from typing import get_args

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from bayesepi.core.types import Likelihood
from bayesepi.signals.likelihoods import (
    LIKELIHOODS,
    CountDistribution,
    CountFrequencies,
    NegativeBinomial,
    Poisson,
    Robust,
)

log_prob = jax.jit(lambda scatter, count: CountDistribution(scatter).log_prob(count))


def overdispersed(mean, span, overdispersion):
    return NegativeBinomial(mean, span, {"overdispersion": overdispersion})


def negative_binomial(mean, size):
    return stats.nbinom(size, size / (size + mean))


@given(
    count=st.integers(0, 10**6),
    mean=st.floats(1e-6, 1e6),
    overdispersion=st.floats(0.02, 20),
    span=st.sampled_from([1.0, 7.0]),
)
def test_negative_binomial_matches_scipy(count, mean, overdispersion, span):
    expected = negative_binomial(mean, span / (overdispersion**2 + 1e-8)).logpmf(count)
    got = log_prob(overdispersed(mean, span, overdispersion), float(count))
    assert got == pytest.approx(expected, rel=1e-6, abs=1e-7)


def test_poisson_matches_scipy_and_is_the_limit_of_no_overdispersion():
    counts = np.arange(60.0)
    expected = stats.poisson(12.5).logpmf(counts)
    np.testing.assert_allclose(log_prob(Poisson(12.5, 1.0, {}), counts), expected, atol=1e-9)
    np.testing.assert_allclose(log_prob(overdispersed(12.5, 1.0, 0.0), counts), expected, atol=1e-4)


def test_a_weekly_count_is_distributed_as_the_sum_of_its_days():
    counts = np.arange(300.0)
    week = day = negative_binomial(4.0, 1 / 0.6**2).pmf(counts)
    for _ in range(6):
        week = np.convolve(week, day)[: len(counts)]
    np.testing.assert_allclose(
        np.exp(log_prob(overdispersed(28.0, 7.0, 0.6), counts)), week, atol=1e-8
    )


@pytest.mark.parametrize("family", LIKELIHOODS)
@pytest.mark.parametrize("largest", [3, 10_000])
def test_the_tally_gives_the_total_of_the_reported_counts(family, largest):
    rng, shape = np.random.default_rng(0), (60, 1, 9)
    counts, mean = rng.integers(largest, size=shape) * 1.0, rng.uniform(0.1, largest, shape)
    spans, reported = rng.choice([1.0, 7.0], shape), rng.random(shape) < 0.8
    usual = negative_binomial(mean, spans / (0.3**2 + 1e-8)).logpmf(counts)
    outlying = negative_binomial(mean, 0.2).logpmf(counts)
    expected = {
        "poisson": stats.poisson(mean).logpmf(counts),
        "negative-binomial": usual,
        "robust": np.logaddexp(np.log(0.9) + usual, np.log(0.1) + outlying),
    }[family]
    scatter = LIKELIHOODS[family](mean, spans, {"overdispersion": 0.3, "outlier_share": 0.1})
    total = scatter.log_total(counts, reported, CountFrequencies.of(counts, spans, reported))
    assert total == pytest.approx(expected[reported].sum(), rel=1e-9)


def test_the_gradient_in_the_overdispersion_matches_the_digamma_formula():
    count, mean, overdispersion = 17.0, 9.0, 0.4
    size = overdispersion**-2
    by_size = special.digamma(count + size) - special.digamma(size) + np.log(size / (size + mean))
    by_size += (mean - count) / (size + mean)
    got = jax.grad(lambda od: log_prob(overdispersed(mean, 1.0, od), count))(overdispersion)
    assert got == pytest.approx(by_size * -2 / overdispersion**3, rel=1e-6)


def test_the_robust_likelihood_is_a_distribution_that_forgives_a_backlog():
    counts = np.arange(20_000.0)
    robust = log_prob(Robust(50.0, 1.0, {"overdispersion": 0.1, "outlier_share": 0.04}), counts)
    assert np.exp(robust).sum() == pytest.approx(1)
    assert robust[500] > -15 and log_prob(overdispersed(50.0, 1.0, 0.1), 500.0) < -150


def test_the_settings_offer_every_likelihood():
    assert set(get_args(Likelihood)) == set(LIKELIHOODS)


@pytest.mark.slow
@pytest.mark.parametrize("family", LIKELIHOODS.values())
def test_each_likelihood_has_the_stated_mean_and_both_samplers_follow_it(family):
    noise = {p.name: float(p.default.quantile(0.8)) for p in family.parameters}
    counts = np.arange(5000.0)
    probabilities = np.exp(log_prob(family(8.0, 1.0, noise), counts))
    assert probabilities.sum() == pytest.approx(1)
    assert probabilities @ counts == pytest.approx(8)
    scatter, cdf = family(np.full(40_000, 8.0), 1.0, noise), probabilities.cumsum()[:60]
    assert probabilities @ (counts - 8) ** 2 >= 8 + 64 / scatter.size - 1e-6
    by_numpy = scatter.draw(np.random.default_rng(0))
    by_jax = np.asarray(CountDistribution(scatter).sample(jax.random.key(0)))
    for draws in (by_numpy, by_jax):
        np.testing.assert_allclose((draws[:, None] <= np.arange(60)).mean(axis=0), cdf, atol=0.01)

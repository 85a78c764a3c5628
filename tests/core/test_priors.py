from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bayesepi.core.errors import InputError
from bayesepi.core.priors import Prior, parse_prior, prior_text

EVERY_FAMILY = [
    "Normal(1, 2)",
    "LogNormal(log(0.5), 0.7)",
    "HalfNormal(0.8)",
    "HalfCauchy(0.3)",
    "Exponential(5)",
    "Gamma(3, rate=4)",
    "Beta(2, 5)",
    "Uniform(0.1, 3)",
]


@pytest.mark.slow
@pytest.mark.parametrize("text", EVERY_FAMILY)
def test_a_cut_prior_is_the_same_distribution_in_scipy_and_numpyro(text):
    prior = parse_prior(text).cut(0.2, 0.9)
    points = np.linspace(0.21, 0.89, 7)
    np.testing.assert_allclose(np.exp(prior.distribution().log_prob(points)), prior.density(points))
    assert integrate.quad(prior.density, 0.2, 0.9)[0] == pytest.approx(1)
    np.testing.assert_allclose(prior.quantile(prior.cdf(points)), points)
    np.testing.assert_allclose(prior.constrained(prior.unconstrained(points)), points)


def test_numpyro_draws_follow_the_truncated_normal():
    draws = parse_prior("Normal(1, 1, low=0)").distribution().sample(jax.random.key(0), (4000,))
    assert stats.kstest(np.asarray(draws), stats.truncnorm(-1, np.inf, loc=1).cdf).pvalue > 0.001


def test_numpyro_distributions_are_kept_as_text():
    assert prior_text(dist.Gamma(2, 10)) == "Gamma(2.0, 10.0)"
    assert prior_text(dist.TruncatedNormal(2, 1, low=0)) == "Normal(2.0, 1.0, low=0.0)"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Lognormal(0, 1)", "Did you mean 'LogNormal'"),
        ("Normal(0)", r"Normal\(loc, scale\)"),
        ("Normal(0, 1, 2)", r"Normal\(loc, scale\)"),
        ("Normal(0, -1)", "is no distribution"),
        ("Uniform(2, 1)", "is no distribution"),
        ("Normal(0, 1, low=50)", "next to no weight"),
        ("Normal(x, 1)", "must be numbers"),
        ("Normal(__import__('os'), 1)", "Unknown function"),
        ("0.2", "Cannot read the prior"),
    ],
)
def test_a_bad_prior_is_refused_with_its_cause(text, message):
    with pytest.raises(InputError, match=message):
        parse_prior(text)


@given(
    st.sampled_from(["Normal", "Gamma", "Beta"]),
    st.text("0123456789.,-+*/e() =lowhig", max_size=14),
)
def test_any_text_gives_a_usable_prior_or_a_message(family, arguments):
    try:
        prior = parse_prior(f"{family}({arguments})")
    except InputError as error:
        assert str(error)
    else:
        assert np.isfinite(prior.quantile(0.5))


@pytest.mark.slow
def test_a_shared_factor_makes_a_multivariate_log_normal():
    centre, sd = np.array([0.5, 2.0, -1.0]), np.array([0.5, 1.0, 0.7])
    prior = replace(Prior.of("LogNormal", centre, sd), shared_sd=0.8)
    law, point = stats.multivariate_normal(centre, np.diag(sd**2) + 0.64), np.array([3.0, 1.0, 0.2])
    expected = law.logpdf(np.log(point)) - np.log(point).sum()
    assert prior.distribution((3,)).log_prob(point) == pytest.approx(expected)
    by_numpy = prior.draw(np.random.default_rng(0), 20_000, (3,))
    for draws in (by_numpy, prior.distribution((3,)).sample(jax.random.key(0), (20_000,))):
        np.testing.assert_allclose(np.cov(np.log(draws).T), law.cov, atol=0.05)

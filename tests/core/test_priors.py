from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro.distributions.transforms import AffineTransform, ExpTransform
from scipy import integrate, stats

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Parameter, resolve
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


LEVELS = np.array([0.05, 0.3, 0.5, 0.7, 0.95])
COVARIANCE = np.array([[1.0, 0.6], [0.6, 2.0]])
# Quantiles and truncated masses come from 20,000 draws, whose probabilities err by up to 0.004.
FROM_DRAWS = 0.015


class TwoNormals(stats.rv_continuous):
    def _pdf(self, x):
        return 0.3 * stats.norm.pdf(x, 0, 0.5) + 0.7 * stats.norm.pdf(x, 2, 1)

    def _cdf(self, x):
        return 0.3 * stats.norm.cdf(x, 0, 0.5) + 0.7 * stats.norm.cdf(x, 2, 1)


class CutCauchy(stats.rv_continuous):
    whole = stats.cauchy(1, 2)

    def _pdf(self, x):
        return self.whole.pdf(x) / (self.whole.cdf(5) - self.whole.cdf(0))

    def _cdf(self, x):
        return (self.whole.cdf(x) - self.whole.cdf(0)) / (self.whole.cdf(5) - self.whole.cdf(0))


# Each as text, as an object, and in SciPy.
OTHERS = {
    "student": ("StudentT(3, 1, 2)", lambda: dist.StudentT(3, 1, 2), stats.t(3, 1, 2)),
    "inverse gamma": (
        "InverseGamma(3, rate=2)",
        lambda: dist.InverseGamma(3, 2),
        stats.invgamma(3, scale=2),
    ),
    "weibull": ("Weibull(2, 1.5)", lambda: dist.Weibull(2, 1.5), stats.weibull_min(1.5, scale=2)),
    "truncated": (
        "TruncatedCauchy(1, 2, low=0, high=5)",
        lambda: dist.TruncatedCauchy(1, 2, low=0, high=5),
        CutCauchy(a=0, b=5),
    ),
    "mixture": (
        "MixtureSameFamily(Categorical([0.3, 0.7]), Normal([0, 2], [0.5, 1]))",
        lambda: dist.MixtureSameFamily(
            dist.Categorical(np.array([0.3, 0.7])),
            dist.Normal(np.array([0.0, 2]), np.array([0.5, 1])),
        ),
        TwoNormals(),
    ),
    "transformed": (
        "TransformedDistribution(Normal(0, 0.5), [ExpTransform(), AffineTransform(0.2, 2)])",
        lambda: dist.TransformedDistribution(
            dist.Normal(0, 0.5), [ExpTransform(), AffineTransform(0.2, 2)]
        ),
        stats.lognorm(0.5, loc=0.2, scale=2),
    ),
}
both_forms = pytest.mark.parametrize("form", ["text", "object"])


def read(form, text, make):
    return parse_prior(prior_text(text if form == "text" else make()))


def resolved(text, **declared):
    return resolve([Parameter("rate", "", **declared)], {"rate": text}, {}).priors["rate"]


@both_forms
@pytest.mark.parametrize("case", OTHERS)
def test_any_numpyro_distribution_has_scipys_density_and_quantiles(case, form):
    text, make, law = OTHERS[case]
    prior, points = read(form, text, make), np.linspace(0.5, 4.5, 5)
    assert parse_prior(str(prior)) == prior
    assert prior_text(prior.distribution().uncut) == prior_text(make())
    np.testing.assert_allclose(prior.density(points), law.pdf(points))
    np.testing.assert_allclose(np.exp(prior.distribution().log_prob(points)), law.pdf(points))
    np.testing.assert_allclose(law.cdf(prior.quantile(LEVELS)), LEVELS, atol=FROM_DRAWS)
    np.testing.assert_allclose(prior.constrained(prior.unconstrained(points)), points)
    ends = [-np.inf if prior.low is None else prior.low, prior.high or np.inf]
    assert ends == pytest.approx([*map(float, law.support())])


@pytest.mark.parametrize("case", OTHERS)
def test_any_numpyro_distribution_is_cut_to_its_parameters_range(case):
    text, _, law = OTHERS[case]
    prior, points = resolved(text, low=0.5, high=3.0), np.linspace(0.6, 2.9, 5)
    mass = law.cdf(3.0) - law.cdf(0.5)
    assert (prior.low, prior.high) == (0.5, 3.0)
    assert prior.mass == pytest.approx(mass, abs=FROM_DRAWS)
    assert not prior.density(np.array([0.4, 3.1, 0.3, 4.0, 4.5])).any()
    for density in (prior.density(points), np.exp(prior.distribution().log_prob(points))):
        np.testing.assert_allclose(density * prior.mass, law.pdf(points))
    levels = (law.cdf(prior.quantile(LEVELS)) - law.cdf(0.5)) / mass
    np.testing.assert_allclose(levels, LEVELS, atol=FROM_DRAWS)


def test_both_samplers_follow_a_cut_numpyro_distribution():
    prior, law = resolved("Weibull(2, 1.5)", high=2.0), OTHERS["weibull"][2]
    by_numpy = prior.draw(np.random.default_rng(0), 2000, ())
    for draws in (by_numpy, np.asarray(prior.distribution().sample(jax.random.key(0), (2000,)))):
        assert draws.max() <= 2
        assert stats.kstest(law.cdf(draws) / law.cdf(2), "uniform").pvalue > 0.001


@both_forms
def test_a_list_of_arguments_gives_each_element_its_own_prior(form):
    centres, point = np.array([0.0, 5.0]), np.array([0.3, 4.0])
    prior = read(form, "Normal([0, 5], 2)", lambda: dist.Normal(centres, 2))
    law = stats.norm(centres, 2)
    assert parse_prior(str(prior)) == prior
    assert prior.suits((2,)) and prior.suits((3, 2))
    np.testing.assert_allclose(prior.density(point), law.pdf(point))
    assert prior.distribution((2,)).log_prob(point) == pytest.approx(law.logpdf(point).sum())
    found = law.cdf(prior.quantile(LEVELS[:, None]))
    np.testing.assert_allclose(found.T, [LEVELS] * 2, atol=FROM_DRAWS)


@both_forms
def test_a_multivariate_normal_keeps_its_correlation(form):
    centre, point = np.array([1.0, 2.0]), np.array([0.3, 4.0])
    text = "MultivariateNormal([1, 2], [[1, 0.6], [0.6, 2]])"
    prior = read(form, text, lambda: dist.MultivariateNormal(centre, COVARIANCE))
    law = stats.multivariate_normal(centre, COVARIANCE)
    assert parse_prior(str(prior)) == prior
    assert prior.distribution((2,)).log_prob(point) == pytest.approx(law.logpdf(point))
    assert prior.density(point).prod() == pytest.approx(law.pdf(point))
    found = stats.norm(centre, np.diag(COVARIANCE) ** 0.5).cdf(prior.quantile(LEVELS[:, None]))
    np.testing.assert_allclose(found.T, [LEVELS] * 2, atol=FROM_DRAWS)
    rng = np.random.default_rng(0)
    np.testing.assert_allclose(np.cov(prior.draw(rng, 20_000, (2,)).T), COVARIANCE, atol=0.1)
    positive = resolved(str(prior), dims={"age": "ab"}).draw(rng, 500, (2,))
    assert positive.shape == (500, 2) and positive.min() > 0


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("Poisson(3)", r"Poisson\(3\) cannot be a prior: .*real numbers"),
        (lambda: dist.Poisson(3.0), "cannot be a prior: .*real numbers"),
        ("Bernoulli(0.5)", "cannot be a prior: .*real numbers"),
        ("Dirichlet([1, 1])", "cannot be a prior: .*one interval"),
        ("Weibul(2, 1.5)", "Did you mean 'Weibull'"),
        ("Weibull(2, shape=1.5)", "cannot be a prior: .*'shape'"),
        ("Weibull(2)", "cannot be a prior: .*'concentration'"),
        ("Weibull(-2, 1.5)", "cannot be a prior: .*invalid scale"),
        (lambda: dist.Weibull(-2, 1.5, validate_args=False), "cannot be a prior: .*invalid scale"),
        ("MultivariateNormal([0, 0], [[1, 2], [2, 1]])", "cannot be a prior: .*invalid"),
        ("Normal([0, 5], [1, 2, 3])", "cannot be a prior: .*shapes"),
        ("ExpTransform()", "cannot be a prior: .*no distribution"),
        ("Normal([0, 5], 2)", r"prior of rate.*does not suit its shape \(3,\)"),
        ("MultivariateNormal([1, 2], [[1, 0.6], [0.6, 2]])", r"does not suit its shape \(3,\)"),
        ("MultivariateNormal([1], [[1]])", r"does not suit its shape \(3,\)"),
        ("Laplace(-50, 1)", "prior of rate.*next to no weight"),
    ],
)
def test_a_numpyro_distribution_that_cannot_serve_is_refused_with_its_cause(given, message):
    with pytest.raises(InputError, match=message):
        resolved(prior_text(given() if callable(given) else given), dims={"age": "abc"})

"""The sampler alone, on posteriors with known answers that have nothing to do with epidemics.

Each estimate must lie within five Monte Carlo standard errors, by its own effective sample size.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from numpyro.diagnostics import effective_sample_size
from scipy import integrate, stats

from bayesepi.core.parameters import Site
from bayesepi.core.priors import Prior
from bayesepi.core.runtime import runtime
from bayesepi.sampling.mcmc.job import Job
from bayesepi.sampling.mcmc.sampler import sample_through
from bayesepi.sampling.mcmc.stock import sample_with_numpyro
from bayesepi.sampling.reparam.fit_transport import fit_transport
from bayesepi.sampling.reparam.initial_values import find_start
from bayesepi.sampling.reparam.mode_search import PotentialEnergy
from bayesepi.sampling.target import Target

pytestmark = pytest.mark.slow

DRAWS = 2000
LEVELS = (0.05, 0.5, 0.95)
# A sampler that mixed badly would otherwise widen its own tolerances.
LEAST_ESS = 400


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Toy:
    """A `Density`. The sites in `priors` are positive, and `rest` is the log density given them."""

    sites: tuple[Site, ...] = field(metadata={"static": True})
    rest: Callable = field(metadata={"static": True})
    priors: dict[str, Prior] = field(default_factory=dict)
    fixed: dict = field(default_factory=dict)

    is_small = True
    cells = 10

    def natural(self, parts):
        return parts | {name: jnp.exp(parts[name]) for name in self.priors}

    def log_density(self, parts):
        values = self.natural(parts)
        return self.rest(**values) + sum(
            prior.distribution().log_prob(values[name]) + parts[name]
            for name, prior in self.priors.items()
        )


def drawn(density, method="nuts"):
    """Return the draws of each site, as (chain, draw, ...)."""
    rng = np.random.default_rng(0)
    with runtime("cpu") as machine:
        job = Job(machine, method, draws=DRAWS, seed=int(rng.integers(2**31)))
        potential = PotentialEnergy(Target(density), machine)
        start = find_start(potential, rng)
        if method == "numpyro":
            sample = sample_with_numpyro(job, potential, start).sample
        else:
            transport = fit_transport(potential, start, rng, job.deadline)
            sample = sample_through(job, potential, transport).sample
    assert sample.moves.lp.shape == (job.chains, DRAWS)
    assert sample.moves.diverging.mean() < job.method.most_divergences
    return sample.values


def assert_mean(draws, mean, sd):
    """The draws (chain, draw, ...) have this mean, where `sd` is the true sd of one draw."""
    draws = np.asarray(draws, dtype=float)
    ess = np.minimum(effective_sample_size(draws), len(draws) * DRAWS)
    assert np.min(ess) > LEAST_ESS
    np.testing.assert_array_less(np.abs(draws.mean(axis=(0, 1)) - mean) / sd * np.sqrt(ess), 5)


def assert_uniform(levels):
    """The true distribution function at the draws is uniform: in its mean, middle and tails."""
    assert_mean(levels, 0.5, 12**-0.5)
    for level in LEVELS:
        assert_mean(levels < level, level, np.sqrt(level * (1 - level)))


EFFECTS = np.array([28.0, 8, -3, 7, -1, 1, 18, 12])
ERRORS = np.array([15.0, 10, 16, 11, 9, 11, 10, 18])
MU_SD, TAU_SCALE = 5.0, 5.0


def schools(mu, tau, deviation):
    """Centred: the deviations from mu have the sd tau, and are not standard normal."""
    return (
        norm.logpdf(mu, 0, MU_SD)
        + norm.logpdf(deviation, 0, tau).sum()
        + norm.logpdf(EFFECTS, mu + deviation, ERRORS).sum()
    )


def schools_by_quadrature():
    """Return tau's distribution function, and the means and sds of mu and each school's effect.

    Given tau, everything is normal.
    """
    log_tau = np.linspace(-12, 7, 4001)
    tau = np.exp(log_tau)[:, None]
    variances = ERRORS**2 + tau**2
    precision = MU_SD**-2 + (1 / variances).sum(axis=1, keepdims=True)
    mu = (EFFECTS / variances).sum(axis=1, keepdims=True) / precision
    misfit = (EFFECTS**2 / variances + np.log(variances)).sum(axis=1, keepdims=True)
    likelihood = np.exp((precision * mu**2 - misfit) / 2) / np.sqrt(precision)
    weights = (likelihood * stats.halfcauchy.pdf(tau, scale=TAU_SCALE) * tau).ravel()
    below = integrate.cumulative_trapezoid(weights, initial=0)

    pooling = ERRORS**2 / variances
    means = np.hstack([mu, pooling * mu + (1 - pooling) * EFFECTS])
    spreads = np.hstack([1 / precision, pooling * tau**2 + pooling**2 / precision])
    mean = np.average(means, axis=0, weights=weights)
    sd = np.sqrt(np.average(spreads + (means - mean) ** 2, axis=0, weights=weights))
    return lambda at: np.interp(np.log(at), log_tau, below / below[-1]), mean, sd


def test_centred_eight_schools_match_quadrature():
    sites = (Site("tau"), Site("mu", latent=True), Site("deviation", ("school",), (8,), "tau"))
    draws = drawn(Toy(sites, schools, {"tau": Prior.of("HalfCauchy", TAU_SCALE)}))
    tau_cdf, mean, sd = schools_by_quadrature()
    assert_uniform(tau_cdf(draws["tau"]))
    mu = draws["mu"][..., None]
    effects = np.concatenate([mu, mu + draws["deviation"]], axis=-1)
    assert_mean(effects, mean, sd)
    squares = ((effects - mean) / sd) ** 2
    assert_mean(squares, 1, squares.std(axis=(0, 1)))


def funnel(scale, x):
    return norm.logpdf(x, 0, scale).sum()


def test_neals_funnel_is_sampled_from_its_neck_to_its_mouth():
    """The logarithm of the nine values' variance has an sd of 3."""
    sites = (Site("scale"), Site("x", ("i",), (9,), "scale"))
    draws = drawn(Toy(sites, funnel, {"scale": Prior.of("LogNormal", 0.0, 1.5)}))
    assert_uniform(stats.norm.cdf(np.log(draws["scale"]) / 1.5))
    assert_uniform(stats.norm.cdf(draws["x"] / draws["scale"][..., None]))


MEANS = np.array([3.0, -1, 0, 20, -50, 0.5])
SDS = np.array([0.1, 1, 0.01, 3, 10, 0.5])
ROOT = np.linalg.cholesky(np.outer(SDS, SDS) * (0.99 + 0.01 * np.eye(6)))
WHITENING = np.linalg.inv(ROOT)


def gaussian(first, others):
    return norm.logpdf(WHITENING @ (jnp.append(first, others) - MEANS)).sum()


@pytest.mark.parametrize("method", ["nuts", "numpyro"])
def test_a_gaussian_with_correlations_of_099_and_scales_far_apart(method):
    """One value is a hyperparameter to the sampler, and the others are latent."""
    draws = drawn(Toy((Site("first"), Site("others", ("i",), (5,))), gaussian), method)
    centred = np.concatenate([draws["first"][..., None], draws["others"]], axis=-1) - MEANS
    assert_uniform(stats.norm.cdf(centred / SDS))
    white = centred @ WHITENING.T
    assert_uniform(stats.norm.cdf(white))
    rows, columns = np.triu_indices(len(MEANS))
    assert_mean(
        white[..., rows] * white[..., columns], rows == columns, np.sqrt(1 + (rows == columns))
    )

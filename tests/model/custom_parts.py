"""Parts as users write them, and a simulated epidemic to fit them to."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.contrib.control_flow import scan

from tests.epidemics import COMMUTERS, POPULATION, as_data, noisy, renewal_epidemic, whole_days

DAYS = 42
TRUE_R = 1.35 - 0.55 * np.arange(DAYS) / (DAYS - 1)


def falling_r(regions=1, share=1.0, seed=0):
    """R falls from 1.35 to 0.8, with a generation time of 5 days and an sd of 2."""
    rng, population = np.random.default_rng(seed), 20 * POPULATION[:regions]
    commuters = COMMUTERS[:regions, :regions] if regions > 1 else None
    earlier = np.outer(np.exp(-0.063 * np.arange(1, 30)), np.full(regions, 400.0))
    infections = renewal_epidemic(TRUE_R, whole_days(5, 2, rng), earlier, population, commuters)
    return as_data(noisy(share * infections, rng, 0.05), population=population, commuters=commuters)


def centred_walk(days, regions):
    start = numpyro.sample("start", dist.Normal(0, 0.5))
    sd = numpyro.sample("sd", dist.HalfNormal(0.05))
    steps = numpyro.sample("steps", dist.Normal(0, sd).expand([days]))
    return (start + jnp.cumsum(steps))[:, None]


def non_centred_walk(days, regions):
    """Its names are taken, and it has plates, a deterministic site and a regional term."""
    beta = numpyro.sample("beta", dist.Normal(0, 0.5))
    sd = numpyro.sample("gamma", dist.HalfNormal(0.2))
    with numpyro.plate("weeks", days // 7 + 1):
        z = numpyro.sample("z", dist.Normal())
    with numpyro.plate("regions", regions):
        offsets = numpyro.sample("offsets", dist.Normal(0, 0.02))
    numpyro.deterministic("first", jnp.exp(beta))
    return (beta + sd * jnp.cumsum(z))[np.arange(days) // 7, None] + offsets


def scanned_ar1(days, regions):
    mean = numpyro.sample("mean", dist.Normal(0, 0.3))
    rho = numpyro.sample("rho", dist.Beta(8, 2))

    def step(last, _):
        now = numpyro.sample("x", dist.Normal(mean + rho * (last - mean), 0.12))
        return now, now

    weekly = scan(step, numpyro.sample("x0", dist.Normal(0, 0.5)), None, length=days // 7 + 1)[1]
    return weekly[np.arange(days) // 7]


def gaussian_walk(days, regions):
    sd = numpyro.sample("sd", dist.Exponential(20))
    walk = numpyro.sample("walk", dist.GaussianRandomWalk(sd, days))
    return (numpyro.sample("start", dist.StudentT(4, 0, 0.5)) + walk)[:, None]


def stretched_line(days, regions):
    """More days move the fitted ones, so it cannot be continued."""
    start, end = numpyro.sample("ends", dist.Normal(0, 0.5).expand([2]))
    return jnp.linspace(start, end, days)[:, None]


def student_t(latent, rows):
    mean = rows.total(latent.infections)
    return dist.StudentT(4, mean, numpyro.sample("noise", dist.HalfNormal(0.3)) * mean)


def concentration(latent, rows):
    """A reading of a thousandth of the infections, with an error for each row."""
    errors = numpyro.sample("errors", dist.Normal(0, 0.02).expand([len(rows)]))
    level = jnp.log(1e-3 * latent.infections[rows.day, rows.region]) + errors
    return dist.LogNormal(level, numpyro.sample("sigma", dist.HalfNormal(0.3)))

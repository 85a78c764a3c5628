"""Use the simulator alone in a NumPyro model of your own. The counts are simulated."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

import bayesepi as be

population = np.array([120_000, 80_000])
network = be.Network.of([[0, 9_000], [3_000, 0]], population)  # Rows are homes.
infectious = np.array([50, 0])


def infections(beta: float, kappa: float) -> jax.Array:
    initial = {"S": population - infectious, "I": infectious}
    parameters = {"beta": beta, "gamma": 0.2, "kappa": kappa}
    return be.simulate("sir", parameters, initial, days=30, network=network).incidence


def model(cases: np.ndarray) -> None:
    beta = numpyro.sample("beta", dist.LogNormal(np.log(0.3), 0.5))
    kappa = numpyro.sample("kappa", dist.Uniform(0, 3))
    numpyro.sample("cases", dist.Poisson(infections(beta, kappa)), obs=cases)


cases = np.random.default_rng(0).poisson(infections(beta=0.35, kappa=0.8))
mcmc = MCMC(NUTS(model, init_strategy=init_to_median), num_warmup=300, num_samples=500)
mcmc.run(jax.random.key(0), cases)
mcmc.print_summary()

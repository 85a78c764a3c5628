"""Add evidence of your own to a bayesepi model, and sample the whole with NumPyro.

The school outbreak is joined by a made-up survey: eight boys who were in bed for these many days.
"""

from pathlib import Path

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, init_to_median

import bayesepi as be

epidemic = be.numpyro_model(
    study=Path(__file__).with_name("school.toml"), solver={"steps_per_day": 2}
)


def model(days_in_bed: np.ndarray) -> None:
    sites = numpyro.handlers.trace(epidemic).get_trace()
    numpyro.sample("days_in_bed", dist.Exponential(sites["gamma"]["value"]), obs=days_in_bed)


mcmc = MCMC(NUTS(model, init_strategy=init_to_median), num_warmup=300, num_samples=500)
mcmc.run(jax.random.key(0), np.array([1.0, 3.0, 2.0, 2.0, 4.0, 1.0, 3.0, 2.0]))
mcmc.print_summary()

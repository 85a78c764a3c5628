from dataclasses import replace

import numpy as np
import pytest

from bayesepi.analysis.posterior.compartment_paths import compartment_paths
from tests.epidemics import POPULATION, commuting_sir


@pytest.mark.slow
@pytest.mark.parametrize("commuting", [True, False])
def test_the_paths_are_those_of_scipy(constant_run, commuting):
    posterior = constant_run.results["posterior"].to_dataset()
    one = posterior.isel(chain=[0], draw=[0])
    results = constant_run.results.copy()
    results["posterior"] = one
    run = replace(constant_run, results=results)
    paths = compartment_paths(run, days=200)

    values = run.model.complete({name: draws[0] for name, draws in run.draws().items()})
    start = np.asarray(run.model.inputs(values).initial["I"][0])
    beta, gamma, kappa = (float(values[name]) for name in ("beta", "gamma", "kappa"))
    infections, infectious = commuting_sir(beta, gamma, kappa * commuting, start, 242)
    median = (paths.as_fitted if commuting else paths.isolated)[1]
    np.testing.assert_allclose(median[:, 1, 1:], infectious, rtol=1e-3)
    np.testing.assert_allclose(median[:, 3, 0], infections.sum(axis=1), rtol=1e-3)
    np.testing.assert_allclose(median[:, :3, 0].sum(axis=1), POPULATION.sum(), rtol=1e-6)

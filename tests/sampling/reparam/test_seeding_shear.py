"""The shear that straightens the ridge of the initial cases."""

import jax
import numpy as np
import pytest

from bayesepi.core.parameters import Site
from bayesepi.inference.target import ModelTarget
from bayesepi.model.predictive import prior_medians
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.reparam.coordinates import ParameterPacking
from bayesepi.sampling.reparam.seeding_shear import SeedingShear
from bayesepi.sampling.reparam.whitening import Whitening
from tests.epidemics import small_data

ORIGINS = np.array([[0.6, 0.3, 0.1], [0.2, 0.7, 0.1], [0.3, 0.2, 0.5]])


def test_sheared_draws_stay_on_a_curved_ridge():
    """Counts fix log(ORIGINS @ cases) + growth to within 0.02, and all priors are standard."""
    layout = ParameterPacking(
        (Site("initial_cases", ("x",), (3,), acts_as="seed"), Site("growth", ("x",), (3,)))
    )
    slopes = np.hstack([ORIGINS, np.eye(3)]) / 0.02
    root = np.linalg.cholesky(np.linalg.inv(slopes.T @ slopes + np.eye(6)))
    whitening = Whitening.identity(layout)._replace(core=root)
    shear = SeedingShear.none(layout).fitted(ORIGINS, whitening)

    def misfit(draws):
        return np.sqrt(np.mean((np.log(np.exp(draws[:, :3]) @ ORIGINS.T) + draws[:, 3:]) ** 2))

    straight = whitening.times(np.random.default_rng(0).standard_normal((2000, 6)))
    correction = shear.correction(straight, np.zeros(0), np.zeros(0)) @ root.T
    assert misfit(straight) > 0.2
    assert misfit(straight + shear.others * correction) == pytest.approx(0.02, rel=0.1)


def test_the_sum_of_a_regions_seeds_becomes_log_linear_with_a_unit_jacobian():
    seeds = Site("initial_cases", ("age", "region"), (3, 2), acts_as="seed")
    layout, weights = ParameterPacking((Site("growth", ("x",), (2,)), seeds)), ORIGINS[:2].T
    shear = SeedingShear.none(layout)._replace(within=weights)
    before = np.random.default_rng(0).standard_normal(8)
    old, new = layout.split(before), layout.split(shear.straightened(before))
    sums = (weights * np.exp(new["initial_cases"])).sum(axis=0)
    np.testing.assert_allclose(np.log(sums), (weights * old["initial_cases"]).sum(axis=0))
    np.testing.assert_array_equal(new["growth"], old["growth"])
    assert np.linalg.det(jax.jacfwd(shear.straightened)(before)) == pytest.approx(1)


def test_cases_stem_from_other_regions_only_by_commuting():
    model = build_model(Study(transmission="constant"), small_data())
    medians = prior_medians(model) | {"initial_cases": np.full((1, 4), 0.2)}
    target = ModelTarget(model, padded=False)

    def shares(kappa):
        values = medians | {"kappa": kappa}
        parts = {name: prior.unconstrained(values[name]) for name, prior in model.priors.items()}
        return target.seed_shares(target.layout.join(parts | {"R0": 0.1}))  # The growth rate.

    apart, mixed = shares(1e-6), shares(1.0)
    np.testing.assert_allclose(apart, np.eye(4), atol=1e-3)
    # While nearly everyone is susceptible, cases are linear in the initial ones.
    np.testing.assert_allclose(mixed.sum(axis=1), 1, atol=1e-3)
    assert (mixed > 0).all() and (np.diag(mixed) < 0.95).all()

"""The errors of an approximation, against normal posteriors whose errors are known."""

import numpy as np
import pytest
from scipy import stats

from bayesepi.sampling.diagnostics.importance import (
    Accuracy,
    Errors,
    accuracy_checks,
    by_gradient,
    by_weights,
    smoothed,
)


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_pareto_k_is_the_shape_of_the_weights_tail(shape):
    weights = stats.genpareto.rvs(shape, size=200_000, random_state=0)
    assert smoothed(np.log(weights))[1] == pytest.approx(shape, abs=0.15)


@pytest.mark.parametrize(("mean", "sd"), [(0.0, 1.0), (0.4, 0.7), (-0.3, 1.15)])
def test_both_ways_find_the_mean_and_sd_of_a_normal_posterior(mean, sd):
    draws = np.random.default_rng(0).standard_normal((40_000, 1))
    weights, _ = smoothed((stats.norm.logpdf(draws, mean, sd) - stats.norm.logpdf(draws))[:, 0])
    for errors in (by_weights(draws, weights), by_gradient(draws, draws - (draws - mean) / sd**2)):
        np.testing.assert_allclose(np.ravel(errors), [mean, sd], atol=0.04)


def levels(pareto_k=0.3, failed=0.0, rt=0.0, kappa=0.0):
    errors = {
        "Rt": Errors(np.full(20, rt), np.ones(20)),
        "kappa": Errors(np.full(1, kappa), np.ones(1)),
    }
    return [check.level for check in accuracy_checks(Accuracy(pareto_k, 500, failed, errors))]


def test_the_verdict_follows_the_errors():
    assert levels() == ["pass"]
    assert levels(pareto_k=1.2) == ["warn"]
    assert levels(kappa=0.7) == ["pass", "warn"]
    assert levels(rt=0.4) == levels(kappa=1.2) == levels(failed=0.1) == ["fail"]

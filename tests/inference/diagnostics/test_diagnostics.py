import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import signal

from bayesepi.inference.diagnostics.checks import (
    prior_checks,
    prior_influence,
    step_error_check,
)
from bayesepi.inference.diagnostics.residuals import band_coverage
from bayesepi.inference.step_size import step_error, with_steps
from bayesepi.model.predictive import prior_draws, prior_medians
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.diagnostics.convergence import convergence, tail_ess
from bayesepi.sampling.diagnostics.sampler_checks import bfmi
from tests.epidemics import small_data

BY_DRAW = ("chain", "draw")


@pytest.fixture(scope="module")
def model():
    return build_model(Study(transmission="constant"), small_data())


@pytest.mark.parametrize(("correlation", "offset"), [(0.0, 0), (0.8, 0), (-0.3, 0), (0.5, 0.3)])
def test_r_hat_ess_and_bfmi_match_arviz(correlation, offset):
    with warnings.catch_warnings(action="ignore"):
        import arviz as az
    noise = np.random.default_rng(0).standard_normal((4, 1000))
    draws = np.exp(signal.lfilter([1], [1, -correlation], noise) + offset * np.arange(4)[:, None])
    r_hat, ess = convergence(draws[..., None])
    assert r_hat[0] == pytest.approx(float(az.rhat(draws)), abs=1e-4)
    assert ess[0] == pytest.approx(float(az.ess(draws)), rel=0.05)
    tail = float(az.ess(draws, method="tail", prob=(0.05, 0.95)))
    assert tail_ess(draws[..., None])[0] == pytest.approx(tail, rel=0.05)
    np.testing.assert_allclose(bfmi(draws), np.ravel(az.bfmi(draws)), rtol=0.01)


def test_parameters_are_told_apart_by_what_the_data_did_to_them(model):
    rng = np.random.default_rng(0)
    draws = prior_draws(model, rng, 2000)
    draws["kappa"] = rng.normal(1.2, 0.05, 2000)
    draws["R0"] = rng.normal(30, 1, 2000)
    posterior = xr.Dataset({n: (BY_DRAW, v[None]) for n, v in draws.items() if v.ndim == 1})
    checks = prior_checks(model, prior_influence(model, posterior))
    text = " ".join(check.message for check in checks)
    assert "gamma is mostly prior" in text
    assert "R0 conflicts with its prior" in text
    assert "width left): kappa" in text


def test_a_coarse_step_fails_its_check(model):
    slow = {name: value[None] for name, value in prior_medians(model).items()}
    fast = slow | {"gamma": np.array([1.0]), "R0": np.array([2.2])}
    assert step_error_check(step_error(model, slow), model).level == "pass"
    assert step_error_check(step_error(model, fast), model).level == "fail"
    assert "Raise steps_per_day above 3" in step_error_check(0.1, with_steps(model, 3)).message


@pytest.mark.parametrize("mean", [0.3, 40])
def test_the_right_model_covers_ninety_percent_even_of_small_counts(mean):
    rng = np.random.default_rng(0)
    predicted = xr.DataArray(rng.poisson(mean, (1, 1000, 3000)), dims=(*BY_DRAW, "date"))
    observed = xr.DataArray(rng.poisson(mean, 3000), dims="date")
    assert band_coverage(observed, predicted) == pytest.approx(0.9, abs=0.02)
    assert band_coverage(observed * 3, predicted) < 0.8

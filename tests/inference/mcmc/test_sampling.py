import os
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest

from bayesepi.api.result import Fit
from bayesepi.core.errors import InputError
from bayesepi.core.runtime import runtime
from bayesepi.inference.fitting import fit_study
from bayesepi.inference.mcmc.posterior import draw_posterior
from bayesepi.model.quantities import headline
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.diagnostics.approximation import Bias
from bayesepi.sampling.mcmc import draws
from bayesepi.sampling.mcmc import sampler as sampling
from bayesepi.sampling.mcmc.chains import choose_layout
from bayesepi.sampling.reparam.fit_transport import fit_transport, refit
from tests.epidemics import POPULATION, as_data, small_data

pytestmark = pytest.mark.slow

SHORT = Study(transmission="constant", draws=60)


def one_region():
    counts = small_data().main_stream.values[:14, 0, :1]
    return as_data(counts, population=POPULATION[:1], commuters=None)


def test_results_have_arviz_groups_and_coordinates(constant_run):
    results = constant_run.results
    assert {"prior", "prior_predictive", "sample_stats", "observed_data"} <= set(results.children)
    for group in ("posterior_predictive", "log_likelihood", "prior_predictive"):
        assert results[group]["cases"].dims == ("chain", "draw", "date", "region")
        assert list(results[group]["region"].values) == ["01", "02", "03", "04"]
    assert results["posterior"]["beta"].dtype == np.float64
    assert list(constant_run.summary.index[:4]) == ["beta", "gamma", "R0", "kappa"]


def test_a_seed_gives_the_same_draws_and_another_gives_others(constant_run):
    def kappa(seed):
        run = fit_study(SHORT.model_copy(update={"seed": seed}), small_data())
        return run.results["posterior"]["kappa"].to_numpy()

    first = kappa(5)
    np.testing.assert_array_equal(first, kappa(5))
    assert not np.isin(first, kappa(6)).any()
    assert not np.isin(first[0], first[1]).any()


def test_a_refit_on_shorter_data_and_new_priors_compiles_nothing(constant_run, caplog):
    counts = small_data(seed=9).main_stream.values[:-3, 0].copy()
    counts[5, 1], counts[20, 0] = np.nan, -3
    study = Study(transmission="constant", priors={"gamma": "LogNormal(-2, 0.1)"}, draws=80, seed=3)
    jax.config.update("jax_log_compiles", True)
    try:
        fit_study(study, as_data(counts, population=POPULATION * 1.5))
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0.0)
        assert "Compiling" in caplog.text, "the test would not have seen a compilation"
    finally:
        jax.config.update("jax_log_compiles", False)


def test_too_few_draws_fail_the_verdict(constant_run):
    verdict = fit_study(SHORT, small_data()).verdict
    assert not verdict.passed
    assert "too few draws" in str(verdict) and "Raise draws=" in str(verdict)


def test_the_approximation_agrees_with_nuts(constant_run):
    rough = fit_study(Study(transmission="constant", method="approximate"), small_data())
    assert rough.verdict.passed
    rows = ["gamma", "kappa", "Rt[2021-04-11]"]
    ours, exact = rough.summary.loc[rows], constant_run.summary.loc[rows]
    assert ((ours["mean"] - exact["mean"]).abs() < 0.3 * exact["sd"]).all()
    assert ((ours["sd"] / exact["sd"] - 1).abs() < 0.3).all()


def test_an_adaptive_solver_works_in_nuts_with_several_chains():
    # With gamma known and no depletion, counts grow exponentially and the answer has a closed form.
    counts = np.round(1000 * np.exp(0.05 * np.arange(14)))[:, None]
    study = Study(
        transmission="constant",
        solver="tsit5",
        fixed={"gamma": 0.2},
        observation={"likelihood": "poisson", "weekday": "none"},
        chains=2,
        draws=1000,
    )
    with runtime("cpu") as machine:
        data = as_data(counts, population=[1e12], commuters=None)
        growth = 0.2 * (draw_posterior(study, data, machine).sample.values["R0"] - 1)
    information = counts.sum() * np.cov(np.arange(14), aweights=counts[:, 0], ddof=0)
    assert growth.mean() == pytest.approx(0.05, abs=0.25 * information**-0.5)
    assert growth.std() == pytest.approx(information**-0.5, rel=0.2)


SEVERAL_DEVICES = """
import jax, numpy as np
from bayesepi.sampling.reparam.fit_transport import fit_transport
from bayesepi.inference.mcmc.posterior import draw_posterior
from bayesepi.core.runtime import runtime
from bayesepi.presets.study.schema import Study
from tests.inference.mcmc.test_sampling import one_region

assert len(jax.devices()) == 2
draws = {}
for layout in ("threads", "vectorised", "sharded"):
    study = Study(
        transmission="constant", fixed={"gamma": 0.2}, draws=10, chain_layout=layout,
        observation={"likelihood": "poisson", "weekday": "none"},
    )
    with runtime("cpu") as machine:
        posterior = draw_posterior(study, one_region(), machine)
    assert posterior.chain_layout == layout
    draws[layout] = posterior.sample.values["R0"]
assert draws["threads"].shape == (4, 10) and len(np.unique(draws["threads"][:, -1])) == 4
np.testing.assert_allclose(draws["vectorised"], draws["threads"], rtol=1e-6)
np.testing.assert_allclose(draws["sharded"], draws["threads"], rtol=1e-6)
"""


def test_chains_give_the_same_draws_in_threads_vectorised_and_sharded():
    result = subprocess.run(
        [sys.executable, "-c", SEVERAL_DEVICES],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"},
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr[-3000:]


def test_chains_that_do_not_divide_among_devices_are_refused():
    with pytest.raises(InputError, match="multiple of 2"):
        choose_layout("sharded", 3, jax.devices()[:1] * 2)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="this machine has an accelerator")
def test_an_absent_gpu_is_a_clear_error():
    with pytest.raises(InputError, match=r'JAX finds no GPU.*device="cpu"'):
        fit_study(Study(device="gpu"), small_data())


def test_an_impossible_start_names_the_datum():
    study = Study(
        transmission="constant", fixed={"ascertainment": 1e-9}, solver={"steps_per_day": 1}
    )
    with pytest.raises(InputError, match=r"no valid starting point.*District 01 on 2021-03-01"):
        fit_study(study, small_data())


def test_a_transport_that_misses_the_posterior_is_fitted_again(constant_run, monkeypatch):
    fitted = []

    def off_centre(*arguments):
        fitted.append(fit_transport(*arguments))
        return fitted[0]._replace(centre=fitted[0].centre + np.array([0, 0, 1.5]))

    def again(*arguments):
        fitted.append(refit(*arguments))
        return fitted[-1]

    monkeypatch.setattr("bayesepi.inference.mcmc.posterior.fit_transport", off_centre)
    monkeypatch.setattr("bayesepi.sampling.mcmc.sampler.refit", again)
    run = fit_study(Study(transmission="constant"), small_data())
    assert len(fitted) == 2
    assert run.verdict.passed
    ours, reference = run.summary.loc["overdispersion"], constant_run.summary.loc["overdispersion"]
    assert ours["mean"] == pytest.approx(reference["mean"], abs=0.15 * reference["sd"])


def test_sampling_goes_on_while_rt_has_not_mixed(constant_run, monkeypatch):
    seen = []

    def drifting(batch):
        seen.append(len(batch.infections))
        return headline(batch) | {"Rt": batch.values["R0"] + len(seen) * (sum(seen) <= 2000)}

    monkeypatch.setattr("bayesepi.inference.target.headline", drifting)
    with runtime("cpu") as machine:
        sample = draw_posterior(Study(transmission="constant"), small_data(), machine).sample
    assert sample.moves.lp.shape[1] > 500 and sum(seen) == sample.moves.lp.size


def test_attempts_that_diverged_are_recorded_and_mentioned(constant_run, monkeypatch):
    monkeypatch.setattr(sampling.Sampler, "_warm_up", lambda _, state: (state, 9.0))
    run = fit_study(SHORT, small_data())
    first = run.record["discarded"][0]
    assert (first["reason"], first["step_size"]) == ("diverged", 9.0)
    assert 0 < first["divergences"] <= first["draws"]
    assert "were discarded" in str(run.verdict)


def test_a_biased_approximation_starts_again_with_a_shorter_step(weekly_run, monkeypatch):
    measure, biased = draws.measure_bias, [(Bias("kappa", "variance", 0.6, 0.1),)]
    monkeypatch.setattr(
        draws, "measure_bias", lambda *given: biased.pop() if biased else measure(*given)
    )
    run = fit_study(weekly_run.study, small_data())
    [first] = (attempt for attempt in run.record["discarded"] if attempt["reason"] == "biased")
    assert run.results["sample_stats"]["step_size"].max() <= first["step_size"] / 2
    assert run.verdict.passed


def test_draws_that_look_narrow_at_first_are_added_to_and_not_discarded(weekly_run, monkeypatch):
    def narrow_at_first(positions, *_):
        return (Bias("kappa", "variance", -0.4 * (positions.shape[1] < 300), 0.05),)

    monkeypatch.setattr(draws, "measure_bias", narrow_at_first)
    with runtime("cpu") as machine:
        found = draw_posterior(weekly_run.study, small_data(), machine)
    # A chain that happens to diverge may still start again.
    assert "biased" not in [attempt.reason for attempt in found.discarded]
    assert found.sample.moves.lp.shape[1] >= 300


def test_loo_pit_works_with_a_missing_day(constant_run):
    with warnings.catch_warnings(action="ignore"):
        import arviz as az

        counts = small_data().main_stream.values[:, 0].copy()
        counts[5] = np.nan
        fit = Fit(fit_study(SHORT, as_data(counts)))
        idata = fit.idata_by_report
        old = az.__version__.startswith("0.")
        pit = az.loo_pit(idata, y="cases") if old else az.loo_pit(idata)["cases"]
    assert np.shape(pit) == (41 * 4,) and np.mean(np.asarray(pit)) == pytest.approx(0.5, abs=0.1)
    second = idata["observed_data"]["cases"].sel(region="02")
    np.testing.assert_array_equal(second, np.delete(counts[:, 1], 5))
    np.testing.assert_array_equal(fit.idata["observed_data"]["cases"], counts)

"""Parameters by region, age and time, against densities and curves written out in SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import special, stats

import bayesepi as be
from bayesepi import infections, signals
from bayesepi.core.runtime import runtime
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.model.predictive import prior_draws, prior_medians
from tests.epidemics import POPULATION, as_data, commuting_sir, noisy, small_data, stream

START = np.array([300.0, 20.0, 10.0, 10.0])
REGIONS = ("01", "02", "03", "04")
KNOWN = {"gamma": 0.2, "kappa": 1.0, "overdispersion": 0.15}
FINE = Solver("rk4", steps_per_day=8)


@pytest.fixture(autouse=True)
def in_double_precision():
    with runtime("cpu"):
        yield


def bound(priors=None, fixed=None, derived=None, data=None, **settings):
    settings = {
        "growth": "constant",
        "initial": {"I": dict(zip(REGIONS, START, strict=True))},
    } | settings
    model = be.Model(infections.Compartments(**settings), cases=signals.Counts(weekday="none"))
    return model.given(priors or {}, KNOWN | (fixed or {}), derived).bind(
        data or small_data(), FINE
    )


def expected(model, **sampled):
    values = model.complete(prior_medians(model) | sampled)
    return np.asarray(model.evaluate(values, model.latent(values))[0].expected)


def log_prior(model, values):
    return float(log_density(model.sample_parameters, (), {}, values)[0])


def test_a_rate_by_region_gives_scipys_curves():
    beta = np.array([0.3, 0.2, 0.25, 0.35])
    truth, _ = commuting_sir(beta, 0.2, 1.0, START, 42)
    by_label = dict(reversed(list(zip(REGIONS, beta, strict=True))))
    np.testing.assert_allclose(expected(bound(fixed={"beta": by_label}))[:, 0], truth, rtol=1e-4)
    each = bound({"beta[region]": "LogNormal(-1, 1)"})
    np.testing.assert_allclose(expected(each, beta=beta)[:, 0], truth, rtol=1e-4)


def test_a_function_of_time_gives_scipys_curves():
    formula = {"beta(t)": "beta * (eta + (1 - eta) / (1 + exp(t - 20)))"}
    model = bound({"eta": "Beta(2, 2)"}, {"beta": 0.4}, formula)
    truth, _ = commuting_sir(lambda t: 0.4 * (0.3 + 0.7 * special.expit(20 - t)), 0.2, 1, START, 42)
    np.testing.assert_allclose(expected(model, eta=0.3)[:, 0], truth, rtol=1e-4)


def test_a_share_by_age_scales_each_ages_reports():
    counts = np.repeat(small_data().main_stream.values, 2, axis=1)
    ages = {"ages": ("0-59", "60+"), "population": np.outer([0.7, 0.3], POPULATION)}
    data = replace(small_data(), streams={"cases": stream(counts)}, **ages)
    everyone = expected(bound(fixed={"beta": 0.3}, data=data))
    some = expected(
        bound(fixed={"beta": 0.3, "ascertainment": {"60+": 0.5, "0-59": 0.1}}, data=data)
    )
    np.testing.assert_allclose(some, everyone * np.array([[0.1], [0.5]]), atol=1e-5)


def test_a_hierarchical_prior_has_scipys_density():
    priors = {"R0[region]": "Normal(centre, spread)", "centre": "Gamma(4, 2)"}
    model = bound(priors | {"spread": "HalfNormal(0.5)"})
    r0 = np.array([1.2, 0.4, 2.0, 1.1])
    density = stats.truncnorm(-1.3 / 0.9, np.inf, 1.3, 0.9).logpdf(r0).sum()
    density += stats.gamma(4, scale=0.5).logpdf(1.3) + stats.halfnorm(scale=0.5).logpdf(0.9)
    assert log_prior(model, {"R0": r0, "centre": 1.3, "spread": 0.9}) == pytest.approx(density)


def test_prior_draws_follow_a_hierarchical_prior():
    model = bound({"R0[region]": "Exponential(1 / tau)", "tau": "Uniform(1, 3)"})
    draws = prior_draws(model, np.random.default_rng(0), 2000)
    assert stats.kstest((draws["R0"] / draws["tau"][:, None]).ravel(), "expon").pvalue > 1e-4


@pytest.mark.parametrize(
    ("name", "link"), [("R0", np.log), ("ascertainment", special.logit)], ids=["log", "logit"]
)
def test_pooled_deviations_add_on_the_link_scale(name, link):
    model = bound({f"{name}[region]": "pooled", f"{name}_centre": "Uniform(0.1, 0.9)"})
    deviation = np.array([0.3, -0.2, 0.0, 1.0])
    given = {f"{name}_centre": 0.6, f"{name}_deviation": deviation}
    values = model.complete(prior_medians(model) | given)
    np.testing.assert_allclose(link(values[name]), link(0.6) + deviation, atol=1e-9)


def test_a_derived_quantity_may_use_what_the_parts_derive():
    model = bound({"beta": "LogNormal(-1, 1)"}, derived={"threshold": "1 - 1 / R0"})
    assert model.complete({"beta": 0.5})["threshold"] == pytest.approx(0.6)


def test_a_prior_on_the_start_of_one_region_leaves_the_others_empty():
    model = bound(fixed={"beta": 0.3}, initial={"I": {"District 02": "Uniform(0, 100)"}})
    truth, _ = commuting_sir(0.3, 0.2, 1.0, np.array([0, 40.0, 0, 0]), 42)
    np.testing.assert_allclose(expected(model, initial_I_02=40.0)[:, 0], truth, rtol=1e-3)


@pytest.mark.parametrize(
    ("priors", "derived", "cause"),
    [
        ({"R0": "Normal(centre, 1)"}, {}, "uses centre, which needs a prior"),
        ({"R0[county]": "Normal(2, 1)"}, {}, "Unknown axis 'county'"),
        ({"R0": "pooled"}, {}, r"as R0\[region\]"),
        ({"R0": "Normal(2, 1)", "R0[region]": "pooled"}, {}, "set twice"),
        ({"beta(t)": "Normal(2, 1)"}, {}, "formula in `derived`"),
        ({}, {"a": "b", "b": "a"}, "depends on itself"),
        ({}, {"beta(t)": "beta * fall"}, "uses fall"),
        ({"R0": "Normal(each, 1)", "each[region]": "Normal(2, 1)"}, {}, r"Write R0\[region\]"),
        ({"x": "Normal(5, 1)"}, {"ascertainment": "x"}, "no number between 0 and 1"),
    ],
)
def test_a_faulty_choice_is_refused_with_its_cause(priors, derived, cause):
    with pytest.raises(be.InputError, match=cause):
        bound(priors, derived=derived)


def test_values_come_from_a_column_of_a_table(tmp_path):
    table = tmp_path / "regions.csv"
    table.write_text("id,beds,share\n04,9,0.4\n03,9,0.3\n02,9,0.2\n01,9,0.1\n")
    study = tmp_path / "study.toml"
    study.write_text('[fixed]\nascertainment = "regions.csv#share"\n')
    model = be.numpyro_model(small_data(), study=study)
    np.testing.assert_allclose(model.fixed["ascertainment"], [0.1, 0.2, 0.3, 0.4])
    with pytest.raises(be.InputError, match=r"regions\.csv#share"):
        be.numpyro_model(small_data(), fixed={"ascertainment": str(table)})


@pytest.mark.slow
def test_pooled_rates_are_recovered_and_survive_saving(tmp_path):
    beta = np.array([0.3, 0.24, 0.27, 0.33])
    truth, _ = commuting_sir(beta, 0.2, 0.0, np.full(4, 100.0), 42)
    data = as_data(noisy(truth, np.random.default_rng(0)), commuters=None)
    choices = {"priors": {"R0[region]": "pooled"}, "derived": {"herd": "1 - 1 / R0"}}
    fit = be.fit(data, transmission="constant", fixed={"gamma": 0.2}, progress=False, **choices)
    rows = fit.summary().loc[[f"R0[{region}]" for region in REGIONS]]
    assert (abs(rows["mean"] - beta / 0.2) < 4 * rows["sd"]).all()
    assert (rows["sd"] < 0.03).all()
    fit.save(tmp_path / "run", report=False)
    again = be.load(tmp_path / "run")
    assert "herd[01]" in again.summary().index
    assert again.forecast(draws=50).quantiles().equals(fit.forecast(draws=50).quantiles())

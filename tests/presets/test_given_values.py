"""What a study states lands on the quantity that it names, or is refused."""

from dataclasses import replace

import numpy as np
import pytest
from numpyro.infer.util import log_density

import bayesepi as be
from bayesepi.model.predictive import prior_draws, prior_medians
from bayesepi.model.quantities import quantities, quantities_of
from bayesepi.presets.editions import EDITIONS
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.toml import make_study
from tests.epidemics import as_data, small_data, stream

TWO_STRAINS = be.CompartmentModel(
    name="two",
    compartments=["S", "A", "B", "R"],
    infected=["A", "B"],
    parameters={"beta": 0.3, "gamma": 0.2, "advantage": 1.5},
    flows=[
        be.Infection("S", "A", "beta*A/N"),
        be.Infection("S", "B", "advantage*beta*B/N"),
        be.Flow("A", "R", "gamma*A"),
        be.Flow("B", "R", "gamma*B"),
    ],
)


def flat(days=40, regions=1, **more):
    counts = np.full((days, regions), 50.0)
    return as_data(counts, population=np.full(regions, 1e12), **{"commuters": None} | more)


def at(model, **values):
    return quantities(model, prior_medians(model) | values)


@pytest.mark.slow
def test_growth_is_that_of_the_fitted_trend_under_a_short_generation_time():
    study = Study(generation_time=(2.5, 1.55), fixed={"trend_within": 0.0})
    model = build_model(study, flat(days=50))
    steps = np.array([0, 0, 0, -0.1, -0.1, 0, 0])
    found = at(model, R0=1.0, trend_steps=steps)
    knots = np.append(0, steps.cumsum())
    trend = np.interp(np.arange(50), 7 * np.arange(8), knots - knots.mean())
    np.testing.assert_allclose(found.overall.growth[1:-1], trend[1:-1], atol=0.004)


@pytest.mark.slow
@pytest.mark.parametrize("given", [{"priors": {"R0": "Normal(3.28, 1)"}}, {"fixed": {"R0": 3.28}}])
def test_a_given_r0_is_that_of_the_first_day(given):
    lockdown = (np.arange(40) >= 15.0)[:, None] * 1.0
    data = flat(covariates={"lockdown": lockdown})
    model = build_model(Study(generation_time=(6, 3), **given), data)
    draws = prior_draws(model, np.random.default_rng(0), 8)
    draws["trend_within"] *= 0
    first = quantities_of(model, draws).overall.reproduction[:, 0]
    np.testing.assert_allclose(first, draws.get("R0", 3.28), rtol=1e-6)


def test_without_a_given_r0_and_in_older_runs_it_is_the_average():
    study = Study(priors={"R0": "Normal(3, 1)"})
    assert not build_model(Study(), flat()).infections.transmission.from_first_day
    assert not build_model(
        study, flat(), edition=EDITIONS[2]
    ).infections.transmission.from_first_day


@pytest.mark.slow
def test_two_strains_with_a_given_start_each_grow_at_their_own_rate():
    study = Study(model=TWO_STRAINS, transmission="constant", initial={"A": 200, "B": 3})
    model = build_model(study, flat(days=20))
    values = model.complete(prior_medians(model) | {"R0": 1.5 * 0.3 / 0.2, "gamma": 0.2})
    states = model.latent(values).states
    assert float(states["A"][-1].sum()) == pytest.approx(200 * np.exp(0.1 * 20), rel=1e-3)
    assert float(states["B"][-1].sum()) == pytest.approx(3 * np.exp(0.25 * 20), rel=1e-3)


def test_an_unknown_inside_a_step_is_refused_unless_the_method_needs_no_gradient():
    model = be.CompartmentModel(
        name="lockdown",
        compartments=["S", "I", "R"],
        infected=["I"],
        parameters={"beta": 0.4, "gamma": 0.2, "t_lock": 15.0},
        flows=[
            be.Infection("S", "I", "beta * (1 - 0.7 * step(t - t_lock)) * I / N"),
            be.Flow("I", "R", "gamma*I"),
        ],
    )
    options = {"model": model, "transmission": "constant", "priors": {"t_lock": "Uniform(5, 25)"}}
    with pytest.raises(be.InputError, match=r"(?s)step.*tanh"):
        build_model(Study(**options), flat())
    assert "t_lock" in build_model(Study(**options, method="swarm"), flat()).priors


def test_no_weekday_effects_means_none_for_any_stream_unless_it_asks():
    data = small_data()
    more = {name: stream(data.main_stream.values) for name in ("deaths", "admissions")}
    data = replace(data, streams={**data.streams, **more})
    study = make_study(weekday="none", streams={"deaths": {"weekday": "shared"}})
    names = {site.name for site in build_model(study, data).sites if "weekday" in site.name}
    assert names == {"deaths_weekday"}


@pytest.mark.slow
@pytest.mark.parametrize("shares", [{"02": 0.25, "01": 0.5}, [0.5, 0.25]])
def test_the_ascertainment_can_be_fixed_by_region(shares):
    study = Study(transmission="constant", fixed={"ascertainment": shares})
    found = at(build_model(study, flat(regions=2)))
    np.testing.assert_allclose(
        found.expected[0] / found.infections, np.tile([0.5, 0.25], (40, 1, 1)), rtol=1e-6
    )


@pytest.fixture(scope="module", params=[{}, {"model": "seir"}, {"disease": "covid19"}])
def many_regions(request):
    """The model of 20 regions in a ring, a draw, and the same with a longer generation time."""
    commuters = 1e11 * np.roll(np.eye(20), 1, axis=1)
    model = build_model(Study(**request.param), flat(days=29, regions=20, commuters=commuters))
    rng = np.random.default_rng(0)
    draw = prior_medians(model) | {
        "trend_steps": np.array([0.02, -0.03, -0.03, 0.01]),
        "regional_steps": 0.02 * rng.standard_normal((5, 20)),
    }
    history = model.infections.history
    slower = {
        name: value * (1.4 if "time" in name else 0.7) for name, value in history.reference.items()
    }
    growth = history.timing(model.complete(draw)).growth_at(draw["R0"])
    r0 = history.timing(model.complete(draw | slower)).reproduction_at(growth)
    return model, draw, draw | slower | {"R0": r0}


@pytest.mark.slow
def test_many_regions_hold_no_evidence_on_the_generation_time(many_regions):
    model, draw, slower = many_regions
    assert model.infections.history.reference
    assert not build_model(Study(), small_data()).infections.history.reference
    one, other = (quantities(model, each) for each in (draw, slower))
    np.testing.assert_allclose(other.log_likelihood[0], one.log_likelihood[0], rtol=1e-9)
    assert other.values["generation_time"] > 1.35 * one.values["generation_time"]
    assert np.isfinite(log_density(model, (), {}, slower)[0])


@pytest.mark.slow
def test_their_rt_is_still_that_of_the_sampled_generation_time(many_regions):
    model, _, slower = many_regions
    slower = slower | {"kappa": 1e-9}
    direct = model.infections._with(history=model.infections.history._with(reference={}))
    plain = quantities(model.with_infections(direct), slower).regional.reproduction
    found = quantities_of(model, {name: np.array(value)[None] for name, value in slower.items()})
    assert model.padded.infections.history.reference and np.ptp(plain) > 0.5
    unconverted = quantities(model, many_regions[1] | {"kappa": 1e-9}).regional.reproduction
    error, without = (
        np.abs(rt / plain - 1).mean() for rt in (found.regional.reproduction[0], unconverted)
    )
    assert error < 0.015 and without > 0.06

"""Generation times, imported cases and public holidays, against loops written without the model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.scenario import scenario
from bayesepi.analysis.posterior.attribution import attribution
from bayesepi.cli.options.fit import FitOptions
from bayesepi.core.batches import over_draws
from bayesepi.core.errors import InputError
from bayesepi.infections.diseases import diseases
from bayesepi.inference.fitting import fit_study
from bayesepi.model.predictive import prior_medians
from bayesepi.model.quantities import quantities
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.toml import make_study, read_study, study_toml
from tests.epidemics import (
    COMMUTERS,
    POPULATION,
    as_data,
    renewal_epidemic,
    small_data,
    stream,
    whole_days,
)
from tests.known_runs import known_run

TWO_HUMPS = [0.1, 0.4, 0.0, 0.0, 0.3, 0.2]
SEEDS = np.array([300.0, 20.0, 0.0, 10.0])
IMPORTED = np.random.default_rng(0).poisson(2, (56, 4)).astype(float)
IMPORTED[42:] = IMPORTED[14:42].mean(axis=0)


def evaluate(study, data, **values):
    model = build_model(study, data)
    draw = prior_medians(model) | values
    return over_draws(quantities, model, {n: np.asarray(v)[None] for n, v in draw.items()})


def kernel_of(study, **values):
    model = build_model(study, small_data())
    timing = model.infections.history.timing(model.fixed | prior_medians(model) | values)
    return np.asarray(timing.probabilities)


def moments(shares):
    days = np.arange(1, len(shares) + 1)
    return shares @ days, np.sqrt(shares @ (days - shares @ days) ** 2)


def by_loop(r):
    return renewal_epidemic(r, TWO_HUMPS, [SEEDS], POPULATION, COMMUTERS, IMPORTED)


@pytest.fixture(scope="module")
def run():
    study = Study(
        model="seir",
        generation_time={"probabilities": [0, *TWO_HUMPS]},
        transmission="constant",
        observation={"weekday": "none"},
        initial={"E": tuple(SEEDS)},
    )
    data = replace(small_data(), imported=IMPORTED[:42, None])
    return known_run(study, data, R0=1.3, kappa=1.0, overdispersion=0.1)


@pytest.mark.slow
def test_coupled_regions_follow_any_shape_and_imported_cases_only_infect(run):
    result, local = over_draws(quantities, run.model, run.draws(1)), by_loop([1.3] * 42)
    np.testing.assert_allclose(result.expected[0][0, :, 0], local, rtol=1e-4)
    everyone = np.append(SEEDS.sum(), (local + IMPORTED[:42]).sum(axis=1))
    cori = local.sum(axis=1) / np.convolve(everyone, TWO_HUMPS)[:42]
    np.testing.assert_allclose(result.overall.reproduction[0], cori, rtol=1e-4)
    assert result.values["generation_time"] == pytest.approx(3.6)


@pytest.mark.slow
def test_forecasts_scenarios_and_routes_respect_them(run):
    unchanged, halved = by_loop([1.3] * 56), by_loop([1.3] * 42 + [0.65] * 14)
    ahead = forecast(run, draws=2).expected["cases"][0, 1:, 1:]
    np.testing.assert_allclose(ahead, unchanged[42:], rtol=1e-4)
    changed = scenario(run, contact=0.5, days=14, draws=2).changed["infections"][0, :, 1:]
    np.testing.assert_allclose(changed, halved[42:], rtol=1e-4)
    origins = attribution(run, draws=2).shares.query(
        "region == 'overall' and origin != 'commuting'"
    )
    assert origins["infections"].sum() == pytest.approx(unchanged[:42].sum(), rel=1e-4)


def test_imported_cases_start_chains_among_compartments_too():
    data = as_data(np.ones((42, 1)), population=[1e9], commuters=None, imported=np.ones((42, 1, 1)))
    study = Study(transmission="constant", initial={"I": 0})
    result = evaluate(study, data, R0=0.5, gamma=0.5)
    # Each leads to R0 / (1 - R0) local infections.
    assert result.infections[0, -1, 0, 0] == pytest.approx(1, rel=0.03)
    assert result.overall.reproduction[0, -1] == pytest.approx(0.5, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("name", diseases())
def test_each_disease_has_its_published_mean_and_sd_and_a_source(name):
    disease = diseases()[name]
    assert moments(kernel_of(Study(disease=name))) == pytest.approx(disease[1:3], rel=0.05)
    assert "doi:" in disease.source or "PNAS" in disease.source
    assert name in Study.model_fields["disease"].description


def test_a_generation_time_overrides_the_disease_and_may_have_priors():
    study = Study(disease="measles", generation_time=(4, 1.5))
    assert moments(kernel_of(study)) == pytest.approx((4, 1.5), rel=0.01)
    assert "generation_time_mean" in build_model(study, small_data()).fixed
    table = {"probabilities": [0, *TWO_HUMPS]}
    study = Study(generation_time=table, priors={"generation_time_mean": "Normal(3.6, 0.5)"})
    tilted = kernel_of(study, generation_time_mean=4.5)
    assert moments(tilted)[0] == pytest.approx(4.5) and tilted[2] == 0


def test_a_file_is_found_from_the_study_file_or_the_flag_and_kept_in_the_study(tmp_path):
    (tmp_path / "si.csv").write_text("day;probability\n0;0,1\n1;0,2\n3;0,7\n")
    (tmp_path / "study.toml").write_text('generation_time = "si.csv"')
    study = read_study(tmp_path / "study.toml")
    assert study.generation_time.by_day == pytest.approx([0.3, 0, 0.7])
    assert (
        FitOptions(generation_time=str(tmp_path / "si.csv")).study().generation_time
        == study.generation_time
    )
    (tmp_path / "study.toml").write_text(study_toml(study, tmp_path))
    (tmp_path / "si.csv").unlink()
    assert read_study(tmp_path / "study.toml").generation_time == study.generation_time
    assert (
        FitOptions(generation_time="5,2").study(tmp_path / "study.toml").generation_time.mean == 5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"disease": "influensa"}, "Did you mean 'influenza'"),
        ({"generation_time": 5}, "the mean and the sd"),
        ({"generation_time": (0.5, 1)}, "0.5 will not do"),
        ({"generation_time": {"mean": 5}}, "either"),
        ({"generation_time": {"probabilities": [0, 0.5, 0.2]}}, "add up to 0.7"),
        ({"generation_time": "nowhere.csv"}, "nowhere.csv"),
    ],
)
def test_bad_generation_times_are_named(options, message):
    with pytest.raises(InputError, match=message):
        make_study(**options)


def test_public_holidays_are_those_of_each_region():
    # Corpus Christi, on 3 June 2021, is a holiday in Bavaria, but not in Berlin.
    dates = pd.date_range("2021-05-31", periods=42)
    data = replace(small_data(), dates=dates, holidays=("DE-BY", "DE-BE", "DE", "DE-BY"))
    result = evaluate(Study(transmission="constant"), data, public_holiday=-1.0, after_holiday=0.3)
    expected = np.zeros((42, 4))
    expected[3:5, [0, 3]] = [[-1.0], [0.3]]
    factors = result.expected[0][0, :, 0] / result.infections[0, :, 0]
    np.testing.assert_allclose(np.log(factors), expected, atol=1e-5)


@pytest.mark.slow
def test_the_generation_time_and_the_delay_are_recovered_from_a_whole_wave():
    rng, people = np.random.default_rng(0), np.array([1e6])
    generation, delay = whole_days(7, 2.5, rng), whole_days(9, 3, rng, first=0)
    growth = optimize.brentq(
        lambda r: 1.8 * generation @ np.exp(-r * np.arange(1, len(generation) + 1)) - 1, 0, 1
    )
    earlier = 300 * np.exp(-growth * np.arange(40))[:, None]
    cases = renewal_epidemic([1.8] * 98, generation, earlier, people, rng=rng)
    admitted = np.zeros(len(earlier) + len(cases) + len(delay))
    for day, infections in enumerate(np.append(earlier[::-1], cases)):
        admitted[day : day + len(delay)] += rng.multinomial(rng.binomial(infections, 0.1), delay)
    streams = {"cases": stream(cases), "admissions": stream(admitted[40:138, None])}
    study = Study(
        generation_time=(5, 2.5),
        transmission="constant",
        observation={"weekday": "none"},
        streams={"admissions": {"weekday": "none", "delay": {"mean": 6, "sd": 3}}},
        priors={
            "generation_time_mean": "LogNormal(log(5), 0.3)",
            "admissions_delay_mean": "Normal(6, 3)",
        },
        chains=2,
        draws=200,
    )
    found = fit_study(study, as_data(cases, population=people, commuters=None, streams=streams))
    truth = {"generation_time": 7, "R0": 1.8, "admissions_delay_mean": 9}
    for name, value in truth.items():
        assert found.summary.loc[name, "mean"] == pytest.approx(value, rel=0.04), name
        assert found.summary.loc[name, "sd"] < 0.04 * value

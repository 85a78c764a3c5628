"""What the model expects at known parameter values, against SciPy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from bayesepi.core.batches import over_draws
from bayesepi.data.stream import Stream
from bayesepi.dynamics.compartmental.daily_gamma import delay_shares
from bayesepi.infections.transmission import LEVEL_DAYS
from bayesepi.model.predictive import prior_medians
from bayesepi.model.quantities import quantities
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import POPULATION, as_data, commuting_sir, small_data

FIRST = np.array([60.0, 4.0, 2.0, 2.0])
KNOWN = {"R0": 1.3, "gamma": 0.2, "kappa": 0.7, "initial_cases": FIRST}
WEEKDAY = np.array([-0.6, 0.1, 0.3, 0.3, 0.2, 0.0, -0.3])


def evaluate(study, data, **values):
    model = build_model(study, data)
    draw = prior_medians(model) | values
    return over_draws(quantities, model, {n: np.asarray(v)[None] for n, v in draw.items()})


@pytest.fixture(scope="module")
def infections():
    return commuting_sir(0.26, 0.2, 0.7, FIRST / 0.2, 42)[0]


def test_daily_counts_are_infections_times_the_weekday_effect(infections):
    result = evaluate(Study(transmission="constant"), small_data(), weekday=WEEKDAY, **KNOWN)
    share_of_week = np.exp(WEEKDAY) / np.exp(WEEKDAY).sum()
    expected = 7 * infections * np.tile(share_of_week, 6)[:, None]
    np.testing.assert_allclose(result.expected[0][0, :, 0], expected, rtol=1e-5)
    assert result.values["beta"] == pytest.approx(0.26)


@pytest.mark.slow
def test_no_regions_weekday_effects_make_or_lose_a_case():
    study = Study(observation={"weekday": "regional"}, fixed={"kappa": 0})
    effects = {"weekday": 3 * WEEKDAY, "regional_weekday": np.random.default_rng(0).random((7, 4))}
    result = evaluate(study, small_data(), R0=1.0, **effects)
    factors = result.expected[0][0] / result.infections[0]
    assert np.ptp(factors) > 1
    np.testing.assert_allclose(factors.reshape(6, 7, 4).mean(axis=1), 1, rtol=1e-5)


@pytest.mark.slow
def test_susceptibility_by_age_leaves_r0_as_it_is_stated():
    counts = np.ones((42, 2, 1))
    ages = {"ages": ("young", "old"), "contacts": np.array([[9.0, 2.0], [1.0, 3.0]])}
    data = as_data(counts, population=[[1e11], [2e11]], commuters=None, **ages)
    result = evaluate(Study(transmission="constant"), data, R0=1.5, susceptibility=[0.8, -0.8])
    assert result.overall.growth[0, -1] == pytest.approx(0.2 * (1.5 - 1), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "rates"),
    [
        ("sir", [{"gamma": 1 / 2}, {"gamma": 1 / 5}, {"gamma": 1 / 12}]),
        ("seir", [{"sigma": 1 / 2, "gamma": 1 / 2}, {"sigma": 1 / 8, "gamma": 1 / 5}]),
    ],
)
def test_weekly_transmission_gives_infections_its_growth_at_any_generation_time(model, rates):
    data = as_data(np.ones((42, 1)), population=[1e12], commuters=None)
    steps = np.array([0, -0.1, -0.15, 0, 0.1, 0.05])
    knots = np.append(0, steps.cumsum())
    told = np.interp(np.arange(42), np.arange(-1, 42, 7), knots - knots.mean())
    with_level = told + LEVEL_DAYS * np.diff(told, prepend=told[0])
    curve = np.append(0, (with_level[1:] + with_level[:-1]).cumsum() / 2)
    for given in rates:
        result = evaluate(Study(model=model), data, R0=1.0, trend_steps=steps, **given)
        realised = np.log(result.infections[0].sum(axis=(1, 2)))
        # In the first two days, SEIR's compartments settle into the mix of a growing epidemic.
        np.testing.assert_allclose(np.diff(realised)[2:], np.diff(curve)[2:], atol=0.01)
        np.testing.assert_allclose(result.overall.growth[0, 2:], told[2:], atol=0.01)


def test_weekly_counts_are_sums_and_missing_days_are_no_zeros(infections):
    values, spans = np.full((42, 1, 4), np.nan), np.ones((42, 1, 4), dtype=int)
    values[6::7], spans[6::7] = 100.0, 7
    values[13], spans[13] = np.nan, 1
    data = replace(small_data(), streams={"cases": Stream(values, spans)})
    study = Study(transmission="constant", observation={"weekday": "shared"})
    result = evaluate(study, data, overdispersion=0.5, **KNOWN)
    weeks, kept = infections.reshape(6, 7, 4).sum(axis=1), [0, 2, 3, 4, 5]
    np.testing.assert_allclose(result.expected[0][0, 6::7, 0][kept], weeks[kept], rtol=1e-5)
    by_scipy = stats.nbinom(28, 28 / (28 + weeks[kept])).logpmf(100)
    np.testing.assert_allclose(result.log_likelihood[0][0, 6::7, 0][kept], by_scipy, rtol=1e-4)
    assert build_model(study, data).main.reported.sum() == 20


def test_ascertainment_holidays_and_the_incomplete_last_days(infections):
    observation = {"holidays": ["2021-03-10"], "completeness": [0.8, 0.4], "weekday": "none"}
    study = Study(transmission="constant", observation=observation, fixed={"ascertainment": 0.25})
    result = evaluate(study, small_data(), holiday=-1.0, **KNOWN | {"initial_cases": FIRST / 4})
    factor = np.full(42, 0.25)
    factor[[9, 40, 41]] *= [np.exp(-1), 0.8, 0.4]
    np.testing.assert_allclose(result.expected[0][0, :, 0], infections * factor[:, None], rtol=1e-4)


def test_rt_and_growth_of_one_region_follow_the_closed_form():
    data = as_data(np.ones((42, 1)), population=POPULATION[:1], commuters=None)
    study = Study(transmission="constant", fixed={"immune": 0.25})
    result = evaluate(study, data, R0=2.4, gamma=0.2, initial_cases=[200.0])
    start = 0.75 * (POPULATION[0] - 1000)
    susceptible = start - result.infections[0, :, 0, 0].cumsum() + result.infections[0, :, 0, 0] / 2
    rt = 2.4 * susceptible / POPULATION[0]
    assert rt[0] > 1.7 and rt[-1] < 0.8
    np.testing.assert_allclose(result.overall.reproduction[0], rt, rtol=2e-3)
    np.testing.assert_allclose(result.regional.growth[0, :, 0], 0.2 * (rt - 1), atol=3e-4)


def test_importation_seeds_a_region_without_cases():
    data = as_data(np.ones((42, 1)), population=POPULATION[:1], commuters=None)
    study = Study(transmission="constant", importation=True, initial={"I": 0})
    result = evaluate(study, data, R0=0.5, gamma=0.5, importation=0.25)
    # One import a day, and each starts a chain of 1 / (1 - R0) infections.
    assert result.infections[0, -1, 0, 0] == pytest.approx(2, rel=1e-3)


@pytest.mark.slow
def test_change_points_covariates_and_the_trend_add_to_the_growth_rate():
    temperature = np.where(np.arange(42) % 2, 15.0, 5.0)[:, None]
    data = as_data(
        np.ones((42, 1)), population=[1e12], commuters=None, covariates={"temperature": temperature}
    )
    study = Study(model="seir", transmission={"change_points": ["2021-03-22"]})
    steps = np.array([0, 0, 0, 0, 0, 0.07])
    model = build_model(study, data)
    transmission = model.infections.transmission
    values = {"trend_steps": steps, "change": np.array([-0.1]), "effect": np.array([0.02])}
    trend = np.append(np.zeros(35), np.arange(1, 8) * 0.01) - 0.01
    expected = trend - 0.1 * (np.arange(42) >= 21) + 0.02 * (temperature[:, 0] - 10) / 5
    values = prior_medians(model) | values
    added = transmission.growth(values) + transmission.effects(values)
    np.testing.assert_allclose(added[:, 0], expected, atol=1e-12)

    # With equal stages the generation time is a gamma distribution, so the growth rate is exact.
    rates = {"R0": (1 + 0.06 * 3) ** 2, "sigma": 1 / 3, "gamma": 1 / 3}
    changes = Study(
        model="seir", transmission={"kind": "constant", "change_points": ["2021-03-22"]}
    )
    growth = evaluate(changes, data, change=[-0.1], **rates).overall.growth[0]
    np.testing.assert_allclose(growth[[20, 41]], [0.06, -0.04], atol=1e-3)


@pytest.mark.parametrize(("mean", "sd"), [(6.0, 3.0), (2.0, 2.0), (14.0, 1.0)])
def test_delays_are_whole_calendar_days_between_event_and_report(mean, sd):
    rng = np.random.default_rng(0)
    lags = (rng.random(400_000) + rng.gamma((mean / sd) ** 2, sd**2 / mean, 400_000)).astype(int)
    longest = int(mean + 5 * sd)
    simulated = np.bincount(lags, minlength=longest + 1)[: longest + 1] / len(lags)
    np.testing.assert_allclose(delay_shares(mean, sd, longest), simulated, atol=0.004)


def test_reordering_the_regions_changes_nothing():
    data, order = small_data(), [2, 0, 3, 1]
    study = Study(transmission="constant")
    before = evaluate(study, data, **KNOWN)
    reordered = data.select([data.regions[index] for index in order])
    after = evaluate(study, reordered, **KNOWN | {"initial_cases": FIRST[order]})
    np.testing.assert_allclose(after.log_likelihood[0], before.log_likelihood[0][..., order])

from dataclasses import replace

import numpy as np
import pytest

from bayesepi.core.errors import InputError
from bayesepi.model.predictive import prior_draws
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import COMMUTERS, POPULATION, as_data, small_data


def unknowns(data=None, **options):
    return {site.name for site in build_model(Study(**options), data or small_data()).sites}


def test_the_constant_model_infers_what_it_should():
    expected = {"R0", "gamma", "kappa", "initial_cases", "overdispersion", "weekday"}
    assert unknowns(transmission="constant") == expected
    assert unknowns(transmission="constant", model="seir") == expected | {"sigma"}
    assert unknowns(transmission="constant", coupling="none") == expected - {"kappa"}


def test_any_parameter_can_be_fixed_or_given_a_prior():
    names = unknowns(
        model="sird",
        fixed={"gamma": 0.1, "weekday": 0.0, "regional_sd": 0.0, "persistence": 0.0},
        priors={"beta": "Gamma(2, 8)", "phi": "Beta(1, 99)", "immune": "Beta(2, 8)"},
    )
    assert {"beta", "phi", "immune", "trend_steps"} <= names
    assert not {"R0", "gamma", "weekday", "regional_sd", "regional_steps"} & names


def test_kappa_is_bounded_so_that_no_more_leave_than_live_there():
    bound = 1 / (COMMUTERS.sum(axis=1) / POPULATION).max()
    assert build_model(Study(), small_data()).priors["kappa"].high == pytest.approx(bound)
    busier = replace(small_data(), mobility_index=np.linspace([0.5] * 4, [1.25] * 4, 42))
    assert build_model(Study(), busier).priors["kappa"].high == pytest.approx(bound / 1.25)


def test_regions_get_their_own_weekday_effects_only_with_enough_cases():
    assert "regional_weekday" in unknowns(as_data(np.full((42, 4), 50.0)))
    assert "regional_weekday" not in unknowns(as_data(np.full((42, 4), 5.0)))
    assert "weekday" not in unknowns(as_data(np.full((42, 4), 50.0), kind="prevalence"))


def test_values_by_region_go_by_label():
    immune = {"04": 0.4, "03": 0.3, "02": 0.2, "01": 0.1}
    model = build_model(Study(fixed={"immune": immune}), small_data())
    np.testing.assert_array_equal(model.fixed["immune"], [0.1, 0.2, 0.3, 0.4])


def test_prior_draws_of_effects_have_their_scale():
    draws = prior_draws(build_model(Study(), small_data()), np.random.default_rng(0), 4000)
    assert (draws["trend_steps"] / draws["trend_sd"][:, None]).std() == pytest.approx(1, abs=0.02)
    np.testing.assert_allclose(draws["weekday"].sum(axis=1), 0, atol=1e-12)
    assert draws["weekday"].std() == pytest.approx(0.5 * np.sqrt(6 / 7), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"gama": 0.1}}, "Did you mean 'gamma'"),
        ({"fixed": {"beta": 0.3}, "priors": {"R0": "Gamma(2, 1)"}}, "R0 or beta is set twice"),
        ({"fixed": {"kappa": 50}}, "kappa is fixed outside its range"),
        ({"priors": {"kappa": "Uniform(20, 30)"}}, "The prior of kappa"),
        ({"fixed": {"initial_cases": [1, 2]}}, "needs one for each region"),
        ({"fixed": {"immune": {"01": 0.1}}}, "lacks a value for the region 02"),
        ({"initial": {"X": 1}}, "Unknown compartment 'X'"),
        ({"initial": {"I": 1e9}}, "between zero and the population"),
        ({"observation": {"of": "I->D"}}, "Unknown flow 'I->D'"),
        ({"streams": {"deaths": {}}}, "Unknown stream 'deaths'"),
        ({"transmission": {"change_points": ["2020-01-01"]}}, "change point 2020-01-01"),
        ({"commuting_ages": ["adults"]}, "Unknown age group 'adults'"),
    ],
)
def test_a_study_that_does_not_suit_the_data_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        unknowns(**options)


def test_more_cases_than_people_names_the_datum():
    counts = np.ones((42, 4))
    counts[3, 2] = 1e6
    with pytest.raises(InputError, match="District 03 has 1000000 cases on 2021-03-04"):
        unknowns(as_data(counts))


@pytest.mark.parametrize(
    ("regions", "before", "expected"),
    [(4, 50.0, 1.0), (400, 50.0, 0.207), (400, 0.0, 1.0), (400, np.nan, 1.0), (400, None, 1.0)],
)
def test_the_week_before_holds_many_regions_together_if_it_had_cases(regions, before, expected):
    data = as_data(np.full((21, regions), 50.0), population=np.full(regions, 1e5), commuters=None)
    data = replace(data, lead_in=None if before is None else np.full((1, regions), before))
    prior = build_model(Study(), data).priors["initial_cases"]
    assert prior.shared_sd == pytest.approx(expected, abs=1e-3)

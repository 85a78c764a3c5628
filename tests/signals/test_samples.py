"""Surveys, concentrations and tabulated delays, from their files to SciPy's likelihoods."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesepi as be
from bayesepi import infections, signals
from bayesepi.core.runtime import runtime
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.model.predictive import prior_medians
from tests.epidemics import commuting_sir

PEOPLE = 1e5
DATES = pd.date_range("2021-03-01", periods=30, name="date")
NEW, ILL = (
    x[:, 0]
    for x in commuting_sir(0.4, 0.2, 0, np.array([200.0]), 30, np.array([PEOPLE]), np.zeros((1, 1)))
)
SURVEY = pd.DataFrame(
    {
        "first": ["2021-03-08", "2021-03-20"],
        "last": ["2021-03-11", "2021-03-20"],
        "positive": [21, 30],
        "tested": [900, 400],
    }
)
COLUMNS = {"start_column": "first", "date_column": "last", "denominator_column": "tested"}


def read(file, **options):
    cases = pd.Series(NEW.round(), DATES, name="cases")
    streams = {"other": {"file": file, **options}}
    return be.read_data(cases, population=PEOPLE, kind="daily", streams=streams)


def evaluated(data, signal, **fixed):
    epidemic = infections.Compartments(growth="constant", initial={"I": 200})
    model = be.Model(epidemic, cases=signals.Counts(), other=signal)
    with runtime("cpu"):
        model = model.given({}, {"beta": 0.4, "gamma": 0.2} | fixed)
        model = model.bind(data, Solver("rk4", steps_per_day=8))
        values = model.complete(prior_medians(model))
        found = model.evaluate(values, model.latent(values))[1]
        return np.asarray(found.expected)[:, 0, 0], np.asarray(found.log_likelihood)[:, 0, 0]


def test_a_survey_is_binomial_in_the_mean_share_of_its_days():
    signal = signals.Survey(sensitivity=0.9, specificity=0.99)
    _, found = evaluated(read(SURVEY, kind="survey", **COLUMNS), signal)
    share = np.array([ILL[7:11].mean(), ILL[19]]) / PEOPLE
    chance = 0.9 * share + 0.01 * (1 - share)
    np.testing.assert_allclose(
        found[[10, 19]], stats.binom.logpmf([21, 30], [900, 400], chance), 1e-4
    )
    assert np.count_nonzero(found) == 2


def test_a_concentration_is_log_normal():
    samples = pd.DataFrame({"date": DATES[[3, 4, 17]], "copies": [0.8, 1.25, 11.5]})
    signal = signals.Concentration(of="I", factor=0.002, log_sd=0.4)
    _, found = evaluated(read(samples, kind="concentration"), signal)
    wanted = stats.lognorm.logpdf(samples["copies"], 0.4, scale=0.002 * ILL[[3, 4, 17]])
    np.testing.assert_allclose(found[[3, 4, 17]], wanted, atol=1e-4)


def test_a_tabulated_delay_is_a_convolution():
    table = [0, 0, 0.5, 0.1, 0, 0.4]
    deaths = pd.DataFrame({"date": DATES, "deaths": NEW.round() // 100})
    signal = signals.Counts(delay={"probabilities": table}, ascertainment=0.01, weekday="none")
    mean, _ = evaluated(read(deaths, kind="daily"), signal)
    np.testing.assert_allclose(mean, 0.01 * np.convolve(NEW, table)[:30], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"tested": [900, 20]}, "fewer than the positive"),
        ({"positive": [2.5, 7.1]}, "no share from 0 to 1"),
        ({"tested": [900, None]}, "no number of people tested"),
        ({"first": ["2021-03-12", "2021-03-20"]}, "after the survey's last day"),
    ],
)
def test_an_impossible_survey_is_refused(change, cause):
    with pytest.raises(be.InputError, match=cause):
        read(SURVEY.assign(**change), kind="survey", **COLUMNS)


def test_a_negative_concentration_is_refused():
    with pytest.raises(be.InputError, match=r"on 2021-03-02 is -1\.5"):
        read(pd.DataFrame({"date": DATES[:3], "copies": [2.5, -1.5, 3]}), kind="concentration")

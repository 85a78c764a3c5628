"""The filter against distributions that are known in closed form."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesepi as be
from bayesepi.core.batches import over_draws
from bayesepi.data.data import Data
from bayesepi.data.stream import Stream
from bayesepi.inference.diagnostics.count_checks import sparseness_of
from bayesepi.model.predictive import new_reports
from bayesepi.model.quantities import quantities
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study

PEOPLE, WEEKS = 1e9, 12
COUNTS = np.array([2, 5, 0, 0, 1, 0, 3, 9, 4, 0, 2, 6.0])
# Each generation is a week, so weekly counts are a Galton-Watson process with immigration.
GENERATIONS = Study(
    dynamics="stochastic",
    transmission="constant",
    generation_time={"probabilities": [0] * 7 + [1]},
    observation={"likelihood": "poisson"},
    initial={"I": 3},
    priors={"ascertainment": "Beta(1, 1)"},
)


def weekly(counts):
    values = np.full((7 * len(counts), 1, 1), np.nan)
    values[6::7, 0, 0] = counts
    return Data(
        dates=pd.date_range("2024-01-01", periods=len(values)),
        regions=("town",),
        names=("town",),
        population=np.array([[PEOPLE]]),
        streams={"cases": Stream(values, np.where(np.isnan(values), 1, 7), "incidence")},
    )


def evaluate(counts=COUNTS, draws=1, introductions=0.5, **given):
    """`introductions` are those of a week."""
    values = {"R0": 1.2, "superspreading": 0.0, "clustering": 0.0, "ascertainment": 1.0} | given
    values["importation"] = introductions / 7 * 1e5 / PEOPLE
    model = build_model(GENERATIONS, weekly(counts))
    sampled = {name: np.full(draws, value) for name, value in values.items()}
    return model, over_draws(quantities, model, sampled)


def by_week(by_day):
    return by_day[:, 6::7, 0, 0].squeeze()


@pytest.mark.slow
def test_clusters_make_each_week_negative_binomial_given_the_last():
    _, result = evaluate(clustering=2.0)
    mean = 1.2 * np.append(3, COUNTS[:-1]) + 0.5
    exact = stats.nbinom.logpmf(COUNTS, mean / 2.0, 1 / 3.0)
    np.testing.assert_allclose(by_week(result.log_likelihood[0]), exact, rtol=1e-5)
    infections = result.infections[0].reshape(WEEKS, 7).sum(axis=1)
    np.testing.assert_allclose(infections, COUNTS, atol=1e-5)


def test_superspreading_gives_negative_binomial_offspring():
    counts = np.array([4, 2, 7, 3, 1, 1, 5, 12, 6, 2, 3, 1.0])
    _, result = evaluate(counts, superspreading=2.0, introductions=0.0)
    parents, k = counts[:-1], 1 / 2.0**2
    exact = stats.nbinom.logpmf(counts[1:], k * parents, k / (k + 1.2))
    np.testing.assert_allclose(by_week(result.log_likelihood[0])[1:], exact, rtol=1e-5)


@pytest.mark.parametrize("share", [1, 0.005])
def test_the_prior_expects_one_reported_introduction_a_month(share):
    study = Study(dynamics="stochastic", fixed={"ascertainment": share})
    rate = build_model(study, weekly(COUNTS)).priors["importation"].quantile(0.5)
    assert 30 * rate * PEOPLE / 1e5 * share == pytest.approx(1)


def test_unreported_infections_go_on_infecting():
    _, result = evaluate(ascertainment=0.4)
    infections, expected = 3.0, []
    for count in COUNTS:
        rate = 1.2 * infections + 0.5
        expected.append(0.4 * rate)
        infections = count + 0.6 * rate
    # The filter also learns about the unreported parents, which this recursion leaves out.
    np.testing.assert_allclose(by_week(result.expected[0])[:2], expected[:2], rtol=1e-5)
    assert (by_week(result.expected[0])[3:5] > 0.4 * 0.5 + 0.5).all()


def test_a_missing_week_is_not_a_zero():
    counts = np.where(np.arange(WEEKS) == 7, np.nan, COUNTS)
    _, result = evaluate(counts)
    assert by_week(result.expected[0])[8] == pytest.approx(1.2 * (1.2 * 3 + 0.5) + 0.5, rel=1e-5)
    # The count's variance is its mean, and that of the unseen generation times R squared.
    excess = by_week(result.signals[0].excess)[8]
    assert excess == pytest.approx(1.2**2 * (1.2 * 3 + 0.5), rel=1e-4)


@pytest.mark.slow
def test_a_window_that_cuts_a_week_and_a_delay_keep_each_report_in_its_place():
    study = Study(
        dynamics="stochastic",
        transmission="constant",
        generation_time=GENERATIONS.generation_time,
        observation={"likelihood": "poisson", "delay": {"mean": 7, "sd": 1}},
        fixed={"superspreading": 0, "importation": 0, "clustering": 0, "initial_cases": 1},
    )
    counts = COUNTS + 1
    data = weekly(counts)
    model = build_model(study, data.window(start=data.dates[3]))
    result = over_draws(quantities, model, {"R0": np.array([1.2])})
    np.testing.assert_allclose(result.expected[0][0, 17::7, 0, 0], 1.2 * counts[1:-1], rtol=1e-5)
    infections = result.infections[0, 4:-7].reshape(-1, 7).sum(axis=1)
    np.testing.assert_allclose(infections, counts[2:], rtol=1e-5)


@pytest.mark.slow
def test_simulated_outbreaks_die_out_as_often_as_a_branching_process():
    model, result = evaluate(draws=2000, R0=1.5, superspreading=1.0, introductions=0.0)
    last = by_week(new_reports(model, result, np.random.default_rng(0))[0])[:, -1]
    extinct = 0.0
    for _ in range(WEEKS):
        extinct = 1 / (1 + 1.5 * (1 - extinct))
    assert (last == 0).mean() == pytest.approx(extinct**3, abs=0.035)
    assert last.mean() == pytest.approx(3 * 1.5**WEEKS, rel=0.15)


def test_sparse_counts_under_deterministic_dynamics_name_the_option():
    assert "--dynamics stochastic" in sparseness_of(build_model(Study(), weekly(COUNTS)))
    assert sparseness_of(build_model(Study(), weekly(100 * COUNTS))) is None
    assert sparseness_of(build_model(GENERATIONS, weekly(COUNTS))) is None


@pytest.mark.parametrize(
    "options, kind, cause",
    [
        ({}, "prevalence", "is a prevalence"),
        ({"method": "least-squares"}, "incidence", "fits a curve"),
        (
            {"delay": {"mean": 5, "sd": 2}, "priors": {"delay_sd": "Normal(2, 1)"}},
            "incidence",
            "delay_sd",
        ),
    ],
)
def test_what_the_filter_cannot_follow_is_refused(options, kind, cause):
    data = weekly(COUNTS)
    data = replace(data, streams={"cases": replace(data.main_stream, kind=kind)})
    with pytest.raises(be.InputError, match=cause):
        be.numpyro_model(data, dynamics="stochastic", **options)

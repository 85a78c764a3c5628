import itertools
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesepi.analysis.sbc import trials as calibration_trials
from bayesepi.analysis.sbc.calibration import LEVELS, assess, calibrate, plan_experiment
from bayesepi.analysis.sbc.design import bundled_design
from bayesepi.analysis.sbc.trials import Experiment, Trial
from bayesepi.analysis.sbc.uniformity import cumulative_counts, uniform_band, uniformity_p_value
from bayesepi.core.errors import InputError
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.report.figures.checks import rank_figure
from tests.epidemics import as_data, small_data

STUDY = Study(transmission="constant", draws=50, solver={"steps_per_day": 1})


def test_the_p_value_is_that_of_listing_every_outcome():
    count, levels = 6, 3
    outcomes = np.array(list(itertools.product(range(levels), repeat=count)))
    below = (outcomes[:, :, None] <= np.arange(levels)).sum(axis=1)
    law = stats.binom(count, np.arange(1, levels + 1) / levels)
    extremes = np.minimum(law.cdf(below), law.sf(below - 1)).min(axis=1).round(12)
    for row in range(0, len(outcomes), 37):
        listed = (extremes <= extremes[row]).mean()
        assert uniformity_p_value(outcomes[row], levels) == pytest.approx(listed)


def test_uniform_ranks_leave_the_band_as_often_as_it_says():
    low, high = uniform_band(200, LEVELS, 0.05)
    ranks = np.random.default_rng(0).integers(LEVELS, size=(4000, 200))
    counts = np.array([cumulative_counts(row, LEVELS) for row in ranks])
    left = ((counts < low) | (counts > high)).any(axis=1)
    assert left.mean() == pytest.approx(0.05, abs=0.012)
    assert [uniformity_p_value(row, LEVELS) <= 0.05 for row in ranks[:60]] == list(left[:60])


@pytest.fixture(scope="module")
def experiment():
    return plan_experiment(STUDY, small_data(), None)


def trials_of(shift=0.0, width=1.0, count=200):
    """Ranks of standard normal truths; the draws of gamma have this mean and sd."""
    rng = np.random.default_rng(0)

    def ranks(size, shift=0.0, width=1.0):
        draws = rng.normal(shift, width, (LEVELS - 1, size))
        return (draws < rng.standard_normal(size)).sum(axis=0).tolist()

    return [
        Trial(number, "ranked", "", {"gamma": ranks(1, shift, width), "initial_cases": ranks(4)})
        for number in range(count)
    ]


@pytest.mark.parametrize(
    ("fault", "symptom"),
    [
        ({"shift": 0.5}, "estimates are too high"),
        ({"shift": -3}, "estimates are too low"),
        ({"width": 0.6}, "intervals are too narrow"),
        ({"width": 1.8}, "intervals are too wide"),
    ],
)
def test_a_fault_is_found_and_named(experiment, fault, symptom):
    result = assess(experiment, trials_of(**fault))
    assert not result.passed
    assert f"The ranks of gamma are not uniform: {symptom}." in repr(result)


def test_sound_ranks_pass_under_one_allowance_for_false_alarms(experiment):
    result = assess(experiment, trials_of())
    assert result.passed
    assert result.tests["limit"].sum() == pytest.approx(0.05)
    assert list(result.ranks)[:2] == ["gamma", "initial_cases[01]"]
    assert rank_figure(result).axes[0].get_title() == "gamma"


@pytest.mark.parametrize(
    ("status", "count", "passed"),
    [
        ("failed", 2, True),
        ("failed", 30, False),
        ("impossible", 30, True),
        ("impossible", 300, False),
    ],
)
def test_simulations_without_ranks_are_counted(experiment, status, count, passed):
    lost = [Trial(200 + number, status, "No start.", {}) for number in range(count)]
    result = assess(experiment, trials_of() + lost)
    assert result.passed == passed
    assert f"{count} of {200 + count}" in repr(result)
    assert "The calibration failed" in repr(assess(experiment, lost))


@pytest.mark.slow
@pytest.mark.parametrize("transmission", ["constant", "weekly"])
@pytest.mark.parametrize("lead_in", [None, np.array([[5.0, np.nan, 0.0, 2.0]])])
def test_no_simulated_count_can_change_the_prior(transmission, lead_in):
    study = Study(transmission=transmission, solver={"steps_per_day": 1})
    plan = plan_experiment(study, replace(small_data(), lead_in=lead_in), None)
    simulating = build_model(plan.simulated, plan.design)
    for count in (0.0, 5000.0):
        counts = as_data(np.full((42, 4), count)).streams
        fitting = build_model(plan.fitted, replace(plan.design, streams=counts))
        assert fitting.sites == simulating.sites
        jax.tree.map(np.testing.assert_array_equal, fitting.priors, simulating.priors)


def test_simulated_counts_keep_the_designs_gaps():
    counts = small_data().main_stream.values.copy()
    counts[5, 0, 1] = np.nan
    _, data = plan_experiment(STUDY, as_data(counts), None).simulate(np.random.default_rng(0))
    np.testing.assert_array_equal(data.main_stream.reported, ~np.isnan(counts))
    assert data.simulated


def test_the_bundled_design_serves_a_study_with_more_streams():
    study = Study(model="sird", streams={"deaths": {"of": "I->D"}, "ill": {"of": "I"}})
    model = build_model(study, bundled_design(study))
    assert [reports.kind for reports in model.signals] == ["incidence", "incidence", "prevalence"]
    assert "kappa" in model.priors


def test_a_prior_with_more_cases_than_people_is_impossible():
    crowded = replace(small_data(), lead_in=np.full((1, 4), 1e8))
    assert plan_experiment(STUDY, crowded, None).trial(0).status == "impossible"


def test_a_fit_that_fails_is_counted_and_ends_nothing(experiment, monkeypatch):
    def fail(*arguments):
        raise InputError("No start.")

    monkeypatch.setattr(calibration_trials, "draw_posterior", fail)
    assert experiment.trial(7) == (7, "failed", "No start.", {})


@pytest.mark.slow
def test_a_calibration_resumes_after_a_torn_line(tmp_path, monkeypatch):
    whole = calibrate(STUDY, small_data(), simulations=3, out=tmp_path)
    assert {"beta", "gamma", "kappa", "log-likelihood"} < set(whole.ranks)
    log = tmp_path / "trials.jsonl"
    log.write_text(log.read_text()[:-20])
    repeated, trial = [], Experiment.trial
    monkeypatch.setattr(Experiment, "trial", lambda self, n: repeated.append(n) or trial(self, n))
    for _ in range(2):
        resumed = calibrate(STUDY, small_data(), simulations=3, out=tmp_path)
        pd.testing.assert_frame_equal(resumed.ranks, whole.ranks)
    assert repeated == [2]
    with pytest.raises(InputError, match="cannot be resumed"):
        calibrate(STUDY, small_data(seed=1), simulations=3, out=tmp_path)


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "ranks.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other files"):
        calibrate(STUDY, small_data(), out=tmp_path)
    assert (tmp_path / "ranks.csv").read_text() == "mine"

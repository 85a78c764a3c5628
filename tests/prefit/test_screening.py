from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayesepi.analysis.posterior.reproduction import growth_table
from bayesepi.inference.fitting import fit_study
from bayesepi.prefit.screening import falls_short, looks_incomplete, sudden_changes, trend_of_total
from bayesepi.presets.screening import screened_for, with_sudden_changes
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import as_data, noisy, renewal_epidemic, whole_days

DAYS = np.arange(63)
GENERATION = whole_days(5, 2, np.random.default_rng(0))
WEEKDAYS = np.array([1.2, 1.3, 1.2, 1.1, 1.1, 0.7, 0.4])[DAYS % 7, None]


def counts_for(r, seed=0):
    infections = renewal_epidemic(r, GENERATION, np.full((30, 1), 500.0), np.array([1e9]))
    return noisy(infections * WEEKDAYS, np.random.default_rng(seed), overdispersion=0.04)


def one_region(counts, **more):
    return as_data(counts, population=[1e9], commuters=None, **more)


def totals(data):
    model = build_model(Study(), data)
    return trend_of_total(model, model.main)


@pytest.mark.slow
def test_a_lockdown_is_followed_within_days_and_the_rest_stays_smooth():
    truth = np.where(DAYS < 31, 1.6, 0.7)
    study = Study(generation_time=(5, 2), method="approximate")
    run = fit_study(study, one_region(counts_for(truth)))
    [day] = run.study.transmission.sudden_changes
    assert abs((pd.Timestamp(day) - run.data.dates[31]).days) <= 3
    rt = growth_table(run).query("region == 'overall'")["Rt_q50"].to_numpy()
    assert abs(np.argmax(rt < 1) - 31) <= 1
    away = (np.abs(DAYS - 31) > 4) & (DAYS > 7)
    np.testing.assert_allclose(rt[away], truth[away], rtol=0.1)


def test_smooth_trends_and_lapses_in_reporting_are_no_sudden_changes():
    for seed in range(5):
        counts = counts_for(1.1 + 0.3 * np.sin(DAYS / 9 + seed), seed)
        assert not sudden_changes(totals(one_region(counts)))
        counts[33] += counts[29:33].sum()
        counts[29:33] = 0
        assert not sudden_changes(totals(one_region(counts)))


def test_a_lockdown_is_found_although_the_office_closes_at_weekends():
    counts = counts_for(np.where(DAYS < 31, 1.6, 0.7))
    counts[7::7] += counts[5:-2:7] + counts[6:-1:7]
    counts[DAYS % 7 > 4] = 0
    [day] = sudden_changes(totals(one_region(counts)))
    assert abs(day - 31) <= 3


def test_the_search_can_be_switched_off():
    data, study = one_region(counts_for(np.where(DAYS < 31, 1.6, 0.7))), Study()
    assert with_sudden_changes(study, data) != study
    study = Study(transmission={"sudden_changes": []})
    assert with_sudden_changes(study, data) == study


def test_late_reports_show_as_a_shortfall_and_complete_counts_seldom_do():
    series = [counts_for(1.1 + 0.2 * np.sin(DAYS / 9 + seed), seed) for seed in range(20)]
    assert sum(falls_short(totals(one_region(counts))) for counts in series) <= 2
    arrived = np.append(np.ones(58), [0.95, 0.9, 0.8, 0.65, 0.4])[:, None]
    assert all(falls_short(totals(one_region((counts * arrived).round()))) for counts in series[:5])


def test_leaving_out_the_last_days_as_a_dip_does_not_hide_late_reports():
    arrived, dips = np.append(np.ones(59), [0.95, 0.9, 0.8, 0.25])[:, None], 0
    for seed in range(10):
        counts = (counts_for(np.full(63, 1.1), seed) * arrived).round()
        dates = pd.date_range(end="2021-11-14", periods=63)  # No holiday is near.
        data = screened_for(Study(), one_region(counts, dates=dates))
        model = build_model(Study(), data)
        if [(f.problem, f.treatment) for f in data.main_stream.findings] == [("dip", "omit")]:
            dips += 1
            assert looks_incomplete(model, model.main)
    assert dips >= 3


def test_easter_is_no_shortfall_once_the_holidays_are_known():
    counts = counts_for(np.full(63, 1.1))
    counts[[-4, -1]] = (0.4 * counts[[-4, -1]]).round()
    data = one_region(counts, dates=pd.date_range(end="2021-04-05", periods=63))
    assert falls_short(totals(data))
    assert not falls_short(totals(replace(data, holidays=("DE",))))

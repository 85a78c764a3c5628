"""Statistics and flags."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesepi.data.quality.flags import find_flags
from bayesepi.data.quality.overview import describe
from bayesepi.readers.inputs.read import read_data

DAYS = pd.date_range("2021-03-01", periods=70)


def flags_of(counts, **options):
    data = read_data(counts.rename("cases"), population=100_000, **options)
    return {(flag.problem, flag.day, flag.size) for flag in find_flags(data, "cases")}


def test_statistics_agree_with_scipy():
    values = [9, 4, 4, 9, 1, 30, 2]
    assert describe(pd.Series([*values, np.nan])) == pytest.approx(
        {
            "mean": 59 / 7,
            "standard error": stats.sem(values),
            "median": 4,
            "mode": 9,
            "sd": stats.tstd(values),
            "excess kurtosis": stats.kurtosis(values, bias=False),
            "skewness": stats.skew(values, bias=False),
            "min": 1,
            "max": 30,
            "sum": 59,
        }
    )


def test_what_a_spreadsheet_leaves_undefined_is_nan():
    assert np.isnan(describe(pd.Series([1, 2, 3]))["mode"])
    assert np.isnan(describe(pd.Series([2] * 5))["skewness"])
    assert np.isnan(describe(pd.Series([np.nan]))["mean"])


def test_planted_faults_are_flagged_and_nothing_else():
    counts = pd.Series(np.random.default_rng(0).poisson(100, 70), DAYS, float)
    counts.iloc[[10, 11, 20, 30, 31, 32, 50]] = [np.nan, np.nan, -8, 0, 0, 310, 900]
    assert flags_of(counts) == {
        ("gap", 10, 2),
        ("revision", 20, -8),
        ("batch", 32, 310),
        ("outlier", 50, 900),
    }


def test_a_count_above_the_population_is_flagged():
    assert flags_of(pd.Series([5, 200_000, 7], DAYS[:3])) == {("excess", 1, 200_000)}


@pytest.mark.parametrize("level", [0.3, 5, 500])
def test_an_epidemic_with_a_weekly_rhythm_is_not_flagged(level):
    wave = (
        level * np.exp(3 - np.abs(np.arange(70) - 35) / 8) * np.tile([1, 2, 2, 1, 1, 0.5, 0.3], 10)
    )
    counts = pd.Series(np.random.default_rng(0).poisson(wave), DAYS)
    assert flags_of(counts) == set()
    assert flags_of(counts.resample("W").sum(), start="2021-03-04") == set()

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bayesepi.analysis.backtesting.baseline import baseline_quantiles
from bayesepi.analysis.backtesting.forecast_origins import History, origin_dates
from bayesepi.analysis.forecasting.scores import HUB_LEVELS, covered, weighted_interval_score
from bayesepi.presets.study.schema import Study
from bayesepi.readers.inputs.read import read_data

COUNTS = st.integers(0, 1000)


@given(st.lists(COUNTS, min_size=23, max_size=23), COUNTS)
def test_the_score_is_the_weighted_sum_of_interval_scores(quantiles, truth):
    """Equation 1 of Bracher, Ray, Gneiting and Reich (2021)."""
    quantiles = np.sort(quantiles)
    total = abs(truth - quantiles[11]) / 2
    for level, low, high in zip(HUB_LEVELS[:11], quantiles, quantiles[::-1], strict=False):
        alpha = 2 * level
        total += alpha / 2 * (high - low + 2 / alpha * (max(low - truth, 0) + max(truth - high, 0)))
    assert weighted_interval_score(quantiles, truth) == pytest.approx(total / 11.5)


def test_intervals_include_their_ends():
    quantiles, truth = 1000 * np.array(HUB_LEVELS), np.array([24, 25, 249, 250, 750, 751, 975, 976])
    assert covered(quantiles, truth, 0.95).tolist() == [0, 1, 1, 1, 1, 1, 1, 0]
    assert covered(quantiles, truth, 0.5).tolist() == [0, 0, 0, 1, 1, 0, 0, 0]


def test_steady_weeks_give_the_baseline_its_largest_size():
    expected = stats.nbinom.ppf(HUB_LEVELS, 100, 100 / 600)
    np.testing.assert_array_equal(baseline_quantiles(np.full(5, 500.0)), expected)


def test_the_baseline_copes_with_zeros_and_gaps():
    # Zeros are likeliest at the smallest size, around the least mean.
    expected = stats.nbinom.ppf(HUB_LEVELS, 0.01, 0.01 / 0.21)
    np.testing.assert_array_equal(baseline_quantiles(np.zeros(5)), expected)
    assert baseline_quantiles(np.array([np.nan, 90, 100, 100, np.nan]))[11] == pytest.approx(
        100, 0.02
    )
    assert np.isnan(baseline_quantiles(np.array([5, np.nan, 7]))).all()


def test_the_baseline_reproduces_the_hubs_scores(real_data):
    hub = real_data / "hub"
    history = History(read_data(hub / "cases.csv", population=hub / "states.csv"))
    published = pd.read_csv(hub / "baseline_scores.csv", parse_dates=[0, 3], index_col=[0, 2, 1])
    published = published.sort_index()
    for origin in origin_dates("2020-10-12:2020-12-14"):
        refit = history.refit(Study(), origin, window=14, weeks=2, damping=0)
        rows = published.loc[origin].loc[[(h, r) for h in (1, 2) for r in refit.data.regions]]
        truth = history.truth(refit)[:, 1:]
        assert rows["target_end_date"].unique().tolist() == refit.targets.tolist()
        np.testing.assert_array_equal(truth.ravel(), rows["truth"])
        scores = weighted_interval_score(history.baseline(refit)[1:], truth)
        # The optimiser's last digits move an occasional quantile by one case.
        np.testing.assert_allclose(scores.ravel(), rows["wis"], atol=0.1, rtol=0)

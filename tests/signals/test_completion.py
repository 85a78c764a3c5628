import numpy as np
import pytest
from scipy import stats

from bayesepi.signals.truncation.completion import complete_counts
from bayesepi.signals.truncation.shares import Changes

DRAWS = 200_000


def completed(reported, late, withdrawn, expected, size):
    return complete_counts(
        np.full(DRAWS, reported),
        Changes(late, withdrawn),
        expected=expected,
        size=size,
        rng=np.random.default_rng(0),
    )


def assert_distributed_as(draws, counts, probabilities):
    observed = np.searchsorted(np.sort(draws), counts, side="right") / len(draws)
    np.testing.assert_allclose(observed, np.cumsum(probabilities), atol=0.005)


@pytest.mark.parametrize(("arrived", "standing"), [(0.4, 1.0), (0.7, 0.9), (0.95, 0.6), (1.0, 0.8)])
def test_final_counts_follow_bayes_rule(arrived, standing):
    mean, size, reported, counts = 20.0, 4.0, 13, np.arange(200)
    # The reports are some of the true cases, and false ones that come at the same gamma rate.
    final, true = counts[:, None], np.arange(reported + 1)
    false_mean = mean * arrived * (1 / standing - 1)
    rate = size + mean
    joint = (
        stats.nbinom.pmf(final, size, size / rate)
        * stats.binom.pmf(true, final, arrived)
        * stats.nbinom.pmf(reported - true, size + final, rate / (rate + false_mean))
    )
    draws = completed(reported, 1 / arrived - 1, 1 / standing - 1, mean, size)
    assert_distributed_as(draws, counts, joint.sum(axis=1) / joint.sum())


def test_poisson_reports_say_nothing_about_those_to_come():
    counts = np.arange(60)
    draws = completed(3, 3.0, 0.0, 20.0, np.inf)
    assert_distributed_as(draws, counts, stats.poisson.pmf(counts - 3, 15))


def test_a_missing_report_is_drawn_whole():
    counts = np.arange(150)
    draws = completed(np.nan, 0.5, 0.1, 20.0, 4.0)
    assert_distributed_as(draws, counts, stats.nbinom.pmf(counts, 4, 4 / 24))


def test_a_failed_solve_stays_missing():
    assert np.isnan(completed(3, 0.5, 0.0, np.nan, 4.0)).all()

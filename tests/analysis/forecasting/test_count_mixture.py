import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesepi.analysis.forecasting.count_mixture import CountMixture
from bayesepi.analysis.forecasting.scores import ranked_probability_score


def mixture(mean, size=np.inf, known=0.0):
    return CountMixture(*np.broadcast_arrays(known, mean, mean**2 / size))


@pytest.mark.parametrize("mean", [0.05, 3, 400, 1e5, 1e8])
def test_poisson_draws_around_gamma_means_give_the_negative_binomial(mean):
    rates = stats.gamma.ppf((np.arange(1000) + 0.5) / 1000, 8, scale=mean / 8)
    exact = stats.nbinom(8, 8 / (8 + mean))
    counts = exact.ppf([0.02, 0.2, 0.5, 0.8, 0.98])
    found = mixture(rates[:, None]).log_probability(counts)
    np.testing.assert_allclose(found, exact.logpmf(counts), atol=0.1)


def test_a_count_far_beyond_every_draw_has_its_exact_probability():
    counts = np.array([0, 5, 300, np.nan])
    found = mixture(np.full((50, 1), 0.2), size=0.5).log_probability(counts)
    np.testing.assert_allclose(found, stats.nbinom.logpmf(counts, 0.5, 0.5 / 0.7))


def test_what_is_known_shifts_the_distribution_and_a_revision_stays_finite():
    found = mixture(np.full((9, 1), 2.0), known=10.0).log_probability(np.array([10, 13, 8, -1]))
    np.testing.assert_allclose(found[:2], stats.poisson.logpmf([0, 3], 2), atol=1e-4)
    assert np.isfinite(found).all()
    assert np.isfinite(mixture(np.zeros((9, 1))).log_probability(np.array([4.0])))


def test_both_scores_give_the_published_figures_of_hhh4(real_data):
    rows = pd.read_csv(real_data / "measles/hhh4_forecasts.csv").query("model == 'basic'")
    mean, size, truth = (rows[name].to_numpy(float) for name in ("mean", "size", "observed"))
    log_score = -mixture(mean[None], size).log_probability(truth)
    assert log_score.mean() == pytest.approx(1.102, abs=5e-4)
    draws = np.random.default_rng(0).negative_binomial(size, size / (size + mean), (4000, 221))
    assert ranked_probability_score(draws, truth).mean() == pytest.approx(0.748, abs=0.01)


def test_the_rps_of_few_draws_is_unbiased():
    draws, counts = np.random.default_rng(0).poisson(3, (4, 100_000)), np.arange(60)
    exact = ((stats.poisson.cdf(counts, 3) - (counts >= 5)) ** 2).sum()
    assert ranked_probability_score(draws, 5.0).mean() == pytest.approx(exact, abs=0.01)

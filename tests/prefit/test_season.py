import numpy as np
import pytest
from scipy import stats

from bayesepi.prefit.season import DEPLETION_SD, USUAL, Season, Weeks

YEARS = 5
WEEKS = 52 * YEARS
USUAL_BURDEN = np.full(WEEKS, 1 / 52)


def simulated(rng, *, cycle, depletion, lasting=0.8, surprise=0.05):
    """Weekly growth and burden, by the recursion that the model describes."""
    level, anomaly, used, rows = 0.0, 0.0, 0.0, []
    for week in range(WEEKS + 4):
        anomaly = lasting * anomaly + surprise * rng.standard_normal()
        growth = cycle * np.sin(2 * np.pi * 7 * week / 365.25) + anomaly - depletion * used
        level += growth
        used = lasting * used + (np.exp(level) - 1) / 52
        rows.append((growth, np.exp(level) / 52))
    return np.transpose(rows)


def test_the_evidence_of_an_anomaly_alone_is_that_of_an_autoregression():
    growth = np.random.default_rng(0).normal(0, 0.1, 30)
    growth[7] = np.nan
    burden = np.linspace(0, 0.1, 30)
    scales = USUAL._replace(cycle=0.0, dates=0.0, noise=0.0)
    found = Season(Weeks(burden, growth, np.zeros(30)), scales).log_evidence

    lags = np.subtract.outer(np.arange(30), np.arange(30))
    loss = np.where(lags > 0, 0.8 ** (lags - 1.0), 0) @ (burden - 1 / 52)
    covariance = 0.09**2 / 0.36 * 0.8 ** np.abs(lags) + 0.05**2
    covariance += DEPLETION_SD**2 * np.outer(loss, loss)
    known = np.arange(30) != 7
    density = stats.multivariate_normal(cov=covariance[known][:, known]).logpdf(growth[known])
    assert found == pytest.approx(density + 29 / 2 * np.log(2 * np.pi))


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_cycle_and_depletion_are_recovered(seed):
    rng = np.random.default_rng(seed)
    growth, burden = simulated(rng, cycle=0.25, depletion=1.0)[:, :WEEKS]
    season = Season.learn(Weeks(burden, growth, np.zeros(WEEKS)))
    outlook = season.outlook(np.tile(growth[-5:], (500, 1)), 52, rng)

    assert season.scales.surprise == pytest.approx(0.05, rel=0.25)
    assert abs(outlook.depletion.mean() - 1.0) < 3.5 * outlook.depletion.std() < 0.8
    cycle = 0.25 * np.sin(2 * np.pi * 7 * np.arange(WEEKS, WEEKS + 52) / 365.25)
    assert np.corrcoef(np.median(outlook.growth, axis=0)[10:], cycle[10:])[0, 1] > 0.9


def test_counts_without_a_season_get_next_to_none():
    rng = np.random.default_rng(0)
    growth = simulated(rng, cycle=0.0, depletion=0.0)[0, :WEEKS]
    season = Season.learn(Weeks(USUAL_BURDEN, growth, np.zeros(WEEKS)))
    outlook = season.outlook(np.tile(growth[-5:], (2000, 1)), 52, rng)
    assert np.median(outlook.growth, axis=0)[15:].std() < 0.04


def test_a_bump_on_the_same_date_each_year_is_foreseen():
    rng = np.random.default_rng(0)
    days = 7 * np.arange(-1, WEEKS + 8)
    level = 0.5 * np.exp(-(((days + 100) % 365.25 - 120) ** 2) / (2 * 7**2))
    growth = np.diff(level) + rng.normal(0, 0.02, WEEKS + 8)
    season = Season.learn(Weeks(USUAL_BURDEN, growth[:WEEKS], np.zeros(WEEKS)))
    outlook = season.outlook(np.tile(growth[WEEKS - 3 : WEEKS], (500, 1)), 8, rng)
    assert np.ptp(np.diff(level)[WEEKS:]) > 0.4
    np.testing.assert_allclose(np.median(outlook.growth, axis=0), np.diff(level)[WEEKS:], atol=0.06)


def test_cases_never_make_susceptibles():
    rng = np.random.default_rng(0)
    burden = rng.uniform(0, 0.2, WEEKS)
    growth = 0.5 * np.roll(burden, 1)
    season = Season(Weeks(burden, growth, np.zeros(WEEKS)), USUAL)
    assert (season.outlook(np.tile(growth[-3:], (200, 1)), 2, rng).depletion >= 0).all()

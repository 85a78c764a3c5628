"""What must not change a fit's answers, and trends that its forecast must carry on.

Nearly all fits have the shape of `weekly_run`, and so share its compiled code.
"""

from dataclasses import replace

import numpy as np
import pytest

from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.data.stream import Stream
from bayesepi.inference.fitting import fit_study
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.diagnostics.convergence import convergence
from tests.epidemics import COMMUTERS, POPULATION, as_data, commuting_sir, noisy

pytestmark = pytest.mark.slow

STUDY = Study(method="approximate", observation={"weekday": "shared"})
SEEDS = np.array([300.0, 60.0, 40.0, 50.0])
# A week longer than the fits, so that their first Monday has a weekend before it.
INFECTIONS, _ = commuting_sir(0.25, 0.2, 1.0, SEEDS, 49)
COUNTS = noisy(INFECTIONS, np.random.default_rng(1), overdispersion=0.1)
REGIONS = ["01", "02", "03", "04"]


def answers(data, regions=REGIONS):
    """Each answer's (chain, draw), for these regions together."""
    run = fit_study(STUDY, data)
    assert run.verdict.passed, run.verdict
    paths = run.results["trajectories"].dataset.sel(region=regions)
    infections = paths["infections"]
    growth = paths["growth_rate"].weighted(infections).mean("region")
    ahead = forecast(run, days=7, draws=400).paths["cases"].sel(region=regions)
    return {
        "infections": infections.sum(("date", "region")).to_numpy(),
        "growth": growth[..., -1].to_numpy(),
        "next week": np.log(ahead.sum(("date", "region"))).to_numpy().reshape(2, -1),
    }


@pytest.fixture(scope="module")
def plain():
    return answers(as_data(COUNTS[7:]))


def monte_carlo_error(draws):
    return draws.std() / np.sqrt(convergence(draws[..., None].astype(float)).ess_bulk[0])


def assert_unchanged(plain, changed, *, allowance=0.0):
    """Data that hold other information may also move an answer by `allowance` posterior sds."""
    for name, before in plain.items():
        after = changed[name]
        noise = np.hypot(monte_carlo_error(before), monte_carlo_error(after))
        assert abs(after.mean() - before.mean()) < 4 * noise + allowance * after.std(), name


def test_renaming_and_reordering_regions_changes_nothing(plain):
    data = as_data(COUNTS[7:]).select(["03", "01", "04", "02"])
    names = ("d", "c", "b", "a")
    assert_unchanged(plain, answers(replace(data, regions=names, names=names), list(names)))


def test_an_office_that_is_closed_at_weekends_loses_no_infections(plain):
    moved = COUNTS.copy()
    moved[7::7] += COUNTS[5:-2:7] + COUNTS[6:-1:7]
    moved[5::7] = moved[6::7] = 0
    changed = answers(as_data(moved[7:]))
    assert changed["infections"].mean() == pytest.approx(COUNTS[7:].sum(), rel=0.05)
    # Reports come up to two days later, which a growing epidemic shows as 2% fewer.
    assert_unchanged(plain, changed, allowance=2)


def test_swapping_reports_between_weekdays_changes_nothing(plain):
    moved = COUNTS[7:].copy()
    held_back = np.round(0.6 * moved[1::7])
    moved[1::7] -= held_back
    moved[2::7] += held_back
    assert_unchanged(plain, answers(as_data(moved)), allowance=0.5)


def test_summing_days_into_weeks_changes_nothing(plain):
    values, spans = np.full((42, 1, 4), np.nan), np.ones((42, 1, 4), dtype=int)
    values[6::7, 0], spans[6::7] = COUNTS[7:].reshape(6, 7, 4).sum(axis=1), 7
    weekly = as_data(COUNTS[7:], streams={"cases": Stream(values, spans)})
    assert_unchanged(plain, answers(weekly), allowance=1)


def test_adding_an_isolated_region_changes_nothing_for_the_others(plain):
    alone, _ = commuting_sir(0.25, 0.2, 0, SEEDS[1:2], 49, POPULATION[:1], np.zeros((1, 1)))
    counts = np.hstack([COUNTS, noisy(alone, np.random.default_rng(2), overdispersion=0.1)])
    population, commuters = np.append(POPULATION, POPULATION[0]), np.pad(COMMUTERS, (0, 1))
    data = as_data(counts[7:], population=population, commuters=commuters)
    assert_unchanged(plain, answers(data), allowance=0.5)


@pytest.mark.parametrize("infectious_days", [3, 5, 10])
@pytest.mark.parametrize(("weekly", "low", "high"), [(0.5, 0.45, 0.65), (1.5, 1.3, 1.6)])
def test_a_steady_trend_is_forecast_to_go_on(infectious_days, weekly, low, high):
    mean = np.outer(weekly ** ((np.arange(42) - 21) / 7), POPULATION / 1000)
    counts = np.random.default_rng(3).poisson(mean).astype(float)
    priors = {"gamma": f"LogNormal(log(1 / {infectious_days}), 0.01)"}
    data = as_data(counts, population=100 * POPULATION, commuters=100 * COMMUTERS)
    run = fit_study(STUDY.model_copy(update={"priors": priors}), data)
    totals = forecast(run, days=14, draws=400).paths["cases"].sel(region="overall").to_numpy()
    first, second = totals.reshape(-1, 2, 7).sum(axis=2).T / counts[-7:].sum()
    assert low < np.median(first) < high
    assert ((second > first) == (weekly > 1)).mean() > 0.9
    growth = run.results["trajectories"]["growth_rate_overall"][..., -1].median()
    assert growth == pytest.approx(np.log(weekly) / 7, abs=0.01)


def test_a_trend_that_fits_badly_does_not_pass_for_a_short_generation_time():
    def lockdown(t):
        return 0.125 * np.interp(t, [17, 20], [2.0, 0.8])

    infections, _ = commuting_sir(lockdown, 0.125, 1.0, 5 * SEEDS, 42)
    gamma = fit_study(STUDY, as_data(infections.round())).draws()["gamma"]
    # The truth is 8 days, and the prior has 5, within a factor of 1.6.
    assert 3.5 < np.median(1 / gamma) < 9

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.scenario import scenario
from bayesepi.analysis.forecasting.seasonal import coming_weeks, seasonal_change
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.inference.diagnostics.assumptions import season_check
from bayesepi.prefit.season_choice import has_season
from bayesepi.prefit.years import Years
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.toml import make_study
from tests.known_runs import known_run

PEOPLE = {"A": 4e7, "B": 2e7, "C": 1e7}
SATURDAYS = pd.date_range("2019-01-05", "2023-12-30", freq="7D")
PEAK = pd.Timestamp("2023-01-07")
FLU = make_study(None, disease="influenza", coupling="none")


def truth(dates):
    """Weekly counts for each million people. They peak at the same time every winter."""
    return 10 * np.exp(2 * np.cos(2 * np.pi * (dates - PEAK).days.to_numpy() / 365.25))


def read(**options):
    counts = np.random.default_rng(0).poisson(np.outer(truth(SATURDAYS), [40, 20, 10]))
    table = pd.DataFrame(counts, SATURDAYS.rename("date"), list(PEOPLE)).reset_index()
    return be.read_data(table, population=PEOPLE, kind="weekly", **options)


@pytest.fixture(scope="module")
def data():
    return read(end=PEAK, last_days=56)


def test_a_window_keeps_the_years_before_it(data):
    whole = read(end=PEAK)
    rates = whole.main_stream.daily_rates()[:, 0]
    np.testing.assert_array_equal(data.earlier, rates[:-56])
    np.testing.assert_array_equal(data.window(data.dates[14]).earlier, rates[:-42])
    np.testing.assert_array_equal(data.select(["C"]).earlier, rates[:-56, 2:])
    np.testing.assert_array_equal(from_dataset(to_dataset(data)).earlier, data.earlier)


def test_a_season_needs_a_year_of_counts(data):
    short = read(end="2019-09-07", last_days=56)
    assert has_season(build_model(FLU, data))
    assert not has_season(build_model(FLU, short))
    assert has_season(build_model(make_study(None, disease="covid19"), data))
    assert not has_season(build_model(make_study(FLU, season="none"), data))
    assert has_season(build_model(make_study(None, season="yearly"), data))
    with pytest.raises(be.InputError, match=r"go back 36 weeks, and 52 are needed.*last_days"):
        build_model(make_study(None, season="yearly"), short)


def test_the_turn_at_the_peak_is_foreseen(data):
    dates = pd.date_range(end=PEAK + pd.Timedelta(weeks=6), periods=14, freq="7D")
    curve = truth(dates)[:, None, None] * np.tile([40.0, 20, 10], (400, 1))
    coming = coming_weeks(Years.of(data, delay=0), curve[:8], 6, np.random.default_rng(0))
    assert curve[-1, 0, 0] < 0.65 * curve[7, 0, 0]
    np.testing.assert_allclose(np.median(coming, axis=1), curve[8:, 0], rtol=0.12)


@pytest.mark.parametrize("fitted, ahead", [(56, 28), (59, 10)])
def test_the_daily_rates_add_up_to_the_weeks_that_were_drawn(data, fitted, ahead):
    years = Years.of(data, delay=0)
    held = np.exp(0.02 * np.arange(-fitted, 28))[None, :, None] * np.tile(
        [400.0, 200, 90], (9, 1, 1)
    )
    change = seasonal_change(years, held[:, : fitted + ahead], ahead, np.random.default_rng(1))
    past = held[:, fitted % 7 : fitted].reshape(9, -1, 7, 3).sum(axis=2).swapaxes(0, 1)
    drawn = coming_weeks(years, past, -(-ahead // 7), np.random.default_rng(1))
    daily = held[:, fitted : fitted + ahead] * np.exp(change.cumsum(axis=1))
    weekly = daily[:, : ahead // 7 * 7].reshape(9, -1, 7, 3).sum(axis=2)
    np.testing.assert_allclose(weekly, drawn[: ahead // 7].swapaxes(0, 1), rtol=0.04)


def test_the_regional_step_is_told_from_noise():
    rng, lead, leads = np.random.default_rng(0), np.zeros(30), []
    for _ in range(200):
        leads.append(lead := 0.5 * lead + 0.2 * rng.standard_normal(30))
    counts = np.exp(40 + np.cumsum(leads, axis=0) + rng.normal(0, 0.15, (200, 30)))
    assert Years(counts, np.ones(30), np.ones(30)).regional_step == pytest.approx(0.2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [np.s_[100:400], np.s_[:, 1], np.s_[::11]])
@pytest.mark.parametrize("filler", [np.nan, 0.0, -5.0])
def test_gaps_and_zeros_in_earlier_years_leave_the_forecast_finite(data, gaps, filler):
    earlier = data.earlier.copy()
    earlier[gaps] = filler
    years = Years.of(replace(data, earlier=earlier), delay=0)
    coming = coming_weeks(years, np.full((8, 50, 3), 900.0), 104, np.random.default_rng(0))
    assert (coming > 0).all() and (coming <= years.people).all()


@pytest.mark.slow
def test_a_forecast_and_a_scenario_turn_where_a_trend_would_not(data):
    run = known_run(FLU, data, R0=1.02, initial_cases=np.array([240, 120, 60.0]), trend_sd=1e-3)
    plain = replace(run, study=make_study(FLU, season="none"))
    seasonal, trend = (forecast(each, days=42, draws=200) for each in (run, plain))

    def fall(result):
        curve = result.expected["cases"].sel(region="overall").median("draw")
        return float(curve[-1] / curve[0])

    assert fall(seasonal) < 0.85 < 1 < fall(trend)
    baseline = scenario(run, days=42, contact=0.9, draws=200).baseline["cases"]
    np.testing.assert_allclose(7 * baseline, seasonal.expected["cases"][:, 1:], rtol=1e-6)
    with pytest.raises(be.InputError, match="Leave out damping"):
        forecast(run, days=42, damping=0.2)


@pytest.mark.parametrize(
    "end, words", [(PEAK, "learnt from 4.0 years"), ("2019-09-07", "no season, as .* 36 weeks")]
)
def test_the_verdict_says_whether_a_season_was_learnt(end, words):
    assert re.search(words, season_check(build_model(FLU, read(end=end, last_days=56))).message)

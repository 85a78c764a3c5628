"""Growth, forecasts and scenarios by age, on curves whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from tests.simulated_ages import FITTED, GROWTH, OPTIONS, counts, data

pytestmark = pytest.mark.slow


def totals(result, quantity="admissions"):
    rows = result.summary(by_age=True).query("region == 'overall' and statistic == 'total'")
    return rows[rows["quantity"] == quantity].set_index("age")


def test_a_rise_in_children_and_a_fall_in_the_old_are_both_found(aged_fit):
    last = aged_fit.rt(by_age=True).groupby("age").last()
    np.testing.assert_allclose(last["growth_q50"], list(GROWTH.values()), atol=0.02)
    assert last["p_growing"]["0-14"] > 0.9 and last["p_growing"]["60+"] < 0.1
    assert last["Rt_q50"]["0-14"] > 1 > last["Rt_q50"]["60+"]


def test_each_ages_forecast_covers():
    """The days of one forecast err together, so it takes several to judge its intervals."""
    inside = []
    for seed in range(5):
        fit = be.fit(data(seed=seed), **OPTIONS)
        table = fit.forecast().quantiles(by_age=True).query("region == 'overall'")
        table, truth = table.set_index(["date", "age"]), counts(seed)[FITTED:].stack()
        inside.append(truth.between(table["q2.5"][truth.index], table["q97.5"][truth.index]))
        assert fit.verdict.passed
    assert (pd.concat(inside).groupby("age").mean() >= 0.8).all()


def test_the_ages_forecasts_go_their_own_ways_and_add_up(aged_fit):
    forecast = aged_fit.forecast()
    table = forecast.quantiles(by_age=True).query("region == 'overall'").set_index(["date", "age"])
    change = table["mean"].groupby("age").last() / table["mean"].groupby("age").first()
    assert change["0-14"] > 1.15 and change["60+"] < 0.87
    whole = forecast.quantiles().query("region == 'overall'")["mean"]
    np.testing.assert_allclose(table["mean"].groupby("date").sum(), whole)


def test_a_nowcast_by_age_holds_the_complete_counts(aged_fit):
    table = aged_fit.nowcast(days=1, draws=25).quantiles(by_age=True).query("region == 'overall'")
    assert table["q50"].tolist() == counts().iloc[FITTED - 1].tolist()


def test_vaccinating_the_old_protects_them_after_the_lag(aged_fit):
    doses = {"vaccinate": 1e6, "ages": "60+", "days": 7, "draws": 50}
    result = aged_fit.scenario(**doses, effectiveness=0.5, lag=6)
    daily = result.quantiles(by_age=True).query("region == 'overall' and quantity == 'admissions'")
    assert (daily.query("series == 'difference' and age == '60+'")["q50"][:6] == 0).all()
    # Over the one day, on average half of 500,000 people are protected, of 5 million.
    last = daily.query("age == '60+'").groupby("series")["q50"].last()
    assert last["scenario"] / last["baseline"] == pytest.approx(0.95, abs=0.005)
    assert totals(result)["percent_q50"]["0-14"] == 0
    assert "admissions" in str(result) and "averted" in str(result)


def test_closing_schools_changes_the_contacts_among_children_alone(aged_fit):
    options = {"contact": 0.0, "ages": ["0-14"], "days": 1, "draws": 50}
    at_school, anywhere = (
        totals(aged_fit.scenario(**options, within_ages=within))["percent_q50"]
        for within in (True, False)
    )
    assert -100 < at_school["0-14"] < -30 and at_school["60+"] == pytest.approx(0, abs=1e-6)
    assert anywhere["0-14"] == pytest.approx(-100)
    assert anywhere["60+"] == pytest.approx(at_school["0-14"], abs=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ages": "50+"}, "only part of the group 15-59"),
        ({"ages": "pupils"}, "Unknown age group"),
        ({"effectiveness": 90}, "from 0 to 1"),
        ({"lag": -1}, "from 0 up"),
    ],
)
def test_a_scenario_that_cannot_be_meant_is_refused(aged_fit, options, message):
    with pytest.raises(be.InputError, match=message):
        aged_fit.scenario(vaccinate=100, **options)


def test_without_ages_there_is_nothing_by_age(constant_run):
    with pytest.raises(be.InputError, match="age_column="):
        be.Fit(constant_run).rt(by_age=True)

"""Fits of simulated counts with a known R, in which an artefact of reporting has been planted."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.core.verdict import Verdict
from bayesepi.inference.diagnostics.count_checks import count_checks
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.artefacts import (
    GENERATION_TIME,
    on_weekdays,
    read,
    steady_means,
    suppressed,
    table_of,
)

pytestmark = pytest.mark.slow


def fitted(table, **options):
    data = read(table, **options)
    return be.fit(data, generation_time=GENERATION_TIME, method="approximate", progress=False)


def last_rt(fit, region="overall"):
    return fit.rt().query("region == @region")["Rt_q50"].iloc[-1]


def fortnight(fit, region="overall"):
    return float(fit.forecast().paths["cases"].sel(region=region).sum("date").median())


def test_a_region_that_stops_reporting_keeps_its_trend_unless_its_zeros_are_trusted():
    means = steady_means(days=70)
    table = table_of(means[:56])
    table.iloc[-10:, 0] = 0
    fit = fitted(table)
    assert last_rt(fit, "North") == pytest.approx(1.15, abs=0.15)
    # The forecast lets the growth fade, so it lies somewhat below the steady curve.
    assert 0.6 < fortnight(fit, "North") / means[56:, 0].sum() < 1.3
    assert "North" in [check.subject for check in fit.verdict.concerns("reporting")]
    np.testing.assert_array_equal(fit.data.main_stream.values[:, 0], table)
    assert last_rt(fitted(table, trust_reports=True), "North") < 0.5


def test_a_backlog_on_the_last_day_does_not_turn_a_fall_into_a_rise():
    means = steady_means(0.9, (600, 400, 250), days=70)
    table = table_of(means[:56])
    table.iloc[-1, 0] *= 5
    fit = fitted(table)
    assert last_rt(fit) == pytest.approx(0.9, abs=0.1)
    assert fortnight(fit) == pytest.approx(means[56:].sum(), rel=0.25)


def test_suppressed_counts_keep_a_fall_going_and_the_forecast_daily():
    fit = fitted(suppressed(table_of(steady_means(0.75, (60, 40, 30)))))
    assert 0.5 < last_rt(fit) < 0.9 and fit.forecast().paths["cases"].sizes["date"] == 14
    assert fortnight(fit) < 2 * 14 * 3  # The midpoint of every interval would give this.


def test_a_step_leaves_the_trend_untold_until_it_is_stated():
    means = steady_means() * np.where(np.arange(56) >= 49, 0.5, 1)[:, None]
    table = table_of(means)
    untold = fitted(table)
    assert "cannot tell" in untold.verdict.headline and "These data cannot tell" in repr(untold)
    assert "cannot tell" in " ".join(untold.forecast().warnings)
    stated = fitted(table, reporting_change="2021-11-08")
    assert last_rt(stated) == pytest.approx(1.15, abs=0.15)
    change = stated.summary().loc["reporting_change[2021-11-08]"]
    assert (
        change["mean"] == pytest.approx(np.log(0.5), abs=4 * change["sd"]) and change["sd"] < 0.15
    )


def test_fixed_reporting_days_lose_no_infections_and_shape_the_forecast():
    table = table_of(steady_means(1.0, (400, 300, 200)))
    true = table["North"].sum()
    table["North"] = on_weekdays(table["North"], (1, 4))
    fit = fitted(table, kind="daily")
    assert fit.summary().loc["overdispersion", "q50"] < 0.15
    infections = fit.idata.trajectories["infections"].sel(region="North").sum("date")
    assert float(infections.median()) == pytest.approx(true, rel=0.08)
    ahead = fit.forecast().paths["cases"].sel(region="North").median("draw").to_series()
    assert (ahead[~ahead.index.day_of_week.isin((1, 4))] == 0).all()
    # Tuesday's report covers four days, and Friday's three.
    assert ahead[ahead > 0].iloc[:2].tolist() == pytest.approx([1600, 1200], rel=0.25)


@pytest.mark.parametrize(
    ("values", "options", "level"),
    [
        ([40.8, 35.1, 38.2, 44.6], {}, "fail"),
        ([4080.5, 3510.25, 3820.5, 4460.75], {}, "fail"),
        ([40.8, 35.1, 38.2, 44.6], {"trust_reports": True}, "warn"),
        ([40, 35, 38.5, 44], {}, "warn"),
        ([40.8, 35.1, 38.2, 44.6], {"kind": "incidence7"}, None),
        ([40, 35, 38, 44], {}, None),
    ],
)
def test_numbers_that_are_not_whole_are_never_counts_in_silence(values, options, level):
    table = pd.DataFrame({"week ending": pd.date_range("2024-01-07", periods=4, freq="7D")})
    data = be.read_data(table.assign(value=values), population=1e5, **{"kind": "weekly"} | options)
    checks = count_checks(build_model(Study(), data), "nuts")
    found = Verdict(tuple(checks)).concerns("whole-numbers")
    assert [check.level for check in found] == [level] * bool(level)


def test_a_point_estimate_infers_a_stated_change_too():
    means = 20 * steady_means(first=(60,)) * np.where(np.arange(56) >= 40, 0.5, 1)[:, None]
    data = read(table_of(means), reporting_change="2021-10-30")
    fit = be.fit(data, transmission="constant", method="least-squares", progress=False)
    change = fit.summary().loc["reporting_change[2021-10-30]", "mean"]
    assert change == pytest.approx(np.log(0.5), abs=0.2)

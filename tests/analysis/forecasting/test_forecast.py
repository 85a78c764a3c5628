import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.hubverse import submission_path
from bayesepi.analysis.forecasting.projection import Projection, unchanged
from bayesepi.core.batches import over_draws
from bayesepi.core.errors import InputError
from bayesepi.core.verdict import Check, Verdict
from bayesepi.data.stream import Stream
from bayesepi.model.future import Future
from bayesepi.model.quantities import quantities
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import COMMUTERS, POPULATION, as_data, commuting_sir, stream
from tests.known_runs import known_run

SEEDS = np.array([300.0, 20.0, 10.0, 10.0])
BETA, OVERDISPERSION = 0.35, 0.2
INFECTIONS, PREVALENCE = commuting_sir(BETA, 0.2, 1.0, SEEDS, 70)


@pytest.fixture(scope="module")
def three_streams():
    """Daily cases, a tenth of them admitted by week, and prevalence, up to Sunday 11 April."""
    weekly = np.full((42, 1, 4), np.nan)
    weekly[4::7] = 1.0
    weekly[4] = np.nan
    streams = {
        "cases": stream(INFECTIONS[:42].round()),
        "admissions": Stream(weekly, np.where(np.isnan(weekly), 1, 7)),
        "ill": stream(PREVALENCE[:42].round(), "prevalence"),
    }
    study = Study(
        transmission="constant",
        observation={"weekday": "none"},
        streams={"ill": {"likelihood": "poisson"}},
        initial={"I": tuple(SEEDS)},
        fixed={"gamma": 0.2, "admissions_ascertainment": 0.1, "ill_ascertainment": 1.0},
    )
    return known_run(
        study,
        as_data(INFECTIONS[:42], streams=streams),
        R0=BETA / 0.2,
        kappa=1.0,
        overdispersion=OVERDISPERSION,
        admissions_overdispersion=OVERDISPERSION,
    )


@pytest.fixture(scope="module")
def known(three_streams):
    return forecast(three_streams, days=26, draws=2000)


@pytest.fixture(scope="module")
def fitted(weekly_run):
    return forecast(weekly_run, draws=400)


def test_daily_counts_are_negative_binomial_around_scipys_epidemic(known):
    rows = known.quantiles().query("stream == 'cases' and region == '02'")
    assert rows["date"].tolist() == pd.date_range("2021-04-12", periods=26).tolist()
    size = OVERDISPERSION**-2
    law = stats.nbinom(size, size / (size + INFECTIONS[42:68, 1]))
    for column, level in {"q2.5": 0.025, "q50": 0.5, "q97.5": 0.975}.items():
        np.testing.assert_allclose(rows[column], law.ppf(level), rtol=0.06)


def test_each_stream_keeps_its_own_cadence_and_kind(known):
    admissions = known.paths["admissions"].sel(region="01")
    assert admissions.indexes["date"].tolist() == [
        *pd.date_range("2021-04-16", "2021-05-07", freq="7D")
    ]
    mean = 0.1 * INFECTIONS[40:68, 0].reshape(4, 7).sum(axis=1)
    np.testing.assert_allclose(admissions.mean("draw"), mean, rtol=0.01)
    sd = np.sqrt(mean + (mean * OVERDISPERSION) ** 2 / 7)
    np.testing.assert_allclose(admissions.std("draw"), sd, rtol=0.06)
    np.testing.assert_allclose(
        known.paths["ill"].mean("draw")[:, 1:], PREVALENCE[42:68], rtol=0.005
    )


def test_the_total_is_summed_path_by_path(known):
    samples = known.samples(5).set_index(["stream", "draw", "date", "region"])["value"].unstack()
    np.testing.assert_array_equal(samples.pop("overall"), samples.sum(axis=1))
    assert len(samples) == 5 * (26 + 4 + 26)


def test_the_peak_is_that_of_scipys_epidemic(known):
    peak = known.peak().query("stream == 'cases'")
    curves = np.column_stack([INFECTIONS.sum(axis=1), INFECTIONS])[:68]
    days = pd.Timestamp("2021-03-01") + pd.to_timedelta(curves.argmax(axis=0), unit="D")
    assert peak["date_q50"].tolist() == days.tolist()
    np.testing.assert_allclose(peak["height_q50"], curves.max(axis=0), rtol=1e-3)
    assert (peak[["p_passed", "p_later"]] == 0).all(axis=None)


def test_the_chance_of_crossing_a_threshold(known):
    rows = known.exceedance(9000).query("region == '01'")
    size = OVERDISPERSION**-2
    below = stats.nbinom.cdf(9000, size, size / (size + INFECTIONS[42:68, 0]))
    np.testing.assert_allclose(rows["p_above"], 1 - below, atol=0.04)
    np.testing.assert_allclose(rows["p_crossed"], 1 - below.cumprod(), atol=0.04)
    assert 0.1 < rows["p_above"].max() < 0.9


def test_seven_day_incidence_includes_the_days_already_reported(known):
    first = known.paths["cases"].sel(region="03")[:, 0].to_numpy()
    incidence = (INFECTIONS[36:42, 2].round().sum() + first) / POPULATION[2] * 1e5
    limit = np.median(incidence) + 0.01
    rows = known.exceedance(limit, incidence7=True).query("region == '03'")
    assert rows["p_above"].iloc[0] == (incidence > limit).mean()


def test_the_current_week_includes_what_was_reported(three_streams):
    data = three_streams.data
    cases = data.streams["cases"].values.copy()
    cases[-1] += 50_000
    streams = {**data.streams, "cases": stream(cases)}
    run = replace(three_streams, data=replace(data, streams=streams))
    weeks = forecast(run, days=26, weeks_end="fri").paths["cases"]
    assert weeks.indexes["date"][0] == pd.Timestamp("2021-04-16")
    expected = INFECTIONS[40:68].reshape(4, 7, 4).sum(axis=1) + np.array([[50_000], [0], [0], [0]])
    np.testing.assert_allclose(weeks.mean("draw")[:, 1:], expected, rtol=0.01)


def test_the_hubverse_table_follows_the_documented_format(known):
    table = known.hubverse(samples=3)
    task = ["origin_date", "target", "horizon", "location", "target_end_date"]
    assert list(table) == [*task, "output_type", "output_type_id", "value"]
    assert not table.duplicated([*task, "output_type", "output_type_id"]).any()
    assert set(table["target"]) == {"day inc cases", "wk inc admissions", "day prev ill"}
    assert (table["value"] >= 0).all()
    ids = table.groupby("output_type")["output_type_id"].unique().map(list)
    assert ids["mean"] == ["NA"]
    assert ids["sample"] == ["1", "2", "3"]
    assert ids["quantile"][:4] + ids["quantile"][-2:] == [
        "0.01",
        "0.025",
        "0.05",
        "0.1",
        "0.975",
        "0.99",
    ]
    quantiles = table.query("output_type == 'quantile'").groupby(task)["value"]
    assert (quantiles.size() == 23).all()
    assert quantiles.is_monotonic_increasing.all()
    daily = table.query("target == 'day inc cases'")
    assert ((daily["target_end_date"] - daily["origin_date"]).dt.days == daily["horizon"]).all()
    path = submission_path("team_1-sir", known.origin)
    assert path.as_posix() == "team_1-sir/2021-04-11-team_1-sir.csv"
    with pytest.raises(InputError, match="TEAM-MODEL"):
        submission_path("../a-b", known.origin)


@pytest.mark.parametrize(
    ("damping", "kept", "variance"),
    [
        (0, 1, 2 * 0.02**2),
        (1, 0, 0.02**2),
        # With u uniform, u² has the mean 1/3 and the variance 4/45.
        (0.5, 1 / 3, 0.1**2 * 4 / 45 + 0.02**2 * (1 + 1 / 3)),
    ],
)
def test_growth_rates_to_come_are_damped_autoregressions(damping, kept, variance):
    change = growth_to_come(-0.1, 0.02, damping)[:, -1]
    trend, deviation = change.mean(axis=1), (change[:, 0] - change[:, 1]) / 2
    assert trend.mean() == pytest.approx(-0.1 * (kept - 1), abs=5e-4)
    assert trend.var() == pytest.approx(variance, rel=0.02)
    assert deviation.mean() == pytest.approx(0.04 * (0.5**2 - 1), abs=5e-4)
    assert deviation.std() == pytest.approx(0.01 * np.hypot(1, 0.5) / np.sqrt(2), rel=0.02)


@pytest.mark.parametrize(("trend_sd", "weeks"), [(0.0, 2), (0.01, 3)])
def test_only_an_unsteady_rise_starts_to_fade_early(trend_sd, weeks):
    # With u uniform, the mean of u to the power of the weeks is 1 / (weeks + 1).
    growth = 0.1 + growth_to_come(0.1, trend_sd, 0.5)[:, -1].mean()
    assert growth == pytest.approx(0.1 / (weeks + 1), abs=5e-4)


def growth_to_come(growth, trend_sd, damping):
    """The next 14 days of two regions whose growth rates now deviate by 0.04 and -0.04."""
    data = as_data(np.ones((14, 2)), population=POPULATION[:2], commuters=COMMUTERS[:2, :2])
    model, ones = build_model(Study(), data, horizon=14), np.ones(100_000)
    steps = np.zeros((len(ones), *model.described["regional_steps"].shape))
    steps[:, -1] = [0.04, -0.04]
    scales = {"trend_sd": trend_sd * ones, "regional_sd": 0.01 * ones, "persistence": 0.5 * ones}
    future = Future(days=14, draws=len(ones), regions=2, rng=np.random.default_rng(0))
    unshifted = model.infections.transmission._with(reported_level_days=0.0)
    values = scales | {"regional_steps": steps}
    return unshifted.future_growth(values, growth * ones, future, damping)


@pytest.mark.slow
def test_the_past_stays_as_fitted_and_the_future_grows_as_told(weekly_run):
    projection = Projection.of(weekly_run, horizon=14, first=0, draws=25, seed=None)

    def paths(added):
        steered = projection.model.infections.transmission.steered(
            np.full(25, 0.05), np.full((25, 14, 4), added), projection.future
        )
        return projection.follow(unchanged, projection.sampled | steered)[0]

    held, faster = paths(0.0), paths(-0.03)
    fit = over_draws(quantities, weekly_run.model, projection.sampled)
    np.testing.assert_allclose(faster.infections[:, :42], fit.infections, rtol=1e-10)
    ratio = np.log(faster.infections.sum(axis=(2, 3)) / held.infections.sum(axis=(2, 3)))
    assert np.median(ratio[:, 46] - ratio[:, 42]) / 4 == pytest.approx(-0.03, abs=0.005)
    assert np.median(ratio[:, 42]) == pytest.approx(-0.015, abs=0.005)  # No jump at the origin.


@pytest.mark.slow
def test_an_undamped_forecast_holds_steady_growth_and_damping_lowers_it(weekly_run, fitted):
    truth = commuting_sir(0.26, 0.2, 1.0, SEEDS, 56)[0][42:].sum(axis=1)
    rows = forecast(weekly_run, draws=400, damping=0).quantiles().query("region == 'overall'")
    assert ((rows["q2.5"] < truth) & (truth < rows["q97.5"])).all()
    np.testing.assert_allclose(rows["q50"], truth, rtol=0.3)
    assert fitted.paths["cases"][:, -1, 0].median() < rows["q50"].iloc[-1]
    assert re.search(r"simulated data .*\n  cases on 2021-04-25", str(fitted))


@pytest.mark.slow
def test_a_forecast_depends_only_on_its_seed(weekly_run, fitted):
    assert forecast(weekly_run, draws=400).paths["cases"].equals(fitted.paths["cases"])
    assert not forecast(weekly_run, draws=400, seed=1).paths["cases"].equals(fitted.paths["cases"])


@pytest.mark.slow
def test_a_failed_fit_is_flagged(weekly_run):
    failed = replace(weekly_run, verdict=Verdict((Check("R-hat", "fail", ""),)))
    assert "failed its checks" in str(forecast(failed, draws=25))


@pytest.mark.parametrize("method", ["least-squares", "bisection", "swarm"])
def test_point_estimates_are_refused(three_streams, method):
    with pytest.raises(InputError, match=f'{method} gives point estimates.*method="nuts"'):
        forecast(replace(three_streams, study=Study(method=method)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"days": 0}, "number of days"),
        ({"days": 1.5}, "number of days"),
        ({"damping": float("nan")}, "damping"),
        ({"draws": 1}, "number of draws"),
        ({"seed": -1}, "seed"),
        ({"weeks_end": "Saterday"}, "Did you mean 'Saturday'"),
    ],
)
def test_bad_options_are_refused(three_streams, options, message):
    with pytest.raises(InputError, match=message):
        forecast(three_streams, **options)

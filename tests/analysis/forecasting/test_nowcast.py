"""Late reports from end to end, on counts whose every report was drawn on its own day."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.analysis.backtesting.forecast_origins import History
from bayesepi.analysis.comparison.holdout import without_last
from bayesepi.cli.main import main
from bayesepi.presets.study.schema import Study
from bayesepi.readers.core.sources import Sources
from tests.epidemics import noisy

pytestmark = pytest.mark.slow

GROWTH, REGIONS = 0.03, ["North", "South", "West"]
DATES = pd.date_range(end="2021-04-07", periods=70)  # Two days after Easter Monday.
POPULATION = dict.fromkeys(REGIONS, 1e7)
HOLIDAYS = DATES.isin(pd.to_datetime(["2021-04-02", "2021-04-05"]))


def simulated():
    """The final counts, and a row for each day on which some of them were reported."""
    rng, delays = np.random.default_rng(0), np.arange(25)
    mean = np.outer(np.exp(GROWTH * np.arange(70)) * np.where(HOLIDAYS, 0.4, 1), [60, 30, 40])
    final, rows = pd.DataFrame(noisy(mean, rng, 0.1), DATES, REGIONS), []
    for (day, region), count in final.stack().items():
        speed = 0.8 if region == "South" else 0.6
        reported = day + pd.to_timedelta(delays, unit="D")
        shares = speed**delays * np.where(reported.day_of_week == 6, 0.2, 1)
        parts = rng.multinomial(int(count), shares / shares.sum())
        rows += [(day, when, region, n) for when, n in zip(reported, parts, strict=True)]
    table = pd.DataFrame(rows, columns=["date", "report_date", "region", "new"])
    return final, table[table["report_date"] <= DATES[-1]]


FINAL, REPORTS = simulated()


@pytest.fixture(scope="module")
def data():
    return be.read_data(REPORTS, population=POPULATION, last_days=42, holidays="DE")


@pytest.fixture(scope="module")
def fit(data):
    return be.fit(data, disease="influenza", method="approximate", progress=False)


def test_neither_late_reports_nor_easter_are_a_fall(fit):
    assert fit.verdict.passed and not fit.verdict.concerns("late-reports")
    latest = fit.rt().query("region == 'overall'").tail(10)
    assert ((latest["growth_q2.5"] < GROWTH) & (latest["growth_q97.5"] > GROWTH)).all()
    assert (latest["p_growing"] > 0.9).all()
    assert fit.summary().loc["public_holiday", "mean"] == pytest.approx(np.log(0.4), abs=0.25)
    # 40% or 20% of a day's reports arrive at once, or a little more, as few come on Sundays.
    np.testing.assert_allclose(
        fit.run.model.main.share_so_far()[-1, 0], [0.43, 0.22, 0.43], atol=0.06
    )


def test_the_nowcast_covers_the_final_counts_and_beats_those_so_far(fit):
    result = fit.nowcast(days=10)
    paths, truth = result.paths["cases"][..., 1:], FINAL.to_numpy()[-10:]
    low, middle, high = np.quantile(paths, [0.025, 0.5, 0.975], axis=0)
    assert ((low <= truth) & (truth <= high)).mean() >= 0.85
    so_far = result.reported["cases"][:, 1:].to_numpy()
    assert np.abs(middle - truth).mean() < np.abs(so_far - truth).mean() / 4
    assert (paths >= so_far).all()


def test_the_week_under_way_is_forecast_from_completed_counts(fit):
    week = fit.forecast(days=1, weeks_end="Thursday", draws=200).paths["cases"][:, 0, 0]
    assert week.median() == pytest.approx(FINAL[-6:].sum(axis=None) + FINAL.iloc[-1].sum(), rel=0.1)


def test_a_saved_run_gives_the_table_and_the_figure(fit, tmp_path):
    fit.save(tmp_path, report=False)
    assert main(["nowcast", str(tmp_path), "--sum", "7"]) == 0
    table = pd.read_csv(tmp_path / "nowcast.csv", parse_dates=["date"])
    assert set(table) == {*fit.forecast(days=1, draws=2).quantiles(), "q10", "q90"}
    north = table.query("region == 'North'").set_index("date")["q50"]
    assert north.index.tolist() == DATES[-29:].tolist()
    np.testing.assert_allclose(north, FINAL["North"].rolling(7).sum()[-29:], rtol=0.1)
    assert (tmp_path / "nowcast.png").stat().st_size > 10_000 and "nowcast" in fit.figures()


def test_one_release_is_taken_as_complete_and_says_so(weekly_run):
    result = be.Fit(weekly_run).nowcast(days=5, draws=25)
    assert (result.paths["cases"] == result.reported["cases"]).all()
    assert "taken as complete" in str(result) and "taken as complete" in str(weekly_run.verdict)
    with pytest.raises(be.InputError, match="fewer than 60 days"):
        be.Fit(weekly_run).nowcast(sum=60)


@pytest.mark.parametrize("from_files", [False, True])
def test_a_backtest_sees_each_origins_own_release_and_scores_the_newest(from_files, tmp_path):
    source = be.read_data(REPORTS, population=POPULATION)
    if from_files:
        REPORTS.to_csv(tmp_path / "cases.csv", index=False)
        pd.Series(POPULATION, name="population").to_csv(
            tmp_path / "people.csv", index_label="region"
        )
        source = Sources(cases=tmp_path / "cases.csv", population=tmp_path / "people.csv")
    origin, history = pd.Timestamp("2021-03-15"), History(source)
    refit = history.refit(Study(), origin, window=28, weeks=3, damping=0.5)
    known = REPORTS[REPORTS["report_date"] <= origin].groupby(["date", "region"])["new"].sum()
    np.testing.assert_array_equal(refit.data.main_stream.values[:, 0], known.unstack()[-28:])
    assert refit.data.main_stream.releases.as_of[-1] == origin
    truth = history.truth(refit)
    np.testing.assert_allclose(truth[0, 1:], FINAL["2021-03-14":"2021-03-20"].sum(), rtol=0.02)
    assert np.isnan(truth[2]).all()  # That week's reports are still arriving.


def test_a_hold_out_sees_no_later_revision(data):
    _, earlier = without_last(Study(), data, 1)
    assert earlier.main_stream.releases.as_of[-1] == earlier.dates[-1] <= DATES[-11]

"""Several signals in one fit, from the files to the report and a hub's submission."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.prefit.season_choice import evidence_of_season
from bayesepi.prefit.years import rates_so_far
from benchmarks import signals as benchmark
from tests.epidemics import noisy

WEEKS = pd.date_range("2022-10-01", periods=130, freq="7D", name="week ending")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """Simulated: cases catch 40% of infections until day 52, and 13% from day 70."""
    folder = tmp_path_factory.mktemp("signals") / "run"
    return be.demo(folder, example="signals", progress=False), folder


@pytest.mark.slow
def test_the_end_of_testing_is_not_taken_for_the_end_of_the_wave(demo):
    fit, _ = demo
    caught = (
        fit.ascertainment().query("stream == 'cases' and region == 'overall'")["q50"].to_numpy()
    )
    assert fit.verdict.passed
    assert caught[-7:].mean() / caught[:49].mean() == pytest.approx(0.13 / 0.4, rel=0.25)
    assert fit.rt().query("region == 'overall'")["Rt_q50"].iloc[60:68].min() > 1
    assert [check.subject for check in fit.verdict.concerns("conflict")] == ["cases"]
    assert fit.signals().table.set_index("stream")["weight"].idxmax() != "cases"


@pytest.mark.slow
def test_the_report_and_the_command_show_every_signal(demo, capsys):
    fit, folder = demo
    page = (folder / "report.html").read_text("utf-8")
    assert "The cases now catch" in page
    assert all(f"Reported {name} and" in page for name in fit.data.streams)
    assert main(["signals", str(folder)]) == 0
    assert "rests most on" in capsys.readouterr().out
    table = pd.read_csv(folder / "expected.csv")
    assert table.groupby("stream")["region"].nunique().to_dict() == {
        "admissions": 1,
        "cases": 8,
        "visits": 8,
        "wastewater": 8,
    }
    assert table["q50"].gt(0).all()


@pytest.mark.slow
def test_the_total_of_shares_is_their_mean_by_people(demo):
    fit, _ = demo
    paths = fit.forecast(draws=50).paths["visits"].to_numpy()
    np.testing.assert_allclose(paths[..., 0], np.average(paths[..., 1:], 2, fit.data.population[0]))
    assert 0.5 < np.median(paths[:, 0, 1:] / fit.data.streams["visits"].values[-1, 0]) < 2


@pytest.mark.slow
def test_the_end_of_free_testing_in_germany(real_data):
    fit, scores = benchmark.testing(real_data)
    low, _, high = scores.values()
    assert low < 40_298 < high < 3 * low
    assert "put down to testing" in fit.verdict.concerns("conflict")[0].message


@pytest.mark.slow
def test_wastewater_alone_predicts_the_days_between_its_samples(real_data):
    fit, scores = benchmark.zurich(real_data)
    _, score, _, _, covered = scores.values()
    assert fit.verdict.passed
    assert score < 0.132
    assert covered > 0.85
    assert "arbitrary scale" in str(fit)


@pytest.mark.slow
def test_a_share_is_submitted_to_a_hub_and_backtested(real_data, tmp_path):
    files, target = real_data / "respiratory", "wk inc covid prop ed visits"
    reading = {"population": files / "population.csv", "regions": ["06", "48"]}
    reading |= {
        "label": "admissions",
        "streams": {"visits": {"kind": "proportion", "value_column": "ed_proportion"}},
    }
    data, recent = (
        be.read_data(files / "vintages.csv.gz", last_days=days, **reading) for days in (None, 77)
    )
    options = {"disease": "covid19-omicron", "method": "approximate", "progress": False}
    fit = be.fit(recent.as_of("2025-07-09"), **options)
    table = fit.submission(files / "tasks.json", target=target).table
    medians = table.query("output_type_id == '0.5' and location == '06'").set_index("horizon")[
        "value"
    ]
    assert list(map(int, medians.index)) == [-1, 0, 1, 2, 3]
    assert medians.iloc[0] == pytest.approx(fit.data.streams["visits"].values[-1, 0, 0], rel=0.1)
    assert "follow a season" in str(fit)

    hub = {"hub": files / "tasks.json", "target": target, "origins": ["2025-07-12"], "window": 77}
    tested = be.backtest(data, **hub, **options).forecasts.query("region == '06'")
    np.testing.assert_allclose(tested["q50"], medians.iloc[1:], rtol=0.02)
    assert tested["truth"].between(0.003, 0.03).all()


def with_visits(level, first):
    """Admissions from week `first` on, and all weeks' shares of visits."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": level, "b": 3 * level}, WEEKS)
    streams = {"visits": {"file": (frame / 1e5).round(5), "kind": "proportion"}}
    counts = frame.apply(lambda column: noisy(column, rng, 0.02))[first:]
    return be.read_data(
        counts, population={"a": 1e6, "b": 1e6}, kind="weekly", streams=streams, last_days=77
    )


def test_the_longer_history_stands_in_for_the_shorter():
    level = 700 * np.exp(np.sin(4 * np.pi * np.arange(130) / 52.18))
    rates = rates_so_far(with_visits(level, 124))
    np.testing.assert_allclose(7 * rates[::7][:124], np.outer(level, [1, 3])[:124], rtol=0.08)


def test_a_season_is_found_only_where_the_years_are_alike():
    rng, weeks = np.random.default_rng(0), np.arange(130)
    wandering = [
        np.convolve(rng.normal(0, 0.02, 139), 0.8 ** np.arange(10), "valid").cumsum()
        for _ in range(5)
    ]
    found = [evidence_of_season(with_visits(700 * np.exp(logs), 124)) for logs in wandering]
    twice_a_year = np.sin(4 * np.pi * weeks / 52.18) + wandering[0]
    assert (
        np.median(found)
        < 0
        < np.log(3)
        < evidence_of_season(with_visits(700 * np.exp(twice_a_year), 124))
    )

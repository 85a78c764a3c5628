"""Backtests by a hub's rules. The newest count, carried forward, stands in for each fit."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.analysis.backtesting import backtest as backtest_module
from bayesepi.analysis.backtesting.backtest import _rounds, backtest
from bayesepi.analysis.backtesting.forecast_origins import History, Prediction
from bayesepi.analysis.forecasting.hub.tasks import read_hub
from bayesepi.analysis.posterior.by_region import with_total
from bayesepi.core.errors import InputError
from bayesepi.core.verdict import Verdict
from bayesepi.presets.study.schema import Study
from bayesepi.report.figures.backtest import peers_figure
from tests.hubs import LEVELS, days, hub_round, task, write_hub

pytestmark = pytest.mark.slow

WEEKS = pd.to_datetime(days("2020-12-05", "2021-05-29"))
FINAL = pd.DataFrame(
    [
        (day, place, 100 * int(place) + 10 * n)
        for n, day in enumerate(WEEKS)
        for place in ("01", "02")
    ],
    columns=["date", "location", "value"],
)
PEERS = """reference_date,location,horizon,model,wis,covered50,covered95
2021-03-06,1,0,a,8,0,1
2021-03-06,2,0,a,4,TRUE,1
2021-03-06,1,0,b,1,1,1
2021-03-06,US,0,a,99,0,0
2020-01-04,1,0,a,99,0,0
"""


@pytest.fixture
def fitted(monkeypatch):
    seen = []

    def carried_forward(refit):
        seen.append(refit)
        newest = with_total(refit.data.main_stream.values[-1, 0])[:, None]
        shape = (len(refit.targets), len(newest), len(refit.levels))
        return Prediction(np.zeros(shape) + newest + 10 * np.array(refit.levels), Verdict(()), None)

    monkeypatch.setattr(backtest_module, "predict", carried_forward)
    return seen


@pytest.fixture
def run(request, tmp_path, fitted):
    """Each release has half of its newest count. There is none for the round of 20 March."""
    releases = []
    for round in pd.to_datetime(days("2021-03-06", "2021-04-10")).drop("2021-03-20"):
        rows = FINAL[FINAL["date"] < round].assign(
            as_of=round - pd.Timedelta(days=getattr(request, "param", 3))
        )
        rows.loc[rows["date"] == rows["date"].max(), "value"] //= 2
        releases.append(rows)
    pd.concat(releases).to_csv(tmp_path / "cases.csv", index=False)
    FINAL[::-1].to_csv(tmp_path / "final.csv", index=False)
    (tmp_path / "people.csv").write_text("location,population\n01,1000000\n02,2000000\n")
    files = {"cases": tmp_path / "cases.csv", "population": tmp_path / "people.csv"}
    study = Study(data=files | {"last_days": 42, "kind": "weekly"})
    usual = {"hub": write_hub(tmp_path), "truth": tmp_path / "final.csv", "out": tmp_path / "out"}
    return lambda **options: backtest(study, **usual | options)


@pytest.mark.parametrize("run", [3, 7], ids=["Wednesday", "its last week"], indirect=True)
def test_each_round_sees_its_own_release_and_is_scored_on_the_final_counts(run, fitted):
    result = run()
    rounds = ["03-06", "03-13", "03-27", "04-03", "04-10"]
    assert [f"{refit.date:%m-%d}" for refit in fitted] == rounds
    for refit in fitted:
        assert (refit.date - refit.data.dates[-1]).days == 7 and len(refit.data.dates) == 42
    rows = result.forecasts.merge(result.scores)
    assert len(rows) == 5 * 2 * 3
    assert ((rows["target_end_date"] - rows["origin"]).dt.days == 7 * rows["horizon"]).all()
    final = FINAL.set_index(["date", "location"])["value"]
    newest = final[list(zip(rows["origin"] - pd.Timedelta(days=7), rows["region"], strict=True))]
    np.testing.assert_array_equal(rows["q50"], newest // 2 + 5)
    np.testing.assert_array_equal(rows["truth"], newest.to_numpy() + 10 * (rows["horizon"] + 1))
    losses = [level * (rows["truth"] - rows[f"q{100 * level:g}"]) for level in LEVELS]
    np.testing.assert_allclose(rows["wis"], 2 * np.mean(losses, axis=0))


def test_a_few_rounds_resume_into_all(run, fitted):
    run(every=2)
    assert [f"{refit.date:%m-%d}" for refit in fitted] == ["03-06", "03-27", "04-10"]
    assert len(run().fits) == len(fitted) == 5


def test_peers_are_compared_on_shared_forecasts_only(run, tmp_path):
    (tmp_path / "peers.csv").write_text(PEERS)
    result = run(origins="2021-03-01:2021-03-14", peers=tmp_path / "peers.csv")
    own = result.scores.query("horizon == 0")["wis"].to_numpy()
    table = result.peer_summary()
    assert table["forecasts"].tolist() == [2, 1]
    np.testing.assert_allclose(table["relative_wis"], [own[:2].mean() / 6, own[0]])
    by_date = peers_figure(result.scores, result.peers).axes[0].lines
    assert [line.get_ydata().tolist() for line in by_date] == [[own[0]], [8], [1]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": "2021-03-20"}, "no round on 2021-03-20"),
        ({"origins": "2022-01-01:2022-02-01"}, "rounds run from 2021-03-06"),
        ({"every": 0}, "from 1 up"),
        ({"horizons": 3}, "sets the horizons"),
        ({"hub": None}, "days to forecast from"),
        ({"peers": "absent.csv"}, "Cannot read absent.csv"),
    ],
)
def test_bad_options_are_refused_before_any_fit(run, fitted, options, message):
    with pytest.raises(InputError, match=message):
        run(**options)
    assert not fitted


def test_flusights_rounds_are_those_that_it_held(real_data):
    folder = real_data / "flusight"
    data = be.read_data(folder / "vintages.csv.gz", population=folder / "population.csv")
    history = History(
        data, be.read_data(folder / "admissions.csv", population=folder / "population.csv")
    )
    rounds = _rounds(read_hub(folder / "tasks.json"), None, history, history, None, 1)
    held = pd.read_csv(folder / "scores.csv.gz")["reference_date"].unique()
    assert [f"{one.date:%Y-%m-%d}" for one in rounds] == sorted(held)
    assert [one.known for one in rounds] == list(data.main_stream.releases.as_of)
    fourth = _rounds(read_hub(folder / "tasks.json"), None, history, history, None, 4)
    assert [f"{one.date:%m-%d}" for one in fourth[7:12]] == [
        "04-27",
        "11-23",
        "12-21",
        "01-18",
        "02-22",
    ]


@pytest.mark.parametrize("read", [False, True])
def test_a_further_stream_is_not_passed_over(tmp_path, fitted, read):
    FINAL.to_csv(file := tmp_path / "final.csv", index=False)
    (people := tmp_path / "people.csv").write_text("location,population\n01,1000000\n02,2000000\n")

    def tested(name, target="wk inc hosp", **options):
        hub = write_hub(tmp_path, hub_round(task(target)))
        streams = {name: {"file": file, "kind": "weekly"}}
        files = {"cases": file, "population": people, "kind": "weekly", "streams": streams}
        given = {"data": be.read_data(**files)} if read else {"study": Study(data=files)}
        return be.backtest(**given, hub=hub, origins=["2021-03-13"], progress=False, **options)

    with pytest.raises(InputError, match="Several streams could answer"):
        tested("deaths")
    assert not fitted
    assert "The stream admissions answers 'wk inc hosp'" in str(tested("admissions"))
    assert all(refit.scored is refit.data.streams["admissions"] for refit in fitted)
    assert not tested("deaths", stream="cases").notes
    assert "The stream cases answers 'wk inc case'" in str(tested("deaths", "wk inc case"))

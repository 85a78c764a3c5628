import json
import re
import shutil
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesepi.analysis.backtesting import backtest as backtest_module
from bayesepi.analysis.backtesting.backtest import backtest
from bayesepi.analysis.backtesting.baseline import baseline_quantiles
from bayesepi.analysis.backtesting.forecast_origins import History, Prediction, predict
from bayesepi.core.errors import InputError
from bayesepi.core.verdict import Verdict
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.readers.core.sources import Sources
from tests.epidemics import as_data, commuting_sir, noisy, stream
from tests.hubs import write_hub

# With this window, the fits share their compiled code with `weekly_run`.
STUDY, WINDOW = Study(observation={"weekday": "shared"}), 42
ORIGINS = "2021-04-19:2021-04-26"
FIRST = pd.Timestamp("2021-04-19")
COUNTS = noisy(
    commuting_sir(0.24, 0.2, 1.0, np.array([300.0, 200, 100, 100]), 66)[0], np.random.default_rng(0)
)
DATA = as_data(COUNTS)
AFTER = (DATA.dates > FIRST)[:, None]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    out = tmp_path_factory.mktemp("backtest")
    return backtest(STUDY, DATA, origins=ORIGINS, window=WINDOW, out=out), out


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[1], tmp_path / "copy")


def refit(source, study=STUDY, origin=FIRST, window=WINDOW):
    return History(source).refit(study, origin, window=window, weeks=2, damping=0)


def assert_same_model(one, other):
    models = (build_model(each.study, each.data, horizon=12) for each in (one, other))
    jax.tree.map(np.testing.assert_array_equal, *models)


@pytest.mark.slow
def test_weeks_end_on_saturdays_and_only_complete_ones_are_scored(finished):
    result, out = finished
    rows = result.forecasts.query("region == '02'")
    assert (rows["target_end_date"] - rows["origin"]).dt.days.tolist() == [5, 12, 5, 12]
    weeks = [COUNTS[48:55, 1].sum(), COUNTS[55:62, 1].sum()]
    np.testing.assert_array_equal(rows["truth"], [*weeks, weeks[1], np.nan])
    scores = pd.read_csv(out / "scores.csv")
    released = "origin,region,horizon,wis,baseline_wis,covered50,covered95"
    assert ",".join(scores) == f"{released},log_score,rps"
    assert scores["horizon"].value_counts().to_dict() == {1: 8, 2: 4}
    assert (result.fits["origin"] - result.fits["first_day"]).dt.days.tolist() == [41, 41]


@pytest.mark.slow
def test_the_total_is_scored_apart_from_the_regions(finished):
    result, out = finished
    totals = pd.read_csv(out / "totals.csv")
    weeks = [COUNTS[48:55].sum(), COUNTS[55:62].sum()]
    np.testing.assert_array_equal(totals["truth"], [*weeks, weeks[1], np.nan])
    assert totals["covered95"].isna().tolist() == [False, False, False, True]
    assert set(totals["region"]) == {"overall"}
    assert set(result.forecasts["region"]) == set(result.scores["region"]) == set(DATA.regions)
    assert result.total_summary()["forecasts"].tolist() == [2, 1]
    assert "The total over regions" in str(result)

    # The regions' errors partly cancel, so the sum of their quantiles would be too wide.
    summed = result.forecasts.groupby(["origin", "horizon"])[["q2.5", "q50", "q97.5"]].sum()
    np.testing.assert_allclose(totals["q50"], summed["q50"], rtol=0.05)
    assert (totals["q97.5"] - totals["q2.5"] < (summed["q97.5"] - summed["q2.5"]).to_numpy()).all()
    past = COUNTS[13:48].reshape(5, -1).sum(axis=1)
    np.testing.assert_array_equal(History(DATA).baseline(refit(DATA))[0], baseline_quantiles(past))


def test_a_total_that_lacks_a_region_is_not_known():
    counts = COUNTS.astype(float)
    counts[50, 2] = np.nan
    truth = History(as_data(counts)).truth(refit(DATA))
    assert np.isnan(truth[0]).tolist() == [True, False, False, True, False]


@pytest.mark.slow
def test_a_folder_without_totals_is_refused_and_left_alone(finished, folder):
    path = folder / "origins/2021-04-19.json"
    saved = json.loads(path.read_text())
    path.write_text(json.dumps(saved | {"quantiles": [week[1:] for week in saved["quantiles"]]}))
    with pytest.raises(InputError, match="earlier version"):
        backtest(STUDY, DATA, origins=ORIGINS, window=WINDOW, out=folder)
    assert (folder / "scores.csv").read_text() == (finished[1] / "scores.csv").read_text()


@pytest.mark.slow
def test_the_log_score_and_rps_agree_with_the_quantiles(finished):
    rows = finished[0].scores.merge(finished[0].forecasts).query("horizon == 1")
    normal = stats.norm(rows["q50"], (rows["q90"] - rows["q10"]) / (2 * stats.norm.ppf(0.9)))
    np.testing.assert_allclose(rows["log_score"], -normal.logpdf(rows["truth"]), atol=0.4)
    assert rows["rps"].mean() == pytest.approx(rows["wis"].mean(), rel=0.2)


@pytest.mark.slow
def test_a_folder_from_before_draws_and_newer_settings_resumes(finished, folder, monkeypatch):
    monkeypatch.setattr(backtest_module, "predict", lambda _: pytest.fail("It was fitted again."))
    path = folder / "origins/2021-04-19.json"
    path.write_text(path.read_text().replace('"draws": true, ', ""))
    path.with_suffix(".npz").unlink()
    settings = json.loads((folder / "backtest.json").read_text())
    del settings["disease"], settings["observation"]["completeness"]
    (folder / "backtest.json").write_text(json.dumps(settings))
    result = backtest(STUDY, DATA, origins=ORIGINS, window=WINDOW, out=folder)
    assert result.scores["wis"].equals(finished[0].scores["wis"])
    assert result.scores["rps"].isna().equals(result.scores["origin"] == FIRST)
    assert "no log score" in str(result)


@pytest.mark.slow
def test_forecasts_of_steady_growth_beat_the_baseline(finished):
    assert (finished[0].summary()["relative_wis"] < 0.8).all()


@pytest.mark.slow
def test_a_hubs_round_of_daily_counts_sees_them_up_to_its_deadline(tmp_path):
    truth = as_data(2 * COUNTS).select(["03", "01"])
    options = {"hub": write_hub(tmp_path), "origins": "2021-04-24", "window": WINDOW}
    result = backtest(STUDY, DATA, truth=truth, **options)
    assert result.fits["first_day"].item() == pd.Timestamp("2021-04-21") - pd.Timedelta(days=41)
    rows = result.forecasts.query("region == '01'")
    assert rows["horizon"].tolist() == [0, 1, 2]
    weeks = np.array([COUNTS[48:55, 0].sum(), COUNTS[55:62, 0].sum()])
    np.testing.assert_array_equal(rows["truth"], [*2 * weeks, np.nan])
    assert ((rows["q2.5"][:2] < weeks) & (weeks < rows["q97.5"][:2])).all()
    assert set(result.scores["region"]) == {"01", "03"}
    assert np.isfinite(result.scores["log_score"]).all()


@pytest.mark.slow
def test_later_data_leave_the_forecast_unchanged(finished):
    later = as_data(np.where(AFTER, 3 * COUNTS + 1, COUNTS))
    other = backtest(STUDY, later, origins=[FIRST], window=WINDOW)
    same = finished[0].forecasts.query("origin == @FIRST")
    pd.testing.assert_frame_equal(
        other.forecasts.filter(like="q"), same.filter(like="q"), check_exact=True
    )
    assert (other.forecasts["truth"] > same["truth"]).all()
    np.testing.assert_array_equal(*(History(d).baseline(refit(d)) for d in (DATA, later)))


def test_no_later_driver_stream_or_correction_reaches_the_model():
    def data(later):
        drift = np.linspace(0.5, 1, 66)[:, None] * np.ones(4) + later * AFTER
        streams = {
            "cases": stream(np.where(AFTER & bool(later), -COUNTS, COUNTS)),
            "deaths": stream(COUNTS // 50 + later * AFTER),
        }
        return as_data(COUNTS, streams=streams, mobility_index=drift, covariates={"heat": drift})

    assert_same_model(refit(data(0)), refit(data(5)))
    np.testing.assert_allclose(refit(data(5)).data.lead_in[0], COUNTS[1:8].mean(axis=0))


def test_a_gap_in_a_driver_is_not_filled_from_after_the_origin(tmp_path):
    pd.DataFrame({"date": DATA.dates, "cases": COUNTS[:, 0]}).to_csv(
        tmp_path / "c.csv", index=False
    )
    sources = Sources(
        cases=tmp_path / "c.csv", population=1e6, covariates={"heat": tmp_path / "h.csv"}
    )
    refits = []
    for later in (0, 9):
        heat = pd.DataFrame({"date": DATA.dates, "heat": np.arange(66) % 5 + later * AFTER[:, 0]})
        heat[heat["date"] != FIRST].to_csv(tmp_path / "h.csv", index=False)
        refits.append(refit(sources))
    assert_same_model(*refits)


def test_rolling_sums_are_read_afresh_so_that_they_end_on_the_origin(tmp_path):
    rolling = pd.Series(COUNTS[:, 0], DATA.dates.rename("date"), name="incidence").rolling(7).sum()
    rolling.dropna().to_csv(tmp_path / "rolling.csv")
    history = History(Sources(cases=tmp_path / "rolling.csv", population=1e5, kind="incidence7"))
    task = history.refit(STUDY, FIRST, window=WINDOW, weeks=2, damping=0)
    assert task.data.main_stream.values[-1].item() == rolling[FIRST]
    assert (task.targets - FIRST).days.tolist() == [7, 14]
    np.testing.assert_allclose(history.truth(task)[:, 0], rolling[task.targets])
    assert history.baseline(task)[0, 11] == pytest.approx(rolling[FIRST], rel=0.05)


def test_the_study_is_cut_to_the_window():
    study = Study(
        transmission={"change_points": ["2021-03-03", "2021-04-01", "2021-04-25"]},
        observation={"completeness": [0.5]},
    )
    task = refit(replace(DATA, covariates={"closed": AFTER * np.ones(4)}), study)
    assert list(map(str, task.study.transmission.change_points)) == ["2021-04-01"]
    assert not task.study.observation.completeness
    assert not task.data.covariates
    assert refit(DATA, Study(initial={"I": 5})).data.dates[0] == DATA.dates[0]


@pytest.mark.slow
def test_it_resumes_where_it_stopped(finished, folder, monkeypatch):
    fitted = []
    monkeypatch.setattr(backtest_module, "predict", lambda r: fitted.append(r.origin) or predict(r))
    (folder / "origins/2021-04-19.json").write_text('{"data": ')
    (folder / "scores.csv").unlink()
    backtest(STUDY, DATA, origins=ORIGINS, window=WINDOW, out=folder)
    assert fitted == [FIRST]
    for name in ("scores.csv", "forecasts.csv", "totals.csv", "fits.csv"):
        assert (folder / name).read_text() == (finished[1] / name).read_text()


@pytest.mark.slow
def test_a_resumed_origin_starts_from_the_saved_one_before_it(finished, folder, monkeypatch):
    starts = []
    monkeypatch.setattr(backtest_module, "predict", lambda r: starts.append(r.start) or predict(r))
    (folder / "origins/2021-04-26.json").unlink()
    backtest(STUDY, DATA, origins=ORIGINS, window=WINDOW, out=folder)
    assert starts == [json.loads((folder / "origins/2021-04-19.json").read_text())["learnt"]]
    assert starts[0]["position"]
    assert (folder / "forecasts.csv").read_text() == (finished[1] / "forecasts.csv").read_text()


def test_each_fit_starts_from_the_origin_before_it_but_for_every_fourth(monkeypatch):
    starts = {}

    def recording(refit):
        starts[refit.origin.day] = refit.start
        shape = (refit.weeks, 1 + len(DATA.regions), len(refit.levels))
        return Prediction(np.ones(shape), Verdict(()), None, {"day": refit.origin.day})

    monkeypatch.setattr(backtest_module, "predict", recording)
    backtest(STUDY, DATA, origins=[f"2021-04-{day}" for day in range(16, 10, -1)], window=WINDOW)
    before = {day: start and start["day"] for day, start in starts.items()}
    assert before == {11: None, 12: 11, 13: 12, 14: 13, 15: None, 16: 15}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"study": STUDY.model_copy(update={"model": "seir"})}, "differs in model"),
        ({"window": 35, "damping": 0.9}, "differs in window, damping"),
        ({"data": as_data(COUNTS + 1)}, "2021-04-19 that was made from other data"),
    ],
)
def test_it_refuses_to_resume_something_else(finished, folder, changes, message):
    options = {"study": STUDY, "data": DATA, "window": WINDOW} | changes
    with pytest.raises(InputError, match=message):
        backtest(**options, origins=ORIGINS, out=folder)
    assert (folder / "scores.csv").read_text() == (finished[1] / "scores.csv").read_text()


@pytest.mark.slow
def test_a_failed_fit_is_recorded(folder):
    path = folder / "origins/2021-04-26.json"
    path.write_text(re.sub(r'("R-hat",\s*(?:"level": )?)"pass"', r'\1"fail"', path.read_text()))
    result = backtest(STUDY, DATA, origins=ORIGINS, window=WINDOW, out=folder)
    assert not result.passed
    assert "R-hat" in result.fits["failures"].iloc[1]
    assert "those that failed: 2021-04-26" in str(result)


def test_other_results_are_left_alone(tmp_path):
    (tmp_path / "scores.csv").write_text("mine")
    with pytest.raises(InputError, match="holds other results"):
        backtest(STUDY, DATA, origins=ORIGINS, out=tmp_path)
    assert (tmp_path / "scores.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": "2021-04-26:2021-04-19"}, "holds no origin"),
        ({"origins": "April"}, "YYYY-MM-DD"),
        ({"origins": "2021-03-08"}, "needs 14 days"),
        ({"origins": "2021-06-01"}, "data run from 2021-03-01 to 2021-05-05"),
        ({"origins": "2021-05-03"}, "Nothing can be scored"),
        ({"window": 3}, "window"),
        ({"horizons": 0}, "weeks"),
        ({"study": Study(method="swarm")}, "point estimates"),
        ({"study": Study(fixed={"gama": 1})}, "At the origin 2021-04-19"),
    ],
)
def test_bad_options_are_refused_before_any_fit(options, message):
    with pytest.raises(InputError, match=message):
        backtest(**{"study": STUDY, "data": DATA, "origins": ORIGINS} | options)

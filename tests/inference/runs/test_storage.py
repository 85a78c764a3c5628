import dataclasses
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.core.batches import over_draws
from bayesepi.core.checkpoint import Checkpoint
from bayesepi.core.errors import InputError
from bayesepi.data.netcdf import to_dataset
from bayesepi.inference.runs import folder as run_folder
from bayesepi.inference.runs.resuming import open_checkpoint
from bayesepi.inference.runs.storage import load_run, save_run
from bayesepi.model.quantities import quantities
from tests.saved_runs import FORMAT_1, FORMAT_2, FORMAT_3, names_in

# A warning on loading the fixture means that a default has changed under users' saved runs.
pytestmark = pytest.mark.filterwarnings("error:This release treats")


@pytest.fixture(scope="module")
def run():
    return load_run(FORMAT_1)


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(FORMAT_1, tmp_path / "run"))


def another(run):
    """A run that differs in every file."""
    return dataclasses.replace(
        run,
        study=run.study.model_copy(update={"title": "Another"}),
        data=dataclasses.replace(run.data, notes=("Another",)),
        results=run.results.drop_nodes("prior"),
        summary=run.summary.assign(r_hat=np.nan),
    )


def assert_same(one, other):
    xr.testing.assert_identical(one.results, other.results)
    xr.testing.assert_identical(to_dataset(one.data), to_dataset(other.data))
    pd.testing.assert_frame_equal(one.summary, other.summary, check_exact=True)
    assert one.study.model_dump(exclude={"data"}) == other.study.model_dump(exclude={"data"})
    assert (one.verdict, one.record) == (other.verdict, other.record)


def edit_manifest(folder, change):
    manifest = json.loads((folder / "run.json").read_text())
    change(manifest)
    (folder / "run.json").write_text(json.dumps(manifest))


@pytest.mark.slow
def test_a_fresh_run_comes_back_whole_from_wherever_it_is_moved(weekly_run, tmp_path):
    save_run(weekly_run, tmp_path / "new" / "run")
    assert_same(load_run((tmp_path / "new" / "run").rename(tmp_path / "moved")), weekly_run)


def test_format_1_opens_whole(run):
    cases = pd.read_csv(FORMAT_1 / "cases.csv", index_col="date")
    assert run.data.regions == ("01001", "NA")
    np.testing.assert_array_equal(run.data.main_stream.values[:, 0], cases)
    np.testing.assert_array_equal(run.results["observed_data"]["cases"], cases)
    assert run.data.commuters.toarray().tolist() == [[0, 4000], [1500, 0]]
    written = pd.read_csv(FORMAT_1 / "summary.csv", index_col="parameter")
    pd.testing.assert_frame_equal(run.summary, written)
    assert run.draws()["kappa"].mean() == pytest.approx(written.loc["kappa", "mean"])


@pytest.mark.slow
def test_format_1_keeps_the_formulas_that_it_was_fitted_under(run, tmp_path):
    save_run(run, tmp_path)
    for opened in (run, load_run(tmp_path)):
        saved = opened.results["trajectories"].dataset
        draws = {name: values[saved["draw"][:1]] for name, values in opened.draws().items()}
        today = over_draws(quantities, opened.model, draws)
        expected = np.where(opened.data.main_stream.reported, today.expected[0][0], np.nan)
        np.testing.assert_allclose(expected[:, 0], saved["expected_cases"][0, 0], 1e-5)
        np.testing.assert_allclose(today.regional.growth[0], saved["growth_rate"][0, 0], 1e-5)
    last_week = 7 * np.nanmean(run.data.main_stream.values[-7:], axis=0).sum()
    growth = float(run.results["trajectories"]["growth_rate_overall"][..., -4:].median())
    next_week = forecast(run, days=7, damping=0).paths["cases"].sel(region="overall").sum("date")
    assert next_week.median() == pytest.approx(last_week * np.exp(7 * growth), rel=0.15)


@pytest.mark.slow
def test_format_2_opens_whole_with_its_releases_and_its_formulas():
    opened = load_run(FORMAT_2)
    rows = pd.read_csv(FORMAT_2 / "cases.csv", dtype={"region": str}, keep_default_na=False)
    newest = rows.groupby(["date", "region"]).last().unstack().tail(18)
    np.testing.assert_array_equal(opened.data.main_stream.values[:, 0], newest["cases"])
    np.testing.assert_array_equal(opened.data.imported[:, 0], newest["imported"])
    assert len(opened.data.main_stream.releases) == 21 and opened.data.holidays == ("DE", "DE")
    today = over_draws(quantities, opened.model, opened.draws(1))
    saved = opened.results["trajectories"]["expected_cases"][0, 0]
    np.testing.assert_allclose(today.expected[0][0, :, 0], saved, 1e-5)


@pytest.mark.slow
def test_format_2_keeps_the_forecast_that_its_release_made(usual_seeds):
    """Its generation time is so short that today's formula gives another."""
    curve = forecast(load_run(FORMAT_2)).expected["cases"].sel(region="overall")
    assert [float(curve[:, -1].mean()), float(curve[:, -1].std())] == pytest.approx(
        [126.123174, 157.734749], rel=1e-6
    )


@pytest.mark.slow
def test_format_3_opens_whole_with_its_decisions_on_suspect_reports():
    opened = load_run(FORMAT_3)
    stream = opened.data.main_stream
    cases = pd.read_csv(FORMAT_3 / "cases.csv", index_col="date", dtype=str)
    as_read = cases.apply(pd.to_numeric, errors="coerce")
    np.testing.assert_array_equal(stream.as_read.values[:, 0], as_read)
    np.testing.assert_array_equal(stream.bounds[1].values[:, 0] == 4, cases == "<5")
    assert {found.problem for found in stream.findings} >= {"silence", "schedule"}
    assert np.isnan(stream.values[-8:, 0, 0]).all() and opened.verdict.doubts("North")
    assert [str(change) for change in stream.reporting.changes] == ["East=2021-11-01"]
    today = over_draws(quantities, opened.model, opened.draws(1))
    saved = opened.results["trajectories"]["expected_cases"][0, 0]
    expected = np.where(stream.reported, today.expected[0][0], np.nan)
    np.testing.assert_allclose(expected[:, 0], saved, 1e-5)


def test_the_folder_is_for_other_tools_too(run, tmp_path):
    import arviz as az

    save_run(run, tmp_path)
    header = (tmp_path / "summary.csv").read_text("utf-8").partition("\n")[0]
    assert header == "parameter,mean,sd,q2.5,q50,q97.5,ess_bulk,r_hat"
    opened = az.from_netcdf(tmp_path / "posterior.nc")
    assert list(opened.posterior["region"]) == ["01001", "NA"]
    assert opened.posterior["date"][0] == run.data.dates[0]


def test_loading_needs_neither_the_inputs_nor_the_files_that_people_edit(run, folder):
    for path in [*folder.glob("*.csv"), folder / "study.toml"]:
        path.unlink()
    assert_same(load_run(folder), run)


def test_a_run_is_replaced_only_on_request_and_other_files_stay(run, folder):
    (folder / "report.html").write_text("Of the old run")
    with pytest.raises(InputError, match="replace=True"):
        save_run(another(run), folder)
    assert_same(load_run(folder), run)
    save_run(another(run), folder, replace=True)
    assert_same(load_run(folder), another(run))
    assert names_in(folder) == names_in(FORMAT_1)


@pytest.mark.parametrize(
    ("destination", "message"),
    [(".", "is not a run"), ("run.json", "is a file"), ("run.json/run", "is a file")],
)
def test_what_is_not_a_run_is_never_touched(run, tmp_path, destination, message):
    (tmp_path / "run.json").write_text('{"format": 1}')
    with pytest.raises(InputError, match=message):
        save_run(run, tmp_path / destination, replace=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ['{"format": 1}']


@pytest.mark.slow
@pytest.mark.parametrize("renames", range(6))
def test_a_save_that_is_cut_off_leaves_one_run_or_the_other(run, folder, monkeypatch, renames):
    allowed, rename = iter(range(renames)), os.replace

    def until_cut_off(source, target):
        if ".bayesepi-scratch" not in str(target) and next(allowed, None) is None:
            raise KeyboardInterrupt
        rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(os, "rename", until_cut_off)
        patch.setattr(os, "replace", until_cut_off)
        save_run(another(run), folder, replace=True)
    assert_same(load_run(folder), another(run) if renames else run)
    save_run(run, folder, replace=True)
    assert_same(load_run(folder), run)


def test_a_full_disk_leaves_nothing_behind(run, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_run(run, tmp_path / "run")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("run.json", None, "not a saved run"),
        ("run.json", lambda content: content[:100], "run.json is not JSON"),
        ("run.json", lambda _: b"[]", "names no format"),
        ("run.json", lambda content: content.replace(b'"summary"', b'"x"'), "lacks 'summary'"),
        ("run.json", lambda content: content.replace(b'"format": 1', b'"format": 99'), "Upgrade"),
        ("data.nc", None, "data.nc is missing"),
        ("posterior.nc", lambda content: content[:-1], "posterior.nc has been changed"),
    ],
)
def test_damage_and_newer_formats_are_named(folder, name, damage, message):
    path = folder / name
    path.write_bytes(damage(path.read_bytes())) if damage else path.unlink()
    with pytest.raises(InputError, match=message):
        load_run(folder)


def test_code_in_a_run_is_refused_and_not_run(folder, monkeypatch):
    monkeypatch.chdir(folder)
    edit_manifest(
        folder, lambda saved: saved["declaration"]["flows"][1].update(rate="open('ran', 'w')")
    )
    with pytest.raises(InputError, match="damaged"):
        load_run(folder)
    assert not Path("ran").exists()


def test_a_default_that_has_changed_since_is_noticed(folder):
    edit_manifest(folder, lambda saved: saved["parameters"]["R0"].update(arguments=[0.0, 3.0]))
    with pytest.warns(UserWarning, match="treats R0 otherwise"):
        load_run(folder)


def test_a_run_keeps_its_model_when_the_catalogue_changes(folder):
    edit_manifest(folder, lambda saved: saved["declaration"]["flows"][1].update(rate="gamma*I/2"))
    assert load_run(folder).model.infections.compartments.flows[1].rate == "gamma*I/2"


@pytest.mark.slow
def test_a_write_that_fails_midway_is_an_error_and_no_crash(run, folder):
    pytest.importorskip("resource")
    script = """
import resource, sys
from bayesepi.core.errors import InputError
from bayesepi.inference.runs.storage import load_run, save_run
run = load_run(sys.argv[1])
resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
try:
    save_run(run, sys.argv[1], replace=True)
except InputError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "File too large" in done.stdout
    assert names_in(folder) == names_in(FORMAT_1)
    assert_same(load_run(folder), run)


def test_a_run_that_another_program_has_locked_still_opens(run, folder):
    fcntl = pytest.importorskip("fcntl")
    with (folder / "posterior.nc").open("rb") as draws, (folder / "data.nc").open("rb") as data:
        fcntl.flock(draws, fcntl.LOCK_EX)
        fcntl.flock(data, fcntl.LOCK_EX)
        assert_same(load_run(folder), run)


def test_a_run_that_may_not_be_read_is_not_called_damaged(folder, monkeypatch):
    def guarded(path, *arguments, opened=Path.open, **options):
        if path.name == "posterior.nc":
            raise PermissionError(13, "Permission denied", str(path))
        return opened(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", guarded)
    with pytest.raises(InputError, match=r"^Cannot read .*posterior.nc: Permission denied"):
        load_run(folder)


def test_saves_at_the_same_time_leave_one_whole_set_of_files(tmp_path):
    def save(mark):
        with run_folder.changing(tmp_path, replace=True) as scratch:
            for name in "abcde":
                (scratch / name).write_text(mark)

    with ThreadPoolExecutor(3) as pool:
        for _ in range(20):
            list(pool.map(save, "123"))
            assert names_in(tmp_path) == list("abcde")
            assert len({path.read_text() for path in tmp_path.iterdir()}) == 1


def test_a_run_that_arrives_during_a_save_is_not_replaced_unasked(run, tmp_path):
    with (
        pytest.raises(InputError, match="already holds a run"),
        run_folder.changing(tmp_path, replace=False) as scratch,
    ):
        (scratch / "posterior.nc").write_text("Of the slower save")
        save_run(run, tmp_path)
    assert_same(load_run(tmp_path), run)


def test_a_later_save_clears_what_a_killed_one_left(run, tmp_path):
    (left := tmp_path / ".bayesepi-scratch-1").mkdir()
    os.utime(left, (0, 0))
    save_run(run, tmp_path)
    assert not left.exists()


@pytest.mark.parametrize("name", ["ICU/HDU", "", ".", "a\0b", "K\udcf6ln"])
def test_a_name_that_cannot_be_saved_is_refused_before_sampling(run, tmp_path, name):
    data = dataclasses.replace(run.data, streams={**run.data.streams, name: run.data.main_stream})
    with pytest.raises(InputError, match="cannot be saved"):
        open_checkpoint(tmp_path / "run", run.study, data, resume=False, replace=False)
    assert not names_in(tmp_path)


def test_a_checkpoint_on_a_full_disk_is_an_error_and_leaves_no_step(tmp_path, monkeypatch):
    def full(path, *arrays):
        path.write_bytes(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(InputError, match="No space left"):
        Checkpoint(tmp_path).step("moves", lambda: np.ones(2), like=0)
    assert not names_in(tmp_path)


def test_a_fit_outlives_the_loss_of_its_checkpoints(tmp_path):
    assert Checkpoint(tmp_path / "gone").step("moves", lambda: 7, like=0) == 7
    assert not names_in(tmp_path)

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.cli.options.fit import FitOptions
from bayesepi.presets.study.toml import read_study
from tests.saved_runs import FORMAT_1, demo_folder

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[4] / "examples"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return demo_folder(tmp_path_factory)


def test_the_demo_shows_a_changing_wave_with_late_reports_a_map_and_an_answer(demo):
    fit = be.load(demo)
    low, high = fit.summary().loc["kappa", ["q2.5", "q97.5"]]
    assert 0.3 < low < fit.run.record["truth"]["kappa"] < high
    rt = fit.rt().query("region == 'overall'")
    assert rt["Rt_q2.5"].max() > 1 > rt["Rt_q97.5"].min()
    assert fit.data.main_stream.values.sum() < 0.05 * fit.data.population.sum()
    page = (demo / "report.html").read_text("utf-8")
    shown = ("Simulated data", 'id="nowcast"', "Schematic outlines", "Does commuting matter?")
    assert all(part in page for part in shown)
    assert fit.run.record["mixing"]["finding"] == "supported"


def test_a_map_is_written_from_the_command_line(demo, tmp_path, capsys):
    options = ["map", str(demo), "--show", "rt", "--out", str(tmp_path / "rt.svg"), "--date"]
    assert main([*options, "2021-03-15"]) == 0
    assert "15 March 2021" in (tmp_path / "rt.svg").read_text("utf-8")
    assert main([*options, "2022-03-15"]) == 2
    assert "to 2021-04-25" in capsys.readouterr().err


def test_constant_values_are_recovered_from_the_data_and_not_from_the_priors(demo, tmp_path):
    folder = shutil.copytree(demo, tmp_path / "demo")
    fit = be.demo(folder, example="koblenz", report=False, progress=False)
    truth = pd.Series(fit.run.record["truth"])
    found = fit.summary().loc[truth.index]
    assert {"beta", "gamma", "kappa"} <= set(truth.index)
    assert ((found["mean"] - truth).abs() < 3 * found["sd"]).all()
    assert (found["sd"] < 0.1 * truth).all()
    assert fit.data.simulated


def test_the_study_and_the_input_files_travel_with_the_run(demo, tmp_path):
    moved = Path(shutil.copytree(demo, tmp_path / "moved"))
    study, data = FitOptions().resolve(moved / "study.toml")
    assert study.data.cases == moved / "cases.csv"
    np.testing.assert_array_equal(data.main_stream.values, be.load(demo).data.main_stream.values)
    assert (
        data.commuters[data.regions.index("Mayen-Koblenz"), data.regions.index("Koblenz")] == 19688
    )


@pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning", "error::FutureWarning")
def test_the_school_example_replaces_an_earlier_demo_and_is_reported_again(demo, tmp_path, capsys):
    folder = Path(shutil.copytree(demo, tmp_path / "demo"))
    assert main(["demo", "--example", "school", "--out", str(folder)]) == 0
    assert "failed" not in capsys.readouterr().err
    fit, published = be.load(folder), read_study(EXAMPLES / "school.toml")
    resolved = {"data", "chains", "solver"}
    assert fit.study.model_dump(exclude=resolved) == published.model_dump(exclude=resolved)
    assert not fit.data.simulated

    (folder / "report.html").unlink()
    assert main(["report", str(folder)]) == 0
    assert published.title in (folder / "report.html").read_text("utf-8")


def test_the_demo_spares_what_is_the_users(demo, tmp_path, capsys):
    own, edited = shutil.copytree(FORMAT_1, tmp_path / "own"), shutil.copytree(demo, tmp_path / "b")
    (edited / "cases.csv").write_text("Mine")
    for folder, message in [
        (own, "of your own"),
        (edited, "would be lost"),
        (tmp_path, "not a run"),
    ]:
        assert main(["demo", "--out", str(folder)]) == 2
        assert message in capsys.readouterr().err
    assert (edited / "cases.csv").read_text() == "Mine"


@pytest.mark.parametrize("arguments", [["absent"], [str(FORMAT_1), "--out", "run.json"]])
def test_a_report_needs_a_run_and_a_page(arguments, capsys):
    assert main(["report", *arguments]) == 2
    assert arguments[-1] in capsys.readouterr().err

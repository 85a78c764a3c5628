import json

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from tests.epidemics import small_data


def analysed(capsys, *options):
    assert main(["analyse", "--json", *map(str, options)]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.fixture
def two_towns(tmp_path):
    (tmp_path / "people.csv").write_text("region,population\nA,10000\nB,10000\n")
    (tmp_path / "trips.csv").write_text("home,work,commuters\nA,B,5000\nB,A,5000\n")
    return ["--population", str(tmp_path / "people.csv"), "--mobility", str(tmp_path / "trips.csv")]


def test_json_holds_r0_and_the_equilibria(capsys):
    found = analysed(capsys, "--model", "sis", "--set", "beta=0.8", "--population", 1000)
    assert found["R0"] == pytest.approx(4)
    free, endemic = found["equilibria"]
    assert (free["stable"], endemic["stable"]) == (False, True)
    assert endemic["state"] == pytest.approx({"S": 250, "I": 750})


def test_an_undefined_r0_is_null_with_a_reason(capsys):
    found = analysed(capsys, "--model", "sirs-growth")
    assert found["R0"] is None and "disease-free" in found["reasons"]["R0"]
    assert [state["kind"] for state in found["equilibria"]] == ["empty", "endemic"]


def test_fully_mixed_towns_have_the_mean_r0(two_towns, capsys):
    found = analysed(capsys, *two_towns, "--set", "beta[A]=0.2", "beta[B]=0.6")
    assert found["R0"] == pytest.approx(0.4 / 0.2)


@pytest.mark.slow
def test_a_fit_with_one_beta_has_its_own_r0_whatever_the_commuting(tmp_path, capsys):
    fit = be.fit(small_data(), transmission="constant", method="least-squares", progress=False)
    fit.save(tmp_path / "run", report=False)
    found = analysed(capsys, "--run", tmp_path / "run")
    assert found["R0"] == pytest.approx(fit.summary().loc["R0", "mean"])
    assert np.ptp([row["R0"] for row in found["posterior"]]) < 1e-9


@pytest.mark.slow
def test_further_analyses_are_printed_and_written(tmp_path, capsys):
    asked = "--sensitivity --sobol --observe I --bifurcation beta=0.1:0.4:2 --sweep gamma --days 30"
    assert main(["analyse", "--model", "sis", *asked.split(), "--out", str(tmp_path)]) == 0
    assert "R0: 1.5" in capsys.readouterr().out
    drawn = {"diagram", "sensitivity", "sobol", "bifurcation", "sweep"}
    assert {path.stem for path in tmp_path.glob("*.png")} == drawn
    assert pd.read_csv(tmp_path / "bifurcation.csv")["infected"].round().tolist() == [0, 0, 5e5]
    saved = json.loads((tmp_path / "analysis.json").read_text())
    assert [row["R0"] for row in saved["elasticities"]] == pytest.approx([1, -1])
    assert saved["identifiability"][-1]["quantity"] == "R0"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model sis --bifurcation bta", "Did you mean 'beta'"),
        ("--model sis --sweep beta=2:1", "LOW:HIGH"),
        ("--model sis --sensitivity --days 0", "--days is 0"),
        ("--run somewhere --model sis", "--run takes its model"),
    ],
)
def test_bad_options_print_only_an_error(options, message, capsys):
    assert main(["analyse", "--json", *options.split()]) == 2
    printed = capsys.readouterr()
    assert not printed.out and message in printed.err


@pytest.mark.slow
def test_simulate_gives_extinction_and_arrival(two_towns, tmp_path, capsys):
    options = [*two_towns, "--runs", "30", "--days", "20", "--out", str(tmp_path)]
    assert main(["simulate", *options, "--set", "kappa=0"]) == 0
    assert "Of 30 runs by chance" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "arrival.csv")["reached"].tolist() == [1, 0]
    runs = pd.read_csv(tmp_path / "runs.csv")
    assert len(runs) == 30 * 21 and (runs[["S", "I", "R"]].sum(axis=1) == 20_000).all()

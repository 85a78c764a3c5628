"""`compare`, `priors` and `calibrate`."""

import pandas as pd
import pytest

from bayesepi.cli.main import main
from bayesepi.inference.runs.storage import load_run, save_run
from tests.epidemics import COMMUTERS, POPULATION, small_data

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def files():
    data = small_data()
    names = list(data.names)
    counts = pd.DataFrame(data.main_stream.values[:, 0].astype(int), data.dates, names)
    counts.to_csv("cases.csv", index_label="date")
    pd.DataFrame({"region": names, "population": POPULATION}).to_csv("people.csv", index=False)
    pd.DataFrame(COMMUTERS, names, names).to_csv("commuters.csv", index_label="home")
    given = "--cases cases.csv --population people.csv --mobility commuters.csv"
    return [*given.split(), "--transmission", "constant"]


def test_compare_scores_a_holdout(constant_run, capsys):
    save_run(constant_run, "one")
    save_run(constant_run, "other")
    assert main(["compare", "one", "other", "--csv", "scores.csv"]) == 0
    assert "cannot tell one from other" in capsys.readouterr().out
    scores = pd.read_csv("scores.csv", index_col="run")
    # The model is the true one, and a week's count scatters by about a tenth.
    assert (scores["holdout_wis"] < 0.15).all()
    assert (scores["holdout_covered95"] >= 0.75).all()


def test_mixing_is_kept_in_the_run_and_its_report(weekly_run, tmp_path, capsys):
    save_run(weekly_run, "run")
    status = main(["compare", "run", "--mixing", "--shuffles", "1"])
    kept = load_run("run").record["mixing"]
    assert status == (0 if all(row["passed"] for row in kept["patterns"]) else 3)
    assert capsys.readouterr().out.rstrip().endswith(kept["sentence"])
    factors = {row["pattern"]: row["log_bayes_factor"] for row in kept["patterns"]}
    assert list(factors) == ["none", "commuter table", "population", "neighbours", "shuffled 1"]
    assert factors["commuter table"] > 2.3  # These counts were simulated with commuting.
    assert kept["patterns"][1]["kappa_q2.5"] < 1 < kept["patterns"][1]["kappa_q97.5"]
    assert kept["sentence"] in (tmp_path / "run" / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("compare", "Name the runs"),
        ("compare a b --mixing", "Name only that one"),
        ("compare a b --shuffles 2", "belong to --mixing"),
        ("compare a ./a", "named twice"),
        ("compare a b", "not a saved run"),
        ("priors nowhere", "not a saved run"),
        ("priors . --fix gamma=1", "has its own data"),
        ("calibrate --method swarm", "point estimates"),
        ("calibrate --simulations 0", "number of simulations"),
        ("calibrate --draws 8", "Raise --draws"),
    ],
)
def test_bad_input_is_explained(arguments, words, capsys):
    assert main(arguments.split()) == 2
    assert words in capsys.readouterr().err


def test_priors_before_and_after_a_fit(files, constant_run, tmp_path, capsys):
    assert main(["priors", *files, "--weekday", "none"]) == 0
    assert "could have produced these counts" in capsys.readouterr().out
    assert (tmp_path / "priors" / "prior_predictive.png").exists()
    save_run(constant_run, "run")
    assert main(["priors", "run"]) == 0
    assert "prior of gamma" in capsys.readouterr().out
    assert "kappa" in pd.read_csv("run/prior_sensitivity.csv", index_col="estimate").index


def test_calibrate_fails_when_counts_scatter_more_than_the_fit_allows(files, tmp_path, capsys):
    (tmp_path / "truth.toml").write_text('transmission = "constant"\n')
    wrong = ["--prior", "overdispersion=HalfNormal(0.001)", "--simulate-from", "truth.toml"]
    assert main(["calibrate", *files, *wrong, "--simulations", "6", "--draws", "50"]) == 3
    assert "estimates are too low" in capsys.readouterr().out
    tests = pd.read_csv("calibration/tests.csv", index_col="quantity")
    assert tests.loc["overdispersion", "p_value"] < tests.loc["overdispersion", "limit"]
    assert (tmp_path / "calibration" / "ranks.png").exists()

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

from bayesepi.cli.main import main
from bayesepi.cli.options.forcing import Changes
from bayesepi.cli.options.model import ModelOptions
from bayesepi.cli.options.model_setup import set_up
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE

STUDY = """
[data]
population = 1000

[model]
compartments = ["Well", "Ill"]
infected = ["Ill"]
parameters = { beta = 0.1, gamma = 0.1 }
flows = [
    { from = "Well", to = "Ill", force = "beta * Ill / N" },
    { from = "Ill", to = "Well", rate = "gamma * Ill" },
]

[fixed]
beta = 9.0
gamma = 5.0
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    contents = {
        "people.csv": "region,name,population\n01,North,1000\n02,=South,3000\n",
        "flows.csv": "home,work,commuters\n02,01,600\n01,02,100\n",
        "doses.csv": "date,02,01\n2021-03-01,10,1\n2021-03-03,20,2\n",
        "own.toml": STUDY,
        "faulty.toml": STUDY.replace("rate =", "speed ="),
    }
    for name, text in contents.items():
        (tmp_path / name).write_text(text)


def simulated(options):
    assert main(["simulate", *options.split()]) == 0
    return pd.read_csv("simulation/simulation.csv")


def test_an_epidemic_reaches_its_final_size(tmp_path):
    table = simulated("--set R0=2 gamma=1/4 --population 1e5 --initial I=1 --days 300")
    escaped = brentq(lambda s: s - 99_999 * np.exp(-2 * (1 - s / 1e5)), 1, 5e4)
    assert table["S"].iloc[-1] == pytest.approx(escaped, rel=1e-4)
    assert table["new_infections"].sum() == pytest.approx(99_999 - escaped, rel=1e-4)
    assert (tmp_path / "simulation/simulation.png").read_bytes().startswith(b"\x89PNG")


def test_a_study_file_is_overridden_and_fast_rates_get_shorter_steps():
    table = simulated("--model own.toml --set beta=20 --days 3")
    assert table["Ill"].iloc[-1] == pytest.approx(1000 * (1 - 5 / 20))


@pytest.mark.slow
def test_regions_and_their_series_are_matched_by_label():
    table = simulated(
        "--model sir-vaccination --population people.csv --mobility flows.csv --days 4 "
        "--set beta=0 gamma=0 --series doses=doses.csv --step doses@2021-03-04=5 --initial I[02]=7"
    )
    assert table["region"].tolist() == ["North", "'=South"] * 5
    assert table["I"].tolist() == [0, 7] * 5
    assert table["R"].tolist() == pytest.approx([0, 0, 1, 10, 2, 20, 4, 40, 9, 45])
    assert table["date"].iloc[2] == "2021-03-01"


def test_a_season_multiplies_the_steps():
    setup = set_up(ModelOptions(population="people.csv", settings=("beta[North]=0.5",)))
    daily, _ = Changes(seasonal=0.2, seasonal_peak=10.5, step=("beta@100=1",)).resolve(setup, 365)
    np.testing.assert_allclose(daily["beta"][10], [0.6, 0.36], rtol=1e-5)
    np.testing.assert_allclose(daily["beta"][193], [0.8, 0.8], rtol=1e-4)


def test_every_model_starts_with_ten_cases_in_its_own_population():
    for name, model in CATALOGUE.items():
        setup = set_up(ModelOptions(model=name))
        assert sum(setup.initial[each] for each in model.infectious) == 10
        assert setup.population == model.population


def test_a_failed_solve_is_reported(capsys):
    assert main(["simulate", "--set", "gamma=50", "--solver", "euler"]) == 3
    assert "--steps-per-day" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--model sirr", "Did you mean 'sir"),
        ("--model absent.toml", "absent.toml"),
        ("--model faulty.toml", "speed"),
        ("--set betta=1", "Did you mean 'beta'"),
        ("--set beta", "name=value"),
        ("--set beta=fast", "not a number"),
        ("--set beta=nan", "not a number"),
        ("--set gamma=-1", "below zero"),
        ("--set I=5", "--initial"),
        ("--set R0=2 beta=1", "one of the two"),
        ("--set beta[North]=1", "one population"),
        ("--population 0", "above zero"),
        ("--population 100 --initial I=200", "no more than the population"),
        ("--population 100 --initial S=50 I=1", "do not add up"),
        ("--initial I=-1", "fewer than zero"),
        ("--mobility flows.csv", "need populations"),
        ("--population people.csv --initial I[Nort]=1", "Did you mean 'North'"),
        ("--population people.csv --mobility flows.csv --set kappa=6", "120%"),
        ("--population people.csv --mobility flows.csv --step mobility@9=6", "120%"),
        ("--step beta@2021-03-01=1", "--start"),
        ("--step beta@500=1", "outside the run"),
        ("--step bet@5=1", "Did you mean 'beta'"),
        ("--series beta=doses.csv", "a single population"),
        ("--population people.csv --series beta=doses.csv --start 2021-01-01", "until then"),
        ("--seasonal 2", "from 0 to 1"),
        ("--days 0", "--days"),
        ("--solver rk5", "Did you mean 'rk4'"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_written(options, message, capsys, tmp_path):
    assert main(["simulate", *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "simulation").exists()

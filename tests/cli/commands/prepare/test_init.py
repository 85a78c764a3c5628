import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.cli.options.fit import FitOptions
from bayesepi.presets.study.toml import read_study
from tests.saved_runs import FORMAT_1

FILES = "--cases in/cases.csv --population in/population.csv --mobility in/commuters.csv"
OWN_MODEL = Path(__file__).parents[4] / "examples" / "own_model.toml"


@pytest.fixture(autouse=True)
def beside_input_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FORMAT_1, "in")


def test_the_file_holds_every_option_and_is_ready_to_fit():
    options = (
        "--out studies/mine.toml --regions NA,01001 --end 2021-03-10 --transmission constant "
        "--fix gamma=1/4 --prior kappa=Uniform(0,2) --delay 5,2 --likelihood robust --seed 7 "
        "--solver tsit5 --initial I=3 --chain-layout threads"
    )
    assert main(["init", *FILES.split(), *options.split(), "--model", str(OWN_MODEL)]) == 0
    study, data = FitOptions().resolve(Path("studies/mine.toml"))
    assert (data.regions, len(data.dates)) == (("NA", "01001"), 10)
    assert study.model_dump(exclude_defaults=True, exclude={"data", "model"}) == {
        "transmission": {"kind": "constant"},
        "observation": {"likelihood": "robust", "delay": {"mean": 5, "sd": 2}},
        "priors": {"kappa": "Uniform(0,2)"},
        "fixed": {"gamma": 0.25},
        "initial": {"I": 3},
        "solver": {"name": "tsit5"},
        "seed": 7,
        "chain_layout": "threads",
    }
    assert study.model == read_study(OWN_MODEL).model


@pytest.mark.slow
def test_every_suggestion_can_be_switched_on_and_the_priors_shown_are_the_defaults():
    assert main(["init", *FILES.split()]) == 0
    text, count = re.subn(r"^#(?=\w)", "", Path("study.toml").read_text("utf-8"), flags=re.M)
    Path("all.toml").write_text(text, "utf-8")
    assert count > 20
    assert {"R0", "gamma", "kappa"} <= read_study("all.toml").priors.keys()
    shown, default = (be.numpyro_model(study=name).priors for name in ("all.toml", "study.toml"))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-3), shown, default)


def test_an_existing_file_is_replaced_only_on_request(capsys):
    Path("study.toml").write_text("Mine")
    assert main(["init", *FILES.split()]) == 2
    assert "--replace" in capsys.readouterr().err
    assert Path("study.toml").read_text() == "Mine"
    assert main(["init", *FILES.split(), "--replace"]) == 0
    assert read_study("study.toml").data.cases == Path("in/cases.csv")

import functools
import runpy
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import bayesepi as be

EXAMPLES = Path(__file__).parents[1] / "examples"
NEEDS_FILES = {
    "hospitalisations.toml",
    "flusight.toml",
    "respiratory.toml",
    "survey.toml",
    "wastewater.toml",
    "variants.toml",
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@functools.cache
def outcome(name):
    """The fit of a study file, or the variables of a script."""
    path = str(EXAMPLES / name)
    if name.endswith(".toml"):
        return be.fit(study=path, progress=False)
    with mock.patch.object(sys, "argv", [path]):
        return runpy.run_path(path, run_name="__main__")


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_a_script_runs(name):
    assert outcome(name)["__doc__"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted({path.name for path in EXAMPLES.glob("*.toml")} - NEEDS_FILES)
)
def test_a_study_passes_its_checks(name):
    assert outcome(name).verdict.passed


@pytest.mark.slow
def test_hospitalisations_that_seem_to_fall_are_found_to_grow(real_data):
    """Once complete, they had grown by 29% in that week."""
    data = be.read_data(
        real_data / "nowcast" / "vintages.csv.gz",
        population=real_data / "hub" / "states.csv",
        mobility=real_data / "hub" / "commuters.csv",
        last_days=56,
        as_of="2021-11-10",
    )
    fit = be.fit(data, study=EXAMPLES / "hospitalisations.toml", progress=False)
    assert fit.verdict.passed
    assert fit.rt().query("region == 'overall'")["p_growing"].iloc[-1] >= 0.8


@pytest.mark.slow
def test_a_model_in_python_and_in_a_file_give_the_same_fit():
    assert outcome("own_model.py")["fit"].summary().equals(outcome("own_model.toml").summary())


@pytest.mark.slow
def test_the_embedded_model_weighs_the_survey_as_importance_sampling_does():
    gamma = outcome("school.toml").run.draws()["gamma"]
    weights = gamma**8 * np.exp(-18 * gamma)  # Eight stays, of 18 days in all.
    embedded = outcome("embed_model.py")["mcmc"].get_samples()["gamma"]
    expected = np.average(gamma, weights=weights)
    assert embedded.mean() == pytest.approx(expected, abs=0.25 * gamma.std())


@pytest.mark.slow
def test_the_embedded_simulator_recovers_its_values():
    draws = outcome("embed_simulator.py")["mcmc"].get_samples()
    for name, truth in {"beta": 0.35, "kappa": 0.8}.items():
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std() < 0.2 * truth

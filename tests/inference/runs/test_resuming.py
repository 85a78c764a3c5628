"""Fits into a folder. A saved run stands in for the sampler's result."""

import dataclasses
import os
import shutil

import numpy as np
import pytest

import bayesepi as be
from bayesepi.api import fitting
from bayesepi.core.errors import InputError
from bayesepi.inference.runs.storage import load_run, save_run
from tests.saved_runs import FORMAT_1, names_in


@pytest.fixture(scope="module")
def saved():
    return load_run(FORMAT_1)


@pytest.fixture
def sampled():
    """The seed of each fit that has computed its step."""
    return []


@pytest.fixture
def fit(saved, sampled, tmp_path, monkeypatch):
    """Fit into the folder run, and call `meanwhile` after the first step."""
    interludes = {}

    def sample(study, data, bars, checkpoint):
        checkpoint.step("moves", lambda: sampled.append(study.seed) or np.ones(2), like=0)
        interludes[study.seed]()
        return dataclasses.replace(saved, study=study)

    def fit(seed, meanwhile=lambda: None, *, replace=False, resume=False):
        interludes[seed] = meanwhile
        study, out = saved.study.model_copy(update={"seed": seed}), tmp_path / "run"
        fitting.fit_into(out, study, saved.data, replace=replace, resume=resume, progress=False)

    monkeypatch.setattr(fitting, "fit_study", sample)
    monkeypatch.setattr(fitting, "with_commuting_test", lambda run: run)
    return fit


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_a_second_fit_is_refused_before_it_samples(fit, sampled, tmp_path):
    def others():
        for seed, options in [(2, {}), (1, {"replace": True}), (1, {"resume": True})]:
            with pytest.raises(InputError, match="Another fit is running"):
                fit(seed, **options)
        with pytest.raises(InputError, match="Another fit is running"):
            be.demo(tmp_path / "run")

    fit(1, others)
    assert sampled == [1] and names_in(tmp_path) == ["run"]
    fit(2, replace=True)
    assert load_run(tmp_path / "run").study.seed == 2


@pytest.mark.slow
def test_without_locks_both_fits_are_kept(fit, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(37, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with pytest.raises(InputError, match=r"saved in .*run-2 instead"):
        fit(1, lambda: fit(2))
    assert names_in(tmp_path) == ["run", "run-2"]
    assert [load_run(tmp_path / name).study.seed for name in ("run", "run-2")] == [2, 1]


def test_a_fit_is_kept_if_other_files_take_its_folder(fit, tmp_path):
    (tmp_path / "run-2").touch()
    with pytest.raises(InputError, match=r"saved in .*run-3 instead"):
        fit(1, lambda: (tmp_path / "run" / "notes").mkdir(parents=True))
    assert names_in(tmp_path / "run") == ["notes"]
    assert load_run(tmp_path / "run-3").study.seed == 1


def test_a_failed_save_is_resumed_without_sampling_again(fit, sampled, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(InputError, match=r"No space.*resume=True"):
        patch.setattr(os, "fsync", full)
        fit(1)
    fit(1, resume=True)
    assert sampled == [1] and names_in(tmp_path) == ["run"]


@pytest.mark.slow
@pytest.mark.parametrize(("length", "lost"), [(100, "data.nc"), (0, "summary.csv")])
def test_a_run_whose_manifest_is_cut_short_is_replaced_on_request(saved, tmp_path, length, lost):
    folder = shutil.copytree(FORMAT_1, tmp_path / "run")
    os.truncate(folder / "run.json", length)
    (folder / lost).unlink()
    with pytest.raises(InputError, match=r"damaged run.*replace=True"):
        save_run(saved, folder)
    with pytest.raises(InputError, match="damaged run"):
        be.demo(folder)
    save_run(saved, folder, replace=True)
    assert load_run(folder).summary.equals(saved.summary)

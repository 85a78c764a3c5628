"""The Laplace approximation and updates, each beside a new fit by NUTS."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.inference import fitting
from bayesepi.inference.mcmc.warm_start import laid_out
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.toml import make_study
from tests.core.test_machine import output_of

DAYS = pd.date_range("2023-01-02", periods=63, name="date")
OPTIONS = {"generation_time": (5, 2), "progress": False}
pytestmark = pytest.mark.slow


def table(regions="A"):
    mean = 60 * np.exp(1.2 * np.sin(np.arange(63) / 14))[:, None] * np.ones(len(regions))
    counts = np.random.default_rng(0).negative_binomial(50, 50 / (50 + mean))
    return pd.DataFrame(counts, DAYS, list(regions))


def data(regions="A", **options):
    people = dict.fromkeys(regions, 1e6)
    return be.read_data(table(regions).reset_index(), population=people, **options)


def distances(fit, reference):
    ours, theirs = (one.run.results["posterior"]["Rt"].to_numpy() for one in (fit, reference))
    apart, sd = np.median(ours, (0, 1)) - np.median(theirs, (0, 1)), theirs.std((0, 1))
    return np.abs(apart) / sd, ours.std((0, 1)) / sd


@pytest.fixture(scope="module")
def old():
    return be.fit(data(end=DAYS[-8]), **OPTIONS)


def test_laplace_agrees_with_nuts_and_says_so(old):
    fit = be.fit(old.data, method="laplace", **OPTIONS)
    shift, ratio = distances(fit, old)
    assert np.mean((shift < 0.3) & (np.abs(ratio - 1) < 0.25)) >= 0.9
    assert fit.verdict.passed and "laplace" in {check.code for check in fit.verdict.checks}
    assert "trace" not in fit.figures()


LAPLACE = """
import sys, bayesepi as be
from tests.api.test_updating import OPTIONS, data
be.fit(data(), method="laplace", **OPTIONS)
print(sorted({"arviz", "blackjax", "diffrax", "matplotlib", "scipy.signal"} & set(sys.modules)))
"""


def test_laplace_imports_no_library_that_only_other_work_needs():
    assert output_of(LAPLACE) == "[]"


def test_an_update_is_the_posterior_of_a_new_fit(old):
    newer = data(start=DAYS[7])
    updated = old.update(newer, progress=False)
    shift, ratio = distances(updated, be.fit(newer, seed=1, **OPTIONS))
    assert updated.run.record["warm_start"] and updated.verdict.passed
    assert shift.max() < 0.3 and np.abs(ratio - 1).max() < 0.2


def test_a_start_that_leads_astray_is_given_up(old, monkeypatch):
    real = fitting.fit_bayesian

    def too_short(study, *arguments, start=None):
        study = study.model_copy(update={"draws": 10}) if start else study
        return real(study, *arguments, start=start)

    monkeypatch.setattr(fitting, "fit_bayesian", too_short)
    updated = old.update(data(start=DAYS[7]), progress=False)
    assert updated.verdict.passed and not updated.run.record["warm_start"]


def test_a_start_is_laid_out_by_label_for_a_new_region_and_a_later_week(old):
    before, after = (
        build_model(old.study, one)
        for one in (data("AB", end=DAYS[-8]), data("CBA", start=DAYS[7]))
    )
    padded = before.padded
    steps = np.arange(padded.described["regional_steps"].shape[0] * 2.0).reshape(-1, 2)
    hyper = [site.name for site in padded.sites if not site.dims and not site.latent]
    record = {
        "position": {"regional_steps": steps.tolist()},
        "labels": {dim: list(map(str, padded.coordinates[dim])) for dim in ("week", "region")},
        "hyper": hyper,
        "spread": np.eye(len(hyper)).tolist(),
        "step_size": 0.4,
    }
    found = laid_out(record, after).position["regional_steps"]
    np.testing.assert_array_equal(found[:7, [2, 1]], steps[1:8])
    assert np.isnan(found[:, 0]).all()
    assert laid_out(record, build_model(old.study, data())) is None


def test_the_command_reads_the_runs_files_again_to_their_end(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().to_csv("cases.csv")
    reading = {"cases": "cases.csv", "population": 1e6, "last_days": 56, "end": DAYS[-8].date()}
    study = make_study(data=reading, method="laplace", generation_time=(5, 2))
    be.fit(study=study, progress=False).save("old", report=False)
    assert main(["update", "old", "--out", "new"]) == 0
    new = be.load("new")
    assert (new.data.dates[0], new.data.dates[-1]) == (DAYS[7], DAYS[-1])
    assert new.study.method == "laplace" and (tmp_path / "new/report.html").exists()
    assert main(["update", "old", "--out", "new"]) == 2

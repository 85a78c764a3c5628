"""The scripts in examples/papers against their authors' estimates. Li's takes too long."""

import pandas as pd
import pytest

from benchmarks.papers import JUDGED, beside_flaxman, run_script


@pytest.mark.slow
def test_flaxman_et_al_are_reproduced(real_data, tmp_path):
    fit = run_script("flaxman", real_data, tmp_path / "run", progress=False)
    found = beside_flaxman(real_data, tmp_path / "run")
    assert fit.verdict.passed
    assert found.notna().all(axis=None)
    assert found.loc[JUDGED, "distance"].max() < 0.25
    assert found.loc[JUDGED, "sd_ratio"].between(0.8, 1.2).all()


@pytest.mark.slow
def test_the_swiss_model_agrees_with_an_independent_implementation(real_data, tmp_path):
    fit = run_script("swiss", real_data, tmp_path / "run", progress=False)
    found = pd.read_csv(tmp_path / "run" / "estimates.csv", index_col=0)[["q2.5", "q50", "q97.5"]]
    assert fit.verdict.passed
    assert list(found.loc["ascertainment"]) == pytest.approx([0.0254, 0.0317, 0.0404], rel=0.05)
    assert list(found.loc["nu"]) == pytest.approx([6.1, 7.6, 9.0], abs=0.35)
    assert list(found.loc["inverse_size"]) == pytest.approx([0.087, 0.123, 0.175], rel=0.07)

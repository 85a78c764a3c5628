from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayesepi.cli.main import main
from bayesepi.core.verdict import Check, Verdict
from bayesepi.readers.layout.panel import read_series
from bayesepi.studies.bayesian import bayesian_studies
from bayesepi.studies.inputs import WORKBOOK


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "period", "last"),
    [("koblenz", "winter", "2021-02-14"), ("two-district", "2022", "2022-02-15")],
)
def test_the_incidences_become_six_separate_weeks_of_cases(real_data, name, period, last):
    study, data = bayesian_studies(name, real_data)[period]
    ends = pd.date_range(end=last, periods=6, freq="7D")
    incidence = read_series(real_data / WORKBOOK).loc[ends, list(data.names)].to_numpy()
    cases = data.main_stream
    assert cases.values[cases.reported] == pytest.approx(
        np.ravel(incidence * data.population / 1e5)
    )
    assert set(cases.spans[cases.reported]) == {7}
    assert (len(data.dates), study.method, study.fixed["gamma"]) == (45, "nuts", 0.1)


@pytest.mark.slow
def test_a_failed_fit_is_marked_and_sets_the_status(real_data, constant_run, monkeypatch, tmp_path):
    failed = replace(constant_run, verdict=Verdict((Check("R-hat", "fail", "No."),)))
    monkeypatch.setattr("bayesepi.api.fitting.fit_study", lambda *_: failed)
    options = ["--study", "two-district", "--data", real_data, "--csv", tmp_path / "rows.csv"]
    assert main(["reproduce", "--bayesian", *map(str, options)]) == 3
    row = pd.read_csv(tmp_path / "rows.csv", index_col="quantity").loc["2022: beta, posterior mean"]
    assert row["computed"] == pytest.approx(failed.summary.loc["beta", "mean"])
    assert row["status"] == "bayesian (failed its checks)"


def test_without_data_nothing_is_fitted(tmp_path, capsys):
    assert main(["reproduce", "--bayesian", "--study", "koblenz", "--data", str(tmp_path)]) == 0
    assert "bayesepi data fetch" in capsys.readouterr().out

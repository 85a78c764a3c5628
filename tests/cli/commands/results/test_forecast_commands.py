import numpy as np
import pandas as pd
import pytest

from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.scenario import scenario
from bayesepi.cli.main import main
from bayesepi.inference.runs.storage import save_run
from tests.epidemics import COMMUTERS, POPULATION, commuting_sir, noisy

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def saved(weekly_run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    save_run(weekly_run, folder)
    return folder


def test_forecast_writes_into_the_run(saved, weekly_run, capsys):
    options = "--draws 50 --incidence7 500 --samples 2 --hubverse our-sir"
    assert main(["forecast", str(saved), *options.split()]) == 0
    expected = forecast(weekly_run, draws=50)
    np.testing.assert_allclose(
        pd.read_csv(saved / "forecast.csv")["q50"], expected.quantiles()["q50"]
    )
    chances = expected.exceedance(500, incidence7=True).query("region == 'overall'")
    assert f"exceed 500 is {chances['p_crossed'].iloc[-1]:.0%}" in capsys.readouterr().out
    lines = (saved / "our-sir/2021-04-11-our-sir.csv").read_text().splitlines()
    assert lines[1].startswith("2021-04-11,day inc cases,1,overall,2021-04-12,mean,NA,")
    for name in ("forecast.png", "forecast_peak.csv", "forecast_samples.csv"):
        assert (saved / name).stat().st_size


def test_scenario_reads_regions_and_routes(saved, weekly_run, tmp_path):
    options = "--commuting 01:02=0 --commuting 03=1/2 --contact 0.9 --vaccinate 04=100"
    options += " --start 2021-04-01 --days 14 --draws 25"
    assert main(["scenario", str(saved), *options.split(), "--out", str(tmp_path)]) == 0
    measures = {"commuting": {("01", "02"): 0, "03": 0.5}, "contact": 0.9, "vaccinate": {"04": 100}}
    expected = scenario(weekly_run, start="2021-04-01", days=14, draws=25, **measures).summary()
    written = pd.read_csv(tmp_path / "scenario.csv")
    np.testing.assert_allclose(written["difference_q50"], expected["difference_q50"])
    assert (tmp_path / "scenario.png").stat().st_size


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("forecast --hubverse sir", "TEAM-MODEL"),
        ("forecast --threshold 1 --incidence7 1", "not both"),
        ("scenario", "changes nothing"),
        ("scenario --contact 0.5 --contact 01=0.2", "overlap"),
        ("scenario --commuting half", "--commuting"),
        ("scenario --commuting 01:09=0", "Unknown region '09'"),
    ],
)
def test_bad_options_write_nothing(saved, tmp_path, capsys, arguments, message):
    name, *options = arguments.split()
    assert main([name, str(saved), *options, "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_backtest_from_files_with_start_bounding_the_window(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    regions, dates = list("ABCD"), pd.date_range("2021-03-01", periods=63, name="date")
    counts = noisy(commuting_sir(0.24, 0.2, 1, POPULATION / 1000, 63)[0], np.random.default_rng(0))
    pd.DataFrame(counts, dates, regions).to_csv("cases.csv")
    pd.DataFrame(COMMUTERS, regions, regions).to_csv("commuters.csv")
    pd.DataFrame({"region": regions, "population": POPULATION}).to_csv("people.csv", index=False)
    command = (
        "backtest --cases cases.csv --mobility commuters.csv --population people.csv "
        "--weekday shared --start 2021-03-09 --origins 2021-04-19:2021-04-19 --out scored"
    )
    assert main(command.split()) == 0
    assert "1 of 1 fits passed" in capsys.readouterr().out
    assert pd.read_csv("scored/fits.csv")["first_day"].tolist() == ["2021-03-09"]
    assert len(pd.read_csv("scored/scores.csv").dropna()) == 8
    assert (tmp_path / "scored/backtest.png").stat().st_size
    assert main([*command.split(), "--method", "nuts"]) == 2
    assert "differs in method" in capsys.readouterr().err

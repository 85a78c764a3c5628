import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from tests.hubs import write_hub


@pytest.fixture(autouse=True)
def beside_a_hub(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_hub(tmp_path / "hub")


@pytest.mark.slow
def test_the_command_writes_what_python_gives(weekly_run, tmp_path, capsys):
    fit = be.Fit(weekly_run)
    fit.save("run", report=False)
    main(["forecast", "run", "--hub", "hub", "--hubverse", "a-b"])
    assert "round 2021-04-17" in capsys.readouterr().out
    own = fit.submission("hub/hub-config/tasks.json").save("other", "a-b")
    assert (tmp_path / "run/a-b/2021-04-17-a-b.csv").read_text() == own.read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("forecast run --hub hub", "--hubverse TEAM-MODEL"),
        ("forecast run --target x", "belongs to a hub"),
        ("forecast run --hub hub --hubverse a-b --days 7", "sets the days"),
        ("fit --hub hub --hubverse ab --total US", "cannot be a hubverse model id"),
        ("fit --hub hub --hubverse a-b --target x", "Unknown target"),
        ("forecast run --stream cases", "belongs to a hub"),
        ("fit --hub hub --hubverse a-b --stream x", "Unknown stream 'x'"),
        ("fit --hub hub --hubverse a-b --streams.icu.file cases.csv", "Choose a --stream from"),
        ("fit --hub hub --hubverse a-b --streams.icu.file cases.csv --stream ic", "mean 'icu'"),
        ("fit --hub hub --hubverse a-b --method swarm", "point estimates"),
    ],
)
def test_faults_show_before_any_fit(command, message, tmp_path, capsys):
    counts = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=42), "cases": [9, 5] * 21})
    counts.to_csv("cases.csv", index=False)
    data = " --cases cases.csv --population 100000" * command.startswith("fit")
    assert main((command + data).split()) == 2
    assert message in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "run").exists()

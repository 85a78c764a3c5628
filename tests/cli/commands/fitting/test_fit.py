import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.core.checkpoint import Checkpoint
from bayesepi.core.setting_names import naming_flags
from bayesepi.sampling.mcmc.chains import Chains
from tests.saved_runs import FORMAT_1, names_in

SCHOOL = str(Path(__file__).parents[4] / "examples" / "school.toml")
STEPS_BEFORE_THE_BREAK = 10  # The transport, all of the warm-up, and some of the draws.

KILLED_MIDWAY = f"""
import os, signal, sys
from bayesepi.cli.main import main
from bayesepi.core.checkpoint import Checkpoint

step = Checkpoint.step

def step_unless_killed(self, *arguments, **options):
    if len(list(self.folder.glob("*.npz"))) == {STEPS_BEFORE_THE_BREAK}:
        os.kill(os.getpid(), signal.SIGKILL)
    return step(self, *arguments, **options)

Checkpoint.step = step_unless_killed
main(sys.argv[1:])
"""


@pytest.fixture(autouse=True)
def in_empty_folder_with_a_failing_report(tmp_path, monkeypatch):
    def fail(run, path, tables=None):
        raise RuntimeError("no fonts")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayesepi.report.pages.fit_page.write_report", fail)


@pytest.fixture(scope="module")
def unbroken(usual_seeds):
    return be.fit(study=SCHOOL, progress=False).run


@pytest.fixture
def moves(monkeypatch):
    """The number of the first move of every block that the sampler computes."""
    made, advance = [], Chains.advance

    def recorded(self, state, first, *arguments):
        made.append(first)
        return advance(self, state, first, *arguments)

    monkeypatch.setattr(Chains, "advance", recorded)
    return made


@pytest.fixture
def interrupted(monkeypatch, capsys):
    """Press Ctrl-C during a fit for the folder run, and give what it printed."""
    step = Checkpoint.step

    def step_unless_interrupted(self, *arguments, **options):
        if len(list(self.folder.glob("*.npz"))) == STEPS_BEFORE_THE_BREAK:
            signal.raise_signal(signal.SIGINT)
        return step(self, *arguments, **options)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "step", step_unless_interrupted)
        assert main(["fit", SCHOOL]) == 130
    signal.signal(signal.SIGINT, handler)
    return capsys.readouterr().err


@pytest.mark.slow
def test_a_fit_prints_its_estimates_and_outlives_its_report(unbroken, capsys):
    assert main(["fit", SCHOOL, "--out", "school"]) == 0
    printed = capsys.readouterr()
    assert f"{unbroken.summary.loc['R0', 'mean']:.4g}" in printed.out
    with naming_flags():
        assert str(unbroken.verdict) in printed.out
    assert "no fonts" in printed.err
    assert "bayesepi report school" in printed.err
    xr.testing.assert_identical(be.load("school").run.results, unbroken.results)
    assert names_in() == ["school"]


@pytest.mark.slow
def test_a_fit_that_fails_its_checks_is_saved_and_exits_with_3():
    shutil.copytree(FORMAT_1, "run")
    assert main(["fit", SCHOOL, "--draws", "10", "--replace"]) == 3
    saved = be.load("run")
    assert not saved.verdict.passed
    assert saved.run.results["posterior"].sizes["draw"] == 10


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_fit_resumes_to_the_draws_of_an_unbroken_one(unbroken, moves):
    killed = subprocess.run([sys.executable, "-c", KILLED_MIDWAY, "fit", SCHOOL], check=False)
    assert killed.returncode == -signal.SIGKILL
    assert names_in() == ["run.checkpoint"]
    assert main(["fit", SCHOOL, "--resume"]) == 0
    assert min(moves) > 0
    xr.testing.assert_identical(be.load("run").run.results, unbroken.results)
    assert names_in() == ["run"]


@pytest.mark.slow
def test_after_ctrl_c_only_the_same_fit_resumes(unbroken, interrupted, moves, capsys):
    assert "--resume" in interrupted
    for options, message in [
        ([], "Add --resume"),
        (["--resume", "--seed", "1"], "in its seed"),
        (["--resume", "--end", "1978-02-01"], "in its data"),
    ]:
        assert main(["fit", SCHOOL, *options]) == 2
        assert message in capsys.readouterr().err
    assert main(["fit", "--resume"]) == 0
    assert min(moves) > 0
    xr.testing.assert_identical(be.load("run").run.results, unbroken.results)


@pytest.mark.slow
def test_python_resumes_too_and_warns_of_a_failed_report(unbroken, interrupted, moves):
    with pytest.warns(UserWarning, match="bayesepi report run"):
        fit = be.fit(study=SCHOOL, out="run", resume=True, progress=False)
    assert min(moves) > 0
    xr.testing.assert_identical(fit.run.results, unbroken.results)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out taken", "--replace"),
        ("--out . --replace", "is not a run"),
        ("--out taken/summary.csv/run", "is a file"),
        (f"--out {'x' * 300}", "Cannot write"),
        ("--prior gamma", "NAME=VALUE"),
        ("--prior gama=Normal(1,1)", "Did you mean 'gamma'"),
        ("--fix gamma=fast", "not a number"),
        ("--delay 5", "MEAN,SD"),
        ("--chains 0", "chains"),
        ("--model sier", "Did you mean"),
        ("--model absent.toml", "absent.toml"),
        ("--cases absent.csv", "absent.csv"),
    ],
)
def test_bad_input_is_found_before_sampling_and_leaves_nothing(options, message, moves, capsys):
    shutil.copytree(FORMAT_1, "taken")
    assert main(["fit", SCHOOL, *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not moves
    assert names_in() == ["taken"]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[initial]\ni = 1", "Did you mean 'I'"),
        ("[fixed]\ngama = 0.2", "Did you mean 'gamma'"),
        ("[streams]\ndeaths = {}", "Unknown stream"),
    ],
)
def test_a_name_that_the_study_lacks_is_placed_in_its_file(table, message, capsys):
    Path("study.toml").write_text(f"seed = 1\n{table}\n")
    assert main(["fit", "study.toml", f"--cases={FORMAT_1 / 'cases.csv'}",
                 f"--population={FORMAT_1 / 'population.csv'}"]) == 2  # fmt: skip
    error = capsys.readouterr().err
    assert "study.toml, line 3" in error
    assert message in error

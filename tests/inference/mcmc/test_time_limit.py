"""Time passes only where a test says so: a second for each move, unless it adds more."""

import numpy as np
import pytest
from scipy import signal

import bayesepi as be
from bayesepi.core import timing
from bayesepi.core.progress import progress_bars
from bayesepi.core.runtime import runtime
from bayesepi.inference.fitting import fit_study
from bayesepi.inference.mcmc import posterior
from bayesepi.presets.study.schema import Study
from bayesepi.sampling.mcmc import outlook, sampler
from bayesepi.sampling.mcmc.chains import Chains
from bayesepi.sampling.methods import METHODS
from bayesepi.sampling.reparam.mode_search import PotentialEnergy
from tests.epidemics import small_data

NUTS = METHODS["nuts"]
WARM_UP = sum(NUTS.warmup)


class Clock:
    seconds = 0.0


@pytest.fixture
def clock(monkeypatch):
    clock, advance = Clock(), Chains.advance

    def timed(self, state, first, count, step_size):
        clock.seconds += count
        return advance(self, state, first, count, step_size)

    monkeypatch.setattr(timing, "now", lambda: clock.seconds)
    monkeypatch.setattr(Chains, "advance", timed)
    return clock


def slow_down(monkeypatch, clock, owner, name, seconds):
    function = getattr(owner, name)

    def slow(*arguments):
        clock.seconds += seconds
        return function(*arguments)

    monkeypatch.setattr(owner, name, slow)


def drawn(seconds=None, progress=None, **options):
    study = Study(transmission="constant", time_limit=seconds and seconds / 60, **options)
    with runtime("cpu") as machine:
        return posterior.draw_posterior(study, small_data(), machine, progress)


def kappa(run):
    return run.results["posterior"]["kappa"].to_numpy()


@pytest.fixture(scope="module")
def unlimited():
    return drawn(draws=120).sample.values["kappa"]


@pytest.mark.slow
def test_a_limit_that_is_only_just_met_changes_no_draw(unlimited, clock):
    found = drawn(WARM_UP + 120.5, draws=120)
    assert found.cut_short is None
    np.testing.assert_array_equal(found.sample.values["kappa"], unlimited)


@pytest.mark.slow
def test_a_fit_stops_on_time_is_saved_and_goes_on_when_given_more(
    unlimited, clock, tmp_path, monkeypatch
):
    monkeypatch.setattr(be.Fit, "_add_report", lambda *_: None)
    options = {"transmission": "constant", "out": tmp_path / "run", "progress": False}
    options["draws"] = 120
    be.fit(small_data(), time_limit=(WARM_UP + 72.5) / 60, **options)
    saved = be.load(tmp_path / "run")
    assert clock.seconds == WARM_UP + 73
    np.testing.assert_array_equal(kappa(saved.run), unlimited[:, :73])
    [check] = saved.verdict.concerns("time-limit")
    assert check.level == "fail" and "73 draws" in check.message
    assert "Raise --time-limit" in saved.verdict.concerns("ess-bulk")[0].message

    clock.seconds = 0
    whole = be.fit(small_data(), time_limit=600, resume=True, replace=True, **options)
    np.testing.assert_array_equal(kappa(whole.run), unlimited)
    assert clock.seconds == 120 - 50
    assert not whole.verdict.concerns("time-limit")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.slow
def test_a_limit_in_warm_up_leaves_the_fewest_draws(clock):
    found = drawn(12.5)
    assert (found.cut_short, found.sample.moves.lp.shape) == ("warm-up", (4, 10))
    assert clock.seconds == 13 + 10


@pytest.mark.slow
@pytest.mark.parametrize("name", ["constant_run", "weekly_run"])
def test_a_limit_while_compiling_still_gives_a_judged_fit(name, request, monkeypatch):
    study = request.getfixturevalue(name).study.model_copy(update={"time_limit": 1})
    clock = request.getfixturevalue("clock")
    slow_down(monkeypatch, clock, posterior, "find_start", 100)
    run = fit_study(study, small_data())
    assert (run.record["cut_short"], clock.seconds) == ("search", 100 + 10)
    assert np.isfinite(run.summary["mean"]).all()
    assert "no estimates" in run.verdict.concerns("time-limit")[0].message
    assert not run.verdict.passed


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "discarded"), [(70, 0), (110, 1)])
def test_draws_are_discarded_only_if_there_is_time_to_replace_them(
    clock, monkeypatch, seconds, discarded
):
    monkeypatch.setattr(sampler.Sampler, "_warm_up", lambda _, state: (state, 9.0))
    found = drawn(seconds - 0.5)
    assert len(found.discarded) == discarded and clock.seconds == seconds
    assert found.sample.moves.lp.shape[1] == seconds - 50 * discarded
    assert found.cut_short == "restart"


@pytest.mark.slow
def test_a_slow_fit_says_how_long_it_takes_and_that_it_will_fail(clock, monkeypatch, capsys):
    slow_down(monkeypatch, clock, PotentialEnergy, "energy", 0.01)
    monkeypatch.setattr(sampler, "convergence_notice", lambda *_: "Raise --draws.")
    with progress_bars(True) as bars:
        drawn(progress=bars, draws=300)
    lines = capsys.readouterr().err.splitlines()
    assert lines[1].startswith("This fit will take roughly") and "time_limit=" in lines[1]
    assert lines.count("Raise draws=.") == 1
    assert 2 <= sum(line.endswith(" left") for line in lines) <= 5


def test_a_quick_fit_gets_no_estimate_and_a_long_one_a_range():
    assert outlook.duration_notice(NUTS, 25, np.inf) is None
    assert "2 minutes to 8 minutes" in outlook.duration_notice(NUTS, 120, np.inf)
    assert "will probably stop it" in outlook.duration_notice(NUTS, 120, 60)


def test_only_chains_that_cannot_pass_in_time_are_called_hopeless():
    noise = np.random.default_rng(0).standard_normal((4, 250))

    def notice(draws, most=4000):
        return outlook.convergence_notice(NUTS, {"gamma": noise, "kappa": draws}, most)

    # An AR(1) chain's draws are each worth (1 - r) / (1 + r) independent ones: here a ninth.
    slow = signal.lfilter([1], [1, -0.8], noise)
    assert notice(slow) is None
    assert "Raise --draws" in notice(slow, most=400)
    assert "fix kappa" in notice(noise + 3 * np.arange(4)[:, None])
    assert "fix kappa" in notice(np.ones((4, 250)))


def test_a_log_gets_few_lines_with_the_time_left(clock, capsys):
    with progress_bars(True) as bars:
        bars.stage("Refitting", total=1200, completed=200)
        for _ in range(1000):
            clock.seconds += 3
            bars.advance()
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) == 8
    assert lines[-1] == "Refitting: 70%, about 20 minutes left"


@pytest.mark.parametrize("minutes", [0, -1, np.nan, np.inf, "soon"])
def test_a_limit_must_be_a_positive_number(minutes):
    with pytest.raises(be.InputError, match="time_limit"):
        be.fit(small_data(), time_limit=minutes)

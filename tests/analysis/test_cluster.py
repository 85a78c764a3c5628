"""Against a real dask scheduler with two worker processes, all on the loopback interface."""

import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from bayesepi.analysis.backtesting.backtest import backtest
from bayesepi.analysis.parallel import connect, fit_batch, run_tasks
from bayesepi.analysis.sbc.calibration import calibrate
from bayesepi.core.errors import InputError
from bayesepi.presets.study.schema import Study
from tests.epidemics import as_data, commuting_sir, noisy, small_data

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("usual_seeds")

STUDY = Study(transmission="constant", method="nuts", chains=2, draws=50)


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        connect(cluster.scheduler_address, timeout=60) as client,
    ):
        yield client


def kill_a_busy_worker(client, processes):
    for _ in range(2000):
        if busy := [worker for worker, tasks in client.processing().items() if tasks]:
            os.kill(processes[busy[0]], signal.SIGKILL)
            return processes[busy[0]]
        time.sleep(0.02)
    raise AssertionError("no worker was ever given a task")


@pytest.mark.slow
def test_fits_survive_a_killed_worker_and_equal_local_ones(client):
    fits = {f"seed {seed}": (STUDY, small_data(seed)) for seed in range(3)}
    with ThreadPoolExecutor(1) as background:
        killed = background.submit(kill_a_busy_worker, client, client.run(os.getpid))
        remote = dict(fit_batch(fits, client=client))
    assert killed.result() not in client.run(os.getpid).values()
    assert remote.keys() == fits.keys()
    for name, local in fit_batch(fits):
        assert remote[name].results["posterior"].equals(local.results["posterior"])
        assert remote[name].verdict == local.verdict


@pytest.mark.slow
def test_a_calibration_equals_the_local_one(client):
    local, remote = (
        calibrate(STUDY, small_data(), simulations=3, client=c) for c in (None, client)
    )
    assert len(local.ranks) == 3
    pd.testing.assert_frame_equal(remote.ranks, local.ranks)


@pytest.mark.slow
def test_a_backtest_equals_the_local_one(client):
    infections, _ = commuting_sir(0.26, 0.2, 1.0, np.array([300.0, 20.0, 10.0, 10.0]), 63)
    data = as_data(noisy(infections, np.random.default_rng(0)))
    settings = {"origins": "2021-04-12:2021-04-19", "horizons": 1, "window": 42}
    local, remote = (backtest(STUDY, data, **settings, client=c) for c in (None, client))
    assert len(local.scores) == 8
    pd.testing.assert_frame_equal(remote.scores, local.scores)


def test_tasks_reach_the_workers_untouched(client):
    # Dask would call a tuple that begins with a function.
    tasks = [(len, "abc"), {"key": [1, 2]}, (len, "abc")]
    results = list(run_tasks(repr, tasks, client=client))
    assert sorted(result for _, result in results) == sorted(map(repr, tasks))
    assert all(repr(task) == result for task, result in results)


def test_an_error_in_a_task_is_raised_here(client):
    with pytest.raises(ValueError, match="not a number"):
        list(run_tasks(int, ["1", "not a number"], client=client))


def test_local_tasks_run_one_at_a_time_in_order():
    started = []
    results = run_tasks(started.append, "abc")
    assert next(results) == ("a", None)
    assert started == ["a"]


def test_a_bad_study_stops_a_batch_before_any_fit():
    fits = {"good": (STUDY, small_data()), "bad": (Study(fixed={"gama": 1}), small_data())}
    with pytest.raises(InputError, match=r"'bad'.*'gama'"):
        fit_batch(fits)


def test_no_address_gives_no_client():
    with connect(None) as client:
        assert client is None


def test_a_silent_scheduler_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with (
            pytest.raises(InputError, match=f"answered at {address}"),
            connect(address, timeout=0.3),
        ):
            pass


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="dask scheduler"), connect(address, timeout=0.3):
        pass


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"\[cluster\]"), connect(""):
        pass


def test_losing_every_worker_is_said_and_a_new_one_finishes_the_work(caplog, monkeypatch):
    monkeypatch.setattr("bayesepi.analysis.parallel._ROLL_CALL_SECONDS", 0.05)

    def rejoin_once_warned():
        for _ in range(1500):
            if "has no workers" in caplog.text:
                break
            time.sleep(0.02)
        cluster.scale(1)

    with (
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        connect(cluster.scheduler_address) as client,
        ThreadPoolExecutor(1) as background,
    ):
        results = run_tasks(time.sleep, [0.3] * 4, client=client)
        next(results)
        assert "has no workers" not in caplog.text
        cluster.scale(0)
        background.submit(rejoin_once_warned)
        assert len(list(results)) == 3
    assert caplog.text.count("has no workers") == 1

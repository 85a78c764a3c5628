"""Independent tasks, such as fits, run in this process or on a dask.distributed cluster."""

import logging
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from bayesepi.core.errors import InputError
from bayesepi.data.data import Data
from bayesepi.inference.fitting import fit_study
from bayesepi.inference.runs.run import Run
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study

if TYPE_CHECKING:
    from distributed import Client

Cluster: TypeAlias = "Client | None"
"""A dask.distributed client, or None to work in this process."""
Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_SECONDS = 10.0
_POLL_SECONDS, _ROLL_CALL_SECONDS, _REMINDER_SECONDS = 0.02, 2.0, 600.0


def run_tasks(
    function: Callable[[Task], Result], tasks: Iterable[Task], *, client: Cluster = None
) -> Iterator[tuple[Task, Result]]:
    """Yield each task with ``function(task)``, as it finishes.

    Without a client, tasks run in turn in this process, and so share their compiled code. With one
    they finish in any order, and those of a worker that dies are run again on another. So the
    result must depend on the task alone: put the seed into it. An error in a task is raised here,
    and cancels the tasks that remain.
    """
    if client is None:
        return ((task, function(task)) for task in tasks)
    return _on_cluster(function, tasks, client)


def fit_batch(
    fits: Mapping[str, tuple[Study, Data]], *, client: Cluster = None
) -> Iterator[tuple[str, Run]]:
    """Yield each name with its run, as it finishes. The draws do not depend on where it ran.

    Every study is checked against its data before the first fit starts.
    """
    tasks = [(name, study, data) for name, (study, data) in fits.items()]
    for name, study, data in tasks:
        with _naming(name):
            build_model(study, data)
    return ((task[0], run) for task, run in run_tasks(_fit, tasks, client=client))


@contextmanager
def connect(address: str | None, *, timeout: float = _CONNECT_SECONDS) -> Iterator[Cluster]:
    """Connect to the scheduler at an address such as tcp://127.0.0.1:8786. None yields None."""
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs dask.distributed. Install it with: pip install '.[cluster]'"
        ) from None
    remedy = "Give the address that `dask scheduler` prints, or leave --scheduler out to run here."
    if not address.strip():
        # Dask would take this as a request to start a cluster of its own.
        raise InputError(f"The address of --scheduler is empty. {remedy}")
    try:
        client = Client(address, timeout=timeout, set_as_default=False)
    except OSError:
        raise InputError(
            f"No dask scheduler answered at {address} within {timeout:g} seconds. {remedy}"
        ) from None
    except (ValueError, TypeError) as error:
        raise InputError(f"Cannot use the --scheduler {address!r}: {error}. {remedy}") from None
    with client:
        yield client


def _fit(task: tuple[str, Study, Data]) -> Run:
    name, study, data = task
    with _naming(name):
        return fit_study(study, data)


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In the fit {name!r}: {error.message}") from None


class _WorkerWatch:
    """Says when a scheduler has no workers. It never gives up, as a queued job may yet start."""

    def __init__(self, client: "Client") -> None:
        self.client = client
        self.next_roll_call = self.next_warning = time.monotonic()

    def wait(self, tasks_left: int) -> None:
        time.sleep(_POLL_SECONDS)
        now = time.monotonic()
        if now < self.next_roll_call or self.client.status != "running":
            return
        self.next_roll_call = now + _ROLL_CALL_SECONDS
        with suppress(OSError):  # If the scheduler has gone, the tasks will say so.
            if self.client.nthreads():
                self.next_warning = now
            elif now >= self.next_warning:
                self.next_warning = now + _REMINDER_SECONDS
                logging.getLogger(__name__).warning(
                    "The scheduler has no workers, and the work waits until one joins (tasks "
                    "left: %d). Start a worker, or stop with Ctrl-C.",
                    tasks_left,
                )


def _on_cluster(
    function: Callable[[Task], Result], tasks: Iterable[Task], client: "Client"
) -> Iterator[tuple[Task, Result]]:
    from distributed import KilledWorker, as_completed

    # Inside a partial, a task is safe from dask's search of tuples and dicts for its own keys.
    pending = {
        client.submit(partial(function, task), key=f"bayesepi-{uuid.uuid4().hex}"): task
        for task in tasks
    }
    try:
        finished, watch = as_completed(pending, loop=client.loop), _WorkerWatch(client)
        while pending:
            if not finished.has_ready():
                watch.wait(len(pending))
                continue
            future = next(finished)
            yield pending.pop(future), future.result()
            future.release()
    except KilledWorker:
        raise InputError(
            "One task ended several workers in a row, most likely by using up their memory. "
            "Give each worker more, and one thread."
        ) from None
    except CancelledError:
        raise InputError(
            "The scheduler went away, or cancelled the work. Start it again and repeat the command."
        ) from None
    finally:
        for future in pending:
            future.release()

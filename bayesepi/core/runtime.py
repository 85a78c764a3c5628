"""Where compiled code runs: the device, and a thread for each core."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
from threadpoolctl import threadpool_limits

from bayesepi.core.compile_cache import keep_compiled_code, trim_compiled_code
from bayesepi.core.compiling import platform_of
from bayesepi.core.errors import InputError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Runtime:
    """Threads that call compiled code. JAX releases the interpreter's lock while it runs.

    Unlike `jax.pmap`, they need nothing set before JAX is imported, and diffrax works in them.
    """

    devices: list[Any]
    pool: ThreadPoolExecutor
    background: ThreadPoolExecutor

    @property
    def has_accelerator(self) -> bool:
        """Whether it is a GPU, which computes many rows in about the time of one."""
        return bool(self.devices[0].platform != "cpu")

    def map(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        return list(self.pool.map(partial(self._on_device, function), items))

    def ahead(self, function: Callable[..., Any], *arguments: Any) -> None:
        """Start a call that only warms JAX's caches. Any error recurs in the real call."""
        self.background.submit(self._on_device, function, *arguments)

    def _on_device(self, function: Callable[..., Result], *arguments: Any) -> Result:
        with jax.default_device(self.devices[0]):
            return jax.block_until_ready(function(*arguments))


@contextmanager
def runtime(device: str) -> Iterator[Runtime]:
    """Yield a `Runtime` on "cpu" or "gpu", with the compilation cache on and BLAS on one thread."""
    devices = find_devices(device)
    with keep_compiled_code():
        pools = ThreadPoolExecutor(_threads_for(devices[0])), ThreadPoolExecutor(1)
        try:
            # BLAS threads would spin on the cores that the chains need.
            with jax.default_device(devices[0]), threadpool_limits(1, user_api="blas"):
                yield Runtime(devices, *pools)
        finally:
            for pool in pools:
                pool.shutdown(cancel_futures=True)
            trim_compiled_code()


@contextmanager
def on_cpu() -> Iterator[None]:
    """Compute on the CPU with the compilation cache on, in a block or a decorated function.

    JAX would put everything on a GPU if it finds one, where small programs take longer to compile
    and to run. A `runtime` within still chooses its own device.
    """
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS has left it out.
        device = jax.default_device.value
    with keep_compiled_code(), jax.default_device(device):
        yield


def on_all_cores(function: Callable[[Any], Result], items: Sequence[Any]) -> Iterator[Result]:
    """Yield ``function(item)`` for each item in order: a lazy, parallel `map`.

    Each thread computes one result ahead at most, which bounds the memory. The first item runs
    alone, so that only one thread compiles. All threads use the caller's JAX device.
    """
    device = jax.default_device.value
    threads = _threads_for(device)

    def call(item: Any) -> Result:
        with jax.default_device(device):
            return function(item)

    yield from map(function, items[:1])
    with ThreadPoolExecutor(threads) as pool:
        for first in range(1, len(items), threads):
            yield from pool.map(call, items[first : first + threads])


def _threads_for(device: Any) -> int:
    # A GPU runs its calls in turn, so a third would only hold more of its memory while it waits.
    return usable_cores() if platform_of(device) == "cpu" else 2


def find_devices(kind: str) -> list[Any]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"The fit needs --device {kind}, but JAX finds no {kind.upper()}. {_remedy(kind)}"
        ) from None


def _remedy(missing: str) -> str:
    other = "gpu" if missing == "cpu" else "cpu"
    try:
        jax.local_devices(backend=other)
        instead = f", or use --device {other}"
    except RuntimeError:
        instead = ""
    if platforms := jax.config.values["jax_platforms"]:
        return f"JAX_PLATFORMS holds it to {platforms!r}. Unset that variable{instead}."
    return f"Install JAX for CUDA with pip install '.[gpu]'{instead}."


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1

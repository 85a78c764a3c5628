"""Where compiled code runs: the device, a thread for each core, and JAX's cache on disk."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache
from threadpoolctl import threadpool_limits

from bayesepi.errors import InputError

Result = TypeVar("Result")


@dataclass(frozen=True)
class Runtime:
    """Threads that call compiled code. JAX releases the interpreter's lock while it runs.

    Unlike `jax.pmap`, they need nothing arranged before JAX is imported.
    """

    devices: list[Any]
    pool: ThreadPoolExecutor
    background: ThreadPoolExecutor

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
    devices = find_devices(device)
    keep_compiled_code()
    pools = ThreadPoolExecutor(usable_cores()), ThreadPoolExecutor(1)
    try:
        # BLAS threads would spin on the cores that the chains need.
        with jax.default_device(devices[0]), threadpool_limits(1, user_api="blas"):
            yield Runtime(devices, *pools)
    finally:
        for pool in pools:
            pool.shutdown(cancel_futures=True)


def find_devices(kind: str) -> list[Any]:
    try:
        return jax.local_devices(backend=kind)
    except RuntimeError:
        raise InputError(
            f"--device {kind} was asked for, but JAX finds no {kind.upper()}. Use --device cpu, "
            "or install JAX for CUDA with: pip install '.[gpu]'"
        ) from None


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up or switched it off."""
    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    folder = platformdirs.user_cache_path("bayesepi") / "compiled"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return  # The cache only saves time.
    if os.access(folder, os.W_OK):
        compilation_cache.reset_cache()
        compilation_cache.set_cache_dir(str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)

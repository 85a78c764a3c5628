"""`jax.jit`, with options that make XLA quick to compile for a CPU, and repeatable on a GPU."""

import functools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import jax

from bayesepi.core.kept_traces import call_kept

_FOR_CPU: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 1,
    # Its library's sums are slower than its own, but products of matrices need the library.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # These take a quarter of the time for a sampler's nested loops, and gain nothing.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion,simplify-while-loops",
}
# Without it XLA chooses its kernels by timing them, so a seed need not repeat its draws.
_FOR_GPU: dict[str, Any] = {"xla_gpu_deterministic_ops": True}


@functools.cache
def compiled(function: Callable[..., Any], *, optimised: bool, static: int = 0) -> Any:
    """`jax.jit` of a function whose first `static` arguments are functions. Call it from Python.

    Code that is not `optimised` compiles in a third of the time, and runs three times as long.
    """
    return _Compiled(function, optimised, tuple(range(static)))


@dataclass(frozen=True)
class _Compiled:
    function: Callable[..., Any]
    optimised: bool
    static: tuple[int, ...]

    def __call__(self, *arguments: Any) -> Any:
        return _jitted(self, _platform())(*arguments)

    def trace(self, *arguments: Any) -> None:
        _jitted(self, _platform()).trace(*arguments)


@functools.cache
def _jitted(wanted: _Compiled, platform: str) -> Any:
    options = compiler_options(optimised=wanted.optimised)
    if platform != "cpu":
        return jax.jit(wanted.function, compiler_options=options, static_argnums=wanted.static)

    def kept(*arguments: Any) -> Any:
        return call_kept(wanted.function, *arguments)

    kept.__name__ = getattr(wanted.function, "__name__", "function")
    return jax.jit(kept, compiler_options=options, static_argnums=wanted.static)


def compiler_options(*, optimised: bool) -> dict[str, Any]:
    """Return the options of `compiled`, for a closure that `jax.jit` must compile by itself."""
    if _platform() != "cpu":
        return _known_options(_platform())
    return _known_options("cpu") | {"xla_backend_optimization_level": int(optimised)}


def platform_of(device: Any) -> str:
    """Return the platform of a device, or of its name. None stands for JAX's default one."""
    return getattr(device, "platform", device) or jax.default_backend()


def _platform() -> str:
    return platform_of(jax.default_device.value)


@functools.cache
def _known_options(platform: str) -> dict[str, Any]:
    """Options come and go with XLA's releases, and an unknown one is an error."""
    program = jax.jit(lambda: ()).lower()
    known = {}
    for name, value in (_FOR_CPU if platform == "cpu" else _FOR_GPU).items():
        with suppress(jax.errors.JaxRuntimeError):
            program.compile({name: value})
            known[name] = value
    return known

"""Traced functions, kept on disk beside JAX's compiled code.

JAX finds compiled code by the traced program, so each new process would still have to trace and
differentiate the model. That takes longer than a small fit's sampling.
"""

import hashlib
import importlib.metadata
import pickle
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from bayesepi.errors import InputError
from bayesepi.io.core.writing import replacing

_PACKAGE = Path(__file__).parents[1]
_TRACED_LIBRARIES = ("jax", "jaxlib", "numpy", "numpyro", "blackjax", "diffrax")
# Threads that trace the same function at once would each do all of the work.
_TRACING = threading.RLock()


def _source_digest() -> str:
    found = hashlib.sha256(str(list(map(importlib.metadata.version, _TRACED_LIBRARIES))).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        found.update(path.read_bytes())
    return found.hexdigest()


SOURCE_DIGEST = _source_digest()
"""Taken on import, as an upgrade may change the files under a process that is still running."""


def call_kept(function: Callable[..., Any], *arguments: Any) -> Any:
    """``function(*arguments)``, within `jax.jit`. Arguments are pytrees of arrays, or functions."""
    leaves, structure = jax.tree.flatten(arguments)
    functions = {index: leaf for index, leaf in enumerate(leaves) if callable(leaf)}
    arrays = [leaf for leaf in leaves if not callable(leaf)]
    types = [jax.typeof(array) for array in arrays]
    path = _path([function, *functions.values()], f"{structure} {list(functions)} {types}")
    if path is None:
        return function(*arguments)
    results = []

    def flat(*arrays: Any) -> list[Any]:
        rest = iter(arrays)
        given = [functions.get(index) or next(rest) for index in range(len(leaves))]
        values, result = jax.tree.flatten(function(*jax.tree.unflatten(structure, given)))
        results.append(result)
        return values

    with _TRACING:
        if (kept := _read(path)) is None:
            shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types]
            try:
                kept = jax.export.export(jax.jit(flat), platforms=["cpu"])(*shapes), results[0]
            except (NotImplementedError, ValueError):  # It calls back into Python, as diffrax may.
                return function(*arguments)
            _write(path, *kept)
    return jax.tree.unflatten(kept[1], kept[0].call(*arrays))


def _path(functions: list[Any], arguments: str) -> Path | None:
    """None without a cache, or where names and types may not say all that the trace rests on."""
    settings = jax.config.values
    folder = settings["jax_enable_compilation_cache"] and settings["jax_compilation_cache_dir"]
    names = [f"{f.__module__}.{getattr(f, '__qualname__', '<unnamed>')}" for f in functions]
    own = all(name.startswith(f"{_PACKAGE.name}.") and "<" not in name for name in names)
    if not (own and folder and Path(folder).is_dir()) or " at 0x" in arguments:
        return None
    options = sorted(item for item in settings.items() if "cache" not in item[0])
    key = hashlib.sha256(f"{SOURCE_DIGEST} {options} {names} {arguments}".encode())
    return Path(folder, f"trace_{functions[0].__name__}-{key.hexdigest()}-cache")


def _read(path: Path) -> tuple[jax.export.Exported, Any] | None:
    try:
        program, result = pickle.loads(zlib.decompress(path.read_bytes()))
    except (OSError, zlib.error):
        return None
    return jax.export.deserialize(program), result


def _write(path: Path, exported: jax.export.Exported, result: Any) -> None:
    with suppress(OSError, InputError), replacing(path) as unfinished:  # It only saves time.
        unfinished.write_bytes(zlib.compress(pickle.dumps((exported.serialize(), result))))

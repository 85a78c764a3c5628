"""Traced functions, kept on disk beside JAX's compiled code.

JAX finds compiled code by the traced program, so each new process would still have to trace and
differentiate the model. That takes longer than a small fit's sampling.
"""

import hashlib
import importlib.metadata
import json
import sys
import threading
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import jax

from bayesepi.core.errors import InputError
from bayesepi.core.writing import replacing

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
    """Return ``function(*arguments)`` within `jax.jit`, from a stored trace if there is one.

    The arguments are pytrees of arrays, or functions.
    """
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
    """Return the trace's file, or None without a cache or if a user's code may be traced."""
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
    """Return the stored program and the structure of its result, or None if there is none."""
    try:
        structure, _, program = zlib.decompress(path.read_bytes()).partition(b"\n")
        result = jax.tree.structure(_decoded(json.loads(structure)))
    except (OSError, zlib.error, ValueError, KeyError, TypeError):
        return None
    return jax.export.deserialize(bytearray(program)), result


def _write(path: Path, exported: jax.export.Exported, result: Any) -> None:
    """Store a line of JSON with the result's structure, and then JAX's serialised program."""
    structure = json.dumps(_encoded(result.unflatten([0] * result.num_leaves)))
    with suppress(OSError, InputError), replacing(path) as unfinished:  # It only saves time.
        unfinished.write_bytes(zlib.compress(f"{structure}\n".encode() + exported.serialize()))


def _encoded(tree: Any) -> Any:
    """Return a pytree of dicts, lists and tuples as JSON, in which each tuple names its type."""
    if isinstance(tree, dict):
        return {"items": [[key, _encoded(value)] for key, value in tree.items()]}
    if isinstance(tree, tuple):
        return {"type": [type(tree).__module__, type(tree).__name__], "of": _encoded(list(tree))}
    return [_encoded(child) for child in tree] if isinstance(tree, list) else tree


def _decoded(tree: Any) -> Any:
    """Invert `_encoded`. It imports nothing, and builds only tuples of the types that are named."""
    if not isinstance(tree, dict):
        return [_decoded(child) for child in tree] if isinstance(tree, list) else tree
    if "items" in tree:
        return {key: _decoded(value) for key, value in tree["items"]}
    module, name = tree["type"]
    return tuple.__new__(vars(sys.modules[module])[name], _decoded(tree["of"]))

"""JAX's cache of compiled code on disk, kept small and free of broken entries.

JAX can bound it too, but then locks a file at every compilation, which stalls on a disk without
locks, and refuses to write beside entries from before the bound.
"""

import importlib
import os
import re
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar

import jax
import platformdirs
from jax.experimental.compilation_cache import compilation_cache

from bayesepi.core import jax_settings

_MOST_BYTES = 1_000_000_000
_ENTRY = re.compile(r".*-[0-9a-f]{64}-cache")
_LAST_CHECK = ".bayesepi-checked"
_CLOCK_SLACK_SECONDS = 2
_ZLIB, _ZSTANDARD = b"\x78", b"\x28"  # Their first bytes.


class _Users:
    """The calls that are using the cache, in all threads. JAX's settings are the process's."""

    lock = threading.Lock()
    count = 0
    replaced: ClassVar[dict[str, Any]] = {}
    """The host program's values of the settings that are changed for those calls."""


@contextmanager
def keep_compiled_code() -> Iterator[None]:
    """Use the cache in a block or a decorated function, and then put JAX's settings back.

    A cache that the user has set up or switched off is left so. Blocks may nest and overlap: the
    first to begin turns the cache on, and the last to end turns it off.
    """
    try:
        with _Users.lock:
            _Users.count += 1
            if _Users.count == 1:
                _begin()
        yield
    finally:
        with _Users.lock:
            _Users.count -= 1
            if not _Users.count:
                _end()


def trim_compiled_code() -> None:
    """Hold bayesepi's own cache to its bound. A folder that the user chose is theirs to bound."""
    if jax.config.values["jax_compilation_cache_dir"] == str(_own_folder()):
        asked = int(os.environ.get("JAX_COMPILATION_CACHE_MAX_SIZE", _MOST_BYTES))
        if asked >= 0:
            with suppress(OSError):
                trim(_own_folder(), asked)


def trim(folder: Path, most_bytes: int) -> None:
    """Keep as many of the most recently used entries as fit."""
    entries = _entries(folder)
    used = {path: max(stat.st_atime, stat.st_mtime) for path, stat in entries.items()}
    total = 0
    for path in sorted(used, key=used.__getitem__, reverse=True):
        total += entries[path].st_size
        if total > most_bytes:
            path.unlink(missing_ok=True)


def remove_broken(folder: Path) -> None:
    """Remove entries that were cut short, which JAX would neither use nor write again."""
    stamp, now = folder / _LAST_CHECK, time.time()
    checked = stamp.stat().st_mtime - _CLOCK_SLACK_SECONDS if stamp.exists() else 0.0
    for path, stat in _entries(folder).items():
        with suppress(OSError):
            if stat.st_ctime >= checked and _is_broken(path.read_bytes()):
                path.unlink()
    stamp.touch()
    os.utime(stamp, (now, now))


def _own_folder() -> Path:
    return platformdirs.user_cache_path("bayesepi") / "compiled"


def _own_settings() -> dict[str, Any]:
    return {
        "jax_compilation_cache_dir": str(_own_folder()),
        "jax_persistent_cache_min_compile_time_secs": 0.05,
        "jax_compilation_cache_max_size": -1,  # `trim` sees to that.
    }


def _begin() -> None:
    settings = jax.config.values
    if not settings["jax_enable_compilation_cache"]:
        return
    with suppress(OSError):  # The cache only saves time.
        if settings["jax_compilation_cache_dir"] is None and jax_settings.may_configure():
            _turn_on()
        if folder := jax.config.values["jax_compilation_cache_dir"]:
            remove_broken(Path(folder))
    trim_compiled_code()


def _turn_on() -> None:
    folder = _own_folder()
    folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        _Users.replaced.update({name: jax.config.values[name] for name in _own_settings()})
        _apply(_own_settings())


def _end() -> None:
    try:
        trim_compiled_code()
    finally:
        if _Users.replaced:
            _apply(_Users.replaced)
            _Users.replaced.clear()


def _apply(settings: dict[str, Any]) -> None:
    for name, value in settings.items():
        jax.config.update(name, value)
    compilation_cache.reset_cache()  # JAX holds on to the folder that it opened first.


def _entries(folder: Path) -> dict[Path, os.stat_result]:
    entries = {}
    for path in folder.iterdir():
        if _ENTRY.fullmatch(path.name):
            with suppress(FileNotFoundError):  # Another process has just removed it.
                entries[path] = path.stat()
    return entries


def _is_broken(entry: bytes) -> bool:
    """Return whether an entry is cut short. JAX uses Zstandard if that is installed, else zlib."""
    try:
        if entry.startswith(_ZLIB):
            return not zlib.decompress(entry)
        if entry.startswith(_ZSTANDARD):
            return not importlib.import_module("zstandard").decompress(entry)
    except ImportError:  # Another environment wrote it.
        return False
    except Exception:  # Each compression has its own error.
        return True
    return not entry.strip(b"\0")

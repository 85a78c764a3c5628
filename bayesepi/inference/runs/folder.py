"""A run's folder: whether it may be written, and how its files change all at once.

New files are written to a scratch folder inside it. One rename then makes that the incoming
folder, whose files count in place of their namesakes until each has been moved up. So a kill at
any moment leaves the old run or the new one, and other files in the folder are never touched.
The rename fails while another save's files are incoming, so saves take turns without a lock.
"""

import json
import os
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayesepi.core.errors import InputError
from bayesepi.core.writing import PRIVATE, unwritable

MANIFEST, POSTERIOR, DATA = "run.json", "posterior.nc", "data.nc"
STUDY, SUMMARY, REPORT = "study.toml", "summary.csv", "report.html"
TABLES, TABLE_INDEX = "tables", "index.csv"
KIND = "bayesepi run"

_SCRATCH, _INCOMING = f"{PRIVATE}scratch", f"{PRIVATE}incoming"
_ABANDONED_SECONDS = 24 * 3600
_TRIES = 10
_OPENING = re.compile(rb'\s*\{\s*"kind":\s*"%b"' % KIND.encode())


class FolderTakenError(InputError):
    """The folder holds a run or other files, which may not be replaced."""


def current(folder: Path, name: str) -> Path:
    """Return the path of a run's file, which is in the incoming folder until a save completes."""
    incoming = folder / _INCOMING / name
    return incoming if incoming.exists() else folder / name


def holds_run(folder: Path) -> bool:
    try:
        return json.loads(current(folder, MANIFEST).read_bytes())["kind"] == KIND
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return False


def holds_damaged_run(folder: Path) -> bool:
    """Return whether the folder's manifest is unusable, though it or the rest is a run's."""
    try:
        with current(folder, MANIFEST).open("rb") as file:
            opens_as_run = bool(_OPENING.match(file.read(100)))
    except OSError:
        return False
    has_the_rest = all(current(folder, name).is_file() for name in (POSTERIOR, DATA, STUDY))
    return (opens_as_run or has_the_rest) and not holds_run(folder)


def other_files(folder: Path) -> list[str]:
    """Return the names in a run's folder that are not the run's own files."""
    own = (MANIFEST, POSTERIOR, DATA, STUDY, SUMMARY, REPORT, TABLES)
    return [name for name in _contents(folder) if name not in own]


def check_destination(folder: Path, *, replace: bool) -> None:
    """Raise `InputError` unless a run could be saved there now. Nothing is left behind."""
    try:
        if holds_run(folder):
            if not replace:
                raise _taken(folder)
        elif holds_damaged_run(folder):
            if not replace:
                raise FolderTakenError(
                    f"{folder} holds a damaged run. Choose another folder, or add --replace."
                )
        elif folder.is_dir() and _contents(folder):
            raise FolderTakenError(
                f"{folder} holds files and is not a run, so it is left alone. "
                "Choose a new or an empty folder."
            )
        nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file, not a folder. Choose another place.")
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=nearest) as trial:
            (Path(trial) / folder.name).mkdir(exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None


@contextmanager
def changing(folder: Path, *, replace: bool) -> Iterator[Path]:
    """Yield a scratch folder, whose files become the run's if the block ends without an error."""
    is_new, scratch = not folder.exists(), folder / f"{_SCRATCH}-{uuid.uuid4().hex}"
    try:
        _remove_abandoned(folder)
        scratch.mkdir(parents=True)
        yield scratch
        for path in scratch.iterdir():
            with path.open("r+b") as file:
                os.fsync(file.fileno())
        _take_turn(scratch, folder, replace=replace)
        _move_up(folder)
    except OSError as error:
        raise unwritable(folder, error) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new:
            with suppress(OSError):
                folder.rmdir()  # Succeeds only if nothing was saved.


def _taken(folder: Path) -> InputError:
    return FolderTakenError(
        f"{folder} already holds a run. Choose another folder, or add --replace."
    )


def _take_turn(scratch: Path, folder: Path, *, replace: bool) -> None:
    """Make `scratch` the incoming folder, once any earlier save has been completed."""
    for tries_left in reversed(range(_TRIES)):
        _move_up(folder)
        if not replace and holds_run(folder):
            raise _taken(folder)
        (folder / REPORT).unlink(missing_ok=True)  # It describes the old run.
        _remove_tables(folder / TABLES)
        try:
            scratch.rename(folder / _INCOMING)
            return
        except OSError:
            if not tries_left:
                raise


def _remove_tables(tables: Path) -> None:
    """Remove the files that the index of the report's tables lists, and no others."""
    with suppress(OSError, ValueError):
        listed = (tables / TABLE_INDEX).read_text("utf-8").splitlines()[1:]
        for name in (*(line.partition(",")[0] for line in listed), TABLE_INDEX):
            (tables / Path(name).name).unlink(missing_ok=True)
        tables.rmdir()


def _move_up(folder: Path) -> None:
    """Move any incoming files into the run's folder. Another save may be doing so concurrently."""
    incoming = folder / _INCOMING
    if incoming.is_dir() and not incoming.is_symlink():
        with suppress(FileNotFoundError):
            for path in sorted(incoming.iterdir()):
                with suppress(FileNotFoundError):
                    path.replace(folder / path.name)
        with suppress(OSError):
            incoming.rmdir()


def _remove_abandoned(folder: Path) -> None:
    """Remove old scratch folders, which killed saves leave. A recent one may still be in use."""
    for scratch in folder.glob(f"{_SCRATCH}*"):
        with suppress(OSError):
            if time.time() - scratch.stat().st_mtime > _ABANDONED_SECONDS:
                shutil.rmtree(scratch)


def _contents(folder: Path) -> list[str]:
    names = (path.name for path in folder.iterdir())
    return sorted(name for name in names if not name.startswith((PRIVATE, ".DS_Store")))

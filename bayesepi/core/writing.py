"""Writing a file so that a full disk, a kill or a second writer never leaves half of one."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from bayesepi.core.errors import InputError

PRIVATE = ".bayesepi-"
"""The prefix of every file or folder that bayesepi keeps for itself in a user's folder."""


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, whose file replaces `path` if the block ends without error."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not _replaceable(path):
            yield path
            return
        # Inside a folder of its own, the file has its final name and the user's usual permissions.
        with tempfile.TemporaryDirectory(prefix=PRIVATE, dir=path.parent) as scratch:
            unfinished = Path(scratch) / path.name
            yield unfinished
            with suppress(OSError):  # There may be no old file, or no permissions on this disk.
                shutil.copymode(path, unfinished)
            unfinished.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror or error}. Choose another place."
        ) from error


def unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"Cannot write to {path}: {error.strerror or error}. Choose another place.")


def _replaceable(path: Path) -> bool:
    """Return whether `path` can be replaced by renaming another file over it.

    If not, it is written directly: links, pipes and separately mounted files then work, and
    write-protected files raise an error.
    """
    if not os.path.lexists(path):
        return True
    ordinary = path.is_file() and not path.is_symlink()
    return (
        ordinary
        and path.stat().st_dev == path.parent.stat().st_dev
        and all(os.access(place, os.W_OK) for place in (path, path.parent))
    )

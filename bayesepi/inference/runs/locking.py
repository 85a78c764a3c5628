"""An advisory lock on a file, which the operating system releases if its process is killed."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_TRIES = 10


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock on this file for the block, and then remove the file, and its folder if empty.

    Raise `BlockingIOError` if another process or thread holds it. Where the system or the disk has
    no locks, the block runs without one.
    """
    descriptor = _acquire(path)
    try:
        yield
    finally:
        if descriptor is not None:
            with suppress(OSError):
                path.unlink()
            os.close(descriptor)
        with suppress(OSError):
            path.parent.rmdir()


def _acquire(path: Path) -> int | None:
    if sys.platform == "win32":
        return None
    import fcntl

    # The last holder removes the file and its folder, perhaps between any two of these calls.
    for _ in range(_TRIES):
        descriptor = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        except FileNotFoundError:
            pass
        except BlockingIOError:
            if descriptor is not None:
                os.close(descriptor)
            raise
        except OSError:
            return descriptor
        if descriptor is not None:
            os.close(descriptor)
    return None

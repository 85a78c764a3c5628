"""Keeps Python's garbage collector from searching the libraries' objects again and again.

They are many and all stay, so each full search takes long and finds next to nothing.
"""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_RARELY = 200_000  # New objects between searches, for Python's 700 or 2,000.


def skip_collection_at_exit() -> None:
    """Skip the garbage collection that Python runs as it exits, which takes most of a second."""
    atexit.unregister(gc.freeze)  # So that it is registered once.
    atexit.register(gc.freeze)


@contextmanager
def collected_rarely() -> Iterator[None]:
    """For importing and for tracing, which make many objects that last."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _RARELY:  # Someone else has seen to it, and will put it back.
        yield
        return
    gc.set_threshold(_RARELY, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)

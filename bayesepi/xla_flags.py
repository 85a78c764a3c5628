"""Asks XLA to compile a day-by-day loop into one function, which makes a fit several times faster.

XLA reads its flags once, and some libraries start it as they are imported. So this is set before
anything else. A key that a release of XLA does not know is ignored.
"""

import os
import sys

_EXTRA_OPTIONS = "--xla_backend_extra_options"
_THRESHOLD = "xla_cpu_small_while_loop_byte_threshold=8000000"

came_too_late = False
"""Whether XLA had read its flags before this one could be added. Sums may then round otherwise."""


def allow_whole_loops() -> None:
    global came_too_late
    flags = os.environ.get("XLA_FLAGS", "").strip()
    # A value that does not begin with a dash names a file of flags, and must stay as it is.
    if flags[:1] not in ("", "-") or _EXTRA_OPTIONS in flags:
        return
    came_too_late = _xla_has_started()
    os.environ["XLA_FLAGS"] = f"{flags} {_EXTRA_OPTIONS}={_THRESHOLD}".strip()


def _xla_has_started() -> bool:
    # JAX has no public way to ask this that does not start XLA.
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(getattr(bridge, "backends_are_initialized", bool)())

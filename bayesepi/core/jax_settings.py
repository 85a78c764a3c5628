"""The changes that bayesepi makes to JAX's settings, which hold for the whole process.

With ``BAYESEPI_CONFIGURE_JAX=0`` in the environment it makes none, and leaves JAX's cache of
compiled code as it is. The user then has to turn on float64. This module does not import JAX.
"""

import os
import sys

from bayesepi.core.errors import InputError

_SWITCH = "BAYESEPI_CONFIGURE_JAX"
_EXTRA_OPTIONS = "--xla_backend_extra_options"
_THRESHOLD = "xla_cpu_small_while_loop_byte_threshold=8000000"

flag_came_too_late = False
"""Whether XLA had read its flags before ours could be added. Sums may then round differently."""


def may_configure() -> bool:
    """Return whether the user lets bayesepi change JAX's settings."""
    return os.environ.get(_SWITCH, "").strip().lower() not in ("0", "false", "no", "off")


def add_xla_flag() -> None:
    """Ask XLA to compile a loop over days into one function, which speeds up a fit several times.

    XLA reads its flags once, and some libraries start it as they are imported, so this is called
    when the package is imported. A release of XLA that does not know the key ignores it.
    """
    global flag_came_too_late
    flags = os.environ.get("XLA_FLAGS", "").strip()
    # A value that does not begin with a dash names a file of flags, and must stay as it is.
    if not may_configure() or flags[:1] not in ("", "-") or _EXTRA_OPTIONS in flags:
        return
    flag_came_too_late = _xla_has_started()
    os.environ["XLA_FLAGS"] = f"{flags} {_EXTRA_OPTIONS}={_THRESHOLD}".strip()


def require_float64() -> None:
    """Switch JAX to float64, as populations of millions and counts of one do not fit float32."""
    import jax

    if may_configure():
        jax.config.update("jax_enable_x64", True)
    elif not jax.config.values["jax_enable_x64"]:
        raise InputError(
            f"bayesepi computes in float64, and {_SWITCH} keeps it from switching JAX to that. "
            f"Set JAX_ENABLE_X64=1, or unset {_SWITCH}."
        )


def _xla_has_started() -> bool:
    # JAX has no public way to ask this that does not start XLA.
    bridge = sys.modules.get("jax._src.xla_bridge")
    return bool(getattr(bridge, "backends_are_initialized", bool)())

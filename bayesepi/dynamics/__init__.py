"""Compartment models, their coupling and their solvers, in pure JAX.

Importing this package switches JAX to float64: populations of millions and counts of one do not
fit float32 together, and neither do the gradients through them.
"""

import os

import jax

jax.config.update("jax_enable_x64", True)

# XLA's CPU backend compiles a small loop into one function, rather than dispatching each of its
# operations. This widens "small" to a whole gradient for a few dozen regions. A key that a release
# of XLA does not know is ignored, and so is the setting if JAX has already run something.
_EXTRA_OPTIONS = "--xla_backend_extra_options"
if _EXTRA_OPTIONS not in (_flags := os.environ.get("XLA_FLAGS", "")):
    _threshold = "xla_cpu_small_while_loop_byte_threshold=8000000"
    os.environ["XLA_FLAGS"] = f"{_flags} {_EXTRA_OPTIONS}={_threshold}".strip()

"""Compartment models, their coupling and their solvers, in pure JAX.

Importing this package switches JAX to float64: see `bayesepi.core.jax_settings`.
"""

import jax

from bayesepi.core import jax_settings
from bayesepi.core.errors import InputError

jax_settings.require_float64()

# Other libraries use JAX as they are imported, and would end in a bare AssertionError.
if (_platforms := jax.config.values["jax_platforms"]) and "cpu" not in _platforms.split(","):
    try:
        jax.devices()
    except (RuntimeError, AssertionError) as error:
        raise InputError(
            f"JAX_PLATFORMS holds JAX to {_platforms!r}, and it finds no such device. "
            "Unset that variable."
        ) from error

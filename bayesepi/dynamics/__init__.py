"""Compartment models, their coupling and their solvers, in pure JAX.

Importing this package switches JAX to float64: populations of millions and counts of one do not
fit float32 together, and neither do the gradients through them.
"""

import jax

jax.config.update("jax_enable_x64", True)

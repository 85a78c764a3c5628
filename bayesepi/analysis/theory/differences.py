"""Derivatives of a solution by central differences, for models whose rates jump.

Automatic differentiation misses that the time of a jump moves with the parameters. A difference
sees it, provided that the solver places the jump far more finely than the difference moves it.
"""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from bayesepi.core.errors import InputError, listing
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.discontinuities import names_inside_functions
from bayesepi.dynamics.solving.solvers import Solver

# Solvers to try, each with the relative change that it resolves. An adaptive solver stalls where a
# threshold holds a compartment at one level (a sliding mode), and a fixed step does not.
_ATTEMPTS = (
    (Solver("tsit5", tolerance=1e-12), 1e-4),
    (Solver("rk4", steps_per_day=2048), 4e-3),
    (Solver("rk4", steps_per_day=32768), 2e-3),
)
_AGREEMENT, _NEGLIGIBLE = 0.01, 1e-3
_VANISHING = 1e-6


def central_differences(
    outcomes: Callable[[Array, Solver], Array], names: Sequence[str]
) -> NDArray[np.float64]:
    """Return the derivatives of `outcomes(factors, solver)` at factors of 1, as (outcome, factor).

    The outcomes should be on a scale such as the logarithm, on which 0.001 is negligible. A result
    is accepted if differences of two sizes agree to 1%, and `InputError` is raised if none is.
    """
    for solver, change in _ATTEMPTS:
        moves = np.multiply.outer(change * np.array([1, -1, 2, -2]), np.eye(len(names)))
        factors = 1 + moves.reshape(-1, len(names))
        runs = jax.jit(jax.vmap(lambda row, solver=solver: outcomes(row, solver)))(factors)
        up, down, far_up, far_down = np.split(np.asarray(runs), 4)
        with np.errstate(invalid="ignore"):
            near, far = (up - down) / (2 * change), (far_up - far_down) / (4 * change)
            gap = np.linalg.norm(near - far, axis=1)
        settled = gap <= _AGREEMENT * np.linalg.norm(near, axis=1) + _NEGLIGIBLE
        if settled.all():
            return near.T
    raise InputError(
        f"No derivative by {listing(np.compress(~settled, names))} could be found at these values: "
        "the solution jumps there, or it is not finite. Write each step(x) smoothly, as "
        "(1 + tanh(x / width)) / 2, or compare whole runs in a sweep."
    )


def slope_is_lost(
    model: CompartmentModel, names: Sequence[str], slopes: NDArray[np.float64]
) -> bool:
    """Return whether a parameter inside a function has slopes that vanish or are not finite.

    The slopes are (outcome, parameter). A smooth change that falls between two of the solver's
    steps, such as ``tanh(1000 * (t - t_lock))``, gives such slopes by automatic differentiation.
    """
    inside = np.isin(names, list(names_inside_functions(model)))
    largest = np.abs(slopes[:, inside]).max(axis=0)
    return not (np.isfinite(largest) & (largest > _VANISHING)).all()

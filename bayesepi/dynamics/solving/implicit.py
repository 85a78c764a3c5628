"""Kvaerno's implicit step for diffrax, with a derivative that cannot raise.

Diffrax's own step differentiates through a linear solve that raises from inside the compiled code
when it meets NaN, which would end a fit. Its only switch silences Equinox in the whole process.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import lu_factor, lu_solve

_TABLEAU = diffrax.Kvaerno5.tableau
_STAGES = len(_TABLEAU.b_sol)
_DIAGONAL = float(np.asarray(_TABLEAU.a_diagonal)[-1])
_MOST_ITERATIONS = 10
_SHARE_OF_TOLERANCE = 0.01


class Kvaerno5(diffrax.AbstractAdaptiveSolver):
    tolerance: float

    term_structure: ClassVar[Any] = diffrax.ODETerm
    interpolation_cls: ClassVar[Any] = diffrax.LocalLinearInterpolation

    def order(self, terms: Any) -> int:
        return 5

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> Any:
        start, unravel = ravel_pytree(y0)
        size = t1 - t0

        def change(share: Any, y: Array) -> Array:
            return size * ravel_pytree(terms.vf(t0 + share * size, unravel(y), args))[0]

        slope = jax.lax.stop_gradient(jax.jacfwd(change, 1)(0.0, start))
        chord = lu_factor(jnp.eye(len(start)) - _DIAGONAL * slope)
        allowed = jax.lax.stop_gradient(_SHARE_OF_TOLERANCE * self.tolerance * (1 + abs(start)))

        def stage(changes: Array, row: tuple[Any, ...]) -> tuple[Array, Array]:
            index, share, weights, predictor = row
            known = start + weights @ changes
            found, miss = _root(
                lambda k: k - change(share, known + _DIAGONAL * k),
                predictor @ changes,
                chord,
                allowed,
            )
            return changes.at[index].set(found), miss

        first = jnp.zeros((_STAGES, len(start))).at[0].set(change(0.0, start))
        rows = (_TABLEAU.c, _square(_TABLEAU.a_lower), _square(_TABLEAU.a_predictor))
        changes, misses = jax.lax.scan(stage, first, (np.arange(1, _STAGES), *rows))
        y1 = unravel(start + _TABLEAU.b_sol @ changes)
        # An infinite error makes the controller try a shorter step.
        error = jnp.where((misses <= 1).all(), _TABLEAU.b_error @ changes, jnp.inf)
        return y1, unravel(error), {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


def _root(
    residual: Callable[[Array], Array], guess: Array, chord: Any, allowed: Array
) -> tuple[Array, Array]:
    """Return the root by the chord method, and its last correction relative to `allowed`."""

    def solve(function: Callable[[Array], Array], guess: Array) -> tuple[Array, Any]:
        def improve(state: tuple[Any, ...]) -> tuple[Any, ...]:
            count, root, _ = state
            correction = lu_solve(chord, function(root))
            return count + 1, root - correction, jnp.max(abs(correction) / allowed)

        _, root, miss = jax.lax.while_loop(
            lambda state: (state[0] < _MOST_ITERATIONS) & (state[2] > 1),
            improve,
            (0, guess, jnp.inf),
        )
        # The step will be rejected, but an overflow in it would still turn the gradient to NaN.
        return jnp.where(miss <= 1, root, 0.0), miss

    def solve_linear(function: Callable[[Array], Array], target: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(function)(jnp.zeros(target.shape)), target)

    return jax.lax.custom_root(residual, guess, solve, solve_linear, has_aux=True)


def _square(rows: Any) -> Any:
    return np.array([np.pad(row, (0, _STAGES - len(row))) for row in rows])

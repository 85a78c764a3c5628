"""Bounded least squares from several starts, with standard errors and confounded parameters."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy import optimize
from scipy.sparse.csgraph import connected_components
from scipy.stats import qmc

from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.inference.point.optimisers import checked_bounds

Residuals = Callable[..., Array]

# Singular values of the Jacobian with unit columns. For two parameters, the first of these is a
# correlation of 0.9999 between their estimates.
_CONFOUNDED, _SINGULAR = 1e-2, 1e-7
_TOLERANCE = 1e-12


class LeastSquares(NamedTuple):
    estimate: Floats
    value: float
    """The sum of squares at the estimate."""
    standard_errors: Floats
    """These assume independent residuals of one variance, and are infinite if unidentified."""
    covariance: Floats
    confounded: tuple[tuple[int, ...], ...]
    """Groups of parameters, by position, that the data cannot tell apart. One that stands alone
    has no effect at all."""
    converged: bool
    minima: Floats
    """The sum of squares reached from each start; NaN where the start could not be evaluated."""


def least_squares(
    residuals: Residuals,
    start: ArrayLike,
    low: ArrayLike = -np.inf,
    high: ArrayLike = np.inf,
    *,
    args: tuple[Any, ...] = (),
    starts: int = 8,
) -> LeastSquares:
    """Minimise the sum of squares of ``residuals(x, *args)`` over a vector x within bounds.

    SciPy's trust-region reflective method runs from `start`, and from further starts spread over
    the bounds. Return only real observations: every residual counts as a degree of freedom.
    """
    start = np.atleast_1d(np.asarray(start, dtype=float))
    bounds = checked_bounds(np.broadcast_to(low, start.shape), high)
    if starts < 1 or not ((bounds[0] <= start) & (start <= bounds[1])).all():
        raise InputError(f"Least squares needs a start within its bounds, but has {start}.")
    # Each parameter is measured in its own unit, so that a beta of 1e-7 is as easy as any other.
    unit = np.where(start != 0, np.abs(start), np.minimum(bounds[1] - bounds[0], 1.0))

    def misfit(scaled: Floats) -> Floats:
        return np.asarray(_flat(residuals, scaled * unit, args))

    def slopes(scaled: Floats) -> Floats:
        return np.nan_to_num(np.asarray(_jacobian(residuals, scaled * unit, args))) * unit

    points = _starts(start / unit, bounds / unit, starts)
    usable = np.array([np.isfinite(np.square(misfit(point)).sum()) for point in points])
    if not usable.any():
        raise InputError(
            f"The model gives no finite values at {start}, nor at any other start. Narrow the "
            "bounds, or give the solver more steps a day."
        )
    search = partial(
        optimize.least_squares,
        misfit,
        jac=slopes if _works(slopes, start / unit) else "3-point",
        bounds=bounds / unit,
        ftol=_TOLERANCE,
        xtol=_TOLERANCE,
        gtol=None,
    )
    with np.errstate(all="ignore"):  # A failed solve or a flat start only ends that step.
        runs = [search(point) for point in points[usable]]
    minima = np.full(starts, np.nan)
    minima[usable] = [2 * run.cost for run in runs]
    best = min(runs, key=lambda run: run.cost)

    spare = len(best.fun) - len(start)
    variance = 2 * best.cost / spare if spare > 0 else np.nan
    covariance, confounded = _uncertainty(best.jac / unit, variance)
    return LeastSquares(
        estimate=best.x * unit,
        value=float(2 * best.cost),
        standard_errors=np.sqrt(covariance.diagonal()),
        covariance=covariance,
        confounded=confounded,
        converged=bool(best.success),
        minima=minima,
    )


@partial(jax.jit, static_argnames="residuals")
def _flat(residuals: Residuals, x: Array, args: tuple[Any, ...]) -> Array:
    return residuals(x, *args).ravel()


_jacobian = jax.jit(jax.jacfwd(_flat, argnums=1), static_argnums=0)


def _works(slopes: Callable[[Floats], Floats], point: Floats) -> bool:
    """Return whether forward-mode differentiation works; through adaptive solvers it does not.

    Reverse mode would cost one solve for each residual, and central differences cost only two for
    each parameter, so those take its place.
    """
    try:
        slopes(point)
    except (TypeError, NotImplementedError):
        return False
    return True


def _starts(first: Floats, bounds: Floats, count: int) -> Floats:
    """Return `first` and a Latin hypercube within the bounds, or within ±2 where there is none."""
    low, high = np.where(np.isfinite(bounds), bounds, [first - 2, first + 2])
    spread = qmc.LatinHypercube(len(first), rng=0).random(count - 1)
    return np.vstack([first, low + (high - low) * spread])


def _uncertainty(jacobian: Floats, variance: float) -> tuple[Floats, tuple[tuple[int, ...], ...]]:
    """Return the covariance of the estimates, and the groups of confounded parameters."""
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1.0
    size = len(lengths)
    # The rows of zeros keep a direction for every parameter when residuals are fewer.
    padded = np.vstack([jacobian / lengths, np.zeros((size, size))])
    _, strengths, directions = np.linalg.svd(padded, full_matrices=False)

    free = strengths < _SINGULAR
    roots = directions[~free] / strengths[~free, None] / lengths
    covariance = variance * roots.T @ roots
    unbounded = np.flatnonzero(np.linalg.norm(directions[free], axis=0) > 1e-4)
    covariance[unbounded], covariance[:, unbounded] = np.nan, np.nan
    covariance[unbounded, unbounded] = np.inf

    weak = directions[strengths < _CONFOUNDED]
    linked = np.abs(weak.T @ weak) > 0.01
    involved = np.flatnonzero(linked.any(axis=0))
    _, group = connected_components(linked)
    groups = (involved[group[involved] == label] for label in np.unique(group[involved]))
    return covariance, tuple(tuple(members.tolist()) for members in groups)

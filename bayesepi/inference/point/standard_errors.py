"""Standard errors of a least-squares estimate, and of everything that follows from it.

Large counts scatter more than small ones, and also pull harder on the estimate, so the textbook
formula for residuals of one variance gives errors that are far too small. This is the sandwich
estimator: how far each report moves a result, combined with that report's own variance. It also
covers the noise that enters through initial cases matched to the first reports.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.flatten_util import ravel_pytree
from scipy.optimize import nnls

from bayesepi.core.batches import in_batches
from bayesepi.core.types import Floats
from bayesepi.inference.point.problem import Problem, evaluate
from bayesepi.model.quantities import Quantities, quantities

# Differences serve every solver, and need no compilation of their own.
_STEP = 1e-5
_SINGULAR, _SLIGHT, _UNMOVED = 1e-6, 1e-3, 1e-8
_MOST_LEVERAGE = 0.9
_REWEIGHTINGS = 8


class Errors(NamedTuple):
    standard_errors: dict[str, Floats]
    """By name. NaN for what the data do not affect, and infinite for what is unidentified."""
    standardised: Floats
    """The standardised residuals: each report less its expectation, over its standard deviation."""


def results_of(solved: Quantities) -> dict[str, Floats]:
    """Return what the summary lists: the parameters, Rt and each region's latest Rt."""
    latest = solved.regional.reproduction[..., -1, :]
    return solved.values | {"Rt": solved.overall.reproduction, "Rt_latest": latest}


def standard_errors(problem: Problem, place: Floats, solved: Quantities) -> Errors:
    expected, results = _flattened(problem, solved)
    nudges = _STEP * np.eye(len(place))
    above, below = np.minimum(place + nudges, 1), np.maximum(place - nudges, 0)
    nudged = _solved(problem, [(at, problem) for at in (*above, *below)])
    slopes, result_slopes = (
        np.subtract(*np.split(np.array(rows), 2)).T / (above - below).diagonal()
        for rows in zip(*nudged, strict=True)
    )
    pull, free = _inverse(problem.weights[:, None] * slopes)
    pull = pull * problem.weights
    leverage = np.einsum("ij,ji->i", slopes, pull)
    # (result, report): how far one more case in each report moves each result.
    influence = result_slopes @ pull

    for reports, moved, moved_results in _through_matching(problem, place, expected, results):
        influence[:, reports] += (moved_results - result_slopes @ (pull @ moved))[:, None]
        leverage[reports] += moved[reports]

    residuals = problem.observed - expected
    edges = np.cumsum(list(map(len, problem.cells)))[:-1]
    by_stream = (np.split(array, edges) for array in (expected, residuals, leverage))
    variances = np.concatenate(list(map(_variances, *by_stream)))
    errors = np.sqrt(np.square(influence) @ variances)
    errors[np.abs(influence) @ expected <= _UNMOVED * np.abs(results)] = np.nan
    along_free = np.abs(result_slopes @ free).max(axis=1, initial=0)
    slight = _SLIGHT * np.abs(result_slopes).max(axis=1) + _UNMOVED * np.abs(results)
    errors[along_free > slight] = np.inf
    unravel = ravel_pytree(results_of(solved))[1]
    return Errors(jax.device_get(unravel(errors)), residuals / np.sqrt(variances))


def _through_matching(
    problem: Problem, place: Floats, expected: Floats, results: Floats
) -> Iterator[tuple[Any, Floats, Floats]]:
    """Yield the sensitivities that arise from matching the initial cases, for each series.

    Each item holds the indices of its first reports, and the derivatives of the expected reports
    and of the results in their sum.
    """
    if not problem.rounds:
        return
    counts = problem.opening_counts
    series = np.flatnonzero(problem.opening.any(axis=0))
    steps = _STEP * counts * (np.arange(counts.size).reshape(counts.shape) == series[:, None, None])
    cases = [(place, replace(problem, opening_counts=counts + step)) for step in steps]
    cells = problem.cells[0]
    opens = problem.opening.ravel()[cells]
    for at, step, (moved, after) in zip(series, steps, _solved(problem, cases), strict=True):
        reports = np.flatnonzero(opens & (cells % counts.size == at))
        yield reports, (moved - expected) / step.sum(), (after - results) / step.sum()


def _solved(
    problem: Problem, cases: list[tuple[Floats, Problem]]
) -> Iterator[tuple[Floats, Floats]]:
    values = jax.tree.map(lambda *rows: np.array(rows), *(evaluate(*case)[0] for case in cases))
    for batch in in_batches(quantities, problem.model, values):
        for row in range(len(batch.infections)):
            yield _flattened(problem, jax.tree.map(lambda rows, row=row: rows[row], batch))


def _flattened(problem: Problem, solved: Quantities) -> tuple[Floats, Floats]:
    results = [np.ravel(leaf) for leaf in jax.tree.leaves(results_of(solved))]
    return problem.listed(solved.expected), np.concatenate(results)


def _inverse(jacobian: Floats) -> tuple[Floats, Floats]:
    """Return the pseudo-inverse, and unit columns that span the Jacobian's null space."""
    lengths = np.linalg.norm(np.nan_to_num(jacobian), axis=0)
    lengths[lengths == 0] = 1.0
    left, strengths, right = np.linalg.svd(np.nan_to_num(jacobian) / lengths, full_matrices=False)
    directions, kept = right.T / lengths[:, None], strengths > _SINGULAR
    free = directions[:, ~kept]
    pull = directions[:, kept] / strengths[kept] @ left[:, kept].T
    return pull, free / np.linalg.norm(free, axis=0)


def _variances(expected: Floats, residuals: Floats, leverage: Floats) -> Floats:
    """Return each report's variance, a + b mean + c mean², fitted to the squared residuals.

    A report's own residual would not do: the reports that matter most are fitted most closely.
    """
    telling = leverage < _MOST_LEVERAGE
    if not telling.any():
        return np.full(len(expected), np.nan)
    powers = np.vander(expected / expected.max(), 3)
    squares = residuals[telling] ** 2 / (1 - leverage[telling])
    variances = expected
    for _ in range(_REWEIGHTINGS):
        weights = 1 / (1 + variances[telling])
        variances = powers @ nnls(weights[:, None] * powers[telling], weights * squares)[0]
    return np.maximum(variances, np.finfo(float).tiny)

"""Before a fit: which parameters the planned observations can tell apart.

The Fisher information of negative binomial counts, at guessed values, gives the standard errors
that the data alone would leave. The answer is local: it holds near those values.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from bayesepi.analysis.theory.differences import central_differences, slope_is_lost
from bayesepi.analysis.theory.sensitivity import Experiment, solved
from bayesepi.core.errors import InputError, unknown
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.discontinuities import may_jump
from bayesepi.dynamics.compartmental.rates import Parameters
from bayesepi.dynamics.solving.simulation import Trajectory
from bayesepi.dynamics.solving.solvers import ADAPTIVE, Solver

INCIDENCE = "incidence"
FIRST_CASES, REPORTING = "initial infected", "reported share"

# Relative standard errors below which a quantity is identified, and weakly identified.
_CLEAR, _WEAK = 0.25, 1.0
# A prior this wide on each logarithm says nothing, but keeps the covariance finite.
_VAGUE, _UNBOUNDED = 1e6, 1e3
_ENTANGLED = 0.95
_LEAST_MEAN = 1e-9


def identifiability(
    model: str | CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    days: int,
    observe: Sequence[str] = (INCIDENCE,),
    vary: Sequence[str] | None = None,
    every: int = 1,
    noise: float = 0.2,
    reported: float = 1.0,
    **options: Any,
) -> pd.DataFrame:
    """Practical identifiability: which parameters the planned observations could pin down.

    The number infected at the start is always unknown. If a rate jumps, as with ``step``, the
    derivatives are central differences of a very fine solve, whichever `solver` is given.

    Args:
        model: A name from the catalogue, or a declaration.
        parameters: Guesses; the model's defaults fill the rest.
        initial: People in each compartment.
        days: How long the observations go on.
        observe: What is counted: "incidence", flows such as "I->R", or compartments.
        vary: The parameters to estimate, by default all that are not zero. The rest are known.
        every: Days from one count to the next.
        noise: The coefficient of variation of a large count; 0 is Poisson.
        reported: A guess at the share that is counted. Below 1, it is unknown too.
        **options: For `simulate`.

    Returns:
        A row for each unknown and for R0: ``quantity, relative_error, identified, trades_with``.

    Raises:
        InputError: If a name is unknown, a setting is out of range, or the solution is not finite.

    Examples:
        >>> rates, people = {"beta": 0.5, "gamma": 0.25}, {"S": 990, "I": 10}
        >>> be.identifiability("sir", rates, people, days=60)["quantity"].tolist()
        ['beta', 'gamma', 'initial infected', 'R0']
    """
    if not (1 <= every <= days and noise >= 0 and 0 < reported <= 1 and observe):
        raise InputError(
            "Observe at least one series, every 1 or more days within the run, with a noise of 0 "
            "or more and a reported share above 0 and at most 1."
        )
    trial = Experiment.of(model, parameters, initial, vary, days=days, **options)
    names = [*trial.names, FIRST_CASES, *[REPORTING] * (reported < 1)]

    def expected(trial: Experiment, factors: Array) -> Array:
        seed, infected = factors[len(trial.names)], trial.model.infected
        start = trial.initial | {name: seed * trial.initial[name] for name in infected}
        run = trial._replace(initial=start).run(factors)
        counts = jnp.concatenate([_counts(run, name, every).ravel() for name in observe])
        return counts * reported * factors[-1] if reported < 1 else counts

    weighted = _standardised_slopes(expected, trial, names, noise)
    # Squaring the matrix first would lose the weakest directions to rounding.
    stacked = np.vstack([weighted, np.eye(len(names)) / _VAGUE])
    _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
    spread = directions.T / strengths

    errors = np.linalg.norm(spread, axis=1)
    entangled = np.abs(spread @ spread.T) > _ENTANGLED * np.outer(errors, errors)
    np.fill_diagonal(entangled, False)
    partners = [", ".join(np.compress(row, names)) for row in entangled]
    of_number = trial.reproduction_elasticities()
    if np.isfinite(of_number).all():
        names, partners = [*names, "R0"], [*partners, ""]
        errors = np.append(errors, np.linalg.norm(of_number @ spread[: len(of_number)]))
    return pd.DataFrame(
        {
            "quantity": names,
            "relative_error": np.where(errors < _UNBOUNDED, errors, np.inf),
            "identified": np.select([errors < _CLEAR, errors < _WEAK], ["yes", "weakly"], "no"),
            "trades_with": np.where(errors < _CLEAR, "", partners),
        }
    )


def _standardised_slopes(
    expected: Callable[[Experiment, Array], Array],
    trial: Experiment,
    names: Sequence[str],
    noise: float,
) -> NDArray[np.float64]:
    """Return each expected count's derivatives by the log unknowns, over its standard deviation."""

    def with_means(factors: Array) -> tuple[Array, Array]:
        counts = expected(trial, factors)
        return counts, jnp.maximum(counts, _LEAST_MEAN)

    def stabilised(factors: Array, solver: Solver) -> Array:
        # The derivative of this variance-stabilising transform is one over the standard deviation.
        root = jnp.sqrt(jnp.maximum(expected(trial.with_solver(solver), factors), _LEAST_MEAN))
        return 2 * jnp.arcsinh(noise * root) / noise if noise else 2 * root

    if not may_jump(trial.model):
        # Forward mode is far cheaper here, but the adaptive solvers do not allow it.
        solver = trial.options["solver"]
        jacobian = jax.jacrev if getattr(solver, "name", solver) in ADAPTIVE else jax.jacfwd
        ones = np.ones(len(names))
        slopes, means = jax.device_get(jax.jit(jacobian(with_means, has_aux=True))(ones))
        weighted = slopes / np.sqrt(solved(means) + (noise * means) ** 2)[:, None]
        if not slope_is_lost(trial.model, names, weighted):
            return solved(weighted)
    return central_differences(stabilised, names)


def _counts(run: Trajectory, name: str, every: int) -> Array:
    """Return a compartment at the end of each period of `every` days, or a flow summed over it."""
    if name in run.states:
        return run.states[name][every::every]
    flows = {INCIDENCE: run.incidence, **run.flows}
    if name not in flows:
        raise unknown("series to observe,", name, [*flows, *run.states])
    whole = flows[name][: len(run.incidence) // every * every]
    return whole.reshape(-1, every, *whole.shape[1:]).sum(axis=1)

"""Sensitivity of results to the parameters: one at a time, by derivative, and by Sobol indices.

Except in `sweep`, a parameter whose default is a formula of another keeps its value when that one
changes. The functions' `options`, such as ``network`` and ``solver``, go to `simulate`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray
from scipy import interpolate, stats

from bayesepi.analysis.theory.differences import central_differences, slope_is_lost
from bayesepi.analysis.theory.peak import located_peak
from bayesepi.analysis.theory.reproduction import reproduction_number
from bayesepi.core.errors import InputError, unknown
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import SHARED_INPUTS, CompartmentModel
from bayesepi.dynamics.compartmental.discontinuities import may_jump, names_inside_functions
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import (
    Parameters,
    complete_parameters,
    living_population,
)
from bayesepi.dynamics.solving.simulation import Trajectory, checked_inputs, simulate
from bayesepi.dynamics.solving.solvers import Solver

OUTCOMES = ("R0", "peak", "infections")

_FINE_STEPS = Solver("rk4", steps_per_day=4)
_BLOCK = 256  # Runs solved at once for Sobol indices, which bounds the memory.
_R0_CHANGE = 1e-5


class Experiment(NamedTuple):
    """A simulation as a function of factors that multiply the parameters in `names`."""

    model: CompartmentModel
    parameters: Parameters
    initial: dict[str, Array]
    names: tuple[str, ...]
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        model: str | CompartmentModel,
        parameters: Parameters,
        initial: Mapping[str, ArrayLike],
        vary: Sequence[str] | None,
        **options: Any,
    ) -> "Experiment":
        """Set up the experiment. Without `vary`, all the model's non-zero parameters are varied."""
        model = get_model(model)
        network = options.get("network") or Network()
        parameters, state, options["daily"] = checked_inputs(
            model,
            parameters,
            initial,
            network,
            options.get("daily"),
            options.get("days", 0),
            options.get("start", 0.0),
        )
        values = complete_parameters(model, parameters, living_population(model, state))
        if vary is None:
            vary = [name for name in model.parameters if np.any(values[name])]
        for name in vary:
            if name not in (known := SHARED_INPUTS | values):
                raise unknown(f"parameter of {model.name!r},", name, known)
            values[name] = known[name]
            if not np.any(values[name]):
                raise InputError(f"{name} is 0, so it cannot change by a share. Give it a value.")
        if not vary:
            raise InputError("No parameter is left to vary. Give one a value other than 0.")
        names = tuple(dict.fromkeys(vary))
        return cls(model, values, state, names, {"solver": _FINE_STEPS, **options})

    def scaled(self, factors: Array) -> Parameters:
        changed = {name: self.parameters[name] * factors[at] for at, name in enumerate(self.names)}
        return {**self.parameters, **changed}

    def with_solver(self, solver: Solver) -> "Experiment":
        return self._replace(options=self.options | {"solver": solver})

    def run(self, factors: Array) -> Trajectory:
        return simulate(self.model, self.scaled(factors), self.initial, **self.options)

    def reproduction_number(self, factors: Array) -> Array:
        population = living_population(self.model, self.initial)
        network = self.options.get("network")
        return reproduction_number(self.model, self.scaled(factors), population, network=network)

    def reproduction_elasticities(self) -> NDArray[np.float64]:
        def logarithm(factors: Array) -> Array:
            return jnp.log(self.reproduction_number(factors))

        slopes = np.asarray(jax.jit(jax.jacfwd(logarithm))(np.ones(len(self.names))))
        if np.isfinite(slopes).all() or not names_inside_functions(self.model):
            return slopes
        # The derivative of a steep logistic function overflows where its value does not.
        moves = _R0_CHANGE * jnp.eye(len(self.names))
        changes = [logarithm(1 + move) - logarithm(1 - move) for move in moves]
        return np.array(changes) / (2 * _R0_CHANGE)

    def burden(self, factors: Array) -> Array:
        """Return the peak prevalence and the total of new infections, in people."""
        run = self.run(factors)
        infected = jnp.stack([run.states[name] for name in self.model.infected_people], axis=1)
        return jnp.stack([_peak(infected.reshape(len(infected), -1).sum(1)), run.incidence.sum()])

    def located_burden(self, factors: Array, solver: Solver) -> Array:
        """Return `burden` by this solver, with the peak located within the day."""
        run = self.with_solver(solver).run(factors)
        peak = located_peak(
            self.model,
            run.states,
            self.scaled(factors),
            solver=solver,
            network=self.options.get("network"),
            daily=self.options["daily"],
            start=self.options.get("start", 0.0),
        )
        return jnp.stack([peak, run.incidence.sum()])


class OneAtATime(NamedTuple):
    """The effects of lowering and raising each parameter in turn by the share `change`."""

    ranking: pd.DataFrame
    """``parameter, change, relative, people``: the largest effect on any compartment on any day,
    as a share of it and in people. The parameter with the largest share comes first."""
    baseline: NDArray[np.float64]
    """The number of infected people on each day, with no parameter changed."""
    curves: dict[str, NDArray[np.float64]]
    """For each parameter, the infected people with it lowered and raised, as (2, day)."""
    change: float


class Sweep(NamedTuple):
    """A batch of simulations: the fields of a `Trajectory`, with the runs as their first axis."""

    states: dict[str, Array]
    flows: dict[str, Array]
    incidence: Array
    values: dict[str, Array]
    """Each swept parameter's value in each run."""


def sweep(
    model: str | CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    values: Mapping[str, ArrayLike | Sequence[float]],
    days: int,
    **options: Any,
) -> Sweep:
    """Run a model at several values of its parameters, all solved at once.

    Args:
        model: A name from the catalogue, or a `CompartmentModel`.
        parameters: The values that stay the same, as for `simulate`.
        initial: People in each compartment at the start.
        values: For each swept parameter, its value in each run.
        days: How many days to run.
        **options: For `simulate`, such as `network` and `solver`.

    Returns:
        A `Sweep`: `states`, `flows` and `incidence` with the runs as their first axis, and the
        `values`. A run whose values are out of bounds holds NaN.

    Raises:
        InputError: If a name is unknown, or the parameters have unequally many values.

    Examples:
        >>> runs = be.sweep("sir", {}, {"S": 990, "I": 10}, values={"beta": [0.3, 0.6]}, days=60)
        >>> runs.states["I"].shape
        (2, 61)
    """
    rows = {name: jnp.atleast_1d(jnp.asarray(x, dtype=float)) for name, x in values.items()}
    if len({len(column) for column in rows.values()}) != 1:
        raise InputError("A sweep needs one or more parameters, with equally many values of each.")
    options = {"solver": _FINE_STEPS, "days": days, **options}
    runs = jax.vmap(lambda row: simulate(model, {**parameters, **row}, initial, **options))(rows)
    states = {name: runs.states[name] for name in get_model(model).compartments}
    return Sweep(states, runs.flows, runs.incidence, rows)


def one_at_a_time(
    model: str | CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    days: int,
    vary: Sequence[str] | None = None,
    change: float = 0.1,
    **options: Any,
) -> OneAtATime:
    """Lower and raise each parameter in turn by the share `change`."""
    _check_share(change)
    trial = Experiment.of(model, parameters, initial, vary, days=days, **options)
    count = len(trial.names)
    steps = np.kron(np.eye(count), [[-change], [change]])
    states = jax.vmap(trial.run)(1 + jnp.vstack([np.zeros(count), steps])).states
    people = solved(np.stack(list(states.values()), axis=-1))
    gaps = np.abs(people[1:] - people[0])
    # A share of less than one person means nothing.
    shares = np.divide(gaps, people[0], out=np.zeros_like(gaps), where=people[0] >= 1)
    ranking = pd.DataFrame(
        {
            "parameter": np.repeat(trial.names, 2),
            "change": steps.sum(axis=1),
            "relative": shares.reshape(2 * count, -1).max(axis=1),
            "people": gaps.reshape(2 * count, -1).max(axis=1),
        }
    )
    largest = ranking.groupby("parameter")["relative"].transform("max")
    ranking = ranking.iloc[np.argsort(-largest.to_numpy(), kind="stable")].reset_index(drop=True)
    infected = people[..., np.isin(list(states), trial.model.infected_people)]
    infected = infected.reshape(*infected.shape[:2], -1).sum(axis=-1)
    curves = dict(zip(trial.names, np.split(infected[1:], count), strict=True))
    return OneAtATime(ranking, infected[0], curves, change)


def elasticities(
    model: str | CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    days: int,
    vary: Sequence[str] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Local sensitivity analysis: the percent change in each outcome per percent of a parameter.

    The derivatives come from automatic differentiation. If a rate jumps, as with ``step``, they
    are central differences of a very fine solve, whichever `solver` is given.

    Args:
        model: A name from the catalogue, such as "seir", or a `CompartmentModel`.
        parameters: Values by name, with rates per day. The model's defaults fill the rest.
        initial: People in each compartment at the start; those left out are empty.
        days: How many days to run.
        vary: The parameters to vary; by default all that are not zero.
        **options: For `simulate`, such as `network` and `solver`.

    Returns:
        A row for each `parameter`, with the elasticities of `R0`, the `peak` prevalence and all
        `infections`.

    Raises:
        InputError: If a name is unknown, a parameter to vary is zero, or an outcome has no
            derivative.

    Examples:
        >>> rates, people = {"beta": 0.5, "gamma": 0.25}, {"S": 990, "I": 10}
        >>> be.elasticities("sir", rates, people, days=60)["R0"].round(2).tolist()
        [1.0, -1.0]
    """
    trial = Experiment.of(model, parameters, initial, vary, days=days, **options)
    slopes = np.vstack([trial.reproduction_elasticities(), _burden_elasticities(trial)])
    slopes += 0.0  # No "-0".
    return pd.DataFrame({"parameter": trial.names, **dict(zip(OUTCOMES, slopes, strict=True))})


def sobol_indices(
    model: str | CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    days: int,
    vary: Sequence[str] | None = None,
    change: float = 0.1,
    samples: int = 1024,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Global sensitivity analysis: the share of each outcome's variance due to each parameter.

    The parameters are independent, and uniform within the share `change` of their values. The
    total index includes a parameter's interactions. Undefined outcomes are left out.

    Args:
        model: A name from the catalogue, such as "seir", or a `CompartmentModel`.
        parameters: Values by name, with rates per day. The model's defaults fill the rest.
        initial: People in each compartment at the start; those left out are empty.
        days: How many days to run.
        vary: The parameters to vary; by default all that are not zero.
        change: The share by which each parameter may be lower or higher.
        samples: The size of the base sample, a power of two.
        seed: The same seed gives the same indices.
        **options: For `simulate`, such as `network` and `solver`.

    Returns:
        A table of ``outcome, parameter, first_order, total``, for R0, the peak prevalence and all
        infections.

    Raises:
        InputError: If a name is unknown, a setting is out of range, or a solution is not finite.

    Examples:
        >>> rates, people = {"beta": 0.5, "gamma": 0.25}, {"S": 990, "I": 10}
        >>> table = be.sobol_indices("sir", rates, people, days=60, samples=64)
        >>> list(table["outcome"].unique())
        ['R0', 'peak', 'infections']
    """
    _check_share(change)
    if samples < 2 or samples & (samples - 1):
        raise InputError(f"Sobol samples must be a power of two, such as 1024, not {samples}.")
    trial = Experiment.of(model, parameters, initial, vary, days=days, **options)
    block = jax.jit(jax.vmap(lambda x: jnp.append(trial.reproduction_number(x), trial.burden(x))))
    undefined = np.zeros(len(OUTCOMES), dtype=bool)

    def outcomes(factors: NDArray[np.float64]) -> NDArray[np.float64]:
        parts = np.split(factors.T, factors.shape[1] // min(samples, _BLOCK))
        results = np.concatenate([block(part) for part in parts]).T
        solved(results[1:])
        undefined[~np.isfinite(results).all(axis=1)] = True
        return np.where(undefined[:, None], 0.0, results)

    spans = [stats.uniform(1 - change, 2 * change)] * len(trial.names)
    indices = stats.sobol_indices(func=outcomes, n=samples, dists=spans, rng=seed)
    table = pd.DataFrame(
        {
            "outcome": np.repeat(OUTCOMES, len(spans)),
            "parameter": trial.names * len(OUTCOMES),
            "first_order": indices.first_order.ravel(),
            "total": indices.total_order.ravel(),
        }
    )
    return table[~np.repeat(undefined, len(spans))].reset_index(drop=True)


def solved(values: ArrayLike) -> NDArray[np.float64]:
    """Return the values as an array, or raise `InputError` if any is not finite."""
    if not np.isfinite(values).all():
        raise InputError(
            "The model's solution is not finite at these values. Check that every rate is, and "
            "that kappa and mobility send no more than everyone away. Or choose a solver with more "
            "steps a day, or kvaerno5."
        )
    return np.asarray(values)


def _burden_elasticities(trial: Experiment) -> NDArray[np.float64]:
    """Return the elasticities of the peak and of all infections, as (outcome, parameter)."""

    def logarithms(factors: Array) -> tuple[Array, Array]:
        burden = trial.burden(factors)
        return jnp.log(burden), burden

    if not may_jump(trial.model):
        ones = np.ones(len(trial.names))
        slopes, burden = jax.device_get(jax.jit(jax.jacrev(logarithms, has_aux=True))(ones))
        if not (burden > 0).all() or not slope_is_lost(trial.model, trial.names, slopes):
            return slopes
    return central_differences(lambda *run: jnp.log(trial.located_burden(*run)), trial.names)


def _peak(daily: Array) -> Array:
    """Return the peak of a polynomial through the five days around the highest daily value.

    The highest value alone would have a discontinuous derivative.
    """
    width = min(len(daily), 5)
    first = jnp.clip(jnp.argmax(daily) - width // 2, 0, len(daily) - width)
    curve = interpolate.BarycentricInterpolator(np.arange(width), np.eye(width), rng=0)
    weights = curve(np.linspace(0, width - 1, 1001))
    return (weights @ jax.lax.dynamic_slice_in_dim(daily, first, width)).max()


def _check_share(change: float) -> None:
    if not 0 < change < 1:
        raise InputError(f"The change is {change}. Give a share between 0 and 1, such as 0.1.")

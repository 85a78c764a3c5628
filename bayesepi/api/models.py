"""A model solved for given values: a dated table, with the step chosen and the error known."""

import datetime as dt
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.analysis.theory.reproduction import reproduction_number
from bayesepi.core.display import Displayed, Parts
from bayesepi.core.errors import InputError, unknown
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.solving.simulation import Trajectory, simulate
from bayesepi.dynamics.solving.solvers import ADAPTIVE, Solver
from bayesepi.inference.step_size import StepRule

_FIRST_CASES = 10.0


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Displayed):
    model: CompartmentModel
    table: pd.DataFrame
    """A row for each day and region. Day 0 is the starting state; the others are a day's end."""
    trajectory: Trajectory
    solver: Solver
    """The solver, with the step that was used."""
    error: float
    """The largest difference from a finer solve, as a share of a curve's height. NaN on failure."""

    def _parts(self) -> Parts:
        if not math.isfinite(self.error):
            return [f"The solver {self.solver.name} failed, and the table holds no usable result."]
        model, totals = self.model, self.table.groupby("day").sum(numeric_only=True)
        infected = totals[list(model.infected_people)].sum(axis=1)
        end = ", ".join(f"{name} {totals[name].iloc[-1]:,.0f}" for name in model.compartments)
        return [
            f"Simulated {model.name} for {len(totals) - 1} days: "
            f"{totals['new_infections'].sum():,.0f} new infections.",
            f"Most infected at once: {infected.max():,.0f}, on day {infected.idxmax()}.",
            f"At the end: {end}.",
            f"Solved with {self.solver.name}; a finer solve differs by {self.error:.1e} of a "
            "curve's height.",
        ]


def solve(
    model: str | CompartmentModel,
    parameters: Mapping[str, Any] | None = None,
    initial: Mapping[str, Any] | None = None,
    *,
    population: Any = None,
    days: int = 180,
    start: dt.date | str | None = None,
    network: Network | None = None,
    daily: Mapping[str, Any] | None = None,
    solver: str | Solver = "rk4",
    refine: bool = True,
) -> Solution:
    """Solve a compartmental model, and give a dated table and the solver's error.

    This is `simulate` for everyday use. Use that one under JAX's jit, vmap or grad.

    Args:
        model: A name from the catalogue, or a `CompartmentModel`.
        parameters: As for `simulate`. The basic reproduction number `R0` may stand in for `beta`.
        initial: People in each compartment at the start. The susceptible take the rest of the
            population. By default up to ten are infectious: with commuting, in the first region.
        population: A number, or one for each region. By default, the model's own.
        days: How many days to run.
        start: The date of day 1, for a `date` column.
        network: Commuting and contacts by age. Without it, regions are isolated.
        daily: Parameters that change, with one row for each day.
        solver: A name, or a `Solver` with its settings.
        refine: Whether to shorten a fixed step until the error is below 0.01%, up to 256 a day.

    Returns:
        A `Solution`. Its `table` has the people in each compartment and the new infections
        (incidence), by day and region. Its `error` is not finite if the solver failed.

    Raises:
        InputError: If a name is unknown, a value is out of bounds, or no beta gives that R0.

    Examples:
        >>> solved = be.solve("sir", {"R0": 2, "gamma": 0.25}, population=1e6, start="2024-01-01")
        >>> print(f"{solved.table['R'].iloc[-1] / 1e6:.3f}")
        0.797
    """
    if days < 1:
        raise InputError(f"--days is {days}. Give 1 or more.")
    model, network = get_model(model), network or Network()
    for name in {"day", "date", "age", "region", "new_infections"} & set(model.compartments):
        raise InputError(f"The table has a column {name!r} of its own. Rename that compartment.")
    align = network.aligner()
    total = None if population is None else np.asarray(align.one(population, "population"), float)
    people = {name: np.asarray(x, float) for name, x in align.each(initial or {}).items()}
    state = starting_state(model, people, total, network.shares is not None)
    values, daily = dict(align.each(parameters or {})), align.daily(daily)
    if "R0" in values and "R0" not in model.parameters:
        living = sum(state[name] for name in model.living)
        values["beta"] = beta_for(values.pop("R0"), model, values, living)

    @cache
    def run(solver: Solver) -> Trajectory:
        return simulate(
            model, values, state, days=days, network=network, daily=daily, solver=solver
        )

    rule = StepRule(wanted_error=1e-4, most_steps=256 if refine else 0, factor=4)
    first = Solver(solver) if isinstance(solver, str) else solver
    solver, error = rule.refine(first, partial(_error, run))
    labels = {"age": align.ages.order, "region": align.regions.order}
    return Solution(model, _table(model, run(solver), start, labels), run(solver), solver, error)


def starting_state(
    model: CompartmentModel, given: Mapping[str, Any], total: Any, coupled: bool
) -> dict[str, Any]:
    """Return the initial state, from the compartments `given` (NaN if not) and any `total`."""
    for name, people in given.items():
        if name not in model.compartments:
            raise unknown("compartment", name, model.compartments)
        if np.any(people < 0):
            raise InputError(f"The people in {name} at the start cannot be fewer than zero.")
    population = model.population if total is None else total
    nobody = np.zeros_like(population, dtype=float)
    state = {name: nobody + np.nan_to_num(given.get(name, 0.0)) for name in model.compartments}
    susceptible = given.get(model.susceptible, np.nan)
    if not given.keys() & set(model.infected):
        first = np.arange(nobody.size).reshape(nobody.shape) == 0
        seeded = first if coupled else True
        cases = np.minimum(_FIRST_CASES, np.fmin(population, susceptible) / 100)
        people = [name for name in (*model.infectious, *model.infected) if name in model.living]
        state[people[0]] = seeded * cases
    others = sum(state[name] for name in model.living if name != model.susceptible)
    rest = np.where(np.isnan(susceptible), population - others, susceptible)
    if np.any(rest < 0) or np.any(rest + others == 0):
        raise InputError(
            "The people at the start must be more than none, and no more than the population. "
            "Change --initial or --population."
        )
    if total is not None and not np.allclose(rest + others, population):
        raise InputError(
            f"The people at the start do not add up to the population. Leave {model.susceptible} "
            "out of --initial, and it takes the rest."
        )
    state[model.susceptible] = rest
    return {name: people if np.ndim(people) else float(people) for name, people in state.items()}


def beta_for(
    target: Any, model: CompartmentModel, parameters: dict[str, Any], population: Any
) -> float:
    """Return the beta at which each region on its own has the `target` R0."""
    if "beta" in parameters or "beta" not in model.parameters:
        raise InputError("R0 is set through a parameter named beta. Give one of the two only.")
    if any(np.ndim(value) for value in (target, *parameters.values())):
        raise InputError("R0 cannot be set beside values by region. Set beta instead.")

    def at(beta: float) -> float:
        return float(reproduction_number(model, parameters | {"beta": beta}, np.mean(population)))

    # R0 is a straight line in beta, though not through zero if there is another route as well.
    once, twice = at(1.0), at(2.0)
    floor = 0.0 if math.isclose(twice, 2 * once) else 2 * once - twice
    beta = (target - floor) / (once - floor) if once > floor else math.nan
    if not (beta >= 0 and math.isclose(at(beta) if beta else floor, target, rel_tol=1e-6)):
        raise InputError(f"No beta was found that gives R0 = {target:g}. Set beta instead.")
    return beta


def _error(run: Callable[[Solver], Trajectory], solver: Solver) -> float:
    finer = solver.refined()
    if solver.name not in ADAPTIVE:  # So that this solve can serve again as the next attempt.
        finer = replace(finer, tolerance=solver.tolerance)
    people, better = (np.array(list(run(each).states.values())) for each in (solver, finer))
    with np.errstate(all="ignore"):
        heights = np.abs(better).max(axis=1, keepdims=True).clip(1)
        return float((np.abs(people - better) / heights).max())


def _table(
    model: CompartmentModel, run: Trajectory, start: dt.date | str | None, labels: Mapping[str, Any]
) -> pd.DataFrame:
    new = np.insert(np.asarray(run.incidence), 0, np.nan, axis=0)
    axes = {"day": range(len(new))}
    for name, size in zip(list(labels)[3 - new.ndim :], new.shape[1:], strict=True):
        axes[name] = labels[name] or range(size)
    columns = {name: np.ravel(run.states[name]) for name in model.compartments}
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    table = pd.DataFrame(columns | {"new_infections": new.ravel()}, index).reset_index()
    if start is not None:
        try:
            first = np.datetime64(start, "D")
        except ValueError:
            raise InputError(f"Cannot read --start {start}. Write it as YYYY-MM-DD.") from None
        table.insert(1, "date", first + (table["day"].to_numpy() - 1))
    return table

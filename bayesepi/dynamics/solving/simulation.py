"""The simulator: a model run day by day. It is jitted, differentiable and vmappable."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy import sparse

from bayesepi.core.errors import InputError, unknown
from bayesepi.data.journeys import net_losses
from bayesepi.dynamics.compartmental.bounds import check_bounds, nan_out_of_bounds
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel
from bayesepi.dynamics.compartmental.layout import check_residents, check_shapes, common_shape
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.compartmental.rates import (
    Parameters,
    State,
    living_population,
)
from bayesepi.dynamics.compartmental.renewal import RenewalState
from bayesepi.dynamics.compartmental.strain_renewal import ByStrain, StrainDay, StrainState
from bayesepi.dynamics.compartmental.travel import Routes, Schedule
from bayesepi.dynamics.solving.day import Day, DayState, Simulator, infections_among
from bayesepi.dynamics.solving.solvers import Solver


class Rerouting(NamedTuple):
    """An alternative network, which replaces the usual one on the days that are `active`."""

    active: Array
    network: Network


class Trajectory(NamedTuple):
    """The result of a simulation. Time is the first axis of every array."""

    states: dict[str, Array]
    """People in each compartment: at the start, and then at the end of each day."""
    flows: dict[str, Array]
    """People who moved on each day, by labels such as "S->I"."""
    incidence: Array
    """New infections on each day."""


class Travel(NamedTuple):
    """The people who move and stay: a few matrices, and which of them each day has."""

    routes: Routes
    schedule: Schedule


class Competition(NamedTuple):
    """Several strains under the renewal equation: their first state, and their inputs by day."""

    first: StrainState
    days: StrainDay
    sets_total: bool = True
    """See `Simulator.strains_set_total`."""


class Solved(NamedTuple):
    trajectory: Trajectory
    infectiousness: Array | None
    """Each day's total infectiousness, if travel moves it under the renewal equation."""
    by_strain: ByStrain | None


def simulate(
    model: str | CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    days: int,
    network: Network | None = None,
    daily: Mapping[str, ArrayLike] | None = None,
    solver: str | Solver = "rk4",
    start: ArrayLike = 0.0,
    travel: Any = None,
) -> Trajectory:
    """Solve a model's differential equations.

    A Series by region, or a DataFrame with a column for each, is matched by label. Negative rates
    or people, and more commuters than residents, raise `InputError`; under jit, vmap or grad they
    give NaN.

    Args:
        model: A name from the catalogue, or a declaration.
        parameters: Numbers, or arrays by region; the model's defaults fill the rest. Every model
            also takes ``kappa`` and ``mobility``, which scale commuting, ``contact``, which scales
            transmission, and ``importation``, in infections a day per 100,000 susceptible people.
        initial: People in each compartment; those left out are empty. Regions are the last axis,
            and age groups the one before it.
        days: How many days to run.
        network: Commuting and contacts by age. Without it, regions are isolated.
        daily: Parameters that change, with one row for each day.
        solver: A name, or a `Solver` with its settings.
        start: The value of ``t`` at the start.
        travel: People a day who move to another region and stay: a (from, to) matrix, or a list
            with one for each day. They are in the order of the regions, and may be sparse.

    Returns:
        A `Trajectory`: the people in each compartment (`states`), the people moved along each flow
        (`flows`) and the new infections (`incidence`), with days as the first axis.

    Raises:
        InputError: If a name is unknown, a value is out of bounds, labels or shapes do not
            match, or a region starts with far more people than the network gives it.

    Examples:
        >>> rates, people = {"beta": 0.5, "gamma": 0.25}, {"S": 990, "I": 10}
        >>> run = be.simulate("sir", rates, people, days=60)
        >>> run.states["I"].shape, run.incidence.shape
        ((61,), (60,))
    """
    model = get_model(model)
    solver = Solver(solver) if isinstance(solver, str) else solver
    network = network or Network()
    constants, state, series = checked_inputs(
        model, parameters, initial, network, daily, days, start
    )
    state = nan_out_of_bounds(model, constants, state, network, series)
    return solve(
        model,
        constants,
        state,
        days=days,
        network=network,
        daily=series,
        solver=solver,
        start=start,
        travel=None if travel is None else _checked_travel(model, travel, state, network, days),
    )[0]


def solve(
    model: CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    *,
    days: int,
    network: Network,
    daily: Mapping[str, ArrayLike],
    solver: Solver,
    start: ArrayLike = 0.0,
    renewal: RenewalState | None = None,
    imported: Mapping[str, Array] | None = None,
    rerouting: Rerouting | None = None,
    population: Array | None = None,
    travel: Travel | None = None,
    strains: Competition | None = None,
) -> Solved:
    """Run `simulate` without the cost of its checks, on plain arrays that are within bounds.

    `DayState` and `Day` explain `renewal` and `imported`, which here has a row for each day. Pass
    the living `population` if no parameter changes it, to spare its derivatives.
    """
    state, series = initial_state(model, initial), daily_series(daily, days)
    constants = {name: jnp.asarray(value, dtype=float) for name, value in parameters.items()}
    active, other = rerouting or (None, None)
    routes, schedule = travel or (None, None)
    calendar = Day(start + jnp.arange(days, dtype=float), series, imported or {}, active, schedule)
    living = living_population(model, state) if population is None else population
    simulator = Simulator(
        model, solver, constants, jnp.asarray(living, dtype=float), network, other, routes
    )
    first = DayState(state, renewal)
    if strains is not None:
        simulator = replace(simulator, strains_set_total=strains.sets_total)
        nobody = ByStrain(*[jnp.zeros_like(strains.first.recent[0])] * 3)
        first = first._replace(strains=strains.first, by_strain=nobody)
        calendar = calendar._replace(strains=strains.days)
    return _solve(simulator, first, calendar)


def checked_inputs(
    model: CompartmentModel,
    parameters: Parameters,
    initial: Mapping[str, ArrayLike],
    network: Network,
    daily: Mapping[str, ArrayLike] | None = None,
    days: int = 0,
    start: ArrayLike = 0.0,
) -> tuple[dict[str, Array], dict[str, Array], dict[str, Array]]:
    """Return the parameters, initial state and daily series as aligned and checked arrays."""
    align = network.aligner()
    initial, parameters, daily = align.each(initial), align.each(parameters), align.daily(daily)
    state, series = initial_state(model, initial), daily_series(daily, days)
    constants = {name: jnp.asarray(x, dtype=float) for name, x in parameters.items()}
    shapes = {name: x.shape for name, x in constants.items()}
    shapes |= {f"Each day's {name}": x.shape[1:] for name, x in series.items()}
    check_shapes(state[model.susceptible].shape, shapes, network)
    check_bounds(model, parameters, initial, network, daily)
    check_residents(model, state, network, start)
    return constants, state, series


def _checked_travel(
    model: CompartmentModel, given: Any, state: State, network: Network, days: int
) -> Travel:
    people = living_population(model, state)
    constant = sparse.issparse(given) or np.ndim(given[0]) < 2
    matrices = [sparse.csr_array(one, dtype=float) for one in ([given] if constant else given)]
    if len(matrices) not in (1, days) or any(
        one.shape != people.shape[-1:] * 2 for one in matrices
    ):
        raise InputError(
            f"The travellers have the shape {(len(matrices), *matrices[0].shape)}. Give a square "
            f"matrix with a row for each region, or one for each of the {days} days."
        )
    if not all((one.data >= 0).all() for one in matrices):
        raise InputError("The numbers of travellers must be at least zero.")
    which = np.arange(days) % len(matrices)
    if not isinstance(people, jax.core.Tracer):
        residents = np.asarray(people.sum(axis=-2) if network.contacts is not None else people)
        lost = net_losses(matrices)[which].cumsum(axis=0)
        fewest = residents.reshape(-1, lost.shape[-1]).min(axis=0)
        for day, region in np.argwhere(lost >= fewest)[:1]:
            raise InputError(
                f"By day {day + 1}, travel would empty the region at index {region}. Check that "
                "rows are origins, and that the travellers who return are listed too."
            )
    return Travel(Routes.of(matrices), Schedule(which, np.ones(days)))


def initial_state(model: CompartmentModel, given: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Return an array of one shape for every compartment. Those left out are empty."""
    for name in given:
        if name not in model.compartments:
            raise unknown("compartment", name, model.compartments)
    people = [jnp.asarray(given.get(name, 0.0), dtype=float) for name in model.compartments]
    common_shape({name: x.shape for name, x in zip(model.compartments, people, strict=True)})
    return dict(zip(model.compartments, jnp.broadcast_arrays(*people), strict=True))


def daily_series(daily: Mapping[str, ArrayLike] | None, days: int) -> dict[str, Array]:
    """Return the time-dependent inputs as arrays, checked to have one row a day."""
    series = {name: jnp.asarray(values, dtype=float) for name, values in (daily or {}).items()}
    for name, values in series.items():
        if values.shape[:1] != (days,):
            raise InputError(
                f"The daily values of {name} have shape {values.shape}, but the run has {days} "
                "days. Give one row for each day."
            )
    return series


def collect(
    model: CompartmentModel, initial: State, states: State, moved: tuple[Array, ...]
) -> Trajectory:
    """Return a `Trajectory` from the stacked end-of-day states and people moved by each flow."""
    flows: dict[str, Array] = {}
    for flow, people in zip(model.flows, moved, strict=True):
        flows[flow.label] = flows[flow.label] + people if flow.label in flows else people
    whole = {name: jnp.concatenate([initial[name][None], states[name]]) for name in initial}
    return Trajectory(whole, flows, infections_among(model, moved))


@jax.jit
def _solve(simulator: Simulator, first: DayState, days: Day) -> Solved:
    # In the backward pass, all but the matrix products is faster to recompute than to store.
    @partial(jax.checkpoint, prevent_cse=False, policy=jax.checkpoint_policies.dots_saveable)
    def step(day_state: DayState, day: Day) -> tuple[DayState, tuple]:
        after, moved = simulator.one_day(day_state, day)
        carried = day_state.renewal if simulator.routes is not None else None
        return after, (after.state, moved, carried and carried.potential, after.by_strain)

    if len(days.t):
        first = simulator.begun(first, jax.tree.map(lambda by_day: by_day[0], days))
    _, (states, moved, *further) = jax.lax.scan(step, first, days)
    return Solved(collect(simulator.model, first.state, states, moved), *further)

"""What a set of parameter values implies: Rt, growth, expected counts and their likelihood."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.compiling import compiled
from bayesepi.core.types import Values
from bayesepi.dynamics.compartmental.network import with_held_commuting
from bayesepi.dynamics.solving.simulation import Trajectory
from bayesepi.infections.filter_periods import Outbreak
from bayesepi.infections.transmission import level_growth
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.padding import padded, values_for
from bayesepi.model.simulation_inputs import SimulationInputs
from bayesepi.signals.likelihoods import Counts

_NOBODY, _FASTEST_GROWTH = 1e-12, 1.0
_CELLS_A_BATCH, _DRAWS_A_BATCH = 200_000, (8, 25)
# Below this expected count, an error is measured in cases rather than as a share.
_SMALL_COUNT = 10.0


class RtAndGrowth(NamedTuple):
    """How fast the epidemic spreads on each day."""

    reproduction: Any
    """Rt: the infections, divided by the total infectiousness (the infections if R were 1)."""
    growth: Any
    """The daily growth rate of infections, without the jumps where transmission changes."""


class Quantities(NamedTuple):
    """Generated quantities: JAX arrays for one draw, or NumPy arrays with a first axis of draws."""

    values: dict[str, Any]
    """Every parameter, with those that are fixed or derived."""
    overall: RtAndGrowth
    regional: RtAndGrowth
    infections: Any
    expected: tuple[Any, ...]
    """For each stream, the mean of each report."""
    log_likelihood: tuple[Any, ...]
    variance: Any = None
    """Under stochastic dynamics, the variance of each main report's rate over its squared mean."""


def quantities(model: EpidemicModel, sampled: Values) -> Quantities:
    """Run the model for one draw of the sample sites, and return its generated quantities."""
    values, stated = model.complete(sampled), model.with_derived(sampled)
    trajectory = model.run(model.course(values))
    scatters = model.scatters(values, trajectory)
    factor = _rt_factor(model, values, stated, trajectory) if model.reference else 1.0
    return Quantities(
        stated,
        spread(model, values, trajectory, over=(1, 2), rt_factor=factor),
        spread(model, values, trajectory, over=(1,), rt_factor=factor),
        trajectory.incidence,
        tuple(scatter.mean for scatter in scatters),
        tuple(
            Counts(scatter).log_prob(reports.counts)
            for reports, scatter in zip(model.streams, scatters, strict=True)
        ),
        None if model.stochastic is None else 1 / scatters[0].size,
    )


def _rt_factor(
    model: EpidemicModel, values: Values, stated: Values, trajectory: Trajectory
) -> Array:
    """Return (day, 1, region): Rt under the stated generation time, over Rt under the reference."""
    logs = jnp.log(trajectory.incidence.sum(axis=1) + _NOBODY)
    growth = jnp.clip(_slope(model, logs), -_FASTEST_GROWTH, _FASTEST_GROWTH)
    own, reference = (model.timing(each).reproduction_along(growth) for each in (stated, values))
    return (own / reference)[:, None, :]


def headline(result: Quantities) -> dict[str, Any]:
    """Return what a fit keeps and checks of a batch: parameters, overall Rt, last regional Rt."""
    return result.values | {
        "Rt": result.overall.reproduction,
        "Rt_latest": result.regional.reproduction[:, -1].copy(),
    }


def spread(
    model: EpidemicModel,
    values: Values,
    trajectory: Trajectory,
    *,
    over: tuple[int, ...],
    rt_factor: Any = 1.0,
) -> RtAndGrowth:
    """Return Rt and the growth rate, aggregated over the axes `over` of (day, age, region)."""
    course = model.course(values)
    if isinstance(trajectory, Outbreak):
        return _expected_spread(model, values, course, trajectory, over)
    if course.renewal is not None:
        potential = jnp.maximum(course.potentials(trajectory), _NOBODY)
    else:
        infected = jnp.stack([trajectory.states[name] for name in model.compartments.infected])
        infected = jnp.maximum(infected, _NOBODY)
        ends = jnp.tensordot(model.generations(values).infectiousness, infected, axes=1)
        # The day's mean under exponential growth, to fourth order.
        potential = (ends[:-1] + ends[1:] + 4 * jnp.sqrt(ends[:-1] * ends[1:])) / 6
    contact, weekly = model.weekly_contact(values), model.variation.weekly(values)
    if contact is not None and weekly is not None:
        shifts = level_growth(weekly, model.growth_level_days)
        smooth = potential * contact[:, None, :]
        lasting = jnp.log(smooth) - (shifts.cumsum(axis=0) - shifts / 2)[:, None, :]
        growth = (smooth * _slope(model, lasting)).sum(over) / smooth.sum(over)
    elif course.renewal is not None:
        growth = _slope(model, jnp.log(potential.sum(over)))
    else:
        growth = jnp.diff(jnp.log(infected.sum(axis=0).sum(over)), axis=0)
    return RtAndGrowth(trajectory.incidence.sum(over) / (potential / rt_factor).sum(over), growth)


def _expected_spread(
    model: EpidemicModel,
    values: Values,
    course: SimulationInputs,
    outbreak: Outbreak,
    over: tuple[int, ...],
) -> RtAndGrowth:
    """Return Rt and growth under stochastic dynamics: their expected values, not realised ones."""
    assert course.renewal is not None
    reproduction = jnp.maximum(outbreak.reproduction, _NOBODY)
    contact, weekly = model.weekly_contact(values), model.variation.weekly(values)
    if contact is None or weekly is None:
        growth = course.renewal.kernel.rough_growth_at(reproduction)
    else:
        growth = course.renewal.kernel.rough_growth_at(reproduction / contact) + weekly
    weights = course.potentials(outbreak) + _NOBODY
    return RtAndGrowth(
        *((weights * x[:, None]).sum(over) / weights.sum(over) for x in (reproduction, growth))
    )


def _slope(model: EpidemicModel, by_day: Array) -> Array:
    """Return the derivative by day in central differences, one-sided at the ends of the data."""
    slope = jnp.asarray(jnp.gradient(by_day, axis=0))
    if model.variation.real_days is None:
        return slope
    last = model.variation.real_days - 1
    return slope.at[last].set(by_day[last] - by_day[last - 1])


def quantities_of(model: EpidemicModel, draws: Values) -> Quantities:
    """Return `quantities` for each draw (first axis), padding the model to reuse compiled code."""
    return concatenated(quantities_in_batches(model, draws))


def quantities_in_batches(model: EpidemicModel, draws: Values) -> Iterator[Quantities]:
    """Yield `quantities_of` a few draws at a time, for results too large to hold at once."""
    longer = padded(model)
    for batch in in_batches(quantities, longer, values_for(longer, draws)):
        by_day = jax.tree.map(lambda leaf: leaf[:, : model.days], batch._replace(values={}))
        yield by_day._replace(values=values_for(model, batch.values))


def step_error(model: EpidemicModel, sampled: Values) -> float:
    """Return the largest relative change in any draw's expected counts under a much finer solve."""
    model = padded(model)
    exact = with_held_commuting(model.network, held=False)
    finer = replace(model, solver=model.solver.refined(), network=exact)
    sampled = values_for(model, sampled)
    coarse, fine = quantities_of(model, sampled), over_draws(_expected, finer, sampled, often=False)
    errors = [
        (np.abs(rough - exact) / np.maximum(exact, _SMALL_COUNT))[:, reports.reported]
        for reports, rough, exact in zip(model.streams, coarse.expected, fine, strict=True)
    ]
    return max(float(np.nan_to_num(error, nan=np.inf).max(initial=0)) for error in errors)


def over_draws(
    function: Callable[..., Any], model: EpidemicModel, draws: Any, *shared: Any, often: bool = True
) -> Any:
    """Return ``function(model, draw, *shared)`` for each draw (first axis), as NumPy arrays.

    Define `function` at module level: its compiled code is kept, and serves any number of draws.
    That code is optimised only if it is to run `often`.
    """
    return concatenated(in_batches(function, model, draws, *shared, often=often))


def in_batches(
    function: Callable[..., Any], model: EpidemicModel, draws: Any, *shared: Any, often: bool = True
) -> Iterator[Any]:
    """Yield `over_draws` a few draws at a time, for results too large to hold at once."""
    count = len(jax.tree.leaves(draws)[0])
    mapped = compiled(_map, optimised=often and not model.is_small, static=1)
    model = jax.device_put(model)
    size = int(np.clip(_CELLS_A_BATCH // model.streams[0].counts.size, *_DRAWS_A_BATCH))
    for first in range(0, count, size):
        # The last batch is filled up, so that one compiled shape serves all.
        rows = np.minimum(np.arange(first, first + size), count - 1)
        batch = jax.tree.map(lambda leaf, rows=rows: np.asarray(leaf)[rows], draws)
        result = mapped(function, model, batch, shared)
        yield jax.tree.map(lambda leaf, kept=count - first: np.asarray(leaf)[:kept], result)


def _map(function: Callable[..., Any], model: EpidemicModel, batch: Any, shared: Any) -> Any:
    return jax.vmap(lambda draw: function(model, draw, *shared))(batch)


def concatenated(batches: Iterable[Any], axis: int = 0) -> Any:
    """Return pytrees of the same structure, concatenated leaf by leaf."""
    return jax.tree.map(lambda *pieces: np.concatenate(pieces, axis=axis), *batches)


def _expected(model: EpidemicModel, sampled: Values) -> tuple[Array, ...]:
    values = model.complete(sampled)
    return tuple(s.mean for s in model.scatters(values, model.run(model.course(values))))

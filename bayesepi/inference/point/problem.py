"""A study as a least-squares problem: residuals as a function of a point in the unit box.

That point (`place`) has a coordinate from 0 to 1 for each number that is searched. Initial cases
that are not searched are *matched*: solved for, so that the expected first reports equal the
observed.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bayesepi.core.errors import InputError
from bayesepi.core.parameters import Site
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import Data
from bayesepi.inference.point import plan
from bayesepi.inference.point.plan import INITIAL, TRANSMISSION, free_size, names_of
from bayesepi.model.joint import JointModel
from bayesepi.model.quantities import evaluations
from bayesepi.presets.standard import build_model, stream_options
from bayesepi.presets.study.schema import Study
from bayesepi.signals.negative_counts import without_negatives

_MATCHING_ROUNDS = 7
# The least share of its first counts that a region owes to its own initial cases.
_LEAST_OWN = 1e-3
_LEAST_OPENING_COUNT, _COUNT_FOR_NONE = 10, 0.5
# How many powers of ten a range that begins at zero is spread over.
_DECADES = {INITIAL: 6, **dict.fromkeys(TRANSMISSION, 3)}
_STRAIGHT = 1e-9


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    """A least-squares problem. As a pytree, it lets a compiled search serve data of one shape."""

    model: JointModel
    searched: tuple[Site, ...] = field(metadata={"static": True})
    held: dict[str, Any]
    """A value for every unknown. For those that are searched, it is the starting value."""
    low: Any
    high: Any
    bend: Any
    """By coordinate, the log of how much finer the box's scale is at `low` than at `high`."""
    cells: tuple[Any, ...]
    """For each stream, the flat positions of its reports."""
    observed: Any
    """All streams' reports in one vector, not rounded."""
    weights: Any
    """A factor on each residual, which brings every stream to the size of the main one."""
    opening: Any
    """(day, age, region): a mask of the main stream's first reports."""
    opening_counts: Any
    """(age, region): the sum of those first reports."""
    rounds: Any
    """The number of iterations that match the initial cases to those sums; 0 for no matching."""

    def matching(self, wanted: bool) -> Self:
        """Return the problem with matching of the initial cases turned on or off."""
        return replace(self, rounds=_MATCHING_ROUNDS if wanted and INITIAL in self.held else 0)

    @property
    def spare(self) -> int:
        """The residuals' degrees of freedom."""
        matched = int(self.opening.any(axis=0).sum()) if self.rounds else 0
        return len(self.observed) - len(self.low) - matched

    @property
    def owners(self) -> Any:
        """The name of the parameter that each coordinate of the box belongs to."""
        return np.repeat(names_of(self.searched), list(map(free_size, self.searched)))

    def values_at(self, place: Array) -> dict[str, Any]:
        """Return the value of every unknown at this point of the box, before any matching."""
        shares = jnp.expm1(self.bend * place) / jnp.expm1(self.bend)
        numbers = self.low + (self.high - self.low) * shares
        values, first = dict(self.held), 0
        for site in self.searched:
            part = numbers[first : first + free_size(site)]
            first += len(part)
            whole = jnp.append(part, -part.sum()) if site.zero_sum else part
            values[site.name] = whole.reshape(site.shape)
        return values

    def place_of(self, values: dict[str, Any]) -> Floats:
        """Return the point of the box with these values, inverting `values_at`."""
        numbers = np.hstack([np.ravel(values[s.name])[: free_size(s)] for s in self.searched])
        shares = (numbers - self.low) / (self.high - self.low)
        return np.log1p(np.maximum(shares * np.expm1(self.bend), _STRAIGHT - 1)) / self.bend

    def listed(self, by_stream: Any) -> Any:
        """Return each stream's (day, age, region) array at its reports, ordered as `observed`."""
        parts = [array.reshape(-1)[at] for array, at in zip(by_stream, self.cells, strict=True)]
        return (np if isinstance(parts[0], np.ndarray) else jnp).concatenate(parts)


def pose(study: Study, data: Data, *, transmission_only: bool = False) -> Problem:
    """Return the problem for a study that `point_study` has prepared, such as a point run's own.

    A further stream is left out if its ascertainment is unknown but not searched, and so is a
    guess.
    """
    model = build_model(study, data)
    searched = plan.searched_sites(study, model, transmission_only)
    low, high, bend = np.hstack([_ranges(site, study, model) for site in searched])
    guessed = set(names_of(model.sites)) - set(names_of(searched))
    counts = list(counts_as_read(study, data).values())
    if not np.nansum(counts[0]) > 0:
        raise InputError(
            f"Every count of {model.main.name} is zero, so no rate fits better than "
            "another. Check --value-column, --start and --end."
        )
    cells = [
        np.flatnonzero(reports.reported & (f"{reports.name}_ascertainment" not in guessed))
        for reports in model.signals
    ]
    observed = [values.ravel()[at] for values, at in zip(counts, cells, strict=True)]
    sizes = [max(np.linalg.norm(part) / max(len(part), 1) ** 0.5, 1.0) for part in observed]
    opening = _opening(counts[0])
    totals = np.where(opening, counts[0], 0.0).sum(axis=0)
    problem = Problem(
        model,
        searched,
        plan.held_values(study, model),
        low,
        high,
        bend,
        cells=tuple(cells),
        observed=np.concatenate(observed),
        weights=np.repeat(sizes[0] / np.array(sizes), list(map(len, observed))),
        opening=opening,
        opening_counts=np.where(totals > 0, totals, _COUNT_FOR_NONE),
        rounds=0,
    ).matching(INITIAL in guessed)
    if problem.spare < 1:
        raise InputError(
            f"{len(problem.observed)} reports are too few to estimate "
            f"{len(problem.observed) - problem.spare} numbers. Widen --start and --end, or "
            "give some parameters a value under `fixed`."
        )
    return problem


@jax.jit
def evaluate(place: Array, problem: Problem) -> tuple[dict[str, Any], Array]:
    """Return the value of every unknown at this point of the box, and the weighted residuals."""
    values = problem.values_at(place)
    if INITIAL in values:
        values[INITIAL], expected = _matched(problem, values)
    else:
        expected = problem.listed(_means(problem.model, values))
    return values, problem.weights * (expected - problem.observed)


def counts_as_read(study: Study, data: Data) -> dict[str, Floats]:
    """Return each stream's counts with negatives resolved, but not rounded as for a likelihood."""
    options = stream_options(study, data)
    return {
        name: without_negatives(stream, options[name].negatives).values
        for name, stream in data.streams.items()
    }


def _means(model: JointModel, sampled: dict[str, Any]) -> list[Array]:
    return [found.expected for found in evaluations(model, sampled)]


def _matched(problem: Problem, values: dict[str, Any]) -> tuple[Array, Array]:
    """Return the initial cases after matching, and the expected reports that they give.

    Early counts are nearly linear in the initial cases. The first round spreads those evenly over
    the population, so that commuting cancels out, and learns how many counts each one yields.
    Jacobi's iteration then corrects each region for what it imports and exports.
    """
    people, known = problem.model.infections.population, problem.opening.any(axis=0)
    given, wanted = values[INITIAL], problem.opening_counts

    def attempt(count: Array, last: tuple[Array, ...]) -> tuple[Array, ...]:
        cases, yields, *_ = last
        means = _means(problem.model, values | {INITIAL: cases.reshape(given.shape)})
        expected = jnp.where(problem.opening, means[0], 0.0).sum(axis=0)
        yields = jnp.where((count == 0) & known & (problem.rounds > 0), expected / cases, yields)
        slopes = yields * expected.sum() / (known * yields * cases).sum()
        better = jnp.maximum(cases + (wanted - expected) / slopes, _LEAST_OWN * wanted / slopes)
        return jnp.where(known, better, cases), yields, cases, problem.listed(means)

    even = people * given.sum() / people.sum()
    first = jnp.where(problem.rounds > 0, even, given.reshape(people.shape))
    start = (first, jnp.ones_like(first), first, jnp.zeros_like(problem.observed))
    *_, cases, expected = jax.lax.fori_loop(0, problem.rounds + 1, attempt, start)
    return cases.reshape(given.shape), expected


def _ranges(site: Site, study: Study, model: JointModel) -> Floats:
    """Return low, high and bend as (3, number). A range above zero is searched on a log scale."""
    low, high = (
        np.broadcast_to(end, site.shape).ravel()[: free_size(site)]
        for end in plan.bounds(site, study, model)
    )
    if (low > 0).all():
        return np.array([low, high, np.log(high / low)])
    bend = np.log(10) * _DECADES[site.name] if site.name in _DECADES else _STRAIGHT
    return np.array([low, high, np.full(len(low), bend)])


def _opening(counts: Floats) -> Any:
    """Return a mask of the first week's reports, with at least the first of each series.

    In a short outbreak it spans only a quarter of the days. Where cases are few, it spans up to
    half.
    """
    days, reported = len(counts), ~np.isnan(counts)
    so_far = np.nan_to_num(counts).mean(axis=(1, 2)).cumsum()
    enough = min(int(np.searchsorted(so_far, _LEAST_OPENING_COUNT)) + 1, days // 2)
    early = np.arange(days) < max(min(WEEK, days // 4), enough)
    return reported & (early[:, None, None] | (reported.cumsum(axis=0) == 1))

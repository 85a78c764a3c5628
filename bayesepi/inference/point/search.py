"""The three searches for the least sum of squares.

Epidemic curves make that sum flat where the rates are too low, and rugged where they are too high.
So each search first explores the rates over their whole ranges, with the initial cases matched to
the first reports, and only then closes in.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.stats import qmc

from bayesepi.core.types import Floats
from bayesepi.inference.point.least_squares import LeastSquares, least_squares
from bayesepi.inference.point.optimisers import dichotomy, swarm
from bayesepi.inference.point.plan import INITIAL, weekday_names
from bayesepi.inference.point.problem import Problem, evaluate
from bayesepi.sampling.reparam.initial_values import NoStartError

_SCANNED = 64
_STARTS = 4
_SAME_MINIMUM = 1e-6
_MARGIN = 0.01
_PARTICLES, _FLIGHTS, _SWARM_TOLERANCE = 32, 300, 1e-5


class Found(NamedTuple):
    """The result of a search."""

    place: Floats
    """The estimate, as a point of the problem's unit box."""
    converged: bool
    confounded: tuple[tuple[int, ...], ...]
    """Groups of coordinates, by index, that the data cannot tell apart."""
    account: str
    """What the search did, as a clause for the verdict's message."""


class Scan(NamedTuple):
    """Points of the unit box, as rows, and the sum of squares at each."""

    places: Floats
    squares: Floats

    @property
    def best(self) -> Floats:
        return self.places[self.squares.argmin()]


def scan(problem: Problem) -> Scan:
    """Evaluate a grid over the first coordinate, with the others at their starting values."""
    places = np.tile(_inside(problem.place_of(problem.held)), (_SCANNED, 1))
    places[:, 0] = np.linspace(0, 1, _SCANNED)
    found = _scanned(places, problem)
    if not np.isfinite(found.squares).any():
        raise NoStartError
    return found


def search(method: str, problem: Problem, line: Scan, seed: int) -> Found:
    """Minimise the sum of squares by the named method, starting from the scan `line`."""
    if method == "bisection":
        return _bisect(problem, line)
    found = (_fly if method == "swarm" else _descend_from_several)(problem, line, seed)
    # A descent stays strictly inside the box, which would report a kappa of 0 as 1e-20.
    return found._replace(place=found.place.round(12))


def _bisect(problem: Problem, line: Scan) -> Found:
    """Bisect between the neighbours of the scan's best point, as that needs a single minimum."""
    ends = np.clip(line.squares.argmin() + np.array([-1, 1]), 0, _SCANNED - 1)
    left, right = line.places[ends]
    found = dichotomy(_squares_between, 0.0, 1.0, args=(left, right, problem))
    account = f"a scan of {_SCANNED} values bracketed it, and {found.iterations} halvings followed"
    # The dichotomy never quite reaches an end of its interval, where the scan may have been.
    reached = found.value <= _total(line.best, problem)
    place = left + float(found.estimate) * (right - left) if reached else line.best
    return Found(place, bool(np.isfinite(found.value)), (), account)


def _descend_from_several(problem: Problem, line: Scan, seed: int) -> Found:
    sides, _ = _explored(problem)
    places = np.tile(line.best, (_SCANNED * len(sides), 1))
    places[:, sides] = qmc.LatinHypercube(len(sides), rng=seed).random(len(places))
    spread = _scanned(places, problem)
    others = np.argsort(spread.squares)[: _STARTS - 1]
    descents = _descents([line.best, *spread.places[others]], problem)
    best = min(descents, key=lambda descent: descent.value)
    slack = _SAME_MINIMUM * (best.value + _SAME_MINIMUM * np.square(problem.observed).sum())
    agreeing = sum(descent.value <= best.value + slack for descent in descents)
    account = f"{agreeing} of {len(descents)} descents from different starts reached it"
    return Found(best.estimate, best.converged, best.confounded, account)


def _fly(problem: Problem, line: Scan, seed: int) -> Found:
    """Search by particle swarm, and refine its best point by least squares."""
    sides, exploring = _explored(problem)
    flown = swarm(
        _squares_along,
        np.zeros(len(sides)),
        1.0,
        args=(sides, line.best, exploring),
        particles=_PARTICLES,
        iterations=_FLIGHTS,
        tolerance=_SWARM_TOLERANCE,
        seed=seed,
    )
    place = line.best.copy()
    place[sides] = flown.estimate
    (polished,) = _descents([_scanned(place[None], problem).best], problem)
    gain = max(1 - polished.value / max(float(flown.value), np.finfo(float).tiny), 0.0)
    account = (
        f"{_PARTICLES} particles flew for {flown.iterations} steps, and a descent from their best "
        f"place lowered the sum of squares by a further {gain:.2%}"
    )
    return Found(polished.estimate, polished.converged, polished.confounded, account)


def _descents(starts: list[Floats], problem: Problem) -> list[LeastSquares]:
    usable = [start for start in map(_inside, starts) if np.isfinite(_total(start, problem))]
    if not usable:
        raise NoStartError
    args = (jax.device_put(problem),)
    return [least_squares(_residuals, start, 0.0, 1.0, args=args, starts=1) for start in usable]


def _explored(problem: Problem) -> tuple[Any, Problem]:
    """Return the coordinates that shape the epidemic, and the problem on which to explore them."""
    levels = np.isin(problem.owners, [INITIAL, *weekday_names(problem.model)])
    sides = np.flatnonzero(levels if levels.all() else ~levels)
    return sides, problem.matching(INITIAL not in problem.owners[sides])


def _scanned(places: Floats, problem: Problem) -> Scan:
    """Return these points with their initial cases matched, and the sum of squares at each."""
    exploring = jax.device_put(_explored(problem)[1])
    results = [jax.device_get(evaluate(place, exploring)) for place in places]
    with np.errstate(all="ignore"):  # Far from the minimum, solves overflow or fail.
        squares = np.array([residuals @ residuals for _, residuals in results])
        matched = np.clip([problem.place_of(values) for values, _ in results], 0, 1)
    return Scan(matched, np.where(np.isfinite(squares), squares, np.inf))


def _inside(place: Floats) -> Floats:
    return np.clip(place, _MARGIN, 1 - _MARGIN)


def _total(place: Floats, problem: Problem) -> float:
    with np.errstate(over="ignore"):
        return float(np.square(np.asarray(evaluate(place, problem)[1])).sum())


def _residuals(place: Array, problem: Problem) -> Array:
    return evaluate(place, problem)[1]


def _squares_between(share: Array, left: Array, right: Array, problem: Problem) -> Array:
    return jnp.square(_residuals(left + share * (right - left), problem)).sum()


def _squares_along(part: Array, sides: Array, place: Array, problem: Problem) -> Array:
    return jnp.square(_residuals(place.at[sides].set(part), problem)).sum()

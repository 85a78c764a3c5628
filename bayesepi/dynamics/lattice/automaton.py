"""The lattice automaton: jitted, and vmapped over runs.

The state is a list of people, each with a position, so no step can lose or copy anyone. Each step
builds the grid from that list, and updates everyone at once from that grid.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from bayesepi.core.errors import InputError
from bayesepi.dynamics.lattice.rules import GATE, NEIGHBOURHOODS, Cell, Lattice

STATES = ("S", "E", "I", "W", "R", "D")

_REFERENCE_AGE, _OLDEST = 60, 100
# Runs are vmapped in batches of about this many cells, which stay in a processor's cache.
_BATCH_CELLS = 10_000
_MOST_THREADS = 8


class People(NamedTuple):
    """The automaton's state, with one entry a person. The buried stay listed, in the state FREE."""

    row: Array
    column: Array
    state: Array
    waited: Array
    """The number of steps since the person entered their state."""
    infection: Array
    """The chance of infection from one infectious neighbour, without vaccination."""
    fatality: Array
    vaccinated_from: Array
    """The first step at which the vaccine protects; infinite for never."""


class LatticeRuns(NamedTuple):
    """Counts of people. Arrays are (run, step)."""

    states: dict[str, NDArray[np.int32]]
    """The people in each state at the start, and then after each step. D includes the buried."""
    incidence: NDArray[np.int32]
    """New infections in each step."""

    @property
    def steps_until_clear(self) -> NDArray[np.float64]:
        """For each run, the first step with no one in E, I or W; infinite if there is none."""
        clear = self.states["E"] + self.states["I"] + self.states["W"] == 0
        return np.where(clear.any(axis=1), clear.argmax(axis=1), np.inf)


def simulate_lattice(lattice: Lattice, *, steps: int, runs: int = 1, seed: int = 0) -> LatticeRuns:
    """Run the cellular automaton: people who move about a grid and infect their neighbours.

    Args:
        lattice: The grid and its rules.
        steps: How long each run is.
        runs: How many runs to make.
        seed: Each run depends only on this and on its own number.

    Returns:
        `states` and `incidence` by (run, step), and each run's `steps_until_clear`.

    Raises:
        InputError: If there is no step or no run, or the seed is negative.

    Examples:
        >>> be.simulate_lattice(be.Lattice(size=10), steps=5, runs=2).incidence.shape
        (2, 5)
    """
    if steps < 1 or runs < 1 or seed < 0:
        raise InputError("Give at least one step and one run, and a seed of 0 or more.")
    batches = -(-runs // max(_BATCH_CELLS // lattice.size**2, 1))
    width = -(-runs // batches)  # Batches of one width share their compiled code.

    def count(first: int) -> NDArray[np.int32]:
        starts = [_start(lattice, seed, run) for run in range(first, first + width)]
        people, keys = jax.tree.map(lambda *parts: np.stack(parts), *starts)
        return np.asarray(_count_runs(lattice, steps, people, keys))

    counted = [count(0)]  # This one compiles, so the threads need not.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        counted.extend(pool.map(count, range(width, runs, width)))
    *alive, infected = np.moveaxis(np.concatenate(counted)[:runs], -1, 0)
    states = dict(zip(STATES, [*alive, lattice.population - np.sum(alive, axis=0)], strict=True))
    return LatticeRuns(states, infected[:, 1:])


def film(lattice: Lattice, *, steps: int, every: int = 1, seed: int = 0) -> NDArray[np.int8]:
    """Return the first run's grid at the start and every `every` steps: (frame, row, column)."""
    return np.asarray(_film(lattice, steps // every + 1, every, *_start(lattice, seed, 0)))


def populate(lattice: Lattice, random: np.random.Generator) -> People:
    """Return people on random open cells, each with their own risks of infection and death."""
    count = lattice.population
    places = random.choice(np.flatnonzero(~lattice.layout.border), count, replace=False)
    infectious = round(lattice.infectious * count)
    infected = round((lattice.infectious + lattice.exposed) * count)
    state = np.repeat([Cell.I, Cell.E, Cell.S], np.diff([0, infectious, infected, count]))

    age = random.normal(lattice.mean_age, lattice.age_spread, count).clip(0, _OLDEST)
    by_age = lattice.fatality * 2 ** ((age - _REFERENCE_AGE) / lattice.doubling_age)
    own = random.normal(1, lattice.spread, (2, count))
    vaccinated_from = np.full(count, np.inf)
    if lattice.vaccination_rate:
        vaccinated_from[:] = random.geometric(lattice.vaccination_rate, count)
    vaccinated_from[random.choice(count, round(lattice.vaccinated * count), replace=False)] = 0
    return People._make(
        [
            *np.divmod(places.astype(np.int32), lattice.size),
            state.astype(np.int8),
            np.zeros(count, dtype=np.int16),
            (lattice.infection * own[0]).clip(0, 1).astype(np.float32),
            (by_age * own[1]).clip(0, 1).astype(np.float32),
            vaccinated_from.astype(np.float32),
        ]
    )


def cells(lattice: Lattice, people: People) -> Array:
    """Return the grid of `Cell` values, as (row, column)."""
    empty = jnp.asarray(lattice.layout.border, dtype=jnp.int8).ravel() * int(Cell.BORDER)
    # Adding lets the buried, who count as FREE, lie under whoever stands there now.
    place = people.row * lattice.size + people.column
    return empty.at[place].add(people.state, mode="promise_in_bounds").reshape(lattice.size, -1)


def step(lattice: Lattice, people: People, key: Array, now: Array | int = 0) -> People:
    """Return the people after the step that begins at the time `now`."""
    grid = cells(lattice, people)
    bits = _random_bits(key, now, len(people.state))  # One draw serves all of a person's choices.
    uniform = (bits >> 40).astype(jnp.int32).astype(jnp.float32) / 2**24
    state = _next_state(lattice, people, grid, uniform, now)
    row, column = _next_place(lattice, people, grid, bits)
    waited = jnp.where(state == people.state, people.waited + 1, 0)
    return people._replace(row=row, column=column, state=state, waited=waited)


def _next_state(
    lattice: Lattice, people: People, grid: Array, uniform: Array, now: Array | int
) -> Array:
    """Return each person's next state. `uniform` holds one uniform random number a person."""
    size = lattice.size
    sources = (grid == Cell.I).astype(jnp.int8)
    padded = jnp.pad(sources, 1, mode="wrap" if lattice.edge == "periodic" else "constant")
    around = sum(
        padded[1 + down : 1 + down + size, 1 + right : 1 + right + size]
        for down, right in NEIGHBOURHOODS[lattice.neighbourhood]
    )
    neighbours = _look_up(jnp.asarray(around), people.row * size + people.column)

    protected = people.vaccinated_from <= now
    each = jnp.where(protected, people.infection * (1 - lattice.efficacy), people.infection)
    escape = (neighbours < lattice.certain).astype(jnp.float32)
    for count in range(1, lattice.certain):
        escape = jnp.where(neighbours >= count, escape * (1 - each), escape)

    def due(steps: int) -> Array:
        return people.waited >= steps - 1

    dies = uniform < people.fatality
    changes = (
        (Cell.S, uniform >= escape, Cell.E),
        (Cell.E, due(lattice.latent), Cell.I),
        (Cell.I, due(lattice.contagious), Cell.W),
        (Cell.W, due(lattice.ill) & dies, Cell.D),
        (Cell.W, due(lattice.ill) & ~dies, Cell.R),
        (Cell.R, due(lattice.immune), Cell.S),
        (Cell.D, due(lattice.burial), Cell.FREE),
    )
    state = people.state
    for before, happens, after in changes:
        state = jnp.where((people.state == int(before)) & happens, int(after), state)
    return state


def _next_place(lattice: Lattice, people: People, grid: Array, bits: Array) -> tuple[Array, Array]:
    """Return everyone's next row and column.

    Each living person picks a cell in reach, and moves there if it is free and no one else picks
    it.
    """
    size, reach = lattice.size, min(lattice.distance, lattice.size - 1)

    def pick(start: Array, shift: int) -> Array:
        share = (bits >> shift).astype(jnp.uint32) & (2**20 - 1)
        end = start + (share * (2 * reach + 1) >> 20).astype(jnp.int32) - reach
        if lattice.edge == "periodic":
            return jnp.where(end < 0, end + size, jnp.where(end >= size, end - size, end))
        return end

    row, column = pick(people.row, 0), pick(people.column, 20)
    inside = (row >= 0) & (row < size) & (column >= 0) & (column < size)
    alive = (people.state != int(Cell.D)) & (people.state != int(Cell.FREE))
    here = people.row * size + people.column
    there = jnp.where(inside & alive, row * size + column, here)
    if lattice.districts > 1:
        district = jnp.asarray(lattice.layout.district)
        origin, goal = _look_up(district, here), _look_up(district, there)
        there = jnp.where((origin == goal) | (origin == GATE) | (goal == GATE), there, here)

    wishes = there != here
    taken = 2 * (grid != Cell.FREE).astype(jnp.int32).ravel()
    claims = taken.at[there].add(wishes.astype(jnp.int32), mode="promise_in_bounds")
    moves = wishes & (_look_up(claims, there) == 1)
    return jnp.where(moves, row, people.row), jnp.where(moves, column, people.column)


def _random_bits(key: Array, now: Array | int, count: int) -> Array:
    """Return this step's `count` numbers of `key`'s SplitMix64 stream (Steele, Lea and Flood).

    JAX's own generators would cost nearly as much as all the rest of a step.
    """
    position = jnp.asarray(now, dtype=jnp.uint64) * count + jnp.arange(count, dtype=jnp.uint64)
    bits = key + (position + 1) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    return bits ^ bits >> 31


def _look_up(grid: Array, place: Array) -> Array:
    return grid.ravel().at[place].get(mode="promise_in_bounds")


def _start(lattice: Lattice, seed: int, run: int) -> tuple[People, np.uint64]:
    random = np.random.default_rng([seed, run])
    return populate(lattice, random), random.integers(2**64, dtype=np.uint64)


def _count_states(people: People) -> Array:
    """Return the number of living people in each state, then the number who just entered E."""
    groups = [people.state == int(Cell[name]) for name in STATES[:-1]]
    groups.append((people.state == int(Cell.E)) & (people.waited == 0))
    return jnp.stack([group.sum(dtype=jnp.int32) for group in groups])


@partial(jax.jit, static_argnames=("lattice", "steps"))
def _count_runs(lattice: Lattice, steps: int, people: People, keys: Array) -> Array:
    def run(start: People, key: Array) -> Array:
        def advance(people: People, now: Array) -> tuple[People, Array]:
            return step(lattice, people, key, now), _count_states(people)

        return jax.lax.scan(advance, start, jnp.arange(steps + 1, dtype=jnp.int32))[1]

    return jax.vmap(run)(people, keys)


@partial(jax.jit, static_argnames=("lattice", "frames", "every"))
def _film(lattice: Lattice, frames: int, every: int, start: People, key: Array) -> Array:
    def advance(people: People, first: Array) -> tuple[People, Array]:
        after = jax.lax.fori_loop(
            first, first + every, lambda now, people: step(lattice, people, key, now), people
        )
        return after, cells(lattice, people)

    return jax.lax.scan(advance, start, every * jnp.arange(frames, dtype=jnp.int32))[1]

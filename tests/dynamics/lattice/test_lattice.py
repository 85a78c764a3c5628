from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import ndimage, stats

from bayesepi.core.errors import InputError
from bayesepi.dynamics.lattice.automaton import (
    People,
    cells,
    film,
    populate,
    simulate_lattice,
    step,
)
from bayesepi.dynamics.lattice.rules import Cell, Lattice

SIGNS = np.array(list(".SEIWRD#"))
STILL = Lattice(size=5, edge="cut-off", distance=0)
MOVING = replace(STILL, distance=1)
TRIALS = 4000


def people_of(picture, *, infection=0.0, fatality=0.0, vaccinated_from=np.inf):
    """People in reading order, from rows such as "S.I .E."."""
    grid = np.array([[".SEIWRD".index(sign) for sign in row] for row in picture.split()], np.int8)
    row, column = np.nonzero(grid)
    own = (np.full(len(row), value, np.float32) for value in (infection, fatality, vaccinated_from))
    place = (row.astype(np.int32), column.astype(np.int32))
    return People(*place, grid[row, column], np.zeros(len(row), np.int16), *own)


@jax.jit(static_argnums=0)
def _trials(lattice, people, now):
    keys = np.random.default_rng(0).integers(2**64, size=TRIALS, dtype=np.uint64)
    return jax.vmap(lambda key: step(lattice, people, key, now))(keys)


def trials(lattice, people, now=0):
    """Many independent outcomes of one step."""
    return jax.device_get(_trials(lattice, people, now))


def history(lattice, people, steps):
    def advance(people, now):
        return step(lattice, people, np.uint64(1), now), (people, cells(lattice, people))

    return jax.device_get(jax.lax.scan(advance, people, np.arange(steps))[1])


def assert_chance(events, chance):
    assert stats.binomtest(int(events.sum()), events.size, chance).pvalue > 1e-4


def places(after, person=0):
    return set(zip(after.row[:, person].tolist(), after.column[:, person].tolist(), strict=True))


@pytest.mark.parametrize(
    ("fatality", "ending"), [(0.0, "R" * 30 + "S" * 4), (1.0, "D" * 5 + "." * 29)]
)
def test_an_illness_takes_the_published_numbers_of_steps(fatality, ending):
    _, grids = history(STILL, people_of("E", fatality=fatality), 55)
    assert "".join(SIGNS[grids[:, 0, 0]]) == "E" * 5 + "I" * 9 + "W" * 7 + ending


@pytest.mark.slow
@pytest.mark.parametrize("neighbourhood", ["moore", "von-neumann"])
@pytest.mark.parametrize("edge", ["cut-off", "periodic"])
def test_infection_reaches_exactly_the_neighbours_and_all_cells_change_at_once(neighbourhood, edge):
    expected = {
        ("moore", "cut-off"): "IESSS EESSS SSSSS SSSSS SSSSS",
        ("moore", "periodic"): "IESSE EESSE SSSSS SSSSS EESSE",
        ("von-neumann", "cut-off"): "IESSS ESSSS SSSSS SSSSS SSSSS",
        ("von-neumann", "periodic"): "IESSE ESSSS SSSSS SSSSS ESSSS",
    }[neighbourhood, edge]
    lattice = replace(STILL, neighbourhood=neighbourhood, edge=edge)
    after = trials(lattice, people_of("ISSSS" + " SSSSS" * 4, infection=1.0))
    assert (after.state == people_of(expected).state).all()


def test_only_the_infectious_infect_and_only_the_susceptible_catch_it():
    before = people_of("EWR.. DSW.R WWW.I", infection=1.0)
    assert (trials(STILL, before).state == before.state).all()


@pytest.mark.parametrize("sources", range(6))
@pytest.mark.parametrize(("vaccinated_from", "each"), [(4, 0.3), (3, 0.3 * 0.2)])
def test_the_chance_of_infection_follows_neighbours_and_vaccination(sources, vaccinated_from, each):
    ring = "I" * sources + "R" * (8 - sources)
    picture = f"{ring[:3]} {ring[3]}S{ring[4]} {ring[5:]}"
    before = people_of(picture, infection=0.3, vaccinated_from=vaccinated_from)
    infected = trials(STILL, before, now=3).state[:, 4] == Cell.E
    assert_chance(infected, 1.0 if sources >= 4 else 1 - (1 - each) ** sources)


def test_an_illness_kills_with_the_persons_own_chance():
    before = people_of("W", fatality=0.25)._replace(waited=np.array([6], np.int16))
    states = trials(STILL, before).state
    assert set(states.ravel()) == {Cell.R, Cell.D}
    assert_chance(states == Cell.D, 0.25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lattice", "picture", "rows", "columns"),
    [
        (MOVING, "S", [0, 1], [0, 1]),
        (replace(MOVING, edge="periodic"), "S", [4, 0, 1], [4, 0, 1]),
        (replace(MOVING, edge="fixed"), ".. .S", [1, 2], [1, 2]),
        (replace(MOVING, distance=2), ".... ...S", [0, 1, 2, 3], [1, 2, 3, 4]),
        (replace(MOVING, size=7, distance=5, districts=2), "S", [0, 1, 2], [0, 1, 2]),
        (MOVING, "D", [0], [0]),
    ],
    ids=["cut-off", "periodic", "fixed", "distance", "no jumping over borders", "the dead stay"],
)
def test_a_lone_person_reaches_exactly_the_allowed_cells(lattice, picture, rows, columns):
    reached = places(trials(lattice, people_of(picture)))
    assert reached == {(row, column) for row in rows for column in columns}


def test_moves_are_uniform_and_independent_between_people():
    after = trials(MOVING, people_of("..... .S... ..... ..... ....S"))
    cell = after.row[:, 0] * 3 + after.column[:, 0]
    assert stats.chisquare(np.bincount(cell)).pvalue > 1e-4
    assert stats.chi2_contingency(stats.contingency.crosstab(cell, after.row[:, 1]).count)[1] > 1e-4


def test_a_cell_goes_to_no_one_when_two_want_it_and_never_to_one_who_finds_it_taken():
    after = trials(MOVING, people_of("S.S DDD"))
    assert places(after, 0) == {(0, 0), (0, 1)}
    assert not (after.column[:, 0] == after.column[:, 1]).any()
    assert_chance(after.column[:, 0] == 1, 1 / 9 * 8 / 9)


def test_the_cell_of_someone_buried_can_be_entered():
    before = people_of("SD DD")._replace(state=np.array([Cell.S, 0, Cell.D, Cell.D], np.int8))
    assert places(trials(MOVING, before)) == {(0, 0), (0, 1)}


def test_borders_and_gates_lie_where_expected():
    border = Lattice(size=9, districts=2, gate=1).layout.border
    assert " ".join("".join(row) for row in np.where(border, "#", ".")) == (
        "######### #...#...# #.......# #...#...# ##.###.## #...#...# #.......# #...#...# #########"
    )
    torus = Lattice(size=12, districts=3, edge="periodic").layout.border
    assert torus[0].all() and torus[:, 0].all()
    assert ndimage.label(~torus, np.ones((3, 3)))[1] == 9


def test_a_gate_leads_into_the_next_district():
    lattice = replace(MOVING, size=7, districts=2, gate=1)
    assert (1, 3) in places(trials(lattice, people_of("... ..S")))
    reached = places(trials(lattice, people_of(".... ...S")))
    assert reached == {(1, 3)} | {(row, column) for row in range(3) for column in (2, 4)}


def test_people_start_as_the_settings_say():
    lattice = Lattice(size=202, vaccinated=0.4, vaccination_rate=0.1)
    people = populate(lattice, np.random.default_rng(0))
    assert np.bincount(people.state).tolist() == [0, 10_000, 6_000, 4_000]
    assert stats.kstest(people.infection, stats.norm(0.1, 0.025).cdf).pvalue > 1e-4
    assert (people.vaccinated_from == 0).sum() == 8_000
    assert_chance(people.vaccinated_from[people.vaccinated_from > 0] <= 3, 1 - 0.9**3)


@pytest.mark.parametrize(("age", "chance"), [(46, 0.0025), (60, 0.01), (81, 0.08)])
def test_the_chance_of_death_doubles_with_age(age, chance):
    people = populate(Lattice(mean_age=age, age_spread=0, spread=0), np.random.default_rng(0))
    assert people.fatality == pytest.approx(chance)


@pytest.mark.slow
@pytest.mark.parametrize("edge", ["fixed", "periodic", "cut-off"])
def test_no_one_is_lost_duplicated_or_put_on_a_border(edge):
    lattice = Lattice(size=12, edge=edge, districts=2, gate=2, distance=3, occupied=0.8, fatality=1)
    people, grids = history(lattice, populate(lattice, np.random.default_rng(1)), 80)
    assert ((grids == Cell.BORDER) == lattice.layout.border).all()
    for row, column, state, grid in zip(*people[:3], grids, strict=True):
        here = state != Cell.FREE
        assert len(set(zip(row[here], column[here], strict=True))) == here.sum()
        assert (grid[row[here], column[here]] == state[here]).all()
    buried = (people.state[1:] == Cell.FREE) & (people.state[:-1] != Cell.FREE)
    assert buried.any() and (people.state[:-1][buried] == Cell.D).all()


@pytest.mark.slow
def test_counts_match_the_film_and_do_not_depend_on_the_number_of_runs():
    lattice = Lattice(size=20, fatality=0.2, burial=100, immune=100)
    runs = simulate_lattice(lattice, steps=70, runs=30, seed=3)
    frames = film(lattice, steps=70, every=2, seed=3)
    for name, counts in runs.states.items():
        assert (counts[0, ::2] == (frames == Cell[name]).sum(axis=(1, 2))).all()
    assert (runs.incidence == -np.diff(runs.states["S"])).all()
    assert len(np.unique(runs.incidence, axis=0)) == 30
    last_case = [np.flatnonzero(cases)[-1] + 1 for cases in runs.incidence]
    ends = np.add(last_case, 5 + 9 + 7)
    assert (runs.steps_until_clear == np.where(ends <= 70, ends, np.inf)).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"edge": "periodc"}, "Did you mean 'periodic'"),
        ({"infection": 1.5}, "infection is 1.5. Give a number from 0 to 1"),
        ({"size": 10.5}, "whole number"),
        ({"spread": float("nan")}, "spread is nan"),
        ({"exposed": 0.9}, "more than 1"),
        ({"districts": 11}, "no room"),
        ({"occupied": 0}, "No one lives"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        Lattice(**settings)

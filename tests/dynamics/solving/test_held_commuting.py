"""Commuting worked out once a day, against SciPy's solution of the coupled equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi.dynamics.compartmental.network import holds_commuting, with_held_commuting
from bayesepi.inference.step_size import coarsest, finer, step_error
from bayesepi.model.predictive import prior_medians
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import as_data, small_data

REGIONS, DAYS, GAMMA = 160, 40, 0.2
RNG = np.random.default_rng(0)
PEOPLE = RNG.uniform(5e4, 5e5, REGIONS)
COMMUTERS = PEOPLE[:, None] * 0.2 * RNG.dirichlet(np.full(REGIONS, 0.05), REGIONS)
np.fill_diagonal(COMMUTERS, 0)
INFECTED = PEOPLE * 1e-4 * RNG.lognormal(0, 1, REGIONS)
BETA = RNG.uniform(0.2, 0.35, REGIONS)


def by_scipy():
    spent = COMMUTERS / PEOPLE[:, None]
    spent += np.diag(1 - spent.sum(axis=1))

    def slopes(_, state):
        susceptible, infected = state.reshape(2, -1)
        new = susceptible * (spent @ (BETA * (infected @ spent) / (PEOPLE @ spent)))
        return np.append(-new, new - GAMMA * infected)

    start = np.append(PEOPLE - INFECTED, INFECTED)
    path = solve_ivp(slopes, (0, DAYS), start, t_eval=np.arange(DAYS + 1), rtol=1e-11).y
    return -np.diff(path[:REGIONS].T, axis=0)


@pytest.mark.slow
def test_daily_infections_are_within_a_fits_tolerance():
    network = be.Network.of(COMMUTERS, PEOPLE)
    rates, start = {"beta": BETA, "gamma": GAMMA}, {"S": PEOPLE - INFECTED, "I": INFECTED}
    held, plain = (
        be.simulate("sir", rates, start, days=DAYS, network=each).incidence
        for each in (with_held_commuting(network), network)
    )
    exact = by_scipy()
    assert (np.abs(held - exact) / np.maximum(exact, 10)).max() < 0.003
    assert np.abs(held / plain - 1).max() > 1e-6, "the commuting was not held"


@pytest.fixture(scope="module")
def country():
    return as_data(np.tile(INFECTED.round(), (14, 1)), population=PEOPLE, commuters=COMMUTERS)


def held_for(data, **settings):
    study = Study(**settings)
    return holds_commuting(coarsest(study, build_model(study, data)).infections.network)


def test_only_a_large_fit_that_leaves_its_solver_open_holds_commuting(country):
    assert held_for(country)
    assert not held_for(small_data())
    assert not held_for(country, solver={"steps_per_day": 1})
    assert not held_for(country, solver="tsit5")
    assert not held_for(country, coupling="net-flow")


@pytest.mark.slow
def test_the_step_check_sees_its_error_and_undoes_it_first(country):
    study = Study(transmission="constant")
    plain = build_model(study, country)
    held = plain.with_infections(plain.infections.solved_by(plain.infections.solver, held=True))
    draw = {name: v[None] for name, v in (prior_medians(plain) | {"R0": np.array(3.0)}).items()}
    assert step_error(held, draw) > 3 * step_error(plain, draw)
    assert finer(study, held, 0.001) is None and finer(study, plain, 0.002) is None
    better = finer(study, held, 0.002).infections
    assert (holds_commuting(better.network), better.solver) == (False, plain.infections.solver)

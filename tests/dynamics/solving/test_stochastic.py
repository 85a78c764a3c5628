import jax
import numpy as np
import pytest
from scipy import optimize, stats

from bayesepi.analysis.theory.extinction import arrival_times, extinction
from bayesepi.core.errors import InputError
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.solving.simulation import simulate
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.dynamics.solving.stochastic import simulate_stochastic

# Births, competing exits, a cycle, and a rate that is negative.
BUSY = CompartmentModel(
    name="busy",
    compartments=("S", "E", "I", "R", "D"),
    infected=("E", "I"),
    dead=("D",),
    flows=(
        Flow("I", "R", "0.2 * I"),
        Flow("I", "D", "0.05 * I"),
        Flow("E", "I", "0.4 * E"),
        Infection("S", "E", "beta * I / N"),
        Flow("S", "R", "-0.03 * R"),
        Flow(None, "S", "0.01 * N"),
    ),
    parameters={"beta": 1.0},
)
RUNS = 4000


@pytest.mark.slow
def test_means_approach_the_equations_as_the_population_grows():
    errors = []
    for size in (1e2, 1e4, 1e6, 1e8):
        population = size * np.array([1.0, 2.0])
        initial = {"S": population - [size / 100, 0], "I": np.array([size / 100, 0])}
        options = {
            "days": 40,
            "network": Network.of(size * np.array([[0, 0.1], [0.05, 0]]), population),
            "daily": {"contact": np.linspace(1, 0.6, 40)},
        }
        exact = simulate(BUSY, {}, initial, solver=Solver(steps_per_day=16), **options).states
        runs = simulate_stochastic(BUSY, {}, initial, runs=50, steps_per_day=4, **options)
        errors.append(max(abs(runs.states[x].mean(0) - exact[x]).max() for x in exact) / size)

        counts = np.stack(list(runs.states.values()))
        assert (counts >= 0).all() and (counts % 1 == 0).all()
        assert (np.diff(counts.sum(axis=0), axis=1) == runs.flows["->S"]).all()
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 2e-4  # The noise alone is near 1/sqrt(50 * 1e8) * 10.


def scheme_extinction(beta, gamma, step):
    """In a step, a case infects a Poisson number of others, and recovers with a fixed chance."""
    person_days = np.expm1((beta - gamma) * step) / (beta - gamma)
    infects, recovers = beta * person_days, gamma * person_days

    def generating(s):
        return (recovers + (1 - recovers) * s) * np.exp(infects * (s - 1))

    return optimize.brentq(lambda s: generating(s) - s, 0, 1 - 1e-6)


@pytest.mark.parametrize(("steps_per_day", "seeds"), [(1, 1), (1, 2), (8, 1)])
def test_early_extinction_matches_the_branching_process(steps_per_day, seeds):
    options = {"days": 25, "runs": RUNS, "steps_per_day": steps_per_day}
    runs = simulate_stochastic("sir", {"beta": 1, "gamma": 0.5}, {"S": 1e8, "I": seeds}, **options)
    result = extinction("sir", runs)
    theory = scheme_extinction(1, 0.5, 1 / steps_per_day) ** seeds
    assert stats.binomtest(round(result.early * RUNS), RUNS, theory).pvalue > 1e-3
    assert result.interval[0] < result.early < result.interval[1]
    if steps_per_day == 8:
        assert result.early == pytest.approx(0.5, abs=0.05)  # 1/R0, in continuous time.


def test_arrival_matches_a_poisson_process_and_needs_commuters():
    population = np.full(3, 1e8)
    commuters = np.zeros((3, 3))
    commuters[0, 1] = 100
    network = Network.of(commuters, population, coupling="visitors")
    initial = {"S": population, "I": np.array([1e5, 0, 0])}
    options = {"days": 5, "runs": RUNS, "steps_per_day": 2, "network": network}
    runs = simulate_stochastic("sir", {"beta": 1.0, "gamma": 1.0}, initial, **options)
    table = arrival_times("sir", runs, regions=["seed", "linked", "alone"]).set_index("region")

    # At R0 = 1 the seed's cases stay level. A step's mean includes those whom new cases infect
    # within it, which adds beta * step / 2.
    waiting = stats.expon(scale=1 / (1e5 * 100 / 1e8 * (1 + 0.5 / 2)))
    assert table.loc["seed"].tolist() == [1, 0, 0, 0]
    assert table.loc["alone", "reached"] == 0
    reached = round(table.loc["linked", "reached"] * RUNS)
    assert stats.binomtest(reached, RUNS, waiting.cdf(5)).pvalue > 1e-3
    assert table.loc["linked", "q50"] == np.ceil(waiting.ppf(waiting.cdf(5) / 2))


@pytest.mark.slow
def test_with_a_key_it_can_be_jitted_and_vectorised():
    def died_out(beta, key):
        start, options = {"S": 1e8, "I": 1}, {"days": 20, "runs": 1000, "steps_per_day": 1}
        runs = simulate_stochastic("sir", {"beta": beta, "gamma": 0.5}, start, key=key, **options)
        return (runs.states["I"][:, -1] == 0).sum(), runs.incidence[0, 0]

    betas, keys = np.array([1.0, 1.5, -1.0]), jax.random.split(jax.random.key(0), 3)
    ended, first_day = jax.jit(jax.vmap(died_out))(betas, keys)
    for beta, count in zip(betas[:2], ended, strict=False):
        assert stats.binomtest(int(count), 1000, scheme_extinction(beta, 0.5, 1)).pvalue > 1e-3
    assert np.isnan(first_day).tolist() == [False, False, True]


@pytest.mark.slow
def test_jax_draws_whole_people_whose_means_follow_the_equations():
    initial = {"S": np.array([99e5, 2e7]), "I": np.array([1e5, 0])}
    options = {"days": 30, "network": Network.of([[0, 1e6], [5e5, 0]], [1e7, 2e7])}
    exact = simulate(BUSY, {}, initial, solver=Solver(steps_per_day=4), **options).states
    key = jax.random.key(1)
    runs = simulate_stochastic(BUSY, {}, initial, runs=20, steps_per_day=4, key=key, **options)
    for name, people in runs.states.items():
        assert (people >= 0).all() and (people % 1 == 0).all()
        np.testing.assert_allclose(people.mean(axis=0), exact[name], atol=2e4)


def test_compiled_draws_without_a_key_are_refused():
    with pytest.raises(InputError, match="need a key"):
        jax.jit(lambda beta: simulate_stochastic("sir", {"beta": beta}, {"S": 9, "I": 1}, days=2))(
            1.0
        )

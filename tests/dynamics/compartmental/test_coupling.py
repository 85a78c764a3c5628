"""The couplings against their formulas, with the mixing matrix built in full."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bayesepi.dynamics.compartmental.network import COUPLINGS, Network
from bayesepi.dynamics.solving.simulation import simulate
from bayesepi.dynamics.solving.solvers import Solver

DAYS = 6
CONTACTS = np.array([[6.0, 2.0], [1.0, 3.0]])
FINE = Solver(steps_per_day=16)


def simulated_network(size, links):
    """Two age groups in `size` regions, each with commuters to the next few."""
    rng = np.random.default_rng(size)
    people = rng.uniform(2e4, 6e4, (2, size))
    commuters = np.diag(people.sum(axis=0))  # The diagonal must make no difference.
    for distance in range(1, links + 1):
        commuters += np.roll(np.diag(rng.uniform(1e3, 4e3, size)), distance, axis=1)
    infectious = rng.uniform(100, 2000, (2, size))
    return {
        "commuters": commuters,
        "initial": {"S": people - infectious, "I": infectious, "R": 0 * people},
        "beta": rng.uniform(0.3, 0.7, size),
        "mobility": rng.uniform(0.4, 1.2, (DAYS, size)),
    }


def by_scipy(coupling, kappa, *, commuters, initial, beta, mobility):
    n = sum(initial.values())
    away = commuters - np.diag(commuters.diagonal())
    laplacian = (away - np.diag(away.sum(axis=1))) / n.sum(axis=0)[:, None]
    contacts = CONTACTS / np.linalg.eigvals(CONTACTS).real.max()

    def equations(_, y, p):
        s, i, _ = y.reshape(3, *n.shape)
        if coupling == "net-flow":
            i = i @ p
        if coupling == "commute":
            force = (beta * (contacts @ ((i @ p) / (n @ p)))) @ p.T
        elif coupling == "visitors":
            force = beta * (contacts @ ((i / n) @ p))
        else:
            force = beta * (contacts @ (i / n))
        new = (force + 30 / 100_000) * s
        return np.ravel([-new, new - 0.2 * i, 0.2 * i])

    path = [np.ravel([initial[name] for name in "SIR"])]
    for index in mobility:
        p = np.eye(len(beta)) + kappa * index[:, None] * laplacian
        path.append(solve_ivp(equations, (0, 1), path[-1], args=(p,), rtol=1e-11).y[:, -1])
    return np.reshape(path, (DAYS + 1, 3, *n.shape))


def network_of(coupling, commuters, initial):
    population = sum(initial.values()).sum(axis=0)
    return Network.of(commuters, population, coupling=coupling, contacts=CONTACTS)


def by_package(coupling, kappa, solver=FINE, *, commuters, initial, beta, mobility):
    run = simulate(
        "sir",
        {"beta": beta, "gamma": 0.2, "kappa": kappa, "importation": 30},
        initial,
        days=DAYS,
        network=network_of(coupling, commuters, initial),
        daily={"mobility": mobility},
        solver=solver,
    )
    return jax.numpy.stack([run.states[name] for name in "SIR"], axis=1)


SMALL, LARGE = simulated_network(4, links=3), simulated_network(200, links=2)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize(
    ("regions", "solver"),
    [(SMALL, FINE), (LARGE, FINE), (SMALL, Solver("taylor", order=12))],
    ids=["dense", "sparse", "taylor"],
)
def test_a_coupling_follows_its_formula(coupling, regions, solver):
    computed = by_package(coupling, 1.7, solver, **regions)
    np.testing.assert_allclose(computed, by_scipy(coupling, 1.7, **regions), rtol=1e-7)


def test_a_large_sparse_network_is_stored_sparsely():
    network = network_of("commute", LARGE["commuters"], LARGE["initial"])
    assert sum(leaf.size for leaf in jax.tree.leaves(network)) < 200 * 200 / 4


@pytest.mark.parametrize("coupling", ["commute", "visitors", "net-flow"])
def test_kappa_zero_isolates_the_regions(coupling):
    isolated = by_package("none", 1.0, **SMALL)
    np.testing.assert_allclose(by_package(coupling, 0.0, **SMALL), isolated, rtol=1e-13)
    assert not np.allclose(by_package(coupling, 1.0, **SMALL), isolated, rtol=1e-3)


@pytest.mark.parametrize("coupling", COUPLINGS)
@pytest.mark.parametrize("regions", [SMALL, LARGE], ids=["dense", "sparse"])
def test_people_are_conserved_and_the_order_of_regions_is_immaterial(coupling, regions):
    order = np.random.default_rng(1).permutation(len(regions["beta"]))
    shuffled = jax.tree.map(lambda values: values[..., order], regions)
    shuffled["commuters"] = shuffled["commuters"][order]

    path = by_package(coupling, 1.7, **regions)

    np.testing.assert_allclose(by_package(coupling, 1.7, **shuffled), path[..., order], rtol=1e-12)
    np.testing.assert_allclose(path.sum(axis=1) / path[0].sum(axis=0), 1, rtol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("regions", "solver"),
    [(SMALL, FINE), (LARGE, Solver("taylor", order=9))],
    ids=["dense", "sparse-taylor"],
)
def test_gradients_match_finite_differences_of_scipy(regions, solver):
    weights = np.random.default_rng(2).normal(size=(DAYS + 1, 3, *regions["initial"]["S"].shape))

    def outcome(solve, x):
        changed = regions | {"beta": regions["beta"] * x[1]}
        return (weights * solve("commute", x[0], **changed)).sum()

    def package(coupling, kappa, **regions):
        return by_package(coupling, kappa, solver, **regions)

    x = np.array([1.7, 1.0])
    expected = [
        (outcome(by_scipy, x + h) - outcome(by_scipy, x - h)) / 2e-4 for h in 1e-4 * np.eye(2)
    ]
    np.testing.assert_allclose(
        jax.jit(jax.grad(outcome, 1), static_argnums=0)(package, x), expected, rtol=1e-5
    )

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

from bayesepi.core.errors import InputError
from bayesepi.dynamics.solving.simulation import simulate
from bayesepi.inference.point.least_squares import least_squares
from bayesepi.inference.point.optimisers import dichotomy, swarm

TIMES = np.linspace(0, 5, 30)
DECAY = 3e6 * np.exp(-0.7 * TIMES) + np.random.default_rng(0).normal(0, 5e4, 30)


def decay_misfit(x):
    return jnp.exp(-x[1] * TIMES) / x[0] - DECAY


def test_dichotomy_takes_the_steps_of_a_plain_loop_and_compiles_once():
    traces = []

    def objective(x, centre):
        traces.append(x)
        return jnp.abs(x - centre) ** 1.5

    for centre in (0.3, 2.9):
        traces.clear()
        found = dichotomy(objective, 0, 4, args=(centre,), tolerance=0.01, gap=0.001)
        a, b = 0, 4
        while b - a > 0.01:
            left, right = (a + b - 0.001) / 2, (a + b + 0.001) / 2
            a, b = (a, right) if abs(right - centre) > abs(left - centre) else (left, b)
        assert found.estimate == pytest.approx((a + b) / 2, rel=1e-14)
        assert found.probe_values == pytest.approx(np.abs([left - centre, right - centre]) ** 1.5)
    assert not traces


def test_searches_retreat_from_where_the_objective_fails():
    def objective(x):
        return jnp.where(x < 1, (x - 0.4) ** 2, jnp.nan).sum()

    assert dichotomy(objective, 0, 10).estimate == pytest.approx(0.4, abs=1e-6)
    assert swarm(objective, 0, 10).estimate == pytest.approx(0.4, abs=1e-6)


def test_the_swarm_finds_the_deepest_of_many_minima_or_a_bound():
    def rastrigin(x):
        return jnp.sum((x - 1) ** 2 - 10 * jnp.cos(2 * jnp.pi * (x - 1)))

    for seed in range(5):
        assert swarm(rastrigin, [-5, -5], [5, 5], seed=seed).estimate == pytest.approx(1, abs=1e-5)
    walled = swarm(rastrigin, [0.8, 1.1], [1.2, 1.3])
    assert walled.converged
    assert walled.estimate == pytest.approx([1, 1.1], abs=1e-6)
    assert not swarm(rastrigin, [-5, -5], [5, 5], iterations=3).converged


def test_least_squares_agrees_with_curve_fit_across_scales():
    expected, covariance = curve_fit(lambda t, a, b: np.exp(-b * t) / a, TIMES, DECAY, [3e-7, 1])
    found = least_squares(decay_misfit, [1e-6, 0.2], 0)
    np.testing.assert_allclose(found.estimate, expected, rtol=1e-6)
    np.testing.assert_allclose(found.covariance, covariance, rtol=1e-3)
    np.testing.assert_allclose(found.standard_errors**2, covariance.diagonal(), rtol=1e-3)
    assert found.converged
    assert found.confounded == ()


def test_least_squares_keeps_to_its_bounds():
    found = least_squares(decay_misfit, [1e-6, 0.2], 0, [1e-5, 0.5])
    assert found.estimate[1] == pytest.approx(0.5)


def test_further_starts_escape_a_local_minimum():
    def misfit(x):
        return jnp.sin(x * TIMES) - np.sin(3 * TIMES)

    assert least_squares(misfit, 0.5, 0, 4, starts=1).value > 1
    assert least_squares(misfit, 0.5, 0, 4).estimate == pytest.approx([3])


@pytest.mark.slow
def test_parameters_that_cannot_be_told_apart_are_named():
    def misfit(x):  # A product, one that is identified, a difference, and one that is unused.
        return x[0] * x[1] * TIMES + x[2] + (x[3] - x[4]) * TIMES**2 - DECAY / 1e6

    found = least_squares(misfit, np.ones(6), -10, 10)
    assert found.confounded == ((0, 1), (3, 4), (5,))
    assert np.isfinite(found.standard_errors).tolist() == [False, False, True, False, False, False]
    assert found.estimate[2] == pytest.approx(np.polyfit(TIMES, DECAY / 1e6, 2)[2])


@pytest.mark.slow
def test_least_squares_works_through_an_adaptive_solver():
    days = np.arange(11)
    exact = 750 / (1 + 74 * np.exp(-0.6 * days))  # SIS with beta 0.8 and gamma 0.2.

    def misfit(x):
        parameters = {"beta": x[0], "gamma": x[1]}
        run = simulate("sis", parameters, {"S": 990, "I": 10}, days=10, solver="tsit5")
        return run.states["I"] - exact

    found = least_squares(misfit, [0.5, 0.3], 0, 2, starts=2)
    assert found.estimate == pytest.approx([0.8, 0.2], rel=1e-5)


@pytest.mark.parametrize(
    "search",
    [
        lambda: dichotomy(jnp.square, 1, 0),
        lambda: dichotomy(jnp.square, 0, 1, tolerance=0.1, gap=0.2),
        lambda: swarm(jnp.sum, 0, np.inf),
        lambda: swarm(jnp.sum, [0, 1], [1, 1]),
        lambda: least_squares(jnp.square, 2, 0, 1),
        lambda: least_squares(jnp.log, -2, -3, -1),
    ],
)
def test_an_impossible_search_is_refused(search):
    with pytest.raises(InputError):
        search()

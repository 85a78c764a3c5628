"""The solvers against the logistic curve, which solves SIS exactly, and against SciPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bayesepi.core.errors import InputError
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection
from bayesepi.dynamics.solving.simulation import simulate
from bayesepi.dynamics.solving.solvers import Solver

DAYS = 10


def logistic(beta):
    endemic, growth = 1000 * (1 - 0.2 / beta), beta - 0.2
    return endemic / (1 + (endemic / 10 - 1) * np.exp(-growth * np.arange(DAYS + 1)))


def infectious(beta, solver):
    run = simulate("sis", {"beta": beta}, {"S": 990, "I": 10}, days=DAYS, solver=solver)
    return run.states["I"]


def error(solver):
    return np.abs(infectious(0.9, solver) - logistic(0.9)).max()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "order"), [("euler", 1), ("rk4", 4), ("taylor", 1), ("taylor", 3), ("taylor", 6)]
)
def test_halving_the_step_shows_the_order(name, order):
    coarse, fine = (error(Solver(name, steps, order=order)) for steps in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(
    "solver",
    [Solver("euler", 8, order=1), Solver("rk4", 8), Solver("taylor", 8, order=3), Solver("taylor")],
)
def test_the_refined_solver_is_a_yardstick(solver):
    assert error(solver.refined()) < error(solver) / 100


def test_a_high_order_reaches_the_limit_of_float64():
    assert error(Solver("taylor", order=40)) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "tolerance"),
    [
        (Solver("euler", 1024), 5e-3),
        (Solver("rk4", 16), 1e-5),
        (Solver("taylor", order=12), 1e-5),
        # The other adaptive solvers differ from tsit5 only in their table of coefficients.
        (Solver("tsit5"), 1e-5),
        (Solver("kvaerno5"), 1e-5),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_solver_is_right_under_jit_grad_and_vmap_and_fails_with_nan(solver, tolerance):
    def total(beta):
        return infectious(beta, solver).sum()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(total)))(jnp.array([0.5, 0.9, 1e200]))

    for value, slope, beta in zip(values, slopes, (0.5, 0.9), strict=False):
        assert value == pytest.approx(logistic(beta).sum(), rel=tolerance)
        difference = (logistic(beta + 1e-6) - logistic(beta - 1e-6)).sum() / 2e-6
        assert slope == pytest.approx(difference, rel=tolerance)
    assert np.isnan(values[2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["dopri5", "dopri8"])
def test_the_other_adaptive_solvers_are_right(name):
    np.testing.assert_allclose(infectious(0.9, name), logistic(0.9), rtol=1e-6)


@pytest.mark.slow
def test_only_the_stiff_solver_copes_with_a_stiff_model():
    sigma = 1e5  # A latent period of a second.

    def equations(_, y):
        s, e, i = y
        new = 0.6 * s * i / 1000
        return -new, new - sigma * e, sigma * e - 0.2 * i

    expected = solve_ivp(equations, (0, DAYS), [990, 0, 10], "Radau", rtol=1e-10, atol=1e-10)
    stiff, explicit = (
        simulate(
            "seir",
            {"beta": 0.6, "sigma": sigma, "gamma": 0.2},
            {"S": 990, "I": 10},
            days=DAYS,
            solver=name,
        ).states["I"][-1]
        for name in ("kvaerno5", "tsit5")
    )
    assert stiff == pytest.approx(expected.y[2, -1], rel=1e-5)
    assert np.isnan(explicit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "solver", [Solver("rk4", 16), Solver("taylor", 4, order=10), Solver("tsit5")]
)
def test_rates_may_depend_on_time(solver):
    model = CompartmentModel(
        name="forced",
        compartments=("S", "I"),
        infected=("I",),
        flows=(Infection("S", "I", "(1 + cos(t)) * I / N"), Flow("I", "S", "0.5 * I")),
        parameters={},
    )

    def equation(t, i):
        return (1 + np.cos(t)) * (1 - i / 1000) * i - 0.5 * i

    expected = solve_ivp(equation, (3, 3 + DAYS), [10], rtol=1e-11, atol=1e-11).y[0, -1]
    run = simulate(model, {}, {"S": 990, "I": 10}, days=DAYS, solver=solver, start=3.0)
    assert run.states["I"][-1] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "settings", [{"name": "rk5"}, {"steps_per_day": 0}, {"tolerance": np.nan}, {"order": 0}]
)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(InputError, match="solver"):
        Solver(**settings)


def test_the_users_own_equinox_checks_stay_on():
    infectious(0.9, "dopri5")
    import equinox

    with pytest.raises(Exception, match="the user's check"):
        equinox.error_if(jnp.ones(1), jnp.array(True), "the user's check").block_until_ready()


@pytest.mark.slow
def test_a_rejected_implicit_step_leaves_the_gradient_right():
    def equations(_, y, beta):
        new = beta * y[0] * y[2] / (1e6 + 10)
        return -new, new - 50 * y[1], 50 * y[1] - 0.2 * y[2]

    def expected(beta):
        settings = {"args": (beta,), "rtol": 1e-10, "atol": 1e-8}
        return solve_ivp(equations, (0, 30), [1e6, 0, 10], "LSODA", **settings).y[2, -1]

    def last(beta):
        rates = {"beta": beta, "sigma": 50.0, "gamma": 0.2}
        run = simulate("seir", rates, {"S": 1e6, "I": 10}, days=30, solver="kvaerno5")
        return run.states["I"][-1]

    slope = (expected(5.001) - expected(4.999)) / 0.002
    assert jax.jit(jax.grad(last))(5.0) == pytest.approx(slope, rel=1e-3)

"""Every built-in model against its differential equations, written out by hand for SciPy."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bayesepi.core.errors import InputError
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE, get_model
from bayesepi.dynamics.compartmental.generation_time import generations
from bayesepi.dynamics.solving.simulation import simulate
from bayesepi.dynamics.solving.solvers import Solver

# Each function takes the parameters and the compartments that its arguments name.


def sir(p, s, i, r):
    new = p.beta * s * i / (s + i + r)
    return -new, new - p.gamma * i, p.gamma * i


def sis(p, s, i):
    net = p.beta * s * i / (s + i) - p.gamma * i
    return -net, net


def seir(p, s, e, i, r):
    new = p.beta * s * i / (s + e + i + r)
    return -new, new - p.sigma * e, p.sigma * e - p.gamma * i, p.gamma * i


def seis(p, s, e, i):
    ds, de, di, back = seir(p, s, e, i, 0)
    return ds + back, de, di


def sird(p, s, i, r, d):
    ds, di, dr = sir(p, s, i, r)
    return ds, di - p.phi * i, dr, p.phi * i


def sir_vital(p, s, i, r):
    return np.add(sir(p, s, i, r), [p.births - p.mu * s, -p.mu * i, -p.mu * r])


def seir_vital(p, s, e, i, r):
    return np.add(seir(p, s, e, i, r), [p.births - p.mu * s, -p.mu * e, -p.mu * i, -p.mu * r])


def sir_vaccination(p, s, i, r):
    return np.add(sir(p, s, i, r), [-p.doses, 0, p.doses])


def sir_newborn_vaccination(p, s, v, i, r):
    n = s + v + i + r
    new = p.beta * s * i / n
    return (1 - p.p) * p.v * n - new, p.p * p.v * n, new - p.gamma * i, p.gamma * i


def seiapr(p, s, e, i, a, sp, r):
    new = (p.beta * i + p.beta_p * sp) * s / (s + e + i + a + sp + r)
    onset = p.sigma * e
    di, dp = p.rho1 * onset - p.gamma * i, p.rho2 * onset - p.gamma * sp
    return -new, new - onset, di, (1 - p.rho1 - p.rho2) * onset, dp, p.gamma * (i + sp)


def seipr(p, s, e, i, sp, r):
    return np.delete(seiapr(SimpleNamespace(**vars(p), rho2=1 - p.rho1), s, e, i, 0, sp, r), 3)


def seiphrd(p, s, e, i, sp, a, h, r, f):
    new = (p.beta * i + p.l * p.beta * h + p.beta_p * sp) * s / (s + e + i + sp + a + h + r)
    return (
        -new,
        new - p.sigma * e,
        p.sigma * p.rho1 * e - (p.gamma_a + p.gamma_i + p.delta_i) * i,
        p.sigma * p.rho2 * e - (p.gamma_a + p.gamma_i + p.delta_p) * sp,
        p.sigma * (1 - p.rho1 - p.rho2) * e,
        p.gamma_a * (i + sp) - (p.gamma_r + p.delta_h) * h,
        p.gamma_i * (i + sp) + p.gamma_r * h,
        p.delta_i * i + p.delta_p * sp + p.delta_h * h,
    )


def seiphr(p, *people):
    return seiphrd(SimpleNamespace(**vars(p), delta_i=0, delta_p=0, delta_h=0), *people, 0)[:-1]


def sirs_growth(p, s, i, r):
    return (
        (p.birth_rate - p.alpha) * s - p.beta * s * i + p.delta * r,
        p.beta * s * i - (p.gamma + p.phi) * i,
        p.gamma * i - p.delta * r,
    )


def seirs(p, s, e, i, r):
    return (
        p.births - p.beta * s * i - p.mu * s + p.delta * r,
        p.beta * s * i - (p.sigma + p.mu) * e,
        p.sigma * e - (p.gamma + p.phi + p.mu) * i,
        p.gamma * i - (p.delta + p.mu) * r,
    )


def seirs_treatment(p, s, e, i, r):
    treated = p.epsilon * i / (1 + p.b * i)
    return np.add(seirs(p, s, e, i, r), [0, 0, -treated, treated])


def seirs_detection(p, s, e, u, d, i, r):
    new = p.beta * s * (u + p.xi_i * i + p.xi_a * d)
    cure = p.gamma0 + p.gamma1 / (1 + p.b * i)
    return (
        p.births - new - p.mu * s + p.delta * r,
        new - (p.sigma + p.mu) * e,
        p.p * p.sigma * e - (p.nu + p.gamma0 + p.mu) * u,
        p.nu * u - (p.eta + p.gamma0 + p.mu) * d,
        (1 - p.p) * p.sigma * e + p.eta * d - (cure + p.phi + p.mu) * i,
        p.gamma0 * (u + d) + cure * i - (p.delta + p.mu) * r,
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", CATALOGUE)
def test_a_model_solves_its_equations(name):
    model = CATALOGUE[name]
    # Values that all differ and all matter, so that no two can be swapped unnoticed.
    rng = np.random.default_rng(0)
    values = {parameter: rng.uniform(0.05, 0.4) for parameter in model.parameters}
    if "N" not in model.infections[0].expression.names:
        values["beta"] /= 1000
    start = rng.uniform(50, 100, len(model.compartments))
    start[0] = 1000
    equations = globals()[name.replace("-", "_")]
    p, days = SimpleNamespace(**values), np.arange(11)
    expected = solve_ivp(
        lambda _, y: equations(p, *y), (0, 10), start, t_eval=days, rtol=1e-11, atol=1e-11
    )

    initial = dict(zip(model.compartments, start, strict=True))
    run = simulate(name, values, initial, days=10, solver=Solver(steps_per_day=32))

    np.testing.assert_allclose([run.states[c] for c in model.compartments], expected.y, rtol=1e-6)


@pytest.mark.parametrize("solver", ["rk4", "euler", "taylor"])
def test_vaccination_stops_when_no_one_is_left(solver):
    run = simulate("sir-vaccination", {"doses": 90}, {"S": 1000, "I": 50}, days=30, solver=solver)
    assert run.flows["S->R"][0] == pytest.approx(90)
    assert 0 <= run.states["S"].min() < 0.1


@pytest.mark.parametrize(("name", "published"), [("seirs", 4.566339), ("seiphrd", 4.37513)])
def test_the_defaults_are_the_published_values(name, published):
    model = CATALOGUE[name]
    found = jax.jit(lambda: generations(model, {}, model.population))()
    assert found.reproduction_number == pytest.approx(published)


def test_a_misspelt_model_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'sir-vital'"):
        get_model("sir_vital")

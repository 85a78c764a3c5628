from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial import Polynomial

from bayesepi.analysis.theory.equilibria import bifurcation, equilibria
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection
from tests.closed_forms import JAKARTA, R0, random_parameters

seeds = given(seed=st.integers(0, 2**32))


def people(equilibrium):
    return list(equilibrium.state.values())


def detection_prevalences(v):
    """The endemic I of seirs-detection, as the positive roots of a polynomial.

    Given I, each other compartment follows from a linear balance. All are scaled by 1 + b I.
    """
    i = Polynomial([0, 1])
    crowd = 1 + v.b * i
    a, b = v.nu + v.gamma0 + v.mu, v.eta + v.gamma0 + v.mu
    treated = v.gamma0 * crowd + v.gamma1
    onsets = (treated + (v.phi + v.mu) * crowd) / (1 - v.p + v.p * v.nu * v.eta / (a * b))
    u = v.p * onsets / a
    d = v.nu * u / b
    infections = onsets * (v.sigma + v.mu) / v.sigma
    waning = v.delta / (v.delta + v.mu) * (v.gamma0 * (u + d) + treated)
    force = v.beta * (u + v.xi_i * crowd + v.xi_a * d)
    inflow = v.births * crowd + i * (waning - infections)
    roots = (inflow * force - v.mu * infections * crowd).roots()
    return sorted(root.real for root in roots if root.imag == 0 and root.real > 0)


@pytest.mark.slow
@settings(max_examples=60)
@seeds
def test_every_endemic_state_of_the_detection_model_is_found(seed):
    values = random_parameters(CATALOGUE["seirs-detection"], seed)
    number = np.random.default_rng(seed).choice([0.5, 0.9, 0.99, 1.01, 2, 30])
    values.beta *= number / R0["seirs-detection"](values)
    free, *endemic = equilibria("seirs-detection", vars(values), 1000)
    assert people(free) == pytest.approx([values.births / values.mu, 0, 0, 0, 0, 0])
    assert free.stable == (number < 1)
    assert [x.state["I"] for x in endemic] == pytest.approx(detection_prevalences(values), 1e-6)


def test_saturating_treatment_gives_two_endemic_states_below_the_threshold():
    values = SimpleNamespace(beta=0.1, sigma=0.017, phi=0.006, delta=0.005, nu=0.14, eta=0.06)
    vars(values).update(births=100.0, mu=1e-3, gamma0=0.02, gamma1=0.5, b=0.1, xi_i=1.0, p=0.05)
    values.xi_a = 0.006
    critical = values.beta / R0["seirs-detection"](values)
    betas = critical * np.array([0.01, 0.7, 1.3])
    table = bifurcation("seirs-detection", vars(values), 1e5, vary="beta", values=betas)
    assert table.groupby("value")["stable"].agg(list).tolist() == [
        [True],
        [True, False, True],
        [False, True],
    ]
    assert table["R0"].unique() == pytest.approx([0.01, 0.7, 1.3])


def test_the_jakarta_endemic_state_is_reached_through_damped_waves():
    free, endemic = equilibria("seirs", JAKARTA, 2.5e6)
    assert people(free) == pytest.approx([10467629, 0, 0, 0]) and not free.stable
    assert people(endemic) == pytest.approx([2292345.79, 7443.132, 5638.016, 136486.04], 1e-7)
    assert endemic.stability == "stable" and endemic.eigenvalues.imag.any()


@settings(max_examples=30)
@seeds
def test_sis_is_endemic_only_above_the_threshold(seed):
    v = random_parameters(CATALOGUE["sis"], seed)
    *unstable, last = equilibria("sis", vars(v), 1000)
    assert len(unstable) == (v.beta > v.gamma) and last.stability == "stable"
    assert last.state["I"] == pytest.approx(1000 * max(1 - v.gamma / v.beta, 0))
    assert last.eigenvalues == pytest.approx([-abs(v.beta - v.gamma)])


@pytest.mark.slow
@settings(max_examples=30)
@seeds
def test_the_growing_population_has_an_empty_and_an_endemic_state(seed):
    v = random_parameters(CATALOGUE["sirs-growth"], seed)
    v.birth_rate, v.beta = v.birth_rate + v.alpha, v.beta * 1e-4
    empty, endemic = equilibria("sirs-growth", vars(v), 1e5)
    assert (empty.kind, people(empty), empty.stable) == ("empty", [0, 0, 0], False)
    s = (v.gamma + v.phi) / v.beta
    i = (v.birth_rate - v.alpha) * s / v.phi
    assert people(endemic) == pytest.approx([s, i, v.gamma * i / v.delta])


@pytest.mark.parametrize(
    ("beta", "stability"), [(0.1, "neutral"), (0.2, "marginal"), (0.4, "unstable")]
)
def test_a_closed_model_is_judged_without_its_conserved_total(beta, stability):
    (free,) = equilibria("sir", {"beta": beta, "gamma": 0.2}, 1000)
    assert (people(free), free.stability) == ([1000, 0, 0], stability)
    assert sorted(free.eigenvalues.real) == pytest.approx(sorted([beta - 0.2, 0]))


@pytest.mark.slow
def test_a_campaign_ends_with_everyone_vaccinated():
    (free,) = equilibria("sir-vaccination", {}, 1e6)
    assert people(free) == pytest.approx([0, 0, 1e6]) and free.stable


def test_births_that_equal_deaths_conserve_the_population():
    deaths = (Flow(name, None, f"0.01 * {name}") for name in "SI")
    model = CompartmentModel(
        name="balanced",
        compartments=("S", "I"),
        infected=("I",),
        flows=(Infection("S", "I", "0.04 * I / N"), Flow(None, "S", "0.01 * N"), *deaths),
        parameters={},
    )
    free, endemic = equilibria(model, {}, 800)
    assert people(free) == pytest.approx([800, 0]) and people(endemic) == pytest.approx([200, 600])
    assert endemic.eigenvalues == pytest.approx([-0.03])

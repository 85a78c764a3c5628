import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from bayesepi.analysis.posterior.reproduction import coupled_reproduction
from bayesepi.analysis.theory.reproduction import reproduction_number
from bayesepi.analysis.theory.threshold import threshold
from bayesepi.dynamics.compartmental.catalogue import CATALOGUE
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.model.predictive import prior_draws
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.closed_forms import JAKARTA, R0, random_parameters
from tests.epidemics import COMMUTERS, POPULATION, small_data


@pytest.mark.slow
@pytest.mark.parametrize("name", R0)
@settings(max_examples=20)
@given(seed=st.integers(0, 2**32))
def test_r0_matches_the_closed_form(name, seed):
    values = random_parameters(CATALOGUE[name], seed)
    assert reproduction_number(name, vars(values), 1000.0) == pytest.approx(R0[name](values), 1e-8)


def test_r0_matches_the_checked_figures():
    assert reproduction_number("seirs", JAKARTA, 2.5e6) == pytest.approx(4.566339, abs=5e-7)
    values = {"beta": 2.55, "l": 1.56, "beta_p": 7.65, "sigma": 0.25, "rho1": 0.58, "rho2": 0.001}
    values |= {"gamma_a": 0.94, "gamma_i": 0.27, "gamma_r": 0.5}
    values |= dict.fromkeys(("delta_i", "delta_p", "delta_h"), 1 / 23)
    assert reproduction_number("seiphrd", values, 1e6) == pytest.approx(4.37513, abs=5e-6)


def test_two_points_of_entry_give_the_geometric_mean_of_host_and_vector():
    model = CompartmentModel(
        name="host-vector",
        compartments=("S", "I", "V"),
        infected=("I", "V"),
        flows=(
            Infection("S", "I", "0.6 * V / N"),
            Infection("S", "V", "0.3 * I / N"),
            Flow("I", "S", "0.1 * I"),
            Flow("V", "S", "0.2 * V"),
        ),
        parameters={},
    )
    assert reproduction_number(model, {}, 50.0) == pytest.approx(np.sqrt(6 * 1.5))


@pytest.mark.slow
@pytest.mark.parametrize("coupling", ["commute", "visitors", "net-flow"])
def test_coupled_r0_matches_the_explicit_matrix_over_draws(coupling):
    random = np.random.default_rng(0)
    regions = 60
    population = random.uniform(1e4, 1e5, regions)
    commuters = random.uniform(0, 300, (regions, regions)) * (1 - np.eye(regions))
    commuters *= random.random(commuters.shape) < 0.1
    network = Network.of(commuters, population, coupling=coupling)
    draws = {"beta": random.uniform(0.3, 0.4, (4, regions)), "kappa": np.array([0, 0.01, 1, 2])}
    draws["beta"][-1] = 0.3
    numbers = jax.vmap(lambda draw: reproduction_number("seir", draw, population, network=network))

    for beta, kappa, number in zip(*draws.values(), numbers(draws), strict=True):
        away = (commuters - np.diag(commuters.sum(axis=1))) / population[:, None]
        p = np.eye(regions) + kappa * away
        matrix = {
            "commute": population[:, None] * p * (beta / (p.T @ population)) @ p.T,
            "visitors": (beta * population)[:, None] * p.T / population,
            "net-flow": beta[:, None] * p.T @ np.linalg.inv(p.T),
        }[coupling]
        assert number == pytest.approx(3 * abs(np.linalg.eigvals(matrix)).max(), 1e-7)


@pytest.mark.slow
def test_a_fits_draws_each_give_the_r0_of_their_regions_together():
    model = build_model(Study(), small_data())
    draws = prior_draws(model, np.random.default_rng(0), 3)

    @jax.jit
    def last_day(draw):
        inputs = model.inputs(model.complete(draw))
        return inputs.daily["contact"][-1, 0] * inputs.parameters["beta"] / draw["gamma"]

    for at, number in enumerate(coupled_reproduction(model, draws, day=-1)):
        draw = {name: values[at] for name, values in draws.items()}
        p = draw["kappa"] * COMMUTERS / POPULATION[:, None]
        p += np.diag(1 - p.sum(axis=1))
        matrix = POPULATION[:, None] * p * np.divide(last_day(draw), p.T @ POPULATION) @ p.T
        assert number == pytest.approx(np.linalg.eigvals(matrix).max())


def test_age_groups_match_the_explicit_matrix():
    contacts, people = np.array([[8.0, 2.0], [1.0, 3.0]]), np.array([[100.0], [500.0]])
    gamma = np.array([[0.5], [0.1]])
    number = reproduction_number(
        "sir", {"gamma": gamma}, people, network=Network.of(contacts=contacts)
    )
    matrix = 0.3 * contacts / np.linalg.eigvals(contacts).max() * people / people.T / gamma.T
    assert number == pytest.approx(np.linalg.eigvals(matrix).max())


@pytest.mark.parametrize("number", [0.8, 1.05, 2.0, 12.0])
def test_herd_immunity_and_final_size_follow_the_textbook(number):
    found = threshold("sir", {"beta": number / 4, "gamma": 0.25}, 1e6)
    assert found.herd_immunity == pytest.approx(max(1 - 1 / number, 0))
    size = 1 + special.lambertw(-number * np.exp(-number)).real / number
    assert found.final_size == pytest.approx(size, abs=1e-6)


def test_deaths_that_shrink_the_population_change_the_final_size():
    # Here dS/S = (beta / phi) dN/N, and a third of the infected die.
    size = threshold("sird", {"beta": 0.6, "gamma": 0.2, "phi": 0.1}, 1e6).final_size
    assert size > 0.5 and 1 - size == pytest.approx((1 - size / 3) ** 6, 1e-6)


@pytest.mark.slow
def test_what_is_undefined_says_why():
    growing = threshold("sirs-growth", {}, 1e5)
    assert growing.R0 is None and "no populated disease-free state" in growing.reasons["R0"]
    assert "never leave" in threshold("sir", {"beta": 0.3, "gamma": 0}, 1e6).reasons["R0"]
    assert "lost immunity" in threshold("sis", {}, 1e6).reasons["final_size"]


@pytest.mark.slow
def test_herd_immunity_counts_the_vaccinated_newborn():
    found = threshold("sir-newborn-vaccination", {"beta": 0.8, "gamma": 0.2, "p": 0.9}, 1e6)
    assert (found.R0, found.herd_immunity) == pytest.approx((0.4, 0.75))

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bayesepi.analysis.posterior.attribution import attribution
from bayesepi.analysis.posterior.infection_sources import trace_origins
from bayesepi.core.errors import InputError
from bayesepi.dynamics.compartmental.catalogue import get_model
from bayesepi.dynamics.compartmental.compartments import CompartmentModel, Flow, Infection
from bayesepi.dynamics.compartmental.network import Network
from bayesepi.dynamics.solving.simulation import simulate
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.model.protocols import Latent
from bayesepi.model.simulation_inputs import SimulationInputs
from bayesepi.report.figures.attribution import attribution_figure
from tests.epidemics import COMMUTERS, POPULATION

pytestmark = pytest.mark.slow

DAYS = 30
SHARES = COMMUTERS / POPULATION[:, None]
PEOPLE = np.array([[0.3, 0.2, 0.4, 0.25], [0.7, 0.8, 0.6, 0.75]]) * POPULATION
CONTACTS = np.array([[0.8, 0.2], [0.3, 0.7]])
SEEDS = np.array([[100.0, 0, 10, 5], [300, 20, 0, 5]])
TRAVEL = np.array([[0.2], [1.3]]) * np.array([1.0, 0.8, 0.6, 1.1])
CONTACT = np.array([1.0, 1.2, 0.8, 1.1])

# Two ways to be infected, a force that saturates, one that needs no case, and deaths.
AWKWARD = CompartmentModel(
    name="awkward",
    compartments=("S", "V", "I", "J", "R", "D"),
    flows=(
        Infection("S", "I", "beta * (I + 0.5 * J) / (N + 40 * I + R) + 1e-6"),
        Infection("V", "J", "0.3 * beta * sqrt(I * J) / N"),
        Flow("S", "V", "0.01 * S"),
        Flow("I", "J", "0.1 * I"),
        Flow("I", "D", "0.1 * I"),
        Flow("J", "R", "0.2 * J"),
    ),
    parameters={"beta": 0.4},
    infected=("I", "J"),
    dead=("D",),
)


def traced(model, coupling, parameters):
    given = (
        parameters | {"kappa": 1.5, "importation": 0.5},
        {"S": PEOPLE - SEEDS, "I": SEEDS},
        {"mobility": np.tile(TRAVEL, (DAYS, 1, 1)), "contact": np.tile(CONTACT, (DAYS, 1, 1))},
        Network.of(COMMUTERS, POPULATION, coupling=coupling, contacts=CONTACTS),
    )

    @jax.jit
    def solve(parameters, initial, daily, network):
        path = simulate(model, parameters, initial, days=DAYS, daily=daily, network=network)
        unused = {"steady": None, "renewal": None, "imported": {}, "under_way": False}
        inputs = SimulationInputs(
            model, Solver(), DAYS, parameters, initial, daily, network, **unused
        )
        latent = Latent(path.incidence, path.flows, path.states, inputs, predictions={})
        shares = SHARES * (coupling != "none")
        return path.incidence.sum(axis=(0, 1)), *trace_origins(latent, shares)

    return jax.device_get(solve(*given))


def who_infected_whom(coupling, beta=0.25, gamma=0.2):
    """(the victim's home, the place, the infector's home), and importations, by SciPy."""
    where = 1.5 * TRAVEL[:, :, None] * SHARES
    where = where + np.eye(4) * (1 - where.sum(axis=2))[:, :, None]
    victims = where if coupling == "commute" else np.tile(np.eye(4), (2, 1, 1))
    density = {
        "commute": where / np.einsum("bk,bkj->bj", PEOPLE, where)[:, None, :],
        "visitors": where / PEOPLE[:, :, None],
        "net-flow": where / PEOPLE[:, None, :],
    }[coupling]

    def slope(t, y):
        s, i = y[:8].reshape(2, 4), y[8:16].reshape(2, 4)
        pairs = beta * np.einsum(
            "ai,aij,j,ab,bkj,bk->aijk", s, victims, CONTACT, CONTACTS, density, i
        )
        imported = 0.5e-5 * s
        new = pairs.sum(axis=(2, 3)) + imported
        ill = np.einsum("bk,bkj->bj", i, where) if coupling == "net-flow" else i
        parts = (-new, new - gamma * ill, pairs.sum(axis=0), imported.sum(axis=0))
        return np.concatenate([part.ravel() for part in parts])

    start = np.concatenate([(PEOPLE - SEEDS).ravel(), SEEDS.ravel(), np.zeros(68)])
    end = solve_ivp(slope, (0, DAYS), start, rtol=1e-8, atol=1e-8).y[:, -1]
    return end[16:80].reshape(4, 4, 4), end[80:]


@pytest.mark.parametrize("coupling", ["commute", "visitors", "net-flow"])
def test_origins_match_a_count_of_who_infected_whom_and_where(coupling):
    _, origins, routes = traced(get_model("sir"), coupling, {"beta": 0.25, "gamma": 0.2})
    pairs, imported = who_infected_whom(coupling)
    apart = 1 - np.eye(4)
    visitors, elsewhere = np.einsum("iik->ki", pairs) * apart, pairs.sum(axis=2).T * apart
    close = {"rtol": 2e-3, "atol": 1e-9}
    np.testing.assert_allclose(routes.visitors, visitors, **close)
    np.testing.assert_allclose(routes.elsewhere, elsewhere, **close)
    np.testing.assert_allclose(origins.residents, np.einsum("iii->i", pairs), **close)
    np.testing.assert_allclose(origins.outside, imported, **close)


@pytest.mark.parametrize(
    ("model", "coupling"),
    [(AWKWARD, "commute"), (AWKWARD, "visitors"), (get_model("seiphrd"), "none")],
    ids=["awkward-commute", "awkward-visitors", "seiphrd-none"],
)
def test_the_parts_add_up_to_the_simulators_incidence(model, coupling):
    incidence, origins, routes = traced(model, coupling, {})
    assert np.min(origins) > -1e-9
    np.testing.assert_allclose(sum(origins), incidence, rtol=1e-9)
    np.testing.assert_allclose(routes.visitors.sum(axis=0), origins.visitors, atol=1e-7)
    np.testing.assert_allclose(routes.elsewhere.sum(axis=0), origins.elsewhere, atol=1e-7)


@pytest.fixture(scope="module")
def result(constant_run):
    return attribution(constant_run)


def test_a_runs_tables_agree_with_each_other_and_with_its_infections(result, constant_run):
    table = result.shares.set_index(["origin", "region"]).sort_index()
    regions = list(constant_run.data.regions)
    parts = table.drop("commuting").groupby("region")[["mean", "infections"]].sum()
    np.testing.assert_allclose(parts["mean"], 1)
    fitted = constant_run.results["trajectories"]["infections"].mean(("chain", "draw")).sum("date")
    np.testing.assert_allclose(parts["infections"][regions], fitted, rtol=0.01)
    arriving = result.routes.groupby("destination")["mean"].sum()
    np.testing.assert_allclose(arriving[regions], table.loc["commuting"]["infections"][regions])


def test_the_largest_route_leads_from_the_outbreak_to_its_closest_neighbour(result):
    assert tuple(result.routes.loc[0, ["source", "destination"]]) == ("01", "02")
    assert result.routes["mean"].is_monotonic_decreasing
    assert "District 01 to District 02" in repr(result)
    assert result.caveat is None


def test_routes_can_be_limited_but_not_below_zero(constant_run, result):
    assert attribution(constant_run, routes=3).routes.equals(result.routes.head(3))
    with pytest.raises(InputError, match="negative"):
        attribution(constant_run, routes=-1)


def test_isolated_regions_have_no_routes(constant_run):
    isolated = replace(constant_run, data=replace(constant_run.data, commuters=None))
    result = attribution(isolated, draws=5)
    assert result.routes.empty
    assert "same region" in result.sentence
    assert len(attribution_figure(result).axes) == 1


def test_the_figure_names_regions_and_routes(result):
    shares, routes = attribution_figure(result).axes
    assert shares.get_yticklabels()[0].get_text() == "overall"
    assert routes.get_yticklabels()[0].get_text() == "District 01 → District 02"

"""People who move and stay, against the equations of Li et al. (2020) solved by SciPy."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi import infections, signals
from bayesepi.core.runtime import runtime
from bayesepi.dynamics.solving.solvers import Solver
from bayesepi.model.predictive import prior_medians
from tests.epidemics import noisy

PEOPLE = pd.Series({"a": 200_000.0, "b": 50_000.0, "c": 120_000.0})
DAYS = 21
DATES = pd.date_range("2021-03-01", periods=DAYS)
SIQR = be.CompartmentModel(
    name="isolating",
    compartments=["S", "I", "Q", "R"],
    flows=[
        be.Infection("S", "I", "beta * (I + 0.3 * Q) / N"),
        be.Flow("I", "Q", "0.2 * I"),
        be.Flow("Q", "R", "0.25 * Q"),
    ],
    infected=["I", "Q"],
    staying=["Q"],
    parameters={"beta": 0.4},
)


@pytest.fixture(autouse=True)
def in_double_precision():
    with runtime("cpu"):
        yield


def matrices(seed=0, most=1500):
    return np.random.default_rng(seed).integers(0, most, (DAYS, 3, 3)) * (1 - np.eye(3))


def listed(trips):
    index = pd.MultiIndex.from_product(
        [DATES, PEOPLE.index, PEOPLE.index], names=["date", "from", "to"]
    )
    return pd.Series(trips.ravel(), index, name="travellers").reset_index()


def data_with(table, counts=None, **options):
    counts = np.full((DAYS, 3), 20) if counts is None else counts
    cases = pd.DataFrame(counts, DATES.rename("date"), PEOPLE.index)
    reading = {"kind": "daily", "trust_reports": True}
    return be.read_data(cases, population=PEOPLE, travel=table, **reading, **options)


def by_scipy(trips, scale):
    """The (day, compartment, region) states, and the daily infections."""
    states, new = [np.array([PEOPLE - [200, 0, 0], [200, 0, 0], [0] * 3, [0] * 3])], []
    for matrix in trips:

        def slope(_, y, matrix=matrix):
            s, i, q, r, _ = y.reshape(5, 3)
            infected = 0.4 * s * (i + 0.3 * q) / (s + i + q + r)

            def move(x):
                share = scale * x / (s + i + r)
                return share @ matrix - share * matrix.sum(axis=1)

            rates = [move(s) - infected, infected - 0.2 * i + move(i), 0.2 * i - 0.25 * q]
            return np.concatenate([*rates, 0.25 * q + move(r), infected])

        end = solve_ivp(slope, (0, 1), np.append(states[-1], [0] * 3), rtol=1e-10, atol=1e-10).y
        states.append(end[:12, -1].reshape(4, 3))
        new.append(end[12:, -1])
    return np.array(states), np.array(new)


def isolating():
    epidemic = infections.Compartments(SIQR, growth="constant", initial={"I": {"a": 200}})
    return be.Model(epidemic, cases=signals.Counts(weekday="none"))


def states_of(model, **sampled):
    latent = model.latent(model.complete(prior_medians(model) | sampled))
    return np.stack([states[:, 0] for states in latent.states.values()], axis=1), latent


@pytest.mark.parametrize("solver", [Solver("rk4", steps_per_day=4), Solver("tsit5")], ids=str)
def test_each_solver_follows_the_equations(solver):
    model = isolating().given({}, {"beta": 0.4}).bind(data_with(listed(matrices())), solver)
    _, latent = states_of(model, travel_scale=1.4)
    states, new = by_scipy(matrices(), 1.4)
    for at, name in enumerate("SIQR"):
        np.testing.assert_allclose(latent.states[name][:, 0], states[:, at], rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(latent.infections[:, 0], new, rtol=1e-3)


def test_a_few_routes_among_many_regions_give_the_closed_form():
    trips = np.zeros((40, 40))
    trips[3, 17] = trips[17, 3] = 100
    start = {"S": np.full(40, 1000.0) - 200 * np.eye(40)[3], "R": 200 * np.eye(40)[3]}
    run = be.simulate("sir", {"beta": 0.3, "gamma": 0.2}, start, days=10, travel=trips)
    np.testing.assert_allclose(run.states["R"][:, 17], -100 * np.expm1(-0.2 * np.arange(11)), 1e-4)


@pytest.mark.slow
@settings(max_examples=10)
@given(seed=st.integers(0, 1000), renewal=st.booleans(), commuting=st.booleans())
def test_people_are_conserved_and_never_negative(seed, renewal, commuting):
    commuters = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "commuters": [9000, 4000]})
    data = data_with(listed(matrices(seed, 4000)), mobility=commuters if commuting else None)
    model = be.numpyro_model(data, generation_time=(5, 2) if renewal else None)
    states, _ = states_of(model)
    np.testing.assert_allclose(states.sum(axis=(1, 2)), PEOPLE.sum(), rtol=1e-9)
    assert states.min() >= 0
    assert np.ptp(states.sum(axis=1), axis=0).min() > 500


def test_travellers_carry_infection_under_the_renewal_equation():
    epidemic = infections.Renewal((5, 2), growth="constant", seed_dates={"a": "2021-03-01"})
    model = be.Model(epidemic, cases=signals.Counts()).given({}, {"R0": 2.0})
    model = model.bind(data_with(listed(matrices())))
    apart, joined = (states_of(model, travel_scale=s)[1].infections[:, 0] for s in (0.0, 1.0))
    assert not apart[:, 1:].any()
    assert (joined[-1] > 0).all()
    # So early, it hardly matters where the infected are.
    assert joined.sum() == pytest.approx(float(apart.sum()), rel=0.05)


def test_numbered_days_and_constant_flows_are_read():
    table = listed(matrices())
    numbered = (
        table.assign(day=table["date"].dt.day).drop(columns="date").sample(frac=1, random_state=0)
    )
    found = data_with(numbered).travel.on(DAYS)
    np.testing.assert_array_equal([matrix.toarray() for matrix in found], matrices())
    both_ways = pd.DataFrame({"from": ["a", "b"], "to": ["b", "a"], "travellers": [70, 70]})
    assert [matrix.sum() for matrix in data_with(both_ways).travel.on(DAYS)] == [140] * DAYS


def test_flows_that_would_empty_a_region_are_refused_with_a_remedy_that_works():
    exodus = pd.DataFrame({"from": ["b"], "to": ["a"], "travellers": [5000]})
    with pytest.raises(
        be.InputError, match=r"would empty b by 2021-03-10.*--?travel.floor|travel_floor"
    ):
        data_with(exodus)
    kept = data_with(exodus, travel_floor=0.5).travel.on(DAYS)
    assert sum(matrix.sum() for matrix in kept) == pytest.approx(25_000)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t.assign(travellers=-t["travellers"]), "no number of travellers"),
        (lambda t: t.assign(travellers=t["travellers"] / 1500), "look like shares"),
        (lambda t: pd.concat([t, t.tail(2)]), "repeats a route"),
        (lambda t: t[t["date"] != "2021-03-05"], "no row for 2021-03-05"),
        (lambda t: t.drop(columns="to"), r"needs one each for the origins.*travellers\.$"),
    ],
)
def test_a_faulty_table_is_refused(change, cause):
    with pytest.raises(be.InputError, match=cause):
        data_with(change(listed(matrices())))


@pytest.mark.slow
def test_the_scale_is_recovered_and_less_travel_spares_the_others(tmp_path):
    counts = noisy(by_scipy(matrices(), 1.6)[1], np.random.default_rng(0), 0.1)
    fit = be.fit(data_with(listed(matrices()), counts), model=isolating(), progress=False)
    scale = fit.summary().loc["travel_scale"]
    assert fit.verdict.passed
    assert abs(scale["mean"] - 1.6) < 4 * scale["sd"] < 0.6
    fit.save(tmp_path / "run")
    closed = be.load(tmp_path / "run").scenario(travel=0, start=DATES[0], days=7, draws=50)
    assert closed.changed["infections"].sel(region=["b", "c"]).max() < 1e-6
    assert closed.baseline["infections"].sel(region="b").sum("date").min() > 100

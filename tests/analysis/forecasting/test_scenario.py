from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.sparse import csr_array

from bayesepi.analysis.forecasting.forecast import forecast
from bayesepi.analysis.forecasting.interventions import Interventions
from bayesepi.analysis.forecasting.scenario import scenario
from bayesepi.core.errors import InputError
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import COMMUTERS, POPULATION, as_data, small_data
from tests.known_runs import known_run

SEEDS = np.array([300.0, 0.0, 0.0, 0.0])
KAPPA, START, END = 1.5, 10, 30
STUDY = Study(transmission="constant", initial={"I": tuple(SEEDS)}, solver={"steps_per_day": 2})


@pytest.fixture(scope="module")
def run():
    return known_run(STUDY, small_data(), R0=1.5, gamma=0.2, kappa=KAPPA)


def infections_with(factors=1.0, contact=1.0, doses=0.0):
    """SciPy's daily infections from day START to day 49, with measures until day END."""

    def slope(t, y, factors, contact, doses):
        s, i, _ = np.split(y, 3)
        mixing = KAPPA * factors * COMMUTERS / POPULATION[:, None]
        mixing /= np.maximum(mixing.sum(axis=1, keepdims=True), 1)
        mixing += np.diag(1 - mixing.sum(axis=1))
        new = s * (mixing @ (0.3 * contact * (mixing.T @ i) / (mixing.T @ POPULATION)))
        return np.concatenate([-new - doses, new - 0.2 * i, new])

    states = [np.concatenate([POPULATION - SEEDS, SEEDS, 0 * SEEDS])]
    for day in range(49):
        measures = (factors, contact, doses) if START <= day <= END else (1, 1, 0)
        states.append(solve_ivp(slope, (0, 1), states[-1], args=measures, rtol=1e-9).y[:, -1])
    return np.diff(np.array(states)[START:, 8:], axis=0)


def factors_with(*changes):
    factors = np.ones((4, 4))
    for where, factor in changes:
        factors[where] = factor
    return factors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measures", "reference"),
    [
        ({"commuting": 0}, {"factors": 0.0}),
        ({"commuting": 2}, {"factors": 2.0}),
        ({"commuting": 6}, {"factors": 6.0}),
        (
            {"commuting": {"District 02": 0.2}},
            {"factors": factors_with((np.s_[1], 0.2), (np.s_[:, 1], 0.2))},
        ),
        ({"commuting": {("02", "01"): 0}}, {"factors": factors_with(((1, 0), 0))}),
        ({"contact": 0.7}, {"contact": 0.7}),
        ({"contact": {"01": 0.5}}, {"contact": np.array([0.5, 1, 1, 1])}),
        ({"vaccinate": 5000}, {"doses": POPULATION / 200}),
        ({"vaccinate": {"03": 2000}}, {"doses": np.array([0, 0, 2000, 0])}),
    ],
)
def test_measures_match_scipy(run, measures, reference):
    result = scenario(run, start="2021-03-11", end="2021-03-31", days=7, draws=2, **measures)
    before, after = infections_with(), infections_with(**reference)
    np.testing.assert_allclose(result.baseline["infections"][0, :, 1:], before, rtol=1e-3)
    np.testing.assert_allclose(result.changed["infections"][0, :, 1:], after, rtol=1e-3)
    row = result.summary().query("quantity == 'cases' and statistic == 'total'").iloc[0]
    assert row["difference_q50"] == pytest.approx(after.sum() - before.sum(), rel=0.01)
    assert row["percent_q50"] == pytest.approx(100 * (after.sum() / before.sum() - 1), rel=0.01)
    assert row["p_lower"] == (after.sum() < before.sum())
    assert ("capped at everyone" in str(result)) == (measures == {"commuting": 6})


def test_vaccination_stops_when_no_one_is_left(run):
    infections = scenario(run, start="2021-03-11", days=7, draws=2, vaccinate=1e7).changed["cases"]
    assert infections.min() >= 0
    assert infections[0, -1, 0] < 1e-3


def test_closing_routes_keeps_the_shape_of_a_sparse_network():
    ring = csr_array(100 * np.roll(np.eye(60), 1, axis=1) + 50 * np.roll(np.eye(60), 2, axis=1))
    data = as_data(np.ones((14, 60)), population=np.full(60, 1e4), commuters=ring)
    model = build_model(Study(), data)
    closed = Interventions.of(model, data, np.ones(14, bool), commuting=0).network
    usual = model.infections.network
    assert closed.shares[0].entries.shape == usual.shares[0].entries.shape == (60, 3)
    assert closed.outflow.max() < 1e-50


@pytest.mark.slow
@pytest.mark.parametrize(
    "nothing",
    [{}, {"commuting": 1, "contact": 1, "vaccinate": 0}, {"commuting": {("01", "02"): 1}}],
)
def test_changing_nothing_differs_by_exactly_zero(weekly_run, nothing):
    result = scenario(weekly_run, start="2021-03-20", days=14, draws=50, **nothing)
    assert (result.summary().filter(regex="difference|percent|p_lower") == 0).all(axis=None)
    assert (result.quantiles().query("series == 'difference'").filter(regex=r"q\d") == 0).all(
        axis=None
    )


@pytest.mark.slow
def test_the_baseline_is_the_forecast_and_draws_are_paired(weekly_run):
    result = scenario(weekly_run, days=14, draws=100, contact=0.99)
    expected = forecast(weekly_run, days=14, draws=100).expected["cases"]
    np.testing.assert_allclose(result.baseline["cases"], expected[:, 1:], rtol=1e-9)
    row = result.summary().iloc[0]
    assert row["p_lower"] == 1
    width = row["difference_q97.5"] - row["difference_q2.5"]
    assert width < result.baseline["infections"][..., 0].sum("date").std() / 2


@pytest.mark.slow
def test_a_result_that_rests_on_a_prior_says_so(weekly_run):
    rng, model = np.random.default_rng(0), weekly_run.model
    posterior = weekly_run.results["posterior"].to_dataset()

    def warnings(kappa, **measures):
        results = weekly_run.results.copy()
        results["posterior"] = posterior.assign(kappa=(("chain", "draw"), kappa))
        return " ".join(
            scenario(replace(weekly_run, results=results), days=14, draws=25, **measures).warnings
        )

    vague = np.asarray(model.priors["kappa"].quantile(rng.random(posterior["kappa"].shape)))
    assert "kappa, which is mostly prior" in warnings(vague, commuting=0.5)
    assert "kappa" not in warnings(vague, contact=0.5)
    assert "kappa" not in warnings(1 + vague / 100, commuting=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"commuting": 8}, "would travel from District 02, where 250,000 live"),
        ({"commuting": -1}, "from 0 up"),
        ({"contact": float("nan")}, "from 0 up"),
        ({"vaccinate": "many"}, "from 0 up"),
        ({"contact": {"Distrikt 01": 1}}, "Did you mean 'District 01'"),
        ({"commuting": {("01", "01"): 0}}, "No one commutes"),
        ({"start": "2021-02-01"}, "runs from 2021-03-01"),
        ({"start": "1 March"}, "YYYY-MM-DD"),
        ({"start": "2021-04-01", "end": "2021-03-01"}, "before they start"),
        ({"days": 0}, "or more days"),
    ],
)
def test_bad_measures_are_refused(run, options, message):
    with pytest.raises(InputError, match=message):
        scenario(run, **options)


def test_a_fit_must_have_commuting_and_uncertainty(run):
    isolated = known_run(STUDY.model_copy(update={"coupling": "none"}), run.data)
    with pytest.raises(InputError, match="no commuting to change"):
        scenario(isolated, commuting=0.5)
    with pytest.raises(InputError, match="point estimates"):
        scenario(replace(run, study=Study(method="swarm")), contact=0.5)

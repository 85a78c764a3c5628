"""Compartments that are not people: Codeço's (2001) cholera, with bacteria in water."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bayesepi as be
from bayesepi import infections, signals
from tests.epidemics import noisy

PEOPLE, DAYS = 10_000, 70
RATES = {"beta": 0.6, "K": 1e6, "gamma": 0.2, "shedding": 30.0, "decay": 0.33}
CHOLERA = be.CompartmentModel(
    name="cholera",
    compartments=["S", "I", "R", "B"],
    flows=[
        be.Infection("S", "I", "beta * B / (K + B)"),
        be.Flow("I", "R", "gamma * I"),
        be.Flow(None, "B", "shedding * I"),
        be.Flow("B", None, "decay * B"),
    ],
    infected=["I", "B"],
    environment=["B"],
    parameters=RATES,
)
R0 = 0.6 * PEOPLE * 30 / (1e6 * 0.2 * 0.33)


def by_scipy():
    def slope(_, y):
        s, i, b = y
        new = 0.6 * s * b / (1e6 + b)
        return [-new, new - 0.2 * i, 30 * i - 0.33 * b]

    days = np.arange(DAYS + 1)
    return solve_ivp(slope, (0, DAYS), [PEOPLE - 10, 10, 0], t_eval=days, rtol=1e-9, atol=1e-9).y


def test_bacteria_are_no_part_of_the_population():
    table = be.solve(CHOLERA, initial={"I": 10}, population=PEOPLE, days=DAYS).table
    heights = by_scipy().max(axis=1)
    np.testing.assert_allclose(table[["S", "I", "B"]] / heights, by_scipy().T / heights, atol=2e-4)
    np.testing.assert_allclose(table[["S", "I", "R"]].sum(axis=1), PEOPLE, rtol=1e-5)
    assert table["B"].max() > 5 * PEOPLE


def test_r0_has_its_closed_form():
    assert be.reproduction_number(CHOLERA, RATES, PEOPLE) == pytest.approx(R0, rel=1e-5)


@pytest.mark.slow
def test_water_samples_give_the_shedding_that_cases_cannot():
    rng, (susceptible, _, bacteria) = np.random.default_rng(0), by_scipy()
    dates = pd.date_range("2021-03-01", periods=DAYS, name="date")
    cases = pd.Series(noisy(-np.diff(susceptible), rng), dates, name="cases")
    water = pd.Series(bacteria[1:] * rng.lognormal(0, 0.3, DAYS), dates, name="water")[::2]
    streams = {"water": {"file": water.reset_index(), "kind": "concentration"}}
    model = be.Model(
        infections.Compartments(CHOLERA, growth="constant", initial={"I": 10}),
        cases=signals.Counts(weekday="none"),
        water=signals.Concentration(factor=1),
    )
    fit = be.fit(
        be.read_data(cases, population=PEOPLE, streams=streams),
        model=model,
        priors={"shedding": "LogNormal(3, 1)"},
        fixed={"gamma": 0.2},
        progress=False,
    )
    rows = fit.summary().loc[["R0", "shedding", "water_log_sd"]]
    assert fit.verdict.passed
    assert (abs(rows["mean"] - [R0, 30, 0.3]) < 4 * rows["sd"]).all()
    assert (rows["sd"] < 0.2 * rows["mean"]).all()

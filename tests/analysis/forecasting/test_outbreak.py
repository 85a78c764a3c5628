"""A stochastic fit to a simulated outbreak, and all that follows from it."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.inference.runs.storage import save_run
from bayesepi.report.content.analyses import Material
from bayesepi.report.content.outbreak_tables import outbreak_section
from tests.outbreaks import Case, counted

pytestmark = pytest.mark.slow

WEEKS, PEOPLE = 12, np.full(4, 1e6)
# A chain of districts, 01-02-03, and 04 on its own.
COMMUTERS = 5e4 * np.array([[0, 1, 0, 0], [1, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 0.0]])
COUNTS = {0: [3, 4, 6, 5, 9, 7, 8, 6, 7, 4, 3, 1], 1: [0, 0, 0, 0, 0, 0, 1, 0, 2, 1, 0, 1]}
KNOWN = {"R0": 0.8, "superspreading": 0.0, "clustering": 0.0, "ascertainment": 1.0}


@pytest.fixture(scope="module")
def fit():
    """Each generation is a week and offspring are Poisson, so the answers have closed forms."""
    cases = [
        Case(7 * week, region, -1)
        for region, counts in COUNTS.items()
        for week in np.repeat(range(WEEKS), counts)
    ]
    return be.fit(
        counted(cases, 7 * WEEKS, span=7, population=PEOPLE, commuters=COMMUTERS),
        dynamics="stochastic",
        transmission="constant",
        generation_time={"probabilities": [0] * 7 + [1]},
        likelihood="poisson",
        fixed=KNOWN | {"importation": 1e-3},
        method="approximate",
        progress=False,
    )


@pytest.fixture(scope="module")
def outlook(fit):
    return fit.outbreak()


def test_the_fit_passes_and_its_infections_are_the_cases(fit):
    assert fit.verdict.passed
    infections = fit.run.results["trajectories"]["infections"].sum("date")
    np.testing.assert_allclose(infections[0, 0], [*map(sum, COUNTS.values()), 0, 0], atol=0.01)
    np.testing.assert_allclose(fit.run.results["posterior"]["Rt"], KNOWN["R0"], rtol=1e-3)


def test_the_chance_of_an_end_is_that_of_a_branching_process(outlook):
    extinct = [np.exp(-0.8)]
    for _ in range(4):
        extinct.append(np.exp(-0.8 * (1 - extinct[-1])))
    found = outlook.chances.query("region == 'overall'")["p_ended"]
    np.testing.assert_allclose(found, np.square(extinct), atol=0.045)


def test_first_cases_come_from_neighbours_and_from_outside(outlook):
    chances = outlook.chances.groupby("region")["p_case"].last()
    from_outside = -np.expm1(-28 * 1e-3 * 1e6 / 1e5)
    assert chances["04"] == pytest.approx(from_outside, abs=0.045)
    assert chances["03"] > chances["04"] + 0.045
    assert outlook.chances.groupby("region")["cases"].first()["03"] == 0


def test_an_introductions_sources_are_its_shares_of_the_force(fit, outlook):
    found = outlook.sources.query("region == '02'").set_index("source")["probability"]
    shares = []
    for kappa in fit.run.draws(100)["kappa"]:
        time_in = kappa * COMMUTERS / PEOPLE
        time_in += np.diag(1 - time_in.sum(axis=1))
        from_neighbour = 0.8 * COUNTS[0][5] * (time_in @ time_in.T)[1, 0]
        shares.append(from_neighbour / (from_neighbour + 7e-2))
    assert found.to_dict() == pytest.approx(
        {"01": np.mean(shares), "outside": 1 - np.mean(shares)}, abs=1e-3
    )


def test_a_forecast_has_the_variance_of_the_generations_between(fit):
    paths = fit.forecast(days=14).paths["cases"].sel(region="overall").to_numpy()
    first = 0.8 * 2 + 0.28
    second = 0.8 * first + 0.28
    np.testing.assert_allclose(paths.mean(axis=0), [first, second], rtol=0.1)
    np.testing.assert_allclose(paths.var(axis=0), [first, second + 0.8**2 * first], rtol=0.15)


def test_a_counterfactual_keeps_the_luck_that_the_outbreak_had(fit):
    result = fit.scenario(contact=0.5, start=fit.data.dates[42], days=0, draws=100)
    real, halved = (
        paths["infections"].sel(region="overall").sum("date")
        for paths in (result.baseline, result.changed)
    )
    np.testing.assert_allclose(real, sum(sum(counts[6:]) for counts in COUNTS.values()), atol=0.01)
    assert (halved < real).all() and halved.std() > 0


def test_the_command_and_the_report_give_the_same_answers(fit, outlook, tmp_path, capsys):
    save_run(fit.run, tmp_path / "run")
    assert main(["outbreak", str(tmp_path / "run")]) == 0
    assert "District 03" in capsys.readouterr().out
    written = pd.read_csv(tmp_path / "run" / "outbreak.csv")
    np.testing.assert_allclose(written["p_ended"], outlook.chances["p_ended"])
    assert outbreak_section(Material(fit.run)).sources.text.iloc[-1, -1].startswith("District 01 (")


def test_a_deterministic_fit_is_refused(constant_run):
    with pytest.raises(be.InputError, match="stochastic"):
        be.Fit(constant_run).outbreak()

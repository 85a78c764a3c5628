from dataclasses import replace

import numpy as np
import pytest
from scipy.sparse import csr_array

from bayesepi.analysis.comparison.commuting.patterns import TABLE, population_table, shuffled_tables
from bayesepi.analysis.comparison.cross_validation import compare, error_of_sum
from bayesepi.analysis.comparison.holdout import score_holdout, without_last
from bayesepi.analysis.comparison.mixing import mixing_fits
from bayesepi.core.errors import InputError
from bayesepi.inference.diagnostics.arviz_compat import loo
from bayesepi.presets.study.schema import Study
from tests.epidemics import COMMUTERS, POPULATION, as_data, commuting_sir, small_data
from tests.known_runs import known_run


def test_controls_stay_valid_when_regions_differ_a_thousandfold():
    residents = np.array([1e6, 1e3, 5e4, 2e5])
    flows = csr_array(np.array([[0, 9e4, 0, 1e5], [500, 0, 0, 0], [1e4, 0, 0, 0], [0, 0, 10, 0]]))
    shares = flows.toarray() / residents[:, None]
    tables = shuffled_tables(flows, residents, 5, np.random.default_rng(0))
    assert len({table.toarray().tobytes() for table in [flows, *tables]}) == 6
    for table in tables:
        moved = table.toarray() / residents[:, None]
        np.testing.assert_allclose(np.sort(moved, axis=None), np.sort(shares, axis=None))
        assert not moved.diagonal().any()
        assert not np.isclose(moved.sum(axis=1), shares.sum(axis=1)).any()
    assert (population_table(flows, residents).sum(axis=1) <= 0.5 * residents).all()


def test_mixing_by_population_keeps_the_number_of_commuters():
    table = population_table(csr_array(COMMUTERS), POPULATION).toarray()
    assert table.sum() == pytest.approx(COMMUTERS.sum())
    per_pair = (table / np.outer(POPULATION, POPULATION))[~np.eye(4, dtype=bool)]
    np.testing.assert_allclose(per_pair, per_pair[0])


def test_every_pattern_infers_kappa_whatever_the_study_says():
    fits = mixing_fits(Study(coupling="none", fixed={"kappa": 1, "gamma": 0.2}), small_data(), 2)
    assert list(fits) == ["none", TABLE, "population", "neighbours", "shuffled 1", "shuffled 2"]
    assert [study.coupling for study, _ in fits.values()] == ["none", *["commute"] * 5]
    assert all(study.fixed == {"gamma": 0.2} for study, _ in fits.values())
    for data in (replace(small_data(), commuters=None), small_data().select(["01", "02"])):
        with pytest.raises(InputError, match="mobility="):
            mixing_fits(Study(), data, 3)


def test_differences_that_last_for_weeks_widen_the_error():
    rng, weeks = np.random.default_rng(0), np.repeat(np.arange(200), 50)
    independent = rng.standard_normal(len(weeks))
    assert error_of_sum(independent, weeks) == pytest.approx(100, rel=0.15)
    lasting = rng.standard_normal(200)[weeks]
    assert error_of_sum(lasting, weeks) == pytest.approx(50 * 200**0.5, rel=0.15)


@pytest.mark.slow
def test_a_run_that_predicts_worse_ranks_lower(constant_run):
    results = constant_run.results.copy()
    worse = results["log_likelihood"].to_dataset() - 0.1
    worse["cases"][0, :8, 0, 0] -= 2.0 ** np.arange(8)
    results["log_likelihood"] = worse
    found = compare(
        {"worse": replace(constant_run, results=results), "good": constant_run}, holdout=0
    )
    assert list(found.table.index) == ["good", "worse"]
    assert found.table.loc["good", "elpd"] == loo(constant_run.results).elpd
    assert found.table.loc["worse", "elpd_diff"] < -0.1 * 42 * 4
    assert "Pareto k" in found.warnings[0]
    assert "1 in worse" in found.warnings[0]


@pytest.mark.slow
def test_equal_runs_cannot_be_told_apart(constant_run):
    found = compare({"one": constant_run, "other": constant_run}, holdout=0)
    assert found.sentence == "Cross-validation cannot tell one from other."


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "what"),
    [
        (small_data(seed=1), "counts of cases"),
        (small_data().window(end="2021-04-01"), "days"),
        (small_data().select(["02", "01", "03", "04"]), "order of regions"),
    ],
)
def test_runs_of_different_data_are_refused(constant_run, data, what):
    with pytest.raises(InputError, match=f"a and b differ in their {what}"):
        compare({"a": constant_run, "b": replace(constant_run, data=data)})


def test_the_refit_sees_neither_the_last_weeks_nor_settings_about_them():
    study = Study(
        transmission={"change_points": ["2021-03-10", "2021-04-05"]},
        observation={"completeness": [0.8, 0.4]},
    )
    earlier, data = without_last(study, small_data(), 2)
    assert len(data.dates) == 42 - 2 - 14
    assert [str(day) for day in earlier.transmission.change_points] == ["2021-03-10"]
    assert earlier.observation.completeness == ()
    with pytest.raises(InputError, match="holdout=0 to 3"):
        without_last(study, small_data(), 4)


def test_the_holdout_score_is_about_the_relative_error():
    seeds = np.array([3000.0, 2000.0, 1000.0, 1000.0])
    whole = as_data(commuting_sir(0.22, 0.2, 1.0, seeds, 35)[0].round())
    study = Study(
        transmission="constant",
        observation={"likelihood": "poisson", "weekday": "none"},
        initial={"I": tuple(seeds)},
    )
    refit = known_run(*without_last(study, whole, 2), R0=1.1, gamma=0.2, kappa=1.0)
    right = score_holdout(refit, whole, 2)
    assert right.wis < 0.01
    assert right.covered95 == 1
    doubled = score_holdout(refit, as_data(2 * whole.main_stream.values), 2)
    assert doubled.wis == pytest.approx(np.log(2), abs=0.03)
    assert doubled.covered95 == 0

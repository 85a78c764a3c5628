import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from scipy.sparse import csr_array

from bayesepi.analysis.comparison.commuting import evidence as filtering
from bayesepi.analysis.comparison.commuting.finding import (
    CAUTIOUS,
    commuting_test,
    judge,
    lead_needed,
    with_commuting_test,
)
from bayesepi.analysis.comparison.commuting.patterns import NEIGHBOURS, NONE, POPULATION, TABLE
from bayesepi.analysis.comparison.commuting.periods import Periods
from bayesepi.data.stream import Stream
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from tests.epidemics import COMMUTERS, as_data, commuting_sir, noisy, small_data
from tests.epidemics import POPULATION as PEOPLE
from tests.known_runs import known_run

REGIONS = 14
RESIDENTS = np.full(REGIONS, 400_000.0)
RING = sum(np.roll(np.eye(REGIONS), step, axis=1) for step in (-2, -1, 1, 2))
# Weak ties to the neighbours on a ring, and strong ones between a few distant pairs.
FLOWS = 4000 * RING + 50_000 * np.roll(np.diag(np.arange(REGIONS) % 7 < 3), 7, axis=1)


def epidemic(flows, seed):
    rng = np.random.default_rng(seed)
    start = RESIDENTS * 10 ** rng.uniform(-4.3, -2.3, REGIONS)
    infections, _ = commuting_sir(
        lambda t: 0.22 + 0.04 * np.sin(t / 6), 0.2, 1.0, start, 42, RESIDENTS, flows
    )
    return as_data(noisy(infections, rng), population=RESIDENTS, commuters=FLOWS)


def by_week(data):
    values = np.full(data.main_stream.values.shape, np.nan)
    values[6::7] = data.main_stream.values.reshape(-1, 7, *values.shape[1:]).sum(axis=1)
    return replace(data, streams={"cases": Stream(values, np.where(np.isnan(values), 1, 7))})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", [lambda data: data, by_week], ids=["daily", "weekly"])
def test_commuting_is_found_where_it_is_and_nowhere_else(form, seed):
    assert commuting_test(Study(), form(epidemic(FLOWS, seed)), 1).finding == "supported"
    for rival in (0 * RING, 10_000 * RING, 3000 * (1 - np.eye(REGIONS))):
        assert commuting_test(Study(), form(epidemic(rival, seed)), 1).finding == "not supported"


def test_searches_that_end_early_change_a_lead_by_little(monkeypatch):
    data = epidemic(FLOWS, 0)
    quick = commuting_test(Study(), data).table["log_bayes_factor"]
    monkeypatch.setattr(filtering, "_SHARE_OF_THE_GAP", 1e-9)
    full = commuting_test(Study(), data).table["log_bayes_factor"]
    assert (quick != full).any()
    np.testing.assert_allclose(quick[TABLE] - quick, full[TABLE] - full, rtol=0.05, atol=0.1)


@pytest.mark.parametrize("flows", [FLOWS, 0 * RING, 10_000 * RING], ids=["table", "none", "ring"])
def test_the_factorised_filter_gives_the_joint_filters_leads(flows, monkeypatch):
    data = epidemic(flows, 0)
    data.main_stream.values[7:21, :, 3] = np.nan
    joint = commuting_test(Study(), data, 1)
    monkeypatch.setattr(filtering, "MOST_JOINT", 0)
    factorised = commuting_test(Study(), data, 1)
    ours, theirs = (one.table["log_bayes_factor"] for one in (factorised, joint))
    assert factorised.finding == joint.finding
    assert (ours != theirs).any()
    np.testing.assert_allclose(ours[TABLE] - ours, theirs[TABLE] - theirs, rtol=0.15, atol=2)


def test_neither_the_seed_nor_the_order_of_regions_nor_ages_matter():
    data = small_data()
    expected = commuting_test(Study(), data).table
    young = np.floor(0.4 * data.main_stream.values)
    values = np.concatenate([young, data.main_stream.values - young], axis=1)
    aged = replace(
        data,
        ages=("young", "old"),
        population=np.outer([0.5, 0.5], PEOPLE),
        streams={"cases": Stream(values, np.ones(values.shape, int))},
    )
    for study, other in [(Study(seed=4), data.select(["03", "01", "04", "02"])), (Study(), aged)]:
        np.testing.assert_allclose(commuting_test(study, other).table, expected, atol=1e-3)


def test_of_too_many_regions_the_busiest_are_tested(monkeypatch):
    monkeypatch.setattr(f"{commuting_test.__module__}._MOST_REGIONS", 3)
    assert "of the 3 regions with the most" in commuting_test(Study(), small_data()).sentence


def test_without_mixing_the_filter_gives_the_joint_normal_density():
    """Large counts are log-normal, and the differences between two regions are then linear."""
    rng, steps, days = np.random.default_rng(0), 6, 7.0
    counts = np.round(1e7 * np.exp(rng.normal(0, 0.1, (steps, 2))))
    ones = np.ones(steps)
    periods = Periods(
        counts, days + 0 * counts, days * np.arange(steps), ones, ones, np.full(2, 1e18), 4.0
    )
    points = np.zeros((3, 7))
    points[:, :3], points[:, 4] = rng.normal(0, 0.7, (3, 3)), -30
    found = filtering._filter(periods, np.zeros((3, 2, 2)), np.zeros((2, 2)), points).log_density

    expected, lags = [], np.abs(np.subtract.outer(range(steps), range(steps)))
    below = np.tri(steps, k=-1)
    from_rates = days / 2 * (below + below @ np.eye(steps, k=1)) + 4 * np.eye(steps)
    for point in points:
        noise, sd, memory = np.array([0.25, 0.02, 7.0]) * np.exp(point[:3])
        own = 4 + from_rates @ (sd**2 * np.exp(-days * lags / memory)) @ from_rates.T
        own += noise**2 / days * np.eye(steps)
        differences = stats.multivariate_normal(cov=2 * own).logpdf(np.log(counts) @ [1, -1])
        # The shared level is a random walk that is centred on each period's counts.
        shared = 2 * np.tri(steps) @ np.tri(steps).T
        sums = stats.multivariate_normal(cov=own + shared).logpdf(np.zeros(steps))
        expected.append(differences + sums - point @ point / 2)
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=0.05)


def laplaces_error(periods):
    """Its log evidence, less that of adaptive importance sampling."""
    table = filtering.exchange(csr_array(COMMUTERS), PEOPLE, "commute")
    found = filtering.evidence(periods, [table], 0 * table)
    centre, shape = found.point, np.eye(7)
    for seed in range(4):
        law = stats.multivariate_t(centre, shape, df=5)
        points = law.rvs(3000, random_state=seed)
        heights = filtering._scores(periods, [table] * len(points), 0 * table, points).log_density
        ratios = np.nan_to_num(heights, nan=-np.inf) - 3.5 * np.log(2 * np.pi) - law.logpdf(points)
        weights = special.softmax(ratios)
        centre, shape = weights @ points, np.cov(points.T, aweights=weights)
    return found.log_evidence - special.logsumexp(ratios, b=1 / 3000)


@pytest.mark.slow
def test_laplaces_method_agrees_with_importance_sampling():
    """On four regions the posterior is skewed, and the error is 0.4 with an sd of 0.13."""
    periods = [Periods.of(build_model(Study(), small_data(seed))) for seed in range(3)]
    assert np.mean([abs(laplaces_error(each)) for each in periods]) < 0.7


def test_incomplete_days_are_made_up_for_or_left_out():
    study = Study(observation={"completeness": [0.8, 0.4, 0.1]})
    data = as_data(np.full((14, 4), 100.0))
    periods = Periods.of(build_model(study, data))
    assert periods.exposure.sum(axis=0) == pytest.approx([11.8] * 4)
    assert periods.counts.sum(axis=0) == pytest.approx([1200] * 4)


@pytest.mark.parametrize(("options", "days"), [({}, 5), ({"generation_time": (12, 3)}, 12)])
def test_mixing_takes_as_long_as_a_generation(options, days):
    periods = Periods.of(build_model(Study(**options), as_data(np.full((28, 4), 1000.0))))
    assert 1 / periods.turnover == pytest.approx([days] * 8, rel=0.03)


@pytest.mark.parametrize(
    ("counts", "wanted"),
    [
        (np.zeros((42, 4)), "more cases"),
        (np.full((5, 4), 50.0), "a longer period"),
        (np.tile(np.round(PEOPLE / 5000), (42, 1)), "the start of a wave"),
        (np.where(np.arange(4) == 2, np.nan, np.eye(42, 4)), "more regions"),
    ],
)
def test_data_that_cannot_tell_say_what_could(counts, wanted):
    found = commuting_test(Study(), as_data(counts))
    assert found.finding == "cannot tell"
    assert wanted in found.advice


@pytest.mark.parametrize(
    ("table", "population", "neighbours", "finding", "words"),
    [
        (9, 2, 1, "supported", "no mixing by more than 100 to 1"),
        (3, 0, 1, "supported", "neighbours alone, by 7.4 to 1"),
        (9, 8.5, 1, "cannot tell", "population alone does nearly as well"),
        (9, 1, 10, "cannot tell", "neighbours alone does as well or better"),
        (2, -3, -3, "cannot tell", "by 7.4 to 1"),
        (3, 9, 1, "not supported", "population alone over the commuter table"),
        (-3, -3, -1, "not supported", "no mixing over the commuter table by 20 to 1"),
        (9, math.nan, 1, "cannot tell", "too few or too irregular"),
    ],
)
def test_commuting_must_beat_isolation_and_every_rival(
    table, population, neighbours, finding, words
):
    found = judge({NONE: 0, TABLE: table, POPULATION: population, NEIGHBOURS: neighbours})
    assert found[0] == finding
    assert words in found[1]


def test_few_regions_without_outlines_need_a_larger_lead():
    factors = {NONE: 0, TABLE: 5, NEIGHBOURS: 3.5}
    assert lead_needed(small_data()) == CAUTIOUS
    assert judge(factors, CAUTIOUS)[0] == "cannot tell"
    assert judge(factors, lead_needed(epidemic(FLOWS, 0)))[0] == "supported"


def test_a_run_is_tested_unless_that_is_turned_off_or_impossible():
    def tested(data, **options):
        return "mixing" in with_commuting_test(known_run(Study(**options), data)).record

    assert tested(small_data())
    assert not tested(small_data(), commuting_test=False)
    assert not tested(small_data(), coupling="none")
    assert not tested(small_data().select(["01", "02"]))

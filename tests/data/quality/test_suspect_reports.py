"""Screening finds planted artefacts, and leaves real changes and small outbreaks alone."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayesepi as be
from bayesepi.core.bundled import bundled_file
from bayesepi.core.verdict import Verdict
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.data.quality.agreement import departure
from bayesepi.data.quality.screening import Known, screened
from bayesepi.data.quality.totals import total_of
from bayesepi.data.stream import Stream
from bayesepi.inference.diagnostics.reporting_checks import reporting_checks
from tests.artefacts import on_weekdays, read, steady_means, table_of
from tests.epidemics import as_data, renewal_epidemic, whole_days

SEEDS = range(10)
MEANS = steady_means()


def findings(data, problem=None, **known):
    found = screened(data, {"cases": Known(**known)}).main_stream.findings
    return [one for one in found if problem in (None, one.problem)]


def verdict(data):
    data = screened(data)
    return Verdict(tuple(c for name in data.streams for c in reporting_checks(data, name)))


def weekly(table):
    return table.resample("W").sum()


@pytest.mark.slow
def test_clean_counts_are_left_almost_alone():
    runs = [screened(read(table_of(MEANS, seed))) for seed in range(40)]
    treated = sum((~data.main_stream.reported).sum() for data in runs)
    assert treated < 0.003 * len(runs) * MEANS.size
    assert sum(bool(verdict(data).doubts()) for data in runs) <= 3


@pytest.mark.parametrize("days", [1, 3, 10, 25])
def test_a_region_that_stops_reporting_is_left_out_and_named(days):
    table = table_of(MEANS)
    table.iloc[-days:, 0] = 0
    [found] = findings(read(table), "silence")
    assert (found.region, found.first, found.last) == (0, 56 - days, 55)
    assert np.isnan(screened(read(table)).main_stream.values[-days:, 0, 0]).all()
    [check] = (c for c in verdict(read(table)).concerns("reporting") if "stopped" in c.message)
    assert check.subject == "North" and f"{table.index[-days]:%F}" in check.message
    assert check.obscures == (("North",) if days >= 7 else ())


def test_a_region_has_stopped_although_the_data_end_on_one_of_its_days_off():
    table = table_of(MEANS)
    table["East"] = on_weekdays(table["East"], range(5))
    table.iloc[-12:, 1] = 0
    assert verdict(read(table, kind="daily")).doubts("East")


def test_the_total_has_no_trend_once_all_regions_have_stopped():
    table = table_of(MEANS)
    table.iloc[-8:] = 0
    assert "cannot tell" in verdict(read(table)).headline


def test_a_week_of_zeros_in_weekly_counts_is_left_out():
    table = weekly(table_of(MEANS))
    table.iloc[-1, 1] = 0
    [found] = findings(read(table, kind="weekly"), "silence")
    assert (found.region, found.last) == (1, 55)


@settings(max_examples=25)
@given(day=st.integers(20, 55), held=st.integers(1, 8), region=st.integers(0, 2))
def test_a_backlog_is_pooled_with_the_days_that_it_belongs_to(day, held, region):
    table = table_of(10 * MEANS, seed=day)
    total = table.iloc[day - held : day + 1, region].sum()
    table.iloc[day - held : day + 1, region] = [0] * held + [total]
    stream = screened(read(table)).main_stream
    assert stream.values[day, 0, region] == total and stream.spans[day, 0, region] == held + 1
    assert np.isnan(stream.values[day - held : day, 0, region]).all()


def test_a_high_count_after_blank_days_covers_them():
    table = table_of(10 * MEANS).astype(float)
    table.iloc[40, 0], table.iloc[36:40, 0] = table.iloc[36:41, 0].sum(), np.nan
    [found] = findings(read(table, absent="missing"), "backlog")
    assert (found.first, found.last) == (36, 40)


@pytest.mark.slow
@pytest.mark.parametrize("day", [30, 54, 55])
def test_a_lone_spike_is_left_out(day):
    table = table_of(steady_means(0.9, (600, 400, 250)))
    table.iloc[day, 0] *= 5
    [found] = (one for one in findings(read(table), "spike") if one.ratio > 3)
    assert (found.region, found.first, found.treatment) == (0, day, "omit")


@pytest.mark.slow
@pytest.mark.parametrize("weekdays", [(1, 4), (0, 1, 2, 3, 4), (2,)])
@pytest.mark.parametrize("level", [6, 400])
def test_each_report_on_fixed_days_covers_the_days_since_the_last(weekdays, level):
    table = table_of(steady_means(1.0, (level, 300, 200)))
    true = table["North"].copy()
    table["North"] = on_weekdays(true, weekdays)
    stream = screened(read(table, kind="daily")).main_stream
    days = np.flatnonzero(stream.reported[:, 0, 0])
    assert set(table.index[days].day_of_week) == set(weekdays)
    for day in days:
        covered = true.iloc[day + 1 - stream.spans[day, 0, 0] : day + 1]
        assert stream.values[day, 0, 0] == covered.sum()
    assert len(days) >= 8 * len(weekdays) - 2


def test_a_schedule_that_begins_later_leaves_the_earlier_days_alone():
    table = table_of(steady_means(1.0, (400,), days=84))
    table.iloc[42:, 0] = on_weekdays(table["North"].iloc[42:], range(5))
    stream = screened(read(table, kind="daily")).main_stream
    assert (stream.spans[:42] == 1).all() and (stream.spans[49::7] == 3).all()


@pytest.mark.slow
@pytest.mark.parametrize("days", [4, 7, 12])
@pytest.mark.parametrize("factor", [0.5, 2])
def test_an_overnight_step_is_named_and_leaves_the_trend_untold(days, factor):
    means = MEANS * np.where(np.arange(56) >= 56 - days, factor, 1)[:, None]
    table = table_of(means)
    date = f"{table.index[-days]:%F}"
    [check] = (c for c in verdict(read(table)).doubts() if c.subject == "cases")
    assert date in check.message and "--reporting-change" in check.message
    assert screened(read(table)).main_stream.reported[-days:].mean() > 0.9
    assert not findings(read(table, reporting_change=date), "step")


def test_a_step_in_one_small_region_leaves_only_its_own_trend_untold():
    means = 5 * steady_means(first=(100, 60, 15))
    means[-6:, 2] *= 0.35
    found = verdict(read(table_of(means)))
    assert found.doubts("South") and not found.doubts("North") and not found.doubts()


def test_christmas_is_named_with_its_remedy():
    means = MEANS * np.append(np.ones(52), [0.6, 0.35, 0.35, 0.8])[:, None]
    found = verdict(read(table_of(means, end="2021-12-27")))
    assert "cannot tell" in found.headline
    assert any("Christmas" in c.message and "--holidays" in c.message for c in found.doubts())
    days = pd.date_range("2021-12-24", "2021-12-27")
    assert not findings(read(table_of(means, end="2021-12-27")), "dip", holidays=tuple(days))


@pytest.mark.parametrize("since", [12, 20])
def test_a_lockdown_is_no_artefact(since):
    generation = whole_days(5, 2, np.random.default_rng(0))
    r = np.where(np.arange(56) < 56 - since, 1.5, 0.7)
    infections = renewal_epidemic(r, generation, np.full((30, 1), 100.0), np.array([1e9]))
    doubted = [verdict(read(table_of(infections, seed))).doubts() for seed in SEEDS]
    assert sum(map(bool, doubted)) <= 1


@pytest.mark.parametrize("fall", [0.1, 0.3])
def test_the_zeros_at_the_end_of_an_outbreak_stay_zeros(fall):
    means = 80 * np.exp(-fall * np.abs(np.arange(70) - 15))[:, None]
    for seed in SEEDS:
        table = table_of(means, seed, noise=0.4)
        for data in (read(table, kind="daily"), read(weekly(table), kind="weekly")):
            stream = screened(data).main_stream
            assert (stream.values[data.main_stream.values == 0] == 0).all()


def test_the_boarding_school_outbreak_ends_steeply_and_is_left_alone():
    file = bundled_file("school_influenza_1978.csv")
    for kind in ("prevalence", "daily"):
        assert not findings(be.read_data(file, kind=kind, population=763))


def test_late_reports_that_are_known_are_no_silence():
    shares = np.append(np.ones(53), [0.6, 0.2, 0.02])[:, None]
    data = read(table_of(MEANS * shares))
    assert findings(data, "silence") and not findings(data, "silence", shares=shares)


def with_admissions(cases, admissions):
    table = pd.DataFrame({"cases": cases, "admissions": admissions}).reset_index()
    return be.read_data(table, value_column="cases", population=1e9, streams={"admissions": {}})


def test_streams_that_disagree_say_so_and_a_stream_that_agrees_bears_a_step_out():
    """The step is old enough to show in admissions that lag by a week, as these might."""
    means, halved = 20 * MEANS[:, :1], np.where(np.arange(56) >= 43, 0.4, 1)[:, None]
    cases = table_of(means * halved)["North"]
    steady, following = (table_of(0.5 * means * each, 1)["North"] for each in (1, halved))
    assert any("disagree" in c.doubt for c in verdict(with_admissions(cases, steady)).doubts())
    agreed = verdict(with_admissions(cases, following))
    assert not agreed.doubts() and "bear this out" in str(agreed)


def test_a_stream_that_only_lags_does_not_disagree():
    curve = 3000 * np.exp(-(((np.arange(98) - 80) / 25) ** 2))[:, None]
    for seed in SEEDS:
        cases, deaths = table_of(curve[14:], seed), table_of(0.05 * curve[:-14], seed + 50)
        assert not findings(with_admissions(cases["North"], deaths["North"]), "disagreement")


def test_nearly_empty_early_weeks_do_not_rule_out_the_true_lag():
    curve = 3000 * np.exp(-(((np.arange(98) - 80) / 25) ** 2))
    rng = np.random.default_rng(0)
    pairs = rng.poisson([curve[14:], 0.05 * curve[:-14]], (200, 2, 84)).astype(float)
    changes = [departure(cases, deaths, weekly=False) for cases, deaths in pairs]
    assert sum(abs(change.log_ratio) > 4 * change.sd for change in changes) <= 2


def test_noise_in_large_counts_does_not_rule_out_the_true_lag():
    means = 20 * MEANS[:, :1] * np.where(np.arange(56) >= 43, 0.4, 1)[:, None]
    tables = (table_of(means * [1, 0.5], seed) for seed in range(100))
    changes = [departure(*table.to_numpy(float).T, weekly=False) for table in tables]
    assert sum(abs(change.log_ratio) > 4 * change.sd for change in changes) <= 1


def test_the_end_of_free_testing_in_germany_shows_against_the_admissions(real_data):
    options = {"value_column": "cases", "population": 84.36e6, "streams": {"admissions": {}}}
    file = real_data / "germany/testing_ends_2023.csv"
    assert "disagree" in verdict(be.read_data(file, end="2023-03-12", **options)).headline
    assert not verdict(be.read_data(file, end="2023-02-26", **options)).doubts()
    stated = be.read_data(file, end="2023-03-12", reporting_change="2023-03-01", **options)
    assert not verdict(stated).doubts()
    alone = be.read_data(file, end="2023-03-12", value_column="cases", population=84.36e6)
    assert "cannot tell" in verdict(alone).headline


def test_trusted_reports_are_named_but_fitted_as_they_stand():
    table = table_of(MEANS)
    table.iloc[-10:] = 0
    data = read(table, trust_reports=True)
    np.testing.assert_array_equal(screened(data).main_stream.values[:, 0], table)
    assert "as they stand" in str(verdict(data)) and not verdict(data).doubts()


def test_what_check_prints_reaches_the_verdict():
    table = table_of(np.full((56, 2), [0.3, 50])).astype(float)
    table.iloc[30, 0], table.iloc[-4:, 1], table.iloc[10:13, 1] = 25, 0, np.nan
    data = read(table, absent="missing", kind="daily")
    checked, said = be.check_data(data), str(verdict(data))
    for _, flag in checked.flags().iterrows():
        assert f"{flag['date']:%F}" in said and flag["region"] in said
    assert {"outlier", "gap"} <= set(checked.flags()["problem"])
    row = checked.suspect_reports().query("problem == 'silence'").iloc[0]
    assert list(row) == ["cases", "East", "silence", table.index[-4], table.index[-1], "omit"]
    assert "East: No cases were reported from 2021-11-11" in " ".join(str(checked).split())


def test_cutting_screened_data_forgets_what_later_days_showed():
    table = table_of(MEANS)
    table.iloc[-10:, 0] = 0
    cut = screened(read(table)).window(end="2021-11-08").main_stream
    assert not cut.findings and (cut.values[-4:, 0, 0] == 0).all()


def test_the_total_makes_up_for_a_region_that_is_missing():
    counts = MEANS.copy()
    counts[-10:, 0] = np.nan
    total, spans = total_of(counts, np.ones(counts.shape, int))
    np.testing.assert_allclose(total, MEANS.sum(axis=1), rtol=0.01)
    assert (spans == 1).all()


@st.composite
def ragged_data(draw):
    """Counts of any size by day, week or month, with gaps, zeros, spikes and corrections."""
    span, reports = draw(st.sampled_from([1, 1, 3, 7, 30])), draw(st.integers(1, 40))
    shape = (span * reports, draw(st.integers(1, 2)), draw(st.integers(1, 3)))
    rng = np.random.default_rng(draw(st.integers(0, 10_000)))
    values = rng.poisson(10 ** draw(st.floats(-1, 5)), shape).astype(float)
    for odd in draw(st.lists(st.sampled_from([np.nan, 0, -1, 30]), max_size=5)):
        first = rng.integers(shape[0])
        ages = slice(draw(st.integers(0, 1)), None)
        values[first : first + rng.geometric(0.2 / span), ages, rng.integers(shape[2])] *= odd
    values[np.arange(shape[0]) % span != span - 1] = np.nan
    kind = draw(st.sampled_from(["incidence", "incidence", "prevalence"]))
    spans = np.where(np.isnan(values) | (kind == "prevalence"), 1, span)
    streams = {
        "cases": Stream(values, spans, kind),
        "deaths": Stream(values[..., ::-1], spans[..., ::-1], kind),
    }
    dates = pd.date_range(end=draw(st.sampled_from(["2021-12-28", "2022-05-02"])), periods=shape[0])
    population, ages = np.full(shape[1:], 1e9), ("young", "old")[: shape[1]]
    return as_data(
        values, population=population, commuters=None, streams=streams, dates=dates, ages=ages
    )


@pytest.mark.slow
@settings(max_examples=60)
@given(ragged_data())
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_screening_never_invents_a_case_or_counts_a_day_twice(data):
    found = screened(data)
    assert str(verdict(data))
    for name, stream in found.streams.items():
        read_values = data.streams[name].values
        np.testing.assert_array_equal(stream.as_read.values, read_values)
        for day, *cell in np.argwhere(stream.reported):
            covered = np.s_[max(day + 1 - stream.spans[day, *cell], 0) : day + 1, *cell]
            assert stream.values[day, *cell] == np.nansum(read_values[covered])
            assert stream.reported[covered].sum() == 1
    saved = from_dataset(to_dataset(found))
    np.testing.assert_array_equal(saved.main_stream.values, found.main_stream.values)

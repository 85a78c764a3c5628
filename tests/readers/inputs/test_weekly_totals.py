"""Weekly totals among blank or zero days, against sums of the daily counts behind them."""

import numpy as np
import pandas as pd
import pytest

from bayesepi.core.errors import InputError
from bayesepi.readers.inputs.read import read_data
from tests.files import reports_of

DAYS = pd.date_range("2021-03-01", periods=70, name="date")
DAILY = pd.Series(np.random.default_rng(0).poisson(60, 70), DAYS, name="cases")
SUNDAYS = DAYS[6::7]
FILLS = pytest.mark.parametrize("fill", [np.nan, 0])


def reported_on(days, fill, daily=DAILY):
    totals = daily.cumsum()[days]
    return (totals - totals.shift(fill_value=0)).reindex(DAYS, fill_value=fill)


def read(table, **options):
    several = isinstance(table, pd.DataFrame) and "cases" not in table
    return read_data(table, population=dict.fromkeys(table, 1e5) if several else 1e5, **options)


def assert_reports(data, days, region=0, daily=DAILY):
    reports = reports_of(data, region)
    assert list(reports) == list(days.strftime("%Y-%m-%d"))
    assert [span for _, span in reports.values()][1:] == list(days.diff().days[1:])
    for end, (count, span) in reports.items():
        assert count == daily[:end].iloc[-span:].sum()


@FILLS
@pytest.mark.parametrize("kind", [None, "weekly"])
@pytest.mark.parametrize("days", [slice(6, None), slice(None, -3)])
def test_padded_weeks_are_weeks(fill, kind, days):
    padded = reported_on(SUNDAYS, fill)[days]
    data = read(padded, kind=kind)
    assert_reports(data, SUNDAYS.intersection(padded.index))
    assert "between the weekly counts" in " ".join(data.notes)


def test_padded_weeks_may_be_dated_by_their_first_day():
    mondays = DAILY.resample("W").sum().shift(-6, freq="D").asfreq("D")
    assert_reports(read(mondays, week_label="first"), SUNDAYS)


@FILLS
def test_an_explicit_kind_is_obeyed(fill):
    data = read(reported_on(SUNDAYS, fill), kind="daily")
    assert data.main_stream.spans.max() == 1
    assert "look like weekly totals" in " ".join(data.notes)


@FILLS
@pytest.mark.parametrize(
    "days",
    [
        DAYS[:28].union(SUNDAYS),
        DAYS[:25].union(SUNDAYS),
        DAYS[:56].union(SUNDAYS),
        SUNDAYS.union(DAYS[35:]),
        DAYS[:14].union(SUNDAYS[:6]).union(DAYS[42:]),
        SUNDAYS.delete(4).union(DAYS[35:36]),
    ],
)
def test_reporting_may_turn_weekly_turn_back_or_move_for_a_holiday(fill, days):
    data = read(reported_on(days, fill))
    assert_reports(data, days)
    assert "taken as weekly totals" in " ".join(data.notes)


def test_a_switch_may_leave_out_its_rows():
    days = DAYS[:7].union(SUNDAYS)
    assert_reports(read(reported_on(days, np.nan).dropna()), days)


@FILLS
def test_each_region_has_its_own_weekday(fill):
    rare = pd.Series(0, DAYS).mask(DAYS.isin(DAYS[[10, 40]]), 1)
    schedules = {"A": SUNDAYS, "B": DAYS[2::7], "C": DAYS}
    table = pd.DataFrame({name: reported_on(days, fill) for name, days in schedules.items()})
    table["D"] = reported_on(DAYS[4::7], fill, rare)
    data = read(table)
    for region, days in enumerate(schedules.values()):
        assert_reports(data, days, region)
    assert_reports(data, DAYS[4::7], 3, rare)
    for kind in (None, "weekly"):
        assert_reports(read(table[["A", "B"]].dropna(how="all"), kind=kind), DAYS[2::7], 1)


@FILLS
def test_a_weekly_stream_beside_a_daily_one(fill):
    table = pd.DataFrame({"cases": DAILY, "deaths": reported_on(SUNDAYS, fill, DAILY // 50)})
    data = read(table, streams={"deaths": {}})
    deaths = data.streams["deaths"]
    assert data.main_stream.spans.max() == 1
    assert deaths.spans[deaths.reported].tolist() == [7] * 10


def test_running_totals_that_change_once_a_week():
    assert_reports(read(reported_on(SUNDAYS, 0).cumsum()[6:], kind="cumulative"), SUNDAYS[1:])


def test_weekly_totals_that_are_repeated_daily_are_asked_about():
    repeated = reported_on(SUNDAYS, np.nan).bfill()
    with pytest.raises(InputError, match="change only once a week"):
        read(repeated)
    assert_reports(read(repeated, kind="weekly"), SUNDAYS)


def test_daily_counts_that_are_known_less_often_stay_daily():
    assert read(DAILY.where(DAYS.isin(DAYS[:28].union(SUNDAYS)))).main_stream.spans.max() == 1


@pytest.mark.parametrize("mean", [0.03, 0.15, 0.5, 2])
def test_rare_cases_stay_daily(mean):
    days = pd.date_range("2021-03-01", periods=364, name="date")
    # Clustered, and hardly ever reported at weekends.
    means = mean * np.resize([2, 1.4, 1.2, 1.1, 1, 0.2, 0.1], (200, len(days))).T
    counts = np.random.default_rng(1).negative_binomial(0.5, 0.5 / (0.5 + means))
    data = read(pd.DataFrame(counts, days).add_prefix("district "))
    assert data.main_stream.spans.max() == 1
    assert data.main_stream.reported.all()

"""What the numbers mean: kinds, gaps, groups and repeats."""

import numpy as np
import pandas as pd
import pytest

from bayesepi.core.errors import InputError
from bayesepi.readers.inputs.read import read_data
from tests.files import COUNTS, LONG, PEOPLE, assert_counts, counts_of, reports_of

DAILY = pd.Series(
    np.random.default_rng(0).poisson(60, 70), pd.date_range("2021-03-01", periods=70), name="cases"
)


def one_region(series, **options):
    return read_data(series, population=50_000, **options)


def two_regions(table, **options):
    return read_data(table, population=PEOPLE, **options)


def assert_sums_of_daily(data, ends):
    reports = reports_of(data)
    assert list(reports) == ends
    for end, (count, span) in reports.items():
        assert count == pytest.approx(DAILY[:end].iloc[-span:].sum())


def test_cumulative_counts_are_asked_about_unless_named_so():
    with pytest.raises(InputError, match='kind="cumulative"'):
        one_region(DAILY.cumsum())
    for data in (
        one_region(DAILY.cumsum(), kind="cumulative"),
        one_region(DAILY.cumsum().rename("cumulative_cases")),
    ):
        np.testing.assert_array_equal(counts_of(data)["all"], DAILY[1:])


def test_a_gap_in_running_totals_lengthens_a_span_and_a_fall_stays_negative():
    totals = pd.Series([10, 14, np.nan, np.nan, 30, 28], COUNTS.index, name="cases")
    assert reports_of(one_region(totals, kind="cumulative")) == {
        "2021-03-11": (4, 1),
        "2021-03-14": (16, 3),
        "2021-03-15": (-2, 1),
    }


def test_a_running_total_that_lacks_a_province_is_no_report():
    rows = [(day, "Köln", part, 10 * n) for n, day in enumerate(COUNTS.index[:3]) for part in "ab"]
    table = pd.DataFrame(rows, columns=["date", "region", "district", "cases"]).drop(3)
    data = two_regions(table, kind="cumulative", region_column="region")
    assert reports_of(data) == {"2021-03-12": (40, 2)}


def test_weekly_counts_cover_their_weeks_however_they_are_dated():
    weekly = DAILY.resample("W").sum()
    ends = list(weekly.index.strftime("%Y-%m-%d"))
    mondays = weekly.shift(-6, freq="D")
    iso = weekly.index.isocalendar().assign(cases=weekly)[["year", "week", "cases"]]
    for table in (
        weekly,
        weekly.to_period("W"),
        mondays.rename_axis("week starting"),
        iso.reset_index(drop=True),
        pd.DataFrame([["A", *weekly]], columns=["region", *weekly.index.strftime("KW %V %G")]),
    ):
        assert_sums_of_daily(one_region(table), ends)
    with pytest.raises(InputError, match="week_label="):
        one_region(mondays.rename_axis("week"))
    assert_sums_of_daily(one_region(mondays.rename_axis("week"), week_label="first"), ends)


def test_rolling_rates_become_windows_that_do_not_overlap():
    rates = (DAILY.rolling(7).sum() * 2).rename("7-day incidence per 100,000")
    weekdays = rates[rates.index.day_of_week < 5].dropna()
    # The end is a Sunday, so the Friday before it ends the last window.
    data = one_region(weekdays, start="2021-03-25", end="2021-04-18")
    assert_sums_of_daily(data, ["2021-04-02", "2021-04-09", "2021-04-16"])
    assert np.isfinite(data.lead_in).all()
    holiday = one_region(weekdays.drop("2021-04-05"), start="2021-03-20", end="2021-04-12")
    assert_sums_of_daily(holiday, ["2021-03-26", "2021-04-02", "2021-04-12"])


def test_rolling_sums_are_thinned_too():
    data = one_region(DAILY.rolling(7).sum(), kind="weekly", start="2021-04-26")
    assert_sums_of_daily(data, ["2021-05-02", "2021-05-09"])


def test_a_week_that_a_backlog_or_correction_swamps_is_no_lead_in():
    days = pd.date_range("2021-03-01", periods=21)
    table = pd.DataFrame({"date": days, "steady": 30, "backlog": 30, "corrected": 30, "few": 0})
    table.loc[3, ["backlog", "corrected", "few"]] = 2000, -150, 7
    people = dict.fromkeys(table.columns[1:], 1e5)
    data = read_data(table, population=people, start="2021-03-08", kind="daily")
    found = dict(zip(data.regions, data.lead_in[0], strict=True))
    assert found == pytest.approx(
        {"steady": 30, "backlog": np.nan, "corrected": np.nan, "few": 1}, nan_ok=True
    )


def test_a_window_keeps_the_week_before_it_as_lead_in():
    data = one_region(DAILY, start="2021-03-15", end=pd.Timestamp("2021-03-20"))
    assert len(data.dates) == 6
    assert data.lead_in[0, 0] == pytest.approx(DAILY["2021-03-08":"2021-03-14"].mean())


@pytest.mark.parametrize("series", [DAILY / 7, DAILY.rename("active cases"), DAILY[::3]])
def test_what_may_not_be_daily_counts_is_asked_about(series):
    with pytest.raises(InputError, match="kind="):
        one_region(series)
    assert one_region(series, kind="prevalence").main_stream.kind == "prevalence"


def test_absent_days():
    small = pd.Series([2, 5, 1, 3], COUNTS.index[[0, 1, 2, 5]], name="cases")
    with pytest.raises(InputError, match='absent="zero"'):
        one_region(small)
    assert list(counts_of(one_region(small, absent="zero"))["all"]) == [2, 5, 1, 0, 0, 3]
    assert len(reports_of(one_region(small, absent="missing"))) == 4
    assert reports_of(one_region(small, absent="later"))["2021-03-15"] == (3, 3)
    # A file that writes its zeros, or whose counts are far from zero, does not mean zero by a gap.
    assert len(reports_of(one_region(small - 1))) == 4
    assert len(reports_of(one_region(small + 100))) == 4


def test_weekends_that_seem_to_be_reported_on_mondays_are_asked_about():
    on_weekdays = DAILY.cumsum()[DAILY.index.day_of_week < 5].diff().dropna()
    with pytest.raises(InputError, match='absent="later"'):
        one_region(on_weekdays)
    data = one_region(on_weekdays, absent="later")
    assert_sums_of_daily(data, list(on_weekdays.index.strftime("%Y-%m-%d")))


def test_a_mark_of_no_report_is_never_zero():
    marked = pd.Series(["2", "n/a", "", "3"], COUNTS.index[:4], name="cases")
    counts = counts_of(one_region(marked, absent="zero"))["all"]
    np.testing.assert_array_equal(counts, [2, np.nan, 0, 3])


@pytest.mark.parametrize("total", [None, "Total", "00+", 0])
def test_groups_are_summed_without_their_subtotal(total):
    women = LONG["cases"] // 3
    parts = [LONG.assign(sex=1, cases=women), LONG.assign(sex=2, cases=LONG["cases"] - women)]
    assert_counts(two_regions(pd.concat(parts + [LONG.assign(sex=total)] * (total is not None))))


def test_a_list_of_single_cases_is_counted():
    cases = LONG.loc[LONG.index.repeat(LONG["cases"]), ["date", "region"]].assign(age=40)
    with pytest.raises(InputError, match='duplicates="sum"'):
        two_regions(cases)
    assert_counts(two_regions(cases, duplicates="sum", absent="zero"))


def test_duplicates_are_asked_about():
    table = pd.concat([LONG, LONG[:1].assign(cases=6)])
    with pytest.raises(InputError, match="Rows 1 and 13 are duplicates"):
        two_regions(table)
    assert counts_of(two_regions(table, duplicates="sum")).iloc[0, 0] == 1210
    assert counts_of(two_regions(table, duplicates="last")).iloc[0, 0] == 6


def test_rows_of_different_measures_are_not_summed():
    table = pd.concat([LONG.assign(metric="cases"), LONG.assign(metric="deaths", cases=1)])
    with pytest.raises(InputError, match="differ in 'metric'"):
        two_regions(table)
    data = two_regions(table, where="metric=cases", streams={"deaths": {"where": "metric=deaths"}})
    assert_counts(data)
    assert (counts_of(data, "deaths") == 1).all(axis=None)


def test_namesakes_in_different_states_are_not_summed():
    rows = [("Polk", "Iowa"), ("Polk", "Texas"), ("Linn", "Iowa"), ("Bell", "Texas")]
    table = pd.DataFrame(rows, columns=["county", "state"]).assign(date="2021-03-10", cases=5)
    with pytest.raises(InputError, match="differ in 'state'"):
        read_data(table, population=1000)


def test_several_columns_are_asked_about():
    table = LONG.assign(new_cases=LONG["cases"], cases=1)
    with pytest.raises(InputError, match="value_column="):
        two_regions(table)
    assert_counts(two_regions(table, value_column="New Cases"))
    with pytest.raises(InputError, match="value_column="):
        two_regions(LONG.rename(columns={"cases": "value"}).assign(deaths=1))
    with pytest.raises(InputError, match="Did you mean 'new_cases'"):
        two_regions(table, value_column="new_case")
    table = LONG.rename(columns={"date": "reported"}).assign(
        onset=LONG["date"] - pd.Timedelta("2D")
    )
    with pytest.raises(InputError, match="date_column="):
        two_regions(table)
    assert_counts(two_regions(table, date_column="reported"))


def test_a_total_under_a_name_of_its_own_is_left_out_unless_chosen():
    table = COUNTS.assign(Trier=COUNTS["Köln"][::-1].to_numpy())
    people = PEOPLE | {"Trier": 110_000, "Germany": 83e6}
    with_total = table.assign(Germany=table.sum(axis=1))
    assert_counts(read_data(with_total, population=people), table)
    assert read_data(with_total, population=people, regions="Germany").regions == ("Germany",)


def test_streams_follow_the_calendar_and_regions_of_the_cases():
    beds = COUNTS.iloc[2:, ::-1].rename(columns=str.upper)
    data = two_regions(
        LONG.assign(deaths=LONG["cases"] // 5),
        regions=["Köln"],
        streams={"deaths": {}, "beds": {"file": beds, "kind": "prevalence"}},
    )
    assert list(data.streams) == ["cases", "deaths", "beds"]
    assert list(counts_of(data, "deaths")["Köln"]) == [1, 0, 2, 1, 1, 0]
    np.testing.assert_array_equal(counts_of(data, "beds")["Köln"], [np.nan, np.nan, 12, 5, 9, 4])
    assert data.streams["beds"].kind == "prevalence"
    with pytest.raises(InputError, match=r"no region 'Lübeck'.*stream 'beds'"):
        two_regions(COUNTS, streams={"beds": COUNTS[["Köln"]]})


def test_days_left_out_of_a_list_of_cases_have_no_deaths_either():
    sparse = pd.DataFrame({"cases": 1, "deaths": 0}, DAILY.index[::2])
    data = one_region(sparse, streams={"deaths": {}})
    assert data.streams["deaths"].reported.all()


def test_wrong_options_are_bad_input():
    with pytest.raises(InputError, match="Did you mean 'kind'"):
        one_region(DAILY, knd="daily")
    with pytest.raises(InputError, match="kind='yearly'"):
        one_region(DAILY, kind="yearly")
    with pytest.raises(InputError, match="the data run from 2021-03-01"):
        one_region(DAILY, start="2022-01-01")

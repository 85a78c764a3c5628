"""Weeks and months: what shows how they are dated, and what is said where nothing does."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.core.errors import InputError
from tests.files import options_in, read, reports_of, warnings_of, write

DAILY = pd.Series(
    np.random.default_rng(1).poisson(40, 731), pd.date_range("2019-01-01", periods=731)
)
MONTHS = DAILY.resample("ME").sum()
BY_MONTH = {f"{day:%F}": (count, day.day) for day, count in MONTHS.items()}
ISO, MMWR = (DAILY["2019-02-03":"2019-05-05"].resample(end).sum()[1:-1] for end in ("W", "W-SAT"))


def one_region(columns, counts, **options):
    return be.read_data(pd.DataFrame(columns | {"cases": list(counts)}), population=1e6, **options)


def by_week(weeks):
    return {f"{day:%F}": (count, 7) for day, count in weeks.items()}


def starts(weeks):
    return weeks.index - pd.Timedelta("6D")


def numbers(weeks):
    """In 2019, an MMWR week has the number of the ISO week that its Wednesday is in."""
    return list((weeks.index - pd.Timedelta("3D")).isocalendar().week)


@pytest.mark.parametrize(
    ("weeks", "columns"),
    [
        *((ISO, {name: starts(ISO)}) for name in ("w/c", "Wochenbeginn", "semana_inicio", "from")),
        (ISO, {"week of": starts(ISO)}),
        (ISO, {"W/E": ISO.index}),
        (ISO, {"a": starts(ISO), "b": ISO.index}),
        (ISO, {"date": starts(ISO), "until": ISO.index}),
        (ISO, {"date": starts(ISO), "week": numbers(ISO)}),
        (ISO, {"date": ISO.index, "week": numbers(ISO)}),
        (ISO, {"week": ISO.index.to_period("W")}),
        (ISO, {"ISO_YEAR": 2019, "week": numbers(ISO)}),
        (ISO, {"Jahr": 2019, "Kalenderwoche": numbers(ISO)}),
        (MMWR, {"date": MMWR.index}),
        (MMWR, {"date": starts(MMWR), "week": numbers(MMWR)}),
        (MMWR, {"MMWR year": 2019, "week": numbers(MMWR)}),
    ],
)
def test_weeks_that_the_file_explains(weeks, columns):
    data = one_region(columns, weeks)
    assert (reports_of(data), warnings_of(data)) == (by_week(weeks), [])


@pytest.mark.parametrize(
    ("columns", "readings"),
    [
        ({"date": ISO.index}, [ISO, ISO.shift(6, freq="D")]),
        ({"date": starts(ISO)}, [ISO.shift(-6, freq="D"), ISO]),
        ({"year": 2019, "week": numbers(ISO)}, [ISO, ISO.shift(-1, freq="D")]),
        ({"year_week": [f"2019-{n:02}" for n in numbers(ISO)]}, [ISO, ISO.shift(-1, freq="D")]),
    ],
)
def test_a_released_default_stays_with_a_warning_whose_advice_works(columns, readings):
    data = one_region(columns, ISO)
    (warning,) = warnings_of(data)
    assert reports_of(data) == by_week(readings[0])
    for option, expected in zip(options_in(warning), readings, strict=True):
        data = one_region(columns, ISO, **option)
        assert (reports_of(data), warnings_of(data)) == (by_week(expected), [])
        assert f"{expected.index[0]:%F}" in warning


def test_a_week_53_shows_the_calendar():
    data = one_region({"year": [2014, 2014, 2015], "week": [52, 53, 1]}, [5, 9, 7])
    assert list(reports_of(data)) == ["2014-12-27", "2015-01-03", "2015-01-10"]
    assert not warnings_of(data)


def test_the_calendar_shows_that_sundays_begin_weeks():
    assert reports_of(one_region({"date": starts(MMWR)}, MMWR, weeks="mmwr")) == by_week(MMWR)


def test_the_week_label_holds_for_running_totals_and_for_a_single_week():
    data = one_region({"date": starts(ISO)}, ISO.cumsum(), kind="cumulative", week_label="first")
    assert reports_of(data) == by_week(ISO[1:])
    data = one_region({"date": starts(ISO)[:1]}, ISO[:1], kind="weekly", week_label="first")
    assert reports_of(data) == by_week(ISO[:1])


def test_a_stray_date_costs_its_own_week_at_most():
    dates = list(ISO.index)
    dates[4] -= pd.Timedelta("3D")
    with pytest.raises(InputError, match="mostly 7 days apart") as caught:
        one_region({"date": dates}, ISO // 100)
    assert options_in(caught.value.message)[0] == {"kind": "weekly"}
    assert reports_of(one_region({"date": dates}, ISO, kind="weekly")) == by_week(ISO)
    dates[4] += pd.Timedelta("365D")
    data = one_region({"week ending": dates}, ISO)
    assert reports_of(data) == by_week(ISO.drop(ISO.index[4]))
    assert "(row 5) was left out" in warnings_of(data)[0]


@pytest.mark.parametrize(
    "columns",
    [
        *(
            {"period": MONTHS.index.strftime(f)}
            for f in ("%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%YM%m")
        ),
        {"date": MONTHS.index.strftime("%Y%m")},
        {"date": MONTHS.index},
        {"date": MONTHS.index.to_period("M")},
        {"month": MONTHS.index.strftime("%m/01/%Y")},
        {"month": MONTHS.index.strftime("%y-%b")},
        {"year": MONTHS.index.year, "month": MONTHS.index.month},
        {"Year": MONTHS.index.year, "Month": MONTHS.index.month_name()},
        {"time": MONTHS.index.year + (MONTHS.index.month - 0.5) / 12},
    ],
)
def test_months_in_any_spelling(columns):
    for options in ({}, {"kind": "monthly"}):
        data = one_region(columns, MONTHS, **options)
        assert (reports_of(data), warnings_of(data)) == (BY_MONTH, [])


def test_months_along_the_header_or_against_years(tmp_path):
    index = MONTHS.index
    grid = MONTHS.set_axis([index.year.rename("Year"), index.strftime("%b").rename("Month")])
    grid = grid.unstack()[list(index[:12].strftime("%b"))]
    across = MONTHS.set_axis(index.strftime("%Y-%m")).to_frame("A").T.rename_axis("region")
    stacked = across.set_axis(pd.MultiIndex.from_arrays([index.year, index.strftime("%b")]), axis=1)
    for table in (grid, grid.assign(Total=grid.sum(axis=1)), grid.T, across, stacked):
        assert reports_of(read(write(tmp_path, table.to_csv()))) == BY_MONTH


def test_months_or_weeks_are_asked_about():
    columns = {"period": [f"2019-0{month}" for month in range(1, 5)]}
    with pytest.raises(InputError, match="month to 2019-01-31, or the week to") as caught:
        one_region(columns, MONTHS[:4])
    monthly, weekly = options_in(caught.value.message)
    assert reports_of(one_region(columns, MONTHS[:4], **monthly)).items() <= BY_MONTH.items()
    assert next(iter(reports_of(one_region(columns, MONTHS[:4], **weekly)))) == "2019-01-06"


def test_an_absent_month():
    dates, counts = {"month": MONTHS.index.delete(1)}, MONTHS.drop(MONTHS.index[1])
    assert "2019-02-28" not in reports_of(one_region(dates, counts))
    assert reports_of(one_region(dates, counts, absent="zero"))["2019-02-28"] == (0, 28)
    assert reports_of(one_region(dates, counts, absent="later"))["2019-03-31"][1] == 28 + 31


def test_running_totals_by_month():
    data = one_region({"month": MONTHS.index.strftime("%Y-%m")}, MONTHS.cumsum(), kind="cumulative")
    assert reports_of(data) == dict(list(BY_MONTH.items())[1:])


def test_months_that_the_release_read_as_days_still_are_with_a_warning():
    data = one_region({"date": MONTHS.index - pd.offsets.MonthBegin()}, MONTHS, absent="later")
    assert reports_of(data)["2019-02-01"] == (MONTHS.iloc[1], 31)
    assert "--kind monthly" in warnings_of(data)[0]


def test_days_are_no_months():
    with pytest.raises(InputError, match="are in the same month"):
        be.read_data(DAILY, population=1e6, kind="monthly")


@pytest.mark.parametrize("year_length", [None, 365.25])
def test_decimal_years_over_many_years(year_length):
    days = pd.date_range("1944-01-07", "1964-12-31", freq="7D")
    times = days.year + (days.day_of_year - 0.5) / (365 + days.is_leap_year)
    if year_length:
        times = 1944 + (days - pd.Timestamp("1944-01-01")).days / year_length
    counts = np.arange(len(days)) % 9
    data = one_region({"time": times.round(4)}, counts, week_label="last")
    assert reports_of(data) == by_week(pd.Series(counts, days))


def test_years_and_weeks_that_were_saved_as_floats_above_a_total(tmp_path):
    table = pd.DataFrame({"region": "A", "year": 2019.0, "week": numbers(ISO), "cases": list(ISO)})
    text = table.astype({"week": float}).to_csv(index=False) + f"Total,,99,{ISO.sum()}\n"
    assert reports_of(read(write(tmp_path, text), weeks="iso")) == by_week(ISO)


def test_columns_lined_up_with_tabs_and_spaces(tmp_path):
    rows = [f"2019{n:02}\t{count}\t  {n % 2}\n" for n, count in zip(numbers(ISO), ISO, strict=True)]
    path = write(tmp_path, "week    observed state\n" + "".join(rows))
    assert reports_of(read(path, weeks="iso")) == by_week(ISO)


def test_days_without_a_year_are_no_months():
    columns = {"day/month": DAILY.index[9:20].strftime("%d %b")}
    with pytest.raises(InputError, match="has no year"):
        one_region(columns, DAILY[9:20])
    assert reports_of(one_region(columns, DAILY[9:20], year=2019))["2019-01-10"][1] == 1

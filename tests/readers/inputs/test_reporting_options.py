"""Suppressed counts, and the options that describe a stream's reporting."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.cli.main import main
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.data.reporting import ReportingChange
from tests.artefacts import read, steady_means, table_of

DATES = pd.date_range("2024-01-07", periods=5)


def bounds(table, **options):
    stream = be.read_data(table, population=1000, **options).main_stream
    assert not (stream.reported & stream.bounds[0].reported).any()
    return [end.values[end.reported].tolist() for end in stream.bounds]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["10", "<5", "7", "≤3", "NA"], [[0, 0], [4, 3]]),
        (["10", "< 5", "0", "8", "9"], [[1], [4]]),
    ],
)
def test_a_suppressed_count_is_an_interval_that_lacks_zero_if_zeros_are_written(cells, expected):
    assert bounds(pd.DataFrame({"date": DATES, "cases": cells})) == expected


def test_the_intervals_of_groups_add_up():
    cases = ["<5", "<5", "<5", "12", "6", "7", "8", "9", "7", "9"]
    table = pd.DataFrame({"date": DATES.repeat(2), "sex": ["f", "m"] * 5, "cases": cases})
    assert bounds(table) == [[0, 12], [8, 16]]


def test_a_suppressed_week_keeps_its_span_through_cutting_and_saving():
    weeks = pd.date_range("2024-01-07", periods=5, freq="7D")
    table = pd.DataFrame({"week ending": weeks, "cases": ["9", "<5", "6", "<5", "<5"]})
    data = from_dataset(to_dataset(be.read_data(table, population=1000).window("2024-01-15")))
    filled = data.main_stream.with_midpoints()
    assert filled.values[filled.reported].tolist() == [6, 2, 2]
    assert (filled.spans[filled.reported] == 7).all() and data.lead_in == pytest.approx(2 / 7)


def test_the_newest_of_several_releases_has_its_intervals():
    rows = [
        (as_of, day, "<5" if day == DATES[1] else "20")
        for as_of in DATES[2:]
        for day in DATES[as_of >= DATES]
    ]
    assert bounds(pd.DataFrame(rows, columns=["as_of", "date", "cases"])) == [[0], [4]]


def test_an_age_group_called_under_five_is_no_suppressed_count():
    table = pd.DataFrame({"date": DATES.repeat(2), "age": ["<5", "5+"] * 5, "cases": [3, 9] * 5})
    assert be.read_data(table, population=1000).main_stream.bounds is None


def test_reporting_changes_are_for_all_regions_or_one_and_for_their_own_stream():
    table = table_of(steady_means())
    changes = [dt.date(2021, 11, 1), "east=2021-10-20", "2020-01-01"]
    streams = {"deaths": table.reset_index()}
    data = read(table, reporting_change=changes, trust_reports=True, streams=streams)
    assert data.main_stream.reporting.changes[:2] == (
        ReportingChange(dt.date(2021, 11, 1)),
        ReportingChange(dt.date(2021, 10, 20), "East"),
    )
    assert any("2020-01-01 lies outside" in note for note in data.notes)
    assert data.streams["deaths"].reporting == (True, (), False)


@pytest.mark.parametrize(
    ("given", "message"),
    [("1 March", "does not end in a date"), ("Eats=2021-11-01", "Did you mean 'East'")],
)
def test_a_bad_reporting_change_names_its_fault(given, message):
    with pytest.raises(be.InputError, match=message):
        read(table_of(steady_means()), reporting_change=given)


def test_check_names_suspect_reports_and_repeats_the_options(tmp_path, capsys):
    table = table_of(steady_means())
    table.iloc[-5:, 1] = 0
    table.to_csv(tmp_path / "cases.csv")
    flags = ["--reporting-change", "North=2021-10-01", "--reporting-change", "2021-10-10"]
    assert main(["check", "--cases", str(tmp_path / "cases.csv"), *flags, "--trust-reports"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "East: No cases were reported from 2021-11-10 to 2021-11-14" in printed
    assert printed.count("--reporting-change") == 2 and "2021-10-10 --trust-reports" in printed


def test_counts_made_from_rates_are_marked():
    table = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=21), "rate": np.pi})
    assert be.read_data(table, kind="incidence7", population=1e5).main_stream.reporting.from_rates

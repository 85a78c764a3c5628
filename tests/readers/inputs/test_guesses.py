"""A doubtful reading reaches the verdict and the saved run, and no option is ignored in silence."""

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.inference.diagnostics.count_checks import count_checks
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.readers.core.sources import Reading, Sources
from tests.files import (
    COUNTS,
    LONG,
    PEOPLE,
    assert_counts,
    counts_of,
    options_in,
    read,
    warnings_of,
    write,
)

NEEDLESS = {
    "absent": "zero",
    "date_order": "dmy",
    "decimal": "comma",
    "duplicates": "sum",
    "encoding": "cp1251",
    "year_column": "a",
    "year": 2021,
}
AT_ODDS = {
    "commuters_column": "n",
    "denominator_column": "tested",
    "home_column": "a",
    "index_column": "RP",
    "index_scale": "ratio",
    **dict.fromkeys(["lower_column", "upper_column", "site_column", "lab_column"], "a"),
    **dict.fromkeys(["flow_column", "limit_column", "sites"], "a"),
    **dict.fromkeys(["variant_column", "variant_columns"], "a"),
    "limit": 5,
    "log_base": "e",
    "per": 1000,
    "release_counts": "totals",
    "sheet": "2",
    "start_column": "first",
    "value_column": "cases",
    "week_label": "first",
    "weeks": "mmwr",
    "work_column": "b",
}


@pytest.mark.parametrize(("name", "value"), (NEEDLESS | AT_ODDS).items())
def test_an_option_without_effect_is_named(tmp_path, name, value):
    data = read(write(tmp_path, COUNTS.T.to_csv()), **{name: value})
    assert_counts(data)
    (note,) = [note for note in data.notes if "has no effect" in note]
    assert f"--{name.replace('_', '-')} has" in note
    assert note.warns == (name in AT_ODDS)


@pytest.mark.parametrize(
    "name",
    [n for n in Sources.model_fields if n.endswith("_column") and n not in AT_ODDS | NEEDLESS],
)
def test_the_other_columns_are_looked_for(tmp_path, name):
    with pytest.raises(be.InputError, match="Unknown column 'nothing'"):
        read(write(tmp_path, LONG.to_csv()), **{name: "nothing"})


def test_no_option_of_reading_is_left_untried():
    tried = {*NEEDLESS, *AT_ODDS, "kind", "label", "where", "reporting_change", "trust_reports"}
    assert all(name in tried or name.endswith("_column") for name in Reading.model_fields)


def checks_of(data):
    return count_checks(build_model(Study(), data), "nuts")


def test_a_warning_is_saved_and_reaches_the_verdict():
    weekly = pd.Series([20, 35, 30, 55], pd.date_range("2023-01-01", periods=4, freq="7D"))
    data = from_dataset(to_dataset(be.read_data(weekly, population=1e5)))
    (check,) = [check for check in checks_of(data) if check.code == "reading"]
    assert check.level == "warn" and "--week-label first" in check.message
    assert "Warning: Each date was taken for the last day" in str(be.check_data(data))
    settled = be.read_data(weekly, population=1e5, week_label="last")
    assert "reading" not in [check.code for check in checks_of(settled)]


def test_gaps_among_small_counts_beside_one_zero():
    days = pd.date_range("2022-05-02", periods=12)
    counts = pd.Series([1, 2, 1, 0, 3, 1, 2], days[[0, 2, 5, 6, 7, 10, 11]], name="cases")
    data = be.read_data(counts, population=900, kind="daily")
    assert counts_of(data)["all"].isna().sum() == 5
    zero = options_in(*warnings_of(data))[0]
    data = be.read_data(counts, population=900, kind="daily", **zero)
    assert counts_of(data)["all"].tolist() == counts.reindex(days, fill_value=0).tolist()


def test_a_total_with_cases_from_elsewhere_under_any_name():
    table = COUNTS.assign(Trier=COUNTS["Köln"][::-1].to_numpy())
    people = dict.fromkeys([*table, "Veldania"], 1e6)
    data = be.read_data(table.assign(Veldania=table.sum(axis=1) + 20), population=people)
    assert_counts(data, table)
    assert "'Veldania' was taken for a total" in warnings_of(data)[0]
    city = table.assign(Veldania=table.sum(axis=1) + np.array([20, -30, 9, 14, -8, 5]))
    assert_counts(data := be.read_data(city, population=people), city)
    assert not warnings_of(data)


@pytest.mark.parametrize("name", ["Out of state", "County pending", "Unbekannter Kreis", "합계"])
def test_rows_of_no_region(name):
    assert_counts(be.read_data(COUNTS.assign(**{name: 2}), population=PEOPLE))


def test_a_small_row_that_lacks_what_every_region_has():
    codes = LONG["region"].map({"Lübeck": "HL", "Köln": "K"})
    table = pd.concat([LONG.assign(plate=codes), LONG[::2].assign(region="Ferry", cases=1)])
    assert_counts(be.read_data(table, population=PEOPLE))


def test_several_levels_of_area(tmp_path):
    nation = LONG[::2].assign(region="Veldania", cases=LONG["cases"][::2] * 3, area_type="nation")
    path = write(tmp_path, pd.concat([nation, LONG.assign(area_type="town")]).to_csv(index=False))
    assert_counts(read(path, **options_in(*warnings_of(read(path)))[0]))


@pytest.mark.parametrize("swapped", [False, True])
def test_two_rows_of_headings(tmp_path, swapped):
    table = pd.concat({"tests": COUNTS + 900, "cases": COUNTS}, axis=1).rename_axis(
        columns=[None] * 2
    )
    table = table.swaplevel(axis=1).sort_index(axis=1) if swapped else table
    table.to_excel(tmp_path / "book.xlsx")
    for source in (table, write(tmp_path, table.to_csv()), tmp_path / "book.xlsx"):
        data = be.read_data(source, population=PEOPLE, streams={"tests": {}})
        assert_counts(data)
        np.testing.assert_array_equal(counts_of(data, "tests")[list(COUNTS)], COUNTS + 900)


def test_dates_above_measures(tmp_path):
    table = pd.concat({"cases": COUNTS.T, "deaths": 0 * COUNTS.T}, axis=1).swaplevel(axis=1)
    table = table.sort_index(axis=1).rename_axis(columns=[None] * 2)
    assert_counts(read(write(tmp_path, table.to_csv())))


def test_advice_on_other_files_names_no_option_of_the_cases():
    weather = LONG.rename(columns={"cases": "wind"}).assign(rain=2)
    with pytest.raises(be.InputError, match=r"Head one 'weather'\.$"):
        be.read_data(COUNTS, population=PEOPLE, covariates={"weather": weather})
    weather = weather.rename(columns={"rain": "weather"})
    data = be.read_data(COUNTS, population=PEOPLE, covariates={"weather": weather})
    assert (data.covariates["weather"] == 2).all()


def test_measures_below_a_single_region(tmp_path):
    rows = [f"{day:%F},{900 + count},{count}\n" for day, count in COUNTS["Köln"].items()]
    path = write(tmp_path, "Daily counts\ndate,Köln,\n,tests,cases\n" + "".join(rows))
    assert counts_of(read(path)).iloc[:, 0].tolist() == COUNTS["Köln"].tolist()

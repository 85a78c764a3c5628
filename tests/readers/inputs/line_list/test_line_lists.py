"""Rows counted by date, region and age, against pandas' own counts."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesepi as be
from bayesepi.core.errors import InputError
from bayesepi.data.netcdf import to_dataset
from bayesepi.readers.inputs.publications import Publications
from tests.files import assert_counts, counts_of, options_in, read, reports_of, warnings_of, write

PEOPLE = {"Arnby": 21_000, "Belmoor": 38_000, "Corrow": 14_500}


def invented(rows=300, seed=0):
    rng = np.random.default_rng(seed)
    onset = pd.Timestamp("2022-05-02") + pd.to_timedelta(rng.integers(0, 40, rows), "D")
    return pd.DataFrame(
        {
            "case_id": [f"ZX{number:05}" for number in rng.permutation(rows)],
            "name": [f"Person {number}" for number in range(rows)],
            "location": [f"{number} Mill Lane" for number in range(rows)],
            "date_of_birth": pd.Timestamp("1961-01-17") + pd.to_timedelta(range(rows), "D"),
            "date_onset": onset,
            "date_report": onset + pd.to_timedelta(rng.poisson(3, rows), "D"),
            "district": rng.choice(list(PEOPLE), rows),
            "age": rng.integers(0, 95, rows),
            "outcome": rng.choice(["recovered", "died"], rows, p=[0.9, 0.1]),
        }
    )


BOTH = invented()
CASES = BOTH.drop(columns="date_report")


def tally(rows, date="date_onset", days=None):
    counts = pd.crosstab(rows[date], rows["district"])
    days = pd.date_range(*counts.index[[0, -1]]) if days is None else days
    return counts.reindex(index=days, columns=list(PEOPLE), fill_value=0)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_rows_are_counted_with_no_option(tmp_path, suffix):
    path = tmp_path / f"list.{suffix}"
    getattr(CASES, {"xlsx": "to_excel"}.get(suffix, f"to_{suffix}"))(path, index=False)
    data = read(path)
    assert_counts(data, tally(CASES))
    assert not warnings_of(data)


@pytest.mark.parametrize(
    "rows",
    [
        CASES[["date_onset", "district", "age"]],
        CASES[["date_onset", "district"]].assign(**{"Case no.": range(1, 301)}),
        CASES[["date_onset", "district"]].assign(**{"Case #": range(1000, 4000, 10)}),
        CASES.assign(case_id=range(1, 301), generation=CASES["age"] // 30, hospitalised=1),
        CASES.rename(columns={"case_id": "id"}).assign(temperature=38.5),
        CASES.rename(columns={"district": "County of residence"}),
        CASES.rename(columns={"district": "LGA"}),
        CASES.assign(date_onset=CASES["date_onset"].dt.strftime("%d/%m/%Y %H:%M")),
        CASES.assign(date_onset=CASES["date_onset"].dt.strftime("%Y%m%d")),
        CASES.assign(state=CASES["outcome"], country="Veldania", country_of_birth=CASES["name"]),
    ],
)
def test_lists_that_are_worded_otherwise(rows):
    assert_counts(be.read_data(rows, population=PEOPLE), tally(CASES))


def test_one_column_of_dates_and_one_population(tmp_path):
    total = tally(CASES).sum(axis=1).to_frame("all")
    assert_counts(be.read_data(CASES, population=73_500), total)
    path = write(tmp_path, CASES[["date_onset"]].to_csv(index=False))
    assert_counts(read(path, kind="linelist"), total)


def test_counts_beside_an_id_are_no_line_list():
    table = tally(CASES).stack().reset_index().set_axis(["date", "district", "x"], axis=1)
    for name in ("cases", "admissions", "Freq", "case", "case number"):
        counts = table.rename(columns={"x": name}).assign(record_id=range(len(table)))
        data = be.read_data(counts, population=PEOPLE)
        assert_counts(data, tally(CASES))


def test_a_count_or_a_detail_is_warned_of_with_both_readings():
    rows = pd.DataFrame({"date": ["2022-05-02"] * 2 + ["2022-05-03"] * 3, "age": range(30, 35)})
    rows["doses"] = [2, 3, 4, 1, 3]
    (warning,) = warnings_of(be.read_data(rows, population=900))
    assert "2022-05-03 has 8 with --value-column 'doses', and 3 with --kind linelist" in warning
    for option, expected in zip(options_in(warning), ([5, 8], [2, 3]), strict=True):
        data = be.read_data(rows, population=900, **option)
        assert (counts_of(data).iloc[:, 0].tolist(), warnings_of(data)) == (expected, [])


def test_rows_without_a_date_or_a_region_are_counted_in_a_note():
    rows = CASES.astype({"date_onset": str})
    rows.loc[[3, 4, 5], "date_onset"] = ["", "NA", "unknown"]
    rows.loc[[5, 6], "district"] = ""
    data = be.read_data(rows, population=PEOPLE)
    assert_counts(data, tally(CASES.drop([3, 4, 5, 6])))
    assert "3 cases have no date, and so no count: rows 4, 5, 6." in "".join(data.notes)
    assert "1 case has no region" in "".join(data.notes) and not warnings_of(data)
    rows.loc[:99, "date_onset"] = ""
    assert "33% of the list" in warnings_of(be.read_data(rows, population=PEOPLE))[0]


def test_a_bare_id_is_a_case_without_a_date(tmp_path):
    path = write(tmp_path, "case_id,onset\nc1,2022-05-02\nc2,\nc3,2022-05-02\nSource: invented\n")
    assert "1 case has no date, and so no count: line 3." in "".join(read(path).notes)


def test_dates_are_asked_about_if_most_onsets_are_missing():
    rows = BOTH.assign(date_onset=BOTH["date_onset"].where(BOTH.index < 60))
    with pytest.raises(InputError, match=r"filled in 60 of 300 rows.*'date_report'.*date_column="):
        be.read_data(rows, population=PEOPLE)
    data = be.read_data(rows, population=PEOPLE, date_column="date_report")
    assert_counts(data, tally(BOTH, "date_report"))


def test_a_slip_in_a_date_is_named():
    rows = CASES.astype({"date_onset": str})
    rows.loc[7, "date_onset"] = "2012-05-09"
    assert "part the rest from row 8" in warnings_of(be.read_data(rows, population=PEOPLE))[0]
    rows.loc[7, "date_onset"] = "2022-05-39"
    with pytest.raises(InputError, match="row 8, column 'date_onset': '2022-05-39' is not in the"):
        be.read_data(rows, population=PEOPLE)


def test_the_report_dates_show_the_order_of_day_and_month():
    rows = {"case id": list("abc"), "onset": ["03/05/22", "04/05/22", "04/05/22"]}
    rows = pd.DataFrame(rows | {"reported": ["04/05/22", "05/05/22", "13/05/22"]})
    assert reports_of(be.read_data(rows, population=900))["2022-05-04"] == (2, 1)


def test_a_case_that_is_listed_twice():
    rows = pd.concat([CASES, CASES[:2].assign(district="Corrow")])
    (warning,) = warnings_of(be.read_data(rows, population=PEOPLE))
    for option, kept in zip(options_in(warning), (rows, rows[2:]), strict=True):
        data = be.read_data(rows, population=PEOPLE, **option)
        assert_counts(data, tally(kept.reset_index()))
        assert not warnings_of(data)


def test_rows_that_stand_for_several_cases():
    rows = CASES.assign(count=2)
    (warning,) = warnings_of(be.read_data(rows, population=PEOPLE, kind="linelist"))
    data = be.read_data(rows, population=PEOPLE, kind="linelist", **options_in(warning)[0])
    assert_counts(data, 2 * tally(CASES))


def test_exact_ages_go_into_the_groups_of_the_population():
    groups = ["0-17", "18-64", "65+"]
    rows = CASES.astype({"age": str})
    rows.loc[:3, "age"] = ["18 months", "17.9", "", "999"]
    expected = pd.cut([1, 17, *CASES["age"][4:]], [0, 18, 65, 200], right=False).value_counts()
    long = pd.DataFrame(
        [(r, a, 5000) for r in PEOPLE for a in groups], columns=["region", "age", "pop"]
    )
    for population in (pd.DataFrame(5000, list(PEOPLE), groups), long):
        data = be.read_data(rows, population=population, age_column="age")
        assert data.ages == tuple(groups) and "2 cases have no age" in "".join(data.notes)
        assert data.main_stream.values.sum(axis=(0, 2)).tolist() == expected.tolist()
    decades = CASES.assign(age=(CASES["age"] // 10 * 10).astype(str) + "s")
    data = be.read_data(
        decades, population={"0-49": 1e4, "50+": 1e4}, age_column="age", regions="Arnby"
    )
    assert data.main_stream.values[:, 1].sum() == len(
        CASES.query("age >= 50 and district == 'Arnby'")
    )


def test_cases_dated_by_week_or_by_month():
    onset = CASES["date_onset"]
    weeks = CASES.assign(date_onset=onset.dt.strftime("%G-W%V"))
    mondays = CASES.assign(date_onset=onset - pd.to_timedelta(onset.dt.day_of_week, "D"))
    by_week = tally(CASES).sum(axis=1).resample("W").sum()
    for rows, options in ((weeks, {}), (mondays, {"week_label": "first"})):
        found = reports_of(be.read_data(rows, population=9000, **options))
        assert found == {f"{day:%F}": (count, 7) for day, count in by_week.items()}
    months = CASES.drop(columns="date_onset").assign(case_month=onset.dt.strftime("%Y-%m"))
    may = (onset < "2022-06-01").sum()
    found = reports_of(be.read_data(months, population=9000))
    assert found == {"2022-05-31": (may, 31), "2022-06-30": (300 - may, 30)}


def test_deaths_and_imported_cases_from_the_same_list():
    died, abroad = CASES["outcome"] == "died", CASES.index % 7 == 0
    rows = CASES.assign(
        date_of_death=(CASES["date_onset"] + pd.Timedelta("9D")).where(
            died & (CASES["district"] != "Corrow")
        ),
        travel=np.where(abroad, "yes", "no"),
    )
    streams = {"fatal": {"where": "outcome=died"}, "deaths": {"date_column": "date_of_death"}}
    data = be.read_data(rows, population=PEOPLE, streams=streams, imported_column="travel")
    order = list(data.regions)
    assert_counts(data, tally(rows[~abroad], days=data.dates))
    np.testing.assert_array_equal(data.imported[:, 0], tally(rows[abroad], days=data.dates)[order])
    np.testing.assert_array_equal(
        counts_of(data, "fatal"), tally(rows[died], days=data.dates)[order]
    )
    expected = tally(rows, "date_of_death", data.dates)[order]
    np.testing.assert_array_equal(counts_of(data, "deaths"), expected)
    assert not warnings_of(data)


def test_a_chosen_region_without_a_case_has_zeros():
    data = be.read_data(CASES, population=PEOPLE | {"Dunmere": 800}, regions="Dunmere,Arnby")
    assert counts_of(data).sum().to_dict() == {"Dunmere": 0, "Arnby": tally(CASES)["Arnby"].sum()}


@pytest.mark.parametrize("day", ["2022-05-12", "2022-05-30", "2022-07-01"])
def test_a_release_has_the_cases_that_were_reported_by_then(day):
    known = BOTH[BOTH["date_report"] <= day]
    whole = be.read_data(BOTH, population=PEOPLE)
    for data in (whole.as_of(day), be.read_data(BOTH, population=PEOPLE, as_of=day)):
        assert_counts(data, tally(known, days=data.dates))
        assert counts_of(data).sum().sum() == len(known)


@pytest.mark.parametrize("seed", range(4))
def test_releases_made_directly_are_those_of_laying_out_each(monkeypatch, seed):
    rows = invented(60, seed)
    options = {"population": PEOPLE, "regions": "Corrow,Arnby", "last_days": 20}
    direct = to_dataset(be.read_data(rows, **options))
    monkeypatch.setattr(Publications, "daily_releases", lambda *_: None)
    xr.testing.assert_identical(direct, to_dataset(be.read_data(rows, **options)))


def test_a_case_with_no_usable_report_date_is_not_lost():
    rows = BOTH.copy()
    rows.loc[:4, "date_report"] = pd.NaT
    rows.loc[5, "date_report"] = pd.Timestamp("2022-01-01")
    data = be.read_data(rows, population=PEOPLE)
    assert_counts(data, tally(BOTH, days=data.dates))
    assert "6 cases have no 'date_report', or one before their date" in "".join(data.notes)


@pytest.mark.parametrize("options", [{}, {"population": 9000.0}, {"age_column": "age"}])
@pytest.mark.parametrize(
    "rows", [BOTH, BOTH.drop(columns="district"), BOTH.drop_duplicates("district")]
)
def test_no_personal_detail_is_kept(tmp_path, rows, options):
    rows = rows.assign(date_onset=rows["date_onset"].dt.strftime("%d.%m.%Y 07:43"))
    path = write(tmp_path, "Patients of Dr Quill\n" + rows.to_csv(index=False))
    checked = be.check_data(path, **options)
    saved = to_dataset(checked.data)
    kept = f"{saved.to_dict()} {checked}"
    for detail in ("ZX0", "Person", "Mill Lane", "1961", "07:43", "Quill", "recovered"):
        assert detail not in kept
    assert len(checked.data.ages) <= 9


@pytest.mark.parametrize(
    ("column", "usual", "other"),
    [("Disease", "measles", "rubella"), ("case classification", "confirmed", "Not a case")],
)
def test_rows_of_other_things_are_warned_of(column, usual, other):
    rows = CASES.assign(**{column: np.where(CASES.index % 9, usual, other)})
    (option,) = options_in(*warnings_of(be.read_data(rows, population=PEOPLE)))
    data = be.read_data(rows, population=PEOPLE, **option)
    assert_counts(data, tally(rows[rows[column] == usual]))
    assert not warnings_of(data)


def test_namesakes_in_two_provinces_are_warned_of():
    rows = CASES.assign(province=np.where(CASES["district"] == "Arnby", "North", "South"))
    assert not warnings_of(be.read_data(rows, population=PEOPLE))
    rows.loc[rows.query("district == 'Corrow'").index[:5], "province"] = "North"
    assert "'Corrow' occurs with several" in warnings_of(be.read_data(rows, population=PEOPLE))[0]


def test_names_and_ids_as_people_type_them(tmp_path):
    rows = CASES.assign(case_id=CASES["case_id"].where(CASES.index != 4, "*ZX4"))
    rows.loc[0, "district"] = rows["district"][0].upper() + "."
    assert_counts(read(write(tmp_path, rows.to_csv(index=False))), tally(CASES))


def test_rows_that_are_added_up_keep_the_regions_of_a_column_called_name(tmp_path):
    rows = CASES[["date_onset", "district"]].rename(columns={"district": "name"})
    assert_counts(read(write(tmp_path, rows.to_csv(index=False)), duplicates="sum"), tally(CASES))


def test_a_first_case_is_no_header_and_a_total_is_no_case(tmp_path):
    with pytest.raises(InputError, match="There is no header"):
        read(write(tmp_path, BOTH.to_csv(index=False, header=False)), kind="linelist")
    data = read(write(tmp_path, CASES.to_csv(index=False) + "Total,300\n"))
    assert "a line list of 300 cases" in "".join(data.notes)


def test_a_month_that_is_not_over_is_warned_of():
    rows = BOTH.drop(columns="date_onset").assign(month=BOTH["date_onset"].dt.strftime("%Y-%m"))
    data = be.read_data(rows, population=PEOPLE, date_column="month", as_of_column="date_report")
    assert "the count to 2022-06-30 is only of a part" in warnings_of(data)[0]

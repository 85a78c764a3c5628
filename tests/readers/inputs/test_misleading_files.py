"""Invented files that imitate published ones, each of which invites a wrong reading."""

import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.data.rolling import rolling_evidence
from tests.files import counts_of, options_in, read, reports_of, warnings_of, write

FILES = Path(__file__).parents[2] / "fixtures" / "misleading"
CASES, PEOPLE = FILES / "towns-cases.csv", FILES / "towns-population.csv"
TOWNS = ("Arnby", "Belmoor", "Corvale")


def total(data):
    return np.nansum(data.main_stream.values)


def refusal(path, **options):
    with pytest.raises(be.InputError) as caught:
        read(path, **options)
    return str.__str__(caught.value.message)


@pytest.mark.parametrize("population", [None, PEOPLE])
@pytest.mark.parametrize(
    ("name", "options", "warning"),
    [
        ("wide-total-and-measures.csv", {}, "'Antal_inlagda', 'Antal_döda' are no part"),
        ("dates-prepared-ahead.csv", {"last_days": 14}, None),
        ("unknown-place-na.csv", {}, None),
        ("stray-full-stop.csv", {}, None),
        ("table-with-leaflet.zip", {}, None),
        ("summary-sheet-first.xlsx", {"sheet": "By day"}, None),
    ],
)
def test_the_three_towns_are_found(name, options, warning, population):
    data = read(FILES / name, population=population, **options)
    pd.testing.assert_frame_equal(counts_of(data), counts_of(read(CASES)))
    assert (data.regions, total(data)) == (TOWNS, 983)
    if population is not None:
        assert [warning in one for one in warnings_of(data)] == [True] * (warning is not None)


def test_rolling_sums_are_told_by_their_numbers():
    path = FILES / "seven-day-sums.xlsx"
    remedy = options_in(refusal(path))[0]
    assert remedy == {"kind": "weekly"}
    data = read(path, **remedy)
    assert (total(data), reports_of(data)["2022-05-28"]) == (1451, (140, 7))
    assert total(read(path, kind="daily")) == 10_818


@pytest.mark.parametrize("level", [2, 50, 5000])
@pytest.mark.parametrize("noise", [0.05, 0.3])
@pytest.mark.parametrize("weekend", [1, 0.4])
def test_the_evidence_parts_rolling_sums_from_their_daily_counts(level, noise, weekend):
    rng, days = np.random.default_rng(0), np.arange(63)[:, None]
    means = level * np.exp(np.sin(days / 12)) * np.where(days % 7 < 2, weekend, 1)
    daily = rng.poisson(means * np.exp(noise * rng.standard_normal((63, 3)))).astype(float)
    assert max(rolling_evidence(daily)) < 3
    assert rolling_evidence(pd.DataFrame(daily).rolling(7).sum().to_numpy()[6:])[0] > 3


@pytest.mark.parametrize("name", ["germany/cases.csv", "surveys/cases.csv"])
def test_real_daily_counts_are_never_refused_and_their_rolling_sums_seldom_pass(real_data, name):
    table, rng = pd.read_csv(real_data / name, index_col="date"), np.random.default_rng(0)
    table = table.pivot(columns="region", values="cases") if "region" in table else table
    table = table.diff()[1:] if table.iloc[:, 0].is_monotonic_increasing else table
    windows = [
        table.iloc[day : day + 48].sample(3, axis=1, random_state=rng) for day in range(30, 600, 15)
    ]
    assert max(rolling_evidence(one.to_numpy(float))[1] for one in windows) < 6
    found = [rolling_evidence(one.rolling(7).sum().to_numpy()[6:])[0] > 3 for one in windows]
    assert np.mean(found) > 0.85


def test_a_curve_without_noise_is_no_rolling_sum():
    curve = 900 * np.exp(-(((np.arange(60)[:, None] - 30) / 12) ** 2))
    assert max(rolling_evidence(curve)[1], rolling_evidence(curve.round())[1]) < 0


def test_overlapping_periods_are_asked_about_and_a_coded_total_is_found(tmp_path):
    rows = [f"2021-02-0{n}-2021-02-{n + 6:02},0,{50 + n * n % 7}" for n in range(1, 8)]
    rows += [
        f"2021-02-0{n}-2021-02-{n + 6:02},{age},{25 + n * n % 7 * (age == 9)}"
        for n in (5, 6, 7)
        for age in (9, 19)
    ]
    path = write(tmp_path, "\n".join(["semaine,cl_age90,cas", *rows]))
    data = read(path, **options_in(refusal(path))[0])
    assert reports_of(data) == {"2021-02-13": (50, 7)}


def test_fractions_among_the_columns_show_them_to_be_measures(tmp_path):
    table = pd.read_csv(CASES).query("region == 'Arnby'").drop(columns="region")
    table = table.rename(columns={"cases": "casos"}).assign(casos_est=1.5)
    text = table.assign(**dict.fromkeys("abcdefgh", 0.25)).to_csv(index=False)
    remedy = options_in(refusal(path := write(tmp_path, text)))[0]
    assert total(read(path, **remedy)) == 564


def test_sequences_that_no_row_lists_are_other(tmp_path):
    rows = [f"2021-01-0{day},{name},{n},100" for day in (1, 2) for name, n in (("A", 30), ("B", 9))]
    path = write(tmp_path, "\n".join(["date,variant,variant_cases,sample_size", *rows]))
    [warning] = warnings_of(read(path, kind="sequences"))
    found = read(path, kind="sequences", **options_in(warning)[0]).main_stream.sequences.table
    assert found.groupby("variant")["count"].sum().to_dict() == {"A": 60, "B": 18, "other": 122}


def test_years_among_months_and_weeks_are_left_out():
    months = read(FILES / "years-then-months.csv")
    assert (total(months), reports_of(months)["2020-01-31"]) == (1862, (118, 31))
    for options in ({}, {"kind": "weekly"}):
        weeks = read(FILES / "years-then-weeks.csv", **options)
        assert next(iter(reports_of(weeks).items())) == ("2020-01-11", (27, 7))
    assert ["lines 2, 3, 4" in one for one in warnings_of(months)] == [True]


@pytest.mark.parametrize("duplicates", [None, "sum"])
@pytest.mark.parametrize("word", ["total", "kaikki"])
def test_a_categorys_total_stands_for_its_parts(tmp_path, duplicates, word):
    text = (FILES / "types-and-their-total.csv").read_text().replace("total", word)
    data = read(write(tmp_path, text), duplicates=duplicates)
    assert (total(data), reports_of(data)["2023-01-15"]) == (393, (24, 7))


def test_a_total_with_untyped_cases_is_never_added_to_its_parts(tmp_path):
    table = pd.read_csv(FILES / "types-and-their-total.csv")
    table.loc[table["virus_type"] == "total", "cases"] += 5
    path = write(tmp_path, table.to_csv(index=False))
    remedy = options_in(refusal(path))[0]
    assert remedy == {"where": "virus_type=total"}
    assert total(read(path, **remedy)) == total(read(path, duplicates="sum")) == 393 + 80


def test_the_totals_of_states_and_of_their_nation_are_found(tmp_path):
    towns = pd.DataFrame(np.random.default_rng(0).poisson(9, (8, 5)), columns=[*"abcde"])
    table = towns.assign(Norra=towns.a + towns.b, Södra=towns.c + towns.d + towns.e)
    table = table.assign(Riket=towns.sum(axis=1))[["Riket", "Norra", *"ab", *"cde", "Södra"]]
    text = table.set_axis(pd.date_range("2022-01-01", periods=8, name="date")).to_csv()
    assert read(write(tmp_path, text)).regions == tuple("abcde")


@pytest.mark.parametrize("unit", [1, 0.01])
def test_commuters_in_shares_are_multiplied_by_the_residents(tmp_path, unit):
    matrix = pd.read_csv(FILES / "commuters-percent.csv", index_col=0) * unit
    path = write(tmp_path, matrix.round(4).to_csv(), "commuters.csv")
    data = read(CASES, population=PEOPLE, mobility=path)
    np.testing.assert_allclose(data.commuters.toarray()[0], [0, 6300, 3150])
    assert ["shares of all its residents" in one for one in warnings_of(data)] == [True]
    path = write(tmp_path, matrix.round(4).T.rename_axis("home").to_csv(), "commuters.csv")
    assert "--home-column 'columns'" in refusal(CASES, population=PEOPLE, mobility=path)


def test_labels_that_nothing_shows_to_be_regions_leave_a_warning_with_true_remedies():
    path = FILES / "diseases-only.csv"
    [warning] = warnings_of(read(path))
    where, region, duplicates, *_ = options_in(warning)
    assert total(read(path, **where)) == 41
    summed = read(path, **region, **duplicates)
    assert (summed.regions, total(summed)) == (("all",), 363)
    assert options_in(refusal(path, population=54_000))[0] == where
    assert not warnings_of(read(path, region_column="disease"))


def test_a_label_that_fills_a_similar_ones_gap_is_a_misspelling(tmp_path):
    data = read(write(tmp_path, CASES.read_text().replace("27,Belmoor", "27,Belmor")))
    pd.testing.assert_frame_equal(counts_of(data), counts_of(read(CASES)))
    assert ["'Belmor' was taken for 'Belmoor'" in one for one in warnings_of(data)] == [True]


def test_sequences_with_thousands_marks_and_stray_stops(tmp_path):
    rows = ["01;Delta;1.269", "01;BA.1;830", "02;Delta.;911", "02;BA.1;1.004", "03;Delta;2"]
    path = write(tmp_path, "date;variant;count" + "".join(f"\n2022-01-{row}" for row in rows))
    found = read(path, kind="sequences").main_stream.sequences.table
    assert found.groupby("variant")["count"].sum().to_dict() == {"BA.1": 1834, "Delta": 2182}


def test_na_is_a_region_among_codes(tmp_path):
    text = CASES.read_text().replace("Arnby", "NA").replace("Belmoor", "MD")
    assert read(write(tmp_path, text.replace("Corvale", "CT"))).regions == ("NA", "MD", "CT")


@pytest.mark.parametrize(
    "options",
    [{}, {"date_column": "veckonummer"}, {"year_column": "år"}, {"year": 2021, "weeks": "iso"}],
)
def test_columns_of_year_and_week_are_told_by_their_numbers(options):
    reports = reports_of(read(FILES / "year-week-swedish.csv", **options))
    assert (reports["2021-01-10"], reports["2022-01-09"]) == ((35, 7), (34, 7))


def test_numbers_up_to_twelve_beside_one_year_may_be_weeks_or_months(tmp_path):
    path = write(tmp_path, "rok,nr,ile\n" + "".join(f"2021,{n},{n * 7 % 5}\n" for n in range(1, 9)))
    assert options_in(refusal(path))[:2] == [{"kind": "monthly"}, {"weeks": "iso"}]
    assert reports_of(read(path, kind="monthly"))["2021-02-28"] == (4, 28)
    assert reports_of(read(path, weeks="iso"))["2021-01-17"] == (4, 7)


def test_headings_that_join_a_measure_and_a_region():
    path = FILES / "measure-and-region-headings.csv"
    remedy = options_in(refusal(path))[0]
    assert remedy == {"value_column": "cases"}
    data = read(path, **remedy, streams={"deaths": {}})
    assert counts_of(data).loc["2022-04-26"].to_dict() == {"Arnby": 37, "Belmoor": 15}
    assert counts_of(data, "deaths").loc["2022-04-26"].tolist() == [4, 1]


def test_counts_without_a_date_are_left_out_and_said():
    data = read(FILES / "undated-count.csv")
    assert total(data) == 564
    assert any("9 of the cases have no date" in note for note in data.notes)
    released = read(FILES / "releases-undated.csv")
    assert reports_of(released)["2022-04-25"] == (32, 1)
    assert any("have no date: line 41" in note for note in released.notes)


def test_a_summary_before_the_counts_names_the_other_sheet():
    assert options_in(refusal(FILES / "summary-sheet-first.xlsx"))[0] == {"sheet": "By day"}


def test_one_of_several_tables_in_an_archive_is_asked_for(tmp_path):
    path = Path(shutil.copy(FILES / "table-with-leaflet.zip", tmp_path))
    with zipfile.ZipFile(path, "a") as archive:
        archive.write(PEOPLE, "People.csv")
    remedy = options_in(refusal(path))[0]
    data = read(path, **remedy, population=f"{path}#People.csv")
    assert (total(data), data.population.sum(), warnings_of(data)) == (983, 360_000, [])


def test_a_blank_population_is_called_that():
    message = refusal(CASES, population=FILES / "population-blank.csv")
    assert "The population of Arnby is blank" in message


def test_local_and_imported_cases_are_no_regions():
    path = FILES / "local-and-imported.csv"
    remedy = options_in(refusal(path, population=54_000))[0]
    data = read(path, population=54_000, **remedy)
    assert [total(data), data.imported.sum()] == pd.read_csv(path).iloc[:, 1:].sum().tolist()


def test_rows_can_be_excluded(tmp_path):
    path = write(tmp_path, CASES.read_text() + "2022-05-08,,3\n")
    assert total(read(path, **options_in(refusal(path))[0])) == 983
    assert read(CASES, where=["region!=Arnby", "region!=Corvale"]).regions == ("Belmoor",)


def test_sequences_of_overlapping_weeks_and_of_all_ages_count_once(tmp_path):
    rows = [
        f"2021-02-{day:02}-2021-02-{day + 6:02},{age},{n * day},{n * (20 - day)}"
        for day in range(1, 16)
        for age, n in ((0, 5), (9, 2), (19, 3))
    ]
    path = write(tmp_path, "\n".join(["semaine,cl_age90,Alpha,Delta", *rows]))
    assert reports_of(read(path, kind="sequences")) == {
        f"2021-02-{day:02}": (100, 7) for day in (7, 14, 21)
    }


def test_codes_that_recur_on_every_date_are_no_values(tmp_path):
    rows = [f"2021-02-0{n},{code},{n * 1.5 + code}" for n in range(1, 8) for code in (0, 65)]
    path = write(tmp_path, "\n".join(["jour,clage,ti", *rows]))
    remedy = options_in(refusal(path, kind="rate"))[0]
    assert reports_of(read(path, kind="rate", **remedy))["2021-02-02"] == (3, 1)


def test_the_cell_at_fault_is_named_if_concentrations_have_units(tmp_path):
    rows = [f"2023-01-{day:02},{1000 + day} gc/L" for day in range(1, 9)]
    path = write(tmp_path, "\n".join(["date,concentration", *rows]))
    assert "'1001 gc/L' is not a number" in refusal(path, kind="wastewater")


def test_the_cell_at_fault_is_named_if_a_year_is_missing(tmp_path):
    rows = [f"{'NA' if week == 6 else 2023},{week},{10 + week}" for week in range(1, 20)]
    message = refusal(write(tmp_path, "\n".join(["year,week,cases", *rows])))
    assert "line 7" in message and "'year'" in message

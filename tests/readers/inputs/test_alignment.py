"""Regions, populations, commuters, ages and drivers, aligned by label across files."""

import numpy as np
import pandas as pd
import pytest

from bayesepi.core.errors import InputError
from bayesepi.readers.cells.region_names import Directory
from bayesepi.readers.inputs.read import read_data
from tests.files import COUNTS, DAYS, LONG, PEOPLE, counts_of, write

DISTRICTS = pd.DataFrame(
    {
        "region": ["05315", "07211", "01003"],
        "name": ["SK Köln", "SK Trier", "SK Lübeck"],
        "state": ["NW", "RP", "SH"],
        "population": [1_080_000, 110_000, 216_000],
    }
)
MATRIX = pd.DataFrame(
    [[900_000, 30, 500], [40, 100_000, 6], [700, 2, 200_000]], *[["Köln", "Trier", "Lübeck"]] * 2
)
EDGES = MATRIX.stack().rename_axis(["home", "work"]).reset_index(name="commuters")


def match(wanted, known):
    found = Directory([(name,) for name in known]).match([(name,) for name in wanted])
    return [None if entry is None else known[entry] for entry in found]


@pytest.mark.parametrize(
    ("wanted", "known"),
    [
        ("1001", "01001"),
        ("LUEBECK", "Lübeck"),
        ("United_Kingdom", "United Kingdom"),
        ("KS Koblenz", "SK Koblenz"),
        ("City of Hamburg", "SK Hamburg"),
        ("Rhein-Hunsrück", "LK Rhein-Hunsrück-Kreis"),
        ("KS Neustadt a.d.W.", "SK Neustadt a.d.Weinstraße"),
    ],
)
def test_names_that_can_mean_only_one_region_match(wanted, known):
    assert match([wanted], ["Mayen-Koblenz", "10010", known]) == [known]


def test_names_that_could_mean_another_region_do_not():
    both = ["SK Kassel", "LK Kassel"]
    assert match(["Kassel"], both) == [None]
    assert match(both, ["Kassel"]) == [None, None]
    assert match(["SK Kassel"], ["LK Kassel"]) == [None]
    assert match(["Mainz", "AE"], ["Mainz-Bingen", "A"]) == [None, None]
    assert match(["Kassel", "KS Kassel"], both) == both[::-1]


def test_ids_get_their_zeros_back_and_names_from_the_population():
    data = read_data(COUNTS.set_axis([1003, 5315], axis=1), population=DISTRICTS)
    assert data.regions == ("01003", "05315")
    assert data.names == ("SK Lübeck", "SK Köln")
    assert data.population.tolist() == [[216_000, 1_080_000]]


def test_inexact_matches_are_noted():
    assert "'Köln' = 'SK Köln'" in " ".join(read_data(COUNTS, population=DISTRICTS).notes)


def test_names_are_unique():
    cases = COUNTS.set_axis(["01003", "05315"], axis=1)
    data = read_data(cases, population=DISTRICTS.assign(name=["Neustadt", "Trier", "Neustadt"]))
    assert data.names == ("Neustadt (01003)", "Neustadt (05315)")


def test_a_near_miss_gets_a_suggestion_and_an_alias_settles_it(tmp_path):
    cases = COUNTS.rename(columns={"Lübeck": "Lübek"})
    with pytest.raises(InputError, match=r"'Lübek'.*Did you mean 'SK Lübeck'.*aliases="):
        read_data(cases, population=DISTRICTS)
    for aliases in ({"Lübek": "01003"}, {"Lübek": "Lübeck"}, write(tmp_path, "SK Lübeck;Lübek\n")):
        assert read_data(cases, population=DISTRICTS, aliases=aliases).population[0, 0] == 216_000


@pytest.mark.parametrize("regions", ["Köln,Lübeck", [5315, "sk lübeck"], "state=NW,state=sh"])
def test_regions_keep_the_order_given(regions):
    data = read_data(COUNTS, population=DISTRICTS, mobility=MATRIX, regions=regions)
    assert data.regions == ("Köln", "Lübeck")
    np.testing.assert_array_equal(counts_of(data), COUNTS[["Köln", "Lübeck"]])
    assert data.commuters.toarray().tolist() == [[0, 500], [700, 0]]


def test_a_name_may_hold_a_comma():
    cases = COUNTS.set_axis(["Korea, South", "Italy"], axis=1)
    people = dict.fromkeys(cases, 5e7)
    data = read_data(cases, population=people, regions="Italy,Korea, South")
    assert data.regions == ("Italy", "Korea, South")


def test_an_unlabelled_series_is_of_the_region_that_is_named():
    series = COUNTS["Köln"].rename("cases")
    with pytest.raises(InputError, match="names no region"):
        read_data(series, population=DISTRICTS)
    assert read_data(series, population=DISTRICTS, regions="Trier").names == ("SK Trier",)


def test_populations_from_a_column_or_from_row_sums():
    data = read_data(LONG.assign(population=LONG["region"].map(PEOPLE)))
    assert data.population.tolist() == [[216_000, 1_080_000]]
    # Those who work in Trier are residents too, though Trier is not modelled.
    for mobility in (MATRIX, EDGES):
        assert read_data(COUNTS, mobility=mobility).population.tolist() == [[200_702, 900_530]]


@pytest.mark.parametrize(
    "text",
    [
        "Kreis;Einwohner;Fläche\nKöln;1.080.000;405,0\nLübeck;216.000;214,2\nGesamt;1.296.000;619,2",
        'town,2021\nKöln,"1,080,000"\nLübeck,"216,000"\n',
        "region,sex,pop\nKöln,f,580000\nKöln,m,500000\nLübeck,f,116000\nLübeck,m,100000\n",
    ],
)
def test_population_files(tmp_path, text):
    data = read_data(COUNTS, population=write(tmp_path, text))
    assert data.population.tolist() == [[216_000, 1_080_000]]


@pytest.mark.parametrize(
    "mobility",
    [
        MATRIX,
        MATRIX.iloc[::-1],
        MATRIX.where(~np.eye(3, dtype=bool)),
        MATRIX.T.rename_axis("work \\ home"),
        MATRIX.assign(Total=MATRIX.sum(axis=1)),
        EDGES,
        EDGES.query("home != work").iloc[:, ::-1],
        EDGES.set_axis(["Wohnort", "Arbeitsort", "Pendler"], axis=1),
        EDGES.set_axis(["i", "j", "x"], axis=1),
        EDGES.replace({"Köln": 5315, "Lübeck": 1003, "Trier": 7211}),
    ],
)
def test_commuter_layouts(tmp_path, mobility):
    text = mobility.to_csv(index=not pd.api.types.is_integer_dtype(mobility.index))
    for source in (mobility, write(tmp_path, text)):
        data = read_data(COUNTS, population=DISTRICTS, mobility=source)
        assert data.commuters.toarray().tolist() == [[0, 700], [500, 0]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"population": None}, "Populations are needed"),
        ({"population": None, "mobility": EDGES.query("home != work")}, "Populations are needed"),
        ({"population": 5000}, "One population was given"),
        ({"population": PEOPLE | {"Köln": 0}}, "Köln is blank or zero"),
        ({"population": PEOPLE | {"Köln": -1}}, "is negative"),
        ({"population": pd.concat([DISTRICTS] * 2)}, "duplicates"),
        (
            {"population": DISTRICTS.rename(columns={"population": "population (1000s)"})},
            "thousands",
        ),
        (
            {"population": DISTRICTS.drop(columns="population").assign(a=1, b=2)},
            "population_column=",
        ),
        (
            {"population": DISTRICTS.rename(columns={"population": "area km2"})},
            "population_column=",
        ),
        ({"regions": "Kölln"}, "Did you mean 'Köln'"),
        ({"regions": "state=BY"}, "Unknown state 'BY'"),
        ({"regions": "land=NW"}, "Unknown column 'land'"),
        ({"mobility": MATRIX * 1000}, "700,000 commuters leave 'Lübeck'"),
        ({"mobility": -MATRIX}, "is negative"),
        ({"mobility": MATRIX / 1e6}, "shares"),
        ({"mobility": MATRIX.iloc[:2, :2]}, "no region 'Lübeck'"),
        ({"mobility": EDGES.replace("Lübeck", "Lübek")}, "Did you mean 'Lübek'"),
        (
            {"mobility": EDGES.assign(work=[*EDGES["work"][:2], "Lübek", *EDGES["work"][3:]])},
            "once",
        ),
        ({"mobility": pd.concat([EDGES] * 2)}, "duplicates"),
        ({"mobility": MATRIX.rename(index={"Trier": "Tier"})}, "The row 'Tier' has no column"),
        ({"contacts": MATRIX}, "age_column="),
        ({"mobility_index": pd.Series(85, DAYS)}, "index_scale="),
        ({"mobility_index": pd.Series(0.9, DAYS - pd.Timedelta("30D"))}, "start= and end="),
        ({"mobility_index": pd.DataFrame({"BY": -5, "HE": -9}, DAYS)}, "index_column="),
    ],
)
def test_what_does_not_fit_together_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        read_data(COUNTS, **{"population": DISTRICTS} | options)


def test_a_matrix_as_r_writes_it(tmp_path):
    path = write(tmp_path, MATRIX.to_csv(sep=" ", index_label=False))
    assert read_data(COUNTS, mobility=path).commuters.toarray().tolist() == [[0, 700], [500, 0]]


def test_a_matrix_without_labels_is_refused(tmp_path):
    path = write(tmp_path, MATRIX.to_csv(header=False, index=False))
    with pytest.raises(InputError, match="neither a matrix"):
        read_data(COUNTS, population=PEOPLE, mobility=path)


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        ({"change": -20}, {}, [0.8, 0.8]),
        ({"index": 80}, {"index_scale": "percent"}, [0.8, 0.8]),
        ({"Köln": 0.5, "Lübeck": 1.1}, {}, [1.1, 0.5]),
        ({"NW": -50, "RP": 0, "SH": 10}, {}, [1.1, 0.5]),
        ({"NW": -50, "RP": -30}, {"index_column": "RP"}, [0.7, 0.7]),
    ],
)
def test_mobility_index_overall_by_region_or_by_state(columns, options, expected):
    index = pd.DataFrame(columns, DAYS)
    data = read_data(COUNTS, population=DISTRICTS, mobility_index=index, **options)
    np.testing.assert_allclose(data.mobility_index, [expected] * 6)


def test_blank_days_of_a_driver_are_interpolated_and_noted():
    warmth = pd.Series([1, np.nan, np.nan, 7, 8], DAYS[:5])
    data = read_data(COUNTS, population=PEOPLE, covariates={"warmth": warmth})
    assert data.covariates["warmth"].T.tolist() == [[1, 3, 5, 7, 8, 8]] * 2
    assert "interpolated" in data.notes[-1]


def test_age_groups_are_aligned_by_their_bounds():
    groups = {"A60+": 3, "A05-A59": 2, "A00-A04": 1, "unknown": 9, "total": 15}
    cases = pd.concat(LONG.assign(group=age, cases=LONG["cases"] * n) for age, n in groups.items())
    sizes = {"under 5": 1e4, "5 to 29": 2e4, "30-59": 3e4, "60 and over": 4e4}
    rows = [(region, age, size) for region in PEOPLE for age, size in sizes.items()]
    population = pd.DataFrame(rows, columns=["region", "age", "population"])
    labels = ["60+", "0-4", "5-59"]
    contacts = pd.DataFrame([[9, 7, 8], [3, 1, 2], [6, 4, 5]], labels, labels)

    data = read_data(cases, population=population, contacts=contacts, age_column="group")
    assert data.ages == ("A00-A04", "A05-A59", "A60+")
    assert data.main_stream.values[0, :, 1].tolist() == [7, 14, 21]
    assert data.population[:, 0].tolist() == [1e4, 5e4, 4e4]
    assert data.contacts.tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]

    wide = pd.DataFrame([[3e4, 1e4, 2e4]] * 2, list(PEOPLE), labels)
    assert read_data(cases, population=wide, age_column="group").population[:, 1].tolist() == [
        1e4,
        2e4,
        3e4,
    ]
    with pytest.raises(InputError, match="do not add up"):
        read_data(cases, population=population.replace("30-59", "30-64"), age_column="group")
    with pytest.raises(InputError, match="populations have none"):
        read_data(cases, population=DISTRICTS, age_column="group")

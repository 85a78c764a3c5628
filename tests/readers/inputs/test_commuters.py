"""Census flows: their columns, their direction, and their sums over small areas."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayesepi as be
from bayesepi.core.errors import InputError
from tests.files import DAYS, options_in, warnings_of, write

COUNTIES = {"06001": "Alder County", "06013": "Birch County", "32001": "Alder County"}
BLOCKS = [f"{county}{block:010}" for county in COUNTIES for block in (4001, 4002, 70_001)]
FLOWS = pd.DataFrame([(h, w) for h in BLOCKS for w in BLOCKS], columns=["home", "work"])
FLOWS["n"] = np.random.default_rng(0).integers(1, 60, len(FLOWS))


def summed(digits):
    ends = [FLOWS[end].str[:digits] for end in ("home", "work")]
    return FLOWS.groupby(ends)["n"].sum().unstack()


MATRIX = summed(5)
PAIRS = MATRIX.stack().reset_index(name="n")


def read(mobility, regions=tuple(COUNTIES), **options):
    cases = pd.DataFrame(3, DAYS, list(regions))
    return be.read_data(cases, mobility=mobility, population=dict.fromkeys(regions, 1e5), **options)


def assert_flows(data, matrix=MATRIX):
    np.testing.assert_array_equal(data.commuters.toarray(), matrix * (1 - np.eye(len(matrix))))


@pytest.mark.parametrize(
    "names",
    [
        ("h_geocode", "w_geocode", "S000"),
        ("commune de résidence", "lieu de travail", "flux"),
        ("woongemeente", "werkgemeente", "banen"),
        ("zone", "workplace zone", "n"),
        ("place of residence", "place", "n"),
    ],
)
@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2]])
def test_headings_give_the_direction(tmp_path, names, order):
    table = PAIRS.set_axis(names, axis=1).iloc[:, order]
    for index in (False, True):
        data = read(write(tmp_path, table.to_csv(index=index)))
        assert_flows(data)
        assert not warnings_of(data)


def test_three_unknown_headings_keep_their_order_with_a_warning():
    table = PAIRS.set_axis(["a", "b", "c"], axis=1)
    assert_flows(data := read(table))
    (warning,) = warnings_of(data)
    assert f"The {MATRIX.iloc[0, 1]} of row 2 live in '06001' and work in '06013' with" in warning
    advice = options_in(warning)
    for options, expected in ((advice[0] | advice[1], MATRIX), (advice[2] | advice[3], MATRIX.T)):
        assert_flows(data := read(table, **options), expected)
        assert not warnings_of(data)


def test_more_unknown_headings_are_asked_about():
    table = PAIRS.set_axis(["geo_code1", "geo_code2", "all"], axis=1).assign(bus=1, car=0)
    with pytest.raises(InputError, match="do not say where the commuters live") as caught:
        read(table)
    advice = options_in(caught.value.message)
    assert_flows(read(table, **advice[0], **advice[1]))
    table = PAIRS.rename(columns={"n": "a"}).assign(b=7)
    with pytest.raises(InputError, match=r"'b' \(7\) in row 1. Name it with commuters_column="):
        read(table)
    assert_flows(read(table, commuters_column="a"))


def test_a_matrix_whose_corner_does_not_say(tmp_path):
    path = write(tmp_path, MATRIX.rename_axis("county").to_csv())
    assert_flows(data := read(path))
    for option, expected in zip(options_in(*warnings_of(data)), (MATRIX, MATRIX.T), strict=True):
        assert_flows(data := read(path, **option), expected)
        assert not warnings_of(data)
    assert_flows(read(path, work_column="county"), MATRIX.T)
    assert not warnings_of(read(write(tmp_path, MATRIX.to_csv())))
    with pytest.raises(InputError, match="no column 'origin'"):
        read(path, home_column="origin")


def test_rows_by_mode_are_summed_without_their_total():
    parts = {"Car": PAIRS["n"] - 3, "Bus": 3, "All categories": PAIRS["n"]}
    assert_flows(read(pd.concat(PAIRS.assign(method=mode, n=n) for mode, n in parts.items())))


@pytest.fixture
def census(tmp_path):
    """Two rows of headings, ids in parts that lost their zeros, a workplace abroad and a note."""
    book, states = openpyxl.Workbook(), {"06": "Calder", "32": "Nevis"}
    names = ["State FIPS Code", "County FIPS Code", "State Name", "County Name"]
    rows = [["Table 1. Commuting flows"], [], ["Residence", *[None] * 3, "Place of Work"]]
    rows[-1] += [None, None, None, "Commuting Flow"]
    rows.append([*names, *names, "Workers in Commuting Flow", "Margin of Error"])

    def end(county):
        return [int(county[:2]), int(county[2:]), states[county[:2]], COUNTIES[county]]

    rows += [[*end(home), *end(work), n, 9] for home, work, n in PAIRS.itertuples(index=False)]
    rows += [[*end("06001"), None, None, "Canada", None, 12, 9], [], ["Source: invented."]]
    for row in rows:
        book.active.append(row)
    book.save(tmp_path / "flows.xlsx")
    return tmp_path / "flows.xlsx"


def test_ids_in_two_parts_below_two_rows_of_headings(census):
    assert_flows(read(census))
    for regions in (["06", "32"], ["Calder", "Nevis"]):
        assert_flows(read(census, regions), summed(2))
    options = {"home_column": "Residence State Name", "work_column": "Place of Work State Name"}
    assert_flows(read(census, ["Calder", "Nevis"], **options), summed(2))


def test_namesakes_are_not_summed(census):
    with pytest.raises(InputError, match="no region 'Alder County'"):
        read(census, ["Alder County", "Birch County"])


@pytest.mark.parametrize("as_numbers", [False, True])
def test_blocks_are_summed_by_the_start_of_their_ids(as_numbers):
    flows = FLOWS.astype("int64") if as_numbers else FLOWS
    assert_flows(read(flows))
    assert_flows(read(flows, ["6", "32"]), summed(2))
    one_state = flows[(FLOWS["home"] < "07") & (FLOWS["work"] < "07")]
    assert_flows(read(one_state, ["06001", "06013"]), MATRIX.iloc[:2, :2])


def test_small_areas_are_summed_by_a_table_of_aliases():
    names = {block: f"Ward {letter}" for block, letter in zip(BLOCKS, "ABCDEFGHI", strict=True)}
    lookup = pd.DataFrame({"ward": names.values(), "county": [block[:5] for block in names]})
    assert_flows(read(FLOWS.replace(names), aliases=lookup))


def test_no_commuter_at_all_is_warned_of():
    assert "Nobody commutes" in warnings_of(read(PAIRS.query("home == work")))[0]

import numpy as np
import pandas as pd
import pytest

from bayesepi.core.errors import InputError
from bayesepi.readers.inputs.read import read_data

DAYS = pd.date_range("2021-03-07", periods=5)
TABLE = pd.DataFrame({"date": DAYS, "local": [3, 0, 5, 2, 4], "abroad": [1, None, 0, 7, None]})


def read(table, population=1e5, **options):
    return read_data(table, population=population, imported_column="abroad", **options)


@pytest.mark.parametrize("abroad", [TABLE.abroad, TABLE.abroad * np.nan])
def test_imported_cases_are_kept_apart(abroad):
    data = read(TABLE.assign(abroad=abroad))
    np.testing.assert_array_equal(data.main_stream.values.ravel(), TABLE.local)
    np.testing.assert_array_equal(data.imported.ravel(), abroad.fillna(0))


def test_they_follow_regions_and_windows():
    table = pd.concat([TABLE.assign(region="A"), TABLE.assign(region="B", abroad=range(5))])
    data = read(table, {"A": 1e5, "B": 1e5}, last_days=4).window(end=DAYS[3]).select(["B"])
    np.testing.assert_array_equal(data.imported.ravel(), [1, 2, 3])


@pytest.mark.parametrize("padded", [False, True])
def test_weekly_ones_are_spread_over_their_days(padded):
    weeks = TABLE.assign(date=pd.date_range(DAYS[0], periods=5, freq="7D"), local=TABLE.local + 40)
    weeks = weeks.set_index("date")
    data = read(weeks.asfreq("D", fill_value=0) if padded else weeks)
    np.testing.assert_allclose(data.imported.ravel(), np.repeat([1, 0, 0, 7, 0], 7) / 7)


def test_a_column_for_each_region_leaves_no_place_for_them():
    with pytest.raises(InputError, match="a row for each date and region"):
        read(TABLE.rename(columns={"local": "A"}).assign(B=2), {"A": 1e5, "B": 1e5})


def test_mers(real_data):
    file = real_data / "rt" / "mers2014_cases.csv"
    data = read_data(file, population=3e7, imported_column="imported")
    assert (data.main_stream.values.sum(), data.imported.sum()) == (459, 64)

"""Files as their publishers release them."""

import numpy as np
import pandas as pd
import pytest

from bayesepi.core.bundled import bundled_file
from bayesepi.core.errors import InputError
from bayesepi.data.quality.overview import describe
from bayesepi.readers.inputs.read import read_data
from bayesepi.readers.layout.panel import read_series
from tests.files import counts_of, reports_of

WORKBOOK = "rlp/Inzidenzen_Corona_RLP.xlsx"
DESTATIS = "rlp/20210414_taegliches_mobilitaetsgeschehen.csv"


@pytest.fixture
def germany(real_data):
    folder = real_data / "germany"
    return {"population": folder / "districts.csv", "mobility": folder / "commuters.csv"}


def test_the_workbook_as_published(real_data):
    series = read_series(real_data / WORKBOOK)
    plain = pd.read_excel(real_data / WORKBOOK, engine="calamine", header=4, index_col=0)
    np.testing.assert_array_equal(series, plain.dropna(how="all").T[::-1])
    # As printed in R. Norets's thesis.
    described = describe(series.loc["2022-01-01":"2022-02-15", "KS Koblenz"])
    assert described["mode"] == 375.7
    assert described["excess kurtosis"] == pytest.approx(-1.022164535)
    with pytest.raises(InputError, match="is not a date"):
        read_series(real_data / WORKBOOK, sheet="2")


def test_the_destatis_file_as_published(real_data):
    plain = pd.read_csv(real_data / DESTATIS, sep=";", decimal=",", index_col=0)
    np.testing.assert_allclose(read_series(real_data / DESTATIS), plain, rtol=1e-14)


def test_the_workbook_agrees_with_the_national_counts(real_data, germany):
    days = {"start": "2020-10-01", "end": "2021-03-31"}
    data = read_data(real_data / WORKBOOK, mobility_index=real_data / DESTATIS, **germany, **days)
    national = read_data(real_data / "germany/cases.csv", regions=data.names, **germany, **days)
    assert len(data.regions) == 36
    assert (data.commuters != national.commuters).nnz == 0
    ratios = counts_of(data).sum().to_numpy() / counts_of(national).sum().to_numpy()
    assert ratios.min() > 0.75 and ratios.max() < 1.1
    index = read_series(real_data / DESTATIS)["RP"].interpolate()[data.dates]
    np.testing.assert_allclose(data.mobility_index[:, 5], 1 + index / 100)


def test_the_workbook_with_the_koblenz_matrix_alone(real_data):
    path = bundled_file("koblenz_commuters_2020.csv")
    matrix = pd.read_csv(path, index_col=0)
    data = read_data(real_data / WORKBOOK, mobility=path, regions=list(matrix))
    np.testing.assert_array_equal(data.population[0], matrix.sum(axis=1))
    count, span = reports_of(data)["2022-06-27"]
    rate = read_series(real_data / WORKBOOK)["KS Koblenz"].iloc[-1]
    assert (count, span) == (pytest.approx(rate * matrix.loc["Koblenz"].sum() / 1e5), 7)


def test_the_raw_german_totals_give_the_tidy_counts(real_data, germany):
    raw = real_data / "germany/raw/inf_lk.csv"
    data = read_data(raw, kind="cumulative", regions="state=RP", **germany)
    tidy = pd.read_csv(real_data / "germany/cases.csv", index_col=0)
    np.testing.assert_array_equal(counts_of(data), tidy[list(data.regions)])
    home, work = data.names.index("LK Mayen-Koblenz"), data.names.index("SK Koblenz")
    assert (data.commuters[home, work], data.commuters[work, home]) == (19_688, 5_444)

from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.sparse import csr_array

from bayesepi.data.netcdf import from_dataset, to_dataset
from bayesepi.readers.inputs.read import read_data
from tests.files import COUNTS, DAYS, LONG, PEOPLE

PLAIN = read_data(COUNTS, population=PEOPLE)
AGES = ["0-59", "60+"]
FULL = read_data(
    pd.concat(LONG.assign(age=age, beds=3)[1:] for age in AGES),
    age_column="age",
    population=pd.DataFrame(50_000, list(PEOPLE), AGES),
    mobility=pd.DataFrame([[0, 5.5], [7, 0]], list(PEOPLE), list(PEOPLE)),
    mobility_index=pd.Series(0.9, DAYS),
    contacts=pd.DataFrame([[1, 2], [3, 4]], AGES, AGES),
    covariates={"rain / mm": COUNTS / 7},
    streams={"beds": {"kind": "prevalence"}},
    start=DAYS[2],
)


def contents(value):
    if isinstance(value, dict):
        return [(name, contents(item)) for name, item in value.items()]
    if isinstance(value, csr_array):
        return value.toarray()
    if isinstance(value, np.ndarray | pd.Index):
        return str(value.dtype), np.asarray(value)
    if hasattr(value, "__dataclass_fields__"):
        return {field.name: contents(getattr(value, field.name)) for field in fields(value)}
    return type(value), value


@pytest.mark.parametrize(
    "data", [PLAIN, FULL, replace(PLAIN, commuters=csr_array((2, 2)), notes=(), simulated=True)]
)
def test_data_survive_netcdf(tmp_path, data):
    to_dataset(data).to_netcdf(tmp_path / "data.nc", engine="h5netcdf")
    loaded = from_dataset(xr.load_dataset(tmp_path / "data.nc", engine="h5netcdf"))
    np.testing.assert_equal(contents(loaded), contents(data))

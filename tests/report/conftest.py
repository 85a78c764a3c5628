import warnings
from dataclasses import replace

import numpy as np
import pytest

from bayesepi.data.stream import Stream
from bayesepi.inference.fitting import fit_study
from bayesepi.presets.study.schema import Study
from bayesepi.report.pages.fit_page import write_report
from tests.epidemics import as_data, commuting_sir, noisy
from tests.pages import with_hostile_text


def _written(run, folder):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", DeprecationWarning)  # Python hides these from users.
        write_report(run, folder / "report.html")
    return folder / "report.html"


@pytest.fixture(scope="session")
def hostile_page(constant_run, tmp_path_factory):
    return _written(with_hostile_text(constant_run), tmp_path_factory.mktemp("hostile"))


@pytest.fixture(scope="session")
def ragged_run():
    """One region in two age groups: daily cases with a gap and a correction, and weekly deaths."""
    population = np.array([300_000.0])
    infections, _ = commuting_sir(0.26, 0.2, 0, np.array([900.0]), 28, population, np.zeros((1, 1)))
    rng, by_age = np.random.default_rng(0), infections[:, None] * np.array([[2 / 3], [1 / 3]])
    cases = noisy(by_age, rng)
    cases[9:11], cases[20, 0] = np.nan, -5
    deaths = np.full(cases.shape, np.nan)
    deaths[6::7] = rng.poisson(0.02 * by_age.reshape(4, 7, 2, 1).sum(axis=1))
    data = replace(
        as_data(infections, population=[[200_000.0], [100_000.0]], commuters=None),
        ages=("young", "old"),
        simulated=False,
        streams={
            "cases": Stream(cases, np.ones(cases.shape, dtype=int)),
            "deaths": Stream(deaths, np.where(np.isnan(deaths), 1, 7)),
        },
    )
    study = Study(transmission="constant", method="approximate", observation={"weekday": "none"})
    return fit_study(study, data)


@pytest.fixture(scope="session")
def ragged_page(ragged_run, tmp_path_factory):
    return _written(ragged_run, tmp_path_factory.mktemp("ragged"))

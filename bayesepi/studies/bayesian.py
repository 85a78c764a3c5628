"""The two fitted studies' data, fitted as `bayesepi fit` would.

Each keeps its study's model, coupling, recovery rate, districts and days. But the 7-day incidences
count as new cases in weeks that do not overlap, with negative binomial scatter, and the initial
cases and the scale of commuting are inferred along with beta.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayesepi.api.fitting import fit
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.presets.study.schema import Study
from bayesepi.readers.inputs.read import read_data
from bayesepi.studies import koblenz, two_districts
from bayesepi.studies.comparison import BAYESIAN, FAILED_CHECKS, Row
from bayesepi.studies.inputs import DESTATIS, WORKBOOK, daily_values, koblenz_commuters

_Places = tuple[Sequence[str], Floats, Floats]
"""The districts, their populations and their commuters."""

_PARAMETERS = ("beta", "R0", "kappa")
_STATISTICS = {"mean": "posterior mean", "q2.5": "2.5% quantile", "q97.5": "97.5% quantile"}


def bayesian_studies(name: str, folder: Path) -> dict[str, tuple[Study, Data]]:
    """Return the study and data to fit for each period, leaving out those that lack files."""
    if not (folder / WORKBOOK).is_file():
        return {}
    if name == koblenz.STUDY.name:
        return dict(_koblenz(folder))
    if name == two_districts.STUDY.name:
        places = two_districts.DISTRICTS, two_districts.POPULATION, two_districts.COMMUTERS
        data = _read(folder, places, start="2022-01-02", days=two_districts.POINTS)
        study = _study("Two-district study", "net-flow", gamma=two_districts.GAMMA)
        return {"2022": (study, data)}
    return {}


def bayesian_rows(name: str, folder: Path, out: Path | None, progress: bool) -> Iterator[Row]:
    """Fit each period of the named study and yield its rows. Reports are written to `out`."""
    for period, (study, data) in bayesian_studies(name, folder).items():
        result = fit(data, study=study, progress=progress)
        if progress:
            print(f"{study.title}, Bayesian fit. {result.verdict}", end="\n\n", flush=True)
        status = BAYESIAN if result.run.verdict.passed else FAILED_CHECKS
        for parameter in _PARAMETERS:
            for column, label in _STATISTICS.items():
                value = result.run.summary.at[parameter, column]
                yield Row(name, f"{period}: {parameter}, {label}", None, value, status)
        if out is not None:
            result.report(out / f"{name}-{period}-bayesian.html")


def _koblenz(folder: Path) -> Iterator[tuple[str, tuple[Study, Data]]]:
    commuters = koblenz_commuters(2020)
    places = koblenz.DISTRICTS, commuters.sum(axis=1), commuters
    for period, (start, _) in koblenz.PERIODS.items():
        data = _read(folder, places, start=start, days=koblenz.POINTS)
        first, last = data.dates[[0, -1]].strftime("%Y-%m-%d")
        travel = np.ones((len(data.dates), 1))
        if period == "winter":
            change = daily_values(folder / DESTATIS, ["RP"], first, last)
            if change is None:
                continue
            travel += change.to_numpy() / 100
        # An index of ones lets autumn and winter share their compiled code.
        data = replace(data, mobility_index=np.tile(travel, len(data.regions)))
        # Each earlier case is in seven of the daily 7-day incidences.
        earlier = daily_values(folder / WORKBOOK, koblenz.DISTRICTS, koblenz.FIRST_DAY, first)
        immune = tuple(np.asarray(earlier)[:-1].sum(axis=0) / (7 * 100_000))
        study = _study(f"Koblenz study, {period}", "visitors", gamma=koblenz.GAMMA, immune=immune)
        yield period, (study, data)


def _study(title: str, coupling: str, **fixed: Any) -> Study:
    settings = {"title": title, "coupling": coupling, "transmission": "constant", "fixed": fixed}
    return Study.model_validate(settings)


def _read(folder: Path, places: _Places, *, start: str, days: int) -> Data:
    districts, population, commuters = places
    return read_data(
        folder / WORKBOOK,
        kind="incidence7",
        regions=districts,
        population=dict(zip(districts, population, strict=True)),
        mobility=pd.DataFrame(commuters, index=list(districts), columns=list(districts)),
        start=start,
        end=pd.date_range(start, periods=days)[-1].date(),
    )

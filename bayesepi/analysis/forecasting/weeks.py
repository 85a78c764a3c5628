"""The main stream a week at a time: what is forecast, and what has come."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.forecast import Forecast, periods_of
from bayesepi.analysis.forecasting.nowcast import nowcast
from bayesepi.core import wording
from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.cadence import Periods, latest_report
from bayesepi.data.places import Places
from bayesepi.inference.runs.run import Run

_DRAWS = 400


class Period(NamedTuple):
    """The main stream's forecast: a total over some days, or a prevalence on the last of them."""

    end: pd.Timestamp
    days: int
    paths: Floats
    """The forecast's draws, with shape (draw, place)."""

    @property
    def name(self) -> str:
        when = "on" if self.days == 1 else f"in the {self.days} days to"
        return f"{when} {wording.day(self.end)}"


def periods(forecast: Forecast, age: str | None = None) -> Iterator[Period]:
    """Yield the main stream's forecast by week, or by report if reports are further apart."""
    stream = forecast.stream()
    paths = forecast.paths[stream] if age is None else forecast._by_age[stream][age]
    reports = max(WEEK // forecast.cadence[stream], 1)
    over_days = forecast.data.streams[stream].measure.over_days
    counted = 1 if over_days == "last" else reports
    spans = periods_of(forecast, stream).spans(forecast.data.streams[stream].measure)
    for last in range(paths.sizes["date"] - 1, -1, -reports)[::-1]:
        if last + 1 >= counted:
            totals = paths.to_numpy()[:, last + 1 - counted : last + 1].sum(axis=1)
            totals = totals / counted if over_days == "mean" else totals
            yield Period(paths.indexes["date"][last], counted * int(spans[last]), totals)


class Past(NamedTuple):
    """The main stream over some fitted days."""

    period: Period
    """Its draws allow for late and missing reports. Without any, the one draw is `reported`."""
    reported: Floats
    """By place, what has been reported so far."""

    @property
    def is_complete(self) -> bool:
        return len(self.period.paths) == 1


def past(run: Run, days: int, end: pd.Timestamp | None = None) -> Past | None:
    """Return the `days` up to `end` or the latest report, or None if the data do not hold them."""
    data, signal = run.data, run.model.main
    last = latest_report(data.main_stream) if end is None else (end - data.dates[0]).days
    if not days - 1 <= last < len(data.dates):
        return None
    end = data.dates[last]
    seen = Places.of(data, signal.name).observed(Periods(np.array([last]), np.array([days])))[0]
    if np.isfinite(seen).all() and not signal.truncated:
        return Past(Period(end, days, seen[None]), seen)
    try:
        found = nowcast(
            run, days=len(data.dates) - last, sum=days if days <= WEEK else 1, draws=_DRAWS
        )
        paths, reported = (x[signal.name].sel(date=end) for x in (found.paths, found.reported))
    except (InputError, KeyError):
        return None
    return Past(Period(end, days, paths.to_numpy()), reported.to_numpy())

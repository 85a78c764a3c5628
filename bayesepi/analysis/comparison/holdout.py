"""A study refitted without its last weeks, and scored on its forecast of them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.analysis.forecasting.forecast import forecast, periods_of
from bayesepi.analysis.forecasting.scores import HUB_LEVELS, covered, weighted_interval_score
from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK
from bayesepi.data.data import Data
from bayesepi.data.places import Places
from bayesepi.inference.runs.run import Run
from bayesepi.presets.standard import model_of
from bayesepi.presets.study.schema import Study
from bayesepi.presets.study.variants import without_hindsight
from bayesepi.signals.truncation.of_stream import last_settled_day

_LEAST_FITTED_DAYS = 14


class HoldOut(NamedTuple):
    wis: float
    """The mean weighted interval score of log(1 + count), over regions and weeks.

    On this scale it is roughly a relative error, and small regions count as much as large ones.
    """
    covered95: float


def weeks_to_spare(study: Study, data: Data) -> int:
    """Return the most weeks that can be held out while leaving enough days to fit."""
    return max((_complete_days(study, data) - _LEAST_FITTED_DAYS) // WEEK, 0)


def without_last(study: Study, data: Data, weeks: int) -> tuple[Study, Data]:
    """Return the study and data to refit, without the last `weeks` weeks of complete reports."""
    if not 1 <= weeks <= (most := weeks_to_spare(study, data)):
        raise InputError(
            f"Cannot hold out {weeks} week(s) of these {len(data.dates)} days: the refit needs "
            f"{_LEAST_FITTED_DAYS}. Give --holdout 0{f' to {most}' if most else ''}."
        )
    last = data.dates[_complete_days(study, data) - 1 - WEEK * weeks]
    if (releases := data.main_stream.releases) is not None:
        # Use the release that lagged behind `last` as the newest one lags behind the data's end.
        data = data.as_of(last + (releases.as_of[-1] - data.dates[-1]))
    return without_hindsight(study, last.date()), data.window(end=last)


def score_holdout(refit: Run, whole: Data, weeks: int) -> HoldOut:
    """Score the forecast of the main stream's weekly counts, giving NaN if none is known."""
    origin = refit.data.dates[-1]
    future = forecast(refit, days=WEEK * weeks, weeks_end=origin.day_name())
    paths = future.paths[future.stream()].isel(region=slice(1, None))
    periods = periods_of(future, future.stream())
    periods = periods._replace(ends=periods.ends + (refit.data.dates[0] - whole.dates[0]).days)
    truth = Places.of(whole, next(iter(whole.streams))).observed(periods)[:, 1:].clip(0)
    truth[paths.indexes["date"] > origin + pd.Timedelta(weeks=weeks)] = np.nan
    if not (known := ~np.isnan(truth)).any():
        return HoldOut(np.nan, np.nan)
    quantiles = np.quantile(paths.to_numpy()[:, known], HUB_LEVELS, axis=0).T
    return HoldOut(
        float(weighted_interval_score(np.log1p(quantiles), np.log1p(truth[known])).mean()),
        float(covered(quantiles, truth[known], 0.95).mean()),
    )


def _complete_days(study: Study, data: Data) -> int:
    signals = model_of(study, data).signals.values()
    unfinished = (len(one.settings().get("completeness", ())) for one in signals)
    return min(len(data.dates) - max(unfinished), (last_settled_day(data) - data.dates[0]).days + 1)

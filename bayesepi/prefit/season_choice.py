"""Whether a model's forecasts follow a season, and if they cannot, why."""

import functools

import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK
from bayesepi.data.data import Data
from bayesepi.infections.diseases import get_disease
from bayesepi.model.joint import JointModel
from bayesepi.prefit.season import GENTLE, SHARP, WEEKS_A_YEAR, Season
from bayesepi.prefit.years import Years, rates_so_far

_LEAST_FITTED_DAYS = 3 * WEEK
_LEAST_EVIDENCE = np.log(3)


def wants_season(model: JointModel) -> bool:
    infections = model.infections
    if infections.season != "auto":
        return infections.season == "yearly"
    if infections.transmission.trend and _is_seasonal(infections.disease):
        return True
    possible = infections._detects_season and obstacle_to_season(model) is None
    return possible and evidence_of_season(model.context.data) > _LEAST_EVIDENCE


@functools.lru_cache(maxsize=2)
def evidence_of_season(data: Data) -> float:
    """Return the log Bayes factor for a yearly season in the growth of the weeks so far."""
    years = Years.of(data, 0, GENTLE)
    return Season.learn(years.pooled(years.counts, 0)).evidence_of_season


def obstacle_to_season(model: JointModel) -> str | None:
    """Return why no season can be learnt, with the remedy; None if one can."""
    data = model.context.data
    if not model.infections.transmission.trend:
        if model.infections.drifts:
            return "the process is on log R. Put it on the growth rate"
        return "transmission is constant. Use --transmission weekly"
    if np.median(data.main_stream.spans[data.main_stream.reported]) > WEEK:
        return "the counts span more than a week. Give daily or weekly ones"
    if not data.main_stream.measure.is_count and data.main_stream.measure.over_days == "last":
        return "the main stream is of samples. Make one of counts, shares or rates the main one"
    if len(data.dates) < _LEAST_FITTED_DAYS:
        return f"fewer than {_LEAST_FITTED_DAYS} days are fitted. Fit a longer period"
    reported = np.flatnonzero(np.isfinite(rates := rates_so_far(data)).any(axis=1))
    if (weeks := (len(rates) - reported[0]) // WEEK) < WEEKS_A_YEAR:
        return (
            f"the counts go back {weeks} weeks, and {WEEKS_A_YEAR} are needed. Put the earlier "
            "years into the same file, and choose the days to fit with --last-days"
        )
    return None


def has_season(model: JointModel) -> bool:
    return wants_season(model) and obstacle_to_season(model) is None


def years_of(model: JointModel) -> Years:
    """Return the earlier years from which the model's season is learnt."""
    infections = model.infections
    sharp = _is_seasonal(infections.disease) or not infections._detects_season
    return Years.of(model.context.data, model.main.mean_delay, SHARP if sharp else GENTLE)


def _is_seasonal(disease: str | None) -> bool:
    return disease is not None and get_disease(disease).seasonal


def check_season(model: JointModel) -> None:
    if model.infections.season == "yearly" and (obstacle := obstacle_to_season(model)):
        raise InputError(f"No season can be learnt, as {obstacle}. Or use --season none.")

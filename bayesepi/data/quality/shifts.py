"""Abrupt shifts in the recent level of reports: a lasting step, or a dip of a few days.

Each is weighed by its Bayes factor against a smooth trend, and against a sharp turn of the epidemic
itself. An overnight change in transmission would look just like a step, so a step is never taken
out of the counts.
"""

import datetime as dt
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from dateutil.easter import easter

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.quality.trend_model import TrendModel
from bayesepi.data.reporting import Finding

# Shifts are looked for in the last days, after enough reports to show the trend.
_STEP_DAYS, _DIP_DAYS, _LEAST_EARLIER_REPORTS = 28, 14, 5
LONGEST_DIP, SHORTEST_STEP = 5, 3
_MOST_SHIFTS = 2
# On the log scale: the prior sd of a shift, that of each day's departure within a dip, and the
# smallest shift to report.
_SHIFT_SD, _UNEVEN_SD, _LEAST_SHIFT = 0.5, 0.2, np.log(1.25)
# A turn is a sharp change in the daily growth rate, with this prior sd, over this many days.
_TURN_SD, _TURN_DAYS = 0.1, (1, 5)
# The log odds that a shift needs over the trend alone, allowing for the number of dates tried.
_OVER_TREND, _LEAST_DATES = 0.7, 4
# A turn overrules a shift if its log Bayes factor is higher by this margin.
_TURN_MARGIN = 2.0
# A step with these log odds, or one in weekly counts, distorts a fit's trend for this many days.
_CLEAR_STEP, _OBSCURING_DAYS = 5.0, 21
# A reversal is a weekly count at most this share of the last, which had at least this many cases.
_REVERSAL, _MANY_CASES = 0.55, 200


class Shift(NamedTuple):
    """A candidate step or dip in the level of the reports, from day `first` to day `last`."""

    log_bayes_factor: float
    """The log Bayes factor of the trend with this shift, against the trend alone."""
    dates_tried: int
    first: int
    last: int
    terms: Floats
    """The (report, term) regressors, with the shift itself first. A step has no other term."""
    holiday: str = ""

    @property
    def log_odds(self) -> float:
        return self.log_bayes_factor - float(np.log(self.dates_tried))


def find_shifts(
    model: TrendModel, dates: pd.DatetimeIndex, region: int | None, *, caution: float = 0.0
) -> list[Finding]:
    """Return any recent holiday that shows in the reports, and the likeliest other shifts.

    `dates` are the model's days, and `caution` is added to the log odds that are needed.
    """
    if len(model.at) <= _LEAST_EARLIER_REPORTS:
        return []
    found: list[Finding] = []
    for holiday in _holidays(model, dates):
        explained = model.with_terms(holiday.terms)
        log_odds = explained.evidence - model.evidence
        if log_odds > _OVER_TREND + caution and holiday.last >= model.days - _DIP_DAYS:
            found += _finding(model, holiday, region)
        # A holiday that is not observed here must not hide another shift.
        model = explained if log_odds > 0 else model
    for _ in range(_MOST_SHIFTS):
        shift = max(_shifts(model), key=lambda each: each.log_odds, default=None)
        if shift is None or shift.log_odds <= _OVER_TREND + caution:
            break
        if shift.log_bayes_factor < _best_turn(model) - _TURN_MARGIN:
            break
        if not any(
            one.cause and one.first <= shift.first <= shift.last <= one.last for one in found
        ):
            found += _finding(model, shift, region)
        model = model.with_terms(shift.terms)
    return found


def find_reversal(model: TrendModel) -> list[Finding]:
    """Return a step if weekly counts have about halved in the last week, just after a rise.

    A few weekly counts give little evidence for any shift. But delays smooth the effect even of a
    lockdown, and under 2% of weeks of COVID-19 and influenza show so sharp a reversal.
    """
    counts = model.counts[-4:]
    weekly = (
        len(counts) == 4 and (model.spans[-4:] == WEEK).all() and np.ptp(model.at[-4:]) == 3 * WEEK
    )
    if not weekly or counts[-2] < _MANY_CASES or np.diff(counts[:-1]).max() <= 0:
        return []
    if (ratio := float(counts[-1] / counts[-2])) > _REVERSAL:
        return []
    end = int(model.at[-1])
    return [Finding("step", None, end - WEEK + 1, end, "keep", ratio, obscures_trend=True)]


def _finding(model: TrendModel, shift: Shift, region: int | None) -> list[Finding]:
    """Return the shift as a finding, unless it is slight, or a rise of a few days."""
    explained = model.with_terms(shift.terms)
    size = _SHIFT_SD * explained.coefficient(model.known.shape[1]).mean
    if abs(size) < _LEAST_SHIFT / (2 if shift.holiday else 1):
        return []
    # It is decisive if it takes the likely growth rates beyond the plain model's 95% interval.
    plain, without = model.last_growth(), explained.last_growth()
    decisive = abs(without.mean - plain.mean) + without.sd > 2 * plain.sd
    ratio = float(np.exp(size))
    finding = Finding("dip", region, shift.first, shift.last, "keep", ratio, decisive)
    if shift.terms.shape[1] == 1:
        clear = shift.log_odds > _CLEAR_STEP or model.spans[-1] >= WEEK
        upsets = bool(clear and model.days - shift.first <= _OBSCURING_DAYS)
        return [finding._replace(problem="step", obscures_trend=decisive or upsets)]
    if size < 0:
        return [finding._replace(cause=shift.holiday)]
    return [finding._replace(problem="spike")] * (shift.first == shift.last and decisive)


def holiday_seasons(dates: pd.DatetimeIndex) -> Iterator[tuple[str, Any]]:
    """Yield the name and a mask of `dates` for each widely kept holiday, with the day after it."""
    days = np.array(dates.date)
    for year in range(dates[0].year - 1, dates[-1].year + 1):
        seasons = {
            "Easter": (easter(year), -2, 2),
            "May Day": (dt.date(year, 5, 1), 0, 1),
            "Ascension Day": (easter(year), 39, 40),
            "Whitsun": (easter(year), 50, 51),
            "Christmas and New Year": (dt.date(year, 12, 24), 0, 10),
        }
        for name, (day, *offsets) in seasons.items():
            first, last = (day + dt.timedelta(days=offset) for offset in offsets)
            if (inside := (first <= days) & (days <= last)).any():
                yield name, inside


def _starts(model: TrendModel, within: int) -> Any:
    """Return the first days of the recent reports."""
    starts = (model.at - model.spans + 1)[_LEAST_EARLIER_REPORTS:].astype(int)
    return starts[model.at[_LEAST_EARLIER_REPORTS:] >= model.days - within]


def _shifts(model: TrendModel) -> Iterator[Shift]:
    """Yield the likeliest step, and the likeliest dip of each length."""
    days, end = np.arange(model.days), int(model.at[-1])
    starts = _starts(model, _STEP_DAYS)
    # A step may come on any day, also within a report of several.
    if len(starts) and len(dates := np.arange(starts[0], end - SHORTEST_STEP + 2)):
        steps = _SHIFT_SD * (model.covered @ (days[:, None] >= dates))[..., None]
        best, gain = _best(model, steps)
        yield Shift(gain, max(len(starts), _LEAST_DATES), int(dates[best]), end, steps[:, best])

    starts, ends = _starts(model, _DIP_DAYS).tolist(), model.at.tolist()
    runs = [(a, b) for a in starts for b in ends if 0 <= b - a < LONGEST_DIP]
    # A longer report can be a dip by itself, once a later one shows that the level came back.
    runs += [
        (a, b)
        for a, b in zip(starts[:-1], ends[-len(starts) :], strict=False)
        if b - a >= LONGEST_DIP
    ]
    for length in sorted({last - first for first, last in runs}):
        alike = [(first, last) for first, last in runs if last - first == length]
        dips = np.stack([_dip(model, (a <= days) & (days <= b)) for a, b in alike], axis=1)
        best, gain = _best(model, dips)
        yield Shift(gain, max(len(runs), _LEAST_DATES), *alike[best], dips[:, best])


def _holidays(model: TrendModel, dates: pd.DatetimeIndex) -> Iterator[Shift]:
    for name, inside in holiday_seasons(dates):
        first, last = np.flatnonzero(inside)[[0, -1]].tolist()
        if first <= model.at[-1]:
            yield Shift(0.0, 1, first, last, _dip(model, inside), name)


def _dip(model: TrendModel, inside: Any) -> Floats:
    """Return (report, term): the depth of a dip on these days, and each day's own departure."""
    own = model.covered[:, inside]
    depth = own.sum(axis=1, keepdims=True)
    return np.hstack([_SHIFT_SD * depth, _UNEVEN_SD * own])


def _best(model: TrendModel, candidates: Floats) -> tuple[int, float]:
    evidence = model.evidence_with(candidates)
    return int(evidence.argmax()), float(evidence.max() - model.evidence)


def _best_turn(model: TrendModel) -> float:
    """Return the log Bayes factor of the likeliest sharp change in transmission."""
    since = np.arange(model.days)[:, None] - np.arange(model.days)[-_STEP_DAYS - WEEK :]
    ramps = np.hstack([np.clip((since + 1) / length, 0, 1) for length in _TURN_DAYS])
    # The level follows the growth rate, by more or less as the generation time is long or short.
    turns = [ramps.cumsum(axis=0) + model.level_days * ramps, model.level_days / 2 * ramps]
    terms = _TURN_SD * np.tensordot(model.covered, np.stack(turns, axis=-1), axes=1)
    return _best(model, terms)[1]

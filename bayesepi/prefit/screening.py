"""Quick screening of the counts before a fit.

It finds suspect reports, changes in transmission too fast for a weekly trend, and last days that
look incomplete. All three use the normal model of `data/quality/trend_model.py`.
"""

import datetime as dt
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, special

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.data import Data, as_read, with_streams
from bayesepi.data.quality.screening import Known, screened
from bayesepi.data.quality.totals import total_of
from bayesepi.data.quality.trend_model import TREND_PRIOR_SD, TrendModel
from bayesepi.data.sparseness import too_few_for_detail
from bayesepi.infections.sudden_changes import SUDDEN_SD, sudden_basis
from bayesepi.infections.transmission import level_days as level_days_of
from bayesepi.model.composition import Model
from bayesepi.model.joint import JointModel
from bayesepi.model.predictive import prior_medians
from bayesepi.model.protocols import Signal
from bayesepi.signals.drift import steadiest
from bayesepi.signals.truncation.of_stream import share_so_far

# Log Bayes factors. A sudden change is rare, and is searched for on every day.
_OVER_TREND, _OVER_LAPSE, _SHORTFALL_EVIDENCE = 10.0, 2.0, 1.0
_LAPSE_SD, _CLOSED_SHARE = 0.3, 0.1
_MOST_CHANGES = 6
# Nearer the ends, a change in transmission cannot be told from one in reporting.
_MARGIN = 10
_LEAST_REPORTS = 14
# Most late reports come within days, but a few take weeks.
_FADING_DAYS = (0.25, 1, 4)
_LEAST_SHORTFALL, _LEAST_SHARE = 0.2, 0.7


def screened_by(model: Model, data: Data) -> Data:
    """Return the streams that the model fits, with the suspect reports among its counts treated."""
    data, sudden = as_read(model.fitted_data(data)), model.infections.sudden_changes
    turns = (*model.infections.turns, *(() if sudden == "auto" else sudden))
    counts: dict[str, Any] = {name: s for name, s in model.signals.items() if s.takes_counts}
    counts = {name: signal for name, signal in counts.items() if data.streams[name].is_screened}
    if not counts:
        return data
    known = {
        name: Known(share_so_far(data.streams[name], data.dates, s.completeness), s.holidays, turns)
        for name, s in counts.items()
    }
    if len(counts) == len(data.streams):
        return screened(data, known)
    treated = screened(with_streams(data, counts), known).streams
    return replace(data, streams={**data.streams, **treated})


def sudden_changes_of(model: JointModel) -> tuple[dt.date, ...]:
    """Return the dates of the sudden changes that the reports of the sizing signal show.

    If that drifts against another, a sudden change in it may well be one of testing, so the
    steadiest signal's reports are searched.
    """
    data, signal, infections = model.context.data, model.sizing, model.infections
    if signal.drift_process is not None:
        signal = model.signal(steadiest(data))
    sparse = infections.stochastic and too_few_for_detail(data.streams[signal.name])
    if sparse or not (infections.drifts and signal.counts_people):
        return ()
    return tuple(data.dates[day].date() for day in sudden_changes(trend_of_total(model, signal)))


def trend_of_total(model: JointModel, signal: Signal, counts: Floats | None = None) -> TrendModel:
    """Return the normal model of a stream's total over ages and regions, or of other `counts`.

    Counts are scaled up for known right truncation, and days that are too incomplete are left out.
    """
    share, dates, infections = signal.share_so_far(), model.context.data.dates, model.infections
    counts = ((signal.with_midpoints() if counts is None else counts) / share).reshape(
        len(dates), -1
    )
    counts[np.median(share, axis=(1, 2)) < _LEAST_SHARE] = np.nan
    delay = np.asarray(signal.delay_shares(model.fixed | prior_medians(model)))
    changes = (dates.date[:, None] >= np.array(infections.turns)).astype(float)
    effects = np.column_stack(
        [changes, TREND_PRIOR_SD * changes.cumsum(0), *signal.calendar_terms()]
    )
    total, spans = total_of(counts, signal.spans.reshape(len(dates), -1))
    level_days = level_days_of(infections.generation)
    return TrendModel.of(total, spans, effects=effects, delay=delay, level_days=level_days)


def sudden_changes(trend: TrendModel) -> list[int]:
    """Return the days around which transmission changed faster than the weekly trend can follow."""
    daily = trend.at[trend.spans < WEEK]
    if len(daily) < 2 * _MARGIN + WEEK:
        return []
    lag = round(float(trend.at[-1] - trend.delayed[-1] @ np.arange(trend.days)))
    days = np.arange(daily[0] + _MARGIN, daily[-1] - lag - _MARGIN + 1, 2)
    steps = SUDDEN_SD * sudden_basis(trend.days, days.tolist())
    steps[..., 0] = steps[..., 0].cumsum(axis=0)
    trend = trend.only(_while_open(trend))
    terms = np.tensordot(trend.delayed, steps, axes=1)
    # A backlog or a run of holidays upsets the same days, but leaves no lasting change.
    near = days[:, None] + lag + np.arange(-WEEK, WEEK + 1)
    upset = _LAPSE_SD * (trend.at[:, None, None] == near)
    found: list[int] = []
    while len(found) < _MOST_CHANGES and len(days):
        changed = trend.evidence_with(terms)
        eligible = changed > trend.evidence + _OVER_TREND
        if eligible.any():
            both = np.concatenate([terms, upset], axis=-1)
            despite, disturbed = (trend.evidence_with(each[:, eligible]) for each in (both, upset))
            eligible[eligible] = despite > disturbed + _OVER_LAPSE
        if not eligible.any():
            break
        best = int(np.argmax(np.where(eligible, changed, -np.inf)))
        found.append(int(days[best]))
        trend = trend.with_terms(terms[:, best])
        apart = np.abs(days - days[best]) >= WEEK
        days, terms, upset = days[apart], terms[:, apart], upset[:, apart]
    return sorted(found)


def looks_incomplete(model: JointModel, signal: Signal) -> bool:
    """Return whether the stream's last counts fall away as late reports would make them.

    Last days that were left out as a dip count here, unless a holiday explains them. They are the
    best evidence that the days before them are incomplete too.
    """
    stream = model.context.data.streams[signal.name]
    counts, read = signal.with_midpoints(), stream.as_read
    for found in stream.findings:
        unexplained = found.last == len(read.values) - 1 and not found.cause
        if unexplained and (found.problem, found.region, found.treatment) == ("dip", None, "omit"):
            days = slice(found.first, found.last + 1)
            restored = ~signal.reported[days] & (read.values[days] > 0) & (read.spans[days] == 1)
            counts[days][restored] = read.values[days][restored]
    return falls_short(trend_of_total(model, signal, counts))


def falls_short(trend: TrendModel) -> bool:
    """Return whether the last counts fall away from the trend as late reports would make them."""
    if len(trend.at) < _LEAST_REPORTS:
        return False
    ago = trend.at[-1] - trend.at
    shapes = np.exp(-np.sqrt(ago[:, None] / _FADING_DAYS))
    short = trend.evidence_with(shapes[..., None])
    if special.logsumexp(short, b=1 / len(short)) - trend.evidence < _SHORTFALL_EVIDENCE:
        return False
    shortfall = trend.with_terms(shapes[:, np.argmax(short)]).coefficient(-1)
    return bool(shortfall.mean < np.log(1 - _LEAST_SHORTFALL))


def _while_open(trend: TrendModel) -> Any:
    """Return a mask without the near-zero reports of a closure, and the backlog that follows."""
    daily = trend.counts / trend.spans
    usual = ndimage.median_filter(daily, 2 * WEEK + 1, mode="mirror")
    return ~ndimage.binary_dilation(daily + 1 < _CLOSED_SHARE * usual, [False, True, True])

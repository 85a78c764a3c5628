"""Quick screening of the counts before a fit.

It finds suspect reports, changes in transmission too fast for a weekly trend, and last days that
look incomplete. All three use the normal model of `data/quality/trend_model.py`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import ndimage, special

from bayesepi.core.types import WEEK
from bayesepi.data.data import Data, as_read
from bayesepi.data.quality.screening import Known, screened
from bayesepi.data.quality.totals import total_of
from bayesepi.data.quality.trend_model import TREND_PRIOR_SD, TrendModel
from bayesepi.data.sparseness import left_to_chance
from bayesepi.data.stream import Stream
from bayesepi.infections.transmission import SUDDEN_SD, sudden_basis
from bayesepi.model.joint import EpidemicModel
from bayesepi.model.prior_draws import prior_medians
from bayesepi.prefit.truncation.of_stream import share_so_far
from bayesepi.presets.standard import build_model
from bayesepi.presets.study.schema import Study
from bayesepi.signals.counts import CountSignal, delay_shares, stream_options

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


def screened_for(study: Study, data: Data) -> Data:
    """Return the data with their suspect reports treated, given what the study knows of them."""
    data, options = as_read(data), study.transmission
    turns = (
        *options.change_points,
        *(() if options.sudden_changes == "auto" else options.sudden_changes),
    )
    known = {
        name: Known(
            share_so_far(data.streams[name], data.dates, own.completeness), own.holidays, turns
        )
        for name, own in stream_options(study, data).items()
    }
    return screened(data, known)


def with_sudden_changes(study: Study, data: Data) -> Study:
    """Return the study with the sudden changes that the counts show, if it has them as "auto"."""
    options = study.transmission
    if options.kind != "weekly" or options.sudden_changes != "auto":
        return study
    if left_to_chance(study, data):
        return study
    model = build_model(study, data)
    days = sudden_changes(trend_of_total(model, model.streams[0]))
    if not days:
        return study
    found = {"sudden_changes": tuple(data.dates[day].date() for day in days)}
    return study.model_copy(update={"transmission": options.model_copy(update=found)})


def trend_of_total(model: EpidemicModel, reports: CountSignal) -> TrendModel:
    """Return the normal model of a stream's total over ages and regions.

    Counts are scaled up for known right truncation, and days that are too incomplete are left out.
    """
    share, days = reports.share_so_far(), len(reports.counts)
    counts = (reports.with_midpoints() / share).reshape(days, -1)
    counts[np.median(share, axis=(1, 2)) < _LEAST_SHARE] = np.nan
    delay = np.ones(1)
    if reports.longest_delay:
        known = model.fixed | prior_medians(model)
        mean, sd = (reports.value(known, name) for name in ("delay_mean", "delay_sd"))
        delay = np.asarray(delay_shares(mean, sd, reports.longest_delay))
    changes = model.variation.since_change
    effects = [reports.holidays, changes, TREND_PRIOR_SD * changes.cumsum(axis=0)]
    by_region = (reports.public_holidays, reports.changes)
    effects += [terms.mean(axis=1) for terms in by_region if terms is not None]
    total, spans = total_of(counts, reports.spans.reshape(days, -1))
    return TrendModel.of(
        total, spans, effects=np.column_stack(effects), delay=delay, level_days=model.level_days
    )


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


def looks_incomplete(model: EpidemicModel, reports: CountSignal, stream: Stream) -> bool:
    """Return whether the stream's last counts fall away as late reports would make them.

    Last days that were left out as a dip count here, unless a holiday explains them. They are the
    best evidence that the days before them are incomplete too.
    """
    counts, reported, read = reports.counts.copy(), reports.reported.copy(), stream.as_read
    for found in stream.findings:
        unexplained = found.last == len(read.values) - 1 and not found.cause
        if unexplained and (found.problem, found.region, found.treatment) == ("dip", None, "omit"):
            days = slice(found.first, found.last + 1)
            restored = ~reported[days] & (read.values[days] > 0) & (read.spans[days] == 1)
            counts[days][restored], reported[days][restored] = read.values[days][restored], True
    return falls_short(trend_of_total(model, replace(reports, counts=counts, reported=reported)))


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

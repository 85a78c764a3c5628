"""Lapses in one region's reporting: days without reports, backlogs, and lone spikes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.quality.expected_reports import (
    ExpectedReports,
    evidence_of_shortfall,
    excess_in_sds,
)
from bayesepi.data.reporting import Finding

# Thresholds on minus the log probability. The last reports decide the trend, so theirs is lower.
_EVIDENCE, _EVIDENCE_AT_END, _LAST_DAYS = 11.0, 6.0, 7
# As shares of the expected count: a report of next to nothing, one held back, and one cut short.
_SILENT, _LOW, _CUT_SHORT = 0.2, 0.5, 0.75
# An epidemic may itself fall at this daily rate, and a log level has at least this variance.
_FASTEST_FALL, _LEAST_VARIANCE = 0.1, 0.05
_LONGEST_BACKLOG = 28
_HIGH_SDS, _PLAUSIBLE_SDS = 1.5, 2.5
_SPIKE_FACTOR = 1.5
_LEAST_EARLIER_REPORTS, _RECENT_DAYS = 3, 3


def find_silences(reports: ExpectedReports, region: int, *, adds_up: bool) -> Iterator[Finding]:
    """Yield the runs of reports that are far too low, with any backlog that follows them.

    A run and the report after it are pooled if their sum is as expected. Otherwise a run of next to
    nothing is left out. Only counts that add up over days (`adds_up`) can have a backlog.
    """
    rates, taken = reports.rates, np.zeros(len(reports.counts) + 1, bool)
    levels = _levels_before(reports)
    for share in (_SILENT, _LOW) if adds_up else (_SILENT,):
        suspect = (rates <= share * levels) & (levels * reports.exposure > 2)
        for start in np.flatnonzero(suspect):
            stop = start + int(np.argmax(np.append(rates[start:], np.inf) > share * levels[start]))
            if taken[start : stop + 1].any():
                continue
            run = slice(start, stop)
            finding = _backlog(reports, region, run, levels[start]) if adds_up else None
            if finding is None and share == _SILENT:
                finding = _silence(reports, region, run, levels[start])
            if finding is not None:
                taken[start : stop + (finding.treatment == "pool")] = True
                yield finding


def find_spikes(reports: ExpectedReports, region: int, *, adds_up: bool) -> Iterator[Finding]:
    """Yield the lone reports that are far above what both sides predict.

    One that follows days without a report is taken to cover them, if that explains it. The last
    report counts only if it is of less than a week, as the epidemic itself may jump in a week.
    """
    rates, spans = reports.rates, reports.last - reports.first + 1
    sds = [
        excess_in_sds(
            reports.counts, np.exp(side.mean) * reports.exposure, side.variance + reports.noise
        )
        for side in (reports.before, reports.after)
    ]
    # One or two later reports give no trend, and the test of the neighbours takes their place.
    sds[1][-2:] = np.inf
    beside = np.maximum(np.append(np.inf, rates[:-1]), np.append(rates[1:], 0.0))
    excess = np.minimum(*sds).clip(0)
    high = (excess**2 / 2 > _needed(reports, reports.last)) & (rates > _SPIKE_FACTOR * beside)
    for at in np.flatnonzero(high):
        expected = np.exp(reports.before.mean[at]) * reports.exposure[at]
        first, last, ratio = reports.first[at], reports.last[at], reports.counts[at] / expected
        gap = first - reports.last[at - 1] - 1
        variance = reports.before.variance[at] + reports.noise[at]
        with_gap = excess_in_sds(reports.counts[at], expected * (1 + gap / spans[at]), variance)
        if adds_up and 0 < gap <= _LONGEST_BACKLOG and abs(with_gap) < _PLAUSIBLE_SDS:
            yield Finding("backlog", region, int(first - gap), int(last), "pool", float(ratio))
        elif at >= _LEAST_EARLIER_REPORTS and (spans[at] < WEEK or at < len(rates) - 1):
            yield Finding("spike", region, int(first), int(last), "omit", float(ratio))


def _levels_before(reports: ExpectedReports) -> Floats:
    """Return the daily rate that each report should have at least, by the reports before it.

    The filter lags behind a steep fall, so the last few days and their own decline cap it.
    """
    count = max(round(_RECENT_DAYS / np.median(reports.last - reports.first + 1)), 1)
    recent = pd.Series(reports.rates).rolling(count).mean().shift()
    decline = ((recent + 1) / (recent.shift(count) + 1)).clip(upper=1).fillna(1)
    levels = np.fmin(np.exp(reports.before.mean), recent * decline ** ((count + 1) / (2 * count)))
    return np.where(np.arange(len(levels)) < _LEAST_EARLIER_REPORTS, 0.0, levels)


def _needed(reports: ExpectedReports, day: np.ndarray) -> np.ndarray:
    return np.where(reports.last[-1] - day < _LAST_DAYS, _EVIDENCE_AT_END, _EVIDENCE)


def _shortfall(reports: ExpectedReports, run: slice, level: float) -> float:
    """Return the evidence that the run's sum is too low even for a steeply falling epidemic."""
    elapsed = (reports.first[run] + reports.last[run] + 1) / 2 - reports.first[run.start]
    expected = level * reports.exposure[run] * np.exp(-_FASTEST_FALL * elapsed)
    weights = expected / expected.sum()
    variance = reports.before.variance[run.start] + weights**2 @ reports.noise[run]
    # Reporting may stop part-way through the first report, so the rest are also judged without it.
    totals, means = (np.array([x.sum(), x[1:].sum()]) for x in (reports.counts[run], expected))
    return float(evidence_of_shortfall(totals, means, variance + _LEAST_VARIANCE).max())


def _silence(reports: ExpectedReports, region: int, run: slice, level: float) -> Finding | None:
    first, last = int(reports.first[run.start]), int(reports.last[run.stop - 1])
    # Reports that go on for long at a lower level are a step, and still show the trend.
    reporting = np.count_nonzero(reports.counts[run])
    if reporting > max(WEEK * len(reports.counts[run]) / (last - first + 1), 1):
        return None
    if run.stop < len(reports.counts):
        level = min(level, float(reports.rates[run.stop : run.stop + 3].mean()))
    # Where cases come in bursts, zeros are as likely as they have lately been.
    zeros = np.mean(reports.counts[: run.start][-2 * WEEK :] == 0)
    as_before = -len(reports.counts[run]) * np.log(zeros + 1e-9)
    if min(_shortfall(reports, run, level), as_before) <= _needed(reports, np.array(last)):
        return None
    ratio = reports.counts[run].sum() / (level * reports.exposure[run].sum())
    # A report of several days that falls short just before may already lack some of them.
    earlier = run.start - 1
    cut_short = reports.rates[earlier] < _CUT_SHORT * np.exp(reports.before.mean[earlier])
    if cut_short and reports.first[earlier] < reports.last[earlier] == first - 1:
        first = int(reports.first[earlier])
    return Finding("silence", region, first, last, "omit", float(ratio))


def _backlog(reports: ExpectedReports, region: int, run: slice, level: float) -> Finding | None:
    at, whole = run.stop, slice(run.start, run.stop + 1)
    if at == len(reports.counts):
        return None
    first, last = int(reports.first[run.start]), int(reports.last[at])
    spans = reports.last[whole] - reports.first[whole] + 1
    if last - first >= _LONGEST_BACKLOG + spans[-1] or spans.sum() != last - first + 1:
        return None
    later = reports.rates[at + 1 : at + 4]
    resumed = float(later.mean()) if len(later) > 1 else level
    variance = reports.before.variance[run.start] + reports.noise[at]
    expected = resumed * reports.exposure[at]
    alone = excess_in_sds(reports.counts[at], expected, variance)
    in_all = (level * resumed) ** 0.5 * reports.exposure[whole].sum()
    # The level is less well known in the middle of a long run.
    drift = (_FASTEST_FALL * (last - first) / 4) ** 2
    pooled = excess_in_sds(reports.counts[whole].sum(), in_all, variance + drift)
    if alone < _HIGH_SDS or abs(pooled) > min(alone, _PLAUSIBLE_SDS):
        return None
    evidence = _shortfall(reports, run, level) + (alone**2 - pooled**2) / 2
    if evidence <= _needed(reports, np.array(last)):
        return None
    return Finding(
        "backlog", region, first, last, "pool", float(reports.counts[at] / (expected + 0.5))
    )

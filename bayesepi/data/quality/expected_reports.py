"""What each report of a region was expected to be, by the reports before it and by those after it.

The logarithm of the daily rate follows a local linear trend, which a Kalman filter tracks in either
direction (Durbin and Koopman 2012, section 3.2). Day-of-week effects and the noise are estimated by
medians and quantiles, and innovations are clipped, so that an artefact hardly moves what it is
judged by.
"""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.stream import Stream

CLUSTER_SIZE = 2.0
"""The variance of small counts relative to Poisson, since cases come in clusters."""
# Daily sds of the changes in the log rate, and in its slope.
_LEVEL_SD, _SLOPE_SD = 0.03, 0.015
_FIRST_SLOPE_SD, _UNKNOWN = 0.15, 25.0
_CLIPPED_SDS = 3.0
# The prior guess of a daily report's noise, as an sd of its logarithm, and its weight in reports.
_USUAL_NOISE, _PRIOR_REPORTS = 0.3, 4.0
# With fewer, a sharp peak of the epidemic would pass for a day-of-week effect.
_LEAST_WEEKS = 3
_WELL_COUNTED, _NOISE_QUANTILE = 5, 0.75


class Prediction(NamedTuple):
    """The mean and variance of the log daily rate."""

    mean: Any
    variance: Any


@dataclass(frozen=True)
class ExpectedReports:
    """Reports and their predictions, as (report, region) arrays in date order, padded with NaN."""

    first: Floats
    last: Floats
    """The first and the last day that each report covers, as positions in the calendar."""
    counts: Floats
    exposure: Floats
    """The expected count for a daily rate of 1: the span, times weekday effect and completeness."""
    noise: Floats
    """The variance of the log count, beyond the sampling variance of the count itself."""
    before: Prediction
    after: Prediction

    @classmethod
    def of(cls, stream: Stream, shares: Floats, changes: Any) -> Self:
        """Predict the reports of a stream that has one age group.

        `shares` is the completeness of each report, and `changes` marks the days on which the level
        may jump. Both are (day, region).
        """
        values, spans = stream.values[:, 0], stream.spans[:, 0]
        usable = (values >= 0) & (shares > 0)
        order = np.argsort(~usable, axis=0, kind="stable")[: usable.sum(axis=0).max()]

        def by_report(by_day: Any) -> Floats:
            return np.take_along_axis(np.where(usable, by_day, np.nan), order, axis=0)

        last, counts, span = map(by_report, (np.arange(len(values))[:, None], values, spans))
        exposure = by_report(spans * shares * _weekday_factors(stream))
        logs = np.log((counts + 0.5) / exposure)
        # An estimated completeness may be wrong by about as much as it corrects.
        noise = _noise(logs, counts, span) + np.log(by_report(shares)) ** 2
        variances = noise + CLUSTER_SIZE / (counts + 1)
        middle, era = last - (span - 1) / 2, by_report(changes.cumsum(axis=0))
        before = _filtered(middle, logs, variances, era)
        after = _filtered(-middle[::-1], logs[::-1], variances[::-1], era[::-1])
        after = Prediction(after.mean[::-1], after.variance[::-1])
        return cls(last - span + 1, last, counts, exposure, noise, before, after)

    def region(self, region: int) -> Self:
        """Return one region's reports, as arrays of (report,) without padding."""
        own = np.s_[: np.isfinite(self.counts[:, region]).sum(), region]
        arrays = (self.first, self.last, self.counts, self.exposure, self.noise)
        sides = (
            Prediction(side.mean[own], side.variance[own]) for side in (self.before, self.after)
        )
        return type(self)(*(array[own] for array in arrays), *sides)  # type: ignore[arg-type]

    @property
    def rates(self) -> Floats:
        """Each report as a daily rate, corrected for day-of-week effects and completeness."""
        return self.counts / self.exposure


def excess_in_sds(counts: Any, expected: Any, variance: Any) -> Any:
    """Return how far counts lie above their expectation on the log scale, in standard deviations.

    `variance` is that of the log count, beyond its sampling variance.
    """
    chance = CLUSTER_SIZE / (expected + 0.5)
    return np.log((counts + 0.5) / (expected + 0.5)) / np.sqrt(variance + chance)


def evidence_of_shortfall(counts: Any, expected: Any, variance: Any) -> Any:
    """Return minus the log probability of a count this low or lower, under a negative binomial."""
    size, mean = 1 / variance, expected / CLUSTER_SIZE
    tail = special.betainc(size, counts / CLUSTER_SIZE + 1, size / (size + mean))
    return -np.log(np.maximum(tail, 1e-300))


def _weekday_factors(stream: Stream) -> Floats:
    """Return (day, region): the day-of-week effect, as a daily rate relative to the week's mean."""
    rates = stream.values[:, 0] / stream.spans[:, 0]
    weekly = pd.DataFrame(stream.daily_rates()[:, 0].clip(0)).rolling(WEEK, WEEK - 2, center=True)
    level = np.where(rates >= 0, weekly.mean(), np.nan)
    level[:3] = level[-3:] = np.nan
    weekday = np.arange(len(rates)) % WEEK

    def median_by_weekday(ratios: Floats) -> Floats:
        groups = pd.DataFrame(ratios).groupby(weekday)
        return groups.median().where(groups.count() >= _LEAST_WEEKS, 1.0).to_numpy()[weekday]

    seen = np.where(np.isnan(level), np.nan, rates)
    totals = (pd.DataFrame(part).sum(axis=1, min_count=1).to_numpy() + 1 for part in (seen, level))
    shared = median_by_weekday(np.divide(*totals))
    # The pseudo-counts shrink a small region's pattern towards that of all regions.
    return shared * median_by_weekday((seen + 2) / (level * shared + 2))


def _noise(logs: Floats, counts: Floats, spans: Floats) -> Floats:
    """Return each region's variance of log counts beyond sampling noise, by second differences."""
    counted = np.where(counts >= _WELL_COUNTED, logs, np.nan)
    bends = np.diff(counted, 2, axis=0, prepend=np.nan, append=np.nan) / 6**0.5
    known = np.isfinite(bends).sum(axis=0)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # All-NaN regions.
        typical = pd.DataFrame(np.abs(bends)).quantile(_NOISE_QUANTILE).to_numpy()
        chance = np.nanmedian(np.where(np.isfinite(bends), 1 / counts, np.nan), axis=0)
        span = np.nanmedian(spans, axis=0)
    # Weekday effects were fitted to these same reports, and so leave too little of their noise.
    weeks = np.maximum(known * span / WEEK, _LEAST_WEEKS)
    overfit = np.where(span < WEEK, (weeks + 1.5) / (weeks - 1.5), 1.0)
    measured = overfit * (typical / special.ndtri((1 + _NOISE_QUANTILE) / 2)) ** 2 - chance
    total = known * np.nan_to_num(measured).clip(0) + _PRIOR_REPORTS * _USUAL_NOISE**2 / span**0.5
    return total / (known + _PRIOR_REPORTS)


def _filtered(times: Floats, logs: Floats, variances: Floats, eras: Floats) -> Prediction:
    """Return each report's Kalman prediction from earlier ones. A new era resets the level."""
    regions = logs.shape[1]
    level, slope, cross = np.full(regions, np.nan), np.zeros(regions), np.zeros(regions)
    of_level, of_slope = np.full(regions, _UNKNOWN), np.full(regions, _FIRST_SLOPE_SD**2)
    gaps = np.nan_to_num(np.diff(times, axis=0, prepend=np.nan))
    jumps = np.nan_to_num(np.diff(eras, axis=0, prepend=np.nan)) != 0
    means, spreads = np.empty_like(logs), np.empty_like(logs)
    for report, (days, seen, variance) in enumerate(zip(gaps, logs, variances, strict=True)):
        level = level + days * slope
        of_level = of_level + days * (2 * cross + days * of_slope) + _UNKNOWN * jumps[report]
        of_level = of_level + _LEVEL_SD**2 * days + _SLOPE_SD**2 * days**3 / 3
        cross = cross + days * of_slope + _SLOPE_SD**2 * days**2 / 2
        of_slope = of_slope + _SLOPE_SD**2 * days
        means[report], spreads[report] = level, of_level

        level = np.where(np.isnan(level), seen, level)
        total = np.where(np.isnan(seen), np.inf, of_level + variance)
        error = np.nan_to_num(seen - level)
        total = total * np.maximum(np.abs(error) / (_CLIPPED_SDS * np.sqrt(total)), 1) ** 2
        level, slope = level + of_level / total * error, slope + cross / total * error
        of_slope = of_slope - cross**2 / total
        cross, of_level = cross * (1 - of_level / total), of_level * (1 - of_level / total)
    return Prediction(means, spreads)

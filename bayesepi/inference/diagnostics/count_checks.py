"""Checks that the counts are of the kind they were read as, and enough to estimate anything."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from bayesepi.core.types import WEEK, Floats
from bayesepi.core.verdict import Check, Level
from bayesepi.data.data import Data, curves_in, with_streams
from bayesepi.data.notes import warnings_in
from bayesepi.data.sparseness import sparse_counts_notice
from bayesepi.data.stream import Stream
from bayesepi.inference.diagnostics.reporting_checks import reporting_checks
from bayesepi.model.joint import JointModel
from bayesepi.sampling.methods import gives_draws
from bayesepi.signals.negative_counts import count_negatives, resolve_negatives

_WHOLE_TO = 1e-6
_LEAST_CASES, _LEAST_RECENT_CASES, _RECENT_DAYS = 10, 5, 14
# As shares of the counts that are not zero, and of the cases that were reported.
_MANY_NEGATIVES, _MOST_NEGATIVES, _LEAST_NEGATIVES, _LARGE_CORRECTION = 0.05, 0.2, 4, 0.05
_LEAST_REPORTS, _LONG_RISE, _EXPECTED_FALLS = 8, 21, 5
# Rounding a smooth curve moves its second differences by 2 at most.
_ROUNDING, _NOISY_SHARE = 2, 0.1
_ECHO, _CLEAR_ECHO_ERRORS, _TOO_SMOOTH, _WANDERING = -0.25, 2.75, 0.3, 1.8


def count_checks(model: JointModel, method: str) -> Iterator[Check]:
    data, sampled = model.context.data, gives_draws(method)
    for note in warnings_in(data.notes):
        yield Check("Reading", "warn", note)
    counts: list[Any] = [signal for signal in model.signals if signal.takes_counts]
    for name, stream, signal in ((s.name, data.streams[s.name], s) for s in counts):
        if sampled:  # Point methods fit a curve to any numbers.
            yield from _whole_number_checks(name, stream.as_read)
        if stream.measure.adds_up:
            yield from _kind_checks(name, stream.as_read)
        drifts = signal.drift_process is not None and len(model.curves) > 1
        yield from reporting_checks(data, name, intervals=sampled, backed=drifts)
        if count_negatives(stream):
            yield _corrections_check(name, stream, signal.negatives)
    if model.curves and all(signal.counts_people for signal in model.curves):
        yield from _few_cases_checks(with_streams(data, curves_in(data)))
    # Point methods have no stochastic form to turn to.
    if sampled and (notice := sparseness_of(model)):
        yield Check("Sparse counts", "warn", notice)


def sparseness_of(model: JointModel) -> str | None:
    """Return advice to use stochastic dynamics if a deterministic fit has few cases, or None."""
    if model.infections.stochastic or not model.sizing.takes_counts:
        return None
    return sparse_counts_notice(model.context.data.streams[model.sizing.name])


def _whole_number_checks(name: str, stream: Stream) -> Iterator[Check]:
    """Flag fractions: a share has no Poisson noise, and its unit would set its precision."""
    values = stream.values[stream.reported & (stream.values != 0)]
    broken = values[np.abs(values - values.round()) > _WHOLE_TO]
    if stream.reporting.from_rates or not broken.size:
        return
    found = (
        f"{broken.size:,} of the {values.size:,} values of {name} other than zero are not whole "
        f"numbers, such as {broken[0]:g}, and were rounded."
    )
    if 2 * broken.size > values.size and not stream.reporting.trusted:
        advice = (
            "Shares, concentrations and averages are not counts: use --kind proportion, percent, "
            "rate or wastewater. For rates in 7 days per 100,000, use --kind incidence7. If these "
            "are counts, as from a model or a correction, use --trust-reports."
        )
        yield Check("Whole numbers", "fail", f"{found} {advice}", subject=name)
    else:
        advice = "If they are shares, concentrations or averages, the intervals mean nothing."
        yield Check("Whole numbers", "warn", f"{found} {advice}", subject=name)


def _few_cases_checks(data: Data) -> Iterator[Check]:
    name = next(iter(data.streams))
    counts = [stream.with_midpoints().values.clip(0) for stream in data.streams.values()]
    total = sum(np.nansum(values) for values in counts)
    recent = sum(np.nansum(values[-_RECENT_DAYS:]) for values in counts)
    if total < _LEAST_CASES:
        message = (
            f"The counts add up to {total:.0f}, too few to estimate transmission: R0, Rt and the "
            "growth rate only reflect the priors. Check the column of counts, --start and --end, "
            "or fit a larger area."
        )
        yield Check("Few cases", "fail", message, subject=name)
    elif recent < _LEAST_RECENT_CASES:
        message = (
            f"The counts of the last {_RECENT_DAYS} days add up to {recent:.0f}, so the latest Rt "
            "rests on the earlier trend rather than on recent cases."
        )
        yield Check("Few cases", "warn", message, subject=name)


def _corrections_check(name: str, stream: Stream, policy: str) -> Check:
    values = np.nan_to_num(stream.values)
    negative, pooled = values < 0, resolve_negatives(stream, policy).pooled
    count, unpooled = int(negative.sum()), negative & ~pooled
    fates = {
        "pooled with the reports before them": pooled.sum(),
        "counted as zero" if policy == "zero" else "left out": unpooled.sum(),
    }
    listed = " and ".join(f"{number} {fate}" for fate, number in fates.items() if number)
    found = f"{count} negative count{'s' * (count > 1)} of {name}: {listed}."
    share = count / np.count_nonzero(values) if count >= _LEAST_NEGATIVES else 0
    if share > _MANY_NEGATIVES:
        message = (
            f"{found} That is {share:.0%} of the counts other than zero, which is a lot for data "
            "revisions. Most likely new counts were read as cumulative: use --kind daily or weekly "
            "(or prevalence, for people who are ill on the day)."
        )
        level: Level = "fail" if share > _MOST_NEGATIVES else "warn"
        return Check("Corrections", level, message, subject=name)
    ignored = -values[unpooled].sum()
    if ignored > _LARGE_CORRECTION * values.clip(0).sum():
        message = (
            f"{found} The fit still holds {ignored:,.0f} that were taken back, as it cannot know "
            "from which days. Correct those days in the file if you can."
        )
        return Check("Corrections", "warn", message, subject=name)
    return Check("Corrections", "pass", found, subject=name)


def _kind_checks(name: str, stream: Stream) -> Iterator[Check]:
    """Flag running totals and rolling sums, which are smooth and so seem to fit better."""
    days = stream.reported.any(axis=(1, 2))
    series = stream.values[days].reshape(days.sum(), stream.values[0].size).clip(0)
    if len(series) < _LEAST_REPORTS or not _is_noisy(series):
        return
    steps = np.diff(series, axis=0)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    by_chance = np.nansum(special.ndtr((-0.5 - steps) / np.sqrt(series[1:] + series[:-1] + 1e-9)))
    impossible = by_chance >= _EXPECTED_FALLS and falls <= 0.1 * by_chance
    if falls <= 0.05 * rises and (impossible or len(series) > _LONG_RISE):
        message = (
            f"The counts of {name} rise {rises} times and fall {falls} times, so they "
            f"{'are most likely' if impossible else 'may be'} running totals. "
            "If they are, use --kind cumulative."
        )
        yield Check("Kind", "fail" if impossible else "warn", message, subject=name)
    elif np.median(np.diff(np.flatnonzero(days))) == 1 and _is_rolling(stream):
        message = (
            f"Each jump in {name} is undone a week later, as in rolling 7-day sums or means. Those "
            "count each case on seven days, so the intervals are too narrow and the trend lags. "
            "Give daily counts, or every seventh sum with --kind weekly, or rates per 100,000 with "
            "--kind incidence7."
        )
        yield Check("Kind", "fail", message, subject=name)


def _is_noisy(series: Floats) -> bool:
    """Return whether the series have random noise, unlike a model's rounded curve."""
    bends = np.diff(series, 2, axis=0)
    zigzags = bends[1:] * bends[:-1] < -(_ROUNDING**2)
    return bool(zigzags.sum() > _NOISY_SHARE * (series[3:] > 0).sum())


def _is_rolling(stream: Stream) -> bool:
    """Return whether the counts look like rolling 7-day sums, by their second differences.

    A smooth trend hardly enters those. For new counts they are as large over one day as over three,
    at least as large as Poisson noise makes them, and not opposite a week apart. For rolling sums
    they have three times the variance over three days, a tenth of Poisson's, and a correlation of
    -0.5 a week apart.
    """
    counts = np.where(stream.spans == 1, stream.values.clip(0), np.nan)
    bends = _bends(counts, 1)
    products = bends[WEEK:] * bends[:-WEEK]
    days = np.isfinite(products).any(axis=(1, 2)).sum()
    if days < 2 * WEEK:
        return False
    dispersion = np.nanmean(bends**2)
    if not np.nanmean(_bends(counts, 3) ** 2) > _WANDERING * dispersion > 0:
        return False
    echo = np.nanmean(products) / dispersion
    # Regions share their holidays, so only days count as independent, and neighbours overlap.
    clear = min(_ECHO, -_CLEAR_ECHO_ERRORS * np.sqrt(2 / days))
    return bool(echo < (0 if dispersion < _TOO_SMOOTH else clear))


def _bends(counts: Floats, lag: int) -> Floats:
    """Return second differences over `lag` days, in standard deviations under Poisson noise."""
    before, now, after = counts[: -2 * lag], counts[lag:-lag], counts[2 * lag :]
    variances = before + 4 * now + after
    return (before - 2 * now + after) / np.sqrt(np.where(variances > 0, variances, np.nan))

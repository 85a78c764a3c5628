"""Fixed reporting days: days of the week on which a region writes 0 and reports nothing."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK, Floats
from bayesepi.data.reporting import Finding
from bayesepi.data.stream import Stream

# Evidence is a log Bayes factor. That of one zero is capped, so that it takes at least three.
_ENOUGH, _MOST_FOR_A_ZERO, _AGAINST_FOR_A_REPORT = 11.0, 4.0, 4.0
# A zero is judged by a negative binomial of this size, around half the surrounding weeks' mean.
_SIZE, _QUIET_DAY = 2.0, 0.5


def find_schedules(stream: Stream, first_weekday: int) -> Iterator[Finding]:
    """Yield a finding for each region whose zeros keep falling on the same days of the week.

    The `stream` has one age group, and `first_weekday` is the day of the week of its first day.
    """
    counts = np.where(stream.spans == 1, stream.values, np.nan)[:, 0]
    evidence = _evidence_by_day(counts, stream.daily_rates()[:, 0].clip(0))
    for region in np.flatnonzero(evidence.clip(0).sum(axis=0) >= _ENOUGH):
        runs = _silent_runs(evidence[:, region])
        if not runs:
            continue
        # A week's margin takes in the zeros whose surroundings give no evidence.
        first = max(min(first for first, _ in runs) - WEEK + 1, 0)
        last = min(max(last for _, last in runs) + WEEK - 1, len(counts) - 1)
        weekdays = tuple(sorted({(first + first_weekday) % WEEK for first, _ in runs}))
        if len(weekdays) < WEEK:
            yield Finding("schedule", int(region), first, last, "pool", weekdays=weekdays)


def _evidence_by_day(counts: Floats, rates: Floats) -> Floats:
    """Return each day's evidence that its day of the week has no reports, as (day, region)."""
    before, after = (
        pd.DataFrame(rates[::way]).rolling(WEEK, min_periods=WEEK - 2).mean().shift().to_numpy()
        for way in (1, -1)
    )
    expected = _QUIET_DAY * np.nan_to_num(np.fmin(before, after[::-1]))
    of_zero = np.minimum(_SIZE * np.log1p(expected / _SIZE), _MOST_FOR_A_ZERO)
    return np.select([counts == 0, counts > 0], [of_zero, -_AGAINST_FOR_A_REPORT], 0.0)


def _silent_runs(evidence: Floats) -> list[tuple[int, int]]:
    """Return the first and last day of each run of weeks in which one weekday has no reports."""
    by_weekday = [evidence[offset::WEEK] for offset in range(min(WEEK, len(evidence)))]
    # Small counts give little evidence, so the weekdays that never have a report pool theirs.
    always = [offset for offset, weeks in enumerate(by_weekday) if weeks.min() >= 0 < weeks.max()]
    runs = []
    if sum(by_weekday[offset].sum() for offset in always) >= _ENOUGH + len(always) - 1:
        runs = [(offset, offset + WEEK * (len(by_weekday[offset]) - 1)) for offset in always]
    for offset, weeks in enumerate(by_weekday):
        start, total, best = 0, 0.0, _ENOUGH
        for week, gain in enumerate(weeks):
            total += gain
            if total < 0 or (total == 0 and gain <= 0):
                start, total, best = week + 1, 0.0, _ENOUGH
            elif total >= best:
                best = total
                runs.append((offset + WEEK * start, offset + WEEK * week))
    return runs

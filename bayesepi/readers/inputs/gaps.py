"""What absent days and blank cells mean: zero, not known, or part of the next report."""

import numpy as np
import pandas as pd

from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Absent, Reading
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import amount_columns
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Mask

_MEANINGS = {"zero": "zero", "missing": "not known", "later": "part of the next report"}
_SMALL = 3


def omits_zeros(values: Floats) -> bool:
    """Return whether zeros seem to be left out: counts that are so often 1 would sometimes be 0."""
    return not (values == 0).any() and (values == 1).sum() >= 10


def without_days_to_come(panel: Panel, reading: Reading) -> Panel:
    """Return the panel without the dates that were entered ahead of any number."""
    table, filled = panel.table, panel.days[~panel.gaps.all(axis=(1, 2))]
    if not len(filled) or filled[-1] == panel.days[-1] or reading.absent == "zero":
        return panel
    if not panel.timeline.across:  # A further stream may be ahead of this one.
        measures = table.called(vocabulary.MEASURE, amount_columns(table))
        filled = np.append(filled, panel.timeline.days[table.codes[:, measures].any(axis=1)])
    if (ahead := panel.days > filled.max()).any():
        table.note(f"Left out {ahead.sum():,} dates after {filled.max()}, which have no number.")
    return panel.on(panel.days[~ahead])


def find_absent(panel: Panel, values: Floats, gaps: Mask, given: Absent | None) -> Absent:
    """Return what the gaps mean. `values` are new counts, with a row per day, week or month."""
    values = np.where(gaps, np.nan, values)
    absent = given or _evident_absent(panel, values, gaps)
    found = f"{gaps.sum():,} absent or blank counts were taken as {_MEANINGS[absent]}"
    if not given and absent == "missing" and _few_zeros(values, gaps):
        panel.table.warn(
            f"{found}, since the file does write 0. But they lie among small counts and outnumber "
            "its zeros. Use --absent zero if they are zeros, or --absent missing if not.",
            absent=absent,
        )
    else:
        panel.table.note(f"{found} (--absent).", absent=absent)
    return absent


def _evident_absent(panel: Panel, values: Floats, gaps: Mask) -> Absent:
    if omits_zeros(values):
        return "zero"
    known = ~np.isnan(values)
    count = f"{gaps.sum():,} counts are absent or blank"
    resumes = known[1:-1] & gaps[:-2] & known[2:]
    high = resumes.sum() >= 3 and values[1:-1][resumes].sum() > 1.6 * values[2:][resumes].sum() + 20
    small = (values[:, gaps.any(axis=0)] <= _SMALL).any()
    if small and not high and _running_total_stands_still(panel):
        return "zero"
    if small and not (values == 0).any():
        raise panel.table.error(
            f"{count}, and no count is 0, so they may be zeros. Use --absent zero if they are, or "
            "--absent missing if they are not known."
        )
    if high:
        raise panel.table.error(
            f"{count}, and the counts that follow them are high, so they may include them. Use "
            "--absent later if they do, or --absent missing or --absent zero."
        )
    return "missing"


def _few_zeros(values: Floats, gaps: Mask) -> bool:
    """Whether the gaps are where zeros would be: beside small counts, and more than the zeros."""
    beside = np.concatenate([values[1:][gaps[:-1]], values[:-1][gaps[1:]]])
    beside = beside[~np.isnan(beside)]
    return len(beside) > 2 and np.median(beside) <= _SMALL and gaps.sum() > (values == 0).sum()


def _running_total_stands_still(panel: Panel) -> bool:
    """Whether a column of running totals grows by just the counts, across the absent days too."""
    table = panel.table.unnoted()
    if not panel.measure or panel.parts.max() > 1 or panel.gaps[panel.parts > 0].any():
        return False
    series = np.zeros(len(table), int) if panel.row_slots is None else panel.row_slots
    order = np.lexsort((panel.timeline.days, series))
    follows = np.diff(series[order]) == 0
    steps = np.diff(panel.timeline.days[order]).astype(int)[follows]
    if not len(steps) or not np.ptp(steps):
        return False
    columns = [c for c in table.called(vocabulary.CUMULATIVE) if table.holds(c) == Sort.NUMBER]
    try:
        numbers = table.numbers([table.header.index(panel.measure), *columns], "counts", None)[0]
    except InputError:
        return False
    counts, *totals = pd.DataFrame(numbers[order]).T.to_numpy()
    return any((np.diff(total) == counts[1:])[follows].all() for total in totals)

"""Inferring what a file's numbers are (daily, weekly, cumulative, ...), where there is no doubt."""

import numpy as np
import pandas as pd

from bayesepi.data.rolling import rolling_evidence
from bayesepi.readers.cells.date_cell import is_period
from bayesepi.readers.cells.date_column import Days
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Absent, Kind, Reading
from bayesepi.readers.inputs.gaps import omits_zeros
from bayesepi.readers.inputs.periods import (
    DAY,
    is_weekly,
    month_ends,
    once_a_month,
    place_of,
    stray_dates,
)
from bayesepi.readers.inputs.weekly_totals import (
    find_weekly_totals,
    repeats_weekly,
    without_padding,
)
from bayesepi.readers.layout.panel import Panel

_MEANINGS: dict[Kind, str] = {
    "daily": "new counts by day",
    "weekly": "new counts by week",
    "monthly": "new counts by month",
    "cumulative": "running totals, of which the differences are used",
    "incidence7": "7-day counts per 100,000, of which windows that do not overlap are used",
    "prevalence": "the number of people in that state on the day",
    "proportion": "shares from 0 to 1",
    "percent": "shares in percent",
    "rate": "new counts for so many people",
    "survey": "the results of a survey",
    "concentration": "measurements on the day",
    "wastewater": "concentrations in wastewater",
    "sequences": "sequences or typed samples, by variant",
}
# Log likelihood ratios.
_PERHAPS_ROLLING, _CLEARLY_ROLLING = 3.0, 6.0
_CHOICES = (
    "Say what they are with --kind daily, weekly, monthly, cumulative, incidence7 or prevalence. "
    "If they are no counts, use --kind proportion, percent, rate, survey, wastewater, "
    "concentration or sequences."
)


def find_kind(panel: Panel, reading: Reading) -> Kind:
    """Return the kind of the numbers, given or inferred; for a line list, that of its counts."""
    given, unit = reading.kind, panel.timeline.unit
    if panel.counted:
        return "monthly" if unit == "month" else "weekly" if is_weekly(panel) else "daily"
    if unit != "day" and given in ("daily", "weekly", "monthly") and given != f"{unit}ly":
        raise panel.table.error(
            f"The dates are {unit}s, so --kind {given} cannot hold. Leave that option out."
        )
    kind = given or _evident_kind(panel, reading)
    panel.table.note(f"The numbers are {_MEANINGS[kind]}{'' if given else ' (--kind)'}.", kind=kind)
    return kind


def _evident_kind(panel: Panel, reading: Reading) -> Kind:
    table, values, name = panel.table, panel.published, panel.measure
    # A title may well speak of other columns than the one of cases.
    title = "" if name in vocabulary.CASES or name in vocabulary.NEW else table.title
    described = f"{name} {title}"
    if described in vocabulary.SEVEN_DAY_RATE:
        return "incidence7"
    if name in vocabulary.NOT_A_COUNT or table.title in vocabulary.PER_HEAD:
        raise table.error(f"By their heading, the numbers may not be new counts. {_CHOICES}")
    if (fractional := values[values % 1 > 0]).size:
        raise table.error(
            f"Numbers such as {fractional[0]:g} are not whole, so they may be rates. {_CHOICES}"
        )
    new = period_of(panel, reading)
    steps = np.diff(pd.DataFrame(values.reshape(len(values), -1)).ffill(), axis=0)
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    seldom_falls = falls <= 0.1 * rises
    if described in vocabulary.CUMULATIVE and seldom_falls:
        return "cumulative"
    if name in vocabulary.CUMULATIVE or (
        seldom_falls and rises >= 4 and name not in vocabulary.NEW
    ):
        doubt = "hardly ever fall" if seldom_falls else f"are called {name!r}, though they fall"
        choices = [
            "--kind cumulative if they are running totals",
            f"--kind {'monthly' if once_a_month(panel.days) else new} if they are new counts",
        ]
        # A wave may well rise for a few reports on end.
        likely = choices if len(values) > 5 or name in vocabulary.CUMULATIVE else choices[::-1]
        raise table.error(
            f"The numbers {doubt}, so they may be cumulative. Use {', or '.join(likely)}."
        )
    if new != "daily":
        return new
    if repeats_weekly(panel):
        raise table.error(
            "The numbers change only once a week, so each may be a week's total. Use --kind weekly "
            "if it is, or --kind daily if each is the count of its own day."
        )
    _ask_about_rolling(panel)
    _ask_about_spacing(panel, reading.absent)
    return new


def period_of(panel: Panel, reading: Reading) -> Kind:
    """Return "monthly", "weekly" or "daily": the period that new counts on these dates cover."""
    days, heading = panel.days, panel.timeline.heading
    on_ends = len(days) > 2 and (days == month_ends(days)).all() and reading.absent is None
    if panel.timeline.unit == "month" or (
        once_a_month(days) and (on_ends or heading in vocabulary.BY_MONTH)
    ):
        return "monthly"
    of_weeks = heading in vocabulary.WEEK or reading.week_label is not None
    weekly = is_weekly(without_padding(panel)) or (of_weeks and stray_dates(days).any())
    return "weekly" if weekly else "daily"


def _ask_about_rolling(panel: Panel) -> None:
    """Raise or warn if the numbers vary from day to day as rolling sums of seven days do."""
    unbroken = np.flatnonzero(np.diff(panel.days, prepend=panel.days[0]) != DAY)[-1]
    smoother, rolling = rolling_evidence(panel.published[unbroken:].sum(axis=1))
    doubt = (
        "By their dates or how they vary, they may be rolling sums. Use --kind weekly if each is "
        "the sum of the last seven days, or --kind daily if it is the count of its own day."
    )
    table, timeline = panel.table, panel.timeline
    first = table.texts[table.codes[0, timeline.columns[-1]]]
    if rolling > _CLEARLY_ROLLING or (is_period(first) and unbroken < len(panel.days) - 2):
        raise panel.table.error(f"The numbers may not be daily counts. {doubt}")
    if smoother > _PERHAPS_ROLLING:
        panel.table.warn(f"The numbers were taken for daily counts. {doubt}")


def _ask_about_spacing(panel: Panel, absent: Absent | None) -> None:
    """Raise or warn if the dates are so far apart that the counts may not be of single days."""
    if (np.diff(panel.days) == DAY).all():
        return
    apart = np.diff(_days_without_totals(panel)).astype(int)
    sparse = len(apart) > 1 and np.median(apart) > 1
    must_ask = sparse and absent is None and not omits_zeros(panel.published)
    if once_a_month(panel.days):
        earlier, day = panel.days[:2]
        doubt = (
            f"The dates are a month apart. The count of {place_of(panel, day)} is of "
            f"{day.item():%B %Y} with --kind monthly, and of that day alone with --kind daily. "
            f"Add --absent later to the second if it covers {earlier + DAY} to {day}."
        )
        if must_ask:
            raise panel.table.error(doubt)
        panel.table.warn(f"The counts were not taken for those of months. {doubt}")
    elif must_ask:
        usual = float(np.median(apart))
        periods = "Use --kind weekly if each count is of a week, " * (6 <= usual <= 8)
        periods += "Use --kind monthly if each count is of a month, " * (27 <= usual <= 32)
        raise panel.table.error(
            f"The dates are mostly {usual:g} days apart. {periods or 'Use '}--kind daily if each "
            "count is of one day, or --absent later if it covers the days since the one before."
        )


def _days_without_totals(panel: Panel) -> Days:
    """Return the file's dates, except those that hold weekly totals or lie between them."""
    rows = (panel.days - panel.days[0]).astype(int)
    totals = find_weekly_totals(panel.on(np.arange(panel.days[0], panel.days[-1] + DAY)).published)
    weekly = ((totals.spans > 0) | totals.padding)[rows]
    return panel.days[~(weekly.any(axis=(1, 2)) & (weekly | panel.gaps).all(axis=(1, 2)))]

"""The weeks and months that a file's dates stand for."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesepi.core.types import WEEK
from bayesepi.readers.cells.date_column import Days
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Kind, Reading, WeekLabel, Weeks
from bayesepi.readers.layout.duplicates import Combined
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.table import Mask

DAY = np.timedelta64(1, "D")

_MONDAY, _SATURDAY, _SUNDAY = 0, 5, 6
_LABELS: dict[tuple[Weeks | None, int], WeekLabel] = {
    ("iso", _MONDAY): "first",
    ("iso", _SUNDAY): "last",
    ("mmwr", _SUNDAY): "first",
    ("mmwr", _SATURDAY): "last",
}
_MOST_STRAYS = 0.25


def on_one_weekday(days: Days) -> bool:
    steps = np.diff(days).astype(int)
    return WEEK in steps and not (steps % WEEK).any()


def is_weekly(panel: Panel) -> bool:
    return panel.timeline.unit == "week" or on_one_weekday(panel.days)


def month_ends(days: Days) -> Days:
    return (days.astype("datetime64[M]") + np.timedelta64(1, "M")).astype("datetime64[D]") - DAY


def once_a_month(days: Days) -> bool:
    """Return whether the dates are monthly: all on one day of the month, or all on the last."""
    months = days.astype("datetime64[M]")
    same_day = not np.ptp(days - months) or bool((days == month_ends(days)).all())
    return same_day and 1 in np.diff(months).astype(int)


def place_of(panel: Panel, day: np.datetime64) -> str:
    """Return a date with its line in the file, for a message."""
    rows = np.flatnonzero(panel.timeline.days == day)
    if panel.timeline.across or not len(rows):
        return str(day)
    return f"{day} ({panel.table.line(rows[0])})"


def dated_by_first_day(panel: Panel, kind: Kind, reading: Reading, *, by_week: bool) -> bool:
    """Return whether each date is the first day of a week, and so must be moved six days later."""
    if panel.timeline.unit != "day" or (kind == "daily" and not by_week):
        return False
    if by_week and kind not in ("cumulative", "prevalence"):
        return _week_label(panel, reading) == "first"
    # Running totals, prevalence and rolling sums are dated as given, unless an option or heading
    # says.
    named = panel.timeline.heading in vocabulary.WEEK and kind != "prevalence"
    label = reading.week_label or (panel.timeline.week_label if named else None)
    if label is None or not (by_week or kind in ("weekly", "incidence7")):
        return False
    panel.table.note(f"Each date is the {label} day of its week (--week-label).", week_label=label)
    return label == "first"


def _week_label(panel: Panel, reading: Reading) -> WeekLabel:
    table, timeline = panel.table, panel.timeline
    filled = panel.days[np.nan_to_num(panel.published).any(axis=(1, 2))]
    dates = filled if len(filled) else panel.days
    weekday = int(np.bincount(pd.DatetimeIndex(dates).day_of_week).argmax())
    if by_calendar := _LABELS.get((reading.weeks, weekday)):
        table.note("", weeks=reading.weeks)
    label = reading.week_label or timeline.week_label or by_calendar
    # MMWR weeks end on Saturday, and neither calendar's begin on it.
    if label or (weekday == _SATURDAY and (label := "last")):
        table.note(f"Each date is the {label} day of its week (--week-label).", week_label=label)
        return label
    day, rest = dates[0], (WEEK - 1) * DAY
    both = (
        f"The count of {place_of(panel, day)} covers {day - rest} to {day} with --week-label "
        f"last, and {day} to {day + rest} with --week-label first."
    )
    if weekday == _MONDAY and timeline.heading in vocabulary.WEEK:
        raise table.error(f"The weeks are dated by Mondays, which may be their first days. {both}")
    table.warn(
        f"Each date was taken for the last day of its week, but the file does not say. {both}",
        week_label="last",
    )
    return "last"


def stray_dates(days: Days) -> Mask:
    """Return a mask of the few weekly dates that are on another weekday than the rest."""
    weekdays = days.astype(int) % WEEK
    strays = weekdays != np.bincount(weekdays).argmax()
    few = strays.mean() <= _MOST_STRAYS and on_one_weekday(days[~strays])
    # Several in a row are a change of the weekday, or a spell of daily counts.
    return strays & (few and not (strays[2:] & strays[1:-1] & strays[:-2]).any())


def without_strays(panel: Panel) -> Panel:
    """Move each stray date to the empty week beside it, or drop it if there is no clear one."""
    strays = stray_dates(panel.days)
    if not strays.any():
        return panel
    regular = panel.days[~strays]
    days = np.arange(regular[0] - WEEK * DAY, regular[-1] + (WEEK + 1) * DAY, WEEK * DAY)
    whole, fates = panel.on(days), []
    for stray in np.flatnonzero(strays):
        day, own = panel.days[stray], panel.parts[stray] > 0
        near = np.flatnonzero(np.abs(days - day) < WEEK * DAY)
        empty = [row for row in near if not whole.parts[row][own].any()]
        if len(empty) > 1:
            empty = [row for row in empty if abs(days[row] - day) <= DAY]
        for name in Combined._fields if empty else ():
            getattr(whole, name)[empty[0]][own] = getattr(panel, name)[stray][own]
        fate = f"was taken for {days[empty[0]]}, which has no count" if empty else "was left out"
        fates.append(f"{place_of(panel, day)} {fate}")
    more = f", and so on for {len(fates) - 3} more" if len(fates) > 3 else ""
    panel.table.warn(
        f"Not every date is on the weekday of the others: {'; '.join(fates[:3])}{more}. "
        "Correct such dates in the file."
    )
    return whole.on(days[whole.parts.any(axis=(1, 2))])


def by_month(panel: Panel) -> Panel:
    """Return the panel with each date moved to the end of its month."""
    ends = month_ends(panel.days)
    for twin in np.flatnonzero(np.diff(ends) == 0 * DAY)[:1]:
        one, other = (place_of(panel, day) for day in panel.days[twin : twin + 2])
        raise panel.table.error(
            f"{one} and {other} are in the same month, so --kind monthly cannot hold. Correct the "
            "date, or use --kind daily or weekly."
        )
    return replace(panel, days=ends)

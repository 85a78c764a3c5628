"""Converting parsed dates to calendar days, and telling ISO weeks from MMWR weeks."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence

from bayesepi.data.notes import Note
from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.date_cell import Spelled
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading, Spelling, Weeks

CALENDARS: dict[Weeks, str] = {"iso": "Sunday", "mmwr": "Saturday"}
"""The weekday on which a week ends in each week-numbering system."""

_YEARS = range(1800, 2201)
_ISO_SPELLING = re.compile(r"\d{4}-?w\d|kw|woche", re.IGNORECASE)


def day_of(date: Spelled, weeks: Weeks = "iso") -> dt.date | None:
    """Return the date's day (the last day, for a week or month), or None if it does not exist."""
    year = 2000 if date.year is None else date.year  # A leap year, so 29 February exists.
    if year < 100:
        year += 2000 if year < 69 else 1900
    if year not in _YEARS:
        return None
    try:
        if date.form == "day":
            return dt.date(year, date.first, date.second)
        if date.form == "month":
            return dt.date(year, date.first, calendar.monthrange(year, date.first)[1])
        if weeks == "iso":
            return dt.date.fromisocalendar(year, date.first, date.second or 7)
    except ValueError:
        return None
    # MMWR weeks start on Sunday, and belong to the year that holds their Wednesday.
    new_year = dt.date(year, 1, 1)
    wednesday = new_year + dt.timedelta((2 - new_year.weekday()) % 7 + 7 * (date.first - 1))
    return wednesday + dt.timedelta((date.second or 7) - 4) if wednesday.year == year else None


def named_calendar(text: str) -> Weeks | None:
    """Return the week-numbering system that a heading or title names, if it names just one."""
    iso, mmwr = text in vocabulary.ISO_WEEK, text in vocabulary.MMWR
    return None if iso == mmwr else "iso" if iso else "mmwr"


def week_calendar(
    texts: Sequence[str],
    spelled: list[Spelled],
    reading: Reading,
    heading: str,
    shown: Weeks | None,
    notes: list[Note],
    *,
    ask: bool,
) -> Weeks:
    """Return whether the numbered weeks are ISO or MMWR weeks, and append a note that says so.

    `shown` is the system that other parts of the file imply. If nothing decides it, this raises
    `CellError` when `ask` is set, and otherwise takes a default and warns.
    """
    # In a given year, only one of the two systems may have a week 53.
    possible = [weeks for weeks in CALENDARS if all(day_of(date, weeks) for date in spelled)]
    evident = reading.weeks or named_calendar(heading) or shown
    usual: Weeks = "mmwr" if heading in vocabulary.EPI_WEEK else "iso"
    if evident is None and len(possible) == 1:
        evident = possible[0]
    if evident is None and usual == "iso" and _ISO_SPELLING.search(texts[0]):
        evident = "iso"
    weeks = evident or usual
    found = f"Weeks are {weeks.upper()} weeks, which end on {CALENDARS[weeks]}"
    # One day's shift hardly affects an interpolated series, and --weeks does not apply to its file.
    if evident or not possible or isinstance(reading, Spelling):
        notes.append(Note.on("", f"{found}{reading.remedy(' (--weeks)', '')}.", weeks=weeks))
        return weeks
    iso, mmwr = (day_of(spelled[0], weeks) for weeks in CALENDARS)
    both = f"ends on {iso} with --weeks iso, and on {mmwr} with --weeks mmwr"
    if ask:
        raise CellError(0, f"is a week, which {both}. Say which")
    sentence = f"{found}, by default. The file does not say: {texts[0]!r} {both}."
    notes.append(Note.on("", sentence, warns=True, weeks=weeks))
    return weeks

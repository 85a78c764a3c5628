"""Dates that only the whole column explains: 2020-01 or 202001 (month or week), decimal years."""

import datetime as dt
import math
from collections.abc import Sequence

import numpy as np

from bayesepi.data.notes import Note
from bayesepi.readers.cells.calendars import day_of
from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.date_cell import Spelled, decimal_year, spell_bare, spell_month
from bayesepi.readers.cells.numbers import plain_digits
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading

_YEAR_DAYS = 365.25
_MOST_JITTER = 2


def is_unmarked(text: str) -> bool:
    """Return whether the text could be a month or week with its year, or a decimal year."""
    return bool(_month(text) or _week(text) or (decimal_year(text) or 0) % 1)


def spell_unmarked(
    texts: Sequence[str], reading: Reading, heading: str, notes: list[Note]
) -> list[Spelled] | None:
    """Parse all texts as months, weeks or decimal years, or return None if most are not."""
    years = [year for text in texts if (year := decimal_year(text))]
    months = [date for text in texts if (date := _month(text))]
    weeks = [date for text in texts if (date := _week(text))]
    if len(years) == len(texts) > len(months) and any(year % 1 for year in years):
        return _from_decimal_years(np.array(years), reading, notes)
    if len(weeks) == len(texts) and (len(months) < len(texts) or heading in vocabulary.WEEK_CODE):
        return weeks
    if len(months) == len(texts):
        _refuse_doubtful_months(texts, months, reading, could_be_weeks=bool(weeks))
        return months
    for index, text in enumerate(texts):
        if 2 * max(len(months), len(weeks)) > len(texts) and not (_month(text) or _week(text)):
            raise CellError(index, "is no month or week, unlike the others. Correct it")
    return None


def _month(text: str) -> Spelled | None:
    date = spell_month(text)
    return date if date and date.year is not None else None


def _week(text: str) -> Spelled | None:
    date = spell_bare(plain_digits(text).casefold(), weekly=True)
    known = date and date.form == "week" and date.year and 1800 < date.year < 2200
    return date if known and date and 0 < date.first < 54 else None


def _refuse_doubtful_months(
    texts: Sequence[str], months: list[Spelled], reading: Reading, *, could_be_weeks: bool
) -> None:
    month = f"the month to {day_of(months[0])}"
    if could_be_weeks and len({date.year for date in months}) == 1:
        week = day_of(months[0]._replace(form="week"))
        remedy = "Use --kind monthly, or for weeks --weeks iso or mmwr"
        raise CellError(
            0,
            f"may be {month}, or the week to about {week}. "
            + reading.remedy(remedy, "Head the column 'month' or 'week'"),
        )
    short_years = all((date.year or 0) < 32 for date in months)
    if short_years and len({date.first for date in months}) < min(len(texts), 12) + (
        len(texts) < 3
    ):
        remedy = reading.remedy("Use --kind monthly if so", "Head the column 'month' if so")
        raise CellError(0, f"is not a date, unless it is {month}. {remedy}, or write YYYY-MM-DD")


def _from_decimal_years(years: np.ndarray, reading: Reading, notes: list[Note]) -> list[Spelled]:
    step = np.median(np.diff(np.unique(years))) * _YEAR_DAYS if len(years) > 1 else 0
    if 29 < step < 32:
        return _decimal_months(years, reading, notes)
    days = np.array([_day_in(year).toordinal() for year in years])
    if 6.5 < step < 7.5:
        # Some programs take a year for 365.25 days, and some round, so the weekday varies a little.
        weekday = np.bincount(days % 7).argmax()
        shifts = (weekday - days + 3) % 7 - 3
        if (far := np.abs(shifts) > _MOST_JITTER).any():
            raise CellError(
                int(far.argmax()),
                "is a decimal year that falls between the weeks of the others, as when a year is "
                "cut into 52 parts. Give dates, or columns of year and week",
            )
        days += shifts
        if reading.week_label is None and reading.kind in (None, "weekly"):
            day, week = dt.date.fromordinal(days[0]), dt.timedelta(6)
            raise CellError(
                0,
                f"is {day} in decimal years, so its week may run from {day - week} to that day, "
                f"or from it to {day + week}. "
                + reading.remedy("Use --week-label last or --week-label first", "Write dates"),
            )
    if len(set(days)) < len(set(years)):
        raise CellError(0, "is a decimal year with too few digits to tell the day. Write dates")
    dates = [dt.date.fromordinal(day) for day in days]
    notes.append(Note.on("", f"Times are decimal years: {years[0]:.4f} is {dates[0]}."))
    return [Spelled("day", date.year, date.month, date.day) for date in dates]


def _day_in(year: float) -> dt.date:
    first, following = (dt.date(int(year) + later, 1, 1) for later in (0, 1))
    # A time that was rounded may fall just short of its midnight.
    return first + dt.timedelta(math.floor(year % 1 * (following - first).days + 0.05))


def _decimal_months(years: np.ndarray, reading: Reading, notes: list[Note]) -> list[Spelled]:
    """Return the months that decimal years stand for.

    R dates a month by its start, and pomp by its end, so only mid-month values are unambiguous.
    """
    numbers = np.floor(years * 12 + 0.15).astype(int)
    months = [Spelled("month", int(number // 12), int(number % 12) + 1) for number in numbers]
    last = day_of(months[0])
    found = f"{years[0]:.4f} is {last:%B %Y}"
    if 0.3 < years[0] * 12 % 1 < 0.7:
        notes.append(Note.on("", f"Times are decimal years: {found}."))
        return months
    doubt = "if a month is dated by its start, but the month before if by its end"
    if reading.kind != "monthly":
        remedy = reading.remedy("Use --kind monthly for the first, or give", "Give")
        raise CellError(
            0, f"is in decimal years: {found} {doubt}. {remedy} columns of year and month"
        )
    sentence = f"Times are decimal years: {found} {doubt}. Columns of year and month would tell."
    notes.append(Note.on("", sentence, warns=True))
    return months

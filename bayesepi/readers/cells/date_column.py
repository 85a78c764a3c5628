"""Parsing a column of dates, weeks or months as a whole, so that all cells share one format."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesepi.data.notes import Note
from bayesepi.readers.cells.calendars import day_of, week_calendar
from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.date_cell import Spelled, spell, spell_bare, spell_month
from bayesepi.readers.cells.unmarked_dates import spell_unmarked
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import DateOrder, Reading, Weeks

Days = NDArray[np.datetime64]
Unit = Literal["day", "week", "month"]

_ORDER_NAMES: dict[DateOrder, str] = {"dmy": "day", "mdy": "month", "ymd": "year"}


class Dates(NamedTuple):
    days: Days
    """The day of each text. A numbered week or a month is dated by its last day."""
    unit: Unit
    notes: list[Note]


def parse_dates(
    texts: Sequence[str],
    reading: Reading,
    *,
    heading: str = "",
    file_name: str = "",
    from_1904: bool = False,
    calendar: Weeks | None = None,
) -> Dates:
    """Parse a column's distinct texts, given in the order of the file, as dates.

    `calendar` is the week-numbering system (ISO or MMWR), if something else in the file shows it.
    """
    weekly = heading in vocabulary.WEEK or reading.weeks is not None or reading.kind == "weekly"
    monthly = reading.kind == "monthly" or (heading in vocabulary.BY_MONTH and not weekly)
    # 10 Mar and 11 Mar are days, though 20-Mar and 20-Apr may be months.
    months = {date.first for text in texts if monthly and (date := spell_month(text))}
    months_vary = len(months) >= min(len(texts), 12)

    def spell_one(text: str) -> Spelled | None:
        month, day = spell_month(text) if monthly else None, spell(text)
        if month and not (day and (reading.year or not months_vary)):
            return month
        return day or spell_bare(text, weekly=weekly, from_1904=from_1904)

    notes: list[Note] = []
    marked = [spell_one(text) for text in texts]
    spelled = [date for date in marked if date is not None]
    if 2 * len(spelled) <= len(texts) and len(spelled) < len(texts):
        spelled = spell_unmarked(texts, reading, heading, notes) or spelled
    if len(spelled) < len(texts):
        raise CellError(marked.index(None), "is not a date. Write it as YYYY-MM-DD, or remove it")
    spelled = _ordered(texts, spelled, reading.date_order, monthly, notes)
    spelled = _with_years(spelled, reading, file_name, notes)
    weeks: Weeks = "iso"
    if any(date.form == "week" for date in spelled):
        weeks = week_calendar(texts, spelled, reading, heading, calendar, notes, ask=None in marked)
    days = [day_of(date, weeks) for date in spelled]
    if None in days:
        index = days.index(None)
        remedy = "Check --year and --weeks" if spelled[index].form == "week" else "Correct it"
        raise CellError(index, f"is not in the calendar. {reading.remedy(remedy, 'Correct it')}")
    units = [_unit(date) for date in spelled]
    if len(set(units)) > 1:
        odd: Unit = "week" if "week" in units else "month"
        raise CellError(units.index(odd), f"is a {odd} among days. Use one or the other")
    return Dates(np.array(days, "datetime64[D]"), units[0], notes)


def _unit(date: Spelled) -> Unit:
    if date.form == "month":
        return "month"
    return "week" if date.form == "week" and not date.second else "day"


def _in_order(date: Spelled, order: DateOrder) -> Spelled:
    if date.form != "unordered":
        return date
    if order == "dmy":
        return Spelled("day", date.year, date.second, date.first)
    if order == "mdy" or date.year is None:
        return Spelled("day", date.year, date.first, date.second)
    return Spelled("day", date.first, date.second, date.year)


def _ordered(
    texts: Sequence[str],
    spelled: list[Spelled],
    given: DateOrder | None,
    monthly: bool,
    notes: list[Note],
) -> list[Spelled]:
    """Resolve the order of day, month and year in dates such as 03/04/21."""
    unordered = [index for index, date in enumerate(spelled) if date.form == "unordered"]
    if not unordered:
        return spelled
    orders = [given] if given else list(_ORDER_NAMES)
    readings = {order: [_in_order(date, order) for date in spelled] for order in orders}
    faults = {
        order: [index for index in unordered if day_of(dates[index]) is None]
        for order, dates in readings.items()
    }
    possible = [order for order in orders if not faults[order]]
    if not possible:
        order = min(orders, key=lambda order: len(faults[order]))
        raise CellError(
            faults[order][0],
            f"is no date when the {_ORDER_NAMES[order]} comes first. Correct it, or --date-order",
        )
    if monthly and len(possible) > 1:
        months = {order: len({date[1:3] for date in readings[order]}) for order in possible}
        possible = [order for order in possible if months[order] == max(months.values())]
    if "ymd" in possible and len(possible) > 1:
        # In dates such as 20/03/21, the year is whichever end takes fewer distinct values.
        years = {order: len({date.year for date in readings[order]}) for order in possible}
        possible = ["ymd"] if years["ymd"] < years[possible[0]] else possible[:-1]
    # No country writes the month first with dots.
    dotted = all(re.search(r"\d\. ?\d\d?\.", texts[index]) for index in unordered)
    if len(possible) > 1 and not dotted:
        for index in unordered:
            if readings["dmy"][index] != readings["mdy"][index]:
                one, other = (day_of(readings[order][index]) for order in ("dmy", "mdy"))
                raise CellError(
                    index,
                    f"may be {one:%d %B} or {other:%d %B}, and no date here has a day above 12. "
                    "Say which with --date-order dmy or --date-order mdy",
                )
    _refuse_half_converted(spelled, readings[possible[0]])
    sentence = f"Dates such as {texts[unordered[0]]} have the {_ORDER_NAMES[possible[0]]} first."
    notes.append(Note.on("", sentence, date_order=possible[0]))
    return readings[possible[0]]


def _refuse_half_converted(spelled: list[Spelled], ordered: list[Spelled]) -> None:
    """Raise `CellError` if a spreadsheet seems to have swapped day and month in some dates.

    One that is set to the other order converts the dates that it can, and leaves the rest as text.
    """
    converted = [index for index, date in enumerate(spelled) if date.form == "day"]
    if not converted or any(spelled[index].second > 12 for index in converted):
        return
    swapped = [
        date._replace(first=date.second, second=date.first) if before.form == "day" else date
        for before, date in zip(spelled, ordered, strict=True)
    ]

    def length(dates: list[Spelled]) -> int:
        days = [day for date in dates if (day := day_of(date))]
        return (max(days) - min(days)).days

    if length(swapped) < length(ordered):
        raise CellError(
            next(index for index in converted if swapped[index] != ordered[index]),
            "seems to have had its day and month swapped by a spreadsheet, which left other dates "
            "as text. Import the original file again with the dates as text",
        )


def _with_years(
    spelled: list[Spelled], reading: Reading, file_name: str, notes: list[Note]
) -> list[Spelled]:
    """Fill in missing years from --year or the file's name, counting on at each new year."""
    undated = [index for index, date in enumerate(spelled) if date.year is None]
    if not undated:
        return spelled
    if len(undated) < len(spelled):
        raise CellError(undated[0], "has no year, unlike other dates here. Add it")
    steps = [later.first - earlier.first for earlier, later in pairwise(spelled)]
    # A step this long crosses the new year, so its sign is opposite to the file's direction.
    new_year = 50 if spelled[0].form == "week" else 11
    votes = sum(np.sign(-step if abs(step) >= new_year else step) for step in steps)
    direction = -1 if votes < 0 else 1
    passed = direction * np.cumsum([0, *(step * direction <= -new_year for step in steps)])
    year, sentence = reading.year, ""
    if year is None:
        named = set(re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", file_name))
        if len(named) != 1 or passed.any():
            remedy = "Give the year of this first date with --year"
            if spelled[0].form == "day" and 0 not in steps:
                remedy += ", or use --kind monthly if it is a month and its year"
            raise CellError(0, f"has no year. {reading.remedy(remedy, 'Add it')}")
        year = int(named.pop())
        sentence = (
            f"The year {year} was taken from the file's name{reading.remedy(' (--year)', '')}."
        )
    notes.append(Note.on("", sentence, year=year))
    return [date._replace(year=year + int(n)) for date, n in zip(spelled, passed, strict=True)]

"""Parsing one cell as a date. What depends on the rest of the column is left undecided."""

import datetime as dt
import re
import unicodedata
from typing import Literal, NamedTuple

from bayesepi.readers.cells.numbers import plain_digits
from bayesepi.readers.core.vocabulary import plain


class Spelled(NamedTuple):
    """The parts of a date as written. The form "unordered" leaves day and month undecided."""

    form: Literal["day", "unordered", "week", "month"]
    year: int | None
    first: int
    """The month, the number of a week, or the first number of 03/04/21."""
    second: int = 0
    """The day of the month or week (0 for a whole week), or the second number of 03/04/21."""


_MONTHS = (
    "january januar janner janvier gennaio enero janeiro januari январь января січень січня",
    "february februar fevrier febbraio febrero fevereiro februari февраль февраля лютии лютого",
    "march marz maerz mrz mars marzo marco maart mrt март марта березень березня",
    "april avril aprile abril апрель апреля квітень квітня",
    "may mai maggio mayo maio mei маи мая травень травня",
    "june juni juin giugno junio junho июнь июня червень червня",
    "july juli juillet luglio julio julho июль июля липень липня",
    "august aout agosto augustus августа серпень серпня",
    "september septembre settembre septiembre setembro сентябрь сентября вересень вересня",
    "october oktober octobre ottobre octubre outubro октябрь октября жовтень жовтня",
    "november novembre noviembre novembro ноябрь ноября листопада",
    "december dezember decembre dicembre diciembre dezembro декабрь декабря грудень грудня",
)
_MONTH_BY_NAME = {
    name[:length]: month
    for month, names in enumerate(_MONTHS, start=1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # juin or juillet
}
_FILLERS = frozenset({"st", "nd", "rd", "th", "of", "er", "de", "г", "года", "р", "року"})
_LONGEST = 60
_SERIAL_ORIGIN = dt.date(1899, 12, 30)
_SERIALS = range(20_000, 70_000)  # 1954 to 2091

_WEEKDAY = re.compile(
    r"^((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?"
    r"|mo|di|mi|do|fr|sa|so|(mon|diens|donners|frei|sams|sonn)tag|mittwoch)\b[., ]*"
)
_TIME = re.compile(
    r"(t|,? )\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|uhr)? ?(z|[a-z]{3,4})? ?([+-]\d\d(:?\d\d)?)?$"
)
_UNTIL = re.compile(r" (?:-|to|bis) | ?– ?|(?<=-\d\d)[-/_](?=\d{4}-)")
_YEAR_FIRST = re.compile(r"x?(\d{4})[-/._ 年] ?(\d\d?)[-/._ 月] ?(\d\d?)[.日]?")
_YEAR_LAST = re.compile(r"x?(\d\d?)([-/._ ]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_NO_YEAR = re.compile(r"(\d\d?)(?:/(\d\d?)|\.(\d\d?)\.)")
_WEEK_WORD = r"(?:w|kw|cw|wk|ew|week|woche|semana|semaine)\.?[-_ ]?"
_WEEKS = (
    re.compile(rf"(?P<year>\d{{4}})[-/_, ]*{_WEEK_WORD}(?P<week>\d\d?)(?:-(?P<day>[1-7]))?"),
    re.compile(rf"{_WEEK_WORD}(?P<week>\d\d?)(?:[-/_,. ]+(?P<year>\d{{4}}))?"),
)
_BARE_WEEKS = (
    re.compile(r"(?P<year>\d{4})[-/_ ](?P<week>\d\d?)"),
    re.compile(r"(?P<year>\d{4})(?P<week>\d\d)"),
    re.compile(r"(?P<year>\d{4})-?s(?P<week>\d\d?)"),
    re.compile(r"(?P<week>\d\d?)(?:[-/. ](?P<year>\d{4}))?"),
)
_MONTH_NUMBERS = (
    re.compile(r"(?P<year>\d{4}) ?(?:[-/._ 年]|-?m) ?(?P<month>\d\d?)月?"),
    re.compile(r"(?P<month>\d\d?)[-/. ](?P<year>\d{4})"),
    re.compile(r"(?P<year>(?:18|19|20)\d\d)(?P<month>\d\d)"),
    re.compile(r"(?P<month>\d\d?)月?"),
)
_DECIMAL_YEAR = re.compile(r"((?:18|19|20)\d\d)(?:[.,](\d+)(?:e0)?)?")
_DAYS_TO_1904 = 1462


def spell(text: str) -> Spelled | None:
    """Parse a text that can only be a date or a week, such as 2021-03-31; else return None."""
    if len(text) > _LONGEST or not re.search(r"\d", text):
        return None
    text = unicodedata.normalize("NFKC", text).casefold()
    *earlier, text = _UNTIL.split(text)  # A period is dated by its last day.
    if earlier and not re.search(r"\d", earlier[0]):
        return None
    text = _TIME.sub("", _WEEKDAY.sub("", text))
    if found := _YEAR_FIRST.fullmatch(text):
        return Spelled("day", *map(int, found.groups()))
    if found := _YEAR_LAST.fullmatch(text):
        return Spelled("unordered", int(found[4]), int(found[1]), int(found[3]))
    if found := _NO_YEAR.fullmatch(text):
        return Spelled("unordered", None, int(found[1]), int(found[2] or found[3]))
    return _week(text, _WEEKS) or _with_month_name(text)


def spell_bare(text: str, *, weekly: bool, from_1904: bool = False) -> Spelled | None:
    """Parse a bare number from a date column: YYYYMMDD, a spreadsheet serial or a week number."""
    text = plain_digits(text)
    if weekly and (week := _week(text, _BARE_WEEKS)):
        return week
    if found := re.fullmatch(r"((?:19|20)\d\d)([01]\d)([0-3]\d)", text):
        return Spelled("day", *map(int, found.groups()))
    found = re.fullmatch(r"(\d{5})([.,]\d+(e0)?)?", text)
    if found and int(found[1]) in _SERIALS:
        day = _SERIAL_ORIGIN + dt.timedelta(int(found[1]) + _DAYS_TO_1904 * from_1904)
        return Spelled("day", day.year, day.month, day.day)
    return None


def spell_month(text: str) -> Spelled | None:
    """Parse a text as a month, even if it could also be a week or day: 2020-01, Jan-20 or 1."""
    text = plain_digits(text[: _LONGEST + 1]).casefold()
    for pattern in _MONTH_NUMBERS:
        if found := pattern.fullmatch(text):
            year, month = found.groupdict().get("year"), int(found["month"])
            return Spelled("month", int(year) if year else None, month) if 0 < month < 13 else None
    words, numbers = _words_and_numbers(text)
    if len(words) != 1 or words[0] not in _MONTH_BY_NAME or len(numbers) > 1:
        return None
    if numbers and len(numbers[0]) not in (2, 4):
        return None
    return Spelled("month", int(numbers[0]) if numbers else None, _MONTH_BY_NAME[words[0]])


def decimal_year(text: str) -> float | None:
    found = _DECIMAL_YEAR.fullmatch(plain_digits(text))
    return float(f"{found[1]}.{found[2] or 0}") if found else None


def is_period(text: str) -> bool:
    """Return whether the text is written as a range, from one date to another."""
    return _UNTIL.search(text.casefold()) is not None


def _words_and_numbers(text: str) -> tuple[list[str], list[str]]:
    parts = [part for part in re.findall(r"\d+|[^\d ]+", plain(text)) if part not in _FILLERS]
    return [p for p in parts if not p.isdecimal()], [p for p in parts if p.isdecimal()]


def _week(text: str, patterns: tuple[re.Pattern[str], ...]) -> Spelled | None:
    for pattern in patterns:
        if found := pattern.fullmatch(text):
            parts = {name: int(part) for name, part in found.groupdict().items() if part}
            return Spelled("week", parts.get("year"), parts["week"], parts.get("day", 0))
    return None


def _with_month_name(text: str) -> Spelled | None:
    words, numbers = _words_and_numbers(text)
    if len(words) != 1 or words[0] not in _MONTH_BY_NAME or len(numbers) not in (1, 2):
        return None
    if re.fullmatch(r"\D+-\d\d", text):
        return None  # A spreadsheet's Mar-20 is a month, not a day.
    day, *year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    if len(day) > 2 or (year and len(year[0]) not in (2, 4)):
        return None
    return Spelled("day", int(year[0]) if year else None, _MONTH_BY_NAME[words[0]], int(day))

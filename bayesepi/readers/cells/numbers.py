"""Parsing numbers as people write them. All cells that are read together share a decimal mark."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

import numpy as np

from bayesepi.core.types import Floats
from bayesepi.data.notes import Note
from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.core.sources import Decimal

Expected = Literal["people", "counts", "measures"]
"""What the numbers are: people are always whole, counts mostly are, and measures need not be."""

BLANKS = frozenset({"", "-", "–", "—"})
"""The texts that count as a blank cell, which may mean zero or no report."""

_NO_REPORT = re.compile(
    r"n\.?/?a\.?|nan|<na>|null|none|missing|k\. ?a\.|n\.?d\.?|\.+|…|[x*:?/]|[<≤] ?\d+|#[\w/]+[!?]?",
    re.IGNORECASE,
)
_EXPONENT = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)[eE][+-]?\d{1,3}", re.ASCII)
_LARGEST = 1e15


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    return re.compile(
        rf"(?=.*\d)([+-]?(?:{grouped}|{lakhs}|\d*))(?:[{decimal}](\d*))?(?: ?%)?", re.ASCII
    )


_SPELLINGS: dict[Decimal, re.Pattern[str]] = {
    "point": _spelling(".", ","),
    "comma": _spelling(",", "."),
}


def exact_text(number: float) -> str:
    """Return a float as text whose point cannot be taken for a thousands mark, as in 1.234e0."""
    if number.is_integer():
        return str(int(number))
    text = repr(number)
    return text if "e" in text or "inf" in text else f"{text}e0"


def plain_digits(text: str) -> str:
    """Return the digits of a code or year that was formatted as a float: 2015.0 or 2.015E+03."""
    if text.isascii() and text.isdecimal():
        return text
    text = unicodedata.normalize("NFKC", text)
    if found := re.fullmatch(r"(\d+)[.,]0", text, re.ASCII):
        return found[1]
    found = re.fullmatch(r"(\d)(?:[.,](\d+))?E\+(\d\d)", text, re.ASCII)
    # If the exponent implies digits that are not written, trust them to be 0 only in short numbers.
    if found and (len(found[2] or "") == int(found[3]) or len(found[2] or "") < int(found[3]) < 6):
        return f"{found[1]}{found[2] or ''}".ljust(int(found[3]) + 1, "0")
    return text


def is_no_report(text: str) -> bool:
    """Return whether the text marks a missing or suppressed value, such as NA or <5."""
    return _NO_REPORT.fullmatch(text) is not None


def suppression_limit(text: str) -> float:
    """Return the largest count that a mark such as "<5" allows, or NaN for any other text."""
    found = re.fullmatch(r"([<≤]) ?(\d+)", text)
    return np.nan if found is None else max(int(found[2]) - (found[1] == "<"), 0)


def is_number(text: str) -> bool:
    return bool(_readings(text))


def parse_numbers(
    texts: Sequence[str], *, expected: Expected = "measures", decimal: Decimal | None = None
) -> tuple[Floats, Note]:
    """Return the values (NaN for blanks and marks such as NA), and a note on the decimal mark."""
    readings = [_readings(text) for text in texts]
    for index, (text, reading) in enumerate(zip(texts, readings, strict=True)):
        if not reading and text not in BLANKS and not is_no_report(text):
            raise CellError(index, "is not a number. Correct it, or write NA if it is not known")
        if expected == "counts" and text.endswith("%"):
            raise CellError(index, "is no count. Use --kind percent, or another --value-column")
        if any(abs(value) > _LARGEST for value in reading.values()):
            raise CellError(
                index, "is too large for a count. If such numbers are ids, head them 'region'"
            )
    mark = _shown_mark(texts, readings)
    either = [index for index, reading in enumerate(readings) if len(set(reading.values())) > 1]
    if either and not mark:
        mark = decimal or _likely_mark(texts, readings, either, expected)
    values = np.array([reading.get(mark or "point", np.nan) for reading in readings], float)
    if decimal and mark and mark != decimal:
        sentence = (
            f"Its numbers can only be read with a decimal {mark}, unlike --decimal {decimal}."
        )
        return values, Note.on("", sentence)
    if either:
        sentence = f"{texts[either[0]]!r} was read as {values[either[0]]:.12g}."
        return values, Note.on("", sentence, decimal=mark)
    sentence = "Numbers have a decimal comma." if mark == "comma" else ""
    if mark and decimal:
        return values, Note.on("", sentence, decimal=mark)
    return values, Note.on("", sentence)


def _readings(text: str) -> dict[Decimal, float]:
    """Return the text's value under each decimal mark with which it is a valid number."""
    if text.isascii() and text.isdigit():
        return dict.fromkeys(_SPELLINGS, float(text))
    text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if _EXPONENT.fullmatch(text):
        return dict.fromkeys(_SPELLINGS, float(text.replace(",", ".")))
    return {
        mark: float(f"{re.sub(r'[^0-9+-]', '', found[1])}.{found[2] or 0}")
        for mark, spelling in _SPELLINGS.items()
        if (found := spelling.fullmatch(text))
    }


def _shown_mark(texts: Sequence[str], readings: list[dict[Decimal, float]]) -> Decimal | None:
    shown: dict[Decimal, int] = {}
    for index, reading in enumerate(readings):
        if len(reading) == 1:
            shown.setdefault(next(iter(reading)), index)
    if len(shown) > 1:
        first, second = shown.values()
        raise CellError(
            second, f"has another decimal mark than {texts[first]!r}. Use one mark throughout"
        )
    return next(iter(shown), None)


def _likely_mark(
    texts: Sequence[str],
    readings: list[dict[Decimal, float]],
    either: list[int],
    expected: Expected,
) -> Decimal:
    """Infer the decimal mark when every number that has a mark looks like 1.234 or 1,234."""
    marks = {"," in texts[index] for index in either}
    unmarked = [abs(reading["point"]) for reading in readings if len(set(reading.values())) == 1]
    largest = max(unmarked, default=0)
    # If the unmarked numbers stop just short of 1000, the mark separates thousands.
    whole = expected == "people" or largest >= 100
    if len(marks) == 1 and whole and largest < 1000:
        return "point" if marks == {True} else "comma"
    if marks == {False} and expected == "measures":
        return "point"
    small, large = sorted(readings[either[0]].values(), key=abs)
    raise CellError(
        either[0],
        f"may be {small:g} or {large:g}. Name the decimal mark: --decimal point or --decimal comma",
    )

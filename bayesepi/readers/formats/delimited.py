"""Finding the separator of a delimited text file, and splitting it into rows."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

from bayesepi.core.errors import InputError

# In order of preference: a comma is the likeliest to be part of the values.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 200


def find_separator(text: str) -> tuple[str, int]:
    """Return the separator that splits most lines alike, and the number of fields that it gives."""
    lines = re.split(r"[\r\n]+", text, maxsplit=_SAMPLE_LINES)[:_SAMPLE_LINES]
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    votes = {}
    for separator in SEPARATORS:
        split = re.compile(" +" if separator == " " else re.escape(separator)).split
        widths = Counter(width for line in unquoted if (width := len(split(line))) > 1)
        width, agreeing = max(widths.items(), key=lambda item: item[::-1], default=(1, 0))
        # Spaces are in titles and names too, so they count only when little else does.
        votes[separator] = (widths.total() + agreeing) / (8 if separator == " " else 1), width
    best = max(votes, key=lambda separator: votes[separator][0])
    return best, votes[best][1]


def mixes_tabs_and_spaces(text: str) -> bool:
    """Return whether the columns were lined up by hand, with a mixture of tabs and spaces."""
    lines = [line for line in text.splitlines()[:_SAMPLE_LINES] if line.strip()][:-1]
    if len(lines) < 2 or "\t" in lines[0] or not all("\t" in line for line in lines[1:]):
        return False
    fields = {len(line.split()) for line in lines}
    # Below a title, the second line is the header, and has no number.
    numbers = any(word.isdecimal() for word in lines[1].split())
    return numbers and fields == {len(lines[1].strip().split("\t"))}


def split_rows(
    text: bytes, separator: str, width: int, origin: str
) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of the line on which each row starts, and the row's fields."""
    stream = io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="")
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(holds_rows(cell, separator, width) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{origin}, line {line}: a cell does not end, and runs on over what follows. "
            "Close or remove its quotation mark."
        ) from error


def holds_rows(cell: str, separator: str, width: int) -> bool:
    """Return whether a multi-line cell contains whole rows, as after an unclosed quote."""
    return any(line.count(separator) >= width - 1 for line in cell.splitlines()[1:])

"""The rows of one sheet of an Excel or OpenDocument workbook. Formulas are never evaluated."""

import datetime as dt
import io
import re
import zipfile
import zlib
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from python_calamine import (
    CalamineError,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from bayesepi.core.errors import InputError, unknown
from bayesepi.readers.cells.date_cell import spell
from bayesepi.readers.core import limits
from bayesepi.readers.formats.sheet_marks import Cell, column_number, read_marks

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')

_DAMAGE = (CalamineError, ParseError, zipfile.BadZipFile, zlib.error, LookupError, ValueError)

Rows = list[list[Any]]


class Sheet(NamedTuple):
    name: str
    rows: Rows
    copies: list[Cell]
    """The cells that only repeat the one above, with which they are merged."""
    from_1904: bool
    others: tuple[str, ...] = ()
    """The sheets that were not read."""


def check_extent(archive: zipfile.ZipFile, origin: str) -> None:
    """Refuse an xlsx sheet that spans too many cells, since one far cell could fill memory."""
    for member in archive.namelist():
        if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
            letters, rows = 0, 0
            for cell in _FILLED_CELL.finditer(archive.read(member)):
                letters, rows = max(letters, int(cell[1], 36)), max(rows, int(cell[2]))
            limits.CELLS.check(rows * column_number(letters), origin)


def read_sheet(content: bytes, origin: str, wanted: str | None) -> Sheet:
    """Return the wanted sheet, or else the first visible one that holds a table."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        tried = names if wanted is None else [_named(wanted, book.sheet_names, origin)]
        for holds_table in (_holds_numbers, _holds_dates):
            for name in tried:
                sheet = _sheet(book, content, name, origin)
                if len(tried) == 1 or holds_table(sheet.rows):
                    return sheet._replace(others=tuple(one for one in names if one != name))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{origin} cannot be opened as a workbook ({error}). Unpack it if it is an archive; "
            "otherwise save it again as xlsx, without a password."
        ) from error
    raise InputError(f"{origin} has no sheet with a table of numbers. Name one with --sheet.")


def _named(wanted: str, names: list[str], origin: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(f"{origin}: {unknown('sheet', wanted, names)}")


def _sheet(book: CalamineWorkbook, content: bytes, name: str, origin: str) -> Sheet:
    merged = b"content.xml" not in content[-10_000:]  # Calamine knows no merges in an ods file.
    sheet = book.get_sheet_by_name(name, load_merged_cells=merged)
    marks = read_marks(content, name)
    last_row, last_column = map(max, zip(sheet.end or (0, 0), *marks.errors, strict=True))
    limits.CELLS.check((last_row + 1) * (last_column + 1), origin)
    # To Python, TRUE is the number 1.
    rows = [
        [str(cell).upper() if isinstance(cell, bool) else cell for cell in row]
        for row in sheet.to_python(skip_empty_area=False)
    ]
    rows += [[] for _ in range(last_row + 1 - len(rows))]
    for cells in rows:
        cells += [""] * (last_column + 1 - len(cells))
    for (row, column), error in marks.errors.items():
        rows[row][column] = error
    copies = []
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or [] if merged else marks.merges:
        for row in range(top + 1, min(bottom, last_row) + 1) if column <= last_column else ():
            rows[row][column] = rows[top][column]
            copies.append((row, column))
    return Sheet(name, rows, copies, marks.from_1904)


def _holds_dates(rows: Rows) -> bool:
    """Return whether several rows hold a date, as in a line list, which may have no numbers."""
    dated = [row for row in rows[:200] if any(isinstance(c, dt.date) or spell(str(c)) for c in row)]
    return len(dated) > 2


def _holds_numbers(rows: Rows) -> bool:
    """Whether most rows with several cells have a number, unlike a sheet of notes."""
    wide = [row for row in rows[:200] if sum(cell != "" for cell in row) > 1]
    numeric = sum(any(re.fullmatch(r"[-+]?\d[\d.,\s]*", str(c)) for c in row) for row in wide)
    return numeric >= 2 and 2 * numeric > len(wide)

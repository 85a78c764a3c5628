"""What calamine does not read from a sheet: error cells (given as blanks) and merges in ods."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

Cell = tuple[int, int]
Merge = tuple[Cell, Cell]

ERROR = "#N/A"
_MAY_HAVE_ERRORS = re.compile(rb"""t=["']e["']|</(?:\w+:)?f>(?!\s*<(?:\w+:)?v>[^<])""")
_MOST_REPEATS = 100_000


class Marks(NamedTuple):
    errors: dict[Cell, str]
    """The text of each error cell, by (row, column). An uncalculated formula counts as an error."""
    merges: list[Merge]
    from_1904: bool = False
    """Whether the workbook counts its days from 1904, as old Macs did."""


def read_marks(content: bytes, sheet: str) -> Marks:
    if not content.startswith(b"PK"):
        return _of_xls(content, sheet)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return _of_xlsx(archive, sheet)
        if "content.xml" in archive.namelist():
            return _of_ods(archive.read("content.xml"), sheet)
    return Marks({}, [])


def column_number(letters: int) -> int:
    """Return a column's number (A is 1) from its letters in base 36, as in `int("A", 36)`."""
    return 26 * column_number(letters // 36) + letters % 36 - 9 if letters else 0


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _of_xls(content: bytes, name: str) -> Marks:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=content, on_demand=True, logfile=io.StringIO())
        sheet = book.sheet_by_name(name)
    except Exception as error:  # A damaged file raises nearly anything in xlrd.
        raise ValueError(error) from error
    errors = {
        (row, column): xlrd.error_text_from_code.get(sheet.cell_value(row, column), ERROR)
        for row in range(sheet.nrows)
        for column, kind in enumerate(sheet.row_types(row))
        if kind == xlrd.XL_CELL_ERROR
    }
    return Marks(errors, [], bool(book.datemode))


def _of_xlsx(archive: zipfile.ZipFile, name: str) -> Marks:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    from_1904 = any(p.get("date1904") in ("1", "true") for p in book.iterfind("{*}workbookPr"))
    ids = {sheet.get("name"): _attributes(sheet)["id"] for sheet in book.iterfind(".//{*}sheet")}
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    member = posixpath.normpath(posixpath.join("/xl", targets[ids[name]])).lstrip("/")
    xml = archive.read(member)
    errors = dict(_xlsx_errors(xml)) if _MAY_HAVE_ERRORS.search(xml) else {}
    return Marks(errors, [], from_1904)


def _xlsx_errors(xml: bytes) -> Iterator[tuple[Cell, str]]:
    row = 0
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if _local(element.tag) != "row":
            continue
        row, column = int(element.get("r", row + 1)), 0
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = column_number(int(letters, 36)) if letters else column + 1
            value = cell.findtext("{*}v")
            uncalculated = not value and cell.find("{*}f") is not None and cell.get("t") != "str"
            if cell.get("t") == "e" or uncalculated:
                yield (row - 1, column - 1), value or ERROR
        element.clear()


def _of_ods(xml: bytes, name: str) -> Marks:
    root = ElementTree.fromstring(xml)
    from_1904 = any(
        _attributes(origin).get("date-value", "").startswith("1904")
        for origin in root.iterfind(".//{*}null-date")
    )
    marks, top = Marks({}, [], from_1904), 0
    tables = {_attributes(table).get("name"): table for table in root.iterfind(".//{*}table")}
    for row in tables[name].iterfind(".//{*}table-row"):
        down, left = int(_attributes(row).get("number-rows-repeated", 1)), 0
        for cell in row:
            about = _attributes(cell)
            across = int(about.get("number-columns-repeated", 1))
            shown = "".join(cell.itertext()).strip()
            failed = about.get("value-type") == "error" or ("formula" in about and shown[:1] == "#")
            if failed and down * across <= _MOST_REPEATS:
                cells = ((top + r, left + c) for r in range(down) for c in range(across))
                marks.errors.update(dict.fromkeys(cells, shown if shown[:1] == "#" else ERROR))
            if (spanned := int(about.get("number-rows-spanned", 1))) > 1:
                marks.merges.append(((top, left), (top + spanned - 1, left)))
            left += across
        top += down
    return marks

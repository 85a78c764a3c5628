"""What a sheet holds besides plain cells: errors, merges, truth values and the 1904 calendar."""

import zipfile

import numpy as np
import openpyxl
import pytest
import xlwt
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from bayesepi.core.errors import InputError
from tests.files import counts_of, read

HEADER = ["date", "region", "cases"]


def xlsx(path, rows, merges=(), mac=False):
    book = openpyxl.Workbook()
    if mac:
        book.epoch = CALENDAR_MAC_1904
    for row in rows:
        book.active.append(row)
    for top, bottom, column in merges:
        book.active.merge_cells(None, top + 1, column + 1, bottom + 1, column + 1)
    book.save(path)


def xls(path, rows, merges=(), mac=False):
    book = xlwt.Workbook()
    book.dates_1904 = mac
    sheet = book.add_sheet("Sheet", cell_overwrite_ok=True)
    for top, bottom, column in merges:
        sheet.merge(top, bottom, column, column)
    for at, row in enumerate(rows):
        for column, cell in enumerate(row):
            if str(cell).startswith("#"):
                sheet.row(at).set_cell_error(column, {"#N/A": 0x2A, "#REF!": 0x17}[cell])
            elif cell is not None:
                sheet.write(at, column, cell)
    book.save(path)


def ods(path, rows, merges=(), mac=False):
    """As LibreOffice writes it."""
    spans = {(top, column): bottom - top + 1 for top, bottom, column in merges}

    def written(cell, place):
        if cell is None:
            return "<table:covered-table-cell/>"
        kind = 'office:value-type="string"'
        if isinstance(cell, bool):
            kind = f'office:value-type="boolean" office:boolean-value="{str(cell).lower()}"'
        elif isinstance(cell, int):
            kind = f'office:value-type="float" office:value="{cell}"'
        elif cell.startswith("#"):
            kind += ' table:formula="of:=NA()" office:string-value="" calcext:value-type="error"'
        span = f'table:number-rows-spanned="{spans.get(place, 1)}"'
        return f"<table:table-cell {kind} {span}><text:p>{cell}</text:p></table:table-cell>"

    lines = ["".join(written(c, (r, at)) for at, c in enumerate(row)) for r, row in enumerate(rows)]
    body = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    names = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    origin = f'<table:null-date table:date-value="{"1904-01-01" if mac else "1899-12-30"}"/>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {names}><office:body><office:spreadsheet>"
            f"<table:calculation-settings>{origin}</table:calculation-settings>"
            f'<table:table table:name="Sheet">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


@pytest.fixture(params=[xlsx, xls, ods])
def book(request, tmp_path):
    def save(rows, **options):
        path = tmp_path / f"book.{request.param.__name__}"
        request.param(path, [HEADER, *rows], **options)
        return path

    return save


def days(counts, region="A"):
    return [[f"2022-05-0{day}", region, count] for day, count in enumerate(counts, start=1)]


def test_an_error_is_no_zero(book):
    data = read(book(days([4, "#N/A", None, 7, "#REF!"])), absent="zero")
    np.testing.assert_array_equal(counts_of(data)["A"], [4, np.nan, 0, 7, np.nan])


def test_a_formula_that_was_never_calculated_is_no_zero(tmp_path):
    xlsx(tmp_path / "book.xlsx", [HEADER, *days([4, "=2+3", 7])])
    data = read(tmp_path / "book.xlsx", absent="zero")
    np.testing.assert_array_equal(counts_of(data)["A"], [4, np.nan, 7])


@pytest.mark.parametrize(("mac", "serial"), [(False, 44682), (True, 43220)])
def test_bare_serials_follow_the_workbooks_calendar(book, mac, serial):
    data = read(book([[serial + day, "A", 9 - day] for day in range(3)], mac=mac))
    assert f"{data.dates[0]:%F}" == "2022-05-01"


@pytest.mark.parametrize("region", ["A", 1001])
@pytest.mark.parametrize("count", [12, "12"])
def test_a_merged_label_holds_for_each_row_and_a_merged_count_for_one(book, region, count):
    rows = days([9, count, None, 8], None)
    rows[0][1] = region
    data = read(book(rows, merges=[(1, 4, 1), (2, 3, 2)]))
    np.testing.assert_array_equal(counts_of(data)[str(region)], [9, 12, np.nan, 8])


@pytest.mark.parametrize("truth", [True, False])
def test_true_and_false_are_no_counts(book, truth):
    with pytest.raises(InputError, match=f"row 4, column 'cases': '{str(truth).upper()}' is not a"):
        read(book(days([1, 0, truth, 5])))

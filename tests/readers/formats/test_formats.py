"""The same counts in every kind of file, and files that must be refused."""

import contextlib
import gzip
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesepi.core.errors import InputError
from bayesepi.readers.core import limits
from bayesepi.readers.inputs.read import read_data
from tests.files import COUNTS, LONG, PEOPLE, assert_counts, read, write

TEXT = LONG.to_csv(index=False, lineterminator="\n")
LAYOUTS = {"long": LONG.set_index("date"), "by region": COUNTS, "by date": COUNTS.T}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx", "ods", "parquet", "csv.gz", "zip"])
def test_every_layout_in_every_format(tmp_path, layout, suffix):
    table, path = LAYOUTS[layout], tmp_path / f"cases.{suffix}"
    if suffix in ("xlsx", "ods"):
        table.to_excel(path)
    elif suffix == "parquet":
        table.rename(columns=str).to_parquet(path)
    else:
        table.to_csv(path, sep="\t" if suffix == "tsv" else ",")
    assert_counts(read(path))


@pytest.mark.parametrize("frame", [*LAYOUTS.values(), LONG, LONG.convert_dtypes(), LONG[::-1]])
def test_dataframes(frame):
    before = frame.copy()
    assert_counts(read_data(frame, population=PEOPLE))
    pd.testing.assert_frame_equal(frame, before)


def test_a_series_is_one_region():
    data = read_data(COUNTS["Köln"].rename(None).tz_localize("Asia/Tokyo"), population=5000)
    assert data.population.tolist() == [[5000]]
    assert_counts(data, COUNTS[["Köln"]].set_axis(["all"], axis=1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_counts(read(write(tmp_path, TEXT, encoding=encoding)))


def test_cyrillic_code_pages(tmp_path):
    counts = COUNTS.set_axis(["Харків", "Київ"], axis=1).rename_axis("Дата")
    assert_counts(read(write(tmp_path, counts.to_csv(), encoding="cp1251")), counts)
    path = write(tmp_path, counts.to_csv(), encoding="koi8_u")
    assert_counts(read(path, encoding="koi8_u"), counts)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace(",", ";").replace("1204", "1.204,0"),
        TEXT.replace(",", " | "),
        TEXT.replace(",", "  "),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", ",\n\n"),
        TEXT.replace("ü", "u\u0308"),
        TEXT.replace("date,region,cases", "DATE, Region ,CASES"),
        "# " + TEXT,
        "sep=;\n" + TEXT.replace(",", ";"),
        "Cases, by day\nExported:,2021-03-16\nDate,2021-03-16\n\n" + TEXT,
        TEXT.replace("cases\n", "cases\nday,name,persons\n"),
        TEXT + "Total,,6800\n,,\nSource: health office, 2021\n* provisional\n",
        TEXT + "2021-03-10,Total,1211\n2021-03-10,unknown,3\n",
        TEXT.replace("2021-03-13,Lü", "date,region,cases\n2021-03-13,Lü"),
        TEXT.replace("15,Köln", "15,KÖLN"),
        LONG.assign(deaths=1, weekday=LONG["date"].dt.day_name(), lat=50.1).to_csv(),
        COUNTS.assign(total=COUNTS.sum(axis=1), remark="checked").to_csv(),
        COUNTS.T.rename(columns=lambda day: day.toordinal() - 693594).to_csv(),
        LONG.assign(year=2021, month=3, day=LONG["date"].dt.day).iloc[:, 1:].to_csv(index=False),
    ],
)
def test_untidy_text(tmp_path, text):
    assert_counts(read(write(tmp_path, text)))


@pytest.mark.parametrize("ids", [["01001", "2A"], ["NA", "ID"], ["N", "S"], ["W1", "W2"]])
@pytest.mark.parametrize("layout", ["long", "by region", "by date"])
def test_ids_stay_text(tmp_path, ids, layout):
    counts = COUNTS.set_axis(pd.Index(ids, name="region"), axis=1)
    table = {"long": counts.stack().rename("cases"), "by region": counts, "by date": counts.T}
    assert_counts(read(write(tmp_path, table[layout].to_csv())), counts)


def test_sheets(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["Invented counts"]}).to_excel(book, sheet_name="Notes", index=False)
        COUNTS.stack().rename("cases").to_excel(book, sheet_name="Cases", startrow=2, startcol=1)
        (2 * COUNTS).to_excel(book, sheet_name="Doubled")
        pd.Series(PEOPLE, name="population").to_excel(book, sheet_name="People")
    data = read(path, population=f"{path}#People")
    assert_counts(data)  # Its dates are merged cells.
    assert data.population.tolist() == [[216_000, 1_080_000]]
    assert_counts(read(path, sheet="doubled"), 2 * COUNTS)
    assert_counts(read(path, sheet="3"), 2 * COUNTS)
    with pytest.raises(InputError, match="Did you mean 'Doubled'"):
        read(path, sheet="Dubled")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,region,cases\n", "header but no rows"),
        ("<!DOCTYPE html><p>Not found, sorry", "web page"),
        (TEXT.partition("\n")[2], "no header"),
        (TEXT.replace("1310", "1,310"), "line 6: there are 4 fields"),
        (TEXT.replace("12,Köln", '12,"Köln'), "line 7: a cell does not end"),
        (TEXT.replace("640", "64O"), "line 8, column 'cases': '64O' is not a number"),
        (TEXT.replace("2021-03-12", "soon"), "line 6, column 'date': 'soon' is not a date"),
        (TEXT.replace("12,Köln", "12,"), "line 7, column 'region': a blank cell"),
        (COUNTS.assign(Köln="(5)").to_csv(), r"column 'Köln': '\(5\)' is not a number"),
        (COUNTS.T.to_csv().replace("2021-03-12", "12.03.201"), "heading '12.03.201' of column 4"),
        ("region,cases\nA,1\nB,2\n", "date_column="),
        (TEXT.replace("2021-03-10", "1821-03-10"), "mistyped year"),
    ],
)
def test_faults_are_named_with_their_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        read(write(tmp_path, text))
    assert "cases.csv" in str(caught.value)


def test_unreadable_files(tmp_path):
    write(tmp_path, TEXT)
    with pytest.raises(InputError, match=r"Did you mean 'cases\.csv'"):
        read(tmp_path / "case.csv")
    with pytest.raises(InputError, match="Cannot read"):
        read(tmp_path)
    for start in ("PK\x03\x04", "PAR1", "\x1f\x8b", "\xd0\xcf\x11\xe0"):
        with pytest.raises(InputError, match=r"damaged|cannot be opened"):
            read(write(tmp_path, start + "cut off", encoding="latin-1"))


@pytest.mark.parametrize("suffix", ["parquet", "zip", "xlsx"])
def test_a_binary_file_with_a_wrong_byte_is_read_or_refused(tmp_path, suffix):
    path = tmp_path / f"cases.{suffix}"
    {"parquet": LONG.to_parquet, "zip": LONG.to_csv, "xlsx": LONG.to_excel}[suffix](path)
    content, refused = path.read_bytes(), 0
    for at in range(len(content) - 4, 0, -len(content) // 40):
        path.write_bytes(content[:at] + b"\xfc" + content[at + 1 :])
        try:
            read(path)
        except InputError:
            refused += 1
    assert refused


@pytest.mark.parametrize("name", ["FILE_SIZE", "CELLS", "REGIONS", "DAYS", "VALUES"])
def test_limits(tmp_path, monkeypatch, name):
    limit = getattr(limits, name)._replace(most=1)
    monkeypatch.setattr(limits, name, limit)
    with pytest.raises(InputError, match=f"limit of 1 {limit.unit}"):
        read(write(tmp_path, TEXT))


def test_small_files_that_would_fill_memory(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "date", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="stray cell"):
        read(tmp_path / "far.xlsx")

    monkeypatch.setattr(limits, "UNPACKED_SIZE", limits.UNPACKED_SIZE._replace(most=10_000))
    (tmp_path / "big.gz").write_bytes(gzip.compress(b"0" * 20_000))
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cases.csv", "0" * 20_000)
    for name in ("big.gz", "big.zip"):
        with pytest.raises(InputError, match="when unpacked"):
            read(tmp_path / name)


EDITS = st.lists(
    st.tuples(
        st.integers(0, 400),
        st.integers(0, 12),
        st.sampled_from([b"", b",", b"\n", b'"', b"-", b"Total", b"NA", b";"])
        | st.binary(max_size=3),
    ),
    min_size=1,
    max_size=4,
)
SAMPLES = {
    "cases": [table.to_csv() for table in LAYOUTS.values()],
    "population": ["region,name,population\n1,Lübeck,216000\n2,Köln,1080000\n"],
    "mobility": [
        ",Lübeck,Köln\nLübeck,0,5\nKöln,7,0\n",
        "home,work,n\nLübeck,Köln,5\nKöln,Lübeck,7",
    ],
    "mobility_index": [(COUNTS / -100).to_csv()],
}


@pytest.mark.slow
@settings(max_examples=250, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([(role, text) for role in SAMPLES for text in SAMPLES[role]]), EDITS)
def test_a_damaged_file_is_read_or_refused(tmp_path, sample, edits):
    role, content = sample[0], sample[1].encode()
    for position, length, insert in edits:
        at = position % (len(content) + 1)
        content = content[:at] + insert + content[at + length :]
    (path := tmp_path / "damaged.csv").write_bytes(content)
    with contextlib.suppress(InputError):
        data = read_data(**{"cases": COUNTS, "population": PEOPLE, role: path})
        assert data.main_stream.values.shape == (len(data.dates), *data.population.shape)
        assert (data.population > 0).all()

"""Reading any file or DataFrame as a rectangle of clean text, before its layout is known."""

import gzip
import io
import re
import zipfile
import zlib
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, count, islice
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from bayesepi.core.errors import InputError, listing, suggestion
from bayesepi.data.notes import Note
from bayesepi.readers.core import limits
from bayesepi.readers.formats import delimited, workbook
from bayesepi.readers.formats.bulk import coded
from bayesepi.readers.formats.cell_texts import Texts, cleaned, column_texts
from bayesepi.readers.formats.encodings import Decoded, decode
from bayesepi.readers.formats.large_text import Split, split_in_bulk
from bayesepi.readers.formats.row_names import with_row_names

Source: TypeAlias = str | PathLike[str] | pd.DataFrame | pd.Series

_BATCH_ROWS, _SAMPLE_BYTES = 100, 1_000_000
_TABLE_FILE = re.compile(r"(?!__MACOSX).*\.(csv|tsv|txt|dat|xlsx?|ods|parquet)", re.IGNORECASE)
_UNPACKING_ERRORS = (
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    RuntimeError,
    ValueError,
)


@dataclass(frozen=True, eq=False)
class Grid:
    """All cells of a source, as codes into their distinct texts, so that each is parsed once."""

    origin: str
    """What to call the source in messages."""
    name: str
    """The source's name without its folders, for notes, which are saved and shared."""
    codes: NDArray[np.int32]
    """(row, column): each cell's position in `texts`, where 0 is the blank."""
    texts: Texts
    lines: NDArray[np.int64]
    """The line or row number of each row in the source, for messages."""
    format: str = "a table"
    fields: NDArray[np.int64] | None = None
    """For a text file, how many fields each row has."""
    header_row: int | None = None
    """The position of the header row, which is known in advance only for a DataFrame or Parquet."""
    copies: NDArray[np.bool_] | None = None
    """(row, column): the cells of a workbook that repeat one with which they are merged."""
    from_1904: bool = False
    notes: tuple[Note, ...] = ()
    other_sheets: tuple[str, ...] = ()


def read_grid(
    source: Source, role: str, *, sheet: str | None = None, encoding: str | None = None
) -> Grid:
    """Read a source by its content, not its extension. `role`, such as "cases", is for messages."""
    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, f"The {role} table", f"The {role} table")
    if not isinstance(source, str | PathLike):
        raise InputError(f"The {role} must be a path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    if "#" in path.name and not path.exists():
        name, _, sheet = path.name.rpartition("#")
        path = path.parent / name
    content, archived = file_content(path, role), []
    if content.startswith(b"PK\x03\x04") and (member := _table_in(content, path, sheet)):
        content, archived = member[1], [Note.on(path.name, f"Read {member[0]!r}.", sheet=sheet)]
        sheet = None if sheet == member[0] else sheet
    if content.startswith(b"PAR1"):
        return replace(_from_frame(_parquet(content, path), str(path), path.name), format="Parquet")
    if content.startswith(workbook.SIGNATURES):
        return _from_sheet(workbook.read_sheet(content, str(path), sheet), path)
    decoded = decode(content, str(path), encoding)
    notes = () if decoded.unicode else (_on_encoding(decoded, path.name),)
    del content
    return replace(_from_text(decoded, path), notes=(*archived, *notes))


def _table_in(content: bytes, path: Path, wanted: str | None) -> tuple[str, bytes] | None:
    """Return the name and content of the one table in a zip archive; None if it is a workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        tables = [name for name in names if _TABLE_FILE.fullmatch(name)]
        if not tables or {"[Content_Types].xml", "mimetype"} & set(names):
            return None
        tables = [name for name in tables if not name.endswith(".txt")] or tables
        if wanted not in names and len(tables) > 1:
            raise InputError(
                f"{path} holds several tables: {listing(tables)}. Choose one, as with --sheet "
                f"{tables[0]!r} or {path.name}#{tables[0]}."
            )
        name = wanted if wanted and wanted in names else tables[0]
        try:
            return name, archive.read(name)
        except _UNPACKING_ERRORS as error:
            raise InputError(f"{path} is damaged or locked. Download it again.") from error


def _from_sheet(sheet: workbook.Sheet, path: Path) -> Grid:
    origin = f"{path}, sheet {sheet.name!r}"
    codes, texts, lines, _ = _from_rows(enumerate(sheet.rows, start=1), origin)
    copies = None
    if sheet.copies:
        copies = np.zeros(codes.shape, bool)
        copies[*np.transpose(sheet.copies)] = True
    others = f" (not {listing([repr(one) for one in sheet.others])})" if sheet.others else ""
    grid = Grid(origin, path.name, codes, texts, lines, f"sheet {sheet.name!r}{others}")
    notes = (Note.on(path.name, "", sheet=sheet.name),)
    return replace(
        grid, copies=copies, from_1904=sheet.from_1904, notes=notes, other_sheets=sheet.others
    )


def _on_encoding(decoded: Decoded, name: str) -> Note:
    if decoded.rival is None:
        return Note.on(name, "", encoding=decoded.encoding)
    # Single letters, as whole words could be somebody's name.
    letters = "".join(list(dict.fromkeys(re.findall("[^\0-\x7f]", _start(decoded))))[:2])
    rival = letters.encode(decoded.encoding, "replace").decode(decoded.rival, "replace")
    sentence = (
        f"Its encoding is a guess: {letters!r} in {decoded.encoding} is {rival!r} in "
        f"{decoded.rival}. If the names look wrong, name the right one with --encoding."
    )
    return Note.on(name, sentence, warns=True, encoding=decoded.encoding)


def _start(decoded: Decoded) -> str:
    return decoded.utf8[:_SAMPLE_BYTES].decode(errors="ignore")


def _from_text(decoded: Decoded, path: Path) -> Grid:
    text = _start(decoded)
    if re.match(r"\s*(<[!?a-zA-Z]|\{|\[\s*[\[{]|%PDF)", text) or text[:2000].count("\0") > 100:
        raise InputError(
            f"{path} is not a table: it looks like a web page, JSON, a PDF or other binary data. "
            "Give a CSV, TSV, xlsx, ods or Parquet file."
        )
    content, origin = decoded.utf8, str(path)
    if delimited.mixes_tabs_and_spaces(text):
        text, content = text.replace("\t", " "), content.replace(b"\t", b" ")
    separator, width = delimited.find_separator(text)
    if (split := split_in_bulk(content, separator, width, origin)) is None:
        split = _from_rows(delimited.split_rows(content, separator, width, origin), origin)
    codes, fields = with_row_names(split.codes, split.texts, split.fields, separator)
    read_as = f"{decoded.encoding} text separated by {delimited.SEPARATORS[separator]}"
    return Grid(origin, path.name, codes, split.texts, split.lines, read_as, fields)


def file_content(path: Path, role: str) -> bytes:
    """Return a file's bytes, decompressed if it is gzip or a zip archive of one file."""
    try:
        limits.FILE_SIZE.check(size := path.stat().st_size, str(path))
        with path.open("rb") as file:
            content = file.read(size) + _at_most(file, limits.FILE_SIZE, path)
        if content.startswith(b"\x1f\x8b"):
            return _at_most(gzip.GzipFile(fileobj=io.BytesIO(content)), limits.UNPACKED_SIZE, path)
        if content.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                members = archive.infolist()
                limits.UNPACKED_SIZE.check(sum(part.file_size for part in members), str(path))
                if len(members) == 1:
                    return archive.read(members[0])
                workbook.check_extent(archive, str(path))
    except FileNotFoundError as error:
        beside = [file.name for file in path.parent.glob("*")]
        hint = suggestion(path.name, beside) or " Check the path."
        raise InputError(f"The {role} file {path} does not exist.{hint}") from error
    except InputError:
        raise
    except _UNPACKING_ERRORS as error:
        raise InputError(f"{path} is damaged or locked. Download or save it again.") from error
    except OSError as error:
        raise InputError(f"Cannot read the {role} file {path}: {error.strerror}.") from error
    return content


def _at_most(file: io.BufferedIOBase, limit: limits.Limit, path: Path) -> bytes:
    """Read the rest of a file, checking the limit as it goes: pipes and gzip do not give a size."""
    content = io.BytesIO()
    while block := file.read(1 << 20):
        content.write(block)
        limit.check(content.tell(), str(path))
    return content.getvalue()


def _parquet(content: bytes, path: Path) -> pd.DataFrame:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        limits.CELLS.check(about.num_rows * about.num_columns, str(path))
        groups = map(about.row_group, range(about.num_row_groups))
        limits.UNPACKED_SIZE.check(sum(group.total_byte_size for group in groups), str(path))
        table = file.read()
        table.validate(full=True)
        return table.to_pandas()
    except InputError:
        raise
    except (ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path} is a damaged Parquet file. Write it again.") from error


def _from_frame(frame: pd.DataFrame, origin: str, name: str) -> Grid:
    limits.CELLS.check(frame.size, origin)
    index = frame.index
    only_numbers_rows = pd.api.types.is_integer_dtype(index) and index.name is None
    labels = [] if only_numbers_rows and set(index) != set(frame.columns) else list(index.names)
    levels = [level for level, label in enumerate(labels) if label not in frame.columns]
    columns = [(labels[level], index.get_level_values(level)) for level in levels]
    # Names that repeat are told apart by the level above them.
    stacked = frame.columns.nlevels > 1 and frame.columns.get_level_values(-1).has_duplicates
    texts = []
    for label, column in (*columns, *frame.items()):
        names = ["", *label] if isinstance(label, tuple) else ["", label]
        heading = column_texts(pd.Series(names[-1 - stacked :], dtype=object))
        texts.append(pa.chunked_array([*heading.chunks, *column_texts(column).chunks]))
    codes, distinct = coded(texts)
    lines = np.arange(len(codes)) - stacked
    return Grid(origin, name, codes, distinct, lines, header_row=int(stacked))


def _from_rows(rows: Iterator[tuple[int, Sequence[Any]]], origin: str) -> Split:
    position: dict[Any, int] = defaultdict(count(1).__next__, {"": 0})
    flat, lines, fields = array("i"), array("q"), array("q")
    widest = 0
    while batch := list(islice(rows, _BATCH_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        widest = max(widest, *map(len, cells))
        limits.CELLS.check(max(widest, 1) * (len(lines) + len(batch)), origin)
        flat.extend(map(position.__getitem__, chain.from_iterable(cells)))
        lines.extend(numbers)
        fields.extend(map(len, cells))
    codes = np.zeros((len(lines), widest), np.int32)
    codes[np.arange(widest) < np.array(fields)[:, None]] = flat
    return Split(*cleaned(codes, position), np.array(lines), np.array(fields))

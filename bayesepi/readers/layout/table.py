"""Rows of cells under a header, with helpers for errors that name the line and column."""

from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.core.types import Floats
from bayesepi.data.notes import Note
from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.numbers import Expected, parse_numbers, suppression_limit
from bayesepi.readers.core.sources import Decimal
from bayesepi.readers.core.vocabulary import NAME, TOTAL, Words, plain
from bayesepi.readers.formats.cell_texts import Texts
from bayesepi.readers.layout.sorts import Sort, Sorts

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Bound = Literal["low", "high"]

_EXACT_ROWS, _SAMPLE_ROWS = 20_000, 2000


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a `Grid` under their header. Copies share one list of `notes`."""

    origin: str
    name: str
    header: tuple[str, ...]
    codes: NDArray[np.int32]
    """(row, column): each cell's position in `texts` and `sorts`."""
    texts: Texts
    sorts: Sorts
    lines: NDArray[np.int64]
    line_word: str
    title: str
    """All the text above the header."""
    notes: list[str]
    above: tuple[str, ...] = ()
    """Where names repeat in the header: the heading of each column in the row above it."""
    copies: Mask | None = None
    """(row, column): the cells that repeat one with which they are merged."""
    from_1904: bool = False
    other_sheets: tuple[str, ...] = ()
    asides: tuple[str, ...] = ()
    """The texts of the first rows that were set aside, as they have no number."""
    whole: float = 100.0
    """The number that `numbers` gives for 100%."""
    bound: Bound | None = None
    """Which end of its interval `numbers` gives for a suppressed count. By default it gives NaN."""
    suppression_limits: set[float] = field(default_factory=set)
    """The upper bound of each suppression mark, such as 4 for "<5", that `numbers` has met."""

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def columns(self) -> range:
        return range(len(self.header))

    def note(self, sentence: str, **options: Any) -> None:
        """Record how the file was read. `options` are those that make this reading explicit."""
        if sentence or options:
            self.notes.append(Note.on(self.name, sentence, **options))

    def warn(self, sentence: str, **options: Any) -> None:
        """Record a note on an ambiguous reading, as a warning that a fit will repeat."""
        self.note(sentence, warns=True, **options)

    def adopt(self, notes: Sequence[Note]) -> None:
        """Record a parser's notes, which name no file, under this table's name."""
        for note in notes:
            self.note(note.sentence, warns=note.warns, **note.options)

    def unnoted(self) -> Self:
        """Return a copy whose notes are not kept, for a trial or a repeated reading."""
        return replace(self, notes=[])

    def option(self, column: int | None) -> str | None:
        """Return the heading by which an option can name this column; None if blank or repeated."""
        name = "" if column is None else self.header[column]
        return name if name and self.header.count(name) == 1 else None

    def line(self, row: int | np.integer) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def error(self, message: str) -> InputError:
        return InputError(f"{self.origin}: {message}")

    def refuse(self, faulty: Mask, columns: Sequence[int], reason: str) -> None:
        """Raise an error about the first faulty cell in these columns, if there is one."""
        for row, at in np.argwhere(faulty.reshape(len(self), len(columns)))[:1]:
            column = columns[at]
            text = self.texts[self.codes[row, column]]
            shown = repr(text[:60] + "…" * (len(text) > 60)) if text else "a blank cell"
            place = f"{self.line(row)}, column {self.header[column] or column + 1!r}"
            raise InputError(f"{self.origin}, {place}: {shown} {reason}.") from None

    def listed(self, columns: Sequence[int]) -> str:
        return listing([repr(self.header[column]) for column in columns])

    def find(self, name: str) -> int:
        """Return the position of the column that the user named, in any letter case."""
        for spelling in (str, str.casefold, plain):
            found = [c for c in self.columns if spelling(self.header[c]) == spelling(name.strip())]
            if len(found) > 1:
                raise self.error(f"{len(found)} columns are called {name!r}. Rename all but one.")
            if found:
                return found[0]
        raise self.error(str(unknown("column", name, [name for name in self.header if name])))

    def called(self, words: Words, among: Sequence[int] | None = None) -> list[int]:
        """Return the columns whose headings match `words`."""
        return [c for c in (self.columns if among is None else among) if self.header[c] in words]

    def one_of(self, columns: list[int], option: str) -> list[int]:
        """Return at most one of these columns. Unless they are labels that agree, ask which."""
        sizes = {len(self.distinct(column)[1]) for column in columns[1:] and columns}
        labels = option not in ("value_column", "flow_column", "limit_column")
        if sizes and not (labels and sizes == {len(self.combinations(columns)[1])}):
            flag = f"--{option.replace('_', '-')} {self.listed(columns[:1])}"
            raise self.error(f"Choose among {self.listed(columns)}, as with {flag}.")
        return self.called(NAME, columns)[:1] or columns[:1]

    def cells(self, column: int) -> NDArray[np.object_]:
        return self.texts[self.codes[:, column]]

    def distinct(self, column: int) -> tuple[Indices, list[str]]:
        """Return each row's position among the column's distinct texts, and those in file order."""
        positions, codes = pd.factorize(self.codes[:, column], size_hint=1000)
        return positions, list(self.texts[codes])

    def combinations(self, columns: Sequence[int]) -> tuple[Indices, Self]:
        """Return each row's position among these columns' distinct rows, and a table of those."""
        positions = pd.factorize(self.codes[:, columns[0]], size_hint=1000)[0]
        for column in columns[1:]:
            positions = pd.factorize(positions * len(self.texts) + self.codes[:, column])[0]
        first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(positions), prepend=-1))
        return positions, self.rows(first_rows).only(columns)

    def says(self, column: int, words: Container[str]) -> Mask:
        """Return a mask of the rows whose cell in this column matches `words`."""
        positions, texts = self.distinct(column)
        return np.array([text in words for text in texts], bool)[positions]

    def sample(self) -> Self:
        """Return the table, or a reproducible random sample of its rows if it is very long."""
        if len(self) <= _EXACT_ROWS:
            return self
        rows = np.random.default_rng(0).choice(len(self), _SAMPLE_ROWS, replace=False)
        return self.rows(np.sort(rows))

    def holds(self, column: int) -> Sort:
        """Return the commonest sort of the column's cells, ignoring blanks and marks like NA."""
        for table in (self.sample(), self):
            tally = np.bincount(self.sorts[table.codes[:, column]], minlength=len(Sort))
            if tally[Sort.NUMBER :].any():
                return Sort(Sort.NUMBER + int(tally[Sort.NUMBER :].argmax()))
        return Sort.BLANK

    def empty(self, column: int) -> Mask:
        """Return a mask of the rows whose cell is blank or a missing-value mark such as NA."""
        return self.sorts[self.codes[:, column]] < Sort.NUMBER

    def rows(self, keep: Mask | Indices) -> Self:
        copies = None if self.copies is None else self.copies[keep]
        # Keep column-major order, since a long table is read column by column.
        rows = np.flatnonzero(keep) if keep.dtype == bool else keep
        codes = (
            self.codes.T.take(rows, axis=1).T if self.codes.flags.f_contiguous else self.codes[rows]
        )
        return replace(self, codes=codes, lines=self.lines[keep], copies=copies)

    def only(self, columns: Sequence[int]) -> Self:
        return replace(
            self,
            header=tuple(self.header[column] for column in columns),
            above=self.above and tuple(self.above[column] for column in columns),
            codes=self.codes[:, list(columns)],
            copies=None if self.copies is None else self.copies[:, list(columns)],
        )

    def with_labels(self, heading: str, labels: Sequence[str], positions: Indices) -> Self:
        """Return the table with a further column, of the labels at these positions."""
        texts = Texts(np.concatenate([self.texts[:], np.array(labels, object)]))
        codes = np.column_stack([self.codes, (len(self.texts) + positions).astype(np.int32)])
        wider = replace(self, header=(*self.header, heading), codes=codes, above=(), copies=None)
        return replace(wider, texts=texts, sorts=Sorts(texts))

    def hiding(self, column: int) -> Self:
        """Return the table without this column."""
        return self.only([other for other in self.columns if other != column])

    def without(self, drop: Mask, what: str) -> Self:
        """Return the table without the rows in `drop`, and note that `what` was left out."""
        if not drop.any():
            return self
        if drop.all():
            raise self.error(f"It holds only {what}, and no data. Check that it is the right file.")
        self.note(f"Left out {what}: {self.places(drop)}.")
        return self.rows(~drop)

    def without_totals(self, columns: Sequence[int]) -> Self:
        """Return the table without the rows that say "total" in any of these columns."""
        totals = [self.says(column, TOTAL) for column in columns]
        return self.without(np.logical_or.reduce(totals), "totals")

    def places(self, rows: Mask) -> str:
        """Return where these rows are in the file, such as "lines 3, 8", for a message."""
        lines = self.lines[rows]
        more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
        return f"{self.line_word}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{more}"

    def numbers(
        self, columns: Sequence[int], expected: Expected, decimal: Decimal | None
    ) -> tuple[Floats, Mask]:
        """Return the values (NaN where there is none) and a mask of blanks, as (row, column)."""
        block = self.codes[:, list(columns)]
        if self.copies is not None:
            # A label merged over several rows belongs to each of them; a count does not.
            block = np.where(self.copies[:, list(columns)], 0, block)
        positions, codes = pd.factorize(block.ravel())
        positions = positions.reshape(block.shape)
        with self.locating(positions, columns):
            values, note = parse_numbers(self.texts[codes], expected=expected, decimal=decimal)
        values *= [self.whole / 100 if text[-1:] == "%" else 1 for text in self.texts[codes]]
        self.adopt([note])
        marked = np.flatnonzero(self.sorts[codes] == Sort.NO_REPORT)
        if marks := [repr(text) for text in self.texts[codes[marked]]]:
            self.note(f"Cells with {listing(marks)} hold no number.")
        limits = np.array([suppression_limit(text) for text in self.texts[codes[marked]]])
        self.suppression_limits.update(limits[limits >= 0])
        if self.bound is not None:
            # A file that writes its zeros suppresses only the counts above zero.
            least = float((values == 0).any())
            values[marked] = limits if self.bound == "high" else np.minimum(least, limits)
        return values[positions], self.sorts[block] == Sort.BLANK

    @contextmanager
    def locating(self, positions: Indices, columns: Sequence[int]) -> Iterator[None]:
        """Turn a `CellError` about a distinct text into an `InputError` about its first cell."""
        try:
            yield
        except CellError as error:
            self.refuse(positions == error.index, columns, error.reason)

"""Which rows of a line list count, and for how many cases."""

import numpy as np
import pandas as pd

from bayesepi.core.types import Floats
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.inputs.line_list.case_groups import Known
from bayesepi.readers.inputs.line_list.recognition import id_column
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Mask, Table

_MUCH_LEFT_OUT = 0.25


def one_row_a_case(table: Table, reading: Reading) -> Table:
    """Handle repeated case ids as --duplicates says. By default, warn and keep every row."""
    table.note("", duplicates=reading.duplicates)
    if (column := id_column(table)) is None:
        if reading.duplicates == "last":
            raise table.error(
                "--duplicates last keeps one row of each case, but no column names the cases. "
                "Head that column 'case id', or leave the option out."
            )
        return table
    ids = table.codes[:, column]
    repeated = (np.bincount(ids) > 1)[ids] & (ids > 0)
    if repeated.any():
        repeated[repeated] = table.sorts[ids[repeated]] != Sort.NO_REPORT
    earlier = repeated.copy()
    earlier[repeated] = pd.Series(ids[repeated]).duplicated(keep="last")
    if reading.duplicates == "last":
        return table.without(earlier, "rows of cases that come again")
    if earlier.any() and reading.duplicates is None:
        table.warn(
            f"Some ids in {table.header[column]!r} occur twice: {table.places(repeated)}. Every "
            f"row was counted, which gives {len(table):,} cases, as with --duplicates sum. With "
            f"--duplicates last there are {len(table) - earlier.sum():,}.",
            duplicates="sum",
        )
    return table


def row_weights(table: Table, reading: Reading, apart: str | None) -> Floats:
    """Return how many cases each row stands for; 0 if it is marked in the column `apart`."""
    weights: Floats = np.ones(len(table))
    if reading.value_column is not None:
        column = table.find(reading.value_column)
        if table.holds(column) == Sort.NUMBER:
            # Discard the parser's notes, which would quote cells of the list.
            weights = table.unnoted().numbers([column], "counts", reading.decimal)[0][:, 0]
        else:
            weights = _marked(table, column).astype(float)
        table.note(
            f"Each row counts as its {table.header[column]!r}.", value_column=reading.value_column
        )
        weights = np.nan_to_num(weights)
    else:
        for column in table.called(vocabulary.COUNTED):
            counts = table.holds(column) == Sort.NUMBER and column != id_column(table)
            if counts and table.distinct(column)[1] != ["1"]:
                name = table.header[column]
                table.warn(
                    f"Each row was counted as one case, whatever its {name!r}. If a row stands for "
                    f"that many cases, use --value-column {name!r}."
                )
    return weights if apart is None else weights * ~_marked(table, table.find(apart))


def _marked(table: Table, column: int) -> Mask:
    """Return a mask of the rows in which a yes/no column says yes. Unknown counts as no."""
    yes = table.says(column, vocabulary.YES)
    no = table.says(column, vocabulary.NO) | table.says(column, vocabulary.UNASSIGNED)
    table.refuse(~(yes | no | table.empty(column)), [column], "is neither yes nor no. Write either")
    return yes


def complete_rows(table: Table, lacking: dict[str, Mask], known: Known) -> Mask:
    """Return a mask of the rows that lack no date, age or region, and note the others."""
    kept = np.ones(len(table), bool)
    for what, rows in lacking.items():
        if count := int((rows := rows & kept).sum()):
            kept &= ~rows
            if not kept.any():
                raise table.error(f"No case has a date and a {what}. Check --{what}-column.")
            have = "case has" if count == 1 else "cases have"
            sentence = f"{count:,} {have} no {what}, and so no count: {table.places(rows)}."
            if count > _MUCH_LEFT_OUT * len(table) and (known.all_dated or what != "date"):
                share = f"That is {count / len(table):.0%} of the list"
                table.warn(f"{sentence} {share}: fill them in, or choose another column.")
            else:
                table.note(sentence)
    return kept

"""Rows that fall on the same date and region: groups are summed, and mere repeats are refused."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesepi.core.errors import InputError
from bayesepi.core.types import Floats
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Duplicates
from bayesepi.readers.layout.age_axis import total_rows
from bayesepi.readers.layout.region_axis import is_group, label_columns
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Indices, Mask, Table


class Entries(NamedTuple):
    """The numbers of a table, as (row, value column).

    `slots` gives each number's position in the flattened result, such as (day, age, region).
    """

    columns: Sequence[int]
    values: Floats
    blank: Mask
    slots: Indices


class Combined(NamedTuple):
    values: Floats
    """The sum in each slot. Blanks and absent rows add nothing; a mark such as NA makes it NaN."""
    gaps: Mask
    """Whether each slot had no row, or a blank one."""
    parts: Indices
    """The number of rows that were summed in each slot."""


def group_columns(table: Table, used: Collection[int | None], region: int | None) -> list[int]:
    """Return the columns that split a region's count into parts: age, sex and smaller places."""
    free = [column for column in table.columns if column not in used]
    groups = [column for column in free if is_group(table.header[column])]
    if region is not None:
        for column in set(label_columns(table, free)) & set(table.called(vocabulary.REGION)):
            pairs = pd.DataFrame(table.codes[:, [region, column]]).drop_duplicates()
            nested = pairs[1][pairs[1] > 0].is_unique
            if len(pairs) > pairs[0].nunique() and (
                nested or pairs[1].nunique() > pairs[0].nunique()
            ):
                groups.append(column)
    return sorted(column for column in groups if np.ptp(table.codes[:, column]))


def combine(
    table: Table,
    entries: Entries,
    size: int,
    *,
    groups: Sequence[int],
    duplicates: Duplicates | None,
    remedy: str,
) -> Combined:
    """Sum the entries into `size` slots. `remedy` is the advice to give if rows are duplicates."""
    slots, blank = entries.slots.ravel(), entries.blank.ravel()
    values = np.where(blank, 0, entries.values.ravel())
    if np.bincount(slots).max() > 1:
        rows = np.repeat(np.arange(len(table)), entries.slots.shape[1])
        keep = without_subtotals(table, groups, rows, slots, values)
        identity = pd.DataFrame(table.codes[:, list(groups)][rows]).assign(slot=slots)[keep]
        superseded = identity.index[identity.duplicated(keep="last")]
        if len(superseded) and duplicates is None:
            twins = identity.index[(identity == identity.loc[superseded[0]]).all(axis=1)]
            raise _repeat_error(table, entries, twins[0], twins[1], remedy)
        if len(superseded):
            action = "added up" if duplicates == "sum" else "replaced by later ones"
            table.note(
                f"{len(superseded):,} repeated entries were {action}.", duplicates=duplicates
            )
        if duplicates == "last":
            keep[superseded] = False
        slots, values, blank = slots[keep], values[keep], blank[keep]
        if groups and np.bincount(slots).max() > 1:
            table.note(f"Rows were summed over {table.listed(groups)}.")
    parts = np.bincount(slots, minlength=size)
    gaps = (parts == 0) | (np.bincount(slots[blank], minlength=size) > 0)
    return Combined(np.bincount(slots, values, minlength=size).astype(float), gaps, parts)


def without_subtotals(
    table: Table, groups: Sequence[int], rows: Indices, slots: Indices, values: Floats
) -> Mask:
    """Return a mask of the entries to keep: a total replaces its parts, so none counts twice."""
    keep = np.ones(len(slots), bool)
    for column in groups:
        total = total_rows(table, column)[rows]
        if not total.any():
            total = _unnamed_total(
                table.distinct(column)[0][rows], slots, np.nan_to_num(values) * keep
            )
        parts = keep & ~total & np.isin(slots, slots[keep & total])
        if parts.any():
            label = table.cells(column)[rows[total.argmax()]]
            table.note(
                f"{label!r} in {table.header[column]!r} is a total, used in place of its parts."
            )
        keep &= ~parts
    return keep


def _unnamed_total(labels: Indices, slots: Indices, values: Floats) -> Mask:
    """Return a mask of the group, such as sex 0, that about equals the others' sum in each slot."""
    sums = np.bincount(labels, values)
    largest = labels == sums.argmax()
    excess = np.bincount(slots, np.where(largest, values, -values))
    enough = len(sums) > 2 and len(np.unique(values[largest])) > 2
    return largest & (enough and np.abs(excess).sum() <= 0.02 * sums.max())


def _repeat_error(table: Table, entries: Entries, one: int, other: int, remedy: str) -> InputError:
    (row, other_row), (column, _) = np.divmod([one, other], entries.slots.shape[1])
    if row == other_row:
        name = table.header[entries.columns[column]]
        return table.error(f"The column {name!r} occurs twice. {remedy}")
    differing = [
        c
        for c in table.columns
        if c not in entries.columns and table.codes[row, c] != table.codes[other_row, c]
    ]
    worded = [c for c in differing if table.holds(c) != Sort.NUMBER]
    difference = f", and differ in {table.listed(worded or differing)}" if differing else ""
    return table.error(
        f"{table.line_word.capitalize()}s {table.lines[row]} and {table.lines[other_row]} are "
        f"duplicates{difference}. {remedy}"
    )

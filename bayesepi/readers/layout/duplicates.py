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

_ADD = "If they are parts of one count, add them up with --duplicates sum."
_LAST = "If the later repeats or corrects the earlier, use --duplicates last."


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
    groups: Sequence[int],
    duplicates: Duplicates | None = None,
    remedy: str = "",
) -> Combined:
    """Sum the entries into `size` slots. `remedy` is for duplicates that no option can settle."""
    slots, blank = entries.slots.ravel(), entries.blank.ravel()
    values = np.where(blank, 0, entries.values.ravel())
    if np.bincount(slots).max() > 1:
        rows = np.repeat(np.arange(len(table)), entries.slots.shape[1])
        keep = without_subtotals(table.unnoted(), groups, rows, slots, values)
        identity = pd.DataFrame(table.codes[:, list(groups)][rows]).assign(slot=slots)[keep]
        if len(superseded := identity.index[identity.duplicated(keep="last")]):
            twins = identity.index[(identity == identity.loc[superseded[0]]).all(axis=1)]
            varies = np.ptp(table.codes[rows[twins]], axis=0)
            differing = [c for c in np.flatnonzero(varies).tolist() if c not in entries.columns]
            for column in differing if duplicates != "last" else ():
                named = duplicates == "sum" and total_rows(table, column).any()
                if named or _unnamed_total(table, column, rows, slots, values * keep).any():
                    return combine(table, entries, size, [*groups, column], duplicates, remedy)
            if duplicates is None:
                raise _repeat_error(table, entries, twins, differing, remedy)
            action = "added up" if duplicates == "sum" else "replaced by later ones"
            table.note(
                f"{len(superseded):,} repeated entries were {action}.", duplicates=duplicates
            )
        keep = without_subtotals(table, groups, rows, slots, values)
        keep[superseded] &= duplicates != "last"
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
        if not (total := total_rows(table, column)[rows]).any():
            total = _unnamed_total(table, column, rows, slots, values * keep)
        parts = keep & ~total & np.isin(slots, slots[keep & total])
        if parts.any():
            label = table.cells(column)[rows[total.argmax()]]
            table.note(
                f"{label!r} in {table.header[column]!r} is a total, used in place of its parts."
            )
        keep &= ~parts
    return keep


def _unnamed_total(
    table: Table, column: int, rows: Indices, slots: Indices, values: Floats
) -> Mask:
    """Return a mask of the group, such as sex 0, that about equals the others' sum in each slot."""
    labels, values = table.distinct(column)[0][rows], np.nan_to_num(values)
    sums = np.bincount(labels, values)
    largest = labels == sums.argmax()
    own, rest = (np.bincount(slots, values * mask) for mask in (largest, ~largest))
    own, rest = own[rest != 0], rest[rest != 0]  # The parts may begin later than their total.
    enough = len(sums) > 2 and len(np.unique(own)) > 2
    return largest & (enough and np.abs(own - rest).sum() <= 0.02 * own.sum())


def _repeat_error(
    table: Table, entries: Entries, twins: pd.Index, differing: list[int], remedy: str
) -> InputError:
    """Return the error about these entries of one slot, with the likeliest remedy first."""
    rows, columns = np.divmod(twins.to_numpy(), entries.slots.shape[1])
    if rows[0] == rows[1]:
        name = table.header[entries.columns[columns[0]]]
        return table.error(f"The column {name!r} occurs twice. {remedy or _ADD} {_LAST}")
    differing = [c for c in differing if table.holds(c) != Sort.NUMBER] or differing
    additive = not np.nansum(entries.values % 1)
    remedies = [_ADD] * additive + [_LAST]
    if differing:
        name, labels = table.header[differing[0]], table.distinct(differing[0])[1]
        whole = [one for one in labels if one in vocabulary.TOTAL or one in vocabulary.ALL_KINDS]
        measures = [one for one in labels if one in vocabulary.MEASURE]
        label = [*(one for one in measures if one in vocabulary.CASES), *whole, *labels][0]
        choose = f"Choose the rows, as with --where {f'{name}={label}'!r}."
        unlike = bool(whole or measures or name in vocabulary.SUBJECT) or not additive
        remedies = [choose] if unlike else [_ADD, choose]
        remedies.append(f"If {name!r} holds the regions, give --region-column {name!r}.")
        remedies += [_LAST] * (table.holds(differing[0]) != Sort.WORD)
    elif not np.ptp(table.codes[rows], axis=0).any():
        remedies.reverse()
    remedies += ["If each row is one case, use --kind linelist."] * additive
    difference = f", and differ in {table.listed(differing)}" if differing else ""
    return table.error(
        f"{table.line_word.capitalize()}s {table.lines[rows[0]]} and {table.lines[rows[1]]} are "
        f"duplicates{difference}. {remedy or ' '.join(remedies)}"
    )

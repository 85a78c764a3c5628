"""One file of several releases, told apart by a column of release dates or report dates."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from bayesepi.core.errors import listing
from bayesepi.data.releases import count_until
from bayesepi.readers.cells.date_column import Days, parse_dates
from bayesepi.readers.core import limits, vocabulary
from bayesepi.readers.core.sources import Reading, ReleaseCounts
from bayesepi.readers.inputs.periods import is_weekly, once_a_month
from bayesepi.readers.inputs.publications import Listed, Publications
from bayesepi.readers.layout.date_axis import is_day
from bayesepi.readers.layout.duplicates import Entries, combine, without_subtotals
from bayesepi.readers.layout.panel import Panel, lay_out
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Table

_MEANINGS: dict[ReleaseCounts, str] = {
    "totals": "the count known so far. What a release does not list keeps its last value",
    "increments": "what was added on that day",
}
# The share of its peak that a date's number keeps to the end: totals hardly fall, increments fade.
_TOTALS_KEEP, _INCREMENTS_KEEP = 0.9, 0.7
_LEAST_STEPS = 5


def find_release_column(table: Table, reading: Reading) -> int | None:
    """Return the column of release or report dates, or None if there is none."""
    if reading.as_of_column is not None:
        return table.find(reading.as_of_column)
    named = [name for name in (reading.date_column, reading.region_column) if name is not None]
    free = [column for column in table.columns if column not in map(table.find, named)]
    found = table.called(vocabulary.AS_OF, free) or table.called(vocabulary.REPORT_DATE, free)
    if len(found) != 1:
        return None
    others = [column for column in table.columns if column != found[0]]
    settled = reading.date_column is not None or sum(map(is_day, table.header)) > 1
    if settled or any(_dates_the_counts(table, column, found[0]) for column in others):
        return found[0]
    return None


def _dates_the_counts(table: Table, column: int, release: int) -> bool:
    """Return whether `column` holds the counts' dates. If none does, `release` holds them."""
    name, holds, codes = table.header[column], table.holds(column), table.codes[:, column]
    if holds == Sort.DATE and any(map(is_day, table.cells(column)[:9])):
        return bool(np.ptp(codes) or not np.ptp(table.codes[:, release]))
    named = (name in vocabulary.DATE or name in vocabulary.WEEK) and name not in vocabulary.MEASURE
    if table.header[release] not in vocabulary.AS_OF or not (holds == Sort.DATE or named):
        return False
    return bool(pd.Series(codes).groupby(table.codes[:, release]).nunique().max() > 1)


def read_release_column(
    table: Table, column: int, role: str, reading: Reading, as_of: dt.date | None
) -> Publications:
    """Return the releases up to `as_of`. Later rows are dropped first, so they affect nothing."""
    heading = table.header[column]
    table = _one_target(table.without_totals([column]))
    released = pd.Series(release_days(table, column, reading), table.lines)
    days = pd.DatetimeIndex(np.unique(released)).as_unit("us")
    count = count_until(days, as_of)
    if count < len(days):
        table.note(f"Of its {len(days):,} releases, {len(days) - count:,} are later than --as-of.")
    days = days[:count]
    table = table.rows((released <= days[-1]).to_numpy()).hiding(column)
    by_report = heading in vocabulary.REPORTED
    layout, entries, groups = lay_out(table, role, reading, "counts")
    release = days.searchsorted(released[layout.table.lines].to_numpy())
    listed, slots = _listed(layout.table, entries, groups, np.asarray(release), reading)

    meaning = reading.release_counts or _evident_meaning(layout, listed, heading, reading)
    layout.table.note(
        f"{'Report' if by_report else 'Release'} dates are in {heading!r}, and each number is "
        f"{_MEANINGS[meaning]} (--release-counts).",
        as_of_column=heading,
        release_counts=meaning,
    )
    publications = Publications(days, layout, listed, slots, meaning == "increments")
    if not publications.increments:
        return publications.with_withdrawals()
    if reading.absent not in (None, "zero"):
        return publications
    layout.table.note("", absent=reading.absent)
    return _on_every_day(publications)


def release_days(table: Table, column: int, reading: Reading) -> Days:
    positions, texts = table.distinct(column)
    spelling = Reading(date_order=reading.date_order, weeks=reading.weeks, year=reading.year)
    with table.locating(positions, [column]):
        dates = parse_dates(texts, spelling, heading=table.header[column], file_name=table.name)
    return dates.days[positions]


def _one_target(table: Table) -> Table:
    """Keep the one target of counts in a forecast hub's file, lest others pass for revisions."""
    for column in table.called(vocabulary.TARGET):
        positions, targets = table.distinct(column)
        if len(targets) == 1:
            continue
        counted = list(range(len(targets)))
        for observed in table.called(vocabulary.OBSERVED)[:1]:
            values = table.unnoted().numbers([observed], "measures", None)[0][:, 0]
            counted = sorted(set(counted) - set(positions[values % 1 > 0]))
        choice = f"--where '{table.header[column]}={targets[(counted or [0])[0]]}'"
        if len(counted) != 1:
            raise table.error(
                f"It has several targets: {listing(targets)}. Choose one, as with {choice}."
            )
        table.note(f"Of the targets {listing(targets)}, only one is of counts ({choice}).")
        table = table.rows(positions == counted[0])
    return table


def _listed(
    table: Table, entries: Entries, groups: list[int], release: np.ndarray, reading: Reading
) -> tuple[Listed, np.ndarray]:
    """Return the entries and each item's slot. Groups stay apart, as a release may revise one."""
    rows = np.repeat(np.arange(len(table)), entries.slots.shape[1])
    item = pd.factorize(entries.slots.ravel())[0]
    for group in groups:
        item = pd.factorize(item * len(table.texts) + table.codes[rows, group])[0]
    items = int(item.max()) + 1
    keys, first, entry = np.unique(
        release[rows] * items + item, return_index=True, return_inverse=True
    )
    by_release = entries._replace(slots=entry.reshape(entries.slots.shape))
    combined = combine(table, by_release, len(keys), [], reading.duplicates)
    listed = Listed(keys // items, keys % items, combined.values, combined.gaps, combined.parts)
    example = np.zeros(items, np.intp)
    example[listed.item] = first
    slots = entries.slots.ravel()[example]
    if not groups:
        return listed, slots
    amounts = np.bincount(listed.item, np.nan_to_num(listed.values)).astype(float)
    kept = without_subtotals(table, groups, rows[example], slots, amounts)
    if np.bincount(slots[kept]).max() > 1:
        table.note(f"Rows were summed over {table.listed(groups)}.")
    return Listed._make(column[kept[listed.item]] for column in listed), slots


def _evident_meaning(
    layout: Panel, listed: Listed, heading: str, reading: Reading
) -> ReleaseCounts:
    """Infer "totals" or "increments" from the headings and how numbers change between releases."""
    usable = np.flatnonzero(~listed.blank & ~np.isnan(listed.values))
    order = usable[np.argsort(listed.item[usable], kind="stable")]
    item, release, values = listed.item[order], listed.release[order], listed.values[order]
    follows = item[1:] == item[:-1]
    by_report = heading in vocabulary.REPORTED
    if not follows.any():
        return "totals"
    series = pd.Series(values).groupby(item).agg(["last", "max", "size"]).query("size > 1")
    kept = series["last"].sum() / series["max"].sum() if series["max"].sum() > 0 else 1
    # Totals are listed in every release, or else when they change.
    recurs = follows & (np.diff(release) > 1) & (np.diff(values) == 0) & (values[1:] != 0)
    steady = kept >= _TOTALS_KEEP and recurs.sum() <= 0.1 * follows.sum()
    fading = kept < _INCREMENTS_KEEP and follows.sum() >= _LEAST_STEPS
    if not by_report or layout.measure in vocabulary.SO_FAR:
        if not fading:
            return "totals"
    elif fading:
        return "increments"
    elif steady and follows.sum() >= 3 * len(series):
        return "totals"
    elif not steady and (layout.measure in vocabulary.NEW or reading.duplicates == "sum"):
        return "increments"
    raise layout.table.error(
        f"It is not clear what the numbers of one date mean from one {heading!r} to the next. Use "
        "--release-counts totals if each is the count known so far, or --release-counts "
        "increments if each is what was added on that day."
    )


def _on_every_day(publications: Publications) -> Publications:
    """Extend the publications to every day or week, with a count of zero where none is listed."""
    layout = publications.layout
    step = 7 if is_weekly(layout) else 1
    last = max(layout.days[-1], publications.as_of.to_numpy("datetime64[D]")[-1])
    days = np.arange(layout.days[0], last + np.timedelta64(1, "D"), np.timedelta64(step, "D"))
    if once_a_month(layout.days):
        days = layout.days
    cells = layout.values[0].size
    limits.VALUES.check(len(days) * cells, layout.table.origin)
    day, cell = np.divmod(publications.slots, cells)
    return replace(
        publications,
        layout=layout.blank(days),
        slots=np.searchsorted(days, layout.days)[day] * cells + cell,
        unlisted_are_zero=True,
    )

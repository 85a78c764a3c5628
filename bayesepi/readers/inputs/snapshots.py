"""A folder with a file for each release, dated by its name."""

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayesepi.core.errors import InputError, listing
from bayesepi.data.releases import count_until
from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.date_column import parse_dates
from bayesepi.readers.cells.region_names import Directory
from bayesepi.readers.core import limits
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.inputs.publications import Listed, Publications, withdrawn
from bayesepi.readers.layout.age_axis import age_key
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import Places
from bayesepi.readers.layout.table import Indices

_DATE = re.compile(
    r"(?<!\d)(?:\d{4}([-_.])\d\d?\1\d\d?|\d\d?([-_.])\d\d?\2\d{4}|(?:19|20)\d\d[01]\d[0-3]\d)(?!\d)"
)
# Until all days and places are known, an entry's key packs its day in these bits, and its age and
# region above them.
_DAY_BITS = (1 << 32) - 1
_NOT_TABLES = {".md", ".pdf", ".html", ".json", ".png", ".svg", ".log", ".md5", ".sha256", ".bak"}


def read_snapshots(
    folder: Path, read: Callable[[Path], Panel], reading: Reading, as_of: dt.date | None
) -> Publications:
    """Return the releases up to `as_of`. Later files are not opened."""
    if reading.release_counts == "increments":
        raise InputError(
            f"{folder}: Each file in a folder is taken for the counts known so far. Leave out "
            "--release-counts, or put the increments in one file with a column report_date."
        )
    files, others = _dated_files(folder, reading)
    days = pd.DatetimeIndex(files.index).as_unit("us")
    count = count_until(days, as_of)
    newest = read(files.iloc[count - 1])
    table, places, ages = newest.table, newest.places, len(newest.ages)
    table.note(
        f"It is one of {len(files):,} dated files in the folder {folder.name!r}.",
        release_counts="totals",
        as_of_column=reading.as_of_column,
    )
    if others:
        table.note(f"Left out what is no table with a date in its name: {listing(others)}.")

    known, changes, all_days = pd.Series([], index=pd.Index([], dtype=int), dtype=float), [], []
    for number, file in enumerate(files.iloc[:count]):
        panel = newest if number == count - 1 else read(file)
        places, region_of = _among(places, panel, newest)
        day, age, region = cells = np.nonzero(~panel.gaps)
        cell = region_of[region] * ages + _ages_of(panel, newest)[age]
        keys = (cell << 32) + (panel.days[day] - newest.days[0]).astype(int) + (1 << 31)
        listed = pd.Series(panel.values[cells], keys)
        # Most numbers repeat the release before, and would fill the memory.
        new = known.reindex(keys).to_numpy() != listed.to_numpy()
        entries = (keys, listed.to_numpy(), panel.gaps[cells], panel.parts[cells])
        changes.append(Listed(np.full(new.sum(), number), *(column[new] for column in entries)))
        before, now = known.align(listed)
        every, unlisted = before.index.to_numpy(), ~before.index.isin(keys)
        gone = unlisted & withdrawn(
            before.to_numpy(), now.to_numpy(), every & _DAY_BITS, (every >> 32) // ages
        )
        changes.append(Listed.withdrawing(number, every[gone]))
        known = before.where(unlisted, now)[~gone]
        all_days.append(panel.days)

    keyed = Listed.joined(changes)
    item, keys = pd.factorize(keyed.item)
    dates = np.unique(np.concatenate(all_days))
    length = int((dates[-1] - dates[0]).astype(int)) + 1
    limits.VALUES.check(length * ages * len(places), str(folder))
    offsets = (keys & _DAY_BITS) - (1 << 31)
    day = np.searchsorted(dates, newest.days[0] + offsets.astype("timedelta64[D]"))
    region, age = np.divmod(keys >> 32, ages)
    row_slots = newest.row_slots
    if row_slots is not None:
        row_slots = row_slots + row_slots // len(newest.places) * (len(places) - len(newest.places))
    return Publications(
        days[:count],
        replace(newest, places=places, row_slots=row_slots).blank(dates),
        keyed._replace(item=item),
        (day * ages + age) * len(places) + region,
    )


def _dated_files(folder: Path, reading: Reading) -> tuple[pd.Series, list[str]]:
    """Return the files indexed by date, ascending, and the names of those that are left out."""
    try:
        visible = sorted(f for f in folder.iterdir() if not f.name.startswith((".", "~$")))
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from error
    dated = {}
    for file in visible:
        found = {match[0] for match in _DATE.finditer(file.name)}
        if found and file.is_file() and file.suffix.casefold() not in _NOT_TABLES:
            if len(found) > 1:
                raise InputError(f"{file} has several dates in its name. Keep that of its release.")
            dated[file] = found.pop()
    if not dated:
        raise InputError(
            f"Cannot read the folder {folder}: no file in it has a date in its name. Name one "
            "file, or call each release like cases-2021-11-10.csv."
        )
    try:
        days = parse_dates(list(dated.values()), reading.for_other_files()).days
    except CellError as error:
        file = list(dated)[error.index]
        raise InputError(f"{file}: The date in its name {error.reason}.") from None
    files = pd.Series(list(dated), days).sort_index(kind="stable")
    if files.index.has_duplicates:
        twins = [file.name for file in files[files.index[files.index.duplicated()][0]]]
        raise InputError(f"{folder}: {listing(twins)} are of the same day. Keep one file a day.")
    return files, [file.name for file in visible if file not in dated]


def _among(places: Places, panel: Panel, newest: Panel) -> tuple[Places, Indices]:
    """Return `places` extended by the panel's new regions, and each of its regions' positions."""
    own = panel.places
    if own.labels == places.labels or (panel.one_series and newest.one_series):
        return places, np.arange(len(own))
    found = Directory(places.labels).match(own.labels)
    if not any(position is not None for position in found):
        raise panel.table.error(
            f"Its regions are {listing(own.ids)}, but those of {newest.table.name} are "
            f"{listing(newest.places.ids)}. Call them the same in every release."
        )
    new = [region for region, position in enumerate(found) if position is None]
    for position, region in enumerate(new, start=len(places)):
        found[region] = position
    labels = (*places.labels, *(own.labels[region] for region in new))
    return Places(labels, (*places.names, *(own.names[r] for r in new))), np.array(found)


def _ages_of(panel: Panel, newest: Panel) -> Indices:
    keys = [age_key(age) for age in newest.ages]
    if any(age_key(age) not in keys for age in panel.ages):
        raise panel.table.error(
            f"Its age groups are {listing(panel.ages)}, but those of {newest.table.name} are "
            f"{listing(newest.ages)}. Use the same in every release, or leave out --age-column."
        )
    return np.array([keys.index(age_key(age)) for age in panel.ages])

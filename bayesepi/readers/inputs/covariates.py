"""Series that drive the model, and so need a value for every day and region."""

import numpy as np
import pandas as pd

from bayesepi.core.types import Floats
from bayesepi.readers.cells.region_names import Directory
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import IndexScale, Reading, Sources
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.panel import INDEX, Panel, panel_of
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.stacked import unstacked
from bayesepi.readers.layout.table import Table

_LONGEST_HOLD = np.timedelta64(7, "D")
_TO_THE_MIDDLE = {"day": 0, "week": 3, "month": 15}
_SCALES: dict[IndexScale, tuple[float, float, str]] = {
    "percent-change": (1, 100, "percent changes, where 0"),
    "change": (1, 1, "relative changes, where 0"),
    "percent": (0, 100, "percentages, where 100"),
    "ratio": (0, 1, "ratios, where 1"),
}


def read_mobility_index(
    source: Source, dates: pd.DatetimeIndex, regions: Regions, options: Sources
) -> tuple[Floats, list[str]]:
    """Return the (date, region) index, where 1 is travel as in the commuting matrix, and notes."""
    reading = options.for_other_files().model_copy(update={"value_column": options.index_column})
    panel = _read(source, INDEX, reading, regions)
    if options.index_column and not panel.timeline.across:
        panel.table.note("", index_column=options.index_column)
    scale = options.index_scale or _evident_scale(panel)
    offset, unit, meaning = _SCALES[scale]
    panel.table.note(
        f"The numbers are {meaning} is travel as usual (--index-scale).", index_scale=scale
    )
    index = offset + _every_day(panel, dates, regions) / unit
    if (index < 0).any():
        raise panel.table.error(
            f"Read as {scale}, travel is negative on {dates[(index < 0).any(axis=1)][0]:%Y-%m-%d}. "
            "Correct the value, or --index-scale."
        )
    return index, panel.table.notes


def read_covariate(
    source: Source, name: str, dates: pd.DatetimeIndex, regions: Regions, options: Sources
) -> tuple[Floats, list[str]]:
    """Return the covariate as (date, region), with gaps interpolated, and the notes on its file."""
    panel = _read(source, name, options.for_other_files(), regions)
    return _every_day(panel, dates, regions), panel.table.notes


def _read(source: Source, role: str, reading: Reading, regions: Regions) -> Panel:
    table = unstacked(read_table(source, role, reading), reading)
    named = {*table.called(vocabulary.PLACE), *table.called(vocabulary.REGION)}
    places = [c for c in sorted(named) if table.header[c] not in vocabulary.MEASURE]
    worded = [column for column in places if table.holds(column) == Sort.WORD]
    if len(worded) > 1 and not table.codes[:, worded].all():
        table, reading = _one_level(table, places, reading, regions)
    return panel_of(table, role, reading, "measures")


def _one_level(
    table: Table, places: list[int], reading: Reading, regions: Regions
) -> tuple[Table, Reading]:
    """Keep the level that suits the regions, in a file that mixes a country, states and districts.

    A row leaves the columns of smaller places blank.
    """
    levels = [regions.chosen_labels]
    for areas in regions.columns.values():
        levels.append([(area,) for area in regions.of_population(areas)])

    def matched(column: int) -> float:
        """Return the share of regions that the column matches, discounted if only by state."""
        directory = Directory([(text,) for text in table.distinct(column)[1] if text])
        shares = []
        for level in levels:
            distinct = list(dict.fromkeys(level))
            shares.append(1 - directory.match(distinct).count(None) / len(distinct))
        return max(shares[0], 0.9 * max(shares[1:], default=0))

    blanks = pd.Series((table.codes[:, places] == 0).sum(axis=1))
    best = max(places, key=matched)
    if matched(best) > 0:
        cells = table.codes[:, best]
        keep = (cells > 0) & (blanks == blanks.groupby(cells).transform("max")).to_numpy()
        reading = reading.model_copy(update={"region_column": table.header[best]})
    else:
        keep = (blanks == blanks.max()).to_numpy()
    others = [c for c in places if table.header[c] != reading.region_column and matched(best) > 0]
    table = table.without(~keep, "larger and smaller places")
    return table.only([c for c in table.columns if c not in others]), reading


def _evident_scale(panel: Panel) -> IndexScale:
    values = panel.published[~np.isnan(panel.published)]
    low, high = values.min(initial=np.inf), np.abs(values).max(initial=0)
    if (low < 0 and high > 2) or (high > 3 and panel.measure in vocabulary.PERCENT_CHANGE):
        return "percent-change"
    if low >= 0 and high <= 3 and not (values.size and np.median(values) < 0.2):
        return "ratio"
    raise panel.table.error(
        f"With numbers from {low:g} to {values.max():g}, the scale of the index is not clear. Say "
        "how it writes a fall of 15% with --index-scale: percent-change (-15), change (-0.15), "
        "percent (85) or ratio (0.85)."
    )


def _series_of(panel: Panel, regions: Regions) -> list[int]:
    """Return the position of each region's series: its own, its state's, or the only one."""
    directory, found = regions.find(panel.places)
    if all(found[region] is not None for region in regions.chosen):
        return regions.in_panel(panel)
    for name in sorted(regions.columns, key=lambda name: name not in vocabulary.STATE):
        cells = regions.of_population(regions.columns[name])
        positions, states = pd.factorize(np.array(cells, object))
        series = directory.match([(state,) for state in states])
        if None not in series:
            panel.table.note(f"Each region takes the series of its {name!r}.")
            return list(np.array(series)[positions])
    if len(panel.places) == 1:
        panel.table.note("The one series holds for all regions.")
        return [0] * len(regions.chosen)
    if any(found[region] is not None for region in regions.chosen):
        return regions.in_panel(panel)
    raise panel.table.error(
        f"Its series, such as {panel.places.ids[0]!r}, are not of the regions or their states. "
        "Give a population file with a column of states, or keep one series for all regions (for "
        "a mobility index, name it with --index-column)."
    )


def _every_day(panel: Panel, dates: pd.DatetimeIndex, regions: Regions) -> Floats:
    used, positions = np.unique(_series_of(panel, regions), return_inverse=True)
    wanted = dates.to_numpy("datetime64[D]")
    # The value of a week or a month stands for its middle.
    days = panel.days - np.timedelta64(_TO_THE_MIDDLE[panel.timeline.unit], "D")
    hold = _LONGEST_HOLD + np.timedelta64(16 if panel.timeline.unit == "month" else 0, "D")
    filled = np.zeros(len(dates), bool)
    columns = []
    for series, values in zip(used, panel.published[:, 0, used].T, strict=True):
        known = days[~np.isnan(values)]
        name = panel.places.ids[series]
        if not len(known):
            raise panel.table.error(f"The series {name!r} is blank throughout. Fill it in.")
        if wanted[0] < known[0] - hold or wanted[-1] > known[-1] + hold:
            raise panel.table.error(
                f"The series {name!r} runs from {known[0]} to {known[-1]}, but the cases from "
                f"{wanted[0]} to {wanted[-1]}. Choose --start and --end within it, or extend it."
            )
        # No gap is filled from after the last day, so that a backtest sees nothing later.
        usable = ~np.isnan(values) & ((panel.days <= wanted[-1]) | (days == known[0]))
        columns.append(np.interp(wanted.astype(int), days[usable].astype(int), values[usable]))
        filled |= ~np.isin(wanted, days[usable])
    if filled.any():
        panel.table.note(
            f"Days without a value were interpolated, or take the nearest at either end: "
            f"{filled.sum()}, the first on {wanted[filled][0]}."
        )
    return np.stack(columns, axis=1)[:, positions]

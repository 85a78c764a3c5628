"""Surveys and concentrations: values of samples, which are never added up or filled in."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayesepi.data.stream import Stream
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.counts import Counts
from bayesepi.readers.inputs.periods import DAY
from bayesepi.readers.layout.date_axis import find_timeline
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.panel import Panel, panel_of
from bayesepi.readers.layout.stacked import unstacked
from bayesepi.readers.layout.table import Table

SAMPLED = ("survey", "concentration")


def read_samples(source: Source, role: str, reading: Reading) -> tuple[Panel, Panel | None]:
    """Return the values, and for a survey the people tested, with its length in days as `parts`."""
    table = unstacked(read_table(source, role, reading), reading)
    if reading.kind == "survey":
        return _survey(table, role, reading)
    panel = panel_of(table, role, reading, "measures")
    for day, age, place in np.argwhere(panel.published < 0)[:1]:
        raise table.error(
            f"The value of {panel.places.ids[place]!r} on {panel.days[day]} is "
            f"{panel.values[day, age, place]:g}, but no concentration is negative. Correct it."
        )
    return panel, None


def sampled_counts(panel: Panel, tested: Panel | None, regions: list[int]) -> Counts:
    """Return the chosen regions' values on a daily calendar that holds every day of testing."""
    first = panel.days[0]
    if tested is not None:
        first = (panel.days - (tested.parts.max(axis=(1, 2)).clip(1) - 1) * DAY).min()
    dates = pd.date_range(first, panel.days[-1], unit="us")
    days = dates.to_numpy("datetime64[D]")
    values = panel.on(days).published[..., regions]
    if np.isnan(values).all():
        raise panel.table.error("It has no value for the chosen regions. Check --value-column.")
    once = np.ones(values.shape, np.int64)
    if tested is None:
        return Counts(dates, Stream(values, once, "concentration"))
    daily = tested.on(days)
    people = np.where(np.isnan(values), np.nan, daily.values[..., regions])
    values = np.where(people > 0, values, np.nan)
    spans = np.where(np.isnan(values), 1, daily.parts[..., regions]).astype(np.int64)
    sample = Stream(np.where(people > 0, people, np.nan), spans)
    return Counts(dates, Stream(values, once, "survey", tested=sample))


def _survey(table: Table, role: str, reading: Reading) -> tuple[Panel, Panel]:
    if reading.denominator_column is None:
        raise table.error(
            "A survey needs the number of people tested. Name that column with "
            f"--denominator-column; there are {table.listed(table.columns)}."
        )
    named = {"denominator_column": reading.denominator_column, "start_column": reading.start_column}
    apart = {option: table.find(name) for option, name in named.items() if name is not None}
    table.note("", **{option: named[option] for option in apart})
    panel = panel_of(
        table.only([c for c in table.columns if c not in apart.values()]), role, reading, "measures"
    )
    if panel.row_slots is None and not panel.one_series:
        raise table.error(
            "A survey needs a row for each date and region, with a column of regions."
        )
    table = table.rows(np.isin(table.lines, panel.table.lines))
    day = np.searchsorted(panel.days, panel.timeline.days)
    slot = np.zeros_like(day) if panel.row_slots is None else panel.row_slots
    cells = (day, *np.unravel_index(slot, panel.values.shape[1:]))

    total, positive = apart["denominator_column"], panel.published[cells]
    people = table.numbers([total], "people", reading.decimal)[0][:, 0]
    known = ~np.isnan(positive)
    if (faulty := known & ((positive < 0) | (positive % 1 > 0))).any():
        raise table.error(
            f"{positive[faulty][0]:g} in {table.places(faulty)} is no number of people. Give those "
            "who tested positive, and not their share."
        )
    table.refuse(known & ~(people % 1 == 0), [total], "is no number of people tested. Correct it")
    table.refuse(
        known & (people < positive), [total], "is fewer than the positive ones. Correct it"
    )
    lengths = np.ones(len(table), np.intp)
    if (start := apart.get("start_column")) is not None:
        starts = find_timeline(
            table, reading.model_copy(update={"date_column": table.header[start]})
        )
        lengths += (panel.timeline.days - starts[1].days).astype(np.intp)
        table.refuse(lengths < 1, [start], "is after the survey's last day. Swap the two columns")
    tested = panel.blank(panel.days)
    tested.values[cells], tested.parts[cells] = np.nan_to_num(people), lengths
    return panel, replace(tested, gaps=panel.gaps)

"""Surveys and concentrations: values of samples, which are never added up or filled in."""

import datetime as dt
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from bayesepi.core.types import Floats
from bayesepi.data.releases import count_until
from bayesepi.data.samples import Samples
from bayesepi.data.sequences import Sequences
from bayesepi.data.stream import Stream
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Reading
from bayesepi.readers.inputs.counts import Counts
from bayesepi.readers.inputs.periods import DAY
from bayesepi.readers.inputs.release_column import find_release_column, release_days
from bayesepi.readers.layout.date_axis import find_timeline
from bayesepi.readers.layout.panel import Panel, panel_of
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Table

_SURVEY_COLUMNS = ("denominator_column", "start_column", "lower_column", "upper_column")


class Sampled(NamedTuple):
    """A file's values by day and region, with what stands behind them."""

    panel: Panel
    tested: Panel | None = None
    """For a survey: the people tested, with the number of days of testing as `parts`."""
    samples: Samples | None = None
    """For wastewater, with the positions of the panel's places and the days since its first."""
    sequences: Sequences | None = None
    """For sequences, likewise. The panel's `parts` are then the days that each count covers."""

    def counts(self, reading: Reading, regions: list[int]) -> Counts:
        """Return the chosen regions' values on a daily calendar that holds every day of testing."""
        panel, tested, first = self.panel, self.tested, self.panel.days[0]
        if tested is not None:
            first = (panel.days - (tested.parts.max(axis=(1, 2)).clip(1) - 1) * DAY).min()
        dates = pd.date_range(first, panel.days[-1], unit="us")
        days = dates.to_numpy("datetime64[D]")
        values = panel.on(days).published
        stream = Stream(values, np.ones(values.shape, np.int64), "concentration")
        if self.sequences is not None:
            stream = Stream(values, panel.parts.clip(1), "sequences", sequences=self.sequences)
        elif self.samples is not None:
            stream = replace(stream, kind="wastewater", samples=self.samples)
        elif tested is not None:
            daily = tested.on(days)
            people = Stream(np.where(daily.values > 0, daily.values, np.nan), daily.parts.clip(1))
            stream = replace(stream, kind="survey", tested=people, per=reading.per or 1.0)
        stream = stream.select(np.array(regions))
        if not stream.reported.any():
            raise panel.table.error("It has no value for the chosen regions. Check --value-column.")
        return Counts(dates, stream)


def as_released(table: Table, reading: Reading, as_of: dt.date | None) -> Table:
    """Return the rows as known on `as_of`, if the table has a column of release dates.

    A later row replaces an earlier one that has the same dates and labels.
    """
    if (column := find_release_column(table, reading)) is None:
        return table
    released = release_days(table, column, reading)
    days = pd.DatetimeIndex(np.unique(released))
    last = days[count_until(days, as_of) - 1]
    table.note(f"The rows released by {last:%Y-%m-%d} are used.", as_of_column=table.header[column])
    named = [reading.site_column, reading.lab_column, reading.region_column, reading.age_column]
    labels = {table.find(name) for name in named if name}
    labels |= {c for c in table.columns if table.holds(c) != Sort.NUMBER} - {column}
    labels |= {*table.called(vocabulary.REGION)}
    keys = pd.DataFrame(table.codes[:, sorted(labels)]).assign(day=released)[released <= last]
    newest = keys.groupby(list(keys.columns[:-1]))["day"].transform("max")
    return table.rows(keys.index[keys["day"] == newest].to_numpy()).hiding(column)


def read_concentrations(table: Table, role: str, reading: Reading) -> Sampled:
    panel = panel_of(table, role, reading, "measures")
    for day, age, place in np.argwhere(panel.published < 0)[:1]:
        raise table.error(
            f"The value of {panel.places.ids[place]!r} on {panel.days[day]} is "
            f"{panel.values[day, age, place]:g}, but no concentration is negative. Correct it."
        )
    return Sampled(panel)


def read_survey(table: Table, role: str, reading: Reading) -> Sampled:
    """Return the shares that tested positive, from their numbers or from estimates."""
    named = {option: name for option in _SURVEY_COLUMNS if (name := getattr(reading, option))}
    if not named.keys() & {"denominator_column", "upper_column"}:
        raise table.error(
            "A survey needs the people tested (--denominator-column), or its estimate's interval "
            f"(--lower-column and --upper-column). There are {table.listed(table.columns)}."
        )
    apart, per = {option: table.find(name) for option, name in named.items()}, reading.per or 1.0
    table.note("", **named, per=reading.per)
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
    values = panel.published[cells]
    are_people = "upper_column" not in apart and per == 1 and not (np.nan_to_num(values) % 1).any()
    if (faulty := (values < 0) | ((values > per) & (not are_people))).any():
        raise table.error(
            f"{values[faulty][0]:g} in {table.places(faulty)} is no share from 0 to {per:g}. "
            "Correct it, or give --per 100 for percentages."
        )
    if "upper_column" in apart:
        people = _effective_size(table, apart, values / per, reading)
    else:
        total = apart["denominator_column"]
        people = table.numbers([total], "people", reading.decimal)[0][:, 0]
        unknown = ~np.isnan(values) & ~(people % 1 == 0)
        table.refuse(unknown, [total], "is no number of people tested. Correct it")
    if are_people:
        table.refuse(people < values, [total], "is fewer than the positive ones. Correct it")
        panel.values[cells] = np.nan_to_num(values / np.maximum(people, 1))
    lengths = np.ones(len(table), np.intp)
    if (start := apart.get("start_column")) is not None:
        starts = find_timeline(
            table, reading.model_copy(update={"date_column": table.header[start]})
        )
        lengths += (panel.timeline.days - starts[1].days).astype(np.intp)
        table.refuse(lengths < 1, [start], "is after the survey's last day. Swap the two columns")
    tested = panel.blank(panel.days)
    tested.values[cells], tested.parts[cells] = np.nan_to_num(people), lengths
    return Sampled(panel, tested)


def _effective_size(table: Table, apart: dict[str, int], share: Floats, reading: Reading) -> Floats:
    """Return the size of a simple random sample whose 95% interval would be as wide.

    The interval is Wilson's, solved for the size at each end that is given.
    """
    columns = [apart[end] for end in ("lower_column", "upper_column") if end in apart]
    ends = table.numbers(columns, "measures", reading.decimal)[0] / (reading.per or 1.0)
    gaps = (ends - share[:, None]) * [-1, 1][-len(columns) :]
    table.refuse(
        (gaps < 0) | (ends > 1), columns, "is on the wrong side of the estimate, or above 1"
    )
    known = ~np.isnan(share)
    table.refuse(known & ~(gaps[:, -1] > 0), columns[-1:], "leaves no interval. Give its upper end")
    usable = (gaps > 0) & (ends > 0) & (ends < 1)
    sds = np.where(usable, gaps, 0) / np.sqrt(np.where(usable, ends * (1 - ends), 1))
    sd = sds.sum(axis=1) / np.maximum(usable.sum(axis=1), 1) / stats.norm.ppf(0.975)
    return np.where(known, np.ceil(np.where(sd > 0, sd, 1) ** -2), np.nan)

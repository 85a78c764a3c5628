"""Counts from a source that may hold several releases (vintages) of them."""

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bayesepi.core.errors import InputError
from bayesepi.core.types import WEEK, Floats
from bayesepi.data.notes import settled_by
from bayesepi.data.releases import Period, Release, Releases
from bayesepi.data.stream import Stream
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import PER_HEAD, SAMPLED, Absent, Kind, Reading
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.count_kinds import period_of
from bayesepi.readers.inputs.counts import Counts, to_counts
from bayesepi.readers.inputs.gaps import without_days_to_come
from bayesepi.readers.inputs.line_list.case_groups import Known
from bayesepi.readers.inputs.line_list.counting import count_cases
from bayesepi.readers.inputs.line_list.delays import Delay
from bayesepi.readers.inputs.line_list.recognition import lists_cases, warn_if_cases
from bayesepi.readers.inputs.mixtures import warn_of_mixtures
from bayesepi.readers.inputs.publications import Publications
from bayesepi.readers.inputs.release_column import find_release_column, read_release_column
from bayesepi.readers.inputs.samples import Sampled, as_released, read_concentrations, read_survey
from bayesepi.readers.inputs.sequences import read_sequences
from bayesepi.readers.inputs.shares import as_per_head
from bayesepi.readers.inputs.snapshots import read_snapshots
from bayesepi.readers.inputs.wastewater import read_wastewater
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.panel import Panel, panel_of
from bayesepi.readers.layout.stacked import unstacked
from bayesepi.readers.layout.table import Bound, Table


class Vintages(NamedTuple):
    """The numbers of one source, with its releases if it has any."""

    panel: Panel
    """The numbers as they stood on the `as_of` day, or else in the newest release."""
    publications: Publications | None = None
    delay: Delay | None = None
    """The delay distribution from event to report, if the source is a line list with both dates."""
    bounds: tuple[Panel, ...] = ()
    """If some counts are suppressed: copies of `panel` with their lower and their upper bounds."""
    sampled: Sampled | None = None
    """For a survey, a concentration or wastewater, whose `panel` this is."""
    totals: "Vintages | None" = None
    """The denominators of a share."""
    per_head: bool = False
    """Whether they belong to a share or a rate, so that a zero is never a day without a report."""

    @property
    def is_released(self) -> bool:
        """Whether it says when its numbers were released."""
        return bool(self.publications or settled_by(self.panel.table.notes).get("as_of_column"))

    def inherited(self, reading: Reading) -> Reading:
        """Return the options for another column of this source, with `release_counts` settled."""
        if self.publications is None:
            return reading
        meaning = "increments" if self.publications.increments else "totals"
        return reading.model_copy(update={"release_counts": reading.release_counts or meaning})

    def counts(
        self, kind: Kind, reading: Reading, regions: list[int], population: Floats, period: Period
    ) -> Counts:
        """Return the result of `to_counts`, with any releases and bounds added to the stream."""
        if self.sampled is not None:
            return self.sampled.counts(reading, regions)
        if kind in PER_HEAD:
            dated = period_of(self.panel, reading)
            plain = reading.model_copy(
                update={"kind": dated, "absent": reading.absent or "missing"}
            )
            counts, totals = (
                one and one._replace(bounds=()).counts(dated, plain, regions, population, period)
                for one in (self, self.totals)
            )
            assert counts is not None
            return as_per_head(counts, totals, self.panel, reading)
        convert = partial(
            to_counts, kind=kind, regions=regions, population=population, end=period.end
        )
        counts = convert(self.panel, reading=reading, seek_totals=not self.per_head)
        seek_totals = bool((counts.stream.spans > 1).any())
        absent = counts.absent or reading.absent

        def convert_alike(panel: Panel, absent: Absent | None) -> Counts:
            """Convert another version of the numbers by the same decisions, and note nothing."""
            panel = replace(panel, table=panel.table.unnoted())
            settled = reading.model_copy(update={"absent": absent})
            return convert(panel, reading=settled, seek_totals=seek_totals)

        if self.publications is not None:
            releases = None
            if kind == "daily" and not seek_totals:
                releases = self.publications.daily_releases(regions, period)
            if releases is None:
                each = _each_release(self.publications, convert_alike, absent)
                rolling = counts.rolling is not None
                releases = Releases.of(each, counts.dates, period=period, rolling=rolling)
            self.panel.table.note(releases.note)
            stream = Stream.released(releases, counts.stream.kind)
            counts = counts._replace(dates=releases.calendar, stream=stream)
        # Differences of running totals and overlapping sums have no simple bounds.
        if self.bounds and kind != "cumulative" and counts.rolling is None:
            ends = [convert_alike(end, absent or "missing").on(counts.dates) for end in self.bounds]
            counts = counts._replace(stream=_with_bounds(counts.stream, *ends))
        return counts


def _each_release(
    publications: Publications, convert: Callable[..., Counts], absent: Absent | None
) -> Iterator[Release]:
    for as_of, panel in publications.panels():
        # An earlier release may have gaps that the newest lacks, with no evident meaning.
        for meaning in dict.fromkeys([absent, "missing"]):
            try:
                own = convert(panel, meaning)
            except InputError:
                continue  # It may also have no count yet for the chosen regions.
            if own.rolling is None:
                yield Release(as_of, own.dates, own.stream.values, own.stream.spans)
            else:
                yield Release(as_of, own.dates, own.rolling, np.full(own.rolling.shape, WEEK))
            break


def _with_bounds(stream: Stream, low: Stream, high: Stream) -> Stream:
    """Return the stream with the bounds of those counts that it lacks."""
    suppressed = np.isnan(stream.daily_rates()) & (low.values <= high.values)
    if not suppressed.any():
        return stream
    spans = np.where(suppressed, high.spans, 1)
    low, high = (Stream(np.where(suppressed, end.values, np.nan), spans) for end in (low, high))
    return replace(stream, bounds=(low, high))


def read_vintages(
    source: Source,
    role: str,
    reading: Reading,
    as_of: dt.date | None,
    known: Callable[[], Known],
    *,
    apart: str | None = None,
    sites: Source | None = None,
) -> Vintages:
    """Read a file or a folder of counts, without the column `apart` or the cases that it marks.

    `known` is called only if the source is a line list.
    """
    if reading.kind == "sequences":
        sampled = read_sequences(read_table(source, role, reading), reading, as_of, known)
        return Vintages(sampled.panel, sampled=sampled)
    if reading.kind in SAMPLED:
        table = as_released(unstacked(read_table(source, role, reading), reading), reading, as_of)
        if reading.kind == "wastewater":
            sampled = read_wastewater(
                table, reading, reading.sites if sites is None else sites, known
            )
        else:
            reader = read_survey if reading.kind == "survey" else read_concentrations
            sampled = reader(table, role, reading)
        return Vintages(sampled.panel, sampled=sampled)
    if reading.kind in PER_HEAD:
        reading = reading.model_copy(update={"release_counts": "totals"})
    if reading.kind in ("proportion", "percent") and (total := reading.denominator_column):
        plain = reading.model_copy(update={"denominator_column": None})
        shares = read_vintages(source, role, plain, as_of, known, apart=total)
        plain = plain.model_copy(update={"value_column": total, "kind": "daily"})
        totals = read_vintages(source, role, plain, as_of, known)
        shares.panel.table.note("", denominator_column=total)
        return shares._replace(totals=totals._replace(per_head=True))

    def read_file(file: Source, bound: Bound | None) -> Vintages:
        table = replace(read_table(file, role, reading), bound=bound)
        counts = table if apart is None or table.above else table.hiding(table.find(apart))
        if lists_cases(counts, reading):
            return Vintages(*count_cases(table, reading, known(), as_of, apart))
        table = unstacked(counts, reading)
        if apart is not None and counts.above:
            table = table.hiding(table.find(apart))
        if (column := find_release_column(table, reading)) is not None:
            return _from_column(table, column, role, reading, as_of)
        panel = without_days_to_come(panel_of(table, role, reading, "counts"), reading)
        warn_if_cases(panel, reading)
        regions = settled_by(panel.table.notes).get("region_column")
        warn_of_mixtures(panel.table, reading, regions and panel.table.find(regions))
        return Vintages(panel)

    def read(bound: Bound | None) -> Vintages:
        if not (isinstance(source, str | PathLike) and Path(source).expanduser().is_dir()):
            return read_file(source, bound)
        folder = Path(source).expanduser()
        publications = read_snapshots(folder, lambda f: read_file(f, bound).panel, reading, as_of)
        return Vintages(publications.newest(), publications)

    vintages = read(None)._replace(per_head=reading.kind in PER_HEAD)
    if not vintages.panel.table.suppression_limits:
        return vintages
    return vintages._replace(bounds=(read("low").panel, read("high").panel))


def _from_column(
    table: Table, column: int, role: str, reading: Reading, as_of: dt.date | None
) -> Vintages:
    notes = list(table.notes)
    try:
        publications = read_release_column(table, column, role, reading, as_of)
    except InputError as error:
        if as_of is not None or reading.as_of_column is not None:
            raise
        # A column that was found only by its name may be a mere remark. Adding up a date's rows
        # is right for the days on which its cases were reported, but never for its releases.
        if table.header[column] in vocabulary.AS_OF and np.ptp(table.codes[:, column]):
            reading = reading.model_copy(update={"duplicates": None})
        table = replace(table, notes=notes)
        try:
            panel = panel_of(table, role, reading, "counts")
        except InputError:
            raise error from None
        if panel.measure in vocabulary.SO_FAR and reading.duplicates == "sum":
            raise
        table.note(f"{table.header[column]!r} could not be read as releases, and is not used.")
        return Vintages(panel)
    return Vintages(publications.newest(), publications)

"""Further counts beside the cases, such as deaths, on the cases' days, ages and regions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from bayesepi.core.errors import InputError, listing
from bayesepi.data.data import Data
from bayesepi.data.releases import Period
from bayesepi.data.stream import Stream
from bayesepi.readers.cells.region_names import key
from bayesepi.readers.core.sources import Reading, Sources, StreamSource, validated
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.count_kinds import find_kind
from bayesepi.readers.inputs.given_options import unused_notes
from bayesepi.readers.inputs.line_list.case_groups import Known
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.inputs.reporting import read_reporting
from bayesepi.readers.inputs.vintages import read_vintages
from bayesepi.readers.layout.age_axis import age_key
from bayesepi.readers.layout.region_axis import WHOLE_AREA

MAIN = "cases"

Given: TypeAlias = Source | StreamSource | Mapping[str, Any]


def read_stream(
    name: str, given: Given, cases: Source, options: Sources, data: Data, regions: Regions
) -> tuple[Stream, list[str]]:
    """Return a further stream on the days and regions of `data`, and the notes on its file."""
    if name == MAIN:
        raise InputError(f"The main stream is called {MAIN!r}. Give the further one another name.")
    if isinstance(given, StreamSource):
        given = given.model_dump(exclude_unset=True)
    own = dict(given) if isinstance(given, Mapping) else {"file": given}
    source = own.pop("file", None)
    reading = _reading(name, own, options, same_file=source is None)
    places = {key(label) for names in regions.labels for label in names}
    one_region = regions.labels == [(WHOLE_AREA,)]
    known = Known(
        places, data.ages, one_region, regions.chosen_labels, all_dated=source is not None
    )
    try:
        source = cases if source is None else source
        vintages = read_vintages(source, name, reading, options.as_of, lambda: known)
        panel = vintages.panel
        if options.as_of is not None and vintages.publications is None:
            panel.table.note("It has no releases, so it may hold reports later than --as-of.")
        if list(map(age_key, panel.ages)) != list(map(age_key, data.ages)):
            raise panel.table.error(
                f"Its age groups are {listing(panel.ages)}, but those of the cases are "
                f"{listing(data.ages)}. Use the same in both."
            )
        kind = find_kind(panel, reading)
        population = regions.sizes(len(data.ages), required=kind == "incidence7")
        chosen, end = regions.in_panel(panel), data.dates[-1]
        counts = vintages.counts(kind, reading, chosen, population, Period(end=end))
        stream = counts.on(data.dates)
        if not stream.reported.any():
            raise panel.table.error("No count falls on the days of the cases. Check its dates.")
        reporting = read_reporting(reading, kind, regions, data.dates, panel.table)
        stream = replace(stream, reporting=reporting)
    except InputError as error:
        raise InputError(
            f"{error.message} (This is the stream {name!r}: set it with --streams.{name}.OPTION.)"
        ) from None
    if panel.counted and source is cases and kind == "daily" and stream.releases is None:
        # The line list covers all the days of its cases, so days before its first death are zeros.
        stream = replace(stream, values=np.nan_to_num(stream.values))
    asked = {"value_column": reading.value_column} | own
    return stream, [*panel.table.notes, *unused_notes(asked, panel.table.notes, panel.table.name)]


def _reading(name: str, own: dict[str, Any], options: Sources, *, same_file: bool) -> Reading:
    if not same_file:
        shared = {"age_column": options.age_column, "trust_reports": options.trust_reports}
        inherited = dict(options.for_other_files()) | shared
        return validated(Reading, inherited | own)
    inherited = {field: getattr(options, field) for field in Reading.model_fields}
    del inherited["reporting_change"]  # A change in testing leaves admissions and deaths alone.
    # A stream that is picked out by rows shares the value column of the cases.
    if own.get("kind", options.kind) != "survey":
        inherited |= {"denominator_column": None, "start_column": None}
    by_rows = "where" in own or ("date_column" in own and options.kind == "linelist")
    return validated(Reading, inherited | ({} if by_rows else {"value_column": name}) | own)

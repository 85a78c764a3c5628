"""Further signals beside the main one, such as deaths, on its ages and regions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayesepi.core.errors import InputError, listing
from bayesepi.data.data import Data, Dated
from bayesepi.data.notes import Note
from bayesepi.data.releases import Period
from bayesepi.readers.cells.region_names import key
from bayesepi.readers.core.sources import (
    PER_HEAD,
    SAMPLED,
    Reading,
    Sources,
    StreamSource,
    validated,
)
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.count_kinds import find_kind
from bayesepi.readers.inputs.given_options import unused_notes
from bayesepi.readers.inputs.line_list.case_groups import Known
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.inputs.reporting import read_reporting
from bayesepi.readers.inputs.stream_regions import placement
from bayesepi.readers.inputs.vintages import read_vintages
from bayesepi.readers.layout.age_axis import age_key
from bayesepi.readers.layout.region_axis import WHOLE_AREA

MAIN = "cases"
# These describe one column of a file, so another column's stream does not inherit them. A change in
# testing leaves admissions and deaths alone.
_NOT_INHERITED = {"label", "reporting_change", "per", "sites", "limit", "log_base"}
_NOT_INHERITED |= {f"{one}_column" for one in ("denominator", "start", "lower", "upper")}
_NOT_INHERITED |= {f"{one}_column" for one in ("site", "lab", "flow", "limit", "variant")}
_NOT_INHERITED |= {"variant_columns"}

Given: TypeAlias = Source | StreamSource | Mapping[str, Any]


class Further(NamedTuple):
    name: str
    dated: Dated | None
    """The stream, unless it had not been published by the `as_of` day."""
    notes: list[str]


def options_of(given: Given) -> dict[str, Any]:
    if isinstance(given, StreamSource):
        return given.model_dump(exclude_unset=True)
    return dict(given) if isinstance(given, Mapping) else {"file": given}


def read_stream(
    name: str, given: Given, cases: Source, options: Sources, data: Data, regions: Regions
) -> Further:
    """Return a further stream on the regions of `data`, and the notes on its file."""
    own = options_of(given)
    source, sites = own.pop("file", None), own.pop("sites", None)
    reading = reading_of(name, own, options, same_file=source is None)
    label, is_count = reading.label or name, reading.kind not in (*PER_HEAD, *SAMPLED)
    places = {key(label) for names in regions.labels for label in names}
    one_region = regions.labels == [(WHOLE_AREA,)] or (not is_count and len(regions.labels) == 1)
    known = Known(
        places, data.ages, one_region, regions.chosen_labels, all_dated=source is not None
    )
    try:
        source = cases if source is None else source
        vintages = read_vintages(source, name, reading, options.as_of, lambda: known, sites=sites)
        panel = vintages.panel
        if options.as_of is not None and not is_count and panel.gaps.all():
            sentence = f"{label} is left out, as none of it had been released by {options.as_of}."
            return Further(label, None, [Note.on(panel.table.name, sentence, warns=True)])
        if options.as_of is not None and not vintages.is_released:
            panel.table.note("It has no releases, so it may hold reports later than --as-of.")
        of_all_ages = reading.kind == "sequences"
        if not of_all_ages and list(map(age_key, panel.ages)) != list(map(age_key, data.ages)):
            raise panel.table.error(
                f"Its age groups are {listing(panel.ages)}, but those of the cases are "
                f"{listing(data.ages)}. Use the same in both."
            )
        kind, where = find_kind(panel, reading), placement(panel, regions, may_lack=not is_count)
        population = regions.sizes(len(data.ages), required=kind == "incidence7")
        if where.groups is not None:
            groups = np.array(where.groups)
            population = population @ (groups[:, None] == list(filter(None, dict.fromkeys(groups))))
        counts = vintages.counts(kind, reading, where.used, population, Period(end=data.dates[-1]))
        stream = where.applied_to(counts.stream)
        if of_all_ages:  # The first age group holds them.
            empty = ((0, 0), (0, len(data.ages) - 1), (0, 0))
            values = np.pad(stream.values, empty, constant_values=np.nan)
            stream = replace(stream, values=values, spans=np.pad(stream.spans, empty, "edge"))
        if not stream.moved(counts.dates, data.dates).reported.any():
            raise panel.table.error("No count falls on the days of the cases. Check its dates.")
        reporting = read_reporting(reading, kind, regions, data.dates, panel.table)
        dated = Dated(counts.dates, replace(stream, reporting=reporting))
    except InputError as error:
        raise InputError(
            f"{error.message} (This is the stream {name!r}: set it with --streams.{name}.OPTION.)"
        ) from None
    if panel.counted and source is cases and kind == "daily" and stream.releases is None:
        # The line list covers all the days of its cases, so days before its first death are zeros.
        stream = dated.on(data.dates)
        dated = Dated(data.dates, replace(stream, values=np.nan_to_num(stream.values)))
    asked = {"value_column": reading.value_column} | own
    unused = unused_notes(asked, panel.table.notes, panel.table.name)
    return Further(label, dated, [*panel.table.notes, *unused])


def reading_of(name: str, own: dict[str, Any], options: Sources, *, same_file: bool) -> Reading:
    """Return a further stream's options, with those that it takes from the main one."""
    if not same_file:
        shared = {
            "age_column": None if own.get("kind") == "sequences" else options.age_column,
            "trust_reports": options.trust_reports,
        }
        inherited = dict(options.for_other_files()) | shared
        return validated(Reading, inherited | own)
    inherited = {key: getattr(options, key) for key in Reading.model_fields.keys() - _NOT_INHERITED}
    if options.kind in (*PER_HEAD, *SAMPLED) or own.get("kind") in (*PER_HEAD, *SAMPLED):
        inherited |= {"kind": None, "absent": None}
    # A stream that is picked out by rows shares the value column of the cases.
    by_rows = "where" in own or ("date_column" in own and options.kind == "linelist")
    if own.get("kind") == "sequences":
        return validated(Reading, inherited | {"value_column": None, "age_column": None} | own)
    return validated(Reading, inherited | ({} if by_rows else {"value_column": name}) | own)


def with_main(sources: Sources, name: str) -> Sources:
    """Return the sources with this further stream as their only one."""
    own = options_of(sources.streams[name])
    file = own.pop("file", None)
    reading = dict(reading_of(name, own, sources, same_file=file is None))
    reading |= {"label": reading["label"] or name, "cases": file or sources.cases}
    return sources.model_copy(update=reading | {"streams": {}, "imported_column": None})

"""The user's files, read and aligned into `Data`."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesepi.core.errors import InputError, listing
from bayesepi.data.data import ALL_AGES, Data, daily_imports, during, joined
from bayesepi.data.notes import as_note
from bayesepi.data.releases import Period
from bayesepi.readers.cells.region_names import Labels, key
from bayesepi.readers.core.sources import Reading, Sources, validated
from bayesepi.readers.formats.cell_texts import cell_text
from bayesepi.readers.formats.geojson import GeoSource
from bayesepi.readers.formats.grid import Source, read_grid
from bayesepi.readers.inputs.boundaries import read_geography
from bayesepi.readers.inputs.commuters import Commuters, read_commuters
from bayesepi.readers.inputs.contacts import read_contacts
from bayesepi.readers.inputs.count_kinds import find_kind
from bayesepi.readers.inputs.covariates import read_covariate, read_mobility_index
from bayesepi.readers.inputs.given_options import settled_options, unused_notes
from bayesepi.readers.inputs.holidays import holiday_codes, holiday_notes
from bayesepi.readers.inputs.imported import read_imported
from bayesepi.readers.inputs.line_list.case_groups import Known
from bayesepi.readers.inputs.line_list.delays import Delay
from bayesepi.readers.inputs.population import (
    PopulationSource,
    population_column,
    read_population,
    survey,
)
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.inputs.reporting import read_reporting
from bayesepi.readers.inputs.selection import choose_regions
from bayesepi.readers.inputs.small_areas import summed_to
from bayesepi.readers.inputs.streams import MAIN, Given, options_of, read_stream
from bayesepi.readers.inputs.travel import read_travel
from bayesepi.readers.inputs.vintages import read_vintages
from bayesepi.readers.layout.age_axis import bounds
from bayesepi.readers.layout.header import read_table

_NOMINAL_PEOPLE = 1e6


class Read(NamedTuple):
    """The data, the options that would reproduce them, and a line list's reporting delay."""

    data: Data
    options: dict[str, Any]
    """The options that read the same files in the same way, with nothing left to infer."""
    delay: Delay | None


@dataclass(frozen=True)
class _Inputs:
    """The file fields of `Sources`, except that DataFrames may stand for the files."""

    cases: Source
    population: PopulationSource | None
    mobility: Source | None
    mobility_index: Source | None
    contacts: Source | None
    aliases: Source | Mapping[str, str] | None
    covariates: Mapping[str, Source]
    streams: Mapping[str, Given]
    boundaries: GeoSource | None
    travel: Source | None
    sites: Source | None


def read_data(
    cases: Source,
    *,
    mobility: Source | None = None,
    population: PopulationSource | None = None,
    mobility_index: Source | None = None,
    travel: Source | None = None,
    regions: str | Sequence[str] | None = None,
    start: dt.date | str | None = None,
    end: dt.date | str | None = None,
    last_days: int | None = None,
    as_of: dt.date | str | None = None,
    as_of_column: str | None = None,
    holidays: str | None = None,
    reporting_change: dt.date | str | Sequence[dt.date | str] | None = None,
    trust_reports: bool | None = None,
    imported_column: str | None = None,
    boundaries: GeoSource | None = None,
    contacts: Source | None = None,
    aliases: Source | Mapping[str, str] | None = None,
    covariates: Mapping[str, Source] | None = None,
    streams: Mapping[str, Source | Mapping[str, Any]] | None = None,
    **options: Any,
) -> Data:
    """Read counts, populations and commuters, and align them by label.

    Each source is a DataFrame, or the path of a CSV, TSV, xlsx, ods or Parquet file. `Data.notes`
    says how they were read. What is ambiguous raises `InputError`, which names the option to give,
    or leaves a warning among the notes, which a fit's verdict repeats.

    Args:
        cases: Counts by date and region, long or wide, or a line list. Without regions, it is one
            region. It may hold several releases, or be a folder with a dated file for each.
        mobility: Commuters, as a matrix with a row per home region or as home, work and count.
            Those between smaller areas are summed to the regions.
        population: A table of regions, a mapping from region to people, or one number. By default,
            a column of `cases`, or the row sums of `mobility` if its diagonal holds those who stay.
        mobility_index: Travel by date: overall, by region, or by the population table's states.
        travel: People who move to another region and stay: a list of from, to and their number,
            with a date or a day's number unless the flows are constant.
        regions: Ids or names, in the order wanted; or "state=RP" to select by a column of the
            population table.
        start: The first day to use.
        end: The last day to use.
        last_days: Instead of `start`, how many days to use, up to `end` or the newest day.
        as_of: Use only what had been released by this day. By default, the newest release.
        as_of_column: The column of release or report dates, unless it is as_of or report_date.
        holidays: Public holidays, as "DE" or "DE-BY"; or the column of the population table that
            has each region's code.
        reporting_change: Days from which testing or the case definition differs, by a factor that
            the fit infers. Write "REGION=DATE" for one region.
        trust_reports: Whether to fit every report as it stands. By default, a fit allows for
            regions that stop reporting, backlogs and fixed reporting days, and names each.
        imported_column: The column of cases infected elsewhere. The counts must exclude them.
        boundaries: Outlines for maps: a GeoJSON file, its content, or a GeoDataFrame. Without them,
            maps use the population table's latitude and longitude, or the commuting matrix.
        contacts: Daily contacts between the age groups of `age_column`, as a labelled matrix.
        aliases: Pairs of names that mean the same region, or of a small area and its region.
        covariates: Series that may explain transmission, by name.
        streams: Further signals by name, such as deaths: each a source, or a mapping with the
            source as "file" (by default `cases`) and its own options.
        **options: Any other option of `bayesepi check`, such as `kind="cumulative"`,
            `value_column="new_cases"`, `home_column="h_geocode"` or `date_order="dmy"`.

    Returns:
        The `Data` that `fit` takes.

    Raises:
        InputError: If a file is at fault or ambiguous. The message names the option to give.

    Examples:
        >>> data = be.read_data(
        ...     "demo/cases.csv", population="demo/population.csv", mobility="demo/commuters.csv"
        ... )
        >>> len(data.dates), len(data.regions)
        (56, 7)
    """
    if regions is not None and not isinstance(regions, str):
        regions = [cell_text(region) for region in regions]
    options |= {"regions": regions, "start": start, "end": end, "last_days": last_days}
    options |= {"as_of": as_of, "as_of_column": as_of_column}
    options |= {"holidays": holidays, "imported_column": imported_column}
    options |= {"reporting_change": reporting_change, "trust_reports": trust_reports}
    files = (cases, population, mobility, mobility_index, contacts, aliases)
    more = (covariates or {}, streams or {}, boundaries, travel, options.pop("sites", None))
    return _assemble(_Inputs(*files, *more), validated(Sources, options), need_population=True).data


def read_sources(sources: Sources, *, need_population: bool = True) -> Data:
    """Read the files that a study or a command line names.

    Without `need_population`, populations that nothing gives are NaN: enough to describe the
    data, but not to fit them.
    """
    return read_in_full(sources, need_population=need_population).data


def read_in_full(sources: Sources, *, need_population: bool) -> Read:
    """Read the files like `read_sources`, and also return the options and the delay."""
    if sources.cases is None:
        raise InputError("No file of cases was given. Name one with --cases.")
    inputs = _Inputs(**{name: getattr(sources, name) for name in _Inputs.__annotations__})
    return _assemble(inputs, sources, need_population=need_population)


def _assemble(inputs: _Inputs, options: Sources, *, need_population: bool) -> Read:
    inputs, options = _with_own_stream(inputs, options)
    main = options.label or MAIN
    commuters = None if inputs.mobility is None else read_commuters(inputs.mobility, options)
    known = cache(partial(_known, inputs, options, commuters))
    vintages = read_vintages(
        inputs.cases,
        main,
        options,
        options.as_of,
        known,
        apart=options.imported_column,
        sites=inputs.sites,
    )
    panel, period = vintages.panel, Period.of(options)
    if options.as_of is not None and not vintages.is_released:
        raise panel.table.error(
            "It does not say when its counts were released, which --as-of needs. Name the column "
            "of release dates with --as-of-column, or cut the days with --end."
        )
    kind = find_kind(panel, options)
    aliases = _aliases(inputs, options)
    if inputs.population is None:
        population = population_column(panel, options)
    else:
        population = read_population(inputs.population, panel.ages, options)
    if population is None and commuters is not None and panel.ages == ALL_AGES:
        commuters = summed_to(commuters, panel.places.labels, aliases)
        population = commuters.as_population()
    need_population |= kind == "incidence7"
    if by_shares_alone := population is None and kind == "sequences" and not inputs.streams:
        need_population = False
    if population is None and need_population:
        purpose = "turn rates per 100,000 into counts" if kind == "incidence7" else "fit a model"
        raise InputError(
            f"Populations are needed to {purpose}, and {panel.table.origin} has no column of them. "
            "Give --population: a file of regions and populations, or a number for one region."
        )

    regions = choose_regions(panel, kind, population, options.regions, aliases)
    sizes = regions.sizes(
        len(panel.ages), required=need_population or inputs.population is not None
    )
    if by_shares_alone:
        panel.table.note("Without --population, all regions count equally in the overall shares.")
        sizes = np.full_like(sizes, _NOMINAL_PEOPLE)
    counts = vintages.counts(kind, options, regions.chosen, sizes, period)
    stream, imported, holidays = counts.stream, None, None
    if options.imported_column is not None:
        imports = read_imported(inputs.cases, vintages, kind, options, regions, sizes, known)
        imported = daily_imports(imports.on(counts.dates), stream)
        if stream.releases is not None:
            releases = replace(stream.releases, imported=imports.stream.releases)
            stream = replace(stream, releases=releases)
    if options.holidays is not None:
        holidays, note = holiday_codes(options.holidays, regions)
        panel.table.note(note)
    whole = Data(
        dates=counts.dates,
        regions=regions.ids,
        names=regions.names,
        population=sizes,
        streams={main: stream},
        ages=panel.ages,
        commuters=None if commuters is None else regions.flows(commuters, sizes),
        imported=imported,
        holidays=holidays,
    )
    data = during(whole, period)
    if holidays is not None:
        panel.table.adopt(holiday_notes(holidays, data.dates))
    if not data.main_stream.reported.any():
        raise panel.table.error(
            f"No count lies wholly between {data.dates[0]:%Y-%m-%d} and {data.dates[-1]:%Y-%m-%d}. "
            "Widen --start and --end."
        )
    reporting = read_reporting(options, kind, regions, data.dates, panel.table)
    whole = replace(whole, streams={main: replace(stream, reporting=reporting)})
    panel.table.note(regions.note_on_population())
    # Streams inherit `absent`: a day omitted for the cases had no deaths, even if deaths list
    # zeros.
    inherited = {
        "absent": counts.absent or options.absent,
        "release_counts": None if panel.counted else vintages.inherited(options).release_counts,
        "kind": "linelist" if panel.counted else options.kind,
    }
    inheriting = options.model_copy(update=inherited)
    further = {
        name: read_stream(name, given, inputs.cases, inheriting, data, regions)
        for name, given in inputs.streams.items()
    }
    if len(names := [main, *(one.name for one in further.values())]) > len(set(names)):
        raise InputError(f"The streams are called {listing(names)}. Give each its own --label.")
    streams = {name: one.notes for name, one in further.items()}
    dated = {one.name: one.dated for one in further.values() if one.dated}
    data = joined(whole, period, dated, options.as_of and pd.Timestamp(options.as_of))
    data, others = _with_extras(data, inputs, inheriting, regions)
    if inputs.travel is not None:
        journeys, on_travel = read_travel(inputs.travel, data, counts.dates[0], regions, options)
        data, others = replace(data, travel=journeys), [*others, *on_travel]
    cases = panel.table.notes
    others = [
        *(population.notes if population else ()),
        *(commuters.table.notes if commuters else ()),
        *others,
    ]
    of_streams = [note for notes in streams.values() for note in notes]
    unused = unused_notes(dict(options), cases, panel.table.name, [*others, *of_streams])
    notes = [note for note in (*cases, *unused, *others, *of_streams) if as_note(note).sentence]
    data = replace(data, notes=tuple(dict.fromkeys(notes)))
    return Read(data, settled_options(options, cases, others, streams), vintages.delay)


def _with_own_stream(inputs: _Inputs, options: Sources) -> tuple[_Inputs, Sources]:
    """Return both with the file and options of any stream that has the main one's name."""
    streams = dict(inputs.streams)
    if (given := streams.pop(options.label or MAIN, None)) is None:
        return inputs, options
    own = options_of(given)
    files = {"cases": own.pop("file", inputs.cases), "sites": own.pop("sites", inputs.sites)}
    reading = validated(Reading, own)
    options = options.model_copy(update={name: getattr(reading, name) for name in own})
    for name, other in streams.items():  # Those that are columns of the first file stay so.
        other = options_of(other)
        if other.get("file") is None and files["cases"] is not inputs.cases:
            streams[name] = {"value_column": name} | other | {"file": inputs.cases}
    return replace(inputs, streams=streams, **files), options


def _with_extras(
    data: Data, inputs: _Inputs, options: Sources, regions: Regions
) -> tuple[Data, list[str]]:
    """Return the data with covariates, the mobility index, contacts and geography, and notes."""
    notes: list[str] = []

    def noted(result: tuple[Any, Sequence[str]]) -> Any:
        notes.extend(result[1])
        return result[0]

    covariates = {
        name: noted(read_covariate(source, name, data.dates, regions, options))
        for name, source in inputs.covariates.items()
    }
    index = contacts = None
    if inputs.mobility_index is not None:
        index = noted(read_mobility_index(inputs.mobility_index, data.dates, regions, options))
    if inputs.contacts is not None:
        contacts = noted(read_contacts(inputs.contacts, data.ages, options.for_other_files()))
    geography = noted(read_geography(inputs.boundaries, regions, options))
    data = replace(
        data,
        covariates=covariates,
        mobility_index=index,
        contacts=contacts,
        geography=geography,
    )
    return data, notes


def _aliases(inputs: _Inputs, options: Sources) -> list[Labels]:
    if inputs.aliases is None:
        return []
    if isinstance(inputs.aliases, Mapping):
        return [tuple(map(cell_text, pair)) for pair in inputs.aliases.items()]
    # A header, if there is one, just pairs two names that no region has.
    grid = read_grid(inputs.aliases, "aliases", encoding=options.encoding)
    pairs = [tuple(grid.texts[row[row > 0]]) for row in grid.codes if np.count_nonzero(row) > 1]
    if not pairs:
        raise InputError(f"{grid.origin} pairs no names. Put two names of one region in each row.")
    return pairs


def _known(inputs: _Inputs, options: Sources, commuters: Commuters | None) -> Known:
    """Return the regions and age groups of the other files, by which a line list is counted."""
    places: set[str] = set()
    ages: tuple[str, ...] = ()
    if inputs.population is not None:
        places, ages = survey(inputs.population, options)
    elif commuters is not None:
        places = {key(label) for labels in commuters.places.labels for label in labels}
    if inputs.contacts is not None and options.age_column is not None:
        header = read_table(inputs.contacts, "contacts", options.for_other_files()).header
        ages = tuple(filter(bounds, header)) or ages
    one_region = isinstance(inputs.population, int | float | np.number) and not options.regions
    needed = [(name,) for name in options.regions or () if key(name) in places]
    return Known(places, ages, one_region, needed)

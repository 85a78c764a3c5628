"""Populations: from a file, from a column of the cases, from a mapping or from a number."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesepi.core.errors import listing
from bayesepi.core.types import Floats
from bayesepi.data.data import ALL_AGES
from bayesepi.readers.cells.region_names import key
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.layout.age_axis import age_key, aged_rows, bounds, containing, read_ages
from bayesepi.readers.layout.duplicates import Entries, combine, group_columns
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import (
    Places,
    amount_columns,
    is_group,
    label_columns,
    read_places,
    row_regions,
)
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Indices, Table

PopulationSource: TypeAlias = Source | float | Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Population:
    """The populations of all the places that a source names."""

    origin: str
    places: Places
    sizes: Floats
    """The number of people, as (age, region), with NaN where the source has none."""
    columns: Mapping[str, list[str]] = field(default_factory=dict)
    """The file's other columns, such as the state, by heading, with a cell for each region."""
    notes: list[str] = field(default_factory=list)
    asides: Sequence[str] = ()
    """The texts of rows that have no number, among which may be a region that was not filled in."""


def read_population(
    source: PopulationSource, ages: tuple[str, ...], options: Sources
) -> Population:
    table = _table(source, options, by_age=ages != ALL_AGES)
    age = None if ages == ALL_AGES else _age_column(table, options.age_column)
    table = aged_rows(table, age)
    columns = _size_columns(table, ages if age is None else ALL_AGES, options)
    free = [column for column in table.columns if column not in columns and column != age]
    region = row_regions(table, free, None)
    if region is not None:
        totals = np.logical_or.reduce([table.says(c, vocabulary.TOTAL) for c in (region, 0)])
        if not is_group(table.header[0]) and not totals.all():
            table = table.without(totals, "totals")
        region = row_regions(table, free, None)
    region_of, places = read_places(table, region)

    values, blank = table.numbers(columns, "people", options.decimal)
    table.refuse(values < 0, columns, "is negative. Give the number of people")
    if age is None:
        age_grid, finer, groups = np.arange(len(columns))[None, :], ages, np.arange(len(ages))
    else:
        age_of, finer = read_ages(table, age)
        age_grid, groups = age_of[:, None], _within(table, finer, ages)
    combined = combine(
        table,
        Entries(columns, values, blank, age_grid * len(places) + region_of[:, None]),
        len(finer) * len(places),
        groups=group_columns(table, {*columns, age, region}, region),
        remedy="Keep one row for each region.",
    )
    sizes = np.zeros((len(ages), len(places)))
    np.add.at(
        sizes, groups, np.where(combined.gaps, np.nan, combined.values).reshape(len(finer), -1)
    )
    first_rows = np.unique(region_of, return_index=True)[1]
    regions = "" if region is None else f", regions in {table.listed([region])}"
    table.note(f"Populations are in {table.listed(columns)}{regions}.")
    if ages == ALL_AGES or age is not None:
        table.note("", population_column=options.population_column)
    others = {table.header[column]: list(table.cells(column)[first_rows]) for column in free}
    return Population(table.origin, places, sizes, others, table.notes, table.asides)


def survey(source: PopulationSource, options: Sources) -> tuple[set[str], tuple[str, ...]]:
    """Return the normalised region labels and the age groups, by which to count a line list."""
    table = _table(source, options, by_age=options.age_column is not None)
    amounts = set(amount_columns(table)) - set(label_columns(table, table.columns)) - {0}
    labels = [c for c in table.columns if c not in amounts and not is_group(table.header[c])]
    keys = {key(text) for column in labels for text in table.distinct(column)[1]}
    if options.age_column is None:
        return keys, ()
    if (age := _age_column(table, options.age_column)) is None:
        return keys, tuple(name for name in table.header if bounds(name))
    return keys, read_ages(aged_rows(table, age), age)[1]


def _table(source: PopulationSource, options: Sources, *, by_age: bool) -> Table:
    if isinstance(source, int | float | np.number):
        source = pd.DataFrame({"population": [source]})
    elif isinstance(source, Mapping | pd.Series):
        label = "age" if by_age else "region"
        source = pd.DataFrame(list(source.items()), columns=[label, "population"])
    return read_table(source, "population", options.for_other_files())


def population_column(panel: Panel, options: Sources) -> Population | None:
    """Return the populations from a column of the file of cases, or None if there is none."""
    table = panel.table
    named = [c for c in table.called(vocabulary.POPULATION) if _counts_people(table, c)]
    if options.population_column is not None:
        named = [table.find(options.population_column)]
    if len(named) != 1 or (panel.row_slots is None and not panel.one_series):
        return None
    values = pd.Series(table.numbers(named, "people", options.decimal)[0][:, 0])
    slots = np.zeros(len(table), int) if panel.row_slots is None else panel.row_slots
    by_slot = values.groupby(slots)
    # Rows that are summed may each carry their own population or their region's.
    if not panel.counted and panel.parts.max() > 1 and by_slot.nunique().max() > 1:
        return None
    sizes = by_slot.median().reindex(range(len(panel.ages) * len(panel.places))).to_numpy()
    table.note(
        f"Populations are in {table.listed(named)}.", population_column=options.population_column
    )
    return Population(table.origin, panel.places, sizes.reshape(len(panel.ages), -1))


def _counts_people(table: Table, column: int) -> bool:
    name = table.header[column]
    derived = name in vocabulary.MEASURE or name in vocabulary.NOT_PEOPLE
    return table.holds(column) == Sort.NUMBER and not derived


def _age_column(table: Table, given: str | None) -> int | None:
    same = [c for c in table.columns if table.header[c].casefold() == (given or "").casefold()]
    named = [c for c in table.called(vocabulary.AGE) if not any(map(str.isdigit, table.header[c]))]
    return next(iter(same + named), None)


def _size_columns(table: Table, ages: tuple[str, ...], options: Sources) -> list[int]:
    """Return the column of populations, or one column for each age group."""
    if ages != ALL_AGES:
        by_age = {age_key(name): column for column, name in enumerate(table.header)}
        if not all(age_key(age) in by_age for age in ages):
            raise table.error(
                f"The cases have the age groups {listing(ages)}, but the populations have none. "
                f"Add a column {options.age_column!r}, or leave out --age-column."
            )
        return [by_age[age_key(age)] for age in ages]
    if options.population_column is not None:
        return [table.find(options.population_column)]
    people = [c for c in table.columns if table.header[c] not in vocabulary.NOT_PEOPLE]
    named = table.called(vocabulary.POPULATION, people)
    named = [c for c in named if table.holds(c) == Sort.NUMBER] or named
    labels = label_columns(table, table.columns)
    unnamed = [c for c in amount_columns(table) if c in people and c not in labels]
    candidates = (
        [c for c in named if table.header[c].casefold() == "population"] or named or unnamed
    )
    if len(candidates) != 1:
        raise table.error(
            f"It is not clear which column holds the populations: "
            f"{table.listed(candidates or table.columns)}. Name it with --population-column."
        )
    name = table.header[candidates[0]]
    if name.isdecimal() and not 1900 <= int(name) <= 2100:
        raise table.error("There is no header. Add a first row such as: region,population")
    if name in vocabulary.SCALED:
        raise table.error(
            f"The column {name!r} seems to be in thousands or millions. Give persons."
        )
    return candidates


def _within(table: Table, finer: tuple[str, ...], ages: tuple[str, ...]) -> Indices:
    """Return the position of the cases' age group that contains each of the population's groups."""
    groups = [containing(label, ages) for label in finer]
    if None in groups or len(set(groups)) < len(ages):
        raise table.error(
            f"The age groups {listing(finer)} do not add up to those of the cases, "
            f"{listing(ages)}. Use the same groups in both, or finer ones for the population."
        )
    return np.array(groups)

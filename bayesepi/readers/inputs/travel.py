"""People who travel to another region and stay: a list of day, from, to and their number."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesepi.core.errors import listing
from bayesepi.data.data import Data
from bayesepi.data.journeys import Journeys
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.layout.date_axis import date_columns, find_timeline
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.region_axis import Places, merge_spellings
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Indices, Table

_ENDS = (vocabulary.HOME, vocabulary.WORK)
_PEOPLE = vocabulary.Words(f"{vocabulary.FLOW.pattern}|travel")


def read_travel(
    source: Source, data: Data, day_one: pd.Timestamp, regions: Regions, options: Sources
) -> tuple[Journeys, list[str]]:
    """Return the journeys on the days of `data`, and notes. Numbered days start at `day_one`."""
    table = read_table(source, "travel", options.for_other_files())
    if len(data.regions) < 2:
        raise table.error("Travel needs two regions or more. Leave out --travel.")
    table, days, dated = _days(table, data, day_one, options)
    free = [column for column in table.columns if column not in dated]
    *ends, count = _columns(table, free, options.travel_columns)
    people = table.numbers([count], "people", options.decimal)[0][:, 0]
    table.refuse(~(people >= 0), [count], "is no number of travellers. Give one from 0 up")
    routes = pd.DataFrame(table.codes[:, ends]).assign(day=0 if days is None else days)
    leaving = pd.Series(people).groupby([routes[0], routes["day"]]).sum()
    if (people.max() <= 1 and (people % 1).any()) or np.allclose(leaving, 100, rtol=0.02):
        raise table.error("The numbers look like shares. Give numbers of travellers.")
    table.refuse(
        routes.duplicated().to_numpy(), ends[1:], "repeats a route of the same day. Keep one row"
    )
    origin, destination = _places(table, ends, regions)
    size, inside = len(data.regions), (origin >= 0) & (destination >= 0) & (origin != destination)
    if not people[inside].any():
        raise table.error("Nobody travels between the regions. Check the labels of both files.")

    def matrix(rows: Indices) -> csr_array:
        rows = rows[inside[rows]]
        return csr_array((people[rows], (origin[rows], destination[rows])), shape=(size, size))

    if days is None:
        journeys = Journeys((matrix(np.arange(len(table))),), constant=True)
    else:
        rows = pd.Series(days).groupby(days).indices
        journeys = Journeys(tuple(matrix(rows[day]) for day in _covered(table, days, data)))
    when = "on every day" if days is None else f"by {table.listed(dated)}"
    table.note(
        f"A list of {table.listed([count])} who move from {table.listed(ends[:1])} to "
        f"{table.listed(ends[1:])} and stay, {when}."
    )
    return _never_empty(journeys, table, data, options.travel_floor), table.notes


def _days(
    table: Table, data: Data, day_one: pd.Timestamp, options: Sources
) -> tuple[Table, Indices | None, list[int]]:
    """Return the table, each row's day counted from the first of `data`, and the columns used."""
    numbered = [c for c in table.called(vocabulary.DAY) if table.holds(c) == Sort.NUMBER]
    if dated := date_columns(table, options.for_other_files()):
        table, timeline = find_timeline(table, options.for_other_files())
        days = timeline.days - data.dates[0].to_datetime64().astype("datetime64[D]")
        return table, days.astype(np.intp), [*dated, *numbered]
    if not numbered:
        return table, None, []
    numbers = table.numbers(numbered[:1], "measures", options.decimal)[0][:, 0]
    table.refuse(
        ~(numbers >= 0) | (numbers % 1 > 0), numbered[:1], "is no number of a day. Correct it"
    )
    first = min(int(numbers.min()), 1)
    table.note(f"Day {first} is {day_one:%Y-%m-%d}, the first of the counts' file.")
    return table, numbers.astype(np.intp) - first - (data.dates[0] - day_one).days, numbered[:1]


def _columns(table: Table, free: list[int], given: str | None) -> list[int]:
    """Return the columns of origins, of destinations and of the numbers."""
    if given is not None:
        found = [table.find(name) for name in given.split(",")]
        table.note("", travel_columns=given)
    else:
        found = [c for words in _ENDS for c in table.called(words, free)[:1]]
        numeric = [c for c in free if c not in found and table.holds(c) == Sort.NUMBER]
        found += table.called(_PEOPLE, numeric) if len(numeric) > 1 else numeric
    if len(set(found)) != 3 or len(found) > 3:
        likely = sorted(free, key=lambda column: table.holds(column) != Sort.WORD)
        guess = ",".join(table.header[column] for column in likely[:3])
        raise table.error(
            f"Its columns are {table.listed(table.columns)}. It needs one each for the origins, "
            "the destinations and the number of travellers."
            + f" Name them in that order, as with --travel-columns {guess!r}."
            * (len(free) >= 3)
        )
    return found


def _places(table: Table, ends: list[int], regions: Regions) -> tuple[Indices, Indices]:
    """Return each row's origin and destination among the chosen regions, or -1 elsewhere."""
    table.refuse(table.codes[:, ends] == 0, ends, "stands where a region should be. Fill it in")
    positions, codes = pd.factorize(table.codes[:, ends].ravel())
    merged, ids = merge_spellings(list(table.texts[codes]), None)
    directory, found = regions.find(Places.called(ids))
    chosen = np.full(len(ids), -1)
    for at, region in enumerate(regions.chosen):
        if (row := found[region]) is not None:
            chosen[row] = at
    absent = [regions.labels[region] for region in regions.chosen if found[region] is None]
    for labels in absent[:20]:
        if hint := directory.hint(labels, found):
            raise table.error(f"It has no region {labels[0]!r}, which the cases have.{hint}")
    if absent:
        table.warn(f"No travellers are listed for {listing([labels[0] for labels in absent])}.")
    if (chosen < 0).any():
        others = [name for name, at in zip(ids, chosen, strict=True) if at < 0]
        table.note(f"Left out travel to and from places that are not fitted: {listing(others)}.")
    table.note(regions.inexact(directory, found))
    origin, destination = chosen[merged[positions]].reshape(-1, 2).T
    return origin, destination


def _covered(table: Table, days: Indices, data: Data) -> range:
    """Return the days of the data that the table covers, which must be the first ones."""
    covered = range(max(min(int(days.max()) + 1, len(data.dates)), 1))
    for day in sorted({*covered} - {*np.unique(days).tolist()})[:1]:
        raise table.error(
            f"It has no row for {data.dates[day]:%Y-%m-%d}. Give every day from the first that is "
            "fitted, with a row of 0 if nobody travelled, or choose a later --start."
        )
    if len(covered) < len(data.dates):
        table.warn(
            f"It ends on {data.dates[covered[-1]]:%Y-%m-%d}, before the counts do. After that, "
            "each route keeps the mean of its last week, the same in both directions."
        )
    return covered


def _never_empty(journeys: Journeys, table: Table, data: Data, floor: float | None) -> Journeys:
    residents, days = data.population.sum(axis=0), len(data.dates)
    if np.isnan(residents).any():
        return journeys
    lost = journeys.shares_lost(residents, days)
    if floor is None:
        for day, region in np.argwhere(lost >= 1)[:1]:
            raise table.error(
                f"These flows would empty {data.names[region]} by {data.dates[day]:%Y-%m-%d}: "
                f"{lost[day, region] * residents[region]:,.0f} more people leave than arrive, and "
                f"{residents[region]:,.0f} live there. List the journeys back too, or cut the "
                "departures back with --travel-floor 0.5."
            )
        return journeys
    if not len(drained := np.flatnonzero(lost.max(axis=0) > 1 - floor)):
        table.note("", travel_floor=floor)
        return journeys
    kept = journeys.keeping(floor, residents, days)
    before, after = (sum(matrix.sum() for matrix in one.on(days)) for one in (journeys, kept))
    table.note(
        f"Departures were cut back so that {listing([data.names[at] for at in drained])} keep "
        f"{floor:.0%} of their people. That leaves out {1 - after / before:.1%} of all journeys.",
        travel_floor=floor,
    )
    return kept

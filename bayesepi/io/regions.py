"""The regions to be modelled: chosen from the cases, and found again in every other file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bayesepi.errors import InputError, listing, unknown
from bayesepi.io import vocabulary
from bayesepi.io.commuters import Commuters
from bayesepi.io.data import Floats
from bayesepi.io.kinds import find_total
from bayesepi.io.matching import Directory, Labels, key
from bayesepi.io.panel import Panel
from bayesepi.io.places import WHOLE_AREA, Places
from bayesepi.io.population import Population
from bayesepi.io.sources import Kind

_REMEDY = "Correct the name, pair the two in an --aliases file, or leave it out with --regions."


@dataclass(frozen=True, eq=False)
class Regions:
    """Every region of the cases is kept here, since that settles names such as Kaiserslautern."""

    labels: list[Labels]
    """What the cases and the population call each."""
    rows: list[int | None]
    """Where each is in the population."""
    chosen: list[int]
    population: Population | None
    aliases: Sequence[Labels]
    own_names: Sequence[str]

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(self.labels[region][0] for region in self.chosen)

    @property
    def names(self) -> tuple[str, ...]:
        known = self.of_population(self.population.places.names if self.population else ())
        own = [self.own_names[region] for region in self.chosen]
        names = [next(filter(None, given)) for given in zip(known, own, self.ids, strict=True)]
        uses = Counter(names)
        return tuple(
            name if uses[name] == 1 or name == region else f"{name} ({region})"
            for name, region in zip(names, self.ids, strict=True)
        )

    def of_population(self, column: Sequence[str]) -> list[str]:
        """What a column of the population file says of each chosen region."""
        rows = [self.rows[region] for region in self.chosen]
        return ["" if row is None else column[row] for row in rows]

    def sizes(self, ages: int, *, required: bool) -> Floats:
        """(age, chosen region); NaN where not known, if that is allowed."""
        sizes = np.full((ages, len(self.chosen)), np.nan)
        if self.population is None:
            return sizes
        origin, places = self.population.origin, self.population.places
        if required:
            directory = Directory(places.labels, self.aliases)
            self._require(directory, self.rows, origin)
        for position, region in enumerate(self.chosen):
            if (row := self.rows[region]) is not None:
                sizes[:, position] = self.population.sizes[:, row]
        empty = [
            self.labels[r][0] for r, n in zip(self.chosen, sizes.min(0), strict=True) if not n > 0
        ]
        if required and empty:
            raise InputError(
                f"{origin}: The population of {listing(empty)} is blank or zero"
                f"{' in an age group' * (ages > 1)}. Fill it in, or choose others with --regions."
            )
        return sizes

    def find(self, places: Places) -> tuple[Directory, list[int | None]]:
        """Where each region of the cases is among another file's."""
        directory = Directory(places.labels, self.aliases)
        return directory, directory.match(self.labels)

    def in_panel(self, panel: Panel) -> list[int]:
        """Where each chosen region is in another dated file, which must have them all."""
        if panel.one_series and len(self.chosen) == 1:
            return [0]
        directory, found = self.find(panel.places)
        self._require(directory, found, panel.table.origin)
        panel.table.note(self._inexact(directory, found))
        return [row for region in self.chosen if (row := found[region]) is not None]

    def flows(self, commuters: Commuters, sizes: Floats) -> csr_array:
        """(home, work) among the chosen regions, with an empty diagonal."""
        table = commuters.table
        directory, found = self.find(commuters.places)
        absent = [region for region in self.chosen if found[region] is None]
        misspelt = any(directory.hint(self.labels[region], found) for region in absent[:20])
        if commuters.lists_every_region or misspelt or 2 * len(absent) >= len(self.chosen):
            self._require(directory, found, table.origin)
        if absent:
            table.note(
                f"No commuters are listed for {listing([self.labels[r][0] for r in absent])}."
            )
        if self.population is None or self.population.places is not commuters.places:
            table.note(self._inexact(directory, found))
        pairs = [(new, found[r]) for new, r in enumerate(self.chosen) if found[r] is not None]
        shape = (len(self.chosen), len(commuters.places))
        pick = csr_array((np.ones(len(pairs)), tuple(np.transpose(pairs))), shape=shape)
        flows = csr_array(pick @ commuters.flows @ pick.T)
        flows.setdiag(0)
        flows.eliminate_zeros()
        flows.sort_indices()
        paired = set(found)
        if strangers := [
            name for row, name in enumerate(commuters.places.ids) if row not in paired
        ]:
            table.note(f"Left out places that have no cases: {listing(strangers)}.")
        leaving, residents = flows.sum(axis=1), sizes.sum(axis=0)
        for region in np.flatnonzero(leaving > residents)[:1]:
            raise table.error(
                f"{leaving[region]:,.0f} commuters leave {self.ids[region]!r}, which has only "
                f"{residents[region]:,.0f} residents. Check that both count persons, and that "
                "rows are homes."
            )
        return flows

    def note_on_population(self) -> str:
        """Which of the chosen regions were found in the population under another name."""
        if self.population is None:
            return ""
        directory = Directory(self.population.places.labels)
        own = [self.labels[region][:1] for region in self.chosen]
        named = [(*ids, self.own_names[r]) for ids, r in zip(own, self.chosen, strict=True)]
        return directory.inexact(named, [self.rows[region] for region in self.chosen])

    def _inexact(self, directory: Directory, found: list[int | None]) -> str:
        return directory.inexact(
            [self.labels[r] for r in self.chosen], [found[r] for r in self.chosen]
        )

    def _require(self, directory: Directory, found: list[int | None], origin: str) -> None:
        absent = [self.labels[region] for region in self.chosen if found[region] is None]
        if absent:
            others = [labels[0] for labels in absent[1:]]
            also = f" Nor does it have {listing(others)}." if others else ""
            hint = directory.hint(absent[0], found)
            if not hint and not any(row is not None for row in found):
                hint = f" Its regions are {listing([labels[0] for labels in directory.entries])}."
            raise InputError(
                f"{origin} has no region {absent[0][0]!r}, which the cases have."
                f"{hint}{also} {_REMEDY}"
            )


def choose_regions(
    panel: Panel,
    kind: Kind,
    population: Population | None,
    wanted: Sequence[str] | None,
    aliases: Sequence[Labels],
) -> Regions:
    labels = list(panel.places.labels)
    rows: list[int | None] = [None] * len(labels)
    if population is not None:
        labels, rows = _with_population(panel, population, wanted or (), aliases)
    if wanted:
        chosen = _selected(Directory(labels, aliases), wanted, population, rows, panel.table.origin)
    else:
        chosen = _all_but_totals(panel, kind)
    return Regions(labels, rows, chosen, population, aliases, panel.places.names)


def _with_population(
    panel: Panel, population: Population, wanted: Sequence[str], aliases: Sequence[Labels]
) -> tuple[list[Labels], list[int | None]]:
    own, known = list(panel.places.labels), population.places.labels
    directory = Directory(known, aliases)
    rows = directory.match(own)
    if known == ((WHOLE_AREA,),) and rows == [None] * len(own):
        if len(own) > 1 and len(wanted) != 1:
            raise InputError(
                f"One population was given, but {panel.table.origin} has {len(own)} regions: "
                f"{listing(panel.places.ids)}. Give a file of populations, or choose one region "
                "with --regions."
            )
        return own, [0] * len(own)
    if panel.one_series and rows == [None]:
        # An unlabelled series is of the only region there is, or of the one that was named.
        rows = [0] if len(known) == 1 else directory.match([(", ".join(wanted),)])
        if rows[0] is not None:
            panel.table.note(f"The one series is taken to be of {known[rows[0]][0]!r}.")
            return [known[rows[0]]], rows
        if own == [(WHOLE_AREA,)]:
            raise InputError(
                f"{panel.table.origin} names no region, and {population.origin} has {len(known)}. "
                "Say which one the cases are of with --regions, or give --population as a number."
            )
    for region, row in enumerate(rows):
        if row is not None:
            first = own[region][0]
            # A spreadsheet may have taken the leading zeros from either file.
            spellings = [first, *(label for label in known[row] if key(label) == key(first))]
            fullest = max(spellings, key=lambda label: ("." not in label, len(label)))
            own[region] = tuple(dict.fromkeys((fullest, *own[region], *known[row])))
    return own, rows


def _all_but_totals(panel: Panel, kind: Kind) -> list[int]:
    def is_region(labels: Labels) -> bool:
        # ALL is also a code, of Allier for one.
        words = [label for label in labels if label != "ALL" or len(labels) == 1]
        return not any(w in vocabulary.TOTAL or w in vocabulary.UNASSIGNED for w in words)

    everything = range(len(panel.places))
    chosen = [r for r in everything if is_region(panel.places.labels[r])] or list(everything)
    if (total := find_total(panel, kind, chosen)) is not None:
        chosen.remove(total)
    if left := [repr(panel.places.labels[r][0]) for r in sorted(set(everything) - set(chosen))]:
        panel.table.note(
            f"Left out as a total or as of no region: {listing(left)}. --regions can name it."
        )
    return chosen


def _selected(
    directory: Directory,
    wanted: Sequence[str],
    population: Population | None,
    rows: list[int | None],
    origin: str,
) -> list[int]:
    chosen = []
    for name in _rejoined(wanted, directory):
        if "=" in name and name not in directory:
            members = _members(name, population)
            found = [region for region, row in enumerate(rows) if row in members]
            if not found:
                raise InputError(f"{origin} has no region with {name}. Check --regions.")
            chosen += found
        elif (region := directory.match([(name,)])[0]) is not None:
            chosen.append(region)
        else:
            ids = [labels[0] for labels in directory.entries]
            hint = directory.hint((name,)) or f" It has {listing(ids)}."
            raise InputError(f"--regions: {name!r} is not one region of {origin}.{hint}")
    return list(dict.fromkeys(chosen))


def _rejoined(parts: Sequence[str], directory: Directory) -> Iterator[str]:
    """The list was split at commas, and "Korea, South" with it."""
    start = 0
    while start < len(parts):
        runs = [", ".join(parts[start : start + length]) for length in (3, 2, 1)]
        name = next((run for run in runs if run in directory), parts[start])
        yield name
        start += name.count(",") + 1


def _members(condition: str, population: Population | None) -> set[int]:
    name, _, value = (part.strip() for part in condition.partition("="))
    if population is None or not population.columns:
        raise InputError(
            f"--regions {condition} selects by a column of the population file. Give one with "
            f"--population, or select rows of the cases with --where {condition}."
        )
    columns = {heading.casefold(): cells for heading, cells in population.columns.items()}
    if name.casefold() not in columns:
        raise InputError(f"{population.origin}: {unknown('column', name, population.columns)}")
    cells = columns[name.casefold()]
    members = {row for row, cell in enumerate(cells) if key(cell) == key(value)}
    if not members:
        raise InputError(f"{population.origin}: {unknown(name, value, dict.fromkeys(cells))}")
    return members

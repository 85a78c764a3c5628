"""The regions to be modelled, and how they are matched in every other file."""

import difflib
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bayesepi.core.errors import InputError, listing
from bayesepi.core.types import Floats
from bayesepi.readers.cells.region_names import Directory, Labels
from bayesepi.readers.inputs.commuters import Commuters
from bayesepi.readers.inputs.population import Population
from bayesepi.readers.inputs.small_areas import summed_to
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import Places

_REMEDY = "Correct the name, pair the two in an --aliases file, or leave it out with --regions."


@dataclass(frozen=True, eq=False)
class Regions:
    """All regions of the cases, with the positions of those to be modelled in `chosen`.

    The others are kept because they help to match ambiguous names, such as Kaiserslautern.
    """

    labels: list[Labels]
    """All the labels that the cases and the population file have for each region."""
    rows: list[int | None]
    """The position of each region in the population, or None if it is not there."""
    chosen: list[int]
    population: Population | None
    aliases: Sequence[Labels]
    own_names: Sequence[str]
    selected: bool = False
    """Whether the user left some regions out."""
    otherwise: str = ""
    """As in `Panel`."""

    @property
    def chosen_labels(self) -> list[Labels]:
        return [self.labels[region] for region in self.chosen]

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(labels[0] for labels in self.chosen_labels)

    @property
    def columns(self) -> Mapping[str, list[str]]:
        """The population file's other columns, by heading; none if there is no such file."""
        return {} if self.population is None else self.population.columns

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
        """Return each chosen region's cell in a column of the population file, or ""."""
        rows = [self.rows[region] for region in self.chosen]
        return ["" if row is None else column[row] for row in rows]

    def sizes(self, ages: int, *, required: bool) -> Floats:
        """Return populations as (age, chosen region). Unknown ones are NaN, unless `required`."""
        sizes = np.full((ages, len(self.chosen)), np.nan)
        if self.population is None:
            return sizes
        origin, places = self.population.origin, self.population.places
        blank = Directory([(text,) for text in self.population.asides]).match(self.chosen_labels)
        if required and not any(row is not None for row in blank):
            self._require(Directory(places.labels, self.aliases), self.rows, origin)
        for position, region in enumerate(self.chosen):
            if (row := self.rows[region]) is not None:
                sizes[:, position] = self.population.sizes[:, row]
        empty = [region for region, n in zip(self.ids, sizes.min(0), strict=True) if not n > 0]
        if required and empty:
            raise InputError(
                f"{origin}: The population of {listing(empty)} is blank or zero"
                f"{' in an age group' * (ages > 1)}. Fill it in, or choose others with --regions."
            )
        return sizes

    def find(self, places: Places) -> tuple[Directory, list[int | None]]:
        """Return a directory of another file's places, and each region's position in it or None."""
        directory = Directory(places.labels, self.aliases)
        return directory, directory.match(self.labels)

    def in_panel(self, panel: Panel) -> list[int]:
        """Return each chosen region's position in another dated file, which must have them all."""
        if panel.one_series and len(self.chosen) == 1:
            return [0]
        directory, found = self.find(panel.places)
        self._require(directory, found, panel.table.origin)
        panel.table.note(self.inexact(directory, found))
        return [row for region in self.chosen if (row := found[region]) is not None]

    def flows(self, commuters: Commuters, sizes: Floats) -> csr_array:
        """Return the (home, work) commuters among the chosen regions, with a zero diagonal."""
        table, shares = commuters.table, commuters.are_shares
        commuters = commuters if shares else summed_to(commuters, self.labels, self.aliases)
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
            table.note(self.inexact(directory, found))
        pairs = [(new, found[r]) for new, r in enumerate(self.chosen) if found[r] is not None]
        shape = (len(self.chosen), len(commuters.places))
        pick = csr_array((np.ones(len(pairs)), tuple(np.array(pairs).T)), shape=shape)
        flows = csr_array(pick @ commuters.flows @ pick.T)
        if shares:
            whole = np.maximum(pick @ commuters.flows.sum(axis=1), 1e-9)
            flows = csr_array(flows * np.nan_to_num(sizes.sum(axis=0) / whole)[:, None])
            table.warn(
                "Each home's numbers add up to 1 or 100, so they were taken for shares of all its "
                "residents. If they are shares of its workers, there are fewer commuters."
            )
        flows.setdiag(0)
        flows.eliminate_zeros()
        flows.sort_indices()
        self._review_strangers(commuters, found)
        leaving, residents = flows.sum(axis=1), sizes.sum(axis=0)
        for region in np.flatnonzero(leaving > residents)[:1]:
            raise table.error(
                f"{leaving[region]:,.0f} commuters leave {self.ids[region]!r}, which has only "
                f"{residents[region]:,.0f} residents. Check that both count persons, and that "
                "homes and workplaces are not swapped (--home-column)."
            )
        if not flows.nnz and len(self.chosen) > 1:
            table.warn(
                "Nobody commutes between the regions. Check --home-column, --work-column and "
                "--commuters-column."
            )
        return flows

    def _review_strangers(self, commuters: Commuters, found: list[int | None]) -> None:
        """Note the places outside the study, and raise an error if one looks like a misspelling."""
        ids = commuters.places.ids
        strangers = sorted(set(range(len(ids))) - set(found))
        routes = np.bincount(np.concatenate(commuters.flows.nonzero()), minlength=len(ids))
        known = Directory(self.population.places.labels if self.population else ())
        names = [ids[row] for region in self.chosen if (row := found[region]) is not None]
        for name in [ids[row] for row in strangers if routes[row] == 1][:100]:
            if name in known or any(map(str.isdigit, name)):
                continue
            for near in difflib.get_close_matches(name, names, n=1, cutoff=0.85):
                raise commuters.table.error(
                    f"{name!r} occurs once, and is no region of the cases. Did you mean {near!r}? "
                    "Correct it, or remove its row."
                )
        if strangers:
            left = listing([ids[row] for row in strangers])
            commuters.table.note(f"Left out places that have no cases: {left}.")

    def note_on_population(self) -> str:
        """Return a sentence on the regions that the population has under another name, or ""."""
        if self.population is None:
            return ""
        directory = Directory(self.population.places.labels)
        named = [(self.labels[region][0], self.own_names[region]) for region in self.chosen]
        return directory.inexact(named, [self.rows[region] for region in self.chosen])

    def inexact(self, directory: Directory, found: list[int | None]) -> str:
        """Return a sentence on the chosen regions that `find` matched by no shared label, or ""."""
        return directory.inexact(self.chosen_labels, [found[region] for region in self.chosen])

    def _require(self, directory: Directory, found: list[int | None], origin: str) -> None:
        absent = [self.labels[region] for region in self.chosen if found[region] is None]
        if absent:
            others = [labels[0] for labels in absent[1:]]
            also = f" Nor does it have {listing(others)}." if others else ""
            hint = directory.hint(absent[0], found)
            remedy = f"{self.otherwise * (not hint)} {_REMEDY}"
            if not hint and not any(row is not None for row in found):
                hint = f" Its regions are {listing([labels[0] for labels in directory.entries])}."
            raise InputError(
                f"{origin} has no region {absent[0][0]!r}, which the cases have."
                f"{hint}{also} {remedy.strip()}"
            )

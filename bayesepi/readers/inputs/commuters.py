"""Commuters, from a labelled matrix or from a list of home, work and count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesepi.readers.cells.numbers import plain_digits
from bayesepi.readers.cells.region_names import key
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.core.vocabulary import plain
from bayesepi.readers.formats.grid import Source
from bayesepi.readers.inputs.commuter_columns import End, find_columns, with_full_headings
from bayesepi.readers.inputs.population import Population
from bayesepi.readers.layout.duplicates import Entries, combine, group_columns
from bayesepi.readers.layout.header import read_table
from bayesepi.readers.layout.region_axis import Places, merge_spellings
from bayesepi.readers.layout.sorts import Sort
from bayesepi.readers.layout.table import Indices, Table

_WIDTHS = {("county", "fips"): 3, ("tract",): 6}


@dataclass(frozen=True, eq=False)
class Commuters:
    """The flows of a commuting file, between all the places that it names."""

    table: Table
    places: Places
    flows: csr_array
    """The number of commuters, as (home, work), with the diagonal as the file has it."""
    lists_every_region: bool
    """True for a matrix. A list leaves out any region that has no commuters."""
    within: Mapping[str, list[str]] = field(default_factory=dict)
    """For each column of larger areas, by heading: the area that each place lies in."""

    @property
    def are_shares(self) -> bool:
        """Whether each home's numbers add up to 1 or 100, with those who stay."""
        return self.flows.diagonal().any() and _whole(self.flows) is not None

    def as_population(self) -> Population | None:
        """Return the row sums as populations, or None unless the diagonal holds those who stay."""
        stay, sizes = self.flows.diagonal(), self.flows.sum(axis=1)
        if not stay.any() or (stay[sizes > 0] == 0).any() or self.are_shares:
            return None
        self.table.note(
            "Populations are the row sums, taking the diagonal for all residents who stay. "
            "If it counts only workers, give --population."
        )
        return Population(self.table.origin, self.places, sizes[None, :])


def read_commuters(source: Source, options: Sources) -> Commuters:
    commuters = _read(source, options)
    flows, fractions = commuters.flows, (commuters.flows.data % 1).any()
    shares = _whole(flows) or _whole(flows.T) or flows.max() <= 1
    if (fractions or _whole(flows) == 100) and shares and not commuters.are_shares:
        swap = "If they are of each column's residents, give --home-column 'columns'. "
        raise commuters.table.error(
            f"The numbers look like shares. {swap * bool(_whole(flows.T))}Give numbers of "
            "commuters, or shares that add up to all of a home's residents, with those who stay."
        )
    return commuters


def _read(source: Source, options: Sources) -> Commuters:
    table = with_full_headings(read_table(source, "mobility", options.for_other_files()))
    side = None if options.commuters_column in table.header else _matrix_side(table)
    if side is None:
        return _from_list(table, options)
    columns = [c for c in table.columns if c != side and _is_destination(table, c)]
    table = table.without_totals([0, side])
    (home, work), ids = _ends(table, [End([side], [])], columns)
    flows = _flows(table, home, work, len(ids), columns, [side], options)
    said = _rows_are(table, side, options)
    # A DataFrame is trusted to have homes as rows, which is what `read_data` documents.
    if said or isinstance(source, pd.DataFrame) or not (flows != flows.T).nnz:
        rows, tops = ("workplaces", "homes") if said == "work" else ("homes", "workplaces")
        table.note(
            f"A commuting (origin–destination) matrix: rows are {rows}, columns {tops}.",
            home_column="columns" if said == "work" else "rows",
        )
    else:
        one, other = np.transpose((flows > flows.T).nonzero())[0]
        table.warn(
            "The rows of the commuting matrix were taken for homes, but its corner does not say "
            f"so. {flows[one, other]:,.0f} live in {ids[one]!r} and work in {ids[other]!r} with "
            "--home-column 'rows', and the other way round with --home-column 'columns'. Or write "
            "home or work in the corner.",
            home_column="rows",
        )
    return Commuters(
        table, Places.called(ids), csr_array(flows.T) if said == "work" else flows, True
    )


def _from_list(table: Table, options: Sources) -> Commuters:
    ends, count = find_columns(table, options)
    used = [column for end in ends for column in end.columns]
    table = table.without_totals([0, *used])
    blank, partly = (table.codes[:, used] == 0).any(axis=1), np.ones(len(table), bool)
    for end in ends:
        partly &= table.codes[:, [*end.columns, *end.beside]].any(axis=1)
    table = table.without(blank & partly, "rows of places with no id, such as those abroad")
    (home, work), ids = _ends(table, ends, [])
    beside = [column for end in ends for column in end.beside]
    flows = _flows(table, home, work, len(ids), [count], used, options, beside)
    synonyms, within = _other_labels(table, ends, home, work, len(ids))
    labels = tuple(tuple(filter(None, own)) for own in zip(ids, *synonyms, strict=True))
    return Commuters(table, Places(labels, ("",) * len(ids)), flows, False, within)


def _flows(
    table: Table,
    home: Indices,
    work: Indices,
    places: int,
    columns: list[int],
    ends: list[int],
    options: Sources,
    beside: Sequence[int] = (),
) -> csr_array:
    """Return the (home, work) matrix. A pair's rows are summed over groups and smaller places."""
    values, blank = table.numbers(columns, "people", options.decimal)
    table.refuse(values < 0, columns, "is negative. Give the number of commuters")
    values = np.nan_to_num(values)
    slots, pairs = pd.factorize((home * places + work).ravel())
    modes = [c for c in table.called(vocabulary.MODE) if table.holds(c) == Sort.WORD]
    combined = combine(
        table,
        Entries(columns, values, blank, slots.reshape(values.shape)),
        len(pairs),
        groups=sorted({*group_columns(table, {*ends, *columns}, None), *modes, *beside}),
        remedy="Keep one number for each pair of home and work.",
    )
    flows = csr_array((combined.values, np.divmod(pairs, places)), shape=(places, places))
    flows.eliminate_zeros()
    return flows


def _whole(flows: csr_array) -> float | None:
    """Return 1 or 100 if that is what each of several rows adds up to, and else None."""
    sums = (sums := flows.sum(axis=1))[sums > 0]
    return next((n for n in (1, 100) if len(sums) > 1 and np.allclose(sums, n, rtol=0.02)), None)


def _other_labels(
    table: Table, ends: list[End], home: Indices, work: Indices, places: int
) -> tuple[list[list[str]], dict[str, list[str]]]:
    """Return each place's other names, and the larger areas that it lies in, by their heading."""
    synonyms, within = [], {}
    place_of = np.concatenate([home.ravel(), work.ravel()])
    own = [end.columns * (len(end.columns) > 1) + end.beside for end in ends]
    for pair in zip(*own, strict=False) if len(own[0]) == len(own[1]) else ():
        positions, codes = pd.factorize(table.codes[:, list(pair)].T.ravel())
        merged, texts = merge_spellings(list(table.texts[codes]), None)
        cells, by_place = merged[positions], np.zeros(places, np.intp)
        by_place[place_of] = cells
        if (by_place[place_of] != cells).any():
            continue
        labels = [texts[cell] for cell in by_place]
        # Places that share a name must stay apart, as must counties that are each 001 in their
        # state.
        innermost = len(ends[0].columns) > 1 and pair[0] == ends[0].columns[-1]
        if len(texts) == places or (not innermost and _names_the_same(table, ends[0], pair[0])):
            synonyms.append(labels)
        elif not innermost:
            within[table.listed(pair[:1])] = labels
    return synonyms, within


def _names_the_same(table: Table, end: End, column: int) -> bool:
    """Return whether a column names the same kind of area as the id, by heading or cardinality."""
    own, other = (
        {
            word
            for word in plain(table.header[c]).split()
            if word in vocabulary.REGION and word not in vocabulary.ID
        }
        for c in (end.columns[-1], column)
    )
    if own and other:
        return own == other
    return 2 * len(table.distinct(column)[1]) > len(table.distinct(end.columns[-1])[1])


def _matrix_side(table: Table) -> int | None:
    """Return a matrix's column of row labels, which repeat the header; None if it is no matrix."""
    headings = {key(name) for name in table.header if name}

    def shared(column: int) -> int:
        labels = {key(text) for text in table.distinct(column)[1]}
        return len(labels & headings - {key(table.header[column])})

    side = max({*table.columns[:3], table.columns[-1]}, key=lambda c: (shared(c), -c))
    # A list without a header shares its first row's labels with the rows below.
    numeric = sum(table.holds(c) != Sort.WORD for c in table.columns if c != side)
    square = 2 * shared(side) > max(len(table.header) - 1, len(table) / 2)
    return side if square and numeric >= shared(side) else None


def _is_destination(table: Table, column: int) -> bool:
    name = table.header[column]
    about_home = name in vocabulary.POPULATION or name in vocabulary.REGION
    return (
        bool(name)
        and name not in vocabulary.TOTAL
        and table.holds(column) != Sort.WORD
        and not about_home
    )


def _rows_are(table: Table, side: int, options: Sources) -> str | None:
    """Return "home" or "work" for a matrix's rows, if an option or its corner cell says which."""
    corner, said = table.header[side], set()
    for name, own, other in (("home_column", "home", "work"), ("work_column", "work", "home")):
        if (given := getattr(options, name)) is not None:
            if plain(given) not in ("rows", "columns", plain(corner)):
                raise table.error(
                    f"It is a matrix, which has no column {given!r} of regions. Say where the "
                    "homes are with --home-column 'rows' or --home-column 'columns'."
                )
            said.add(other if plain(given) == "columns" else own)
            table.note("", **{name: given})
    if len(said) > 1:
        raise table.error("--home-column and --work-column name the same side of the matrix.")
    first = corner.replace("\\", "/").split("/")[0]
    home, work = first in vocabulary.HOME, len(first) > 1 and first in vocabulary.WORK
    return said.pop() if said else "home" if home else "work" if work else None


def _ends(table: Table, sides: list[End], tops: list[int]) -> tuple[list[Indices], list[str]]:
    """Return each entry's home and workplace as positions among the ids, and the ids.

    `sides` are columns of labels, and `tops` are the columns of a matrix, whose headings are
    labels.
    """
    texts: list[str] = []
    ends = []
    for columns, _ in sides:
        blank = table.codes[:, columns] == 0
        table.refuse(blank, columns, "stands where a region should be. Fill it in")
        positions, labels = _joined(table, columns, [side.columns for side in sides])
        ends.append(len(texts) + positions[:, None])
        texts += labels
    if tops:
        ends.append(len(texts) + np.arange(len(tops))[None, :])
        texts += [table.header[column] for column in tops]
    merged, ids = merge_spellings(texts, None)
    regions = [merged[end] for end in ends]
    if tops:
        _refuse_misspelt(table, *({ids[r] for r in end.ravel()} for end in regions))
    return regions, ids


def _joined(table: Table, columns: list[int], both: list[list[int]]) -> tuple[Indices, list[str]]:
    """Return each row's position among the ids, and the ids, joined from zero-padded parts."""
    if len(columns) == 1:
        return table.distinct(columns[0])
    widths = [0]
    for part in range(1 - len(columns), 0):
        name = plain(table.header[columns[part]])
        fixed = [width for words, width in _WIDTHS.items() if all(w in name for w in words)]
        alike = [end[part] for end in both if len(end) == len(columns)]
        longest = max(len(plain_digits(text)) for c in alike for text in table.distinct(c)[1])
        widths.append(min(fixed, default=longest))
    positions, parts = table.combinations(columns)
    rows = table.texts[parts.codes]
    return positions, ["".join(map(str.zfill, map(plain_digits, row), widths)) for row in rows]


def _refuse_misspelt(table: Table, down: set[str], along: set[str]) -> None:
    if down - along and along - down:
        raise table.error(
            f"The row {min(down - along)!r} has no column, and the column {min(along - down)!r} "
            "has no row. Use the same labels along the top and down the side."
        )

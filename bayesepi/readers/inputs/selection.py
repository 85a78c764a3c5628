"""Choosing the regions to model, and matching each to its row of the population."""

from collections.abc import Iterator, Sequence

from bayesepi.core.errors import InputError, listing, unknown
from bayesepi.readers.cells.region_names import Directory, Labels, key
from bayesepi.readers.core.sources import Kind
from bayesepi.readers.inputs.population import Population
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.inputs.totals import true_regions
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import WHOLE_AREA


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
        peopled = None
        if population is not None:
            peopled = [row is not None and population.sizes[:, row].sum() > 0 for row in rows]
        chosen = true_regions(panel, kind, peopled)
    known = population is not None and population.places is not panel.places
    if panel.otherwise and len(chosen) > 1 and not (wanted or known):
        panel.table.warn(
            f"{listing([repr(labels[region][0]) for region in chosen])} were taken for regions, "
            f"but nothing says so. {panel.otherwise} --population or --regions confirms them."
        )
    selected = bool(wanted) and len(chosen) < len(labels)
    names = panel.places.names
    return Regions(labels, rows, chosen, population, aliases, names, selected, panel.otherwise)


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
                + f"{listing(panel.places.ids)}. {panel.otherwise}".strip()
                + " Give a file of populations, or choose one region with --regions."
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
            raise InputError(f"--regions {name!r} is not one region of {origin}.{hint}")
    return list(dict.fromkeys(chosen))


def _rejoined(parts: Sequence[str], directory: Directory) -> Iterator[str]:
    """Yield the region names, rejoining those such as "Korea, South" that were split at commas."""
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
            f"--regions {condition!r} selects by a column of the population file. Give one with "
            f"--population, or select rows of the cases with --where {condition!r}."
        )
    columns = {heading.casefold(): cells for heading, cells in population.columns.items()}
    if name.casefold() not in columns:
        raise InputError(f"{population.origin}: {unknown('column', name, population.columns)}")
    cells = columns[name.casefold()]
    members = {row for row, cell in enumerate(cells) if key(cell) == key(value)}
    if not members:
        raise InputError(f"{population.origin}: {unknown(name, value, dict.fromkeys(cells))}")
    return members

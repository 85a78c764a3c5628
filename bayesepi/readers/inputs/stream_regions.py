"""How a further stream's regions lie in the model's: the same, some of them, or wider ones."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesepi.core.errors import listing
from bayesepi.core.verdict import OVERALL
from bayesepi.data.stream import Stream
from bayesepi.readers.cells.region_names import Directory, key
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.layout.panel import Panel
from bayesepi.readers.layout.region_axis import WHOLE_AREA


class Placement(NamedTuple):
    used: list[int]
    """The positions of the file's places that are read."""
    origins: list[int]
    """For each of the model's regions, the position among those of its reports, or -1."""
    groups: tuple[str, ...] | None = None

    def applied_to(self, stream: Stream) -> Stream:
        """Return a stream of the `used` places on the model's regions."""
        if self.origins == list(range(len(self.used))):
            return stream
        return replace(stream.select(np.array(self.origins)), groups=self.groups)


def placement(panel: Panel, regions: Regions, *, may_lack: bool) -> Placement:
    """Return where the file's places belong. Unless it `may_lack` some, it must cover them all."""
    count = len(regions.chosen)
    if panel.one_series and count == 1:
        return Placement([0], [0])
    directory, found = regions.find(panel.places)
    own = [found[region] for region in regions.chosen]
    if None in own and (wider := _wider(panel, regions, sum(row is not None for row in own))):
        return wider
    if None not in own or not may_lack or not any(row is not None for row in own):
        return Placement(regions.in_panel(panel), list(range(count)))
    others = sorted(set(range(len(panel.places))) - set(found))
    for region, row in zip(regions.chosen, own, strict=True):
        if row is None and others and directory.hint(regions.labels[region], found):
            regions.in_panel(panel)
    if others:
        names = listing([panel.places.ids[row] for row in others])
        panel.table.warn(f"Left out {names}, which the main data do not have. See --aliases.")
    lacking = [name for name, row in zip(regions.names, own, strict=True) if row is None]
    panel.table.note(f"It has nothing on {listing(lacking)}.")
    used = [row for row in own if row is not None]
    return Placement(used, [-1 if row is None else used.index(row) for row in own])


def _names_a_group(panel: Panel, regions: Regions) -> bool:
    cells = (key(cell) for column in regions.columns.values() for cell in column)
    return key(panel.places.ids[0]) in cells


def _wider(panel: Panel, regions: Regions, matched: int) -> Placement | None:
    """Return the placement by the total, or by the population file's column that fits best."""
    table, count = panel.table, len(regions.chosen)
    if panel.one_series and not matched and not _names_a_group(panel, regions):
        if regions.selected:
            raise table.error(
                "It has one series, which would be the total of all regions, but --regions chooses "
                "only some. Give their own numbers, or leave this stream out."
            )
        say = table.note if panel.places.ids[0] == WHOLE_AREA else table.warn
        say("The one series is taken to be of all regions together. If it is not, name its region.")
        return Placement([0], [0, *[-1] * (count - 1)], (OVERALL,) * count)
    directory, best = Directory(panel.places.labels, regions.aliases), None
    for heading, column in regions.columns.items():
        cells = regions.of_population(column)
        labels = list(dict.fromkeys(filter(None, cells)))
        rows = dict(zip(labels, directory.match([(label,) for label in labels]), strict=True))
        if (covered := sum(rows.get(cell) is not None for cell in cells)) > matched:
            matched, best = covered, (heading, cells, rows)
    if best is None:
        return None
    heading, cells, rows = best
    # A region that the main data leave out, or --regions does, is still in the wider one's reports.
    listed, fitted = Counter(regions.columns[heading]), Counter(cells)
    whole = [one for one, row in rows.items() if row is not None and listed[one] == fitted[one]]
    if partly := [one for one, row in rows.items() if row is not None and one not in whole]:
        table.warn(f"Left out {listing(partly)}, of which only some regions are fitted.")
    if not whole:
        raise table.error(f"No {heading} is fitted whole. Fit all its regions, or leave this out.")
    table.note(f"Its regions are those of the population file's column {heading!r}.")
    groups = tuple(cell if cell in whole else "" for cell in cells)
    first = {groups.index(one): at for at, one in enumerate(whole)}
    return Placement(
        [rows[one] or 0 for one in whole], [first.get(r, -1) for r in range(count)], groups
    )

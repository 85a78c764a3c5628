"""Commuters between small areas, summed to the regions that those lie in."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayesepi.readers.cells.numbers import plain_digits
from bayesepi.readers.cells.region_names import Directory, Labels, key
from bayesepi.readers.inputs.commuters import Commuters
from bayesepi.readers.layout.region_axis import Places

_FEW_PLACES = 5000


def summed_to(
    commuters: Commuters, regions: Sequence[Labels], aliases: Sequence[Labels]
) -> Commuters:
    """Return the commuters summed to the regions, or unchanged if that matches no better.

    Areas are assigned to regions by aliases, by a column of larger areas, or by prefixes of ids.
    """
    places = commuters.places
    if (listed := _by_aliases(places, regions, aliases)) is not None:
        return _summed(commuters, listed, "the --aliases")
    best = _matches(places.labels, regions, aliases)
    if best == len(regions):
        return commuters
    found = None
    for how, areas in (*commuters.within.items(), *_starts_of_ids(places.ids, regions)):
        matches = _matches([(area,) for area in dict.fromkeys(areas) if area], regions, aliases)
        if matches > best and 2 * matches > len(regions):
            best, found = matches, (areas, how)
    return commuters if found is None else _summed(commuters, *found)


def _matches(places: Sequence[Labels], regions: Sequence[Labels], aliases: Sequence[Labels]) -> int:
    if len(places) <= _FEW_PLACES:
        return len(regions) - Directory(places, aliases).match(regions).count(None)
    known = {key(label) for labels in places for label in labels}
    return sum(any(key(label) in known for label in labels) for labels in regions)


def _by_aliases(
    places: Places, regions: Sequence[Labels], aliases: Sequence[Labels]
) -> list[str] | None:
    """Return each place's region or own id, or None unless aliases merge several places."""
    if not aliases:
        return None
    region_of = {key(label): labels[0] for labels in regions for label in labels}
    paired: dict[str, set[str]] = defaultdict(set)
    for names in aliases:
        own = {region_of[key(name)] for name in names if key(name) in region_of}
        for name in names:
            if key(name) not in region_of:
                paired[key(name)] |= own
    found = [set().union(*(paired.get(key(name), ()) for name in own)) for own in places.labels]
    parts = Counter(min(own) for own in found if len(own) == 1)
    if max(parts.values(), default=0) < 2:
        return None
    return [
        min(own) if len(own) == 1 else region_of.get(key(place), place)
        for own, place in zip(found, places.ids, strict=True)
    ]


def _starts_of_ids(ids: list[str], regions: Sequence[Labels]) -> Iterator[tuple[str, list[str]]]:
    """Yield a description and the ids' prefixes, for each length that a region's code may have.

    Most official codes nest: the block 060014001001000 is in the county 06001.
    """
    ids = list(map(plain_digits, ids))
    if not all(any(map(str.isdigit, place)) and place.isalnum() for place in ids[:1000]):
        return
    longest = max(map(len, ids))
    # A spreadsheet may have taken a leading zero from some of the ids, or from all.
    padded = [place.zfill(longest) if place.isdecimal() else place for place in ids]
    codes = [label for labels in regions for label in labels if any(map(str.isdigit, label))]
    lengths = {
        len(spelling) + zero for code in codes for spelling in (code, key(code)) for zero in (0, 1)
    }
    for length in sorted((n for n in lengths if 0 < n < longest), reverse=True):
        yield f"the first {length} characters of their ids", [place[:length] for place in padded]


def _summed(commuters: Commuters, areas: Sequence[str], how: str) -> Commuters:
    area_of, ids = pd.factorize(np.array([area or None for area in areas], object))
    inside = np.flatnonzero(area_of >= 0)
    member = csr_array((np.ones(len(inside)), (area_of[inside], inside)), (len(ids), len(areas)))
    commuters.table.note(
        f"The flows between {len(areas):,} areas were summed to {len(ids):,}, by {how}."
    )
    flows = csr_array(member @ commuters.flows @ member.T)
    return replace(commuters, places=Places.called(list(ids)), flows=flows, within={})

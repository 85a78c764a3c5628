"""The regions' outlines from GeoJSON, and their coordinates from the population file."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import shapely

from bayesepi.core.errors import InputError, listing
from bayesepi.data.geography import Geography
from bayesepi.data.notes import Note
from bayesepi.readers.cells.cell_error import CellError
from bayesepi.readers.cells.numbers import parse_numbers
from bayesepi.readers.cells.region_names import Directory, key
from bayesepi.readers.core import vocabulary
from bayesepi.readers.core.sources import Sources
from bayesepi.readers.formats.geojson import FEATURE_ID, Collection, GeoSource, read_geojson
from bayesepi.readers.inputs.regions import Regions
from bayesepi.readers.layout.region_axis import Places

_DETAIL = 1 / 500
"""The tolerance for simplifying an outline, as a share of √area. It keeps a saved run small."""


class _Match(NamedTuple):
    field: str
    features: list[list[int]]
    """The positions of the features that belong to each chosen region."""
    merit: tuple[float, int]
    inexact: str


def read_geography(
    source: GeoSource | None, regions: Regions, options: Sources
) -> tuple[Geography | None, list[Note]]:
    """Return the regions' shapes (or None) and notes. Coordinates replace a missing outline."""
    points, notes = _coordinates(regions)
    if source is None:
        known = shapely.is_geometry(points).any()
        return (Geography(points, options.boundaries_credit or "") if known else None), notes
    collection = read_geojson(source, options.encoding)
    match = _best_match(collection, regions)
    shapes = np.array([_merged(collection, own) for own in match.features], object)
    if (absent := shapely.is_missing(shapes)).all():
        first = collection.title(next(own[0] for own in match.features if own))
        raise InputError(
            f"{collection.origin}: The regions' features, such as {first}, have no geometry with "
            "an area or a point. Give polygons, and not lines."
        )
    projected = _is_projected(shapes, collection.origin)
    if not projected:
        shapes[absent] = points[absent]

    by = match.field if match.field == FEATURE_ID else f"the property {match.field!r}"
    sentences = [f"Outlines were matched to the regions by {by}.", match.inexact]
    matched = np.array([bool(own) for own in match.features])
    causes = {
        "An --aliases file can pair other names.": ~matched,
        "Their features are empty or hold only lines.": matched & absent,
    }
    for cause, lacking in causes.items():
        if lacking.any():
            names = listing(np.array(regions.names, object)[lacking])
            sentences.append(f"It has no outline for {names}. {cause}")
    if projected:
        sentences.append("Its coordinates are not degrees, so they are drawn as they are.")
    if not (credit := options.boundaries_credit or collection.credit):
        sentences.append(
            "It names no source. If its licence asks for a credit, give --boundaries-credit."
        )
    geography = Geography(shapes, credit or f"Boundaries: {collection.name}", projected)
    notes = notes if absent.any() else []
    return geography, [*(Note.on(collection.name, one) for one in sentences if one), *notes]


def _best_match(collection: Collection, regions: Regions) -> _Match:
    """Match features to regions by the one property that finds most, so no stray number pairs."""
    fields: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, feature in enumerate(collection.features):
        for field, label in feature.labels.items():
            fields[field][label].append(index)
    if not fields:
        raise InputError(
            f"{collection.origin}: Its features have no ids or properties, so they cannot be "
            "matched to regions. Give each a property with its region's id or name."
        )
    every = list(dict.fromkeys(label for by_label in fields.values() for label in by_label))
    possible = Directory([(label,) for label in every], regions.aliases).possible(regions.labels)
    # A property finds no more regions than it has possible labels, so most need not be tried.
    most = {field: len(possible.intersection(by_label)) for field, by_label in fields.items()}
    matches: dict[str, _Match] = {}
    found = 0.0
    for field in sorted(filter(most.get, fields), key=lambda field: -most[field]):
        if most[field] < found:
            break
        matches[field] = _match(field, fields[field], regions)
        found = max(found, matches[field].merit[0])
    in_order = (matches[field] for field in fields if field in matches)
    best = max(in_order, key=lambda match: match.merit, default=None)
    if best is None or not any(best.features):
        first = [f"{name}: {label!r}" for name, label in collection.features[0].labels.items()]
        raise InputError(
            f"{collection.origin}: No feature has the id or name of a region, such as "
            f"{regions.ids[0]!r}. The first has {listing(first) or 'no label'}. Use boundaries of "
            "the same regions, or pair the names in an --aliases file."
        )
    return best


def _match(field: str, by_label: dict[str, list[int]], regions: Regions) -> _Match:
    labels = list(by_label)
    directory, everywhere = regions.find(Places.called(labels))
    found = [everywhere[region] for region in regions.chosen]
    features = [[] if at is None else by_label[labels[at]] for at in found]
    # A row number pairs with numbered regions by chance, and a shared name merges two regions.
    weight = 0.5 if _numbers_rows(labels) else 1.0
    merit = (weight * sum(map(bool, features)), -sum(map(len, features)))
    return _Match(field, features, merit, regions.inexact(directory, everywhere))


def _numbers_rows(labels: list[str]) -> bool:
    keys = set(map(key, labels))
    return any(keys == {str(first + row) for row in range(len(keys))} for first in (0, 1))


def _merged(collection: Collection, features: list[int]) -> Any:
    shapes = [shape for index in features if (shape := collection.shape(index)) is not None]
    if not (areas := [shape for shape in shapes if shape.area > 0]):
        return next(iter(shapes), None)
    whole = shapely.union_all(areas)
    return whole.simplify(_DETAIL * whole.area**0.5)


def _is_projected(shapes: Any, origin: str) -> bool:
    x, y = np.abs(shapely.get_coordinates(shapes)).max(axis=0)
    if x <= 90 < y <= 180:
        raise InputError(
            f"{origin}: It has a latitude of {y:g}, so its coordinates seem to be swapped. GeoJSON "
            "gives the longitude first."
        )
    return bool(x > 360 or y > 90)


def _coordinates(regions: Regions) -> tuple[Any, list[Note]]:
    """Return a point or None for each region, and notes. No fit needs them, so faults are notes."""
    points = np.full(len(regions.chosen), None)
    kinds = (vocabulary.LONGITUDE, vocabulary.LATITUDE)
    names = [next((name for name in regions.columns if name in kind), "") for kind in kinds]
    if not all(names):
        return points, []
    named = f"{names[1]!r} and {names[0]!r} of the populations"
    cells = [cell for name in names for cell in regions.of_population(regions.columns[name])]
    try:
        # Degrees have no thousands, so either mark is a decimal one.
        degrees = parse_numbers([cell.replace(",", ".") for cell in cells], decimal="point")[0]
    except CellError:
        return points, [Note.on("", f"Maps do not use {named}, which are not all numbers.")]
    x, y = degrees.reshape(2, -1)
    if (np.abs(x) > 360).any() or (np.abs(y) > 90).any():
        return points, [Note.on("", f"Maps do not use {named}, which are not all degrees.")]
    known = np.isfinite(x + y) & ((x != 0) | (y != 0))  # Zeros stand for "unknown".
    points[known] = shapely.points(x[known], y[known])
    lacking = f" There are none for {listing(np.array(regions.names, object)[~known])}."
    return points, [Note.on("", f"Maps place regions by {named}.{lacking * (not known.all())}")]

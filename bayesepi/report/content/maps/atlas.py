"""Each region's shape on a map: its outline, or a disc placed by coordinates or by commuting."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import shapely

from bayesepi.core.errors import listing
from bayesepi.core.types import Floats
from bayesepi.data.data import Data
from bayesepi.report.content.maps.discs import discs, network_layout
from bayesepi.report.content.maps.projection import Plane, on_a_plane

SIZE = 1000
"""The length of a map's longer side, which sets the unit of all lengths here."""
LETTER = 31
_MARGIN, _DETAIL, _DOT = 12, 0.6, 6
_MOST_LABELLED, _LONGEST_LABEL = 20, 22


class Label(NamedTuple):
    text: str
    x: float
    y: float


@dataclass(frozen=True, eq=False)
class Atlas:
    """The shapes and labels of a map, in page coordinates with the origin at the top left."""

    shapes: dict[int, Any]
    """Each region's shape by its index, the largest first so that small ones are drawn on top."""
    centres: dict[int, Floats]
    frames: list[Any]
    width: float
    height: float
    labels: list[Label]
    note: str
    """The caption under the map: the credit, how to read it, and what it lacks."""

    @staticmethod
    def exists_for(data: Data) -> bool:
        commuting = data.commuters is not None and bool(data.commuters.sum())
        return len(data.regions) > 1 and (commuting or _is_located(data))

    @classmethod
    def of(cls, data: Data) -> Self:
        regions, (shapes, frames), sentences = _laid_out(data)
        left, bottom, right, top = shapely.total_bounds([*shapes, *frames])
        scale = (SIZE - 2 * _MARGIN) / max(right - left, top - bottom)
        # A narrow sheet would be drawn too large.
        sides = np.array([right - left, top - bottom]) * scale
        width, height = np.maximum(sides + 2 * _MARGIN, [SIZE * 0.6, SIZE * 0.3])
        offset = (np.array([width, height]) - sides) / 2

        def onto_sheet(geometries: Any) -> Any:
            return shapely.transform(
                geometries, lambda xy: (xy - [left, top]) * [scale, -scale] + offset
            )

        drawn = [_visible(shape) for shape in onto_sheet(shapes)]
        order = np.argsort(-shapely.area(drawn), kind="stable")
        by_region = {int(regions[at]): drawn[at] for at in order}
        centres = {region: _centre(shape) for region, shape in by_region.items()}
        if frames:
            sentences.append("Boxes are out of place and not to scale.")
        if absent := [name for at, name in enumerate(data.names) if at not in by_region]:
            sentences.append(f"Not on the map: {listing(absent)}.")
        labels = _labels(data, centres, width) if len(centres) <= _MOST_LABELLED else []
        frames = [onto_sheet(frame) for frame in frames]
        return cls(by_region, centres, frames, width, height, labels, " ".join(sentences))


def rings(shape: Any) -> list[Floats]:
    """Return a shape's closed rings, with holes wound the other way so that any fill rule works."""
    parts = shapely.get_parts(shapely.orient_polygons(shape))
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(parts)]


def _is_located(data: Data) -> bool:
    geography = data.geography
    return geography is not None and bool(geography.outlined.any() or geography.placed.sum() > 1)


def _laid_out(data: Data) -> tuple[Any, Plane, list[str]]:
    """Return the indices of the regions that can be drawn, their shapes, and caption sentences."""
    people, geography = data.population.sum(axis=0), data.geography
    if geography is None or not _is_located(data):
        network = Plane(_discs(network_layout(data.commuters), people), [])
        sentence = "Not geography: regions lie close if many commute between them."
        return np.arange(len(people)), network, [sentence, "Larger discs have more people."]
    regions = np.flatnonzero(geography.placed)
    known = geography.shapes[regions]
    plane = Plane(known, []) if geography.projected else on_a_plane(known)
    credit = [f"{geography.credit.rstrip('.')}."] if geography.credit else []
    if not geography.outlined.any():
        shapes = _discs(shapely.get_coordinates(plane.shapes), people[regions])
        return regions, plane._replace(shapes=shapes), [*credit, "Larger discs have more people."]
    dots = [data.names[at] for at in np.flatnonzero(geography.placed & ~geography.outlined)]
    return regions, plane, credit + [f"Dots, for want of an outline: {listing(dots)}."] * bool(dots)


def _discs(places: Floats, people: Floats) -> Any:
    centres, radii = discs(places, people)
    return shapely.buffer(shapely.points(centres), radii, quad_segs=12)


def _visible(shape: Any) -> Any:
    """Return the shape simplified to the map's resolution, or a dot if it is too small to see."""
    dot = shape.centroid.buffer(_DOT, quad_segs=4)
    return dot if shape.area < dot.area / 2 else shape.simplify(_DETAIL)


def _centre(shape: Any) -> Floats:
    """Return the point farthest inside. The centroid of a ring around a city would lie outside."""
    circle = shapely.maximum_inscribed_circle(shapely.make_valid(shape), _DETAIL)
    return shapely.get_coordinates(circle)[0]


def _labels(data: Data, centres: dict[int, Floats], width: float) -> list[Label]:
    """Return as many labels as fit without overlap, placing the most populous regions first."""
    people, labels, taken = data.population.sum(axis=0), [], list[Any]()
    for region in sorted(centres, key=lambda region: -people[region]):
        name = data.names[region]
        text = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
        half = 0.3 * LETTER * len(text)
        x = float(np.clip(centres[region][0], half, width - half))
        for y in centres[region][1] + LETTER * np.array([0, 0.6, -0.6]):
            box = shapely.box(x - half, y - LETTER / 2, x + half, y + LETTER / 2)
            if not shapely.intersects(box, taken).any():
                labels.append(Label(text, x, float(y)))
                taken.append(box)
                break
    return labels

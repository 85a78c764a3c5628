"""From longitude and latitude to a plane, with far-flung regions moved in beside the rest."""

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse.csgraph import connected_components
from shapely import affinity

from bayesepi.core.types import Floats

_WORLDWIDE_DEGREES = 100
# As shares of the mainland's size.
_FAR, _LARGEST_INSET, _SMALLEST_INSET, _MARGIN = 0.12, 0.22, 0.06, 0.02
_MAINLAND_SHARE, _MOST_INSETS, _WORTH_MOVING = 0.75, 7, 1.15


class Plane(NamedTuple):
    shapes: Any
    frames: list[Any]
    """A box around each group of regions that is out of place and out of scale."""


def on_a_plane(shapes: Any) -> Plane:
    """Project shapes from degrees to a plane, with outlying ones as insets. None may be missing."""
    longitude, latitude = shapely.get_coordinates(shapely.point_on_surface(shapes)).T
    unwrapped = _around(longitude, _middle_longitude(longitude))
    if np.ptp(np.quantile(unwrapped, [0.1, 0.9])) > _WORLDWIDE_DEGREES:
        return Plane(shapes, [])
    stretch = np.array([np.cos(np.radians(np.median(latitude))), 1.0])
    middle = np.median(unwrapped)
    rough = shapely.transform(
        shapes, lambda xy: np.column_stack([_around(xy[:, 0], middle), xy[:, 1]]) * stretch
    )
    mainland, *outlying = _groups(rough)
    placed, frames = np.empty(len(shapes), object), []
    placed[mainland] = _equal_area(shapes[mainland])
    left, bottom, right, top = shapely.total_bounds(placed[mainland])
    size = max(right - left, top - bottom)
    largest = min(_LARGEST_INSET, 1 / max(len(outlying), 1) - 3 * _MARGIN) * size
    for group in outlying:
        own = _equal_area(shapes[group])
        x0, y0, x1, y1 = shapely.total_bounds(own)
        extent = max(x1 - x0, y1 - y0)
        wanted = np.clip(extent, _SMALLEST_INSET * size, largest)
        scale, margin = wanted / extent if extent else 1.0, _MARGIN * size
        width, height = (max(scale * side, _SMALLEST_INSET * size) for side in (x1 - x0, y1 - y0))
        frame = shapely.box(
            left, bottom - height - 2 * margin, left + width + margin, bottom - margin
        )
        shift = np.subtract(frame.centroid.coords[0], scale * np.array([x0 + x1, y0 + y1]) / 2)
        placed[group] = [
            affinity.affine_transform(one, [scale, 0, 0, scale, *shift]) for one in own
        ]
        frames.append(frame)
        left += width + 2 * margin
    return Plane(placed, frames)


def _groups(shapes: Any) -> list[Any]:
    """Return the indices of the mainland's regions, then of each outlying group from the west."""
    everything = [np.arange(len(shapes))]
    centres = shapely.centroid(shapes)
    size = 1.4 * np.ptp(np.quantile(shapely.get_coordinates(centres), [0.1, 0.9], axis=0), axis=0)
    hulls = shapely.convex_hull(shapes)
    gaps = shapely.distance(hulls[:, None], hulls)
    # Points are all some way apart, which does not make them outlying.
    usual = np.median(np.sort(gaps, axis=1)[:, min(1, len(shapes) - 1)])
    count, labels = connected_components(gaps <= max(_FAR * size.max(), 3 * usual))
    groups = sorted((np.flatnonzero(labels == label) for label in range(count)), key=len)
    mainland = groups.pop()
    if len(mainland) < _MAINLAND_SHARE * len(shapes):
        return everything

    def room(regions: Any) -> float:
        return shapely.box(*shapely.total_bounds(shapes[regions])).area

    moved = [one for one in groups if room([*mainland, *one]) > _WORTH_MOVING * room(mainland) > 0]
    if not 0 < len(moved) <= _MOST_INSETS:
        return everything
    moved.sort(key=lambda group: shapely.total_bounds(shapes[group])[0])
    return [np.setdiff1d(everything[0], np.concatenate(moved)), *moved]


def _equal_area(shapes: Any) -> Any:
    """Return the shapes in Lambert's azimuthal projection about their middle, in Earth radii."""
    longitude, latitude = shapely.get_coordinates(shapes).T
    longitude = _around(longitude, _middle_longitude(longitude))
    east, north = (np.radians(each.min() + each.max()) / 2 for each in (longitude, latitude))

    def project(degrees: Floats) -> Floats:
        across, up = np.radians(degrees).T - [[east], [0]]
        facing = np.sin(north) * np.sin(up) + np.cos(north) * np.cos(up) * np.cos(across)
        x = np.cos(up) * np.sin(across)
        y = np.cos(north) * np.sin(up) - np.sin(north) * np.cos(up) * np.cos(across)
        return np.column_stack([x, y]) * np.sqrt(2 / np.maximum(1 + facing, 1e-6))[:, None]

    return shapely.transform(shapes, project)


def _middle_longitude(degrees: Floats) -> float:
    return float(np.angle(np.exp(1j * np.radians(degrees)).mean(), deg=True))


def _around(degrees: Floats, middle: float) -> Floats:
    """Return the longitudes within 180° of `middle`, so that none jumps at the date line."""
    return middle + (degrees - middle + 180) % 360 - 180

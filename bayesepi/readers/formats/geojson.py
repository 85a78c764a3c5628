"""The features of a GeoJSON file (RFC 7946): their labels, and their shapes."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import shapely

from bayesepi.core.errors import InputError
from bayesepi.readers.formats.encodings import decode
from bayesepi.readers.formats.grid import file_content

GeoSource: TypeAlias = str | PathLike[str] | Mapping[str, Any]
"""A path, parsed GeoJSON, or anything with a `__geo_interface__`, such as a GeoDataFrame."""

FEATURE_ID = "the features' ids"
_CREDITS = ("attribution", "credit", "copyright", "source", "license", "licence")
_CONVERT = "Export it as GeoJSON, as QGIS, ogr2ogr or mapshaper can."
_SHAPEFILE, _ZIP, _GEOPACKAGE = b"\x00\x00\x27\x0a", b"PK\x03\x04", b"SQLite format 3"
_LARGEST = 1e9
_AREAS, _POINTS = ("Polygon", "MultiPolygon"), ("Point", "MultiPoint")
_LINES, _COLLECTION = ("LineString", "MultiLineString"), "GeometryCollection"


class Feature(NamedTuple):
    labels: dict[str, str]
    """The feature's id and properties, as text by name."""
    geometry: Any


@dataclass(frozen=True)
class Collection:
    origin: str
    name: str
    """The file's name without its folders, for notes, which are saved and shared."""
    features: list[Feature]
    credit: str

    def shape(self, index: int) -> Any:
        """Return the feature's valid area, or else the mean of its points, or else None."""
        geometry = self.features[index].geometry
        try:
            return None if geometry is None else _shape(geometry)
        except _MalformedError as fault:
            raise InputError(
                f"{self.origin}, {self.title(index)}: {fault}. Repair it, or export the file again."
            ) from None

    def title(self, index: int) -> str:
        """Return what messages call the feature: its number and its first label."""
        first = list(self.features[index].labels.values())[:1]
        return f"feature {index + 1}" + "".join(f" ({label!r})" for label in first)


class _MalformedError(Exception):
    """A fault in a geometry, raised before it is known which file and feature to name."""


def read_geojson(source: GeoSource, encoding: str | None) -> Collection:
    """Read the features. Their geometries are not checked until `Collection.shape` is called."""
    origin = name = "The boundaries"
    document: Any = getattr(source, "__geo_interface__", source)
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        origin, name, document = str(path), path.name, _document(path, encoding)
    kind = document.get("type") if isinstance(document, Mapping) else None
    if kind == "Topology":
        raise InputError(f"{origin} is TopoJSON, not GeoJSON. {_CONVERT}")
    if kind not in ("FeatureCollection", "Feature"):
        raise InputError(f"{origin} holds no GeoJSON FeatureCollection. {_CONVERT}")
    listed = [document] if kind == "Feature" else document.get("features")
    if not (isinstance(listed, list | tuple) and listed):
        raise InputError(f"{origin} has no features. Give one for each region.")
    features = []
    for number, feature in enumerate(listed, 1):
        properties = (feature.get("properties") or {}) if isinstance(feature, Mapping) else None
        if not isinstance(properties, Mapping):
            raise InputError(f"{origin}, feature {number}: It is no GeoJSON Feature. {_CONVERT}")
        values = {**properties, FEATURE_ID: feature.get("id")}
        labels = {str(key): text for key, value in values.items() if (text := _text(value))}
        features.append(Feature(labels, feature.get("geometry")))
    credit = next(filter(None, (_text(document.get(key)) for key in _CREDITS)), "")
    return Collection(origin, name, features, credit)


def _document(path: Path, encoding: str | None) -> Any:
    content = file_content(path, "boundaries")
    if content.startswith((_SHAPEFILE, _ZIP, _GEOPACKAGE)):
        raise InputError(f"{path} looks like a shapefile or a GeoPackage. {_CONVERT}")
    if not content.strip():
        raise InputError(f"{path} is empty. Download or export it again.")
    text = decode(content, str(path), encoding).utf8
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: This is not JSON, or it is cut "
            f"short ({error.msg.removesuffix(' at')}). {_CONVERT}"
        ) from None
    except (ValueError, RecursionError):
        raise InputError(f"{path} cannot be read as JSON. {_CONVERT}") from None


def _text(value: Any) -> str:
    if isinstance(value, list | tuple) and len(value) == 1:  # As Opendatasoft writes ids.
        value = value[0]
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return ""
    return " ".join(str(value).encode(errors="replace").decode().replace("\0", "").split())


def _shape(geometry: Any) -> Any:
    if not isinstance(geometry, Mapping):
        raise _MalformedError("Its geometry is no GeoJSON object")
    if (kind := geometry.get("type")) not in (*_AREAS, *_POINTS, *_LINES, _COLLECTION):
        raise _MalformedError(f"Its geometry is of type {kind!r}, which GeoJSON does not have")
    try:
        members = list(_members(geometry))
    except RecursionError:
        raise _MalformedError("Its collections are nested too deeply") from None
    area = shapely.union_all([_polygon(rings) for rings in _parts(members, *_AREAS)])
    if area.area > 0:
        return area
    points = _parts(members, *_POINTS)
    return shapely.Point(_positions(points).mean(axis=0)) if points else None


def _members(geometry: Any) -> Iterator[Mapping[str, Any]]:
    """Yield the geometry, or all that a collection holds at any depth."""
    if isinstance(geometry, Mapping) and geometry.get("type") == _COLLECTION:
        for member in _listed(geometry.get("geometries")):
            yield from _members(member)
    elif isinstance(geometry, Mapping):
        yield geometry


def _parts(members: list[Mapping[str, Any]], single: str, multiple: str) -> list[Any]:
    """Return the coordinates of each part of these two types, other than the empty ones."""
    parts = []
    for member in members:
        if member.get("type") == single:
            parts.append(member.get("coordinates"))
        elif member.get("type") == multiple:
            parts += _listed(member.get("coordinates"))
    return [part for part in parts if not _is_empty(part)]


def _is_empty(coordinates: Any) -> bool:
    return isinstance(coordinates, list | tuple) and all(
        isinstance(item, list | tuple) and not item for item in coordinates
    )


def _polygon(rings: Any) -> Any:
    shell, *holes = map(_positions, _listed(rings))
    if min(map(len, (shell, *holes))) < 3:
        raise _MalformedError("One of its rings has fewer than three points")
    # Published outlines often cross themselves a little.
    polygon = shapely.Polygon(shell, holes)
    return shapely.make_valid(polygon, method="structure", keep_collapsed=False)


def _listed(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        raise _MalformedError("Its coordinates are missing, or are not lists")
    return value


def _positions(ring: Any) -> Any:
    try:
        points = np.array([position[:2] for position in _listed(ring)])
    except (TypeError, ValueError, KeyError):
        points = np.array([])
    if points.dtype.kind not in "iuf" or points.shape[1:] != (2,):
        raise _MalformedError("Its coordinates are not pairs of numbers, nested as its type asks")
    if not (np.abs(points) < _LARGEST).all():
        raise _MalformedError("One of its coordinates is not finite, or is far too large")
    return points.astype(float)

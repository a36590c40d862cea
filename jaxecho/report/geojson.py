"""The features of a GeoJSON file."""

import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxecho.errors import InputError, error_in
from jaxecho.messages import Message
from jaxecho.report.shapes import Points, Polygon

_MOST_MEGABYTES = 200
_FARTHEST = 1e12
_LINES = ("LineString", "MultiLineString")


class Feature(NamedTuple):
    names: dict[str, str]
    """By column: those of its properties that are text or numbers, as text."""
    polygons: list[Polygon]
    dots: list[Points]


def read_features(path: str | os.PathLike[str]) -> list[Feature]:
    """Those that have an area or a point. Lines are left out, as they cannot be filled."""
    try:
        features = [_feature(entry, n) for n, entry in enumerate(_entries(_parsed(path)), 1)]
        if not (drawable := [feature for feature in features if feature.polygons or feature.dots]):
            raise InputError(Message("maps.nothing_to_draw"))
    except InputError as error:
        raise error_in(path, error) from None
    return drawable


def _parsed(path: str | os.PathLike[str]) -> Any:
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:
            data = file.read(_MOST_MEGABYTES * 10**6 + 1)
    except OSError as error:
        raise InputError(Message("table_file.cannot_open", cause=error.strerror)) from None
    if len(data) > _MOST_MEGABYTES * 10**6:
        raise InputError(Message("maps.too_large", megabytes=_MOST_MEGABYTES))
    is_an_object = data.lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"{")
    if not is_an_object:
        raise InputError(Message("maps.not_geojson"))
    try:
        return json.loads(data)
    except UnicodeError:
        raise InputError(Message("maps.not_utf8")) from None
    except json.JSONDecodeError as error:
        raise InputError(Message("maps.broken_json", line=error.lineno, at=error.colno)) from None
    except (RecursionError, ValueError):
        raise InputError(Message("maps.not_geojson")) from None


def _entries(document: dict[str, Any]) -> list[Any]:
    if document.get("type") == "Feature":
        return [document]
    if document.get("type") == "FeatureCollection" and isinstance(document.get("features"), list):
        return document["features"]
    is_bare = "coordinates" in document or "geometries" in document
    raise InputError(Message("maps.no_columns" if is_bare else "maps.not_geojson"))


def _feature(entry: Any, number: int) -> Feature:
    properties = (entry.get("properties") or {}) if isinstance(entry, dict) else None
    if not isinstance(properties, dict) or entry.get("type", "Feature") != "Feature":
        raise InputError(Message("maps.not_a_feature", number=number))
    cells = {"id": entry.get("id")} | properties
    feature = Feature({key: name for key, cell in cells.items() if (name := _name(cell))}, [], [])
    try:
        for kind, coordinates in _parts(entry.get("geometry")):
            if kind == "Point":
                feature.dots.append(_points([coordinates]))
            elif polygon := _polygon(coordinates):
                feature.polygons.append(polygon)
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError):
        raise InputError(Message("maps.bad_geometry", number=number)) from None
    return feature


def _name(cell: object) -> str:
    """A code is the same whether it was stored as 7, 7.0 or "7"."""
    if type(cell) is float and np.isfinite(cell):
        return str(int(cell) if cell.is_integer() else cell)
    return str(cell) if type(cell) in (str, int) and str(cell).strip() else ""


def _parts(geometry: Any) -> Iterator[tuple[str, Any]]:
    """The coordinates of every single "Point" and "Polygon"."""
    if geometry is None or (kind := geometry["type"]) in _LINES:
        return
    if kind == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _parts(member)
    elif kind in ("Point", "Polygon", "MultiPoint", "MultiPolygon"):
        coordinates = geometry["coordinates"]
        parts = coordinates if kind.startswith("Multi") else [coordinates]
        yield from ((kind.removeprefix("Multi"), part) for part in parts if part != [])
    else:
        raise ValueError(kind)


def _points(positions: Any) -> Points:
    """Without their heights."""
    points = np.array([position[:2] for position in positions])
    if points.dtype.kind not in "if" or points.shape[1:] != (2,):
        raise ValueError(points.shape)
    if not (np.abs(points) < _FARTHEST).all():
        raise ValueError(_FARTHEST)
    return points.astype(float)


def _polygon(coordinates: Any) -> Polygon:
    """Simplifying a map can shrink a ring to fewer than three points, and it is then left out."""
    rings = [_points(ring) for ring in coordinates if ring != []]
    if not rings or len(rings[0]) < 3:
        return ()
    return tuple(np.vstack([ring, ring[:1]]) for ring in rings if len(ring) >= 3)

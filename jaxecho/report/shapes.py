"""The geometry of a map: areas and dots on a plane."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

Pair = Float[np.ndarray, " 2"]
Points = Float[np.ndarray, "point 2"]
Polygon = tuple[Points, ...]
"""Closed rings: the outline, and then any holes."""

_SLACK = 1e-3
_STEEPEST_LATITUDE = 85.0


@dataclasses.dataclass(frozen=True, eq=False)
class Shape:
    """One feature of a file. Its name is empty if it has none."""

    name: str
    polygons: Sequence[Polygon]
    dots: Sequence[Points]
    """One row in each."""

    @property
    def outlines(self) -> list[Points]:
        return [*(polygon[0] for polygon in self.polygons), *self.dots]


def bounds(outlines: Sequence[Points]) -> Float[np.ndarray, "2 2"]:
    """The lower left corner, and the upper right one."""
    points = np.concatenate(outlines)
    return np.array([points.min(axis=0), points.max(axis=0)])


def signed_area(ring: Points) -> float:
    """Positive if it runs anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


def area(polygon: Polygon) -> float:
    """Within its outline, holes and all."""
    return abs(signed_area(polygon[0]))


def oriented(polygon: Polygon) -> Polygon:
    """Matplotlib leaves a hole empty only if it runs against its outline."""
    return tuple(
        ring if (signed_area(ring) > 0) == (n == 0) else ring[::-1]
        for n, ring in enumerate(polygon)
    )


def inner_point(polygon: Polygon) -> Pair:
    """The middle of a wide stretch from west to east, which a centroid need not lie in."""
    corners = bounds(polygon[:1])
    edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in polygon])
    best, point = 0.0, corners.mean(axis=0)
    for level in np.linspace(0.1, 0.9, 9):
        y = corners[0, 1] + level * (corners[1, 1] - corners[0, 1])
        x0, y0, x1, y1 = edges[(edges[:, 1] > y) != (edges[:, 3] > y)].T
        for west, east in np.sort(x0 + (y - y0) / (y1 - y0) * (x1 - x0)).reshape(-1, 2):
            if (merit := (east - west) * level * (1 - level)) > best:
                best, point = merit, np.array([(west + east) / 2, y])
    return point


def are_degrees(shapes: Sequence[Shape]) -> bool:
    """Projected coordinates, in metres or feet, lie far outside the range of degrees."""
    corners = bounds([outline for shape in shapes for outline in shape.outlines])
    return bool((np.abs(corners).max(axis=0) <= np.array([360, 90]) + _SLACK).all())


def stretch_at(latitude: float) -> float:
    """How many times longer a degree of latitude is than one of longitude."""
    return 1 / math.cos(math.radians(min(abs(latitude), _STEEPEST_LATITUDE)))


def joined_across_180(shapes: Sequence[Shape]) -> list[Shape]:
    """With longitudes moved by whole turns, so that the map is cut where it is emptiest."""
    whole = [
        dataclasses.replace(shape, polygons=[tuple(map(_unwrapped, p)) for p in shape.polygons])
        for shape in shapes
    ]
    edge = _western_edge([outline for shape in whole for outline in shape.outlines])

    def east_of(west: float, points: Points) -> Points:
        return points - np.array([[360 * ((points[:, 0].min() - west + _SLACK) // 360), 0]])

    def moved(polygon: Polygon) -> Polygon:
        outline = east_of(edge, polygon[0])
        return outline, *(east_of(outline[:, 0].min() - 1, hole) for hole in polygon[1:])

    return [
        Shape(shape.name, list(map(moved, shape.polygons)), [east_of(edge, d) for d in shape.dots])
        for shape in whole
    ]


def _unwrapped(ring: Points) -> Points:
    """Without leaps from 180° to -180°. A ring that goes round the world stays as it is."""
    x = np.unwrap(ring[:, 0], period=360)
    goes_round = abs(x[-1] - x[0]) > 180 or np.ptp(x) == 0
    return ring if goes_round else np.column_stack([x, ring[:, 1]])


def _western_edge(outlines: Sequence[Points]) -> float:
    """The longitude at which the widest empty band ends."""
    west, width = np.array([(ring[:, 0].min(), np.ptp(ring[:, 0])) for ring in outlines]).T
    west = (west + 180) % 360 - 180
    order = np.argsort(west)
    west, east = west[order], (west + width)[order]
    covered = np.maximum.accumulate(np.append(east.max() - 360, east[:-1]))
    gaps = west - covered
    return float(west[gaps.argmax()]) if gaps.max() > 0 else -180.0

"""Where everything goes on a map, whatever numbers it shows."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxecho.report.boundaries import Boundaries
from jaxecho.report.map_labels import DOT_SIZE, Label, Site, labels_for
from jaxecho.report.shapes import (
    Pair,
    Points,
    Polygon,
    Shape,
    area,
    bounds,
    inner_point,
    oriented,
    stretch_at,
)

_MARGIN = 0.05
_SMALL_PART = 1 / 3
"""Places that span less than this of the file's map are shown close up."""

# In points.
_WIDTH, _LOWEST, _TALLEST = 390.0, 130.0, 390.0
_AROUND_THE_MAP = 90.0


@dataclasses.dataclass(frozen=True, eq=False)
class MapLayout:
    """Areas and dots are in the order of drawing, each with its place, or else None."""

    areas: Sequence[tuple[str | None, Polygon]]
    dots: Sequence[tuple[str | None, Pair]]
    labels: Sequence[Label]
    frame: Float[np.ndarray, "2 2"]
    aspect: float
    is_cropped: bool
    figure_height: float
    """In inches."""


def lay_out(boundaries: Boundaries, matches: Mapping[str, str]) -> MapLayout:
    """`matches` has the name in the file of at least one place."""
    place_of = {name: place for place, name in matches.items()}
    shapes_of: dict[str, list[Shape]] = {place: [] for place in matches}
    for shape in boundaries.shapes:
        if shape.name in place_of:
            shapes_of[place_of[shape.name]].append(shape)
    frame, is_cropped = _frame(boundaries.shapes, [s for of in shapes_of.values() for s in of])
    aspect = stretch_at(frame[:, 1].mean()) if boundaries.in_degrees else 1.0
    width, height = (frame[1] - frame[0]) * np.array([1, aspect])
    room = float(np.clip(_WIDTH * height / width, _LOWEST, _TALLEST))
    scale = min(_WIDTH / width, room / height) * np.array([1, aspect])

    areas = [(place_of.get(s.name), oriented(p)) for s in boundaries.shapes for p in s.polygons]
    # Small areas go on top, since many files cut no hole for a town within a county.
    areas.sort(key=lambda entry: (-area(entry[1]), entry[0] is not None))
    dots = [(place_of.get(shape.name), dot[0]) for shape in boundaries.shapes for dot in shape.dots]
    sites = {place: _site(shapes) for place, shapes in shapes_of.items()}
    for place, (position, corners) in sites.items():
        is_speck = (np.ptp(corners, axis=0) * scale).max() < DOT_SIZE / 2
        if is_speck and not any(shape.dots for shape in shapes_of[place]):
            dots.append((place, position))
    dots.sort(key=lambda entry: entry[0] is not None)
    labels = labels_for(sites, frame.mean(axis=0), scale, np.array([_WIDTH, room]))
    inches = (room + _AROUND_THE_MAP) / 72
    return MapLayout(areas, dots, labels, frame, aspect, is_cropped, inches)


def _frame(shapes: Sequence[Shape], matched: Sequence[Shape]) -> tuple[Points, bool]:
    """The corners of what is shown, and whether that is only a part of the file."""
    whole, part = (bounds([o for s in group for o in s.outlines]) for group in (shapes, matched))
    span, whole_span = np.ptp(part, axis=0).max(), np.ptp(whole, axis=0).max()
    is_cropped = bool(0 < span < _SMALL_PART * whole_span)
    corners, margin = (part, 3 * _MARGIN * span) if is_cropped else (whole, _MARGIN * whole_span)
    return corners + (margin or 1.0) * np.array([[-1], [1]]), is_cropped


def _site(shapes: Sequence[Shape]) -> Site:
    """That of a place's largest area, or else of its first dot."""
    if not (polygons := [polygon for shape in shapes for polygon in shape.polygons]):
        return Site(shapes[0].dots[0][0], bounds(shapes[0].dots[:1]))
    largest = max(polygons, key=area)
    return Site(inner_point(largest), bounds(largest[:1]))

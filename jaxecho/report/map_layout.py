"""Where everything goes on a map, whatever numbers it shows."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from rich.cells import cell_len

from jaxecho.messages import printable
from jaxecho.report.boundaries import Boundaries
from jaxecho.report.shapes import (
    Points,
    Polygon,
    Shape,
    area,
    bounds,
    inner_point,
    oriented,
    stretch_at,
)

MOST_LABELS = 25
_LONGEST_LABEL = 20
_MARGIN = 0.05
_SMALL_PART = 1 / 3
"""Places that span less than this of the file's map are shown close up."""

# In points.
LABEL_SIZE = 7.5
DOT_SIZE = 9.0
_WIDTH, _LOWEST, _TALLEST = 390.0, 130.0, 390.0
_AROUND_THE_MAP = 90.0
_SMALLEST_AREA = 5.0

Pair = Float[np.ndarray, " 2"]


class Label(NamedTuple):
    text: str
    position: Pair
    offset: Pair
    """In points."""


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
    anchors = {place: _anchor(shapes, scale) for place, shapes in shapes_of.items()}
    for place, (position, size) in anchors.items():
        if size.max() < _SMALLEST_AREA and not any(shape.dots for shape in shapes_of[place]):
            dots.append((place, position))
    dots.sort(key=lambda entry: entry[0] is not None)
    labels = _labels(anchors, frame.mean(axis=0), scale) if len(anchors) <= MOST_LABELS else ()
    inches = (room + _AROUND_THE_MAP) / 72
    return MapLayout(areas, dots, list(labels), frame, aspect, is_cropped, inches)


def _frame(shapes: Sequence[Shape], matched: Sequence[Shape]) -> tuple[Points, bool]:
    """The corners of what is shown, and whether that is only a part of the file."""
    whole, part = (bounds([o for s in group for o in s.outlines]) for group in (shapes, matched))
    span, whole_span = np.ptp(part, axis=0).max(), np.ptp(whole, axis=0).max()
    is_cropped = bool(0 < span < _SMALL_PART * whole_span)
    corners, margin = (part, 3 * _MARGIN * span) if is_cropped else (whole, _MARGIN * whole_span)
    return corners + (margin or 1.0) * np.array([[-1], [1]]), is_cropped


def _anchor(shapes: Sequence[Shape], scale: Pair) -> tuple[Pair, Pair]:
    """A point in a place's largest area, and that area's width and height in points."""
    if not (polygons := [polygon for shape in shapes for polygon in shape.polygons]):
        return shapes[0].dots[0][0], np.zeros(2)
    largest = max(polygons, key=area)
    return inner_point(largest), np.ptp(largest[0], axis=0) * scale


def _labels(anchors: Mapping[str, tuple[Pair, Pair]], centre: Pair, scale: Pair) -> Iterator[Label]:
    """A label stands beside a place that it would hide, and is left out if it has no room."""
    positions = {place: (position - centre) * scale for place, (position, _) in anchors.items()}
    is_small = {place: size.max() < 3 * LABEL_SIZE for place, (_, size) in anchors.items()}
    boxes = [(positions[place], np.full(2, DOT_SIZE / 2)) for place in anchors if is_small[place]]
    for place, (position, size) in anchors.items():
        text = printable(place)
        text = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
        half = LABEL_SIZE * np.array([0.3 * cell_len(text) + 0.2, 0.65])
        if is_small[place]:
            x, y = half + np.maximum(size, DOT_SIZE) / 2 + 1
            offsets = [(0, y), (0, -y), (x, 0), (-x, 0)]
        else:
            offsets = [(0, shift * min(half[1], size[1] / 8)) for shift in (0, 1, -1, 2, -2)]
        for offset in offsets:
            middle = positions[place] + offset
            middle[0] = np.clip(middle[0], half[0] - _WIDTH / 2, _WIDTH / 2 - half[0])
            if all((np.abs(middle - other) >= half + reach).any() for other, reach in boxes):
                boxes.append((middle, half))
                yield Label(text, position, middle - positions[place])
                break

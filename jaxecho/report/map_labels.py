"""Room for the names of places on a map. Sizes are in points."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool
from rich.cells import cell_len

from jaxecho.messages import printable
from jaxecho.report.shapes import Pair, Points

LABEL_SIZE = 7.5
DOT_SIZE = 9.0
_MOST_LABELS = 25
_LONGEST_LABEL = 20
_DISTANCES = np.arange(10.0, 110.0, 4.0)
_ANGLES = np.pi / 2 + np.linspace(0, 2 * np.pi, 24, endpoint=False)

_Box = tuple[Pair, Pair]
"""Its middle, and half its size."""


class Site(NamedTuple):
    """A point within a place, and the corners around it, in the map's coordinates."""

    position: Pair
    corners: Points


class Label(NamedTuple):
    text: str
    position: Pair
    offset: Pair
    """If it is not zero, a line leads from the text to the position."""


def labels_for(sites: Mapping[str, Site], centre: Pair, scale: Pair, size: Pair) -> list[Label]:
    """A name stands within its place if it fits, or else in the nearest free spot, if any.

    The map of this `size` has `scale` points for one unit of either coordinate.
    """
    if len(sites) > _MOST_LABELS:
        return []
    least = np.full(2, DOT_SIZE / 2)
    spots = {place: (site.position - centre) * scale for place, site in sites.items()}
    halves = {place: np.ptp(site.corners, axis=0) * scale / 2 for place, site in sites.items()}
    dots = {place: (spot, least) for place, spot in spots.items()}
    areas = [((sites[p].corners.mean(axis=0) - centre) * scale, halves[p]) for p in sites]
    directions = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    around = np.concatenate([distance * directions for distance in _DISTANCES])
    labels: list[Label] = []
    taken: list[_Box] = []
    for place in sorted(sites, key=lambda place: -halves[place].prod()):
        text = printable(place)
        text = text if len(text) <= _LONGEST_LABEL else f"{text[: _LONGEST_LABEL - 1]}…"
        half = LABEL_SIZE * np.array([0.3 * cell_len(text) + 0.2, 0.7])
        others = [dot for other, dot in dots.items() if other != place]
        attempts = [(around, [*dots.values(), *areas]), (around, list(dots.values()))]
        if (halves[place] > half * np.array([1, 2])).all():
            attempts.insert(0, (np.zeros((1, 2)), others))
        for offsets, obstacles in attempts:
            middles = spots[place] + offsets
            is_inside = (np.abs(middles) + half <= size / 2).all(axis=1)
            if (is_free := is_inside & _is_clear(middles, half, [*obstacles, *taken])).any():
                labels.append(Label(text, sites[place].position, offsets[is_free.argmax()]))
                taken.append((middles[is_free.argmax()], half))
                break
    return labels


def _is_clear(middles: Points, half: Pair, boxes: Sequence[_Box]) -> Bool[np.ndarray, " point"]:
    is_clear = np.ones(len(middles), bool)
    for middle, reach in boxes:
        is_clear &= (np.abs(middles - middle) >= half + reach).any(axis=1)
    return is_clear

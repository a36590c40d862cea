"""One number for every place, as colours on the user's shapes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from jaxecho.messages import Message, numeral, printable
from jaxecho.report import style
from jaxecho.report.control_plots import warning_labels
from jaxecho.report.map_labels import DOT_SIZE, LABEL_SIZE
from jaxecho.report.map_layout import MapLayout
from jaxecho.report.sections import wrapped
from jaxecho.report.shapes import Polygon
from jaxecho.report.topics.map_layers import Layer
from jaxecho.transmission.scenario.scenario import Scenario

_BORDER = "#555555"
_NO_VALUE = "white"
_HATCH = "////"
"""Tells a place with no value from a hole."""
_MOST_VECTOR_POINTS = 20_000
"""Finer shapes go into an SVG file as pixels, or the report would be many megabytes."""


def draw_map(layout: MapLayout, layer: Layer, scenario: Scenario, *, ax: Axes) -> Axes:
    scale, ticks = _scale(layer)
    colours: dict[str | None, Any] = {None: style.GREY}
    for place, value in layer.values.items():
        colours[place] = _NO_VALUE if math.isnan(value) else tuple(scale.to_rgba(np.array(value)))
    _draw_shapes(ax, layout, colours)
    _draw_labels(ax, layout)
    _draw_colour_bar(ax, layer, scale, ticks)
    _draw_key(ax, [colours[place] for place, _ in (*layout.areas, *layout.dots)])
    return style.finish(ax, "", "", **warning_labels(scenario))


def _round_ticks(low: float, high: float, most: int) -> list[float]:
    """The last is `high` or above."""
    return list(map(float, MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)))


def _scale(layer: Layer) -> tuple[ScalarMappable, list[float]]:
    """Every scale starts at 0. That of R turns from blue to red at 1. Neither has a grey."""
    top = max(filter(math.isfinite, (layer.top, *layer.values.values())), default=0.0)
    if layer.unit == "reproduction":
        above = [tick for tick in _round_ticks(1, max(top, 2), 4) if tick > 1]
        norm = TwoSlopeNorm(1, 0, above[-1])
        return ScalarMappable(norm, "RdYlBu_r"), [0, 0.5, 1, *above]
    ticks = _round_ticks(0, top or (0.01 if layer.unit == "share" else 1), 6)
    return ScalarMappable(Normalize(0, ticks[-1]), "viridis_r"), ticks


def _path(polygon: Polygon) -> Path:
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in polygon))


def _in_batches(
    marks: Sequence[tuple[str | None, Any]], colours: dict[str | None, Any]
) -> Iterator[tuple[str | None, list[Any], Sequence[Any]]]:
    """A hatch, colours and marks, in order. A collection can have only one hatch."""
    for is_hatched, batch in itertools.groupby(marks, lambda mark: colours[mark[0]] == _NO_VALUE):
        places, geometries = zip(*batch, strict=True)
        yield _HATCH if is_hatched else None, [colours[place] for place in places], geometries


def _draw_shapes(ax: Axes, layout: MapLayout, colours: dict[str | None, Any]) -> None:
    points = sum(len(ring) for _, polygon in layout.areas for ring in polygon)
    for hatch, faces, polygons in _in_batches(layout.areas, colours):
        areas = PathCollection(
            list(map(_path, polygons)),
            facecolors=faces,
            edgecolors=_BORDER,
            linewidths=0.5 if len(layout.areas) < 200 else 0.25,
            hatch=hatch,
            rasterized=points > _MOST_VECTOR_POINTS,
        )
        ax.add_collection(areas, autolim=False)
    size = DOT_SIZE**2 * min(1, max(60 / (len(layout.dots) or 1), 0.25))
    for hatch, faces, positions in _in_batches(layout.dots, colours):
        x, y = np.transpose(positions)
        border: dict[str, Any] = {"edgecolors": style.INK, "linewidths": 0.5}
        ax.scatter(x, y, size, facecolors=faces, hatch=hatch, zorder=2, **border)
    ax.dataLim.set_points(layout.frame.copy())
    ax.margins(0)
    ax.set_aspect(layout.aspect, adjustable="datalim")
    ax.set_axis_off()


def _draw_labels(ax: Axes, layout: MapLayout) -> None:
    # An outline round the letters would turn them into paths, which need an installed font.
    backing = {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
    leader = {"arrowstyle": "-", "color": style.INK, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 0}
    for text, position, offset in layout.labels:
        ax.annotate(
            text,
            tuple(position),
            tuple(offset),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=LABEL_SIZE,
            color=style.INK,
            bbox=backing,
            arrowprops=leader if offset.any() else None,
            parse_math=False,
            in_layout=False,
        )


def _draw_key(ax: Axes, colours: Sequence[Any]) -> None:
    """Of those of the map's colours that are not on its scale."""
    entries = (
        (style.GREY, None, Message("maps.no_place")),
        (_NO_VALUE, _HATCH, Message("maps.no_value")),
    )
    if patches := [
        Patch(facecolor=colour, hatch=hatch, edgecolor=_BORDER, label=printable(meaning))
        for colour, hatch, meaning in entries
        if colour in colours
    ]:
        options: dict[str, Any] = {"ncols": 2, "fontsize": "small", "frameon": False}
        ax.figure.legend(handles=patches, loc="outside lower center", borderpad=0, **options)


def _draw_colour_bar(ax: Axes, layer: Layer, scale: ScalarMappable, ticks: Sequence[float]) -> None:
    bar = ax.figure.colorbar(scale, ax=ax, location="bottom", shrink=0.8, aspect=30, pad=0.02)
    if layer.unit == "share":
        labels = [numeral(f"{100 * tick:.4g}%") for tick in ticks]
    else:
        labels = [numeral(tick, ",.15g" if tick >= 1000 else ".4g") for tick in ticks]
    size = "small" if len(labels[-1]) < 10 else "xx-small"
    bar.set_ticks(ticks, labels=list(map(printable, labels)), fontsize=size)
    bar.set_label("\n".join(wrapped(printable(layer.title), 60)[:3]), parse_math=False)

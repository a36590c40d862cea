"""Where things go in the page's own charts, which must follow a slider at once.

Positions are percentages of a chart's width and height, from its left and its top.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from jaxecho.messages import Message, numeral, year_text
from jaxecho.report.topics.series import host_name
from jaxecho.surveys.records import Records
from jaxecho.transmission.result import Band

Ticks = list[tuple[float, str]]
_STEPS = [1, 2, 5, 10]


class Span(NamedTuple):
    """A measure of the history. A date that was not given is infinite."""

    label: str
    start: float
    stop: float


class Lane(NamedTuple):
    label: str
    marks: list[tuple[float, float]]
    """The left edge and the width of each. A survey has no width."""


class TimeLine(NamedTuple):
    lanes: list[Lane]
    ticks: Ticks


class Chart(NamedTuple):
    title: str
    lines: list[str]
    """The points of each programme's mean, as SVG takes them."""
    band: str
    """The outline of the last programme's band."""
    x_ticks: Ticks
    y_ticks: Ticks


def _percent(values: np.ndarray | Sequence[float], low: float, high: float) -> np.ndarray:
    return np.round(100 * (np.asarray(values) - low) / (high - low), 2)


def _year_ticks(first: float, last: float) -> Ticks:
    years = np.asarray(MaxNLocator(5, steps=_STEPS, integer=True).tick_values(first, last))
    years = years[(first <= years) & (years <= last)]
    return list(zip(_percent(years, first, last).tolist(), map(year_text, years), strict=True))


def time_line(records: Records, spans: Sequence[Span]) -> TimeLine:
    dates = [*records.year, *(end for span in spans for end in span[1:] if math.isfinite(end))]
    margin = max(0.03 * (max(dates) - min(dates)), 0.5)
    first, last = min(dates) - margin, max(dates) + margin
    lanes = []
    for host in dict.fromkeys(records.host):
        lefts = _percent(np.unique(records.year[records.host == host]), first, last).tolist()
        surveys = Message("app.surveys_of", host=host_name("dogs" if host == "dog" else host))
        lanes.append(Lane(surveys, [(left, 0.0) for left in lefts]))
    for label, start, stop in spans:
        start = start if math.isfinite(start) else records.year.min()
        left, right = _percent([start, min(stop, last)], first, last).tolist()
        if math.isfinite(stop):
            years = Message("common.range", low=year_text(start), high=year_text(stop))
        else:
            years = Message("app.since", year=year_text(start))
        label = Message("common.with_aside", text=label, aside=years)
        lanes.append(Lane(label, [(left, max(right - left, 0.5))]))
    return TimeLine(lanes, _year_ticks(first, last))


def chart(title: str, years: np.ndarray, bands: Sequence[Band], is_share: bool) -> Chart:
    """On a scale that holds the last programme's band and the means of all but the first.

    The first is stopping. It may rise far above the rest, which would then lie flat on the axis.
    """
    top = np.nanmax([1e-4, *bands[-1].upper, *(x for band in bands[1:] for x in band.mean)])
    levels = np.asarray(MaxNLocator(4, steps=_STEPS).tick_values(0, 1.05 * top))
    levels = levels[(levels >= 0) & ((levels <= 1) | (not is_share))]
    first, last = years[0] - 1, years[-1]
    across = _percent(years - 0.5, first, last)

    def points(values: np.ndarray) -> list[str]:
        down = 100 - _percent(values, 0, levels[-1])
        return [f"{x},{y}" for x, y in zip(across, down, strict=True) if math.isfinite(y)]

    labels = (numeral(f"{100 * y:g}%") if is_share else numeral(y, ",g") for y in levels)
    return Chart(
        title,
        [" ".join(points(band.mean)) for band in bands],
        " ".join([*points(bands[-1].lower), *reversed(points(bands[-1].upper))]),
        _year_ticks(first, last),
        list(zip((100 - _percent(levels, 0, levels[-1])).tolist(), labels, strict=True)),
    )

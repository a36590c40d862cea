"""What all plots share. Every series differs in line and marker as well as in colour."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import Formatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxecho.estimate import Estimate
from jaxecho.messages import Message, numeral, printable
from jaxecho.messages.catalogue import ENGLISH, SPOKEN

# Okabe and Ito's colours, which stay apart in colour-blind vision.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_LINES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^Dv"
GREY = "#c4c4c4"
INK = "#222222"

Legend = list[tuple[Any, str]]
"""What was drawn, each with its label."""


def line(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": _LINES[index % len(_LINES)]}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def ends(estimates: Iterable[Estimate]) -> Float[np.ndarray, "3 estimate"]:
    """Their values, their lower ends and their upper ends."""
    return np.transpose([(value.estimate, value.lower, value.upper) for value in estimates])


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def against_expected(
    ax: Axes,
    x: np.ndarray,
    seen: np.ndarray,
    expected: Float[np.ndarray, "3 record"],
    fitted: np.ndarray,
    holds_back: bool,
) -> list[tuple[Any, str]]:
    """Draw records on the bands that `ends` gives for them, and return the legend's entries."""
    middle, lower, upper = expected
    size = min(20 / x.size, 1.0)
    segments = np.repeat(x, 3), np.stack([lower, upper, x * np.nan]).T.ravel()
    band = ax.plot(
        *segments, color=colour(0), alpha=0.45, linewidth=6 * size, solid_capstyle="butt"
    )
    ax.plot(x, middle, "_", color=colour(0), markersize=10 * size)
    legend = [(band[0], Message("plot.expected_band"))]
    look: dict[str, Any] = {"color": INK, "markersize": max(5 * size, 1.5), "zorder": 3}
    # An unclipped line with no points would make the layout collapse.
    look |= {"clip_on": False, "in_layout": False}
    legend.append((ax.plot(x[fitted], seen[fitted], "o", **look)[0], Message("plot.record")))
    if holds_back:
        held = ax.plot(x[~fitted], seen[~fitted], "D", markerfacecolor="white", **look)
        legend.append((held[0], Message("records_report.held_back")))
    ax.set_ylim(0, 1.08 * max(upper.max(), seen.max(), 0.01))
    return list(legend)


def tick_whole_years(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def tick_percentages(axis: Axis) -> None:
    axis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))


def tick_logarithmically(axis: Axis, locator: LogLocator) -> None:
    """With plain numbers, not powers of ten."""
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _use_decimal_mark(formatter: Formatter) -> None:
    """That of the language being spoken, in the ticks that are numbers."""
    if SPOKEN.get() is not ENGLISH:
        usual = formatter.format_ticks
        formatter.format_ticks = lambda values: [  # type: ignore[method-assign]
            printable(numeral(tick)) if re.fullmatch(r"−?[\d.,]+%?", tick) else tick
            for tick in usual(values)
        ]


def finish(
    ax: Axes,
    x: str,
    y: str,
    legend: Iterable[tuple[Any, str]] = (),
    *,
    title: str = "",
    synthetic: bool = False,
    percent: bool = False,
    below: bool = False,
) -> Axes:
    """Label the axes. No text is read as mathematics, because some of it is the user's.

    `below` puts the legend under the axes, where the marks leave it no room.
    """
    ax.set_xlabel(printable(x), parse_math=False)
    ax.set_ylabel(printable(y), parse_math=False)
    ax.set_title(printable(title), loc="left", fontsize="medium", parse_math=False)
    tag = Message("plot.synthetic") if synthetic else ""
    ax.set_title(printable(tag), loc="right", fontsize="small", color="#555555")
    if percent:
        tick_percentages(ax.yaxis)
        ax.set_ylim(bottom=0)
    for axis in (ax.xaxis, ax.yaxis):
        _use_decimal_mark(axis.get_major_formatter())
    if entries := [(handle, printable(label)) for handle, label in legend]:
        position: dict[str, Any] = (
            {"loc": "upper left", "bbox_to_anchor": (-0.03, -0.17)} if below else {}
        )
        position["ncols"] = 2 if below and len(entries) > 3 else 1
        box = ax.legend(*zip(*entries, strict=True), fontsize="small", edgecolor="none", **position)
        for text in box.get_texts():
            text.set_parse_math(False)
    return ax

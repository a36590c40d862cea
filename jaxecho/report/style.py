"""What all plots share. Every series differs in line and marker as well as in colour."""

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from jaxecho.messages import printable

# Okabe and Ito's colours, which stay apart in colour-blind vision.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333")
_LINES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^Dv"
GREY, INK = "#c4c4c4", "#222222"


def line(number: int) -> dict[str, Any]:
    return {"color": colour(number), "linestyle": _LINES[number % len(_LINES)]}


def colour(number: int) -> str:
    return _COLOURS[number % len(_COLOURS)]


def marker(number: int) -> str:
    return _MARKERS[number % len(_MARKERS)]


def axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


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
    ax.set_title(
        ("synthetic data" if synthetic else ""), loc="right", fontsize="small", color="#555555"
    )
    if percent:
        ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
        ax.set_ylim(bottom=0)
    if entries := [(handle, printable(label)) for handle, label in legend]:
        where: Any = {"loc": "upper left", "bbox_to_anchor": (-0.03, -0.17)} if below else {}
        where["ncols"] = 2 if below and len(entries) > 3 else 1
        box = ax.legend(*zip(*entries, strict=True), fontsize="small", edgecolor="none", **where)
        for text in box.get_texts():
            text.set_parse_math(False)
    return ax

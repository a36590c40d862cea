"""A report's figures, and their files. Matplotlib is imported only when one is drawn."""

import base64
import contextlib
import dataclasses
import importlib
import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, Any

from jaxecho.messages.catalogue import SPOKEN

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Text stays text, so a browser finds a font for any script. The salt makes files repeatable.
# A user's own text.usetex would need LaTeX, which cannot set our labels.
_SETTINGS = {
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxecho",
    "font.size": 10.5,
}
MOST_PANELS = 12

Panel = Callable[..., Any]
"""Draws on the axes that it is given as `ax`, and returns them."""


@dataclasses.dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    panels: Sequence[Panel]
    height: float = 3.7
    """In inches, of a picture with one panel."""

    def files(self) -> dict[str, bytes]:
        """The contents of its PNG and SVG files, by extension."""
        import matplotlib
        from matplotlib.layout_engine import ConstrainedLayoutEngine

        fonts = {"font.family": [*matplotlib.rcParams["font.family"], *fallback_fonts()]}
        with matplotlib.rc_context(_SETTINGS | fonts), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = self._figure()
            files = {}
            # Laid out once here, or else each file would be drawn twice.
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)
            for kind, stamp in (("png", "Software"), ("svg", "Date")):
                figure.savefig(data := io.BytesIO(), format=kind, dpi=150, metadata={stamp: None})
                files[kind] = data.getvalue()
        return files

    def _figure(self) -> "Figure":
        from matplotlib.figure import Figure

        if len(self.panels) == 1:
            figure = Figure((5.6, self.height), layout="constrained")
            self.panels[0](ax=figure.subplots())
            return figure
        rows = math.ceil(len(self.panels) / 2)
        figure = Figure((5.6, 0.6 + 1.65 * rows), layout="constrained")
        for n, draw in enumerate(self.panels):
            ax = draw(ax=figure.add_subplot(rows, 2, n + 1))
            x_label, y_label = ax.get_xlabel(), ax.get_ylabel()
            tag = ax.get_title("right")
            ax.set(xlabel="", ylabel="")
            ax.set_title("", loc="right")
            ax.locator_params("y", nbins=3, steps=[1, 2, 5, 10])
            legend = ax.get_legend()
            legend.remove()
        labels = [text.get_text() for text in legend.get_texts()]
        options: dict[str, Any] = {"loc": "outside upper left", "ncols": 2, "fontsize": "small"}
        shared = figure.legend(legend.legend_handles, labels, frameon=False, borderpad=0, **options)
        for text in shared.get_texts():
            text.set_parse_math(False)
        figure.supxlabel(x_label, fontsize="medium")
        figure.supylabel(y_label, fontsize="medium")
        if tag:
            figure.text(0.99, 0.99, tag, ha="right", va="top", fontsize="small", color="#555555")
        return figure


def svg_address(svg: bytes) -> str:
    """A data address, with which a page holds the drawing itself."""
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


def fallback_fonts() -> list[str]:
    """Those of the language's fonts that are installed."""
    from matplotlib.font_manager import get_font_names

    fonts = list(filter(None, SPOKEN.get().template("common.fonts").split(", ")))
    if fonts and set(fonts).isdisjoint(get_font_names()):
        _find_new_fonts()
    return [font for font in fonts if font in get_font_names()]


@cache
def _find_new_fonts() -> None:
    """Matplotlib lists the fonts once, on its first use, and never sees one installed later."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)


def panel(function: str, *arguments: object, **options: object) -> Panel:
    """A function of `jaxecho.plot`, with all but its axes."""
    plot = importlib.import_module("jaxecho.report.plot")
    return partial(getattr(plot, function), *arguments, **options)


def picture_of(
    result: object, function: str, caption: str, *more: object, name: str = ""
) -> Picture:
    return Picture(name or function, caption, [panel(function, result, *more)])


def in_sheets(name: str, caption: str, panels: Sequence[Panel]) -> Iterator[Picture]:
    sheets = math.ceil(len(panels) / MOST_PANELS)
    for n in range(sheets):
        yield Picture(
            name, caption, panels[n * len(panels) // sheets : (n + 1) * len(panels) // sheets]
        )

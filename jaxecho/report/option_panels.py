"""The director's figure: a row of small panels, with a scale apiece and every option in all."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from jaxecho.messages import Message, joined, printable, sentences
from jaxecho.planning.options import Option
from jaxecho.report.figures import Picture
from jaxecho.report.sections import wrapped
from jaxecho.transmission.people import Cases
from jaxecho.transmission.result import Simulation, yearly_means
from jaxecho.transmission.scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Curve = tuple[np.ndarray, np.ndarray]
"""Years, and the values in them."""

_WIDTH = 7.4
"""In inches."""
_FLAT = 0.2
"""A curve that stays under this share of its panel's height would lie along the axis."""
_LINES = ((1, 1.5), (2, 1.5), (0, 2.2))
"""The style and width of stopping, carrying on and the plan."""


@dataclasses.dataclass(frozen=True)
class _Quantity:
    title: str
    curves: Mapping[str, Curve]
    is_share: bool = True
    is_chance: bool = False

    @property
    def highest(self) -> float:
        return max(float(values.max()) for _, values in self.curves.values())

    @property
    def is_stretched(self) -> bool:
        """Whether its scale goes up in powers of ten."""
        lowest_peak = min(float(values.max()) for _, values in self.curves.values())
        return not self.is_chance and lowest_peak < _FLAT * self.highest


@dataclasses.dataclass(frozen=True)
class _Row(Picture):
    marks: str = ""
    """Of a weak fit and synthetic data."""

    def _figure(self) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure((_WIDTH, self.height), layout="constrained")
        for n, draw in enumerate(self.panels):
            ax = draw(ax=figure.add_subplot(1, len(self.panels), n + 1))
        handles, labels = ax.get_legend_handles_labels()
        figure.legend(
            handles, labels, loc="outside upper left", ncols=4, fontsize="small", frameon=False
        )
        if self.marks:
            marks = printable(self.marks)
            figure.supxlabel(marks, x=0.995, ha="right", fontsize="x-small", color="#555555")
        return figure


def _prevalence(runs: Simulation, series: str) -> Curve:
    time, means = yearly_means(runs, series)
    ahead = time >= runs.scenario.run.origin - 1e-9
    return time[ahead], means[:, ahead].mean(axis=0, dtype=float)


def _elimination(runs: Simulation) -> Curve:
    time = runs.time[runs.time >= runs.scenario.run.origin - 1e-9]
    return time, np.mean(runs.elimination.times[:, None] <= time, axis=0)


def _cases(cases: Cases) -> Curve:
    middles = cases.run.origin + (cases.edges[:-1] + cases.edges[1:]) / 2
    return middles, cases.by_year.mean(axis=0) / np.diff(cases.edges)


def _quantities(options: Mapping[str, Option], scenario: Scenario) -> list[_Quantity]:
    runs = {name: option.runs for name, option in options.items()}
    titles = {"dog_prevalence": "plot.dogs_infected", "sheep_prevalence": "plot.sheep_infected"}
    quantities = [
        _Quantity(Message(code), {name: _prevalence(runs[name], series) for name in runs})
        for series, code in titles.items()
    ]
    gone = {name: _elimination(runs[name]) for name in runs}
    if any(values.any() for _, values in gone.values()):
        quantities.append(_Quantity(Message("plot.chance_of_elimination"), gone, is_chance=True))
    if scenario.people is not None:
        cases = {name: _cases(option.diagnoses) for name, option in options.items()}
        if all(np.isfinite(values).all() for _, values in cases.values()):
            quantities.append(_Quantity(Message("director.yearly_cases"), cases, is_share=False))
    return quantities


def _draw(
    quantity: _Quantity, names: list[str], scenario: Scenario, letters: int, *, ax: "Axes"
) -> "Axes":
    """`letters` is the panel's width."""
    from matplotlib.ticker import MaxNLocator, NullLocator, StrMethodFormatter

    from jaxecho.report import style

    assert scenario.plan is not None
    style.axes(ax)
    for name, curve in quantity.curves.items():
        line, width = _LINES[names.index(name)]
        ax.plot(*curve, **style.line(line), linewidth=width, clip_on=False, label=printable(name))
    goal_year = printable(Message("director.goal_year"))
    ax.axvline(scenario.plan.by, color="#777777", linewidth=0.8, zorder=0, label=goal_year)
    ax.set_xlim(scenario.run.origin, scenario.run.end)
    ax.xaxis.set_major_locator(MaxNLocator(letters // 6, integer=True, steps=[1, 2, 5, 10]))
    if quantity.is_stretched:
        top = math.floor(math.log10(quantity.highest))
        ax.set_yscale("symlog", linthresh=10.0 ** (top - 2), linscale=0.5)
        ax.set_yticks([0, *10.0 ** np.arange(top - 2, top + 2)])
        ax.yaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.set_ylim(0, 10.0 ** (min(top + 1, 0) if quantity.is_share else top + 1))
    else:
        ax.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        ax.set_ylim(0, 1 if quantity.is_chance else 1.08 * quantity.highest or 1)
    style.finish(ax, "", "", percent=quantity.is_share)
    title = "\n".join(wrapped(printable(quantity.title), letters))
    ax.set_title(title, loc="left", fontsize="small")
    ax.tick_params(labelsize="small")
    return ax


def options_picture(options: Mapping[str, Option | None], scenario: Scenario) -> Picture:
    """`options` has stopping, carrying on and the plan, in that order, by name."""
    from jaxecho.report.control_plots import warning_labels

    simulated = {name: option for name, option in options.items() if option}
    quantities = _quantities(simulated, scenario)
    letters = 80 // len(quantities)
    panels = [functools.partial(_draw, one, list(options), scenario, letters) for one in quantities]
    caption = sentences(
        Message("director.caption" if len(simulated) > 1 else "plan_report.outlook_caption"),
        Message("director.stretched") if any(one.is_stretched for one in quantities) else "",
    )
    labels = warning_labels(scenario)
    marks = joined([labels["title"], Message("plot.synthetic") if labels["synthetic"] else ""])
    return _Row("outlook", caption, panels, height=2.35, marks=marks)

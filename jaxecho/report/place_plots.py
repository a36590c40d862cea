"""The places of a result, in order."""

import numpy as np
from matplotlib.axes import Axes

from jaxecho.calibration.result import RecordsFit
from jaxecho.errors import InputError
from jaxecho.messages import Message, printable, year_text
from jaxecho.planning.result import Plan
from jaxecho.report import style
from jaxecho.report.control_plots import Runs, warning_labels
from jaxecho.report.plot_inputs import checked
from jaxecho.report.topics.places import (
    dog_prevalence_by_place,
    most_effective,
    prevalence_at_present,
    worst_first,
)
from jaxecho.report.views.records_fit import most_infected_first
from jaxecho.study.pipeline import Study
from jaxecho.transmission.programmes import ProgrammeComparison

_MOST_NAMES = 18
_LONGEST_NAME = 20

_Ranking = tuple[list[str], np.ndarray, tuple[str, str]]
"""Names; each one's share before, and its share after with two ends; and words for both times."""


def _fitted_ranking(fit: RecordsFit) -> _Ranking:
    names = most_infected_first(fit)
    shares = [
        (before.estimate, now.estimate, now.lower, now.upper)
        for before, now, _ in map(fit.places.__getitem__, names)
    ]
    times = Message("column.before_control"), Message("plot.now_with_interval")
    return names, np.array(shares), times


def _simulated_ranking(result: Runs) -> _Ranking:
    if isinstance(result, Study):
        result = result.programmes
    year = result.scenario.run.end
    programme = ""
    if isinstance(result, ProgrammeComparison):
        programme = most_effective(result)
        result = result.outcomes[programme].simulation
    elif isinstance(result, Plan):
        year = result._best.goal.by
        programme = Message("plan_report.the_plan")
        result = result.simulation
    origin = result.scenario.run.origin
    names = worst_first(result, year)
    before = prevalence_at_present(result, "dog_prevalence")
    after = dog_prevalence_by_place(result, year)
    shares = [
        (before[name], after[name].mean(), *np.quantile(after[name], [0.025, 0.975]))
        for name in names
    ]
    code = "plot.year_under_programme" if programme else "plot.year_of_runs"
    later = Message(code, year=year_text(year), programme=programme)
    return names, np.array(shares), (Message("people_report.year", year=year_text(origin)), later)


def _label(rank: int, name: str) -> str:
    short = name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"
    return printable(f"{rank + 1}. {short}")


@checked
def places(result: Runs | RecordsFit, *, ax: Axes | None = None) -> Axes:
    """The share of dogs infected in each place, before and after, with the worst at the top.

    Args:
        result: A simulation, a comparison of programmes, a plan, a study or a fit to records, with
            places. Of programmes, it shows the one that leaves the fewest dogs infected.
        ax: The axes to draw on.

    Returns:
        The axes. If the places are many, all are drawn, but only some are named.
    """
    if result.scenario.places is None:
        raise InputError(Message("plot.no_places"))
    names, shares, times = (
        _fitted_ranking(result) if isinstance(result, RecordsFit) else _simulated_ranking(result)
    )
    ax = style.axes(ax)
    ranks = np.arange(len(names))
    before, after, lower, upper = shares.T
    size = float(np.clip(250 / ranks.size, 2, 6))
    width = min(150 / ranks.size, 3)
    ax.hlines(ranks, lower, upper, color=style.colour(0), alpha=0.4, linewidth=width)
    earlier = ax.plot(
        before, ranks, "D", color=style.colour(1), markerfacecolor="none", markersize=0.8 * size
    )
    later = ax.plot(after, ranks, "o", color=style.colour(0), markersize=size, clip_on=False)
    named = np.unique(np.linspace(0, ranks.size - 1, _MOST_NAMES).round().astype(int))
    ax.set_yticks(named, [_label(n, names[n]) for n in named], fontsize="small", parse_math=False)
    ax.set(xlim=(0, None), ylim=(1.01 * ranks.size - 0.5, -0.5 - 0.01 * ranks.size))
    style.tick_percentages(ax.xaxis)
    legend = zip((earlier[0], later[0]), times, strict=True)
    warnings = warning_labels(result.scenario)
    return style.finish(ax, Message("plot.dogs_infected"), "", legend, below=True, **warnings)

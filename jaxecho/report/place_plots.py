"""The places of a result, in order."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from jaxecho.calibration.fit import RecordsFit
from jaxecho.errors import InputError
from jaxecho.messages import printable, year_text
from jaxecho.planning.result import Plan
from jaxecho.report import style
from jaxecho.report.control_plots import Runs, flags
from jaxecho.report.plot_inputs import checked
from jaxecho.report.topics.places import dogs_infected, most_effective, ranked, worst_first
from jaxecho.study.pipeline import Study
from jaxecho.transmission.programmes import ProgrammeComparison

_MOST_NAMES, _LONGEST_NAME = 18, 20

_Ranking = tuple[list[str], np.ndarray, tuple[str, str]]
"""Names; each one's share before, and its share after with two ends; and words for both times."""


def _of_a_fit(fit: RecordsFit) -> _Ranking:
    names = ranked({k: own.dog_prevalence_at_present.estimate for k, own in fit.places.items()})
    shares = [
        (before.estimate, now.estimate, now.lower, now.upper)
        for before, now, _ in map(fit.places.__getitem__, names)
    ]
    return names, np.array(shares), ("before control", "now, with 95% interval")


def _of_runs(result: Runs) -> _Ranking:
    if isinstance(result, Study):
        result = result.programmes
    year, under = result.scenario.run.end, ""
    if isinstance(result, ProgrammeComparison):
        name = most_effective(result)
        result, under = result.outcomes[name].simulation, f" with {name}"
    elif isinstance(result, Plan):
        year, under = result._best.goal.by, " with the plan"
        result = result.simulation
    origin, names = result.scenario.run.origin, worst_first(result, year)
    before, after = dogs_infected(result, origin), dogs_infected(result, year)
    shares = [
        (before[k].mean(), after[k].mean(), *np.quantile(after[k], [0.025, 0.975])) for k in names
    ]
    times = f"year {year_text(origin)}", f"year {year_text(year)}{under}: mean, 95% of runs"
    return names, np.array(shares), times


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
        raise InputError("The result has no places.")
    names, shares, times = _of_a_fit(result) if isinstance(result, RecordsFit) else _of_runs(result)
    ax, ranks, (before, after, lower, upper) = style.axes(ax), np.arange(len(names)), shares.T
    size = float(np.clip(250 / ranks.size, 2, 6))
    ax.hlines(
        ranks, lower, upper, color=style.colour(0), alpha=0.4, linewidth=min(150 / ranks.size, 3)
    )
    earlier = ax.plot(
        before, ranks, "D", color=style.colour(1), markerfacecolor="none", markersize=0.8 * size
    )
    later = ax.plot(after, ranks, "o", color=style.colour(0), markersize=size, clip_on=False)
    named = np.unique(np.linspace(0, ranks.size - 1, _MOST_NAMES).round().astype(int))
    ax.set_yticks(named, [_label(n, names[n]) for n in named], fontsize="small", parse_math=False)
    ax.set(xlim=(0, None), ylim=(1.01 * ranks.size - 0.5, -0.5 - 0.01 * ranks.size))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
    legend = zip((earlier[0], later[0]), times, strict=True)
    return style.finish(ax, "dogs infected", "", legend, below=True, **flags(result.scenario))

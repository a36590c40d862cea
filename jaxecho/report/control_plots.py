"""Plots of the life cycle, of control and of extinction."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from jaxecho.errors import InputError, require_choice
from jaxecho.extinction.gillespie import ExtinctionTimes
from jaxecho.extinction.law import ExtinctionLaw
from jaxecho.messages import Message
from jaxecho.notes import SYNTHETIC, WEAK_FIT, marked
from jaxecho.planning.result import Plan
from jaxecho.report import style
from jaxecho.report.plot_inputs import checked
from jaxecho.report.topics.people import currency_of
from jaxecho.report.topics.series import series_label
from jaxecho.study.pipeline import Study
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.result import Simulation
from jaxecho.transmission.rollout import Rollout
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.cycle import PREVALENCES
from jaxecho.transmission.solvers.time_course import TimeCourse

Runs = Simulation | ProgrammeComparison | Plan | Study
_YEARS_BEFORE = 3
_MOST_POINTS = 2000
_MOST_LINES = 100


def _simulations(result: Runs) -> dict[str, Simulation]:
    if isinstance(result, Study):
        result = result.programmes
    if isinstance(result, ProgrammeComparison):
        return {name: outcome.simulation for name, outcome in result.outcomes.items()}
    if isinstance(result, Plan):
        return {Message("plan_report.the_plan"): result.simulation}
    return {Message("plot.simulated"): result}


def _time_label(scenario: Scenario) -> str:
    return Message("plot.years") if scenario.run.present is None else Message("plot.year")


def warning_labels(scenario: Scenario) -> dict[str, Any]:
    """The options of `style.finish` that mark a weak fit and synthetic data."""
    title = Message("plot.weak_fit") if marked(scenario.notes, WEAK_FIT) else ""
    return {"title": title, "synthetic": bool(marked(scenario.notes, SYNTHETIC))}


def plan_of(result: Plan | Study) -> Plan:
    if not isinstance(result, Study):
        return result
    if result.plan is None:
        raise InputError(Message("plot.no_plan"))
    return result.plan


def _valid_runs(result: TimeCourse | Rollout) -> tuple[np.ndarray, np.ndarray, str]:
    """The times, which runs of a batch are not NaN throughout, and a title that counts the rest."""
    times = np.asarray(result.time).reshape(-1, np.shape(result.time)[-1])
    is_valid = ~np.isnan(np.asarray(result.dog_prevalence).reshape(times.shape)).all(axis=1)
    if not is_valid.any():
        raise InputError(Message("plot.all_nan", kind=type(result).__name__))
    title = "" if is_valid.all() else Message("plot.without_nan_runs", runs=np.sum(~is_valid))
    return times[0], is_valid, title


def _draw_arrays(result: TimeCourse | Rollout, series: str, ax: Axes | None) -> Axes:
    """These hold no scenario, so the axis starts a little before anything first changes."""
    by_series = {name: getattr(result, name) for name in PREVALENCES} | result.by_host
    require_choice("series", series, by_series)
    time, is_valid, title = _valid_runs(result)
    rows = np.asarray(by_series[series]).reshape(-1, time.size)[is_valid]
    ax = style.axes(ax)
    name = Message("plot.one_run") if isinstance(result, Rollout) else Message("plot.mean_field")
    if len(rows) == 1:
        legend = [(ax.plot(time, rows[0], **style.line(0))[0], name)]
    else:
        shown = rows[:_MOST_LINES]
        lines = ax.plot(time, shown.T, color=style.GREY, linewidth=0.6)
        mean = np.ma.masked_invalid(rows).mean(axis=0).filled(np.nan)
        which = Message("plot.every_run")
        if len(shown) < len(rows):
            which = Message("plot.first_runs", runs=len(shown))
        line = ax.plot(time, mean, **style.line(0))[0]
        legend = [(line, Message("plot.mean_of_runs", runs=len(rows))), (lines[0], which)]
    has_changed = ~np.isclose(rows, rows[:, :1], rtol=1e-3).all(axis=0)
    ax.set_xlim(max(time[0], time[has_changed.argmax()] - _YEARS_BEFORE), time[-1])
    ax.set_ylim(0, ax.get_ylim()[1] * (1 + 0.1 * len(legend)))
    style.tick_whole_years(ax)
    axis_labels = Message("plot.year"), series_label(series)
    return style.finish(ax, *axis_labels, legend, title=title, percent=True)


@checked
def time_course(
    result: Runs | TimeCourse | Rollout, series: str = "dog_prevalence", *, ax: Axes | None = None
) -> Axes:
    """The mean over runs, in a band that holds 95% of them.

    Args:
        result: A simulation, a comparison of programmes, a plan or a study. What `time_course` or
            `rollout` gives is one line; a batch of those is drawn run by run, with its mean.
        series: A key of a simulation's `series`; or for the last two, the name of a prevalence.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, TimeCourse | Rollout):
        return _draw_arrays(result, series, ax)
    simulations = _simulations(result)
    require_choice("series", series, next(iter(simulations.values())).series)
    ax = style.axes(ax)
    legend = []
    percent = "prevalence" in series
    for n, (name, simulation) in enumerate(simulations.items()):
        run = simulation.scenario.run
        before = _YEARS_BEFORE if run.present is None else run.burn_in
        shown = np.flatnonzero(simulation.time >= run.origin - before)
        shown = shown[:: 1 + shown.size // _MOST_POINTS]
        time = simulation.time[shown]
        mean, lower, upper = (curve[shown] for curve in simulation.band(series))
        ax.fill_between(time, lower, upper, color=style.colour(n), alpha=0.13, linewidth=0)
        legend.append((ax.plot(time, mean, **style.line(n))[0], name))
    if isinstance(result, Simulation) and percent:
        mean_field = (result._mean_field._asdict() | result._mean_field.by_host)[series][shown]
        legend.append((ax.plot(time, mean_field, **style.line(1))[0], Message("plot.mean_field")))
    scenario = simulation.scenario
    if scenario.history:
        present = ax.axvline(run.origin, color=style.GREY, zorder=0)
        legend.append((present, Message("plot.the_present")))
    ax.set_xlim(time[0], time[-1])
    ax.set_ylim(top=ax.get_ylim()[1] * (1 + 0.07 * len(legend)))
    style.tick_whole_years(ax)
    axis_labels = _time_label(scenario), series_label(series)
    return style.finish(ax, *axis_labels, legend, percent=percent, **warning_labels(scenario))


def _draw_eliminated_rollouts(result: Rollout, ax: Axes | None) -> Axes:
    time, is_valid, title = _valid_runs(result)
    ends = np.sort(np.ravel(result.elimination_time)[is_valid])
    gone = np.searchsorted(ends, time, "right") / ends.size
    ax = style.axes(ax)
    line = ax.plot(time, gone, clip_on=False, **style.line(0))[0]
    ax.set(xlim=(time[0], time[-1]), ylim=(0, 1))
    style.tick_whole_years(ax)
    legend = [(line, Message("plot.runs", runs=ends.size))]
    axis_labels = Message("plot.year"), Message("plot.chance_of_elimination")
    return style.finish(ax, *axis_labels, legend, title=title, percent=True)


@checked
def elimination(result: Runs | Rollout, *, ax: Axes | None = None) -> Axes:
    """The share of runs in which the parasite has gone, by year.

    Args:
        result: A simulation, a comparison of programmes, a plan, a study or a batch of rollouts.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Rollout):
        return _draw_eliminated_rollouts(result, ax)
    ax = style.axes(ax)
    legend = []
    for n, (name, simulation) in enumerate(_simulations(result).items()):
        scenario = simulation.scenario
        years = np.linspace(scenario.run.origin, scenario.run.end, 400)
        ends = np.sort(simulation.elimination.times)
        gone = np.searchsorted(ends, years, "right") / simulation.replicates
        legend.append((ax.plot(years, gone, clip_on=False, **style.line(n))[0], name))
    ax.set(xlim=(years[0], years[-1]), ylim=(0, 1))
    style.tick_whole_years(ax)
    axis_labels = _time_label(scenario), Message("plot.chance_of_elimination")
    return style.finish(ax, *axis_labels, legend, percent=True, **warning_labels(scenario))


@checked
def frontier(plan: Plan | Study, *, ax: Axes | None = None) -> Axes:
    """The least cost of meeting the goal by each year.

    Args:
        plan: From `plan`, or a study that has one.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    plan = plan_of(plan)
    if not plan.frontier:
        raise InputError(Message("plot.no_frontier"))
    ax = style.axes(ax)
    years, costs = np.array([point[:2] for point in plan.frontier]).T
    forecast = Message("plot.forecast" if plan.same_everywhere is None else "plot.uniform_forecast")
    confirmed = Message("plot.confirmed_plan", chance=plan.probability.estimate)
    line = ax.plot(years, costs, marker="o", **style.line(0))[0]
    star = ax.plot(plan._best.goal.by, plan.cost, "*", markersize=14, color=style.colour(1))[0]
    legend = [(line, forecast), (star, confirmed)]
    if (never := years[np.isnan(costs)]).size:
        near_top = np.full(never.size, 0.97)
        marks = ax.plot(never, near_top, "x", color=style.INK, transform=ax.get_xaxis_transform())
        legend.append((marks[0], Message("plan_report.out_of_reach")))
    ax.set_ylim(0, 1.15 * np.nanmax([*costs, plan.cost, 1.0]))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    cost = Message("column.cost")
    if currency := currency_of(plan._given):
        cost = Message("common.with_aside", text=cost, aside=currency)
    return style.finish(ax, Message("plot.goal_year"), cost, legend, **warning_labels(plan._given))


def _histogram(ax: Axes, simulated: ExtinctionTimes, last: float) -> tuple[Artist, str]:
    runs, edges = np.histogram(simulated.times, np.linspace(0, last, 50))
    density = runs / simulated.times.size / edges[1]
    return ax.stairs(density, edges, fill=True, color=style.GREY), Message("plot.simulated")


def _draw_extinction_times(simulated: ExtinctionTimes, ax: Axes | None) -> Axes:
    ended = simulated.times[np.isfinite(simulated.times)]
    if not ended.size:
        raise InputError(Message("plot.none_extinct"))
    ax = style.axes(ax)
    legend = [_histogram(ax, simulated, ended.max())]
    ax.set_xlim(0, ended.max())
    title = Message("plot.died_out", extinct=ended.size, runs=simulated.times.size)
    axis_labels = Message("plot.time_to_extinction"), Message("plot.density")
    return style.finish(ax, *axis_labels, legend, title=title)


@checked
def extinction(
    law: ExtinctionLaw | ExtinctionTimes,
    simulated: ExtinctionTimes | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The density of the time to extinction: exact, Gumbel, and simulated if given.

    Args:
        law: From `extinction_law`; or simulated times, to draw them alone.
        simulated: From `simulate_extinction`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(law, ExtinctionTimes):
        if simulated is not None:
            raise InputError(Message("plot.law_first"))
        return _draw_extinction_times(law, ax)
    ax = style.axes(ax)
    legend: style.Legend = []
    share = 0.999 if law.regime == "subcritical" else 0.9
    last = float(law.quantile(share * float(law.probability)))
    times = np.linspace(0, last if 0 < last < np.inf else 1.0, 128)
    if simulated is not None:
        legend.append(_histogram(ax, simulated, times[-1]))
    exact = ax.plot(times, np.asarray(law.density(times)), **style.line(0))[0]
    legend.append((exact, Message("plot.exact_branching_law")))
    if law.gumbel_applies:
        gumbel = ax.plot(times, np.asarray(law.gumbel.density(times)), **style.line(1))[0]
        legend.append((gumbel, Message("extinction_report.gumbel")))
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.35 * ax.get_ylim()[1]))
    return style.finish(ax, Message("plot.time_to_extinction"), Message("plot.density"), legend)

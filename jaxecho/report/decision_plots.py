"""Plots of what a programme does for people, and of a plan as a whole."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxecho.errors import InputError
from jaxecho.planning.result import Plan
from jaxecho.report import style
from jaxecho.report.control_plots import flags, plan_of
from jaxecho.report.plot_inputs import checked
from jaxecho.study.pipeline import Study
from jaxecho.transmission.people import Benefit, why_no_cases
from jaxecho.transmission.programmes import ProgrammeComparison


def _incidence(benefit: Benefit) -> np.ndarray:
    """The middle of each year, and the mean and the ends of its incidence."""
    starts = np.array([own.year for own in benefit.by_year])
    each = [(own.estimate, own.lower, own.upper) for _, _, own in benefit.by_year]
    return np.vstack([(starts + np.append(starts[1:], benefit.until)) / 2, np.transpose(each)])


@checked
def people(result: ProgrammeComparison | Plan | Study, *, ax: Axes | None = None) -> Axes:
    """The incidence in people under each programme, or a plan, in a band that holds 95% of runs.

    Args:
        result: A comparison of programmes, a plan or a study, whose scenario has `[people]`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(result, Study):
        result = result.programmes
    if isinstance(result, Plan):
        scenario, benefits = result._given, {"the plan": result.people}
    else:
        scenario, benefits = result.scenario, {k: own.people for k, own in result.outcomes.items()}
    if scenario.people is None:
        raise InputError("The scenario has no [people] table.")
    ax, legend = style.axes(ax), []
    for n, (name, benefit) in enumerate(benefits.items()):
        assert benefit is not None
        year, mean, lower, upper = _incidence(benefit)
        if np.isnan(mean).all() and not n:
            reason = textwrap.fill(why_no_cases(scenario), 60)
            ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
        ax.fill_between(year, lower, upper, color=style.colour(n), alpha=0.13, linewidth=0)
        legend.append((ax.plot(year, mean, **style.line(n))[0], name))
    ax.set(xlim=(scenario.run.origin, year[-1] + 0.5), ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return style.finish(ax, "year", "cases a year in 100,000 people", legend, **flags(scenario))


@checked
def outlook(plan: Plan | Study, *, ax: Axes | None = None) -> Axes:
    """Dogs, sheep, people and the chance of elimination under a plan, on one scale of shares.

    Args:
        plan: From `plan`, or a study that has one.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    plan = plan_of(plan)
    ax, runs, run = style.axes(ax), plan.simulation, plan._given.run
    legend: list[tuple[Any, str]] = []
    ahead = runs.time >= run.origin
    for n, host in enumerate(("dogs", "sheep")):
        mean = runs.series["dog_prevalence" if host == "dogs" else "sheep_prevalence"].mean(axis=0)
        legend.append(
            (ax.plot(runs.time[ahead], mean[ahead], **style.line(n))[0], f"{host} infected")
        )
    if plan.people is not None and plan.people.by_year[0].cases.estimate > 0:
        year, mean, *_ = _incidence(plan.people)
        line = ax.plot(year, mean / mean[0], **style.line(3), linewidth=2.2)[0]
        legend.append((line, "human cases (now = 100%)"))
    gone = np.mean(runs.elimination.times[:, None] <= runs.time[ahead], axis=0)
    line = ax.plot(runs.time[ahead], gone, **style.line(2))[0]
    legend.append((line, "chance of elimination"))
    if years := plan.calendar:
        span = ax.axvspan(run.origin, years[-1].year + 1, color="#efefef", linewidth=0, zorder=0)
        legend.append((span, "years of control"))
    ax.set_xlim(run.origin, run.end)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return style.finish(ax, "year", "", legend, percent=True, below=True, **flags(plan._given))

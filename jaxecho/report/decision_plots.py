"""Plots of what a programme does for people, and of a plan as a whole."""

import textwrap

import numpy as np
from matplotlib.axes import Axes

from jaxecho.errors import InputError
from jaxecho.messages import Message, printable
from jaxecho.planning.result import Plan
from jaxecho.report import style
from jaxecho.report.control_plots import plan_of, warning_labels
from jaxecho.report.plot_inputs import checked
from jaxecho.study.pipeline import Study
from jaxecho.transmission.people import Benefit, why_no_cases
from jaxecho.transmission.programmes import ProgrammeComparison


def _incidence(benefit: Benefit) -> np.ndarray:
    """The middle of each year, and the mean and the ends of its incidence."""
    starts = np.array([year.year for year in benefit.by_year])
    bands = style.ends(rate for _, _, rate in benefit.by_year)
    return np.vstack([(starts + np.append(starts[1:], benefit.until)) / 2, bands])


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
        scenario = result._given
        benefits: dict[str, Benefit | None] = {Message("plan_report.the_plan"): result.people}
    else:
        scenario = result.scenario
        benefits = {name: outcome.people for name, outcome in result.outcomes.items()}
    if scenario.people is None:
        raise InputError(Message("plot.no_people"))
    ax = style.axes(ax)
    legend = []
    for n, (name, benefit) in enumerate(benefits.items()):
        assert benefit is not None
        year, mean, lower, upper = _incidence(benefit)
        if np.isnan(mean).all() and not n:
            reason = textwrap.fill(printable(why_no_cases(scenario)), 60)
            ax.text(0.5, 0.5, reason, ha="center", va="center", transform=ax.transAxes)
        ax.fill_between(year, lower, upper, color=style.colour(n), alpha=0.13, linewidth=0)
        legend.append((ax.plot(year, mean, **style.line(n))[0], name))
    ax.set(xlim=(scenario.run.origin, year[-1] + 0.5), ylim=(0, None))
    style.tick_whole_years(ax)
    axis_labels = Message("plot.year"), Message("plot.incidence")
    return style.finish(ax, *axis_labels, legend, **warning_labels(scenario))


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
    ax = style.axes(ax)
    runs = plan.simulation
    run = plan._given.run
    legend: style.Legend = []
    ahead = runs.time >= run.origin
    labels = {
        "dog_prevalence": Message("plot.dogs_infected"),
        "sheep_prevalence": Message("plot.sheep_infected"),
    }
    for n, (series, label) in enumerate(labels.items()):
        mean = runs.series[series].mean(axis=0)
        legend.append((ax.plot(runs.time[ahead], mean[ahead], **style.line(n))[0], label))
    if plan.people is not None and plan.people.by_year[0].cases.estimate > 0:
        year, mean, *_ = _incidence(plan.people)
        line = ax.plot(year, mean / mean[0], **style.line(3), linewidth=2.2)[0]
        legend.append((line, Message("plot.relative_cases")))
    gone = np.mean(runs.elimination.times[:, None] <= runs.time[ahead], axis=0)
    line = ax.plot(runs.time[ahead], gone, **style.line(2))[0]
    legend.append((line, Message("plot.chance_of_elimination")))
    if years := plan.calendar:
        span = ax.axvspan(run.origin, years[-1].year + 1, color="#efefef", linewidth=0, zorder=0)
        legend.append((span, Message("plot.years_of_control")))
    ax.set_xlim(run.origin, run.end)
    style.tick_whole_years(ax)
    warnings = warning_labels(plan._given)
    return style.finish(ax, Message("plot.year"), "", legend, percent=True, below=True, **warnings)

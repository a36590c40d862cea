"""Plots of prevalence by age: fits against their surveys."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer

from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.inference.by_sheep import SheepProblem
from jaxecho.inference.checks.probabilities import Probabilities
from jaxecho.inference.compare import Comparison
from jaxecho.inference.maximise import Solution
from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.regression.probabilities import HostProbabilities
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.result import Fit, has_maximum
from jaxecho.messages import Message, year_text
from jaxecho.models.base import Model
from jaxecho.models.fertility import Fertility
from jaxecho.models.grouped import Grouped
from jaxecho.models.regression import Regression
from jaxecho.numerics.precision import in_float64
from jaxecho.report import style
from jaxecho.report.plot_inputs import Fitted, checked, fit_of, require_single
from jaxecho.report.topics.series import host_name
from jaxecho.surveys.age_classes import AgeClasses
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.descriptive import SurveySummary, exact_prevalence
from jaxecho.surveys.survey import Survey, is_synthetic
from jaxecho.transmission.snapshot import Snapshot
from jaxecho.transmission.solvers.by_age import PrevalenceByAge

_MOST_COMPARED = 4
_MOST_AGES = 7
_TIMES_SHOWN = 5
_OLDEST_WITHOUT_SURVEY = 10.0
_CURVE = np.linspace(0.01, 1, 64) ** 1.5
"""The ages at which a curve is drawn, as shares of the oldest."""

Cuts = Sequence[float] | None
"""The ages between age classes, in years."""


def labelled_models(result: Fitted | Solution | Model) -> list[tuple[str, Model]]:
    if isinstance(result, Fitted):
        model = fit_of(result).model
    else:
        model = result.model if isinstance(result, Solution) else result
        for value in model.parameters.values():
            require_single(result, value, 0)
    if isinstance(result, Solution) and not result.converged:
        return [(Message("plot.not_converged", model=model.name), model)]
    if isinstance(model, Grouped):
        return list(zip(model.labels, model.members(), strict=True))
    if isinstance(model, Regression):
        return [(Message("plot.reference_host", model=model.name), model.law)]
    return [(model.name, model)]


def classes_of(survey: Survey, cuts: Cuts = None) -> AgeClasses:
    return AgeClasses.for_ages((survey.age + survey.age_upper) / 2, cuts)


def _prevalence(infected: np.ndarray, weight: np.ndarray) -> Estimate:
    """Unequal weights count as fewer hosts (Kish's effective size)."""
    share = np.average(infected, weights=weight)
    size = round(weight.sum() ** 2 / (weight @ weight))
    return exact_prevalence(round(share * size), size)


@in_float64
def _of_surveyed_hosts(
    fit: Fit, problem: RegressionProblem, cuts: Cuts
) -> tuple[list[float], list[float]]:
    """By age class: the mean age, and the mean of each host's own chance of being infected."""
    hosts = problem.cells.by_age()[0]
    profiles = problem.profiles
    infected = 1 - HostProbabilities(hosts, profiles).over_flocks(fit.model)  # type: ignore[arg-type]
    classes = classes_of(fit.survey, cuts).of(hosts.age)
    weight = hosts.hosts * (profiles.weight * problem.flock_weight[profiles.flock])[hosts.group]
    members = [classes == c for c in np.unique(classes)]
    ages = [np.average(hosts.age[in_class], weights=hosts.hosts[in_class]) for in_class in members]
    return ages, [np.average(infected[in_class], weights=weight[in_class]) for in_class in members]


def _share_of_cysts(fertile: np.ndarray, cysts: np.ndarray) -> Estimate:
    """The cysts of one sheep are alike, so they count as fewer, by the design effect."""
    share = fertile.sum() / cysts.sum()
    variance = np.sum((fertile - share * cysts) ** 2) / cysts.sum() ** 2
    size = min(share * (1 - share) / variance, cysts.sum()) if variance > 1e-20 else cysts.size
    return exact_prevalence(float(share * size), float(size))


def _draw_observed(
    ax: Axes, survey: Survey, chosen: slice | np.ndarray, cuts: Cuts, **look: Any
) -> ErrorbarContainer:
    """The prevalence of the `chosen` hosts in each age class, with its interval."""
    age = (survey.age + survey.age_upper)[chosen] / 2
    infected = survey.count[chosen] > 0
    classes = classes_of(survey, cuts).of(age)
    members = [classes == c for c in np.unique(classes)]
    weight = np.ones(age.size) if survey.weight is None else survey.weight[chosen]
    estimates = (_prevalence(infected[in_class], weight[in_class]) for in_class in members)
    return _draw_shares(ax, [age[in_class].mean() for in_class in members], estimates, **look)


def _draw_cysts_by_sheep(ax: Axes, survey: Survey, cuts: Cuts, **look: Any) -> ErrorbarContainer:
    """The share of cysts that are fertile in each age class, with its interval."""
    age = (survey.age + survey.age_upper) / 2
    cysts, fertile = np.asarray(survey._cysts), np.asarray(survey._fertile)
    classes = classes_of(survey, cuts).of(age)
    members = [(classes == c) & (cysts > 0) for c in np.unique(classes[cysts > 0])]
    estimates = (_share_of_cysts(fertile[in_class], cysts[in_class]) for in_class in members)
    return _draw_shares(ax, [age[in_class].mean() for in_class in members], estimates, **look)


def _draw_shares(
    ax: Axes, ages: Sequence[float], estimates: Iterable[Estimate], **look: Any
) -> ErrorbarContainer:
    shares, lower, upper = style.ends(estimates)
    reach = shares - lower, upper - shares
    return ax.errorbar(ages, shares, reach, linestyle="", capsize=2, markersize=5, **look)


@in_float64
def _curves(fit: Fit, ages: np.ndarray) -> np.ndarray:
    """Each group's prevalence. The fitter's quick schemes compile sooner than `prevalence`."""
    members = fit.model.members()
    if fit.model.traits.outcome == "density":
        return np.array([member.prevalence(ages) for member in members])
    age = np.tile(ages, len(members))
    group = np.arange(len(members)).repeat(ages.size)
    hosts = Cells(age, age, 0 * age, 0 * age, group, np.ones(age.size))
    return 1 - Probabilities(fit, hosts, 0 * age, 0 * age).under(fit.model).reshape(-1, ages.size)


def _draw_snapshot(snapshot: Snapshot, cuts: Cuts, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    legend = []
    for n, (name, survey) in enumerate({"dogs": snapshot.dogs, "sheep": snapshot.sheep}.items()):
        look = {"color": style.colour(n), "marker": style.marker(n)}
        legend.append((_draw_observed(ax, survey, slice(None), cuts, **look), host_name(name)))
    ax.set_xlim(left=0)
    title = Message("people_report.year", year=year_text(snapshot.time))
    axis_labels = Message("plot.age"), Message("plot.infected_with_interval")
    return style.finish(ax, *axis_labels, legend, title=title, synthetic=True, percent=True)


def _draw_ages_through_time(result: PrevalenceByAge, ax: Axes | None) -> Axes:
    require_single(result, result.prevalence, 2)
    time, ages, shares = map(np.asarray, result)
    ax = style.axes(ax)
    if ages.size <= _MOST_AGES:
        x = time
        rows = shares.T
        labels = [Message("plot.aged", age=age) for age in ages]
    else:
        shown = np.unique(np.linspace(0, time.size - 1, _TIMES_SHOWN).round().astype(int))
        order = np.argsort(ages)
        x = ages[order]
        rows = shares[shown][:, order]
        labels = [Message("people_report.year", year=year_text(year)) for year in time[shown]]
    lines = [ax.plot(x, row, **style.line(n))[0] for n, row in enumerate(rows)]
    ax.margins(x=0)
    axis_labels = Message("plot.year" if x is time else "plot.age"), Message("column.infected")
    return style.finish(ax, *axis_labels, zip(lines, labels, strict=True), percent=True)


def _drawable(result: object) -> Sequence[Fit | Survey | Solution | Model]:
    """What `prevalence` draws of a result."""
    if isinstance(result, Comparison):
        return [*filter(has_maximum, result)][:_MOST_COMPARED] or [result.best.survey]
    if isinstance(result, Bootstrap):
        return [result.fit]
    if isinstance(result, SurveySummary):
        return [result.survey]
    if isinstance(result, Fit | Survey | Solution | Model):
        return [result]
    raise InputError(Message("plot.drawn_alone", kind=type(result).__name__))


@checked
def prevalence(
    *fits: Fitted | Survey | SurveySummary | Solution | Model | Snapshot | PrevalenceByAge,
    age_classes: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Prevalence by age class with exact 95% intervals, and each fit's curve.

    Args:
        *fits: A survey or its summary, and any fits, bootstraps, models or results of `maximise`.
            A comparison gives its best four fits. Without a survey, the ages run to 10 years.
            Or one snapshot. Or one result of `prevalence_by_age`: up to seven ages are drawn
            through time, and more as a curve at each of five times.
        age_classes: The ages at which to cut, in years. By default they are chosen from the survey.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if not fits:
        raise InputError(Message("plot.nothing_to_draw"))
    if len(fits) == 1 and isinstance(fits[0], Snapshot):
        return _draw_snapshot(fits[0], age_classes, ax)
    if len(fits) == 1 and isinstance(fits[0], PrevalenceByAge):
        return _draw_ages_through_time(fits[0], ax)
    subjects = [subject for result in fits for subject in _drawable(result)]
    first = next((subject for subject in subjects if isinstance(subject, Fit | Survey)), None)
    survey = first.survey if isinstance(first, Fit) else first
    ages = _CURVE * (_OLDEST_WITHOUT_SURVEY if survey is None else survey.age_upper.max())
    without_data = [subject for subject in subjects if isinstance(subject, Solution | Model)]
    models = [member for subject in without_data for member in labelled_models(subject)]
    ax = style.axes(ax)
    legend: style.Legend = []
    for fit in (subject for subject in subjects if isinstance(subject, Fit)):
        if isinstance(fit._problem, SheepProblem):
            raise InputError(Message("plot.use_fertility"))
        if isinstance(problem := fit._problem, RegressionProblem):
            line = _of_surveyed_hosts(fit, problem, age_classes)
            drawn = ax.plot(*line, marker="x", **style.line(len(legend)))[0]
            legend.append((drawn, Message("plot.same_hosts", model=fit.name)))
            continue
        for (label, _), curve in zip(labelled_models(fit), _curves(fit, ages), strict=True):
            legend.append((ax.plot(ages, curve, **style.line(len(legend)))[0], label))
    for label, model in models:
        curve = np.asarray(model.prevalence(ages))
        legend.append((ax.plot(ages, curve, **style.line(len(legend)))[0], label))
    x_label, y_label = Message("plot.age"), Message("column.infected")
    if survey is None:
        ax.set_xlim(left=0)
        return style.finish(ax, x_label, y_label, legend, percent=True)
    if isinstance(first, Fit) and isinstance(first.model, Grouped):
        for n, label in enumerate(survey._groups[0]):
            look = {"color": style.colour(n), "marker": style.marker(n)}
            in_group = np.asarray(survey.group) == label
            points = _draw_observed(ax, survey, in_group, age_classes, **look)
            legend[n] = (legend[n][0], points[0]), label
    else:
        points = _draw_observed(ax, survey, slice(None), age_classes, color=style.INK, marker="o")
        legend.append((points, Message("plot.observed_with_interval")))
    ax.set_xlim(left=0)
    if survey.outcome != "count":
        y_label = Message("plot.positive_by_any_test" if survey.tests else "column.positive")
    return style.finish(ax, x_label, y_label, legend, synthetic=is_synthetic(survey), percent=True)


@checked
def fertility(fit: Fitted, *, ax: Axes | None = None) -> Axes:
    """The fertile share of cysts by the age of their sheep, and by their own age.

    Args:
        fit: Of the model "fertility"; or its bootstrap, or a comparison in which it is best.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    fit = fit_of(fit)
    if not isinstance(model := fit.model, Fertility):
        raise InputError(Message("plot.needs_fertility"))
    ax = style.axes(ax)
    ages = np.linspace(0, fit.survey.age_upper.max(), 128)
    cuts = np.unique(fit.survey.age).tolist() if np.unique(fit.survey.age).size < 16 else None
    by_sheep = ax.plot(ages, np.asarray(model.prevalence(ages)), **style.line(0))[0]
    by_cyst = ax.plot(ages, np.asarray(model.of_cyst(ages)), **style.line(1))[0]
    if fit.survey._by_sheep:
        observed = _draw_cysts_by_sheep(ax, fit.survey, cuts, color=style.INK, marker="o")
    else:
        observed = _draw_observed(ax, fit.survey, slice(None), cuts, color=style.INK, marker="o")
    legend = [
        (by_sheep, Message("plot.by_age_of_sheep")),
        (by_cyst, Message("plot.by_age_of_cyst")),
        (observed, Message("plot.observed")),
    ]
    axis_labels = Message("plot.age"), Message("plot.cysts_fertile")
    return style.finish(ax, *axis_labels, legend, synthetic=is_synthetic(fit.survey), percent=True)

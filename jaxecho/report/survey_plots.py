"""Plots of fits against their surveys."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxecho.errors import InputError, require_choice
from jaxecho.estimate import Estimate
from jaxecho.inference.checks.probabilities import Probabilities
from jaxecho.inference.compare import Comparison
from jaxecho.inference.maximise import Solution
from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.refits.simulated_surveys import simulator_for
from jaxecho.inference.regression.probabilities import Chances
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.result import Fit, has_maximum
from jaxecho.messages import year_text
from jaxecho.models.base import Model
from jaxecho.models.fertility import Fertility
from jaxecho.models.grouped import Grouped
from jaxecho.models.regression import Regression
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.streams import Streams
from jaxecho.report import style
from jaxecho.report.plot_inputs import Fitted, checked, fit_of, require_single
from jaxecho.surveys.age_classes import AgeClasses
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.descriptive import SurveySummary, exact_prevalence
from jaxecho.surveys.survey import Survey, is_synthetic
from jaxecho.transmission.snapshot import Snapshot
from jaxecho.transmission.solvers.by_age import PrevalenceByAge

_SIMULATED_HOSTS = 60_000
_MOST_BINS, _MOST_COMPARED, _MOST_AGES, _TIMES_SHOWN = 7, 4, 7, 5
_OLDEST_WITHOUT_SURVEY = 10.0
_CURVE = np.linspace(0.01, 1, 64) ** 1.5


def _members(given: Fitted | Solution | Model) -> list[tuple[str, Model]]:
    if isinstance(given, Fitted):
        model = fit_of(given).model
    else:
        model = given.model if isinstance(given, Solution) else given
        for value in model.parameters.values():
            require_single(given, value, 0)
    if isinstance(given, Solution) and not given.converged:
        return [(f"{model.name}, not converged", model)]
    if isinstance(model, Grouped):
        return list(zip(model.labels, model.members(), strict=True))
    if isinstance(model, Regression):
        return [(f"{model.name}, the reference host", model.law)]
    return [(model.name, model)]


def classes_of(survey: Survey, cuts: Sequence[float] | None = None) -> AgeClasses:
    return AgeClasses.for_ages((survey.age + survey.age_upper) / 2, cuts)


def _prevalence(infected: np.ndarray, weight: np.ndarray) -> Estimate:
    """Unequal weights count as fewer hosts (Kish's effective size)."""
    share, size = np.average(infected, weights=weight), round(weight.sum() ** 2 / (weight @ weight))
    return exact_prevalence(round(share * size), size)


@in_float64
def _of_surveyed_hosts(fit: Fit, problem: RegressionProblem, cuts: Any) -> tuple[Any, Any]:
    """By age class: the mean age, and the mean of each host's own chance of being infected."""
    hosts, survey = problem.cells.by_age()[0], fit.survey
    infected = 1 - Chances(hosts, problem.profiles).over_flocks(fit.model)  # type: ignore[arg-type]
    classes, profiles = classes_of(survey, cuts).of(hosts.age), problem.profiles
    weight = hosts.hosts * (profiles.weight * problem.flock_weight[profiles.flock])[hosts.group]
    members = [classes == c for c in np.unique(classes)]
    ages = [np.average(hosts.age[m], weights=hosts.hosts[m]) for m in members]
    return ages, [np.average(infected[m], weights=weight[m]) for m in members]


def _observed(ax: Axes, survey: Survey, chosen: Any, cuts: Any, **look: Any) -> Any:
    age, infected = (survey.age + survey.age_upper)[chosen] / 2, survey.count[chosen] > 0
    classes = classes_of(survey, cuts).of(age)
    members = [classes == c for c in np.unique(classes)]
    weight = np.ones(age.size) if survey.weight is None else survey.weight[chosen]
    prevalences = [_prevalence(infected[m], weight[m]) for m in members]
    reach = np.array([(e.estimate - e.lower, e.upper - e.estimate) for e in prevalences]).T
    ages, shares = [age[m].mean() for m in members], [e.estimate for e in prevalences]
    return ax.errorbar(ages, shares, reach, linestyle="", capsize=2, markersize=5, **look)


@in_float64
def _curves(fit: Fit, ages: np.ndarray) -> np.ndarray:
    """Each group's prevalence. The fitter's quick schemes compile sooner than `prevalence`."""
    members = fit.model.members()
    if fit.model.traits.outcome == "density":
        return np.array([member.prevalence(ages) for member in members])
    age, group = np.tile(ages, len(members)), np.arange(len(members)).repeat(ages.size)
    hosts = Cells(age, age, 0 * age, 0 * age, group, np.ones(age.size))
    return 1 - Probabilities(fit, hosts, 0 * age, 0 * age).under(fit.model).reshape(-1, ages.size)


def _draw_snapshot(snapshot: Snapshot, cuts: Sequence[float] | None, ax: Axes | None) -> Axes:
    ax, legend = style.axes(ax), []
    for n, (name, survey) in enumerate({"dogs": snapshot.dogs, "sheep": snapshot.sheep}.items()):
        look = {"color": style.colour(n), "marker": style.marker(n)}
        legend.append((_observed(ax, survey, slice(None), cuts, **look), name))
    ax.set_xlim(left=0)
    title = f"year {year_text(snapshot.time)}"
    y = "infected, with 95% interval"
    return style.finish(ax, "age (years)", y, legend, title=title, synthetic=True, percent=True)


def _draw_ages_through_time(result: PrevalenceByAge, ax: Axes | None) -> Axes:
    require_single(result, result.prevalence, 2)
    time, ages, shares = map(np.asarray, result)
    ax = style.axes(ax)
    if ages.size <= _MOST_AGES:
        x, rows, labels = time, shares.T, [f"aged {age:.3g}" for age in ages]
    else:
        shown = np.unique(np.linspace(0, time.size - 1, _TIMES_SHOWN).round().astype(int))
        order = np.argsort(ages)
        x, rows = ages[order], shares[shown][:, order]
        labels = [f"year {year_text(year)}" for year in time[shown]]
    lines = [ax.plot(x, row, **style.line(n))[0] for n, row in enumerate(rows)]
    ax.margins(x=0)
    name = "year" if x is time else "age (years)"
    return style.finish(ax, name, "infected", zip(lines, labels, strict=True), percent=True)


def _parts(result: object) -> Sequence[Fit | Survey | Solution | Model]:
    """What `prevalence` draws of a result."""
    if isinstance(result, Comparison):
        return [*filter(has_maximum, result)][:_MOST_COMPARED] or [result.best.survey]
    if isinstance(result, Bootstrap):
        return [result.fit]
    if isinstance(result, SurveySummary):
        return [result.survey]
    if isinstance(result, Fit | Survey | Solution | Model):
        return [result]
    raise InputError(f"A {type(result).__name__} is drawn alone. Give it a plot of its own.")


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
        raise InputError("Give a survey, or one or more fits to it.")
    if len(fits) == 1 and isinstance(fits[0], Snapshot):
        return _draw_snapshot(fits[0], age_classes, ax)
    if len(fits) == 1 and isinstance(fits[0], PrevalenceByAge):
        return _draw_ages_through_time(fits[0], ax)
    parts = [part for result in fits for part in _parts(result)]
    first = next((part for part in parts if isinstance(part, Fit | Survey)), None)
    survey = first.survey if isinstance(first, Fit) else first
    ages = _CURVE * (_OLDEST_WITHOUT_SURVEY if survey is None else survey.age_upper.max())
    models = [
        member for part in parts if isinstance(part, Solution | Model) for member in _members(part)
    ]
    ax, legend = style.axes(ax), list[tuple[Any, str]]()
    for fit in (part for part in parts if isinstance(part, Fit)):
        if isinstance(problem := fit._problem, RegressionProblem):
            line = _of_surveyed_hosts(fit, problem, age_classes)
            drawn = ax.plot(*line, marker="x", **style.line(len(legend)))[0]
            legend.append((drawn, f"{fit.name}, for the same hosts"))
            continue
        for (label, _), curve in zip(_members(fit), _curves(fit, ages), strict=True):
            legend.append((ax.plot(ages, curve, **style.line(len(legend)))[0], label))
    for label, model in models:
        curve = np.asarray(model.prevalence(ages))
        legend.append((ax.plot(ages, curve, **style.line(len(legend)))[0], label))
    if survey is None:
        ax.set_xlim(left=0)
        return style.finish(ax, "age (years)", "infected", legend, percent=True)
    if isinstance(first, Fit) and isinstance(first.model, Grouped):
        for n, label in enumerate(survey._groups[0]):
            look = {"color": style.colour(n), "marker": style.marker(n)}
            points = _observed(ax, survey, survey.group == label, age_classes, **look)
            legend[n] = (legend[n][0], points[0]), label
    else:
        points = _observed(ax, survey, slice(None), age_classes, color=style.INK, marker="o")
        legend.append((points, "observed, with 95% interval"))
    ax.set_xlim(left=0)
    what = (
        "infected"
        if survey.outcome == "count"
        else "positive" + (" by any test" if survey.tests else "")
    )
    return style.finish(
        ax, "age (years)", what, legend, synthetic=is_synthetic(survey), percent=True
    )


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
        raise InputError("This plot needs a fit of the model 'fertility'.")
    ax, ages = style.axes(ax), np.linspace(0, fit.survey.age_upper.max(), 128)
    cuts = np.unique(fit.survey.age) if np.unique(fit.survey.age).size < 16 else None
    legend = [
        (ax.plot(ages, np.asarray(model.prevalence(ages)), **style.line(0))[0], "by age of sheep"),
        (ax.plot(ages, np.asarray(model.of_cyst(ages)), **style.line(1))[0], "by age of cyst"),
        (_observed(ax, fit.survey, slice(None), cuts, color=style.INK, marker="o"), "observed"),
    ]
    synthetic = is_synthetic(fit.survey)
    return style.finish(
        ax, "age (years)", "cysts fertile", legend, synthetic=synthetic, percent=True
    )


class Burdens:
    """Infected hosts by age class and bin of counts: observed, and simulated from the fit."""

    @in_float64
    def __init__(self, fit: Fit, cuts: Sequence[float] | None) -> None:
        if fit._problem.template.traits.possible_results < np.inf:
            raise InputError(f"{fit.name} is not a model of counts.")
        self.fit, self.classes, cells = fit, classes_of(fit.survey, cuts), fit._problem.cells
        top = max(cells.count.max(), 2)
        self.factor = next((f for f in (2, 4) if f ** (_MOST_BINS - 1) >= top / 2), 10)
        self.edges = self.factor ** np.arange(
            min(int(np.log(top) / np.log(self.factor)) + 1, _MOST_BINS)
        )
        surveys = range(int(np.clip(_SIMULATED_HOSTS // fit.survey.hosts, 1, 100)))
        simulated = simulator_for(fit).cells(Streams(0, "plot", surveys))
        self.observed, self.fitted = self._tally(cells), np.sum([*map(self._tally, simulated)], 0)

    def _tally(self, cells: Cells) -> Any:
        cells = cells.where(cells.count > 0)
        hosts = np.zeros((len(self.classes) + 1, self.edges.size))
        bins = np.searchsorted(self.edges, cells.count, "right") - 1
        np.add.at(hosts, (self.classes.of(cells.age), bins), cells.hosts)
        hosts[-1] = hosts.sum(axis=0)
        return hosts

    def draw(self, age_class: str, ax: Axes | None) -> Axes:
        labels = [*self.classes.labels, "all"]
        require_choice("age class", age_class, labels)
        ax, row, at = style.axes(ax), labels.index(age_class), np.arange(self.edges.size)
        observed, fitted = (h[row] / max(h[row].sum(), 1) for h in (self.observed, self.fitted))
        legend = [
            (ax.bar(at + 0.5, observed, 0.94, color=style.GREY), "observed"),
            (
                ax.plot(at + 0.5, fitted, marker="o", markersize=4, **style.line(0))[0],
                self.fit.name,
            ),
        ]
        ax.set_xticks(
            at,
            [
                str(e) if e < 1000 or self.factor < 10 else f"10{'⁰¹²³⁴⁵⁶'[n]}"
                for n, e in enumerate(self.edges)
            ],
            fontsize="small",
        )
        title = f"{age_class.replace('all', 'all ages')}, {self.observed[row].sum():,.0f} infected"
        synthetic = is_synthetic(self.fit.survey)
        return style.finish(
            ax,
            "parasites",
            "share of infected hosts",
            legend,
            title=title,
            synthetic=synthetic,
            percent=True,
        )


@checked
def burdens(
    fit: Fitted,
    age_class: str = "all",
    *,
    age_classes: Sequence[float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The counts of infected hosts in one age class, such as "(1, 2]", observed and fitted.

    Args:
        fit: Of a model of counts; or its bootstrap, or a comparison in which it is best.
        age_class: One such as "(1, 2]", in years, or "all".
        age_classes: The ages at which to cut, in years. By default they are chosen from the survey.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    return Burdens(fit_of(fit), age_classes).draw(age_class, ax)


@checked
def infection_rates(
    *fits: Fitted | Solution | Model, labels: Sequence[str] | None = None, ax: Axes | None = None
) -> Axes:
    """How the rate of infection varies between hosts, under MP models.

    Args:
        *fits: MP models, or their fits, bootstraps or maxima. A comparison gives its best fit.
        labels: For the legend. By default, their names.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    from scipy import stats

    members = [member for given in fits for member in _members(given)]
    if not members or any("rate_shape" not in model.parameters for _, model in members):
        raise InputError("Only MP models let hosts differ in their rate of infection.")
    laws = [stats.gamma(model.rate_shape, scale=model.rate_scale) for _, model in members]
    ax, top = style.axes(ax), max(law.ppf(0.98) for law in laws)
    rates = np.linspace(top / 100, top, 300)
    lines = [ax.plot(rates, law.pdf(rates), **style.line(n))[0] for n, law in enumerate(laws)]
    ax.set(xlim=(0, top), ylim=(0, None))
    legend = zip(lines, labels or [label for label, _ in members], strict=True)
    synthetic = any(
        isinstance(given, Fitted) and is_synthetic(fit_of(given).survey) for given in fits
    )
    return style.finish(ax, "a host's infections a year", "density", legend, synthetic=synthetic)

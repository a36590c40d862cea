"""Plots of the checks on a fit."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from jaxecho.errors import InputError, require_choice
from jaxecho.inference.checks.goodness import GoodnessOfFit
from jaxecho.inference.checks.profile import DROP, Profile
from jaxecho.inference.checks.ratio_test import RatioTest
from jaxecho.inference.checks.residuals import Residuals
from jaxecho.inference.refits.region import Region
from jaxecho.inference.regression.prediction import Predictions
from jaxecho.inference.result import Fit
from jaxecho.messages import Message, joined, p_value, printable
from jaxecho.report import style
from jaxecho.report.plot_inputs import checked, translatable_age_class
from jaxecho.report.sections import headings
from jaxecho.report.views.survey import age_class_name
from jaxecho.surveys.survey import is_synthetic

_STATISTICS = {"chi_square": "χ²", "absolute_error": "L"}
_PREDICTIONS = ("prevalence", "mean_log_burden")
_MOST_POINTS = 2000
_MOST_LABELS = 30


def fit_labels(fit: Fit, title: str = "") -> dict[str, Any]:
    """The options of `style.finish` for a title (by default the fit's name) and synthetic data."""
    return {"title": title or fit.name, "synthetic": is_synthetic(fit.survey)}


def _against_simulated(ax: Axes, observed: float, simulated: np.ndarray) -> style.Legend:
    bars = ax.hist(simulated[np.isfinite(simulated)], 20, color=style.GREY)[2]
    return [
        (bars[0], Message("plot.simulated")),  # type: ignore[index]
        (ax.axvline(observed, **style.line(1)), Message("plot.observed")),
    ]


def _draw_ratio_test(test: RatioTest, ax: Axes | None) -> Axes:
    if not test.simulated.size:
        raise InputError(Message("plot.no_simulated_surveys"))
    ax = style.axes(ax)
    p = p_value(test.monte_carlo_p_value, equals=True)
    title = Message("plot.ratio_test", null=test.smaller.name, alternative=test.larger.name, p=p)
    legend = _against_simulated(ax, test.statistic, test.simulated)
    axis_labels = Message("plot.ratio_statistic"), Message("plot.surveys")
    return style.finish(ax, *axis_labels, legend, **fit_labels(test.smaller, title))


@checked
def reference_distribution(
    goodness: GoodnessOfFit | RatioTest,
    age_class: str = "all",
    *,
    statistic: str = "chi_square",
    ax: Axes | None = None,
) -> Axes:
    """The survey's "chi_square" or "absolute_error" against those of simulated surveys.

    Args:
        goodness: From `goodness_of_fit`; or from `likelihood_ratio_test` with replicates, which
            has one statistic for all ages.
        age_class: One such as "(1, 2]", in years, or "all".
        statistic: "chi_square" or "absolute_error".
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(goodness, RatioTest):
        require_choice(Message("plot.age_class"), age_class, ["all"])
        return _draw_ratio_test(goodness, ax)
    require_choice(Message("plot.age_class"), age_class, goodness.classes)
    require_choice("statistic", statistic, _STATISTICS)
    ax = style.axes(ax)
    check = getattr(goodness.classes[age_class], statistic)
    legend = _against_simulated(ax, check.observed, check.simulated)
    test = Message("plot.no_test")
    if not np.isnan(check.p_value):
        test = Message("plot.p_value", p=p_value(check.p_value, equals=True))
    title = joined([translatable_age_class(age_class, goodness.classes), test])
    axis_labels = _STATISTICS[statistic], Message("plot.surveys")
    return style.finish(ax, *axis_labels, legend, **fit_labels(goodness.fit, title))


def _draw_predicted_hosts(result: Predictions, statistic: str, ax: Axes | None) -> Axes:
    require_choice("statistic", statistic, result.estimates[0])
    estimates = [by_name[statistic] for by_name in result.estimates]
    varied = [key for key in result.hosts[0] if len({host[key] for host in result.hosts}) > 1]
    labels = [
        printable(", ".join(f"{key} {host[key]}" for key in varied or host))[:60]
        for host in result.hosts
    ]
    ax = style.axes(ax)
    positions = -np.arange(len(estimates))
    values, lower, upper = style.ends(estimates)
    ax.hlines(positions, lower, upper, style.colour(0))
    ax.plot(values, positions, "o", color=style.colour(0))
    step = math.ceil(positions.size / _MOST_LABELS)
    ax.set_yticks(positions[::step], labels[::step], parse_math=False, fontsize="small")
    ax.set_ylim(positions[-1] - 0.6, 0.6)
    if statistic == "prevalence":
        style.tick_percentages(ax.xaxis)
    label = Message("plot.with_interval", quantity=statistic)
    return style.finish(ax, label, "", **fit_labels(result.fit))


@checked
def predictions(
    goodness: GoodnessOfFit | Predictions, *, statistic: str = "prevalence", ax: Axes | None = None
) -> Axes:
    """Observed "prevalence" or "mean_log_burden" by age class, in the bands of the fit.

    Args:
        goodness: From `goodness_of_fit`; or from `predict`, to draw each host's interval.
        statistic: "prevalence" or "mean_log_burden"; or for `predict`, any of its estimates.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if isinstance(goodness, Predictions):
        return _draw_predicted_hosts(goodness, statistic, ax)
    require_choice("statistic", statistic, _PREDICTIONS)
    ax = style.axes(ax)
    checks = [getattr(of_class, statistic) for of_class in goodness.classes.values()]
    positions = np.arange(len(checks))
    _, lower, upper = style.ends(check.predicted for check in checks)
    ax.use_sticky_edges = False
    bands = ax.bar(positions, upper - lower, 0.4, lower, color=style.GREY)
    points = ax.plot(positions, [check.observed for check in checks], "o", color=style.INK)[0]
    legend = [(bands, Message("plot.simulated_band")), (points, Message("plot.observed"))]
    ax.set_xticks(positions, [printable(age_class_name(age)) for age in goodness.classes])
    axis_labels = Message("plot.age"), headings(statistic)[0]
    return style.finish(ax, *axis_labels, legend, **fit_labels(goodness.fit))


@checked
def residuals(result: Residuals, *, ax: Axes | None = None) -> Axes:
    """Sorted residuals against the normal quantiles that they follow if the model is right.

    Args:
        result: From `residuals`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    from scipy.special import ndtri

    ax = style.axes(ax)
    values = np.sort(result.values[~np.isnan(result.values)])
    expected = ndtri((np.arange(values.size) + 0.5) / values.size)
    even = np.searchsorted(expected, np.linspace(expected[0], expected[-1], _MOST_POINTS // 4))
    shown = np.unique(np.minimum(even, values.size - 1))
    ax.axline((0, 0), slope=1, color=style.INK, linewidth=1)
    ax.plot(expected[shown], values[shown], ".", color=style.colour(0))
    axis_labels = Message("plot.normal_quantile"), Message("plot.quantile_residual")
    return style.finish(ax, *axis_labels, **fit_labels(result.fit))


def _log_scale_if_wide(ax: Axes, axis: str, values: np.ndarray) -> None:
    values = values[np.isfinite(values)]
    if values.size and 0 < 30 * values.min() < values.max():
        ax.set(**{f"{axis}scale": "log"})
        style.tick_logarithmically(getattr(ax, f"{axis}axis"), LogLocator(numticks=7))


@checked
def profile(result: Profile, *, ax: Axes | None = None) -> Axes:
    """The profile likelihood. The 95% interval is where it lies above the dashed line.

    Args:
        result: From `profile`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    ax = style.axes(ax)
    top = result.fit.log_posterior
    ax.plot(result.values, result.log_likelihood, **style.line(0))
    legend = [(ax.axhline(top - DROP, **style.line(1)), Message("plot.profile_threshold"))]
    ax.set_ylim(top - 1.6 * DROP, max(top, result.log_likelihood.max()) + 0.2)
    ax.ticklabel_format(axis="y", useOffset=False)
    _log_scale_if_wide(ax, "x", result.values)
    axis_labels = result.name, Message("column.log_likelihood")
    return style.finish(ax, *axis_labels, legend, **fit_labels(result.fit))


@checked
def region(result: Region, *, ax: Axes | None = None) -> Axes:
    """Bootstrap draws of two quantities, and their joint 95% region. Infinite ones are left out.

    Args:
        result: From `Bootstrap.region`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    ax = style.axes(ax)
    draws = result._draws[:_MOST_POINTS]
    points = ax.plot(*draws.T, ".", markersize=3, color="#888888")[0]
    boundary = ax.plot(*result.boundary.T, **style.line(0))[0]
    legend = [(points, Message("plot.bootstrap_refits")), (boundary, Message("plot.region"))]
    for axis, values in zip("xy", draws.T, strict=True):
        _log_scale_if_wide(ax, axis, values)
    return style.finish(ax, *result.names, legend, synthetic=result._is_synthetic)

"""Plots of the checks on a fit."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxecho.errors import InputError, require_choice
from jaxecho.inference.checks.goodness import GoodnessOfFit
from jaxecho.inference.checks.profile import DROP, Profile
from jaxecho.inference.checks.ratio_test import RatioTest
from jaxecho.inference.checks.residuals import Residuals
from jaxecho.inference.refits.region import Region
from jaxecho.inference.regression.prediction import Predictions
from jaxecho.messages import p_value, printable
from jaxecho.report import style
from jaxecho.report.plot_inputs import checked
from jaxecho.surveys.survey import is_synthetic

_STATISTICS = {"chi_square": "χ²", "absolute_error": "L"}
_PREDICTIONS = {"prevalence": "prevalence", "mean_log_burden": "mean log burden"}
_MOST_POINTS, _MOST_LABELS = 2000, 30


def _against_simulated(
    ax: Axes, observed: float, simulated: np.ndarray
) -> list[tuple[Artist, str]]:
    bars = ax.hist(simulated[np.isfinite(simulated)], 20, color=style.GREY)[2]
    return [
        (bars[0], "simulated"),  # type: ignore[index, list-item]
        (ax.axvline(observed, **style.line(1)), "observed"),
    ]


def _draw_ratio_test(test: RatioTest, ax: Axes | None) -> Axes:
    if not test.simulated.size:
        raise InputError("The test simulated no surveys. Run it with replicates=200, for example.")
    ax = style.axes(ax)
    chance = p_value(test.monte_carlo_p_value, equals=True)
    return style.finish(
        ax,
        "likelihood-ratio statistic",
        "surveys",
        _against_simulated(ax, test.statistic, test.simulated),
        title=f"{test.smaller.name} against {test.larger.name}, p {chance}",
        synthetic=is_synthetic(test.smaller.survey),
    )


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
        require_choice("age class", age_class, ["all"])
        return _draw_ratio_test(goodness, ax)
    require_choice("age class", age_class, goodness.classes)
    require_choice("statistic", statistic, _STATISTICS)
    ax, check = style.axes(ax), getattr(goodness.classes[age_class], statistic)
    legend = _against_simulated(ax, check.observed, check.simulated)
    test = "no test" if np.isnan(check.p_value) else f"p {p_value(check.p_value, equals=True)}"
    title = f"{age_class.replace('all', 'all ages')}, {test}"
    synthetic = is_synthetic(goodness.fit.survey)
    return style.finish(
        ax, _STATISTICS[statistic], "surveys", legend, title=title, synthetic=synthetic
    )


def _draw_predicted_hosts(result: Predictions, statistic: str, ax: Axes | None) -> Axes:
    require_choice("statistic", statistic, result.estimates[0])
    estimates = [by_name[statistic] for by_name in result.estimates]
    varied = [key for key in result.hosts[0] if len({host[key] for host in result.hosts}) > 1]
    labels = [
        printable(", ".join(f"{key} {host[key]}" for key in varied or host))[:60]
        for host in result.hosts
    ]
    ax, at = style.axes(ax), -np.arange(len(estimates))
    ax.hlines(at, [e.lower for e in estimates], [e.upper for e in estimates], style.colour(0))
    ax.plot([e.estimate for e in estimates], at, "o", color=style.colour(0))
    step = math.ceil(at.size / _MOST_LABELS)
    ax.set_yticks(at[::step], labels[::step], parse_math=False, fontsize="small")
    ax.set_ylim(at[-1] - 0.6, 0.6)
    if statistic == "prevalence":
        ax.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:.4g}%"))
    synthetic = is_synthetic(result.fit.survey)
    x = f"{statistic}, with 95% interval"
    return style.finish(ax, x, "", title=result.fit.name, synthetic=synthetic)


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
    ax, checks = style.axes(ax), [getattr(c, statistic) for c in goodness.classes.values()]
    at, bands = np.arange(len(checks)), [check.predicted for check in checks]
    lower, upper = np.array([(band.lower, band.upper) for band in bands]).T
    ax.use_sticky_edges = False
    legend = [
        (ax.bar(at, upper - lower, 0.4, lower, color=style.GREY), "95% of simulated surveys"),
        (ax.plot(at, [check.observed for check in checks], "o", color=style.INK)[0], "observed"),
    ]
    ax.set_xticks(at, list(goodness.classes))
    synthetic = is_synthetic(goodness.fit.survey)
    return style.finish(
        ax,
        "age (years)",
        _PREDICTIONS[statistic],
        legend,
        title=goodness.fit.name,
        synthetic=synthetic,
    )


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

    ax, values = style.axes(ax), np.sort(result.values[~np.isnan(result.values)])
    expected = ndtri((np.arange(values.size) + 0.5) / values.size)
    even = np.searchsorted(expected, np.linspace(expected[0], expected[-1], _MOST_POINTS // 4))
    shown = np.unique(np.minimum(even, values.size - 1))
    ax.axline((0, 0), slope=1, color=style.INK, linewidth=1)
    ax.plot(expected[shown], values[shown], ".", color=style.colour(0))
    synthetic = is_synthetic(result.fit.survey)
    return style.finish(
        ax, "normal quantile", "quantile residual", title=result.fit.name, synthetic=synthetic
    )


def _spread_out(ax: Axes, axis: str, values: np.ndarray) -> None:
    values = values[np.isfinite(values)]
    if values.size and 0 < 30 * values.min() < values.max():
        ax.set(**{f"{axis}scale": "log"})
        ticks = getattr(ax, f"{axis}axis")
        ticks.set_major_locator(LogLocator(numticks=7))
        ticks.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ticks.set_minor_formatter(NullFormatter())


@checked
def profile(result: Profile, *, ax: Axes | None = None) -> Axes:
    """The profile likelihood. The 95% interval is where it lies above the dashed line.

    Args:
        result: From `profile`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    ax, top = style.axes(ax), result.fit.log_posterior
    ax.plot(result.values, result.log_likelihood, **style.line(0))
    legend = [(ax.axhline(top - DROP, **style.line(1)), "95% limit")]
    ax.set_ylim(top - 1.6 * DROP, max(top, result.log_likelihood.max()) + 0.2)
    ax.ticklabel_format(axis="y", useOffset=False)
    _spread_out(ax, "x", result.values)
    synthetic = is_synthetic(result.fit.survey)
    return style.finish(
        ax, result.name, "log-likelihood", legend, title=result.fit.name, synthetic=synthetic
    )


@checked
def region(result: Region, *, ax: Axes | None = None) -> Axes:
    """Bootstrap draws of two quantities, and their joint 95% region. Infinite ones are left out.

    Args:
        result: From `Bootstrap.region`.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    ax, draws = style.axes(ax), result._draws[:_MOST_POINTS]
    legend = [
        (ax.plot(*draws.T, ".", markersize=3, color="#888888")[0], "bootstrap refits"),
        (ax.plot(*result.boundary.T, **style.line(0))[0], "95% region"),
    ]
    for axis, values in zip("xy", draws.T, strict=True):
        _spread_out(ax, axis, values)
    return style.finish(ax, *result.names, legend, synthetic=result._is_synthetic)

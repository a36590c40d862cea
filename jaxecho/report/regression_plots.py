"""Forest plots of risk factors and of flocks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.inference.regression.risk_factors import RiskFactors, TermEffect, flock_measure
from jaxecho.messages import Message, listed, printable
from jaxecho.report import style
from jaxecho.report.check_plots import fit_labels
from jaxecho.report.plot_inputs import checked
from jaxecho.report.views.risk_factors import measure_name

_MOST_NAMED = 30
_WIDEST_RATIO = 1e3


def _draw_intervals(
    ax: Axes, estimates: Sequence[Estimate], is_ratio: bool, size: float
) -> np.ndarray:
    """Draws them from the top down, cut off at the edges, and returns their heights."""
    heights = -np.arange(len(estimates))
    value, lower, upper = style.ends(estimates)
    ends = np.concatenate([value, lower, upper, [1.0 * is_ratio]])
    if is_ratio:
        ends = np.clip(ends[np.isfinite(ends) & (ends > 0)], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
        bounds = ends.min() / 1.15, ends.max() * 1.15
        ax.set_xscale("log")
        span = bounds[1] / bounds[0]
        steps = (1,) if span > 300 else (1, 2, 5) if span > 6 else (1, 1.2, 1.5, 2, 3, 5, 7, 8.5)
        style.tick_logarithmically(ax.xaxis, LogLocator(subs=steps))
    else:
        ends = ends[np.isfinite(ends)]
        margin = 0.08 * np.ptp(ends) or 1.0
        bounds = ends.min() - margin, ends.max() + margin
    ax.axvline(1.0 * is_ratio, color=style.GREY, linewidth=1, zorder=0)
    lower, upper = np.clip([lower, upper], *bounds)
    ax.hlines(heights, lower, upper, style.colour(0), linewidth=size / 4)
    ax.plot(value, heights, "o", color=style.colour(0), markersize=size)
    ax.set(xlim=bounds, ylim=(heights[-1] - 0.6, 0.6))
    return heights


def _label(effect: TermEffect, with_parameter: bool) -> str:
    label = (f"{effect.parameter}: " if with_parameter else "") + effect.label[:40]
    if effect.is_reference:
        return Message("common.with_aside", text=label, aside=Message("column.reference"))
    if np.isnan(effect.estimate.lower):
        return Message("common.with_aside", text=label, aside=Message("plot.no_interval"))
    return label


@checked
def forest(result: RiskFactors, *, differences: bool = False, ax: Axes | None = None) -> Axes:
    """Each ratio with its 95% interval; or with `differences`, the effects that are not ratios.

    Args:
        result: From `risk_factors`.
        differences: Whether to show the differences in place of the ratios.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    effects = [
        effect for effect in result.effects if (effect.measure == "difference") == differences
    ]
    if not effects:
        raise InputError(Message("plot.no_differences" if differences else "plot.no_ratios"))
    ax = style.axes(ax)
    heights = _draw_intervals(ax, [effect.estimate for effect in effects], not differences, 6)
    parameters = list(dict.fromkeys(effect.parameter for effect in effects))
    labels = [_label(effect, len(parameters) > 1) for effect in effects]
    ax.set_yticks(heights, map(printable, labels), parse_math=False, fontsize="small")
    measures = listed(list(dict.fromkeys(measure_name(effect.measure) for effect in effects)))
    title = f"{result.fit.name}, {parameters[0]}" if len(parameters) == 1 else result.fit.name
    label = Message("plot.with_interval", quantity=measures)
    return style.finish(ax, label, "", **fit_labels(result.fit, title))


@checked
def flocks(result: RiskFactors, *, ax: Axes | None = None) -> Axes:
    """Each flock against the median one, with the highest at the top.

    Args:
        result: From `risk_factors`, for a formula with flocks.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    if not result.flocks:
        raise InputError(Message("plot.needs_flocks"))
    ax = style.axes(ax)
    ranked = sorted(result.flocks, key=lambda name: -result.flocks[name].estimate)
    measure = flock_measure(result)
    is_named = len(ranked) <= _MOST_NAMED
    effects = [result.flocks[name] for name in ranked]
    heights = _draw_intervals(ax, effects, measure != "difference", 4 if is_named else 2.5)
    labels = [printable(name[:30]) for name in ranked] if is_named else []
    ax.set_yticks(heights[: len(labels)], labels, parse_math=False, fontsize="x-small")
    side = "" if is_named else Message("plot.ranked_flocks", flocks=len(ranked))
    label = Message("plot.against_median", measure=measure_name(measure))
    return style.finish(ax, label, side, **fit_labels(result.fit))

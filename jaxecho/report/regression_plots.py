"""Forest plots of risk factors and of flocks."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.inference.regression.risk_factors import RiskFactors, flock_measure
from jaxecho.messages import listed, printable
from jaxecho.report import style
from jaxecho.report.plot_inputs import checked
from jaxecho.surveys.survey import is_synthetic

_MOST_NAMED = 30
_WIDEST_RATIO = 1e3


def _rows(ax: Axes, estimates: Sequence[Estimate], is_ratio: bool, size: float) -> np.ndarray:
    """Draws each from the top down. An interval that runs off the axes reaches their edge."""
    at = -np.arange(len(estimates))
    value, lower, upper = np.array([(e.estimate, e.lower, e.upper) for e in estimates]).T
    ends = np.concatenate([value, lower, upper, [1.0 * is_ratio]])
    if is_ratio:
        ends = np.clip(ends[np.isfinite(ends) & (ends > 0)], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
        limits = ends.min() / 1.15, ends.max() * 1.15
        ax.set_xscale("log")
        span = limits[1] / limits[0]
        steps = (1,) if span > 300 else (1, 2, 5) if span > 6 else (1, 1.2, 1.5, 2, 3, 5, 7, 8.5)
        ax.xaxis.set_major_locator(LogLocator(subs=steps))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ends = ends[np.isfinite(ends)]
        margin = 0.08 * np.ptp(ends) or 1.0
        limits = ends.min() - margin, ends.max() + margin
    ax.axvline(1.0 * is_ratio, color=style.GREY, linewidth=1, zorder=0)
    ax.hlines(
        at, np.clip(lower, *limits), np.clip(upper, *limits), style.colour(0), linewidth=size / 4
    )
    ax.plot(value, at, "o", color=style.colour(0), markersize=size)
    ax.set(xlim=limits, ylim=(at[-1] - 0.6, 0.6))
    return at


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
    effects = [own for own in result.effects if (own.measure == "difference") == differences]
    if not effects:
        raise InputError(f"The formulas give no {'differences' if differences else 'ratios'}.")
    ax = style.axes(ax)
    at = _rows(ax, [own.estimate for own in effects], not differences, 6)
    parameters = list(dict.fromkeys(own.parameter for own in effects))
    labels = [
        (f"{own.parameter}: " if len(parameters) > 1 else "")
        + own.label[:40]
        + (
            " (reference)"
            if own.is_reference
            else (" (no interval)" if np.isnan(own.estimate.lower) else "")
        )
        for own in effects
    ]
    ax.set_yticks(at, map(printable, labels), parse_math=False, fontsize="small")
    measures = listed(list(dict.fromkeys(own.measure for own in effects)))
    title = f"{result.fit.name}, {parameters[0]}" if len(parameters) == 1 else result.fit.name
    synthetic = is_synthetic(result.fit.survey)
    return style.finish(ax, f"{measures}, with 95% interval", "", title=title, synthetic=synthetic)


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
        raise InputError("This plot needs a formula with (1 | flock).")
    ax, ranked = style.axes(ax), sorted(result.flocks, key=lambda k: -result.flocks[k].estimate)
    measure, is_named = flock_measure(result), len(ranked) <= _MOST_NAMED
    at = _rows(
        ax, [result.flocks[k] for k in ranked], measure != "difference", 4 if is_named else 2.5
    )
    labels = [printable(name[:30]) for name in ranked] if is_named else []
    ax.set_yticks(at[: len(labels)], labels, parse_math=False, fontsize="x-small")
    side = "" if is_named else f"{len(ranked):,} flocks, ranked"
    synthetic = is_synthetic(result.fit.survey)
    x = f"{measure} against the median, with 95% interval"
    return style.finish(ax, x, side, title=result.fit.name, synthetic=synthetic)

"""Plots of how answers move with their inputs."""

import numpy as np
from matplotlib.axes import Axes

from jaxecho.errors import InputError, require_choice
from jaxecho.inference.refits.simex import LEVELS, Simex
from jaxecho.messages import Message, printable
from jaxecho.report import style
from jaxecho.report.check_plots import fit_labels
from jaxecho.report.plot_inputs import checked
from jaxecho.report.topics.series import series_label
from jaxecho.transmission.elasticities import OUTPUTS, Elasticities


@checked
def elasticities(result: Elasticities, *, output: str = "r0", ax: Axes | None = None) -> Axes:
    """Each parameter's elasticity as a bar, with the largest in size at the top.

    Args:
        result: From `elasticities`.
        output: "r0", "dog_prevalence", "sheep_prevalence" or "slaughter_prevalence".
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    require_choice("output", output, OUTPUTS)
    values = {key: by_output[output] for key, by_output in result.values.items()}
    if np.isnan(list(values.values())).all():
        raise InputError(Message("plot.no_elasticities", output=output))
    keys = sorted(values, key=lambda key: abs(values[key]))
    ax = style.axes(ax)
    ax.barh(range(len(keys)), [values[key] for key in keys], color=style.colour(0))
    ax.axvline(0, color=style.INK, linewidth=1)
    ax.set_yticks(range(len(keys)), map(printable, keys), parse_math=False, fontsize="small")
    title = "R₀" if output == "r0" else series_label(output)
    return style.finish(ax, Message("plot.elasticity"), "", title=title)


@checked
def simex(result: Simex, *, name: str | None = None, ax: Axes | None = None) -> Axes:
    """An estimate as error is added to the ages, and its extrapolation back to no error.

    Args:
        result: From `simex`.
        name: A key of its `estimates`. By default, the first.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.
    """
    name = name or next(iter(result.estimates))
    require_choice(Message("column.estimate"), name, result.estimates)
    corrected = result.estimates[name]
    if np.isnan(corrected.estimate):
        raise InputError(Message("plot.no_correction", name=name))
    ax = style.axes(ax)
    trend = ax.plot(1 + LEVELS, result.trend[name], marker="o", **style.line(0))[0]
    ax.vlines(0, corrected.lower, corrected.upper, style.colour(1))
    point = ax.plot(0, corrected.estimate, "D", color=style.colour(1))[0]
    code = "plot.corrected" if np.isnan(corrected.lower) else "plot.corrected_with_interval"
    legend = [(trend, Message("plot.added_error")), (point, Message(code))]
    return style.finish(ax, Message("plot.error_variance"), name, legend, **fit_labels(result.fit))

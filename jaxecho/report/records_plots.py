"""Plots of a fit to records."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxecho.calibration.fit import RecordsFit
from jaxecho.calibration.priors import SCORES
from jaxecho.errors import InputError, require_choice
from jaxecho.messages import printable, year_text
from jaxecho.notes import SYNTHETIC, marked
from jaxecho.report import style
from jaxecho.report.plot_inputs import checked
from jaxecho.study.pipeline import Study
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.surveys.records import Records, hosts_text

_BINS = 32


def kinds_of_record(fit: RecordsFit, cysts: bool = False) -> dict[str, list[int]]:
    """The rows of each host and age, such as "sheep aged 2". Those of one year are one kind.

    With places, each year is a kind of its own, such as "dogs in 2016".
    """
    records, kinds = fit.records, dict[str, list[int]]()
    given = records.cysts if cysts else records.positive
    for n in np.flatnonzero(~np.isnan(given)).tolist():
        kind = hosts_text(records, n) if np.ptp(records.year) else "all"
        if fit.places:
            kind = f"{hosts_text(records, n)} in {year_text(records.year[n])}"
        kinds.setdefault(kind, []).append(n)
    return kinds


def _is_synthetic(fit: RecordsFit) -> bool:
    return bool(marked(fit.scenario.notes, SYNTHETIC))


def _fit_in(result: RecordsFit | Study) -> RecordsFit:
    if not isinstance(result, Study):
        return result
    if result.calibration is None:
        raise InputError("This study has no records. Its fits to surveys are in its `fits`.")
    return result.calibration


def _draw_unfitted(table: Records, kind: str | None, cysts: bool, ax: Axes | None) -> Axes:
    """By year; or by age, if all are of one year."""
    totals, is_dated = table.cysts if cysts else table.positive, bool(np.ptp(table.year))
    x = table.year if is_dated else (table.age + table.age_upper) / 2
    kinds: dict[str, list[int]] = {}
    for row in np.flatnonzero(~np.isnan(totals)).tolist():
        name = hosts_text(table, row) if is_dated else str(table.host[row])
        kinds.setdefault(name, []).append(row)
    if not kinds:
        raise InputError(f"The records give no {'cysts' if cysts else 'numbers positive'}.")
    if kind is not None:
        require_choice("kind of record", kind, kinds)
        kinds = {kind: kinds[kind]}
    ax, legend = style.axes(ax), []
    if is_by_row := np.isnan(x).any():
        x = np.arange(len(table)) + 1
    for n, (name, rows) in enumerate(kinds.items()):
        observed = totals[rows] / table.tested[rows]
        legend.append((ax.plot(x[rows], observed, style.marker(n), color=style.colour(n))[0], name))
        if not cysts:
            shares = [exact_prevalence(round(totals[r]), round(table.tested[r])) for r in rows]
            ax.vlines(
                x[rows], [s.lower for s in shares], [s.upper for s in shares], style.colour(n)
            )
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    return style.finish(
        ax,
        "record, in the table's order" if is_by_row else "year" if is_dated else "age (years)",
        "mean cysts" if cysts else "positive, with 95% interval",
        legend,
        percent=not cysts,
        below=True,
        synthetic=any(marked(origin.notes, SYNTHETIC) for origin in table._origins),
    )


@checked
def records(
    fit: RecordsFit | Study | Records,
    kind: str | None = None,
    *,
    cysts: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Records against what surveys of their sizes would find.

    Args:
        fit: From `fit_records`, or a study of records; or records, to draw them alone.
        kind: A host and age, such as "dogs" or "sheep aged 2". By default it is the first of a
            fit, and all of records alone.
        cysts: Whether to show the mean cysts, and not the share positive.
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    if isinstance(fit, Records):
        return _draw_unfitted(fit, kind, cysts, ax)
    fit = _fit_in(fit)
    kinds, table = kinds_of_record(fit, cysts), fit.records
    require_choice("kind of record", kind := kind or next(iter(kinds), ""), kinds)
    ax, rows = style.axes(ax), sorted(kinds[kind], key=lambda n: table.year[n])
    is_dated = bool(np.ptp(table.year)) and not fit.places
    if fit.places:
        rows.sort(key=lambda n: -fit.predictions[n].positive.estimate)
    x, size = table.year[rows] if is_dated else np.arange(len(rows)) + 1, min(20 / len(rows), 1.0)
    if is_dated:
        # Records of one date stand side by side.
        repeats = np.array(
            [np.sum(x[:n] == year) - (np.sum(x == year) - 1) / 2 for n, year in enumerate(x)]
        )
        x = x + repeats * 0.04 * np.ptp(table.year)
    expected: Sequence[Any] = [fit.predictions[n][2 if cysts else 1] for n in rows]
    middle, lower, upper = np.array([(e.estimate, e.lower, e.upper) for e in expected]).T
    colour, seen = (
        style.colour(0),
        (table.cysts if cysts else table.positive)[rows] / table.tested[rows],
    )
    band = ax.plot(
        np.repeat(x, 3),
        np.stack([lower, upper, x * np.nan]).T.ravel(),
        color=colour,
        alpha=0.45,
        linewidth=6 * size,
        solid_capstyle="butt",
    )
    ax.plot(x, middle, "_", color=colour, markersize=10 * size)
    legend, fitted = (
        [(band[0], "expected: 95%")],
        np.array([fit.predictions[n].fitted for n in rows]),
    )
    look: Any = {
        "color": style.INK,
        "markersize": max(5 * size, 1.5),
        "clip_on": False,
        "zorder": 3,
    }
    look["in_layout"] = False  # An unclipped line with no points would make the layout collapse.
    legend.append((ax.plot(x[fitted], seen[fitted], "o", **look)[0], "record"))
    if not all(each.fitted for each in fit.predictions):
        held = ax.plot(x[~fitted], seen[~fitted], "D", markerfacecolor="white", **look)
        legend.append((held[0], "held back"))
    if is_dated:
        margin = 0.06 * np.ptp(table.year)
        ax.set_xlim(table.year.min() - margin, table.year.max() + margin)
        ticks = 3 if table.year.max() >= 1000 else 5  # Calendar years are wide for a small panel.
        ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True))
    elif fit.places:
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    else:
        labels = [printable(hosts_text(table, n)).replace(" aged ", "\n") for n in rows]
        ax.set_xticks(x, labels, fontsize="small", parse_math=False)
        ax.set_xlim(0.5, len(rows) + 0.5)
    ax.set_ylim(0, 1.08 * max(upper.max(), seen.max(), 0.01))
    names = "year" if is_dated else "host and age in years", "mean cysts" if cysts else "positive"
    names = ("places, in order of what is expected", names[1]) if fit.places else names
    title = kind if is_dated or fit.places else ""
    return style.finish(
        ax, *names, legend, title=title, percent=not cysts, synthetic=_is_synthetic(fit)
    )


@checked
def posterior(fit: RecordsFit | Study, name: str, *, ax: Axes | None = None) -> Axes:
    """One estimate's posterior beside its prior.

    Args:
        fit: From `fit_records`, or a study of records.
        name: A key of its `estimates`.
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    fit = _fit_in(fit)
    require_choice("estimate", name, fit.estimates)
    ax, draws, prior = style.axes(ax), fit.posterior[name], fit._description.priors[name]
    low, high = min(prior.at(-2.4), draws.min()), max(prior.at(2.4), draws.max())
    is_wide = prior.law.startswith("log") and high > 8 * low > 0
    edges = (np.geomspace if is_wide else np.linspace)(low, high, _BINS + 1)
    below = np.interp(edges, prior.values, np.cumsum(mass := np.exp(-(SCORES**2) / 2)) / mass.sum())
    legend = [
        (
            ax.stairs(
                np.histogram(draws, edges)[0] / draws.size,
                edges,
                fill=True,
                color=style.colour(0),
                alpha=0.55,
            ),
            "posterior",
        ),
        (ax.stairs(np.diff(below), edges, baseline=None, **style.line(1), linewidth=1.5), "prior"),
    ]
    if is_wide:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    return style.finish(
        ax,
        "value",
        "share of draws",
        legend,
        title=name,
        percent=True,
        synthetic=_is_synthetic(fit),
    )

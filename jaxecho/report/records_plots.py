"""Plots of a fit to records."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator

from jaxecho.calibration.priors import SCORES
from jaxecho.calibration.result import RecordsFit
from jaxecho.errors import InputError, require_choice
from jaxecho.messages import Message, numeral, printable, year_text
from jaxecho.notes import SYNTHETIC, marked
from jaxecho.report import style
from jaxecho.report.control_plots import warning_labels
from jaxecho.report.people_plots import draw_people
from jaxecho.report.plot_inputs import checked
from jaxecho.report.topics.predicted_people import kinds_shown
from jaxecho.report.topics.series import host_name
from jaxecho.study.pipeline import Study
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.surveys.records import Records, hosts_text

_BINS = 32


def kinds_of_record(fit: RecordsFit, cysts: bool = False) -> dict[str, list[int]]:
    """The rows of each host and age, such as "sheep aged 2". Those of one year are one kind.

    With places, each year is a kind of its own, such as "dogs in 2016".
    """
    records = fit.records
    kinds: dict[str, list[int]] = {}
    totals = records.cysts if cysts else records.positive
    for n in np.flatnonzero(~np.isnan(totals)).tolist():
        hosts = hosts_text(records, n)
        kind = hosts if np.ptp(records.year) else "all"
        if fit.places:
            kind = Message("plot.hosts_in_year", hosts=hosts, year=year_text(records.year[n]))
        kinds.setdefault(kind, []).append(n)
    return kinds


def _host_above_age(table: Records, row: int) -> str:
    host = host_name("dogs" if table.host[row] == "dog" else table.host[row])
    youngest, oldest = (numeral(ages[row], ".3g") for ages in (table.age, table.age_upper))
    if np.isnan(table.age[row]):
        return printable(host)
    ages = youngest if youngest == oldest else Message("common.range", low=youngest, high=oldest)
    return f"{printable(host)}\n{printable(ages)}"


def _fit_in(result: RecordsFit | Study) -> RecordsFit:
    if not isinstance(result, Study):
        return result
    if result.calibration is None:
        raise InputError(Message("plot.no_records"))
    return result.calibration


def _draw_unfitted(table: Records, kind: str | None, cysts: bool, ax: Axes | None) -> Axes:
    """By year; or by age, if all are of one year."""
    totals = table.cysts if cysts else table.positive
    is_dated = bool(np.ptp(table.year))
    x = table.year if is_dated else (table.age + table.age_upper) / 2
    kinds: dict[str, list[int]] = {}
    for row in np.flatnonzero(~np.isnan(totals)).tolist():
        name = hosts_text(table, row) if is_dated else host_name(str(table.host[row]))
        kinds.setdefault(name, []).append(row)
    if not kinds:
        raise InputError(Message("plot.no_cysts") if cysts else Message("plot.no_positives"))
    if kind is not None:
        require_choice(Message("plot.kind_of_record"), kind, kinds)
        kinds = {kind: kinds[kind]}
    ax = style.axes(ax)
    legend = []
    x_label = Message("plot.year" if is_dated else "plot.age")
    if np.isnan(x).any():
        x = np.arange(len(table)) + 1
        x_label = Message("plot.record_order")
    for n, (name, rows) in enumerate(kinds.items()):
        observed = totals[rows] / table.tested[rows]
        legend.append((ax.plot(x[rows], observed, style.marker(n), color=style.colour(n))[0], name))
        if not cysts:
            shares = [exact_prevalence(round(totals[r]), round(table.tested[r])) for r in rows]
            _, lower, upper = style.ends(shares)
            ax.vlines(x[rows], lower, upper, style.colour(n))
    style.tick_whole_years(ax)
    y_label = Message("column.mean_cysts" if cysts else "plot.positive_with_interval")
    synthetic = any(marked(origin.notes, SYNTHETIC) for origin in table._origins)
    return style.finish(
        ax, x_label, y_label, legend, percent=not cysts, below=True, synthetic=synthetic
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
            fit, and all of records alone. A fit to people also has "cases by year", "cases by
            age", "cases by place" or "people screened".
        cysts: Whether to show the mean cysts, and not the share positive.
        ax: The axes to draw on.

    Returns:
        The axes.
    """
    if isinstance(fit, Records):
        return _draw_unfitted(fit, kind, cysts, ax)
    fit = _fit_in(fit)
    kinds = kinds_of_record(fit, cysts)
    table = fit.records
    kind = kind or next(iter(kinds), "")
    require_choice(Message("plot.kind_of_record"), kind, [*kinds, *kinds_shown(fit)])
    if kind not in kinds:
        return draw_people(fit, kind, ax)
    ax = style.axes(ax)
    rows = sorted(kinds[kind], key=lambda n: table.year[n])
    is_dated = bool(np.ptp(table.year)) and not fit.places
    if fit.places:
        rows.sort(key=lambda n: -fit.predictions[n].positive.estimate)
    x = table.year[rows] if is_dated else np.arange(len(rows)) + 1
    if is_dated:
        # Records of one date stand side by side.
        offsets = [np.sum(x[:n] == year) - (np.sum(x == year) - 1) / 2 for n, year in enumerate(x)]
        x = x + np.array(offsets) * 0.04 * np.ptp(table.year)
    predictions = [fit.predictions[n] for n in rows]
    expected = style.ends((cysts and row.cysts) or row.positive for row in predictions)
    seen = (table.cysts if cysts else table.positive)[rows] / table.tested[rows]
    fitted = np.array([prediction.fitted for prediction in predictions])
    holds_back = not all(prediction.fitted for prediction in fit.predictions)
    legend = style.against_expected(ax, x, seen, expected, fitted, holds_back)
    if is_dated:
        margin = 0.06 * np.ptp(table.year)
        ax.set_xlim(table.year.min() - margin, table.year.max() + margin)
        ticks = 3 if table.year.max() >= 1000 else 5  # Calendar years are wide for a small panel.
        ax.xaxis.set_major_locator(MaxNLocator(ticks, integer=True))
    elif fit.places:
        ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    else:
        labels = [_host_above_age(table, n) for n in rows]
        ax.set_xticks(x, labels, fontsize="small", parse_math=False)
        ax.set_xlim(0.5, len(rows) + 0.5)
    x_label = Message("plot.year") if is_dated else Message("plot.host_and_age")
    if fit.places:
        x_label = Message("plot.place_order")
    y_label = Message("column.mean_cysts") if cysts else Message("column.positive")
    title = kind if is_dated or fit.places else ""
    titles = {**warning_labels(fit.scenario), "title": title}
    return style.finish(ax, x_label, y_label, legend, percent=not cysts, **titles)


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
    require_choice(Message("column.estimate"), name, fit.estimates)
    ax = style.axes(ax)
    draws = fit.posterior[name]
    prior = fit._description.priors[name]
    low = min(prior.at(-2.4), draws.min())
    high = max(prior.at(2.4), draws.max())
    is_wide = prior.law.startswith("log") and high > 8 * low > 0
    edges = (np.geomspace if is_wide else np.linspace)(low, high, _BINS + 1)
    below = np.interp(edges, prior.values, np.cumsum(mass := np.exp(-(SCORES**2) / 2)) / mass.sum())
    shares = np.histogram(draws, edges)[0] / draws.size
    bars = ax.stairs(shares, edges, fill=True, color=style.colour(0), alpha=0.55)
    outline = ax.stairs(np.diff(below), edges, baseline=None, **style.line(1), linewidth=1.5)
    legend = [(bars, Message("column.posterior")), (outline, Message("column.prior"))]
    if is_wide:
        ax.set_xscale("log")
        steps = (1,) if high > 100 * low else (1, 2, 5)
        style.tick_logarithmically(ax.xaxis, LogLocator(subs=steps))
    axis_labels = Message("plot.value"), Message("plot.share_of_draws")
    titles = {**warning_labels(fit.scenario), "title": name}
    return style.finish(ax, *axis_labels, legend, percent=True, **titles)

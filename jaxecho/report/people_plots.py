"""Plots of the records of people, against what a fit expects of them."""

import numpy as np
from matplotlib.axes import Axes

from jaxecho.calibration.result import RecordsFit
from jaxecho.messages import Message, joined, printable
from jaxecho.report import style
from jaxecho.report.control_plots import warning_labels
from jaxecho.report.topics.predicted_people import kinds_shown, label_of, people_of
from jaxecho.transmission.people import PER

_MOST_UPRIGHT, _MOST_LABELS = 5, 25


def draw_people(fit: RecordsFit, title: str, ax: Axes | None) -> Axes:
    """`title` is one of `kinds_shown`."""
    title, kind = next(pair for pair in kinds_shown(fit).items() if pair[0] == title)
    records, tallies = people_of(fit)
    tallies = [tally for tally in tallies if tally.kind == kind]
    rows = [tally.rows[0] for tally in tallies]
    is_screening = kind == "screening"
    sizes = np.array([tally.exposure(records) for tally in tallies]) / (1 if is_screening else PER)
    seen = np.array([tally.observed(records) for tally in tallies]) / sizes
    expected = style.ends(tally.expected for tally in tallies) / sizes
    ax = style.axes(ax)
    if kind == "year":
        start, end = records.start[rows], records.end[rows]
        x = (start + np.maximum(start, end - 1)) / 2
        style.tick_whole_years(ax)
    else:
        x = np.arange(len(rows))
        labels = [label_of(records, tally) for tally in tallies]
        if is_screening:
            whom = ([records.ages_text(row), records.place[row]] for row in rows)
            pairs = zip(map(printable, labels), map(printable, map(joined, whom)), strict=True)
            labels = list(map((" " if x.size > _MOST_UPRIGHT else "\n").join, pairs))
        else:
            labels = list(map(printable, labels))
        every = slice(None, None, -(-x.size // _MOST_LABELS))
        turn = 0 if x.size <= _MOST_UPRIGHT else 90
        ax.set_xticks(x[every], labels[every], fontsize="small", rotation=turn, parse_math=False)
        ax.set_xlim(-0.6, x.size - 0.4)
    fitted = np.array([tally.fitted for tally in tallies])
    legend = style.against_expected(ax, x, seen, expected, fitted, not fitted.all())
    x_label = Message("people_fit.year_and_ages") if is_screening else Message(f"column.{kind}")
    y_label = Message("column.positive" if is_screening else "plot.incidence")
    titles = {**warning_labels(fit.scenario), "title": title}
    return style.finish(ax, x_label, y_label, legend, percent=is_screening, **titles)

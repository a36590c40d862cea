"""Plots of how parasites, and the rate of infection, are spread over hosts."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxecho.errors import InputError, require_choice
from jaxecho.inference.maximise import Solution
from jaxecho.inference.refits.simulated_surveys import simulator_for
from jaxecho.inference.result import Fit
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.streams import Streams
from jaxecho.report import style
from jaxecho.report.check_plots import fit_labels
from jaxecho.report.plot_inputs import Fitted, checked, fit_of, translatable_age_class
from jaxecho.report.survey_plots import Cuts, classes_of, labelled_models
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import is_synthetic

_SIMULATED_HOSTS = 60_000
_MOST_BINS = 7


class BurdenHistogram:
    """Infected hosts by age class and bin of counts: observed, and simulated from the fit."""

    @in_float64
    def __init__(self, fit: Fit, cuts: Cuts) -> None:
        if fit._problem.template.traits.possible_results < np.inf:
            raise InputError(Message("plot.needs_counts", model=fit.name))
        self.fit = fit
        self.classes = classes_of(fit.survey, cuts)
        cells = fit._problem.cells
        top = max(cells.count.max(), 2)
        self.factor = next((f for f in (2, 4) if f ** (_MOST_BINS - 1) >= top / 2), 10)
        bins = min(int(np.log(top) / np.log(self.factor)) + 1, _MOST_BINS)
        self.edges = self.factor ** np.arange(bins)
        surveys = range(int(np.clip(_SIMULATED_HOSTS // fit.survey.hosts, 1, 100)))
        simulated = simulator_for(fit).cells(Streams(0, "plot", surveys))
        self.observed = self._tally(cells)
        self.fitted = np.sum([*map(self._tally, simulated)], 0)

    def _tally(self, cells: Cells) -> np.ndarray:
        cells = cells.where(cells.count > 0)
        hosts = np.zeros((len(self.classes) + 1, self.edges.size))
        bins = np.searchsorted(self.edges, cells.count, "right") - 1
        np.add.at(hosts, (self.classes.of(cells.age), bins), cells.hosts)
        hosts[-1] = hosts.sum(axis=0)
        return hosts

    def draw(self, age_class: str, ax: Axes | None) -> Axes:
        labels = [*self.classes.labels, "all"]
        require_choice(Message("plot.age_class"), age_class, labels)
        ax = style.axes(ax)
        row = labels.index(age_class)
        bins = np.arange(self.edges.size)
        observed, fitted = (
            hosts[row] / max(hosts[row].sum(), 1) for hosts in (self.observed, self.fitted)
        )
        bars = ax.bar(bins + 0.5, observed, 0.94, color=style.GREY)
        line = ax.plot(bins + 0.5, fitted, marker="o", markersize=4, **style.line(0))[0]
        legend = [(bars, Message("plot.observed")), (line, self.fit.name)]
        ticks = [
            str(edge) if edge < 1000 or self.factor < 10 else f"10{'⁰¹²³⁴⁵⁶'[n]}"
            for n, edge in enumerate(self.edges)
        ]
        ax.set_xticks(bins, ticks, fontsize="small")
        ages = translatable_age_class(age_class, labels)
        title = Message("plot.infected_in_class", ages=ages, hosts=self.observed[row].sum())
        axis_labels = Message("plot.parasites"), Message("plot.share_of_infected_hosts")
        return style.finish(ax, *axis_labels, legend, percent=True, **fit_labels(self.fit, title))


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
    return BurdenHistogram(fit_of(fit), age_classes).draw(age_class, ax)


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

    members = [member for result in fits for member in labelled_models(result)]
    if not members or any("rate_shape" not in model.parameters for _, model in members):
        raise InputError(Message("plot.needs_mixed_poisson"))
    laws = [stats.gamma(model.rate_shape, scale=model.rate_scale) for _, model in members]
    ax = style.axes(ax)
    top = max(law.ppf(0.98) for law in laws)
    rates = np.linspace(top / 100, top, 300)
    lines = [ax.plot(rates, law.pdf(rates), **style.line(n))[0] for n, law in enumerate(laws)]
    ax.set(xlim=(0, top), ylim=(0, None))
    legend = zip(lines, labels or [label for label, _ in members], strict=True)
    surveys = (fit_of(result).survey for result in fits if isinstance(result, Fitted))
    axis_labels = Message("plot.infection_rate"), Message("plot.density")
    return style.finish(ax, *axis_labels, legend, synthetic=any(map(is_synthetic, surveys)))

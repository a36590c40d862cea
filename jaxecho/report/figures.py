"""Which figures go with each result in a report, and their files."""

import dataclasses
import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from jaxecho.calibration.fit import RecordsFit
from jaxecho.extinction.gillespie import ExtinctionTimes
from jaxecho.extinction.law import ExtinctionLaw
from jaxecho.inference.bootstrap import Bootstrap
from jaxecho.inference.fit import Fit, has_maximum
from jaxecho.inference.goodness import GoodnessOfFit
from jaxecho.inference.profile import Profile
from jaxecho.inference.region import Region
from jaxecho.inference.regression.risk_factors import RiskFactors
from jaxecho.inference.residuals import Residuals
from jaxecho.models.fertility import Fertility
from jaxecho.planning.result import Plan
from jaxecho.report import plot
from jaxecho.report.control_plots import Runs
from jaxecho.report.records_plots import kinds_of_record
from jaxecho.report.survey_plots import Burdens
from jaxecho.report.words.simulation import label
from jaxecho.summary import Summarised
from jaxecho.surveys.descriptive import SurveySummary
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.simulation import Simulation

# Text stays text, so a browser finds a font for any script. The salt makes files repeatable.
# A user's own text.usetex would need LaTeX, which cannot set our labels.
_SETTINGS = {
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "jaxecho",
    "font.size": 10.5,
}
_MOST_PANELS = 12


@dataclasses.dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    panels: Sequence[Callable[..., Any]]
    height: float = 3.7
    """In inches, of a picture with one panel."""

    def files(self) -> dict[str, bytes]:
        """By extension."""
        with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure, files = self._figure(), {}
            # Laid out once here, or else each file would be drawn twice.
            ConstrainedLayoutEngine().execute(figure)
            figure.set_layout_engine(None)
            for kind, stamp in (("png", "Software"), ("svg", "Date")):
                figure.savefig(data := io.BytesIO(), format=kind, dpi=150, metadata={stamp: None})
                files[kind] = data.getvalue()
        return files

    def _figure(self) -> Figure:
        if len(self.panels) == 1:
            figure = Figure((5.6, self.height), layout="constrained")
            self.panels[0](ax=figure.subplots())
            return figure
        rows = math.ceil(len(self.panels) / 2)
        figure = Figure((5.6, 0.6 + 1.65 * rows), layout="constrained")
        for n, draw in enumerate(self.panels):
            ax = draw(ax=figure.add_subplot(rows, 2, n + 1))
            x, y, tag = ax.get_xlabel(), ax.get_ylabel(), ax.get_title("right")
            ax.set(xlabel="", ylabel="")
            ax.set_title("", loc="right")
            ax.locator_params("y", nbins=3, steps=[1, 2, 5, 10])
            legend = ax.get_legend()
            legend.remove()
        labels = [text.get_text() for text in legend.get_texts()]
        options: Any = {"ncols": 2, "fontsize": "small", "frameon": False, "borderpad": 0}
        shared = figure.legend(legend.legend_handles, labels, loc="outside upper left", **options)
        for text in shared.get_texts():
            text.set_parse_math(False)
        figure.supxlabel(x, fontsize="medium")
        figure.supylabel(y, fontsize="medium")
        if tag:
            figure.text(0.99, 0.99, tag, ha="right", va="top", fontsize="small", color="#555555")
        return figure


def pictures(result: Summarised, beside: Sequence[Summarised]) -> Iterator[Picture]:
    def one(draw: Callable[..., Any], caption: str, *more: Any, name: str = "") -> Picture:
        return Picture(name or draw.__name__, caption, [partial(draw, result, *more)])

    if isinstance(result, Runs | RecordsFit) and result.scenario.places is not None:
        caption = "Dogs infected in each place, with the worst at the top."
        yield dataclasses.replace(
            one(plot.places, caption), height=4.8 if len(result.scenario.places.names) > 8 else 3.7
        )
    match result:
        case Fit() | Bootstrap():
            yield from _of_a_fit(result if isinstance(result, Fit) else result.fit)
        case SurveySummary() if result.survey.has_ages:
            yield Picture(
                "prevalence", "Prevalence by age.", [partial(plot.prevalence, result.survey)]
            )
        case GoodnessOfFit():
            tested = [
                age for age, c in result.classes.items() if not math.isnan(c.chi_square.observed)
            ]
            if panels := [partial(plot.reference_distribution, result, age) for age in tested]:
                caption = (
                    "χ² by age class. A line far to the right of its histogram shows a poor fit."
                )
                yield Picture("goodness", caption, panels[-_MOST_PANELS:])
        case RiskFactors():
            yield from _of_risk_factors(result)
        case RecordsFit():
            yield from _of_records(result)
        case Residuals():
            yield one(plot.residuals, "If the model is right, the residuals follow the line.")
        case Profile():
            yield one(plot.profile, f"The profile likelihood of {result.name}.")
        case Region():
            yield one(plot.region, "The joint 95% region, with the bootstrap refits.")
        case Simulation() | ProgrammeComparison():
            runs = result if isinstance(result, Simulation) else result.baseline
            by_host = [n for n in runs.series if n.startswith(("dog_prevalence[", "prevalence["))]
            for series in ("dog_prevalence", "sheep_prevalence", *by_host):
                host = label(series).removesuffix(" infected")
                caption = (
                    f"Prevalence in {host}: the mean, and 95% of runs. Programmes start from year "
                    f"{result.scenario.run.origin:g}."
                )
                yield one(plot.time_course, caption, series, name=series)
            if not isinstance(result, Simulation) or result.elimination.eliminated:
                yield one(plot.elimination, "The chance that the parasite has gone, by year.")
            if isinstance(result, ProgrammeComparison) and result.scenario.people is not None:
                yield one(plot.people, "Cases diagnosed in people: the mean, and 95% of runs.")
        case Plan():
            if result.frontier:
                yield one(plot.frontier, "The least cost of meeting the goal by each year.")
            caption = "The chance of elimination under the plan."
            yield one(plot.elimination, caption, name="plan_elimination")
        case ExtinctionLaw():
            simulated = [each for each in beside if isinstance(each, ExtinctionTimes)]
            yield one(plot.extinction, "The law of the time to extinction.", *simulated)


def outlook(plan: Plan) -> Picture:
    caption = "What the plan is expected to do: means over the simulated runs."
    return Picture("outlook", caption, [partial(plot.outlook, plan)])


def _in_sheets(name: str, caption: str, panels: Sequence[Callable[..., Any]]) -> Iterator[Picture]:
    sheets = math.ceil(len(panels) / _MOST_PANELS)
    for n in range(sheets):
        yield Picture(
            name, caption, panels[n * len(panels) // sheets : (n + 1) * len(panels) // sheets]
        )


def _of_records(fit: RecordsFit) -> Iterator[Picture]:
    for cysts, name, what in (
        (False, "records", "The shares positive"),
        (True, "cysts", "The mean cysts"),
    ):
        panels = [
            partial(plot.records, fit, kind, cysts=cysts) for kind in kinds_of_record(fit, cysts)
        ]
        caption = f"{what} by host and age, against what surveys of those sizes would find."
        yield from _in_sheets(name, caption, panels)
    caption = "Each posterior beside its prior. Where they match, the records have said nothing."
    yield from _in_sheets(
        "priors", caption, [partial(plot.posterior, fit, name) for name in fit.estimates]
    )


def _of_risk_factors(result: RiskFactors) -> Iterator[Picture]:
    for differences in (False, True):
        if rows := sum((own.measure == "difference") == differences for own in result.effects):
            draw = partial(plot.forest, result, differences=differences)
            yield Picture(
                "forest", "What each factor does, after the others.", [draw], 1.2 + rows / 4
            )
    if np.ptp([own.estimate for own in result.flocks.values()] or [0]) > 1e-3:
        caption = "How the flocks differ, after the other terms."
        yield Picture("flocks", caption, [partial(plot.flocks, result)], 4.8)


def _of_a_fit(fit: Fit) -> Iterator[Picture]:
    if not has_maximum(fit) or not fit.survey.has_ages:
        return
    traits = fit._problem.template.traits
    if isinstance(fit.model, Fertility):
        yield Picture(
            "fertility", "The share of cysts that are fertile.", [partial(plot.fertility, fit)]
        )
    elif traits.outcome != "protoscoleces":
        caption = f"Prevalence by age, observed and under {fit.name}."
        yield Picture("prevalence", caption, [partial(plot.prevalence, fit)])
    if traits.possible_results == math.inf and fit.survey.weight is None:
        burdens = Burdens(fit, None)
        caption = f"Burdens by age class in years, observed and simulated from {fit.name}."
        yield Picture(
            "burdens", caption, [partial(burdens.draw, age) for age in burdens.classes.labels]
        )
    is_lost = any(name.startswith("rate_s") for name in fit._verdict.lost)
    if "rate_shape" in traits.parameters and not is_lost:
        caption = "How hosts differ in their rate of infection."
        yield Picture("infection_rates", caption, [partial(plot.infection_rates, fit)])

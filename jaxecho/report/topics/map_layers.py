"""What a result has to show on maps: one number for every place, on each."""

import collections
import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np

from jaxecho.calibration.result import RecordsFit
from jaxecho.messages import Message, sentences, year_text
from jaxecho.planning.result import Plan
from jaxecho.planning.trial import measures_of
from jaxecho.report.topics.people import currency_of
from jaxecho.report.topics.places import has_past, most_effective, prevalence_at_present
from jaxecho.study.pipeline import Study
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.measures.base import Measure, in_words
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.result import Simulation

Mappable = Study | Plan | ProgrammeComparison | Simulation | RecordsFit

_TITLES_OF_MEASURES = {
    "dose-dogs": "maps.dose_dogs",
    "vaccinate-lambs": "maps.vaccinate_lambs",
    "remove-dogs": "maps.remove_dogs",
    "dispose-offal": "maps.dispose_offal",
}


@dataclasses.dataclass(frozen=True)
class Layer:
    name: str
    """Of its column in CSV, and of its files."""
    title: str
    caption: str
    values: Mapping[str, float]
    """By place. NaN is for one that has none, such as the sheep of a place with no sheep."""
    unit: Literal["share", "reproduction", "amount"]
    top: float = math.nan
    """The end of its scale, if that is not its highest value."""


def layers_of(result: Mappable) -> list[Layer]:
    return [layer for layer in _layers(result) if not np.isnan(list(layer.values.values())).all()]


def _layers(result: Mappable) -> list[Layer]:
    if isinstance(result, RecordsFit):
        return [_fitted_dogs(result)]
    if isinstance(result, Simulation):
        return [*_prevalences(result), *_reproduction(result, Message("maps.the_control"))]
    if isinstance(result, ProgrammeComparison):
        programme = most_effective(result)
        runs = result.outcomes[programme].simulation
        return [*_prevalences(runs), *_reproduction(runs, programme)]
    if isinstance(result, Plan):
        reproduction = _reproduction(result.simulation, Message("maps.the_plan"))
        return [*_prevalences(result.simulation), *reproduction, *_efforts(result), _cost(result)]
    dogs, sheep, *forecasts = _layers(result.programmes)
    dogs = _fitted_dogs(result.calibration) if result.calibration else dogs
    return [dogs, sheep, *(_layers(result.plan)[2:] if result.plan else forecasts)]


def _fitted_dogs(fit: RecordsFit) -> Layer:
    title = Message("maps.dog_prevalence", year=year_text(fit.scenario.run.origin))
    shares = {name: place.dog_prevalence_at_present.estimate for name, place in fit.places.items()}
    return Layer("dog_prevalence", title, Message("maps.fitted_caption"), shares, "share")


def _prevalences(runs: Simulation) -> Iterator[Layer]:
    year = year_text(runs.scenario.run.origin)
    for series in ("dog_prevalence", "sheep_prevalence"):
        caption: str = Message(f"maps.{series}_caption", year=year, runs=runs.replicates)
        if not has_past(runs):
            caption = sentences(Message("maps.endemic_caption"), _basis(runs))
        shares = prevalence_at_present(runs, series)
        yield Layer(series, Message(f"maps.{series}", year=year), caption, shares, "share")


def _basis(runs: Simulation) -> str:
    return Message("maps.central_values") if runs._draws else ""


def _reproduction(runs: Simulation, control: str) -> Iterator[Layer]:
    """Both have one scale, so that they can be compared."""
    before = {name: place.r0 for name, place in runs.places.items()}
    after = {name: place.r_under_control for name, place in runs.places.items()}
    top = max(filter(math.isfinite, (*before.values(), *after.values())), default=math.nan)
    basis = _basis(runs)
    caption = sentences(Message("maps.r0_caption"), basis)
    yield Layer("r0", Message("maps.r0"), caption, before, "reproduction", top)
    # A programme that only carries its history on has no control, yet it lowers R.
    if runs.scenario.control or any(after[name] < 0.999 * before[name] for name in before):
        title = Message("maps.r", control=control)
        caption = sentences(Message("maps.r_caption", control=control), basis)
        yield Layer("r_under_control", title, caption, after, "reproduction", top)


def _effort_in(measure: Measure, key: str, places: tuple[str, ...]) -> dict[str, float]:
    """It is 0 where the measure does not act."""
    targets = measure.places or places
    efforts = np.broadcast_to(getattr(measure, key), len(targets)).tolist()
    return dict.fromkeys(places, 0.0) | dict(zip(targets, efforts, strict=True))


def _efforts(plan: Plan) -> Iterator[Layer]:
    places = plan._given.places
    assert places is not None
    reach = Message("maps.before_reach") if np.min(places.reach) < 1 else ""
    counts: collections.Counter[str] = collections.Counter()
    for measure in measures_of(plan._given, plan.control):
        counts[measure.kind] += 1
        words = in_words(measure, plan._given.run.origin)
        caption = sentences(Message("maps.effort_caption", measure=words), reach, _shortfall(plan))
        for key, declared in keys_of(measure).items():
            if not declared.searchable:
                continue
            name = f"{measure.kind}_{key}".replace("-", "_")
            code = _TITLES_OF_MEASURES.get(measure.kind, "maps.other_measure")
            title = Message(code, kind=measure.kind, name=key)
            if (count := counts[measure.kind]) > 1:
                name = f"{name}_{count}"
                title = Message("common.with_aside", text=title, aside=str(count))
            efforts = _effort_in(measure, key, places.names)
            if declared.unit == "share":
                yield Layer(name, title, caption, efforts, "share", 1.0)
            else:
                yield Layer(name, title, caption, efforts, "amount")


def _cost(plan: Plan) -> Layer:
    title = Message("maps.cost")
    if currency := currency_of(plan._given):
        title = Message("common.with_aside", text=title, aside=currency)
    caption = Message("maps.cost_caption", year=year_text(plan._best.goal.by))
    costs = {name: place.cost for name, place in plan.places.items()}
    return Layer("cost", title, sentences(caption, _shortfall(plan)), costs, "amount")


def _shortfall(plan: Plan) -> str:
    return "" if plan.reached else Message("maps.goal_not_met")

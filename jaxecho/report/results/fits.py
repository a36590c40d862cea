"""Fits, with their bootstraps and corrections for errors in age."""

import dataclasses
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial

from jaxecho.estimate import Estimate
from jaxecho.inference.refits.bootstrap import METHODS, Bootstrap
from jaxecho.inference.refits.simex import Simex
from jaxecho.inference.result import (
    STATUS_WORDS,
    Fit,
    has_maximum,
    interval_kind_of,
)
from jaxecho.messages import with_interval
from jaxecho.models.fertility import Fertility
from jaxecho.report.figures import Picture, panel
from jaxecho.report.presentation import Analysis, Presentation, Tables, presents
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of

_MEANINGS = {
    "rate": "infections of a host each year",
    "rate_mean": "infections of an average host each year",
    "clump_mean": "parasites in one infection",
    "infection_length": "years that one infection lasts",
    "loss": "losses of infection each year",
    "plateau": "share of old cysts that are fertile",
    "infected_share": "share of hosts infected",
}


def _in_words(fit: Fit, source: Fit | Bootstrap) -> Iterator[str]:
    if fit.status != "converged":
        yield f"The verdict on {fit.name}: {STATUS_WORDS[fit.status]}. {fit.reason} {fit.remedy}"
    known = {
        name: estimate
        for name, estimate in source.estimates.items()
        if name not in fit._verdict.lost
    }
    shown = [
        f"{_MEANINGS[base]}{f' in {group[:-1]}' if group else ''}, {with_interval(estimate)}"
        for name, estimate in known.items()
        for base, _, group in [name.partition("[")]
        if base in _MEANINGS and not math.isnan(estimate.lower)
    ]
    shown = shown or [
        f"{name}, {with_interval(known[name])}" for name in fit.parameters if name in known
    ]
    if has_maximum(fit) and shown:
        host = " for the reference host" if fit.formulas else ""
        yield f"{fit.name} estimates{host}, with 95% intervals: {'; '.join(shown)}."


def estimate_rows_of(fit: Fit, estimates: Mapping[str, Estimate]) -> Iterable[JsonObject]:
    for name, estimate in estimates.items():
        shown = dataclasses.replace(
            estimate, estimate=fit._verdict.lost.get(name, estimate.estimate)
        )
        yield {"model": fit.name, "status": fit.status, "quantity": name} | dataclasses.asdict(
            shown
        )


def estimate_record(fit: Fit, estimates: Mapping[str, Estimate]) -> JsonObject:
    record: JsonObject = {"parameters": {}, "derived": {}}
    for name, estimate in estimates.items():
        flags = {"fixed": name in fit.fixed, "estimable": name not in fit._verdict.lost}
        kind = "parameters" if name in fit.parameters else "derived"
        record[kind][name] = dataclasses.asdict(estimate) | flags
    return record


@presents(Fit)
class _Fit(Presentation):
    def answer(self, result: Fit) -> Iterator[str]:
        return _in_words(result, result)

    def caveats(self, result: Fit) -> Iterator[str]:
        yield from (f"{result.name}: {note}" for note in result.notes)
        yield "The fits assume that infection pressure was steady over the animals' lives."

    def method(self, result: Fit) -> str:
        if interval_kind_of(result) == "sandwich":
            return "Intervals come from the sandwich estimate of variance."
        return "Intervals come from the curvature of the likelihood."

    def tables(self, result: Fit) -> Tables:
        return {"estimates": columns_of(estimate_rows_of(result, result.estimates))}

    def pictures(self, result: Fit, beside: Sequence[object]) -> Iterator[Picture]:
        from jaxecho.report.survey_plots import Burdens

        if not has_maximum(result) or not result.survey.has_ages:
            return
        traits = result._problem.template.traits
        if isinstance(result.model, Fertility):
            yield Picture(
                "fertility", "The share of cysts that are fertile.", [panel("fertility", result)]
            )
        elif traits.outcome != "protoscoleces":
            caption = f"Prevalence by age, observed and under {result.name}."
            yield Picture("prevalence", caption, [panel("prevalence", result)])
        if traits.possible_results == math.inf and result.survey.weight is None:
            burdens = Burdens(result, None)
            caption = f"Burdens by age class in years, observed and simulated from {result.name}."
            yield Picture(
                "burdens", caption, [partial(burdens.draw, age) for age in burdens.classes.labels]
            )
        is_lost = any(name.startswith("rate_s") for name in result._verdict.lost)
        if "rate_shape" in traits.parameters and not is_lost:
            caption = "How hosts differ in their rate of infection."
            yield Picture("infection_rates", caption, [panel("infection_rates", result)])


@presents(Bootstrap)
class _Bootstrap(Presentation):
    def answer(self, result: Bootstrap) -> Iterator[str]:
        return _in_words(result.fit, result)

    def caveats(self, result: Bootstrap) -> Iterator[str]:
        return _Fit().caveats(result.fit)

    def method(self, result: Bootstrap) -> str:
        return (
            f"Intervals are percentiles of {result.replicates:,} bootstrap refits, by "
            f"{METHODS[result.method]}."
        )

    def tables(self, result: Bootstrap) -> Tables:
        estimates = columns_of(estimate_rows_of(result.fit, result.estimates))
        return {"estimates": estimates, "draws": {"status": result.statuses, **result.draws}}

    def pictures(self, result: Bootstrap, beside: Sequence[object]) -> Iterator[Picture]:
        return _Fit().pictures(result.fit, beside)

    def add_to(self, result: Bootstrap, analysis: Analysis) -> None:
        record = analysis.latest = analysis.fits[result.fit]
        record |= estimate_record(result.fit, result.estimates) | {"interval": "bootstrap"}
        counts = {"method": result.method, "replicates": result.replicates}
        record["bootstrap"] = counts | result.status_counts


@presents(Simex)
class _Simex(Presentation):
    def method(self, result: Simex) -> str:
        return "Errors in age were corrected by simulation and extrapolation (SIMEX)."

    def tables(self, result: Simex) -> Tables:
        return {"simex": columns_of(estimate_rows_of(result.fit, result.estimates))}

    def add_to(self, result: Simex, analysis: Analysis) -> None:
        analysis.fits[result.fit]["simex"] = fields(
            result, "age_error kind replicates failed estimates"
        )

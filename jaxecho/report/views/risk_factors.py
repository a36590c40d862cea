"""The effects and tests of a regression's terms."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxecho.inference.regression.risk_factors import RiskFactors, TermEffect, flock_measure
from jaxecho.messages import (
    Message,
    interval,
    joined,
    listed,
    number,
    numeral,
    p_value,
    sentences,
    with_interval,
)
from jaxecho.report.figures import Picture, panel
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics.estimates import coefficients_of, interval_heading
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.survey import INDEPENDENT_HOSTS
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of

_MOST_EFFECTS_SAID = 8
_FLOCKS_AT_EACH_END = 5
_TESTS = {
    "Wald": "regression_report.wald",
    "likelihood ratio": "regression_report.likelihood_ratio",
    "likelihood ratio at a boundary": "regression_report.likelihood_ratio_at_boundary",
}


class RiskFactorsView(View[RiskFactors]):
    def sections(self) -> list[Section]:
        factors = self.result
        tables = [table for table in (_effects(factors), _tests(factors)) if table.rows]
        heading = Message("regression_report.heading", model=factors.fit.name)
        sections = [Section(heading, [*tables, sentences(*_notes(factors))])]
        if factors.flocks and coefficients_of(factors.fit)[-1] not in factors.fit._verdict.lost:
            sections.append(_flocks(factors))
        return sections

    def answer(self) -> Iterator[str]:
        factors = self.result
        references = {
            (effect.parameter, effect.term): effect.label
            for effect in factors.effects
            if effect.is_reference
        }
        compared = [effect for effect in factors.effects if not effect.is_reference]
        for parameter in dict.fromkeys(effect.parameter for effect in factors.effects):
            effects = [effect for effect in compared if effect.parameter == parameter]
            shown = []
            for effect in effects[:_MOST_EFFECTS_SAID]:
                label = _label(effect)
                if reference := references.get((parameter, effect.term)):
                    label = Message("regression_report.against", level=label, reference=reference)
                shown.append(joined([label, with_interval(effect.estimate)]))
            if len(effects) > len(shown):
                shown.append(Message("regression_report.more", count=len(effects) - len(shown)))
            measures = Message(f"regression_report.plural_{effects[0].measure.replace(' ', '_')}")
            yield Message(
                "regression_report.effects",
                measures=measures,
                parameter=parameter,
                model=factors.fit.name,
                effects=shown,
            )

    def caveats_met(self) -> Iterable[str]:
        return [INDEPENDENT_HOSTS] if self.result.flocks else []

    def methods(self) -> Iterator[str]:
        yield Message("regression_report.formulas", formulas=self.result.fit.formulas)
        if self.result.flocks:
            yield Message("regression_report.random_intercepts")
        kinds = {
            "Wald" if test.method == "Wald" else "likelihood ratio" for test in self.result.tests
        }
        if names := [Message(_TESTS[kind]) for kind in sorted(kinds)]:
            yield Message("regression_report.type_two", kinds=listed(names))

    def _rows(self) -> dict[str, list[JsonObject]]:
        factors = self.result
        return {
            "effects": [
                fields(effect, "parameter term label measure is_reference") | vars(effect.estimate)
                for effect in factors.effects
            ],
            "terms": list(map(vars, factors.tests)),
            "flocks": [{"flock": name} | vars(effect) for name, effect in factors.flocks.items()],
        }

    def tables(self) -> Tables:
        return {name: columns_of(rows) for name, rows in self._rows().items() if rows}

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        factors = self.result
        is_difference = [effect.measure == "difference" for effect in factors.effects]
        for differences in (False, True):
            if rows := is_difference.count(differences):
                caption = Message("regression_report.forest_caption")
                forest = panel("forest", factors, differences=differences)
                yield Picture("forest", caption, [forest], 1.2 + rows / 4)
        if np.ptp([effect.estimate for effect in factors.flocks.values()] or [0]) > 1e-3:
            caption = Message("regression_report.flocks_caption")
            yield Picture("flocks", caption, [panel("flocks", factors)], 4.8)

    def add_to(self, draft: JsonDraft) -> None:
        entry = {"interval": self.result.interval.lower(), **self._rows()}
        draft.by_fit[self.result.fit]["risk_factors"] = entry


def measure_name(measure: str) -> str:
    """For a "rate ratio", "ratio", "odds ratio" or "difference"."""
    return Message(f"regression_report.measure_{measure.replace(' ', '_')}")


def _label(effect: TermEffect) -> str:
    if effect.label.endswith("]") or ":" in effect.label:  # a level, or an interaction
        return effect.label
    return Message("regression_report.per_unit", term=effect.label)


def _effects(factors: RiskFactors) -> Table:
    rows = []
    for effect in factors.effects:
        estimate = effect.estimate
        scale = (estimate.upper - estimate.lower) / 4
        if effect.is_reference:
            values = numeral(estimate.estimate, "g"), *headings("reference")
        else:
            ends = interval(estimate.lower, estimate.upper, scale)
            values = number(estimate.estimate, scale), ends
        rows.append((effect.parameter, _label(effect), measure_name(effect.measure), *values))
    header = *headings("parameter factor"), "", "", interval_heading(factors.interval)
    return Table(header, rows, "lllrl")


def _tests(factors: RiskFactors) -> Table:
    rows = []
    for test in factors.tests:
        statistic = "-" if math.isnan(test.statistic) else numeral(test.statistic, ".2f")
        outcome = statistic, str(test.degrees_of_freedom), p_value(test.p_value)
        rows.append((test.parameter, test.term, *outcome, Message(_TESTS[test.method])))
    header = *headings("parameter term statistic degrees_of_freedom"), "p", *headings("test")
    return Table(header, rows, "llrrrl")


def _notes(factors: RiskFactors) -> Iterator[str]:
    terms_with_effects = {effect.term for effect in factors.effects}
    if factors.tests:
        yield Message("regression_report.order_of_tests")
    if any(":" in term for term in terms_with_effects):
        yield Message("regression_report.interaction")
    if {test.term for test in factors.tests if "|" not in test.term} - terms_with_effects:
        yield Message("regression_report.curve")
    if any(math.isnan(test.p_value) for test in factors.tests):
        yield Message("regression_report.missing_test")


def _flocks(factors: RiskFactors) -> Section:
    ranked = sorted(factors.flocks.items(), key=lambda entry: -entry[1].estimate)
    meaning = [Message("regression_report.against_median")]
    if len(ranked) > 2 * _FLOCKS_AT_EACH_END:
        meaning.append(Message("regression_report.extreme_flocks", flocks=len(ranked)))
        ranked = ranked[:_FLOCKS_AT_EACH_END] + ranked[-_FLOCKS_AT_EACH_END:]
    measure = measure_name(flock_measure(factors))
    column = Message("regression_report.with_interval", measure=measure)
    table = Table(("", column), [(name, with_interval(effect)) for name, effect in ranked], "ll")
    return Section(Message("regression_report.flocks"), [sentences(*meaning), table])

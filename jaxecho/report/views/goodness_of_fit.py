"""Goodness of fit and predictive checks, by age class."""

import math
from collections.abc import Iterator, Sequence

from jaxecho.inference.checks.goodness import GoodnessOfFit
from jaxecho.inference.checks.strata import FEWEST_EXPECTED
from jaxecho.messages import Message, joined, number, numeral, p_value, with_interval
from jaxecho.report.figures import MOST_PANELS, Picture, panel
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.survey import age_class_name
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import columns_of

_TESTS = "chi_square absolute_error"
_PREDICTIONS = "prevalence mean_log_burden"
_FEWEST_REPLICATES = 39
"""With fewer, a p-value cannot fall well below 0.05."""


class GoodnessOfFitView(View[GoodnessOfFit]):
    def sections(self) -> list[Section]:
        return [self._tests(), self._predictive_checks()]

    def _verdict(self) -> str:
        p = self.result.p_value
        if math.isnan(p):
            return Message("checks_report.no_test", hosts=FEWEST_EXPECTED)
        if self.result.replicates < _FEWEST_REPLICATES:
            return Message("checks_report.few_replicates")
        code = "checks_report.rejected" if p < 0.05 else "checks_report.not_rejected"
        return Message(code, p=p_value(p, equals=True))

    def _heading(self) -> str:
        return Message("checks_report.goodness", model=self.result.fit.name)

    def _tests(self) -> Section:
        rows = []
        for age, checks in self.result.classes.items():
            row = [age_class_name(age), numeral(checks.hosts, ","), str(checks.strata.size or "")]
            for check in fields(checks, _TESTS).values():
                row += [number(check.observed, check.observed / 10), p_value(check.p_value)]
            rows.append(row)
        table = Table((*headings("age hosts strata"), "χ²", "p", "L", "p"), rows, "lrrrrrr")
        simulation = fields(self.result, "replicates seed failed")
        method = Message("checks_report.simulated_surveys", **simulation)
        return Section(self._heading(), [self._verdict(), table, method])

    def _predictive_checks(self) -> Section:
        fit = self.result.fit
        width = 3 if fit._problem.template.traits.possible_results < math.inf else 5
        rows = []
        for age, checks in self.result.classes.items():
            row = [age_class_name(age)]
            for check in fields(checks, _PREDICTIONS).values():
                band = check.predicted
                mark = "*" if check.observed < band.lower or check.observed > band.upper else ""
                observed = number(check.observed, band.standard_error)
                row += [joined([observed, mark], "common.words"), with_interval(band)]
            rows.append(row[:width])
        header = headings("age prevalence predicted mean_log_burden predicted")[:width]
        table = Table(header, rows, "l" * width)
        meaning = Message("checks_report.bands")
        return Section(Message("checks_report.predictive_checks", model=fit.name), [table, meaning])

    def answer(self) -> Iterator[str]:
        yield Message("common.about", subject=self._heading(), text=self._verdict())

    def methods(self) -> Iterator[str]:
        yield Message("checks_report.goodness_method", surveys=self.result.replicates)

    def tables(self) -> Tables:
        rows = (
            {"age": age, "check": name} | fields(check, "observed p_value predicted")
            for age, checks in self.result.classes.items()
            for name, check in fields(checks, f"{_TESTS} {_PREDICTIONS}").items()
        )
        return {"goodness": columns_of(rows)}

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        classes = self.result.classes
        tested = [age for age in classes if not math.isnan(classes[age].chi_square.observed)]
        if panels := [panel("reference_distribution", self.result, age) for age in tested]:
            caption = Message("checks_report.goodness_caption")
            yield Picture("goodness", caption, panels[-MOST_PANELS:])

    def add_to(self, draft: JsonDraft) -> None:
        classes = {}
        for age, checks in self.result.classes.items():
            classes[age] = fields(checks, "hosts strata")
            for name, check in fields(checks, _TESTS).items():
                classes[age][name] = fields(check, "observed p_value")
            for name, check in fields(checks, _PREDICTIONS).items():
                classes[age][name] = fields(check, "observed predicted")
        summary = fields(self.result, "p_value replicates failed")
        draft.by_fit[self.result.fit]["goodness_of_fit"] = summary | {"classes": classes}

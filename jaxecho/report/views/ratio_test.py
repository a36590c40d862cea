"""A likelihood-ratio test."""

from collections.abc import Sequence

from jaxecho.inference.checks.ratio_test import RatioTest
from jaxecho.messages import Message, numeral, p_value
from jaxecho.notes import MULTIPLES, marked
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.view import Tables, View
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of


class RatioTestView(View[RatioTest]):
    def sections(self) -> list[Section]:
        return [ratio_tests_section([self.result])]

    def tables(self) -> Tables:
        return {"tests": columns_of([ratio_test_json(self.result)])}


def ratio_test_json(test: RatioTest) -> JsonObject:
    return {
        "null": test.smaller.name,
        "alternative": test.larger.name,
        **fields(test, "statistic degrees_of_freedom on_boundary"),
        **fields(test, "p_value monte_carlo_p_value failed"),
        "replicates": test.simulated.size,
    }


def _model_names(test: RatioTest) -> list[str]:
    """With their formulas, where those tell the two apart."""
    fits = test.smaller, test.larger
    if len({tuple(formula.partition("~")[2] for formula in fit.formulas) for fit in fits}) == 1:
        return [fit.name for fit in fits]
    return [f"{fit.name}, {'; '.join(fit.formulas)}" for fit in fits]


def ratio_tests_section(tests: Sequence[RatioTest]) -> Section:
    heading = Message("checks_report.ratio_tests")
    if not tests:
        return Section(heading, [Message("checks_report.none_nested")])
    first = tests[0]
    header = [*headings("null alternative statistic reference"), "p"]
    rows = [
        [*_model_names(test), numeral(test.statistic, ".2f"), test.reference, p_value(test.p_value)]
        for test in tests
    ]
    notes = []
    if surveys := first.simulated.size:
        header += headings("monte_carlo_p failed")
        for row, test in zip(rows, tests, strict=True):
            row += [p_value(test.monte_carlo_p_value), numeral(test.failed, ",")]
        notes.append(Message("checks_report.monte_carlo", surveys=surveys, seed=first.seed))
    if irregular := [test.smaller.name for test in tests if test.smaller.status != "converged"]:
        notes.append(Message("checks_report.irregular_null", models=list(dict.fromkeys(irregular))))
    for note in marked(first.smaller.survey._origin.notes, MULTIPLES):
        notes.append(Message("checks_report.multiplied_counts", note=note))
    if first.smaller.survey.cluster is not None and not first.larger._problem.has_flocks:
        notes.append(Message("checks_report.clusters_ignored"))
    return Section(heading, [Table(header, rows, "llrlrrr"[: len(header)]), *notes])

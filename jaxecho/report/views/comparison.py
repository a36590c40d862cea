"""Models ranked by AIC."""

from collections.abc import Iterable, Iterator

from jaxecho.inference.compare import Comparison, is_ranked
from jaxecho.inference.result import STATUS_WORDS, Fit, has_maximum, interval_kind_of
from jaxecho.messages import Message, joined, listed, numeral, p_value, sentences
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics import estimates
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.ratio_test import ratio_test_json
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of
from jaxecho.surveys.survey import may_be_multiplied

_PAPERS = {
    "compound": "2009",
    "shot-noise": "2010",
    "prevalence": "2008",
    "two-part": "2008",
    "cysts": "2011",
    "descriptive": "",
}
_NAMED_OUTCOMES = "count", "status", "tests", "density"
_CLOSE_IN_AIC = 2
_FAR_BEHIND_IN_AIC = 10


class ComparisonView(View[Comparison]):
    @property
    def _families(self) -> list[str]:
        """Those of the built-in models that were fitted."""
        fitted = (
            fit._problem.template.traits.family for fit in self.result if fit.status != "skipped"
        )
        return [family for family in dict.fromkeys(fitted) if family in _PAPERS]

    def sections(self) -> list[Section]:
        by_outcome: dict[str, list[Fit]] = {}
        for fit in self.result:
            by_outcome.setdefault(fit._problem.template.traits.outcome, []).append(fit)
        sections = [_ranking(outcome, fits) for outcome, fits in by_outcome.items()]
        if answers := _answers_to_questions(self.result):
            sections.append(Section(Message("comparison_report.questions"), answers))
        return sections

    def answer(self) -> Iterator[str]:
        best, *others = self.result
        if others and has_maximum(best):
            fitted = sum(fit.status != "skipped" for fit in self.result)
            close = listed([fit.name for fit in others if 0 <= fit.aic - best.aic < _CLOSE_IN_AIC])
            yield sentences(
                Message("comparison_report.best", models=fitted, best=best.name),
                close and Message("comparison_report.rivals", models=close),
            )

    def methods(self) -> Iterator[str]:
        families = [Message(f"comparison_report.family_{family}") for family in self._families]
        models = listed(families) or Message("comparison_report.the_models")
        estimator = Message("comparison_report.maximum_likelihood")
        if any(fit.priors for fit in self.result):
            estimator = Message("comparison_report.posterior_mode")
        has_several = len(self.result) > 1
        code = "comparison_report.method_ranked" if has_several else "comparison_report.method"
        yield Message(code, models=models, estimator=estimator)

    def cites(self) -> Iterable[str]:
        return [_PAPERS[family] for family in self._families]

    def tables(self) -> Tables:
        scores = "status free_parameters log_likelihood aic bic reason"
        return {
            "models": columns_of({"model": fit.name} | fields(fit, scores) for fit in self.result),
            "wald_estimates": columns_of(
                row for fit in self.result for row in estimates.rows(fit, fit.estimates)
            ),
        }

    def add_to(self, draft: JsonDraft) -> None:
        draft.by_fit = {fit: _fit_json(fit) for fit in self.result}
        questions = [
            {"question": question, **ratio_test_json(test)}
            for question, test in self.result.questions.items()
        ]
        draft.body |= {"fits": list(draft.by_fit.values()), "questions": questions, "tests": []}


def _fit_json(fit: Fit) -> JsonObject:
    return {
        "model": fit.name,
        "outcome": fit._problem.template.traits.outcome,
        **fields(fit, "status reason remedy notes log_likelihood aic bic free_parameters priors"),
        **fields(fit, "formulas reference"),
        "interval": interval_kind_of(fit).lower(),
        **estimates.json(fit, fit.estimates),
    }


def _ranking(outcome: str, fits: list[Fit]) -> Section:
    rows = []
    names_by_reason: dict[str, list[str]] = {}
    for fit in fits:
        scores = fit.log_likelihood, fit.aic, fit.aic - fits[0].aic, fit.bic
        shown = (numeral(score, ".2f") if is_ranked(fit) else "-" for score in scores)
        rows.append((fit.name, STATUS_WORDS[fit.status], str(fit.free_parameters), *shown))
        if fit.status != "converged":
            names_by_reason.setdefault(fit.reason, []).append(fit.name)
    notes = [
        Message("common.about", subject=joined(names), text=reason)
        for reason, names in names_by_reason.items()
    ]
    if any(fit.priors for fit in fits):
        notes.append(Message("comparison_report.priors"))
    header = *headings("model verdict parameters log_likelihood"), "AIC", "ΔAIC", "BIC"
    kind = outcome if outcome in _NAMED_OUTCOMES else "other"
    heading = Message(f"comparison_report.ranking_{kind}", outcome=outcome)
    return Section(heading, [Table(header, rows, "llrrrrr"), *notes])


def _answers_to_questions(comparison: Comparison) -> list[str]:
    best = comparison.best
    if may_be_multiplied(best.survey) and any(
        fit._problem.template.traits.family == "compound" for fit in comparison
    ):
        return [Message("comparison_report.withheld")]
    answers: list[str] = [
        Message(
            "comparison_report.yes" if test.p_value < 0.05 else "comparison_report.not_shown",
            question=question,
            null=test.smaller.name,
            alternative=test.larger.name,
            p=p_value(test.p_value, equals=True),
        )
        for question, test in comparison.questions.items()
    ]
    larger_aics = (test.larger.aic for test in comparison.questions.values())
    if answers and min(larger_aics) > best.aic + _FAR_BEHIND_IN_AIC:
        answers.append(Message("comparison_report.far_behind", best=best.name))
    return answers

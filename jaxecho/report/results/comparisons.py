"""Models ranked by AIC, and the tests between them."""

from collections.abc import Iterator, Sequence

from jaxecho.inference.checks.ratio_test import RatioTest
from jaxecho.inference.compare import Comparison
from jaxecho.inference.result import Fit, has_maximum, interval_kind_of
from jaxecho.messages import listed
from jaxecho.report.presentation import Analysis, Presentation, Tables, presents, tables
from jaxecho.report.results.fits import estimate_record, estimate_rows_of
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of
from jaxecho.study.analysis import Tests
from jaxecho.summary import counted

_FAMILIES = {
    "compound": "compound processes (Heinzmann and others, 2009)",
    "shot-noise": "shot-noise processes (Heinzmann and others, 2010)",
    "prevalence": "prevalence curves (Heinzmann and Torgerson, 2008)",
    "two-part": "two-part models (Heinzmann and Torgerson, 2008)",
    "descriptive": "negative binomial regressions",
    "cysts": "models of cysts (Heinzmann and others, 2011)",
}
_PAPERS = {
    "compound": "2009",
    "shot-noise": "2010",
    "prevalence": "2008",
    "two-part": "2008",
    "cysts": "2011",
}


def _families(result: Comparison) -> list[str]:
    fitted = (fit for fit in result if fit.status != "skipped")
    return list(dict.fromkeys(fit._problem.template.traits.family for fit in fitted))


def _fit_record(fit: Fit) -> JsonObject:
    return {
        "model": fit.name,
        "outcome": fit._problem.template.traits.outcome,
        **fields(fit, "status reason remedy notes log_likelihood aic bic free_parameters priors"),
        **fields(fit, "formulas reference"),
        "interval": interval_kind_of(fit).lower(),
        **estimate_record(fit, fit.estimates),
    }


def _ratio_test_record(test: RatioTest) -> JsonObject:
    return {
        "null": test.smaller.name,
        "alternative": test.larger.name,
        **fields(
            test, "statistic degrees_of_freedom on_boundary p_value monte_carlo_p_value failed"
        ),
        "replicates": test.simulated.size,
    }


@presents(Comparison)
class _Comparison(Presentation):
    def answer(self, result: Comparison) -> Iterator[str]:
        if len(result) == 1 or not has_maximum(result.best):
            return
        close = [f.name for f in result.fits[1:] if 0 <= f.aic - result.best.aic < 2]
        rivals = f" The data hardly tell it from {listed(close)}." if close else ""
        fitted = sum(fit.status != "skipped" for fit in result)
        best = f"{result.best.name} describes the survey best"
        yield f"Of {counted(fitted, 'model')}, {best}.{rivals}"

    def method(self, result: Comparison) -> str:
        kinds = listed([_FAMILIES[own] for own in _families(result) if own in _FAMILIES])
        how = "posterior mode" if any(fit.priors for fit in result) else "maximum likelihood"
        ranked = ", and ranked them by AIC" if len(result) > 1 else ""
        return f"We fitted {kinds or 'the models'} by {how}{ranked}."

    def cites(self, result: Comparison) -> Sequence[str]:
        return [_PAPERS[own] for own in _families(result) if own in _PAPERS]

    def tables(self, result: Comparison) -> Tables:
        scores = "status free_parameters log_likelihood aic bic reason"
        return {
            "models": columns_of({"model": f.name} | fields(f, scores) for f in result),
            "wald_estimates": columns_of(
                r for f in result for r in estimate_rows_of(f, f.estimates)
            ),
        }

    def add_to(self, result: Comparison, analysis: Analysis) -> None:
        analysis.fits = {fit: _fit_record(fit) for fit in result}
        analysis.body["fits"] = list(analysis.fits.values())
        analysis.body["questions"] = [
            {"question": q, **_ratio_test_record(t)} for q, t in result.questions.items()
        ]


@presents(Tests)
class _Tests(Presentation):
    def tables(self, result: Tests) -> Tables:
        return {"tests": columns_of(map(_ratio_test_record, result.tests))}

    def add_to(self, result: Tests, analysis: Analysis) -> None:
        analysis.body["tests"] += map(_ratio_test_record, result.tests)


@presents(RatioTest)
class _RatioTest(Presentation):
    def tables(self, result: RatioTest) -> Tables:
        return tables(Tests([result]))

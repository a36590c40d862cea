"""The JSON of `jaxecho fit` and `jaxecho summarise`."""

import dataclasses
from collections.abc import Iterable, Mapping

from jaxecho.estimate import Estimate
from jaxecho.inference.bootstrap import Bootstrap
from jaxecho.inference.compare import Comparison
from jaxecho.inference.fit import Fit
from jaxecho.inference.goodness import Check, GoodnessOfFit
from jaxecho.inference.profile import Profile
from jaxecho.inference.ratio_test import RatioTest
from jaxecho.inference.region import Region
from jaxecho.inference.regression.prediction import Predictions
from jaxecho.inference.regression.risk_factors import RiskFactors
from jaxecho.inference.residuals import Residuals
from jaxecho.inference.simex import Simex
from jaxecho.storage.documents import Record, document, fields
from jaxecho.storage.regressions import prediction_rows, risk_factor_rows
from jaxecho.study.analysis import Tests
from jaxecho.summary import Summarised
from jaxecho.surveys.descriptive import SurveySummary
from jaxecho.surveys.survey import Survey


def analysis_document(survey: Survey, results: Iterable[Summarised], seed: int) -> Record:
    return document("fit", analysis_record(survey, results), seed=seed, input_hash=survey._digest)


def analysis_record(survey: Survey, results: Iterable[Summarised]) -> Record:
    fits: dict[Fit, Record] = {}
    body: Record = {"survey": _survey(survey), "fits": [], "questions": [], "tests": []}
    latest: Record = {}
    for result in results:
        match result:
            case Comparison():
                fits = {fit: _fit(fit) for fit in result}
                body["fits"] = list(fits.values())
                body["questions"] = [
                    {"question": q, **ratio_test_record(t)} for q, t in result.questions.items()
                ]
            case Tests():
                body["tests"] += map(ratio_test_record, result.tests)
            case Bootstrap():
                latest = fits[result.fit]
                latest |= _estimates(result.fit, result.estimates) | {"interval": "bootstrap"}
                counts = {"method": result.method, "replicates": result.replicates}
                latest["bootstrap"] = counts | result.status_counts
            case Region():
                region = {"names": result.names, "correlation": result.correlation}
                latest.setdefault("regions", []).append(region | {"boundary": result.boundary})
            case Profile():
                profiles = fits[result.fit].setdefault("profiles", {})
                profiles[result.name] = fields(result, "lower upper notes values log_likelihood")
            case GoodnessOfFit():
                fits[result.fit]["goodness_of_fit"] = _goodness(result)
            case RiskFactors():
                rows = risk_factor_rows(result)
                fits[result.fit]["risk_factors"] = {"interval": result.interval.lower(), **rows}
            case Predictions():
                fits[result.fit]["predictions"] = prediction_rows(result)
            case Residuals():
                fits[result.fit]["residuals"] = {"line": result.line, "values": result.values}
            case Simex():
                fits[result.fit]["simex"] = fields(
                    result, "age_error kind replicates failed estimates"
                )
    return body


def summary_document(summary: SurveySummary) -> Record:
    survey = summary.survey
    body = {"survey": _survey(survey), "replicates": summary.replicates, "classes": summary.classes}
    body["groups"] = {label: own.classes for label, own in summary.groups.items()}
    return document("summarise", body, seed=summary.seed, input_hash=survey._digest)


def _survey(survey: Survey) -> Record:
    origin = survey._origin
    return {
        "source": origin.source,
        "hosts": survey.hosts,
        "infected": survey.infected,
        "dropped": survey.dropped,
        "dropped_lines": survey.dropped_lines,
        "notes": [origin.columns, *origin.notes],
        "sha256": survey._digest,
    }


def _fit(fit: Fit) -> Record:
    return {
        "model": fit.name,
        "outcome": fit._problem.template.traits.outcome,
        **fields(fit, "status reason remedy notes log_likelihood aic bic free_parameters priors"),
        **fields(fit, "formulas reference"),
        "interval": fit._interval_kind.lower(),
        **_estimates(fit, fit.estimates),
    }


def _estimates(fit: Fit, estimates: Mapping[str, Estimate]) -> Record:
    record: Record = {"parameters": {}, "derived": {}}
    for name, estimate in estimates.items():
        flags = {"fixed": name in fit.fixed, "estimable": name not in fit._verdict.lost}
        kind = "parameters" if name in fit.parameters else "derived"
        record[kind][name] = dataclasses.asdict(estimate) | flags
    return record


def ratio_test_record(test: RatioTest) -> Record:
    return {
        "null": test.smaller.name,
        "alternative": test.larger.name,
        **fields(
            test, "statistic degrees_of_freedom on_boundary p_value monte_carlo_p_value failed"
        ),
        "replicates": test.simulated.size,
    }


def _goodness(result: GoodnessOfFit) -> Record:
    def tested(check: Check) -> Record:
        return {"observed": check.observed, "p_value": check.p_value}

    def predicted(check: Check) -> Record:
        return {"observed": check.observed, "predicted": check.predicted}

    classes = {
        label: {
            "hosts": checks.hosts,
            "strata": checks.strata,
            "chi_square": tested(checks.chi_square),
            "absolute_error": tested(checks.absolute_error),
            "prevalence": predicted(checks.prevalence),
            "mean_log_burden": predicted(checks.mean_log_burden),
        }
        for label, checks in result.classes.items()
    }
    return {
        "p_value": result.p_value,
        "replicates": result.replicates,
        "failed": result.failed,
        "classes": classes,
    }

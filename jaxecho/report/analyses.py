"""The JSON of `jaxecho fit` and `jaxecho summarise`."""

from collections.abc import Iterable

from jaxecho.report.presentation import Analysis, presentation
from jaxecho.storage.documents import JsonObject, document
from jaxecho.summary import Summarised
from jaxecho.surveys.descriptive import SurveySummary
from jaxecho.surveys.survey import Survey


def analysis_document(survey: Survey, results: Iterable[Summarised], seed: int) -> JsonObject:
    return document("fit", analysis_record(survey, results), seed=seed, input_hash=survey._digest)


def analysis_record(survey: Survey, results: Iterable[Summarised]) -> JsonObject:
    analysis = Analysis({"survey": _survey(survey), "fits": [], "questions": [], "tests": []})
    for result in results:
        presentation(result).add_to(result, analysis)
    return analysis.body


def summary_document(summary: SurveySummary) -> JsonObject:
    survey = summary.survey
    body = {"survey": _survey(survey), "replicates": summary.replicates, "classes": summary.classes}
    body["groups"] = {label: own.classes for label, own in summary.groups.items()}
    return document("summarise", body, seed=summary.seed, input_hash=survey._digest)


def _survey(survey: Survey) -> JsonObject:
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

"""A survey as it was read."""

from collections.abc import Iterable, Iterator

import numpy as np

from jaxecho.messages import Message, joined, sentences
from jaxecho.notes import MULTIPLES, SYNTHETIC, marked
from jaxecho.report.sections import Section
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import fields
from jaxecho.surveys.survey import Survey

INDEPENDENT_HOSTS = Message("survey_report.independent_hosts")


class SurveyView(View[Survey]):
    def sections(self) -> list[Section]:
        survey = self.result
        origin = survey._origin
        code = "survey_report.hosts_tested" if survey.tests else "survey_report.hosts"
        tally = Message(code, hosts=survey.hosts, infected=survey.infected, tests=len(survey.tests))
        sizes = [tally]
        if survey.has_ages:
            youngest, oldest = survey.age.min(), survey.age_upper.max()
            sizes.append(Message("survey_report.ages", youngest=youngest, oldest=oldest))
        facts = [joined(sizes)]
        if banded := np.count_nonzero(survey.age_upper > survey.age):
            facts.append(Message("survey_report.banded", hosts=banded))
        if censored := np.count_nonzero(survey.count_upper > survey.count):
            facts.append(Message("survey_report.censored", hosts=censored))
        summary = sentences(Message("survey_report.facts", facts=facts), origin.dropped_text)
        return [Section(origin.source, [origin.columns, summary, *origin.notes])]

    def warnings(self) -> Iterable[str]:
        notes = self.result._origin.notes
        return marked(notes, SYNTHETIC) + marked(notes, MULTIPLES)

    def caveats(self) -> Iterator[str]:
        survey = self.result
        if rows := survey.dropped:
            yield Message("survey_report.rows_left_out", source=survey._origin.source, rows=rows)
        if survey.cluster is None:
            yield INDEPENDENT_HOSTS

    def tables(self) -> Tables:
        names = "line age age_upper count count_upper group cluster weight effort"
        columns = fields(self.result, names)
        return {"hosts": {name: column for name, column in columns.items() if column is not None}}

    def files(self) -> tuple[Tables, str]:
        """A report does not repeat its input."""
        return {}, ""

    def add_to(self, draft: JsonDraft) -> None:
        survey = self.result
        draft.input_hash = survey._digest
        draft.body["survey"] = {
            "source": survey._origin.source,
            **fields(survey, "hosts infected dropped dropped_lines"),
            "notes": [survey._origin.columns, *survey._origin.notes],
            "sha256": survey._digest,
        }


def age_class_name(label: str) -> str:
    return Message("survey_report.all_ages") if label == "all" else label

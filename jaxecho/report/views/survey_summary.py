"""A survey's prevalence and burdens, by age class."""

from collections.abc import Iterable, Iterator, Sequence

from jaxecho.messages import Message, number, numeral, with_interval
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.survey import SurveyView, age_class_name
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import Columns, columns_of, stacked
from jaxecho.surveys.descriptive import SurveySummary, has_count_ranges


class SurveySummaryView(View[SurveySummary]):
    def sections(self) -> list[Section]:
        sections = _sections(self.result)
        for label, group in self.result.groups.items():
            for section in _sections(group):
                heading = Message("survey_report.in_group", heading=section.heading, group=label)
                sections.append(Section(heading, section.parts[:1]))
        return sections

    def answer(self) -> Iterator[str]:
        overall = self.result.classes["all"]
        yield Message(
            "survey_report.overall",
            infected=overall.infected,
            hosts=overall.hosts,
            prevalence=with_interval(overall.prevalence),
        )

    def methods(self) -> Iterable[str]:
        return [Message("survey_report.method")]

    def tables(self) -> Tables:
        groups = {label: _columns(group) for label, group in self.result.groups.items()}
        by_group = {"groups": stacked("group", groups)} if groups else {}
        return {"summary": _columns(self.result)} | by_group

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        if self.result.survey.has_ages:
            yield picture_of(self.result.survey, "prevalence", Message("survey_report.caption"))

    def add_to(self, draft: JsonDraft) -> None:
        SurveyView(self.result.survey).add_to(draft)
        draft.body |= fields(self.result, "replicates classes")
        draft.body["groups"] = {label: group.classes for label, group in self.result.groups.items()}


def _columns(summary: SurveySummary) -> Columns:
    return columns_of({"age": age} | vars(hosts) for age, hosts in summary.classes.items())


def _sections(summary: SurveySummary) -> list[Section]:
    rows = []
    for age, hosts in summary.classes.items():
        counts = numeral(hosts.hosts, ","), numeral(hosts.infected, ",")
        rows.append((age_class_name(age), *counts, with_interval(hosts.prevalence)))
    parts: list[str | Table] = [
        Table(headings("age hosts infected prevalence"), rows, "lrrl"),
        Message("survey_report.exact_intervals"),
    ]
    if summary.survey.tests:
        parts.append(Message("survey_report.any_test"))
    prevalence = Section(Message("survey_report.prevalence"), parts)
    return [prevalence, _burdens(summary)] if summary.survey.outcome == "count" else [prevalence]


def _burdens(summary: SurveySummary) -> Section:
    rows = []
    for age, hosts in summary.classes.items():
        burdens = hosts.mean_abundance, hosts.mean_intensity, hosts.median_intensity
        aggregation = number(hosts.aggregation, hosts.aggregation / 10)
        rows.append((age_class_name(age), *map(with_interval, burdens), aggregation))
    has_clusters = summary.survey.cluster is not None
    code = "survey_report.resampled_clusters" if has_clusters else "survey_report.resampled_hosts"
    header = *headings("age mean_abundance mean_intensity median_intensity"), "k"
    parts: list[str | Table] = [
        Table(header, rows, "llllr"),
        Message(code, resamples=summary.replicates, seed=summary.seed),
    ]
    if has_count_ranges(summary.survey):
        parts.append(Message("survey_report.lower_bounds"))
    return Section(Message("survey_report.burdens"), parts)

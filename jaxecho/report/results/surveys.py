"""A survey as it was read, and its summary."""

from collections.abc import Iterator, Sequence

from jaxecho.messages import with_interval
from jaxecho.notes import MULTIPLES, SYNTHETIC, marked
from jaxecho.report.figures import Picture, panel
from jaxecho.report.presentation import Presentation, Tables, presents, tables
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import columns_of, stacked
from jaxecho.summary import counted
from jaxecho.surveys.descriptive import SurveySummary
from jaxecho.surveys.survey import Survey

INDEPENDENT = (
    "Animals are taken to be sampled independently. If they come in flocks, the intervals are too "
    "narrow."
)


@presents(Survey)
class _Survey(Presentation):
    def labels(self, result: Survey) -> Sequence[str]:
        notes = result._origin.notes
        return marked(notes, SYNTHETIC) + marked(notes, MULTIPLES)

    def caveats(self, result: Survey) -> Iterator[str]:
        if result.dropped:
            yield (
                f"{result._origin.source}: {counted(result.dropped, 'row')} left out for a "
                "missing value."
            )
        if result.cluster is None:
            yield INDEPENDENT

    def tables(self, result: Survey) -> Tables:
        columns = fields(result, "line age age_upper count count_upper group cluster weight effort")
        return {"hosts": {name: c for name, c in columns.items() if c is not None}}


@presents(SurveySummary)
class _SurveySummary(Presentation):
    def answer(self, result: SurveySummary) -> Iterator[str]:
        overall = result.classes["all"]
        share = with_interval(overall.prevalence)
        yield (
            f"{overall.infected:,} of {counted(overall.hosts, 'host')} are infected, a prevalence "
            f"of {share}."
        )

    def method(self, result: SurveySummary) -> str:
        return "Prevalences have exact binomial intervals, and burdens have bootstrap intervals."

    def tables(self, result: SurveySummary) -> Tables:
        overall = columns_of({"age": age} | vars(c) for age, c in result.classes.items())
        groups = {label: tables(own)["summary"] for label, own in result.groups.items()}
        return {"summary": overall} | ({"groups": stacked("group", groups)} if groups else {})

    def pictures(self, result: SurveySummary, beside: Sequence[object]) -> Iterator[Picture]:
        if result.survey.has_ages:
            yield Picture("prevalence", "Prevalence by age.", [panel("prevalence", result.survey)])

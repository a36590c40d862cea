"""What to measure next."""

import math
from collections.abc import Iterator

from jaxecho.messages import Message, listed, money, numeral, rounded, sentences, year_text
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics.chances import chance, chance_against, percentage, with_range
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of
from jaxecho.study.survey_ranking import FEWEST_EFFECTIVE, SurveyRanking, SurveyValue


def _narrowing(share: float) -> str:
    """An interval is not expected to widen by more than noise."""
    return percentage(0.0 if share < 0 else share)


def _prevalence(share: float) -> str:
    return Message("advice.percent", value=rounded(round(100 * share, 4), 2))


class SurveyRankingView(View[SurveyRanking]):
    def sections(self) -> list[Section]:
        ranking = self.result
        # A round sum, at which the first survey's figure has a digit or two.
        unit = 10.0 ** math.ceil(math.log10(ranking.surveys[0].survey.price))
        rows = [self._cells(value, unit) for value in ranking.surveys]
        header = [
            Message("advice.survey"),
            Message("advice.price"),
            *headings("dogs"),
            Message("advice.at_slaughter"),
            Message("advice.mean_narrowing"),
            Message("advice.for_price", price=money(unit)),
            Message("advice.changes"),
        ]
        width = len(header) - (not ranking.options)
        table = Table(header[:width], [row[:width] for row in rows], "lrrrrrr"[:width])
        meaning = Message("advice.columns", price=money(unit))
        parts = self._best(), self._forecast(), table, meaning, self._unjudged()
        further = *ranking._assumptions, *self._choice(), *ranking._notes
        return [Section(Message("advice.heading"), [*parts, *further])]

    @staticmethod
    def _cells(value: SurveyValue, unit: float) -> list[str]:
        known = [value.survey.name, money(value.survey.price)]
        if math.isnan((mean := value.narrowing).estimate):
            return [*known, *"-----"]
        error = numeral(100 * mean.standard_error, ".0f")
        return [
            *known,
            *map(_narrowing, (value.dog_narrowing, value.slaughter_narrowing)),
            Message("advice.with_error", share=_narrowing(mean.estimate), error=error),
            numeral(100 * unit * value.narrowing_for_price, ".1f"),
            percentage(value.change),
        ]

    def _forecast(self) -> str:
        ranking = self.result
        dogs, sheep = (
            with_range(*map(_prevalence, (share.estimate, share.lower, share.upper)))
            for share in (ranking.dog_prevalence, ranking.slaughter_prevalence)
        )
        year = year_text(ranking.year)
        return Message("advice.forecast", under=ranking.under, year=year, dogs=dogs, sheep=sheep)

    def _best(self) -> str:
        surveys = self.result.surveys
        if math.isnan((best := surveys[0]).narrowing_for_price):
            return ""
        said = [Message("advice.none_narrows")]
        if best.narrowing_for_price:
            share = percentage(best.narrowing.estimate)
            said = [Message("advice.best", survey=best.survey.name, share=share)]
        judged = [value for value in surveys if not math.isnan(value.change)]
        if judged and (likeliest := max(judged, key=lambda value: value.change)).change:
            name, share = likeliest.survey.name, percentage(likeliest.change)
            said.append(Message("advice.likeliest", survey=name, chance=share))
        elif judged:
            said.append(Message("advice.none_changes"))
        return sentences(*said)

    def _unjudged(self) -> str:
        names = [v.survey.name for v in self.result.surveys if math.isnan(v.narrowing.estimate)]
        values = {"surveys": listed([f"'{n}'" for n in names]), "draws": self.result.draws}
        return Message("advice.degenerate", fewest=FEWEST_EFFECTIVE, **values) if names else ""

    def _choice(self) -> list[str | Table]:
        ranking, goal = self.result, self.result._goal
        if not ranking.options:
            return [Message("advice.has_a_budget") if goal.budget is not None else ""]
        rows = [
            (name, money(round(cost, 4)), chance_against(probability, goal.probability))
            for name, cost, probability in ranking.options
        ]
        cost = Message("column.cost" if ranking._has_prices else "advice.animals_treated")
        table = Table((Message("advice.option"), cost, *headings("meets_goal")), rows, "lrr")
        year = year_text(goal.by)
        said = [
            "" if goal.lever else Message("advice.usual_goal", year=year),
            Message("advice.change", chance=chance(goal.probability)),
            Message("advice.chosen", option=ranking.chosen)
            if ranking.chosen
            else Message("advice.none_chosen"),
        ]
        return [sentences(*said), table]

    def answer(self) -> list[str]:
        return [self._best(), Message("advice.some_unjudged") if self._unjudged() else ""]

    def warnings(self) -> tuple[str, ...]:
        return self.result._notes

    def methods(self) -> Iterator[str]:
        yield Message("advice.method", draws=self.result.draws)

    def _rows(self) -> list[JsonObject]:
        names = "dog_narrowing slaughter_narrowing narrowing narrowing_for_price change"
        return [
            fields(value.survey, "name host test tested place price")
            | fields(value, f"positive {names} effective_draws")
            for value in self.result.surveys
        ]

    def tables(self) -> Tables:
        return {"possible_surveys": columns_of(self._rows())}

    def json(self) -> JsonObject:
        ranking = self.result
        return {
            **fields(ranking, "year under dog_prevalence slaughter_prevalence draws chosen"),
            "options": [option._asdict() for option in ranking.options],
            "surveys": self._rows(),
            "assumptions": ranking._assumptions,
        }

    def add_to(self, draft: JsonDraft) -> None:
        draft.body["survey_ranking"] = self.json()

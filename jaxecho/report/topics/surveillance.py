"""A plan's survey for freedom from infection."""

from jaxecho.messages import Message, listed, sentences, year_text
from jaxecho.planning.result import Plan
from jaxecho.planning.surveillance import Freedom
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics.chances import chance, chance_with_interval
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.scenario.goal import Surveillance


def _sample(dogs: int | None, sheep: int | None) -> str:
    if dogs is None or sheep is None:
        return Message("surveillance_report.all_too_few")
    parts = [Message("surveillance_report.dogs", dogs=dogs)] if dogs else []
    parts += [Message("surveillance_report.sheep", sheep=sheep)] if sheep else []
    return listed(parts) or Message("surveillance_report.no_animal")


def _too_few_to_test(survey: Freedom, design: Surveillance) -> list[str]:
    censuses = (
        (survey.dog_detection, _sample(survey.dogs_standard, 0)),
        (survey.sheep_detection, _sample(0, survey.sheep_standard)),
    )
    return [
        Message("surveillance_report.census_falls_short", animals=animals, chance=chance(detection))
        for detection, animals in censuses
        if 0 < detection < design.confidence - 1e-9
    ]


def recommendation(surveys: list[Freedom], design: Surveillance) -> str:
    """Advice on sample sizes, for the first of these years in which a survey can be enough."""
    survey = next((survey for survey in surveys if survey.dogs_recommended is not None), surveys[0])
    values = {
        "confidence": 100 * design.confidence,
        "year": year_text(survey.year),
        "prevalence": 100 * design.design_prevalence,
        "standard": _sample(survey.dogs_standard, survey.sheep_standard),
    }
    if survey.dogs_recommended is None:
        advice = Message("surveillance_report.no_survey_suffices", **values)
    else:
        values["recommended"] = _sample(survey.dogs_recommended, survey.sheep_recommended)
        values["needed"] = _sample(survey.dogs_needed, survey.sheep_needed)
        advice = Message("surveillance_report.recommendation", **values)
    return sentences(advice, *_too_few_to_test(survey, design))


def stopping(plan: Plan) -> str:
    """Sentences on what a negative survey would show, in the year nearest to the plan's end."""
    if not plan.surveillance:
        return ""
    goal = plan._best.goal
    plan_end = plan.calendar[-1].year + 1 if plan.calendar else goal.by
    nearest = min(plan.surveillance, key=lambda survey: abs(survey.year - plan_end))
    from_then = [survey for survey in plan.surveillance if survey.year >= nearest.year]
    chances = Message(
        "surveillance_report.stopping",
        animals=_sample(nearest.dogs, nearest.sheep),
        year=year_text(nearest.year),
        gone=chance_with_interval(nearest.probability),
        rebound=chance_with_interval(nearest.rebound),
    )
    return sentences(chances, recommendation(from_then, goal.surveillance))


def _ages(youngest: float, oldest: float) -> str:
    if oldest < NEVER:
        return Message("surveillance_report.aged_between", youngest=youngest, oldest=oldest)
    if youngest:
        return Message("surveillance_report.aged_from", youngest=youngest)
    return Message("surveillance_report.any_age")


def _chances(plan: Plan, design: Surveillance) -> Section:
    rows = []
    for survey in plan.surveillance:
        if_negative = map(chance_with_interval, (survey.probability, survey.rebound))
        rows.append((year_text(survey.year), chance(survey.before), *if_negative))
    first = plan.surveillance[0]
    meaning = Message(
        "surveillance_report.design",
        animals=_sample(first.dogs, first.sheep),
        ages=_ages(*design.ages),
        dog_sensitivity=design.dog_sensitivity,
        sheep_sensitivity=design.sheep_sensitivity,
        end=year_text(plan._given.run.end),
    )
    table = Table(headings("year gone gone_if_negative rebound"), rows, "lrll")
    return Section(Message("surveillance_report.when_to_stop"), [table, meaning])


def _sizes(plan: Plan, design: Surveillance) -> Section:
    rows = []
    for survey in plan.surveillance:
        needed = _sample(survey.dogs_needed, survey.sheep_needed)
        standard = _sample(survey.dogs_standard, survey.sheep_standard)
        advice: str = Message("surveillance_report.wait")
        if survey.dogs_recommended is not None:
            advice = _sample(survey.dogs_recommended, survey.sheep_recommended)
        rows.append((year_text(survey.year), needed, standard, advice))
    confidence, prevalence = 100 * design.confidence, 100 * design.design_prevalence
    meaning = [
        Message("surveillance_report.two_samples", confidence=confidence, prevalence=prevalence),
        *_too_few_to_test(plan.surveillance[0], design),
    ]
    if min(design.dog_specificity, design.sheep_specificity) < 1:
        meaning.append(Message("surveillance_report.confirm_positives"))
    table = Table(headings("year by_the_model standard recommended"), rows, "llll")
    return Section(Message("surveillance_report.how_many"), [table, sentences(*meaning)])


def sections(plan: Plan) -> list[Section]:
    design = plan._best.goal.surveillance
    return [_chances(plan, design), _sizes(plan, design)] if plan.surveillance else []

"""The words of a plan's survey for freedom from infection."""

from jaxecho.messages import listed, year_text
from jaxecho.planning.result import Plan
from jaxecho.planning.surveillance import Freedom
from jaxecho.report.words.chances import share, share_with_interval
from jaxecho.summary import Section, Table, counted
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.scenario.goal import Surveillance


def _sample(dogs: int | None, sheep: int | None) -> str:
    if dogs is None or sheep is None:
        return "all would be too few"
    parts = [counted(dogs, "dog") if dogs else "", f"{sheep:,} sheep" if sheep else ""]
    return listed([part for part in parts if part]) or "none"


def _too_few_to_test(survey: Freedom, design: Surveillance) -> str:
    hosts = (
        (survey.dog_detection, survey.dogs_standard, 0),
        (survey.sheep_detection, 0, survey.sheep_standard),
    )
    return "".join(
        f" Even testing all {_sample(dogs, sheep)} would find that prevalence with a chance of "
        f"only {share(detection)}."
        for detection, dogs, sheep in hosts
        if 0 < detection < design.confidence - 1e-9
    )


def recommendation(surveys: list[Freedom], design: Surveillance) -> str:
    """For the first of these years in which a survey can be enough."""
    survey = next((each for each in surveys if each.dogs_recommended is not None), surveys[0])
    sure, year = f"{100 * design.confidence:g}% sure", year_text(survey.year)
    standard = (
        f"standard survey for a design prevalence of {100 * design.design_prevalence:g}% takes "
        f"{_sample(survey.dogs_standard, survey.sheep_standard)}"
    )
    if survey.dogs_recommended is None:
        words = (
            f"By the model, no survey in year {year} can make you {sure} that it has gone. A "
            f"{standard}, and can show only that infection is rarer than that."
        )
    else:
        words = (
            f"To be {sure}, test {_sample(survey.dogs_recommended, survey.sheep_recommended)} in "
            f"year {year}. That is the larger of two sizes: the model needs "
            f"{_sample(survey.dogs_needed, survey.sheep_needed)}, and a {standard}."
        )
    return words + _too_few_to_test(survey, design)


def stopping(plan: Plan) -> str:
    """For the survey that is nearest to the plan's end."""
    if not plan.surveillance:
        return ""
    goal = plan._best.goal
    ends = plan.calendar[-1].year + 1 if plan.calendar else goal.by
    survey = min(plan.surveillance, key=lambda each: abs(each.year - ends))
    from_then = [each for each in plan.surveillance if each.year >= survey.year]
    return (
        f"If {_sample(survey.dogs, survey.sheep)} all test negative in year "
        f"{year_text(survey.year)}, the chance that the parasite has gone is "
        f"{share_with_interval(survey.probability)}. The risk of a rebound on stopping then is "
        f"{share_with_interval(survey.rebound)}. {recommendation(from_then, goal.surveillance)}"
    )


def _chances(plan: Plan, design: Surveillance) -> Section:
    rows = [
        (
            year_text(survey.year),
            share(survey.before),
            share_with_interval(survey.probability),
            share_with_interval(survey.rebound),
        )
        for survey in plan.surveillance
    ]
    youngest, oldest = design.ages
    ages = f"aged {youngest:g} to {oldest:g}" if oldest < NEVER else f"aged {youngest:g} or more"
    first = plan.surveillance[0]
    meaning = (
        f"The survey takes {_sample(first.dogs, first.sheep)} at random; sheep are "
        f"{'of any age' if design.ages == (0, NEVER) else ages}. The tests find "
        f"{design.dog_sensitivity:.0%} of infected dogs and {design.sheep_sensitivity:.0%} of "
        "infected sheep. Rebound is the chance that, if the plan stops after a negative survey, "
        f"the parasite is still there in year {year_text(plan._given.run.end)}. These "
        "chances take the plan to have been carried out with no setback."
    )
    table = Table(("year", "gone", "gone, if all negative", "rebound"), rows, "lrll")
    return Section("When to stop", [table, meaning])


def _sizes(plan: Plan, design: Surveillance) -> Section:
    rows = [
        (
            year_text(survey.year),
            _sample(survey.dogs_needed, survey.sheep_needed),
            _sample(survey.dogs_standard, survey.sheep_standard),
            "wait"
            if survey.dogs_recommended is None
            else _sample(survey.dogs_recommended, survey.sheep_recommended),
        )
        for survey in plan.surveillance
    ]
    confidence = f"{100 * design.confidence:g}%"
    meaning = (
        f"The model's sample makes it {confidence} sure that the parasite has gone, and trusts the "
        f"forecast. The standard sample does not: it has a {confidence} chance of finding a design "
        f"prevalence of {100 * design.design_prevalence:g}% in each host."
        f"{_too_few_to_test(plan.surveillance[0], design)}"
    )
    if min(design.dog_specificity, design.sheep_specificity) < 1:
        meaning += " Some healthy animals will test positive, so confirm each positive."
    table = Table(("year", "by the model", "standard", "recommended"), rows, "llll")
    return Section("How many to test", [table, meaning])


def sections(plan: Plan) -> list[Section]:
    design = plan._best.goal.surveillance
    return [_chances(plan, design), _sizes(plan, design)] if plan.surveillance else []

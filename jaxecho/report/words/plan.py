"""The words of a plan."""

import math

from jaxecho.estimate import Estimate
from jaxecho.planning.result import Plan, best_trial, control_in_words, given_scenario, trials_of
from jaxecho.report.words import people, places
from jaxecho.summary import Section, Table, counted, describe, listed, money, rounded, year_text
from jaxecho.transmission.effects.kinds import NEVER, USES
from jaxecho.transmission.scenario.goal import Goal

_HARDLY = 0.02


def _goal(goal: Goal) -> str:
    where = ""
    if (share := goal.share_of_places) is not None:
        where = " in every place" if share == 1 else f" in {100 * share:.3g}% of places"
    if goal.goal == "dalys":
        return "the most DALYs averted"
    if goal.below is None:
        return f"elimination{where} by year {goal.by:g}"
    if goal.goal == "incidence":
        return f"an incidence of at most {goal.below:g} in 100,000 people by year {goal.by:g}"
    level = f"a {goal.goal.replace('_', ' ')} of at most {100 * goal.below:g}%"
    return f"{level}{where} in year {goal.by:g}"


def _share(chance: float) -> str:
    """Rounding must not make a doubt look like a certainty."""
    return f"{min(chance, 0.999):.1%}" if 0.995 <= chance < 1 else f"{chance:.0%}"


def _chance(chance: Estimate) -> str:
    return f"{_share(chance.estimate)} ({_share(chance.lower)} to {_share(chance.upper)})"


def _is_too_close_to_call(plan: Plan) -> bool:
    """Too few of its runs met the goal, but no fewer than chance would explain."""
    trial = best_trial(plan)
    is_near = trial.worst.probability.upper > trial.goal.probability
    return is_near and not plan.reached and trial.goal.budget is None


def brief(plan: Plan) -> dict[str, str]:
    """What a director needs, by heading."""
    goal, chance = best_trial(plan).goal, plan.probability
    words = {"Decision": _decision(plan)}
    if not math.isnan(chance.estimate):
        met = _share(chance.estimate)
        if chance.estimate < goal.probability and met == _share(goal.probability):
            met = f"{math.floor(round(1000 * chance.estimate, 6)) / 10:g}%"
        words["Chance"] = (
            f"It met the goal in {met} of "
            f"{counted(plan.simulation.replicates, 'simulated run')} (95% interval "
            f"{_share(chance.lower)} to {_share(chance.upper)}), against the "
            f"{100 * goal.probability:g}% asked for."
        )
    if _is_too_close_to_call(plan):
        words["Chance"] += " That is too close to call; more replicates would settle it."
    later = [p.year for p in plan.frontier if p.year > goal.by and not math.isnan(p.cost)]
    if later and not plan.reached and goal.budget is None:
        words["Chance"] += f" The goal should be within reach by year {later[0]:g}."
    words |= {"Weakest assumption": _weakest(plan), "Cost": _cost(plan)}
    if plan.people is not None:
        words["Benefit"] = people.benefit(plan.people, given_scenario(plan))
    words["Stopping"] = _stopping(plan)
    words["Places"] = " ".join(places.beside_the_same_everywhere(plan))
    return {heading: sentence for heading, sentence in words.items() if sentence}


def answer(plan: Plan) -> list[str]:
    return list(brief(plan).values())


def _decision(plan: Plan) -> str:
    goal, actions = (
        best_trial(plan).goal,
        listed(control_in_words(plan, plan.control)) or "add no control",
    )
    robust = ""
    if required := sum(test.required for test in plan.stress):
        robust = f", under {required} required stress{'es' if required > 1 else ''} as well"
    if goal.budget is not None:
        budget = f"{goal.budget:,.12g}{people.currency(given_scenario(plan))}"
        return f"For {_goal(goal)}, the best programme for {budget} is to {actions}."
    if plan.reached:
        opening = f"The cheapest programme found for {_goal(goal)}{robust}{',' if robust else ''}"
        return f"{opening} is to {actions}."
    means = (
        "These levers" if goal.yearly_budget is None else "Within the yearly budget, these levers"
    )
    verdict = "were not shown to" if _is_too_close_to_call(plan) else "cannot"
    return (
        f"{means} {verdict} reach {_goal(goal)} with a chance of {100 * goal.probability:g}%"
        f"{robust}. "
        f"The nearest is to {actions}."
    )


def _weakest(plan: Plan) -> str:
    if not plan.stress:
        return ""
    worst = plan.stress[0]
    if math.isnan(plan.probability.estimate) and worst.cases and plan.people:
        before, after = (rounded(own.estimate, 2) for own in (plan.people.cases, worst.cases))
        return f"It does worst if {worst.name}: there are then {after} cases in place of {before}."
    if plan.probability.estimate == 0:
        return ""
    if worst.probability.estimate > plan.probability.estimate - _HARDLY:
        return "None of the setbacks that were tried lowers that chance much."
    return (
        f"It is weakest if {worst.name}: the chance is then {_share(worst.probability.estimate)}."
    )


def _cost(plan: Plan) -> str:
    spent, currency = [year.cost for year in plan.calendar], people.currency(given_scenario(plan))
    if not sum(spent):
        return "It costs nothing."
    words = f"It costs {money(sum(spent))}{currency}, with {money(max(spent))} in its dearest year"
    is_discounted = money(sum(spent)) != money(plan.cost)
    return f"{words}; discounted, that is {money(plan.cost)}." if is_discounted else f"{words}."


def _sample(dogs: int, sheep: int) -> str:
    parts = [counted(dogs, "dog") if dogs else "", f"{sheep:,} sheep" if sheep else ""]
    return listed([part for part in parts if part]) or "none"


def _stopping(plan: Plan) -> str:
    """For the survey that is nearest to the plan's end."""
    if not plan.surveillance:
        return ""
    ends = plan.calendar[-1].year + 1 if plan.calendar else best_trial(plan).goal.by
    survey = min(plan.surveillance, key=lambda each: abs(each.year - ends))
    words = (
        f"If {_sample(survey.dogs, survey.sheep)} all test negative in year "
        f"{year_text(survey.year)}, "
        f"the chance that the parasite has gone is {_chance(survey.probability)}. The risk of a "
        f"rebound on stopping then is {_chance(survey.rebound)}."
    )
    sure = f"To be {100 * best_trial(plan).goal.surveillance.confidence:g}% sure"
    for later in (each for each in plan.surveillance if each.year >= survey.year):
        if later.dogs_needed or later.sheep_needed:
            sample = _sample(later.dogs_needed or 0, later.sheep_needed or 0)
            return f"{words} {sure}, test {sample} in year {year_text(later.year)}."
    return words


@describe.register
def _(plan: Plan) -> list[Section]:
    return [Section("Plan", [*answer(plan), *given_scenario(plan).notes]), *details(plan)]


def details(plan: Plan) -> list[Section]:
    benefit = (
        []
        if plan.people is None
        else people.sections({"the plan": plan.people}, given_scenario(plan))
    )
    return [
        *_stress(plan),
        *_calendar(plan),
        *places.of_a_plan(plan),
        *benefit,
        *_surveillance(plan),
        _search(plan),
    ]


def _stress(plan: Plan) -> list[Section]:
    if not plan.stress:
        return []
    cases = plan.people and plan.people.cases
    tests = [("all goes as planned", False, plan.probability, cases), *plan.stress]
    columns = {"if": [name + (" (required)" if is_so else "") for name, is_so, *_ in tests]}
    if not math.isnan(plan.probability.estimate):
        columns["chance (95% interval)"] = [_chance(test[2]) for test in tests]
    if cases:
        columns["cases in people"] = [people.spread(test[3] or cases) for test in tests]
    table = Table(list(columns), list(zip(*columns.values(), strict=True)), "l" * len(columns))
    meaning = "The plan is left as it is, and meets one setback at a time."
    if best_trial(plan).goal.goal == "elimination":
        meaning += " No plan eliminates while infected animals keep coming in."
    return [Section("What would break the plan", [table, meaning])]


def _calendar(plan: Plan) -> list[Section]:
    if not (years := plan.calendar):
        return []
    keys = [key for key in ("rounds", *USES) if any(getattr(year, key) for year in years)]
    amounts = [[getattr(y, key) for key in (*keys, "cost", "discounted_cost")] for y in years]
    rows = [(year_text(y.year), *own) for y, own in zip(years, amounts, strict=True)]
    rows.append(("in all", *map(sum, zip(*amounts, strict=True))))
    cells = [(row[0], *(f"{amount:,.0f}" for amount in row[1:])) for row in rows]
    header = "year", *keys, "cost", "discounted"
    currency = people.currency(given_scenario(plan))
    meaning = "Each year is named by its start. Numbers of animals are those expected."
    if currency:
        meaning += f" Costs are in{currency}."
    return [Section("Calendar", [Table(header, cells, "l" + "r" * (len(keys) + 2)), meaning])]


def _surveillance(plan: Plan) -> list[Section]:
    if not plan.surveillance:
        return []
    design, rows = best_trial(plan).goal.surveillance, []
    for survey in plan.surveillance:
        needed = "all would be too few"
        if survey.dogs_needed is not None and survey.sheep_needed is not None:
            needed = _sample(survey.dogs_needed, survey.sheep_needed)
        chances = _share(survey.before), _chance(survey.probability), _chance(survey.rebound)
        rows.append((year_text(survey.year), *chances, needed))
    sure = f"to be {100 * design.confidence:g}% sure, test"
    youngest, oldest = design.ages
    ages = f"aged {youngest:g} to {oldest:g}" if oldest < NEVER else f"aged {youngest:g} or more"
    first = plan.surveillance[0]
    meaning = (
        f"The survey takes {_sample(first.dogs, first.sheep)} at random; sheep are "
        f"{'of any age' if design.ages == (0, NEVER) else ages}. The tests find "
        f"{design.dog_sensitivity:.0%} of infected dogs and {design.sheep_sensitivity:.0%} of "
        "infected sheep. Rebound is the chance that, if the plan stops after a negative survey, "
        f"the parasite is still there in year {year_text(given_scenario(plan).run.end)}. These "
        "chances take the plan to have been carried out with no setback."
    )
    table = Table(("year", "gone", "gone, if all negative", "rebound", sure), rows, "lrlll")
    return [Section("When to stop", [table, meaning])]


def _search(plan: Plan) -> Section:
    if not plan.frontier:
        return Section("The search", ["It made the discounted cases in people least."])
    tried = "; ".join(
        f"{money(t.cost)} gave {_share(t.worst.probability.estimate)} (seed {t.simulation.seed})"
        for t in trials_of(plan)
    )
    undecided = best_trial(plan).goal.by if _is_too_close_to_call(plan) else None
    rows = [
        (f"{year:g}", money(cost), "; ".join(control_in_words(plan, control)) or "no control")
        if not math.isnan(cost)
        else (f"{year:g}", "-", "too close to call" if year == undecided else "out of reach")
        for year, cost, control in plan.frontier
    ]
    method = (
        "Costs are discounted. Only the plan itself was confirmed. Another year has the cheaper of "
        "a forecast and any candidate whose runs had met the goal by then. "
        f"Each candidate was simulated on a fresh seed: a cost of {tried}."
    )
    if plan.same_everywhere is not None:
        method = f"These programmes are the same in every place. {method}"
    return Section(
        "Cost against time", [Table(("by year", "cost", "programme"), rows, "rrl"), method]
    )

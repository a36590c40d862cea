"""The words of a plan."""

import math

from jaxecho.messages import listed, money, rounded, year_text
from jaxecho.planning.result import Plan, control_in_words
from jaxecho.report.words import conditioning, people, places, surveillance
from jaxecho.report.words.chances import share, share_with_interval
from jaxecho.summary import Section, Table, counted, describe
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.scenario.goal import Goal

_HARDLY = 0.02


def _goal(goal: Goal) -> str:
    where = ""
    if (needed := goal.share_of_places) is not None:
        where = " in every place" if needed == 1 else f" in {100 * needed:.3g}% of places"
    if goal.goal == "dalys":
        return "the most DALYs averted"
    if goal.below is None:
        return f"elimination{where} by year {goal.by:g}"
    if goal.goal == "incidence":
        return f"an incidence of at most {goal.below:g} in 100,000 people by year {goal.by:g}"
    level = f"a {goal.goal.replace('_', ' ')} of at most {100 * goal.below:g}%"
    return f"{level}{where} in year {goal.by:g}"


def _is_too_close_to_call(plan: Plan) -> bool:
    """Too few of its runs met the goal, but no fewer than chance would explain."""
    trial = plan._best
    is_near = trial.worst.probability.upper > trial.goal.probability
    return is_near and not plan.reached and trial.goal.budget is None


def brief(plan: Plan) -> dict[str, str]:
    """What a director needs, by heading."""
    goal, chance = plan._best.goal, plan.probability
    words = {"Decision": _decision(plan)}
    if not math.isnan(chance.estimate):
        met = share(chance.estimate)
        if chance.estimate < goal.probability and met == share(goal.probability):
            met = f"{math.floor(round(1000 * chance.estimate, 6)) / 10:g}%"
        words["Chance"] = (
            f"It met the goal in {met} of "
            f"{counted(plan.simulation.replicates, 'simulated run')} (95% interval "
            f"{share(chance.lower)} to {share(chance.upper)}), against the "
            f"{100 * goal.probability:g}% asked for."
        )
    if _is_too_close_to_call(plan):
        words["Chance"] += " That is too close to call; more replicates would settle it."
    later = [p.year for p in plan.frontier if p.year > goal.by and not math.isnan(p.cost)]
    if later and not plan.reached and goal.budget is None:
        words["Chance"] += f" The goal should be within reach by year {later[0]:g}."
    doubts = conditioning.size(plan.simulation), *conditioning.warnings(plan.simulation)
    words["Population"] = " ".join(filter(None, doubts))
    words |= {"Weakest assumption": _weakest(plan), "Cost": _cost(plan)}
    if plan.people is not None:
        words["Benefit"] = people.benefit(plan.people, plan._given)
    words["Stopping"] = surveillance.stopping(plan)
    words["Places"] = " ".join(places.beside_the_same_everywhere(plan))
    return {heading: sentence for heading, sentence in words.items() if sentence}


def answer(plan: Plan) -> list[str]:
    return list(brief(plan).values())


def _decision(plan: Plan) -> str:
    goal, actions = (
        plan._best.goal,
        listed(control_in_words(plan, plan.control)) or "add no control",
    )
    robust = ""
    if required := sum(test.required for test in plan.stress):
        robust = f", under {required} required stress{'es' if required > 1 else ''} as well"
    if goal.budget is not None:
        budget = f"{goal.budget:,.12g}{people.currency(plan._given)}"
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
    return f"It is weakest if {worst.name}: the chance is then {share(worst.probability.estimate)}."


def _cost(plan: Plan) -> str:
    spent, currency = [year.cost for year in plan.calendar], people.currency(plan._given)
    if not sum(spent):
        return "It costs nothing."
    words = f"It costs {money(sum(spent))}{currency}, with {money(max(spent))} in its dearest year"
    is_discounted = money(sum(spent)) != money(plan.cost)
    return f"{words}; discounted, that is {money(plan.cost)}." if is_discounted else f"{words}."


@describe.register
def _(plan: Plan) -> list[Section]:
    return [Section("Plan", [*answer(plan), *plan._given.notes]), *details(plan)]


def details(plan: Plan) -> list[Section]:
    benefit = [] if plan.people is None else people.sections({"the plan": plan.people}, plan._given)
    return [
        *_stress(plan),
        *_calendar(plan),
        *places.of_a_plan(plan),
        *benefit,
        *surveillance.sections(plan),
        _search(plan),
    ]


def _stress(plan: Plan) -> list[Section]:
    if not plan.stress:
        return []
    cases = plan.people and plan.people.cases
    tests = [("all goes as planned", False, plan.probability, cases), *plan.stress]
    columns = {"if": [name + (" (required)" if is_so else "") for name, is_so, *_ in tests]}
    if not math.isnan(plan.probability.estimate):
        columns["chance (95% interval)"] = [share_with_interval(test[2]) for test in tests]
    if cases:
        columns["cases in people"] = [people.spread(test[3] or cases) for test in tests]
    table = Table(list(columns), list(zip(*columns.values(), strict=True)), "l" * len(columns))
    meaning = "The plan is left as it is, and meets one setback at a time."
    if plan._best.goal.goal == "elimination":
        meaning += " No plan eliminates while infected animals keep coming in."
    return [Section("What would break the plan", [table, meaning])]


def _calendar(plan: Plan) -> list[Section]:
    if not (years := plan.calendar):
        return []
    keys = [key for key in ("rounds", *USES) if any(getattr(year, key) > 0 for year in years)]
    if any(year.vaccine_doses != year.vaccinated for year in years):
        keys.append("vaccine_doses")
    amounts = [[getattr(y, key) for key in (*keys, "cost", "discounted_cost")] for y in years]
    rows = [(year_text(y.year), *own) for y, own in zip(years, amounts, strict=True)]
    rows.append(("in all", *map(sum, zip(*amounts, strict=True))))
    cells = [(row[0], *(f"{amount:,.0f}" for amount in row[1:])) for row in rows]
    header = "year", *(key.replace("_", " ") for key in keys), "cost", "discounted"
    currency = people.currency(plan._given)
    meaning = "Each year is named by its start. Numbers of animals are those expected."
    if currency:
        meaning += f" Costs are in{currency}."
    return [Section("Calendar", [Table(header, cells, "l" + "r" * (len(keys) + 2)), meaning])]


def _search(plan: Plan) -> Section:
    if not plan.frontier:
        return Section("The search", ["It made the discounted cases in people least."])
    tried = "; ".join(
        f"{money(t.cost)} gave {share(t.worst.probability.estimate)} (seed {t.simulation.seed})"
        for t in plan._trials
    )
    undecided = plan._best.goal.by if _is_too_close_to_call(plan) else None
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

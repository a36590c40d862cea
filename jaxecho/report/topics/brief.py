"""A plan in brief, for the terminal and for an analyst."""

import math

from jaxecho.messages import Message, listed, money, numeral, rounded, sentences
from jaxecho.planning.result import Plan, StressTest, control_in_words
from jaxecho.planning.stress import OLD_HABITS
from jaxecho.report.topics import conditioning, people, surveillance
from jaxecho.report.topics.chances import chance, chance_against
from jaxecho.transmission.scenario.goal import Goal

_NEGLIGIBLE_DROP = 0.02
"""In the chance of meeting the goal."""


def places_of(goal: Goal) -> str:
    if goal.share_of_places is None:
        return ""
    if goal.share_of_places == 1:
        return Message("brief.in_every_place")
    return Message("brief.in_some_places", percent=100 * goal.share_of_places)


def _goal(goal: Goal) -> str:
    where = places_of(goal)
    if goal.goal == "dalys":
        return Message("brief.most_dalys")
    if goal.below is None:
        return Message("brief.elimination", where=where, year=goal.by)
    if goal.goal == "incidence":
        return Message("brief.incidence", cases=goal.below, year=goal.by)
    return Message(f"brief.goal_{goal.goal}", percent=100 * goal.below, where=where, year=goal.by)


def is_too_close_to_call(plan: Plan) -> bool:
    """Too few of its runs met the goal, but no fewer than chance would explain."""
    goal = plan._best.goal
    is_near = plan._best.worst.probability.upper > goal.probability
    return is_near and not plan.reached and goal.budget is None


def decision(plan: Plan) -> str:
    goal = plan._best.goal
    actions = listed(control_in_words(plan, plan.control)) or Message("brief.no_action")
    values = {"goal": _goal(goal), "actions": actions}
    if goal.budget is not None:
        budget = people.in_currency(numeral(goal.budget, ",.12g"), plan._given)
        return Message("brief.best_for_budget", budget=budget, **values)
    required = sum(test.required for test in plan.stress)
    if plan.reached and required:
        return Message("brief.cheapest_under_stress", stresses=required, **values)
    if plan.reached:
        return Message("brief.cheapest", **values)
    values["stresses"] = Message("brief.under_stress", stresses=required) if required else ""
    values["levers"] = Message(
        "brief.levers" if goal.yearly_budget is None else "brief.levers_within_budget"
    )
    code = "brief.not_shown_to_reach" if is_too_close_to_call(plan) else "brief.cannot_reach"
    return Message(code, percent=100 * goal.probability, **values)


def _chance(plan: Plan) -> str:
    goal = plan._best.goal
    probability = plan.probability
    parts = []
    if not math.isnan(probability.estimate):
        met = chance_against(probability.estimate, goal.probability)
        low, high = chance(probability.lower), chance(probability.upper)
        runs = plan.simulation.replicates
        asked = 100 * goal.probability
        parts.append(Message("brief.met_goal", met=met, runs=runs, low=low, high=high, asked=asked))
    if is_too_close_to_call(plan):
        parts.append(Message("brief.too_close"))
    return sentences(*parts, within_reach_later(plan))


def within_reach_later(plan: Plan) -> str:
    goal = plan._best.goal
    later = [year for year, cost, _ in plan.frontier if year > goal.by and not math.isnan(cost)]
    if later and not plan.reached and goal.budget is None:
        return Message("brief.within_reach_later", year=later[0])
    return ""


def weakest_assumption(plan: Plan) -> str:
    """What a change of habits is worth, and the worst of the other setbacks."""
    if plan.probability.estimate == 0:
        return ""
    others = [test for test in plan.stress if test.name != OLD_HABITS]
    habits = [_with_old_habits(plan, test) for test in plan.stress if test.name == OLD_HABITS]
    worst = _worst_setback(plan, others[0]) if others else ""
    return sentences(*habits, worst)


def _with_old_habits(plan: Plan, test: StressTest) -> str:
    if math.isnan(plan.probability.estimate) and test.cases:
        return Message("brief.cases_with_old_habits", cases=rounded(test.cases.estimate, 2))
    return Message("brief.chance_with_old_habits", chance=chance(test.probability.estimate))


def _worst_setback(plan: Plan, worst: StressTest) -> str:
    setback = worst.name
    if math.isnan(plan.probability.estimate) and worst.cases and plan.people:
        planned, stressed = rounded(plan.people.cases.estimate, 2), rounded(worst.cases.estimate, 2)
        return Message("brief.most_cases_if", setback=setback, stressed=stressed, planned=planned)
    if worst.probability.estimate > plan.probability.estimate - _NEGLIGIBLE_DROP:
        return Message("brief.no_weakness")
    return Message("brief.weakest_if", setback=setback, chance=chance(worst.probability.estimate))


def _cost(plan: Plan) -> str:
    spent = [year.cost for year in plan.calendar]
    if not sum(spent):
        return Message("brief.costs_nothing")
    total, most = people.in_currency(money(sum(spent)), plan._given), money(max(spent))
    if money(sum(spent)) == money(plan.cost):
        return Message("brief.costs", total=total, most=most)
    return Message("brief.costs_discounted", discounted=money(plan.cost), total=total, most=most)


def _beside_uniform_plan(plan: Plan) -> str:
    if (uniform := plan.same_everywhere) is None:
        return ""
    if uniform is plan._best:
        return Message("brief.uniform_is_best") if uniform.reached else ""
    saving = ""
    if plan.cost < 0.995 * uniform.cost:
        saving = Message("brief.plan_saves", share=1 - plan.cost / uniform.cost)
    actions = listed(control_in_words(plan, uniform.control))
    values = {"actions": actions, "cost": money(uniform.cost), "saving": saving}
    if math.isnan(met := uniform.probability.estimate):
        return Message("brief.uniform", **values)
    return Message("brief.uniform_met_goal", met=met, **values)


def facts(plan: Plan) -> dict[str, str]:
    """What follows the decision, by heading."""
    runs = plan.simulation
    paragraphs = {
        Message("brief.chance"): _chance(plan),
        Message("brief.population"): sentences(
            conditioning.population_size(runs), *conditioning.warnings(runs)
        ),
        Message("brief.weakest_assumption"): weakest_assumption(plan),
        Message("brief.cost"): _cost(plan),
        Message("brief.benefit"): plan.people and people.benefit(plan.people, plan._given),
        Message("brief.stopping"): surveillance.stopping(plan),
        Message("brief.places"): _beside_uniform_plan(plan),
    }
    return {heading: paragraph for heading, paragraph in paragraphs.items() if paragraph}

"""The words of a plan."""

import math

from jaxecho.planning.result import Plan
from jaxecho.report.words import places
from jaxecho.summary import Section, Table, counted, describe, listed, money


def answer(plan: Plan) -> list[str]:
    goal, chance, prices = plan._best.goal, plan.probability, plan._given.prices
    if goal.budget is not None:
        opening = f"For {goal.words}, the best programme for {money(goal.budget)} is to"
    elif plan.reached:
        opening = f"The cheapest programme found for {goal.words} is to"
    else:
        opening = (
            f"These levers cannot reach {goal.words} with a chance of {goal.probability:.0%}. "
            "The nearest is to"
        )
    actions = listed(plan._in_words(plan.control)) or "add no control"
    cost = f"{money(plan.cost)} {prices.currency if prices else ''}".strip()
    words = [
        f"{opening} {actions}.",
        f"It costs {cost}, and met the goal in {chance.estimate:.1%} of "
        f"{counted(plan.simulation.replicates, 'simulated run')} (95% interval "
        f"{chance.lower:.1%} to {chance.upper:.1%}), against the {100 * goal.probability:g}% "
        "asked for.",
    ]
    words += places.beside_the_same_everywhere(plan)
    later = [p.year for p in plan.frontier if p.year > goal.by and not math.isnan(p.cost)]
    if later and not plan.reached and goal.budget is None:
        words.append(f"The goal should be within reach by year {later[0]:g}.")
    return words


@describe.register
def _(plan: Plan) -> list[Section]:
    tried = "; ".join(
        f"{money(t.cost)} gave {t.probability.estimate:.1%} (seed {t.simulation.seed})"
        for t in plan._trials
    )
    confirmation = f"Each candidate was simulated on a fresh seed: a cost of {tried}."
    rows = [
        (
            f"{year:g}",
            money(cost),
            "out of reach"
            if math.isnan(cost)
            else "; ".join(plan._in_words(control)) or "no control",
        )
        for year, cost, control in plan.frontier
    ]
    method = "Only the plan above was confirmed by simulation; the other years are forecasts."
    if plan.same_everywhere is not None:
        method = f"These programmes are the same in every place. {method}"
    return [
        Section(
            "Plan",
            [*answer(plan), confirmation, plan.simulation._uncertainty, *plan._given.notes],
        ),
        *places.of_a_plan(plan),
        Section(
            "Cost against time", [Table(("by year", "cost", "programme"), rows, "rrl"), method]
        ),
    ]

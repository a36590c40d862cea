"""The director's page: a plan beside its alternatives, with no word of statistics or of TOML."""

import itertools
import math
from collections.abc import Sequence

from jaxecho import notes
from jaxecho.messages import Message, code_of, joined, listed, money, numeral, sentences, year_text
from jaxecho.planning.options import Options, options_of
from jaxecho.planning.result import Plan, control_in_words
from jaxecho.report.option_panels import options_picture
from jaxecho.report.topics import brief, conditioning, people
from jaxecho.report.topics import options as compared
from jaxecho.report.topics.chances import chance
from jaxecho.report.view import DirectorsPage
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.scenario.goal import Goal

_ROOM_FOR_NOTES = 700
"""In characters."""
_PLAIN_WARNINGS = {
    notes.SYNTHETIC: Message("director.synthetic"),
    notes.ROUGH: Message("director.rough"),
    notes.WEAK_FIT: Message("director.weak_fit"),
    notes.UNREACHED_DATE: Message("director.odd_date"),
}
_PLAIN_FINDINGS = {
    "records_report.rest_on_priors": Message("director.rests_on_assumptions"),
    "study_file.usual_plan": Message("director.usual_goal"),
}


def _goal(goal: Goal) -> str:
    values = {"where": brief.places_of(goal), "year": year_text(goal.by)}
    if goal.goal == "incidence":
        values["cases"] = numeral(goal.below, "g")
    elif goal.below is not None:
        values["percent"] = numeral(100 * goal.below, "g")
    return Message(f"director.goal_{goal.goal}", **values)


def _decision(plan: Plan) -> str:
    goal = plan._best.goal
    actions = listed(control_in_words(plan, plan.control)) or Message("brief.no_action")
    is_undated = plan._given.run.present is None
    aim = sentences(_goal(goal), Message("director.years_from_now") if is_undated else "")
    if goal.budget is not None:
        budget = people.in_currency(numeral(goal.budget, ",.12g"), plan._given)
        return sentences(aim, Message("director.best", budget=budget, actions=actions))
    required = sum(test.required for test in plan.stress)
    setbacks = Message("director.required_setbacks", setbacks=required) if required else ""
    if plan.reached:
        return sentences(aim, setbacks, Message("director.cheapest", actions=actions))
    code = "director.not_shown" if brief.is_too_close_to_call(plan) else "director.out_of_reach"
    nearest = Message(code, percent=100 * goal.probability, actions=actions)
    return sentences(aim, setbacks, nearest)


def _cautions(plan: Plan, options: Options) -> list[str]:
    warnings = [note for note in plan._given.notes if code_of(note)]
    cautions: list[str] = [
        caution for mark, caution in _PLAIN_WARNINGS.items() if notes.marked(warnings, mark)
    ]
    if any(not code_of(note).startswith(tuple(_PLAIN_WARNINGS)) for note in warnings):
        cautions.append(Message("director.other_warning"))
    if conditioning.warnings(plan.simulation):
        cautions.append(Message("director.unlike_records"))
    return list(filter(None, [*cautions, compared.missing_price(plan, options)]))


def _certainty(plan: Plan) -> str:
    goal, runs, met = plan._best.goal, plan.simulation, plan.probability
    if math.isnan(met.estimate):
        return Message("director.futures", runs=runs.replicates)
    ends = {"low": chance(met.lower), "high": chance(met.upper)}
    return sentences(
        Message("director.futures", runs=runs.replicates),
        Message("director.chance_range", asked=100 * goal.probability, **ends),
        Message("director.yearly_budget") if goal.yearly_budget and not plan.reached else "",
        brief.within_reach_later(plan),
        conditioning.population_size(runs),
    )


def _spending(plan: Plan) -> str:
    spent = [year.cost for year in plan.calendar]
    if not sum(spent):
        return ""
    total = people.in_currency(money(sum(spent)), plan._given)
    paid = Message("director.spending", total=total, most=money(max(spent)))
    drawn = plan.simulation._drawn or [plan._given]
    is_discounted = any(scenario.prices and scenario.prices.discount_rate for scenario in drawn)
    return sentences(paid, Message("director.later_money") if is_discounted else "")


def _people(plan: Plan) -> str:
    if plan.people is None:
        return ""
    is_known = not math.isnan(plan.people.cases.estimate)
    return Message("director.cases_lag" if is_known else "director.cases_unknown")


def _authors_notes(plan: Plan) -> str:
    """As many as leave the page one page."""
    written = [note for note in plan._given.notes if not code_of(note)]
    fitting = sum(length <= _ROOM_FOR_NOTES for length in itertools.accumulate(map(len, written)))
    rest = len(written) - fitting
    more = Message("director.more_notes", notes=rest) if rest else ""
    return joined([*written[:fitting], more], "common.words")


def page(
    plan: Plan, comparison: ProgrammeComparison | None, findings: Sequence[str]
) -> DirectorsPage:
    """`findings` are a study's assumptions and conclusions, some of which a director must know."""
    codes = set(map(code_of, findings))
    doubts = (doubt for code, doubt in _PLAIN_FINDINGS.items() if code in codes)
    options = options_of(plan, comparison)
    facts = {
        Message("director.options"): compared.meaning(plan, options),
        Message("director.how_sure"): sentences(_certainty(plan), *doubts),
        Message("director.main_risk"): sentences(
            brief.weakest_assumption(plan), compared.if_it_fails(plan)
        ),
        Message("director.money"): _spending(plan),
        Message("director.people"): _people(plan),
        Message("director.notes"): _authors_notes(plan),
    }
    return DirectorsPage(
        _decision(plan),
        compared.table(plan, options),
        compared.trade_off(plan, options),
        _cautions(plan, options),
        options_picture(compared.by_name(options, plan._given), plan._given),
        {heading: paragraph for heading, paragraph in facts.items() if paragraph},
    )

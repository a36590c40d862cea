"""Results for people: cases, DALYs and what they cost."""

import math
from collections.abc import Mapping

from jaxecho.estimate import Estimate
from jaxecho.messages import Message, numeral, rounded, sentences, year_text
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics.chances import with_range
from jaxecho.report.view import Tables
from jaxecho.storage.documents import JsonObject
from jaxecho.storage.tables import columns_of, stacked
from jaxecho.transmission.people import LARGE_FALL, Benefit, why_no_cases
from jaxecho.transmission.scenario.fields import BASELINE
from jaxecho.transmission.scenario.scenario import Scenario

_MOST_YEARS_SHOWN = 6
_TOTALS = "cases_averted", "dalys_averted", "offal_saved", "net_cost", "cost_per_daly"


def spread(estimate: Estimate) -> str:
    if math.isnan(estimate.estimate):
        return "-"
    ends = estimate.estimate, estimate.lower, estimate.upper
    middle, low, high = (rounded(end, 2) for end in ends)
    return middle if low == high else with_range(middle, low, high)


def currency_of(scenario: Scenario) -> str:
    return scenario.prices.currency.rstrip() if scenario.prices else ""


def in_currency(amount: str, scenario: Scenario) -> str:
    if currency := currency_of(scenario):
        return Message("common.in_currency", amount=amount, currency=currency)
    return amount


def _saving(net_cost: Estimate, scenario: Scenario) -> str:
    """A sentence on a net cost that is below 0 on average. Some runs may still make a loss."""
    least, most = (rounded(abs(cost), 2) for cost in (net_cost.upper, net_cost.lower))
    mean = in_currency(rounded(-net_cost.estimate, 2), scenario)
    if net_cost.upper > 0:
        return Message("people_report.saves_or_loses", mean=mean, least=least, most=most)
    if least == most:
        return Message("people_report.saves", mean=mean)
    return Message("people_report.saves_within", mean=mean, least=least, most=most)


def _implied_incidence(averted: Benefit, scenario: Scenario) -> str:
    """A caution, where the level of cases is inferred from a small remnant of them."""
    assert scenario.people is not None
    before = averted.incidence_before_control
    if scenario.people.fitted or before.upper <= LARGE_FALL * scenario.people.incidence.high:
        return ""
    return Message("people_report.implied_incidence", incidence=spread(before))


def _grounds(scenario: Scenario) -> str:
    is_fitted = scenario.people is not None and scenario.people.fitted
    return Message("people_report.fitted" if is_fitted else "people_report.assumed")


def _no_cases(scenario: Scenario) -> str:
    return Message("people_report.no_cases", reason=why_no_cases(scenario))


def benefit(averted: Benefit, scenario: Scenario) -> str:
    if math.isnan(averted.cases_averted.estimate):
        return _no_cases(scenario)
    cost = ""
    if averted.net_cost.estimate < 0:
        cost = _saving(averted.net_cost, scenario)
    elif not math.isnan(averted.cost_per_daly.estimate):
        price = in_currency(spread(averted.cost_per_daly), scenario)
        cost = Message("people_report.cost_per_daly", price=price)
    cases = spread(averted.cases_averted)
    values = {"year": year_text(averted.until), "cases": cases, "cost": cost}
    if math.isnan(averted.dalys_averted.estimate):
        gain = Message("people_report.averts_cases", **values)
    else:
        gain = Message("people_report.averts_dalys", dalys=spread(averted.dalys_averted), **values)
    return sentences(gain, _grounds(scenario), _implied_incidence(averted, scenario))


def _assumptions(scenario: Scenario) -> str:
    people = scenario.people
    assert people is not None
    shortest, longest = (numeral(years, ".2g" if people.fitted else "g") for years in people.delay)
    delay = shortest if shortest == longest else Message("common.range", low=shortest, high=longest)
    values = {"people": people.population, "delay": delay}
    if people.long_share:
        long = {"share": people.long_share, "long_delay": people.long_delay}
        return Message("people_report.two_delays", **values, **long)
    return Message("people_report.assumptions", **values)


def _accounting(scenario: Scenario, until: float) -> str:
    has_cases = scenario.people is not None and scenario.people.cost is not None
    has_offal = scenario.prices is not None and scenario.prices.condemned_offal is not None
    savings = {
        (True, True): Message("people_report.savings_on_both"),
        (True, False): Message("people_report.savings_on_cases"),
        (False, True): Message("people_report.savings_on_offal"),
        (False, False): Message("people_report.no_savings"),
    }[has_cases, has_offal]
    return Message("people_report.accounting", year=year_text(until), savings=savings)


def _totals_table(benefits: Mapping[str, Benefit]) -> Table:
    known = [
        key
        for key in _TOTALS
        if not all(math.isnan(getattr(gain, key).estimate) for gain in benefits.values())
    ]
    rows = [("", *headings(" ".join(known)))]
    for name, gain in benefits.items():
        rows.append((name, *(spread(getattr(gain, key)) for key in known)))
    header, *body = zip(*rows, strict=True) if len(benefits) == 1 else rows
    return Table(header, body, "l" * len(header))


def _cases_table(benefits: Mapping[str, Benefit]) -> Table:
    years = next(iter(benefits.values())).by_year
    gap = math.ceil((len(years) - 1) / (_MOST_YEARS_SHOWN - 1)) or 1
    shown = sorted({*range(0, len(years) - 1, gap), len(years) - 1})
    rows = [
        (name, *(rounded(gain.by_year[n].cases.estimate, 2) for n in shown), spread(gain.cases))
        for name, gain in benefits.items()
    ]
    dates = (Message("people_report.year", year=year_text(years[n].year)) for n in shown)
    header = *headings("cases_diagnosed"), *dates, *headings("all_years")
    return Table(header, rows, "l" + "r" * len(shown) + "l")


def section(benefits: Mapping[str, Benefit], scenario: Scenario) -> Section:
    """By programme. A programme with no name is its own baseline, and has only its cases."""
    heading = Message("people_report.heading")
    first = next(iter(benefits.values()))
    if math.isnan(first.cases.estimate):
        return Section(heading, [_no_cases(scenario)])
    caution = _implied_incidence(first, scenario)
    assumptions = sentences(_grounds(scenario), _assumptions(scenario), caution)
    acting = {name: gain for name, gain in benefits.items() if name not in (BASELINE, "")}
    if not acting:
        return Section(heading, [_cases_table(benefits), assumptions])
    method = sentences(assumptions, _accounting(scenario, first.until))
    return Section(heading, [_totals_table(acting), _cases_table(benefits), method])


def _totals(gain: Benefit) -> JsonObject:
    return {key: value for key, value in vars(gain).items() if key != "by_year"}


def _years(gain: Benefit) -> list[JsonObject]:
    return [year._asdict() for year in gain.by_year]


def json(gain: Benefit | None) -> JsonObject | None:
    return None if gain is None else _totals(gain) | {"by_year": _years(gain)}


def tables(prefix: str, benefits: Mapping[str, Benefit]) -> Tables:
    if not benefits:
        return {}
    totals = ({"programme": name} | _totals(gain) for name, gain in benefits.items())
    years = {name: columns_of(_years(gain)) for name, gain in benefits.items()}
    return {f"{prefix}people": columns_of(totals), f"{prefix}cases": stacked("programme", years)}

"""The words of results for people."""

import math
from collections.abc import Mapping

from jaxecho.estimate import Estimate
from jaxecho.summary import Section, Table, rounded, year_text
from jaxecho.transmission.people import Benefit
from jaxecho.transmission.scenario.people import Span
from jaxecho.transmission.scenario.scenario import Scenario

ASSUMED = "The figures for people are an assumption laid on the animal model."
_MOST_YEARS_SHOWN = 6


def spread(found: Estimate) -> str:
    if math.isnan(found.estimate):
        return "-"
    middle, low, high = (rounded(each, 2) for each in (found.estimate, found.lower, found.upper))
    return middle if low == high else f"{middle} ({low} to {high})"


def currency(scenario: Scenario) -> str:
    """With a space before it, if there is one."""
    return f" {scenario.prices.currency}".rstrip() if scenario.prices else ""


def benefit(found: Benefit, scenario: Scenario) -> str:
    words = (
        f"By year {year_text(found.until)} it averts {spread(found.cases_averted)} cases in people"
    )
    if not math.isnan(found.dalys_averted.estimate):
        words += f" and {spread(found.dalys_averted)} DALYs"
    if (net := found.net_cost.estimate) < 0:
        words += f", and it saves {rounded(-net, 2)}{currency(scenario)} more than it costs"
    elif not math.isnan(found.cost_per_daly.estimate):
        words += f", at a net cost of {spread(found.cost_per_daly)}{currency(scenario)} a DALY"
    return f"{words}. {ASSUMED}"


def _span(span: Span) -> str:
    return f"{span.low:g}" if span.low == span.high else f"{span.low:g} to {span.high:g}"


def _method(scenario: Scenario, until: float) -> str:
    people, prices = scenario.people, scenario.prices
    assert people is not None
    counted = {"cases": people.cost, "condemned offal": prices and prices.condemned_offal}
    saved = " and on ".join(name for name, price in counted.items() if price is not None)
    net = f"The net cost is less the savings on {saved}." if saved else "No savings are priced."
    return (
        f"{ASSUMED} The {people.population:,} people are infected in proportion to the eggs on "
        f"pasture, and diagnosed {_span(people.delay)} years later on average. Neither of those is "
        f"well known. Cases after year {year_text(until)} are not counted, which understates the "
        f"benefit. {net} DALYs and money are discounted. Brackets hold 95% of runs."
    )


def sections(benefits: Mapping[str, Benefit], scenario: Scenario) -> list[Section]:
    names = {
        "cases averted": "cases_averted",
        "DALYs averted": "dalys_averted",
        "carcasses with offal saved": "offal_saved",
        "net cost": "net_cost",
        "cost a DALY": "cost_per_daly",
    }
    acting = {name: own for name, own in benefits.items() if own.cases_averted.upper} or benefits
    known = {
        label: key
        for label, key in names.items()
        if not all(math.isnan(getattr(own, key).estimate) for own in acting.values())
    }
    totals = [
        (name, *(spread(getattr(own, key)) for key in known.values()))
        for name, own in acting.items()
    ]
    first = next(iter(benefits.values()))
    gap = math.ceil((len(first.by_year) - 1) / (_MOST_YEARS_SHOWN - 1)) or 1
    shown = sorted({*range(0, len(first.by_year) - 1, gap), len(first.by_year) - 1})
    years = [
        (name, *(rounded(own.by_year[n].cases.estimate, 2) for n in shown), spread(own.cases))
        for name, own in benefits.items()
    ]
    dates = (f"year {year_text(first.by_year[n].year)}" for n in shown)
    header = "", *known
    if len(totals) == 1:
        header, *totals = zip(header, *totals, strict=True)
    tables = (
        Table(header, totals, "l" * len(header)),
        Table(("cases diagnosed", *dates, "all years"), years, "l" + "r" * len(shown) + "l"),
    )
    return [Section("People", [*tables, _method(scenario, first.until)])]

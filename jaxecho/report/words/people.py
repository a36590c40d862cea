"""The words of results for people."""

import math
from collections.abc import Mapping

from jaxecho.estimate import Estimate
from jaxecho.messages import rounded, year_text
from jaxecho.summary import Section, Table
from jaxecho.transmission.people import LARGE_FALL, Benefit, why_no_cases
from jaxecho.transmission.scenario.parts import BASELINE
from jaxecho.transmission.scenario.people import BEFORE_CONTROL, Span
from jaxecho.transmission.scenario.scenario import Scenario

ASSUMED = "The figures for people are an assumption laid on the animal model."
_MOST_YEARS_SHOWN = 6
_TOTALS = {
    "cases averted": "cases_averted",
    "DALYs averted": "dalys_averted",
    "carcasses with offal saved": "offal_saved",
    "net cost": "net_cost",
    "cost a DALY": "cost_per_daly",
}


def spread(estimate: Estimate) -> str:
    if math.isnan(estimate.estimate):
        return "-"
    middle, low, high = (
        rounded(each, 2) for each in (estimate.estimate, estimate.lower, estimate.upper)
    )
    return middle if low == high else f"{middle} ({low} to {high})"


def currency(scenario: Scenario) -> str:
    """With a space before it, if there is one."""
    return f" {scenario.prices.currency}".rstrip() if scenario.prices else ""


def _saving(net_cost: Estimate, scenario: Scenario) -> str:
    """For a net cost below 0 on average. Some runs may still make a loss."""
    mean, least, most = (
        rounded(abs(cost), 2) for cost in (net_cost.estimate, net_cost.upper, net_cost.lower)
    )
    interval = "" if least == most else f" ({least} to {most})"
    if net_cost.upper > 0:
        interval = f" (from a loss of {least} to a saving of {most})"
    return f"on average it saves {mean}{currency(scenario)} more than it costs{interval}"


def _implied(averted: Benefit, scenario: Scenario) -> str:
    """A caution, where the level of cases is inferred from a small remnant of them."""
    assert scenario.people is not None
    before = averted.incidence_before_control
    if before.upper <= LARGE_FALL * scenario.people.incidence.high:
        return ""
    return (
        f" The present incidence implies {spread(before)} cases a year in 100,000 people before "
        f"control, and any rebound heads for that. If that is wrong, give people.{BEFORE_CONTROL}."
    )


def _no_cases(scenario: Scenario) -> str:
    return f"Cases in people cannot be given. {why_no_cases(scenario)}"


def benefit(averted: Benefit, scenario: Scenario) -> str:
    if math.isnan(averted.cases_averted.estimate):
        return _no_cases(scenario)
    cases = spread(averted.cases_averted)
    words = f"By year {year_text(averted.until)} it averts {cases} cases in people"
    if not math.isnan(averted.dalys_averted.estimate):
        words += f" and {spread(averted.dalys_averted)} DALYs"
    if averted.net_cost.estimate < 0:
        words += f", and {_saving(averted.net_cost, scenario)}"
    elif not math.isnan(averted.cost_per_daly.estimate):
        words += f", at a net cost of {spread(averted.cost_per_daly)}{currency(scenario)} a DALY"
    return f"{words}. {ASSUMED}{_implied(averted, scenario)}"


def _span(span: Span) -> str:
    return f"{span.low:g}" if span.low == span.high else f"{span.low:g} to {span.high:g}"


def _assumptions(scenario: Scenario) -> str:
    people = scenario.people
    assert people is not None
    return (
        f"{ASSUMED} The {people.population:,} people are infected in proportion to the eggs on "
        f"pasture, and diagnosed {_span(people.delay)} years later on average. Neither of those is "
        "well known. Brackets hold 95% of runs."
    )


def _counting(scenario: Scenario, until: float) -> str:
    people, prices = scenario.people, scenario.prices
    priced = {"cases": people and people.cost, "condemned offal": prices and prices.condemned_offal}
    saved = " and on ".join(name for name, price in priced.items() if price is not None)
    net = f"The net cost is less the savings on {saved}." if saved else "No savings are priced."
    return (
        f"Cases after year {year_text(until)} are not counted, which understates the benefit. "
        f"{net} DALYs and money are discounted."
    )


def _totals(benefits: Mapping[str, Benefit]) -> Table:
    known = {
        label: key
        for label, key in _TOTALS.items()
        if not all(math.isnan(getattr(own, key).estimate) for own in benefits.values())
    }
    rows = [
        ("", *known),
        *(
            (name, *(spread(getattr(own, k)) for k in known.values()))
            for name, own in benefits.items()
        ),
    ]
    header, *body = zip(*rows, strict=True) if len(benefits) == 1 else rows
    return Table(header, body, "l" * len(header))


def _cases(benefits: Mapping[str, Benefit]) -> Table:
    years = next(iter(benefits.values())).by_year
    gap = math.ceil((len(years) - 1) / (_MOST_YEARS_SHOWN - 1)) or 1
    shown = sorted({*range(0, len(years) - 1, gap), len(years) - 1})
    rows = [
        (name, *(rounded(own.by_year[n].cases.estimate, 2) for n in shown), spread(own.cases))
        for name, own in benefits.items()
    ]
    dates = (f"year {year_text(years[n].year)}" for n in shown)
    return Table(("cases diagnosed", *dates, "all years"), rows, "l" + "r" * len(shown) + "l")


def sections(benefits: Mapping[str, Benefit], scenario: Scenario) -> list[Section]:
    """Cases alone, for what is its own baseline."""
    first = next(iter(benefits.values()))
    if math.isnan(first.cases.estimate):
        return [Section("People", [_no_cases(scenario)])]
    assumptions = _assumptions(scenario) + _implied(first, scenario)
    acting = {name: own for name, own in benefits.items() if name not in (BASELINE, "")}
    if not acting:
        return [Section("People", [_cases(benefits), assumptions])]
    method = f"{assumptions} {_counting(scenario, first.until)}"
    return [Section("People", [_totals(acting), _cases(benefits), method])]

"""The words of a comparison of programmes."""

import math

import numpy as np

from jaxecho.messages import money, number, year_text
from jaxecho.report.words import conditioning, people, places
from jaxecho.report.words.simulation import endemic_state, horizon, label
from jaxecho.summary import Section, Table, counted, describe
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.programmes import Outcome, ProgrammeComparison
from jaxecho.transmission.result import yearly_means
from jaxecho.transmission.scenario.parts import BASELINE


@describe.register
def _(comparison: ProgrammeComparison) -> list[Section]:
    return [endemic_state(comparison.baseline), *side_by_side(comparison)]


def side_by_side(comparison: ProgrammeComparison) -> list[Section]:
    parts = *_by_host(comparison), *places.of_a_comparison(comparison)
    benefits = {name: own.people for name, own in comparison.outcomes.items() if own.people}
    for_people = people.sections(benefits, comparison.scenario) if benefits else []
    return [_endings(comparison), _falls(comparison), *parts, _uses(comparison), *for_people]


def outcome(name: str, result: Outcome) -> str:
    ending = result.simulation.elimination
    median = np.quantile(ending.times, 0.5, method="inverted_cdf")
    when = f", half of them by year {median:.1f}" if median < math.inf else ""
    cost = f", for a cost of {money(result.cost)}" if result.cost > 0 else ""
    return (
        f"With {name}, the parasite was gone {horizon(result.simulation.scenario.run)} in "
        f"{ending.probability:.0%} of runs{when}{cost}. {conditioning.size(result.simulation)}"
    ).rstrip()


def _spread(times: np.ndarray, end: float) -> str:
    points = np.quantile(times, [0.5, 0.025, 0.975], method="inverted_cdf")
    middle, low, high = (f"{t:.1f}" if t < math.inf else f">{end:g}" for t in points)
    return middle if points[1] == math.inf else f"{middle} ({low} to {high})"


def _endings(comparison: ProgrammeComparison) -> Section:
    run, rows = comparison.scenario.run, []
    for name, result in comparison.outcomes.items():
        ending, lowest = result.simulation.elimination, min(result.reproduction_numbers.values())
        rows.append(
            (name, f"{lowest:.2f}", f"{ending.probability:.0%}", _spread(ending.times, run.end))
        )
    method = (
        f"{counted(comparison.baseline.replicates, 'run')} of {run.years:g} years each, on shared "
        "random numbers. Times are medians, with the central 95% of runs. R is the reproduction "
        "number under the programme's strongest phase; below 1, infection dies out if that is "
        "kept up."
    )
    if comparison.scenario.history:
        method += f" Under '{BASELINE}', the history stops in year {year_text(run.origin)}."
    when = "years to elimination" if run.present is None else "year of elimination"
    table = Table(("", "R", "eliminated", when), rows, "lrrl")
    sizes = [
        f"With {name}: {words[0].lower()}{words[1:]}"
        for name, result in comparison.outcomes.items()
        if (words := conditioning.size(result.simulation))
    ]
    given = conditioning.method(comparison.baseline), *conditioning.warnings(comparison.baseline)
    return Section("Programmes", [table, method, *given, *sizes, *comparison.scenario.notes])


def _falls(comparison: ProgrammeComparison) -> Section:
    run, rows = comparison.scenario.run, []
    for name, result in comparison.outcomes.items():
        falls = (
            _spread(result.years_to_fall(f"{h}_prevalence"), run.end) for h in ("dog", "sheep")
        )
        rows.append((name, *falls, "-" if math.isnan(result.rebound) else f"{result.rebound:.0%}"))
    until = "Years until" if run.present is None else "Year by which"
    return Section(
        f"{until} prevalence is at most {100 * comparison.outcomes[BASELINE].below:g}%",
        [
            Table(("", "dogs", "living sheep", "rebound"), rows, "lllr"),
            "Rebound is the share of runs in which dog prevalence rose again after the programme.",
        ],
    )


def _by_host(comparison: ProgrammeComparison) -> list[Section]:
    wanted = ("dog_prevalence[", "prevalence[")
    if not (names := [name for name in comparison.baseline.series if name.startswith(wanted)]):
        return []
    rows = [
        (name, *(f"{yearly_means(result.simulation, own)[1][:, -1].mean():.1%}" for own in names))
        for name, result in comparison.outcomes.items()
    ]
    header = "", *(label(name).removesuffix(" infected") for name in names)
    table = Table(header, rows, "l" + "r" * len(names))
    return [Section("Mean prevalence in the last year, by group and herd", [table])]


def _uses(comparison: ProgrammeComparison) -> Section:
    outcomes, prices = comparison.outcomes, comparison.scenario.prices
    removes_dogs = any(result.used["removed"] for result in outcomes.values())
    uses = [use for use in USES if use != "removed" or removes_dogs]
    rows = [
        (name, *(f"{result.used[use]:,.0f}" for use in uses), money(result.cost))
        for name, result in outcomes.items()
    ]
    cost = "Give [prices] for costs."
    if prices is not None:
        currency = f" are in {prices.currency}, and" if prices.currency else ""
        cost = (
            f"Costs{currency} are discounted at {number(100 * float(prices.discount_rate), 1.0)}% "
            "a year. A programme runs to its stop even if the parasite has gone."
        )
    names = ("vaccine doses" if use == "vaccinated" else use for use in uses)
    table = Table(("", *names, "cost"), rows[1:] or rows, "l" + "r" * (len(uses) + 1))
    return Section("What each programme uses", [table, cost])

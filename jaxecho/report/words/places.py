"""The words of results by place."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxecho.calibration.fit import RecordsFit
from jaxecho.messages import listed, money, year_text
from jaxecho.planning.result import Plan, control_in_words
from jaxecho.planning.trial import Tables
from jaxecho.summary import Section, Table
from jaxecho.transmission.measures.base import keys_of
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.result import Simulation, in_the_year_to

_NAMED = 8
_LIKELY = 0.8


def _share(share: float, digits: int = 0) -> str:
    return "-" if math.isnan(share) else f"{share:.{digits}%}"


def ranked(values: Mapping[str, float]) -> list[str]:
    """Highest first."""
    return sorted(values, key=lambda name: -values[name])


def dogs_infected(simulation: Simulation, year: float) -> dict[str, np.ndarray]:
    """In each place and run, over the year that ends then."""
    means = in_the_year_to(simulation, year, "dog_prevalence")
    return dict(zip(simulation.places, means.T, strict=True))


def worst_first(simulation: Simulation, year: float) -> list[str]:
    """By dogs infected then, and where there are none, by how long the parasite lasted."""
    dogs, end = dogs_infected(simulation, year), simulation.scenario.run.end
    lasted = {
        k: np.minimum(own.elimination.times, end).mean() for k, own in simulation.places.items()
    }
    return sorted(dogs, key=lambda name: (-dogs[name].mean(), -lasted[name]))


def most_effective(comparison: ProgrammeComparison) -> str:
    """The programme whose places are shown."""
    outcomes = comparison.outcomes
    return min(
        reversed(list(outcomes)),
        key=lambda k: (
            outcomes[k].final_dog_prevalence,
            -outcomes[k].simulation.elimination.probability,
        ),
    )


def keeping_it_going(simulation: Simulation) -> str:
    places, is_linked = simulation.places, simulation.scenario.links is not None
    sources = ranked({k: p.r_under_control for k, p in places.items() if p.r_under_control > 1})
    words = (
        f"None of the {len(places):,} places can keep the parasite going by itself under this"
        " control."
    )
    if sources:
        words = (
            f"Under this control, {len(sources):,} of the {len(places):,} places can keep the"
            f" parasite going with no help from the others: {listed(sources, _NAMED)}."
        )
    spread = {k: p.share_of_spread for k, p in places.items() if p.share_of_spread > 0}
    if is_linked and spread and not simulation.elimination.probability > 0.5:
        order = ranked(spread)
        main = order[: 1 + int(np.searchsorted(np.cumsum([spread[k] for k in order]), 0.5))]
        words += (
            f" In the last year, {sum(spread[k] for k in main):.0%} of the infections that cross "
            f"between places come from the dogs of {listed(main, _NAMED)}."
        )
    return words


def of_a_simulation(simulation: Simulation, heading: str = "Places") -> list[Section]:
    if not (places := simulation.places):
        return []
    run, rows = simulation.scenario.run, []
    before, after = (dogs_infected(simulation, year) for year in (run.origin, run.end))
    for rank, name in enumerate(worst_first(simulation, run.end), 1):
        own = places[name]
        rows.append(
            (
                str(rank),
                name,
                f"{own.r0:.2f}",
                f"{own.r_under_control:.2f}",
                *(_share(each[name].mean(), 1) for each in (before, after)),
                *map(_share, (own.elimination.probability, own.reinfection, own.share_of_spread)),
            )
        )
    years = (f"dogs, {year_text(year)}" for year in (run.origin, run.end))
    header = "", "place", "R₀", "R", *years, "free", "reinfected", "spread"
    meaning = (
        "R₀, and R under the control's strongest phase, are a place's own: what they would be if"
        " all other places were kept clear. Dogs is the share infected over the year up to that"
        " date. Free is the share of runs that end with no parasite in the place. Reinfected is the"
        " share of the runs in which it was ever free that saw the parasite return. Spread is its"
        " dogs' share of the infections that cross between places in the last year."
    )
    return [
        Section(heading, [keeping_it_going(simulation), Table(header, rows, "rlrrrrrrr"), meaning])
    ]


def of_a_comparison(comparison: ProgrammeComparison) -> list[Section]:
    name = most_effective(comparison)
    return of_a_simulation(comparison.outcomes[name].simulation, f"Places, with {name}")


def responses(fit: RecordsFit) -> str:
    if not (fit.places and fit.scenario.history):
        return ""
    halved = {name: own.halved for name, own in fit.places.items()}
    groups = {
        "has probably halved": [k for k in ranked(halved) if halved[k] >= _LIKELY],
        "has probably not halved": [k for k in ranked(halved)[::-1] if halved[k] <= 1 - _LIKELY],
        "may or may not have halved": [k for k in halved if 1 - _LIKELY < halved[k] < _LIKELY],
    }
    sentences = [f"{what} in {listed(names)}." for what, names in groups.items() if names]
    return f"Since control began, infection in dogs {' It '.join(sentences)}"


def of_a_fit(fit: RecordsFit) -> list[Section]:
    if not fit.places:
        return []
    order = ranked({k: own.dog_prevalence_at_present.estimate for k, own in fit.places.items()})
    rows = []
    for rank, name in enumerate(order, 1):
        *shares, halved = fit.places[name]
        ends = (f"{s.estimate:.1%} ({s.lower:.1%} to {s.upper:.1%})" for s in shares)
        rows.append((str(rank), name, *ends, _share(halved)))
    header, shown = (
        ("", "place", "before control", "now", "halved"),
        5 if fit.scenario.history else 3,
    )
    table = Table(header[:shown], [row[:shown] for row in rows], "rlllr"[:shown])
    meaning = (
        "These are the shares of dogs truly infected: medians, with the central 95%. Each place "
        "borrows from the others, the more so the fewer its records."
    )
    if fit.scenario.history:
        meaning += (
            " Halved is the chance that the share has fallen by half or more; "
            f"{_LIKELY:.0%} counts as probable."
        )
    return [Section("Dogs infected, by place", [responses(fit), table, meaning])]


def beside_the_same_everywhere(plan: Plan) -> list[str]:
    if (same := plan.same_everywhere) is None:
        return []
    if same is plan._best:
        return ["Letting the shares differ between places did no better."] if same.reached else []
    saving = (
        f", so the plan saves {1 - plan.cost / same.cost:.0%}"
        if plan.cost < 0.995 * same.cost
        else ""
    )
    chance = same.probability.estimate
    met = "" if math.isnan(chance) else f" met the goal in {chance:.0%} of runs and"
    measures = listed(control_in_words(plan, same.control))
    return [
        f"The best that is the same in every place is to {measures}."
        f" That{met} has a discounted cost of {money(same.cost)}{saving}."
    ]


def _efforts(control: Tables) -> str:
    """Such as "dose-dogs 56%"."""

    def shares(table: Mapping[str, float], kind: str) -> Sequence[str]:
        return [f"{table[key]:.0%}" for key, own in keys_of(KINDS[kind]).items() if own.searchable]

    return (
        ", ".join(" ".join([own["kind"], *shares(own, own["kind"])]) for own in control) or "none"
    )


def of_a_plan(plan: Plan) -> list[Section]:
    if not (places := plan.places):
        return []
    rows = [
        (str(rank), name, _efforts(own.control), money(own.cost), _share(own.probability))
        for rank, name in enumerate(ranked({k: own.cost for k, own in places.items()}), 1)
        for own in [places[name]]
    ]
    table = Table(("", "place", "measures", "cost", "meets the goal"), rows, "rllrr")
    meaning = "The last column is the share of runs in which the place by itself met the goal."
    return [Section("The plan, place by place", [table, meaning])]

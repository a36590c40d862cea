"""Simulated results, place by place."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxecho.messages import Message, listed, numeral, sentences, year_text
from jaxecho.report.figures import Picture, panel
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics.chances import percentage
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.result import Simulation, mean_in_year_to
from jaxecho.transmission.scenario.fields import animals_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.cycle import PREVALENCES
from jaxecho.transmission.solvers.equilibrium import equilibrium, r0_and_start

_MOST_NAMED = 8


def ranked(values: Mapping[str, float]) -> list[str]:
    """The names, from the highest value to the lowest."""
    return sorted(values, key=lambda name: -values[name])


def dog_prevalence_by_place(runs: Simulation, year: float) -> dict[str, np.ndarray]:
    """By place, each run's mean share of dogs infected over the year that ends at `year`."""
    return dict(zip(runs.places, mean_in_year_to(runs, year, "dog_prevalence").T, strict=True))


def has_past(runs: Simulation) -> bool:
    """With no burn-in, the runs' first output comes after the first round of control."""
    return bool(runs.time[0] <= runs.scenario.run.origin + 1e-9)


def prevalence_at_present(runs: Simulation, series: str) -> dict[str, float]:
    """By place: the runs' mean over the year to the present, or else the state they start in."""
    if has_past(runs):
        shares = mean_in_year_to(runs, runs.scenario.run.origin, series).mean(axis=0)
    else:
        shares = _endemic_start(runs.scenario)[series]
    return dict(zip(runs.places, shares.tolist(), strict=True))


def _endemic_start(scenario: Scenario) -> dict[str, np.ndarray]:
    """Each prevalence by place, or NaN if the runs start from any other state."""
    has_sheep = animals_by_place(scenario)[:, 0] > 0
    unknown = dict.fromkeys(PREVALENCES, np.full(has_sheep.size, math.nan))
    if scenario.run.initial_dog_prevalence is not None:
        return unknown
    state = {key: np.asarray(shares) for key, shares in equilibrium(scenario).by_place.items()}
    is_seeded = np.asarray(r0_and_start(scenario)[1]) > state["dog_prevalence"] + 1e-6
    if is_seeded.any():
        return unknown
    return state | {"sheep_prevalence": np.where(has_sheep, state["sheep_prevalence"], math.nan)}


def worst_first(runs: Simulation, year: float) -> list[str]:
    """The places, by falling prevalence in dogs in `year`, and then by time to elimination."""
    dogs = dog_prevalence_by_place(runs, year)
    end = runs.scenario.run.end
    lasted = {
        name: np.minimum(place.elimination.times, end).mean() for name, place in runs.places.items()
    }
    return sorted(dogs, key=lambda name: (-dogs[name].mean(), -lasted[name]))


def most_effective(comparison: ProgrammeComparison) -> str:
    """The programme with the least final prevalence in dogs; in a tie, the surest to eliminate."""

    def sort_key(name: str) -> tuple[float, float]:
        outcome = comparison.outcomes[name]
        return outcome.final_dog_prevalence, -outcome.simulation.elimination.probability

    return min(reversed(list(comparison.outcomes)), key=sort_key)


def describe_sources(runs: Simulation) -> str:
    """Sentences on the places with R > 1, and on the fewest that cause half of the spread."""
    places = runs.places
    reproduction = {name: place.r_under_control for name, place in places.items()}
    if sources := [name for name in ranked(reproduction) if reproduction[name] > 1]:
        names = listed(sources, _MOST_NAMED)
        persistence = Message(
            "places_report.sources", sources=len(sources), places=len(places), names=names
        )
    else:
        persistence = Message("places_report.no_source", places=len(places))
    spread = {
        name: place.share_of_spread for name, place in places.items() if place.share_of_spread > 0
    }
    is_mostly_eliminated = runs.elimination.probability > 0.5
    if runs.scenario.links is None or not spread or is_mostly_eliminated:
        return persistence
    order = ranked(spread)
    cumulative = np.cumsum([spread[name] for name in order])
    main = order[: 1 + int(np.searchsorted(cumulative, 0.5))]
    share = cumulative[len(main) - 1]
    names = listed(main, _MOST_NAMED)
    return sentences(persistence, Message("places_report.spreaders", share=share, names=names))


def sections(runs: Simulation, heading: str) -> list[Section]:
    if not runs.places:
        return []
    years = runs.scenario.run.origin, runs.scenario.run.end  # `origin` is when the burn-in ends
    before = prevalence_at_present(runs, "dog_prevalence")
    after = dog_prevalence_by_place(runs, years[-1])
    rows = []
    for rank, name in enumerate(worst_first(runs, years[-1]), 1):
        place = runs.places[name]
        reproduction = numeral(place.r0, ".2f"), numeral(place.r_under_control, ".2f")
        infected = percentage(before[name], 1), percentage(after[name].mean(), 1)
        shares = place.elimination.probability, place.reinfection, place.share_of_spread
        rows.append((str(rank), name, *reproduction, *infected, *map(percentage, shares)))
    dates = (Message("places_report.dogs_in_year", year=year_text(year)) for year in years)
    header = "", *headings("place"), "R₀", "R", *dates, *headings("free reinfected spread")
    table = Table(header, rows, "rlrrrrrrr")
    return [Section(heading, [describe_sources(runs), table, Message("places_report.columns")])]


def pictures(result: Any) -> Iterator[Picture]:
    """For any result that has a scenario."""
    if (places := result.scenario.places) is not None:
        caption = Message("places_report.caption")
        height = 4.8 if len(places.names) > 8 else 3.7
        yield Picture("places", caption, [panel("places", result)], height)


def elimination_columns(runs: Any) -> JsonObject:
    """The chance and time of elimination, as columns, for a simulation or one of its places."""
    summary = fields(runs.elimination, "probability mean lower upper")
    return {f"elimination_{key}": value for key, value in summary.items()}


def rows(runs: Simulation) -> list[JsonObject]:
    if not runs.places:
        return []
    end = runs.scenario.run.end
    keys = "dog_prevalence", "sheep_prevalence"
    final = {key: mean_in_year_to(runs, end, key).mean(axis=0) for key in keys}
    return [
        {"place": name}
        | fields(place, "r0 r_under_control reinfection share_of_spread")
        | {f"final_{key}": means[index] for key, means in final.items()}
        | elimination_columns(place)
        for index, (name, place) in enumerate(runs.places.items())
    ]


def mean_series(runs: Simulation) -> dict[str, JsonObject]:
    """By place: the mean over runs of each prevalence, and the share of runs that are free."""

    def mean(by_run: np.ndarray) -> np.ndarray:
        known = np.isfinite(by_run).sum(axis=0)
        with np.errstate(invalid="ignore"):
            return (np.nansum(by_run, axis=0, dtype=float) / known).round(6)

    return {
        name: {key: mean(by_run) for key, by_run in {**place.series, "free": place.is_free}.items()}
        for name, place in runs.places.items()
    }

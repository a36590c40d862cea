"""Whether the size of the population decides the chance of elimination."""

import dataclasses
from typing import Any

import numpy as np

from jaxecho.replicates.progress import say
from jaxecho.replicates.streams import Streams
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.conditioning.particles import Conditioned
from jaxecho.transmission.result import IfLarger, Simulation
from jaxecho.transmission.scenario.parts import animals_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.uncertainty import Variants

MATTERS = 0.2
"""A fall in the chance of this much is worth a warning."""

_TIMES, _RUNS = 10, 48
_MOST_DOGS, _MOST_LIVESTOCK = 5000, 10**7


def _enlarged(scenario: Scenario) -> Scenario:
    hosts: Any = scenario.dogs, scenario.sheep, *scenario.herds
    dogs, sheep, *herds = (dataclasses.replace(host, count=_TIMES * host.count) for host in hosts)
    if (places := scenario.places) is not None:
        animals = tuple(tuple(_TIMES * count for count in row) for row in places.animals)
        counts = tuple(_TIMES * count for count in places.dogs)
        places = dataclasses.replace(places, dogs=counts, animals=animals)
    return dataclasses.replace(scenario, dogs=dogs, sheep=sheep, herds=tuple(herds), places=places)


def with_size_checked(
    runs: Simulation, variants: Variants, year: float, progress: bool
) -> Simulation:
    """The same runs, with the chance by `year` if there were ten times the animals.

    That is found only for a small population with records, and a chance that could fall far.
    """
    scenario, chance = runs.scenario, float(np.mean(runs.elimination.times <= year))
    is_small = (
        scenario.dogs.count <= _MOST_DOGS and animals_by_place(scenario).sum() <= _MOST_LIVESTOCK
    )
    if not (isinstance(variants, Conditioned) and is_small and chance > MATTERS):
        return runs
    say("trying ten times the animals", progress)
    engine, size = Engine(_enlarged(scenario), variants, scenario), min(_RUNS, runs.replicates)
    batch = engine.batch_for(min(size, _RUNS // 6))

    def last_parasite(first: int) -> np.ndarray:
        start = engine.start(Streams(runs.seed, "larger", range(first, first + batch)), batch)
        return engine.series(start)["last_parasite"].max(axis=1)

    last = np.concatenate(list(in_threads(last_parasite, range(0, size, batch))))[:size]
    # So many animals stay near the fitted model. The few runs that contradict the records go.
    if not (last := last[last > variants.last_found[-1]]).size:
        return runs
    larger = float(np.mean(last <= year - scenario.run.origin))
    return dataclasses.replace(runs, _if_larger=IfLarger(year, chance, larger))

"""Whether the size of the population decides the chance of elimination."""

import dataclasses

import numpy as np

from jaxecho.messages import Message
from jaxecho.replicates import hardware
from jaxecho.replicates.progress import say
from jaxecho.replicates.streams import Streams
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.conditioning.particles import Conditioned
from jaxecho.transmission.result import Simulation, SizeCheck
from jaxecho.transmission.scenario.fields import animals_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.uncertainty import Variants

MATTERS = 0.2
"""A fall in the chance of this much is worth a warning."""

_TIMES = 10
_RUNS = 48
_MOST_DOGS = 5000
_MOST_LIVESTOCK = 10**7


def _enlarged(scenario: Scenario) -> Scenario:
    dogs = dataclasses.replace(scenario.dogs, count=_TIMES * scenario.dogs.count)
    sheep = dataclasses.replace(scenario.sheep, count=_TIMES * scenario.sheep.count)
    herds = (dataclasses.replace(herd, count=_TIMES * herd.count) for herd in scenario.herds)
    if (places := scenario.places) is not None:
        animals = tuple(tuple(_TIMES * count for count in row) for row in places.animals)
        counts = tuple(_TIMES * count for count in places.dogs)
        places = dataclasses.replace(places, dogs=counts, animals=animals)
    return dataclasses.replace(scenario, dogs=dogs, sheep=sheep, herds=tuple(herds), places=places)


def with_size_checked(
    runs: Simulation, variants: Variants, year: float, progress: bool
) -> Simulation:
    """Add to the runs their chance of elimination by `year` if there were ten times the animals.

    That is found only for a small population with records, and a chance that could fall far.
    """
    scenario = runs.scenario
    chance = float(np.mean(runs.elimination.times <= year))
    is_small = (
        scenario.dogs.count <= _MOST_DOGS and animals_by_place(scenario).sum() <= _MOST_LIVESTOCK
    )
    if not (isinstance(variants, Conditioned) and is_small and chance > MATTERS):
        return runs
    say(Message("conditioning.enlarging"), progress)
    size = min(_RUNS, runs.replicates)

    def last_parasite(first: int) -> np.ndarray:
        start = engine.start(Streams(runs.seed, "larger", range(first, first + batch)), batch)
        return engine.series(start)["last_parasite"].max(axis=1)

    with hardware.placed("simulation", size):
        engine = Engine(_enlarged(scenario), variants, scenario)
        batch = engine.batch_for(size)
        last = np.concatenate(list(in_threads(last_parasite, range(0, size, batch))))[:size]
    # So many animals stay near the fitted model. The few runs that contradict the records go.
    if not (last := last[last > variants.last_detection[-1]]).size:
        return runs
    larger = float(np.mean(last <= year - scenario.run.origin))
    return dataclasses.replace(runs, _if_larger=SizeCheck(year, chance, larger))

"""The chance that the parasite has gone, if a survey finds none.

A living animal's cysts have not yet changed anything in a run. So given the run so far, both the
chance that it is free and the chance of a negative survey are known exactly, and are averaged.
"""

import bisect
import dataclasses
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecho.estimate import Estimate
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.effects.kinds import BringIn
from jaxecho.transmission.measures.base import averaged, effects_of
from jaxecho.transmission.result import Simulation
from jaxecho.transmission.scenario.goal import Surveillance
from jaxecho.transmission.scenario.variations import all_measures

_USUAL_SAMPLE = 200
_RESAMPLES = 400

ByRun = Float[np.ndarray, " run"]


@dataclasses.dataclass(frozen=True)
class Freedom:
    """What it means if these dogs and sheep all test negative, and the plan then stops.

    The intervals are for the error of having only so many runs.
    """

    year: float
    dogs: int
    sheep: int
    before: float
    """The chance that the parasite has gone, with no survey."""
    probability: Estimate
    """The chance that it has gone, given the negative survey."""
    rebound: Estimate
    """The chance, given the survey, that the parasite is still there at the end of the run."""
    dogs_needed: int | None
    sheep_needed: int | None
    """For the confidence asked for, in the same proportion. None if testing all is not enough."""
    design_prevalence: float
    dogs_standard: int
    sheep_standard: int
    """To find the design prevalence with that confidence, whatever the model says; at most all."""
    dog_detection: float
    sheep_detection: float
    """The chance that the standard sample finds it. It falls short if there are too few to test."""
    dogs_recommended: int | None
    sheep_recommended: int | None
    """The larger of the model's and the standard sample. None if the model's is."""


class StandardSample(NamedTuple):
    tested: int
    """How many to test: the whole population, if that is still too few."""
    confidence: float
    """The chance that it finds infection at the design prevalence."""


def chance_of_no_positive(
    population: int, infected: Int[np.ndarray, " case"], tested: int, missed: float
) -> Float[np.ndarray, " case"]:
    """Sampling is without replacement, and each infected animal is `missed` with that chance."""
    from scipy import stats  # slow to import, and only a plan needs it

    if not tested:
        return np.ones(infected.size)
    most = min(tested, int(infected.max()))
    if missed < 1:
        # Missing more infected animals than this is too unlikely to count.
        most = min(most, math.ceil(-60 / math.log(max(missed, 1e-30))))
    sampled = np.arange(most + 1)
    chances = np.exp(stats.hypergeom.logpmf(sampled, population, infected[:, None], tested))
    return chances @ missed**sampled


def standard_sample(
    population: int, design_prevalence: float, sensitivity: float, confidence: float
) -> StandardSample:
    """The smallest random sample that would find infection at a design prevalence.

    It takes nothing from the model. The chances are hypergeometric, and exact. Any positive is
    taken to be confirmed, so a false one finds nothing. The number infected is rounded up, so it
    is the fewest that reach the design prevalence.
    """
    infected = np.array([max(math.ceil(round(design_prevalence * population, 6)), 1)])

    def chance_of_finding(tested: int) -> float:
        return 1 - float(chance_of_no_positive(population, infected, tested, 1 - sensitivity)[0])

    tested = bisect.bisect_left(range(population), confidence - 1e-9, key=chance_of_finding)
    return StandardSample(tested, chance_of_finding(tested))


class _FreedomSurvey:
    """Chances of a negative survey are relative to that where nothing is infected."""

    def __init__(self, runs: Simulation, design: Surveillance, year: float) -> None:
        scenario = runs.scenario
        output = int(np.abs(runs.time - year).argmin())
        log_clean, self.of_age, infected = (
            runs._unseen[key][:, output].astype(float)
            for key in ("log_clean", "sheep_of_age", "infected_of_age")
        )
        self.dogs, self.sheep = scenario.dogs.count, round(self.of_age.mean())
        self.infected_dogs = np.round(runs.series["dog_prevalence"][:, output] * float(self.dogs))
        self.infected_share = np.minimum(infected / np.maximum(self.of_age, 1e-9), 1.0)
        self.dog_missed = (1 - design.dog_sensitivity) / design.dog_specificity
        self.sheep_missed = (1 - design.sheep_sensitivity) / design.sheep_specificity
        effects = effects_of([averaged(measure) for measure in all_measures(scenario)])
        imports = (e for e in effects if isinstance(e, BringIn) and e.start < scenario.run.end)
        is_closed = not any(effect.number > 0 and effect.stop > year for effect in imports)
        self.gone = np.where(is_closed & (self.infected_dogs == 0), np.exp(log_clean), 0.0)

    def negative(self, dogs: int, sheep: int) -> ByRun:
        counts, of_run = np.unique(self.infected_dogs.astype(int), return_inverse=True)
        in_dogs = chance_of_no_positive(self.dogs, counts, dogs, self.dog_missed)
        per_sheep = 1 - (1 - self.sheep_missed) * self.infected_share
        in_sheep = per_sheep ** np.minimum(sheep, self.of_age)
        return np.maximum(in_dogs[of_run] * in_sheep, self.gone)

    def needed(self, dogs: int, sheep: int, confidence: float) -> tuple[int, int] | None:
        def sample(animals: int) -> tuple[int, int]:
            of_dogs = round(animals * dogs / max(dogs + sheep, 1))
            return min(of_dogs, self.dogs), min(animals - of_dogs, self.sheep)

        def is_enough(animals: int) -> bool:
            return self.gone.sum() >= confidence * self.negative(*sample(animals)).sum() > 0

        multiple = max(self.dogs // max(dogs, 1), self.sheep // max(sheep, 1)) + 1
        low, high = -1, (dogs + sheep) * multiple
        if not is_enough(high):
            return None
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if is_enough(middle) else (middle, high)
        return sample(high)


def freedom(runs: Simulation, design: Surveillance, year: float) -> Freedom:
    """In `runs`, the plan stops by `year`."""
    survey = _FreedomSurvey(runs, design, year)
    dogs = min(_USUAL_SAMPLE if design.dogs is None else design.dogs, survey.dogs)
    sheep = min(_USUAL_SAMPLE if design.sheep is None else design.sheep, survey.sheep)
    negative = survey.negative(dogs, sheep)
    gone = survey.gone
    ends = runs.elimination.times
    # Of the runs in which the parasite was there, those count that would have hidden it.
    hidden = np.where(ends > year, (negative - gone) / np.maximum(1 - gone, 1e-12), 0.0)
    columns = np.column_stack([gone, negative, hidden, hidden * np.isinf(ends)])

    def chances(sums: np.ndarray) -> tuple[float, float]:
        is_gone = sums[0] / sums[1] if sums[1] > 0 else 0.0
        return is_gone, (1 - is_gone) * (sums[3] / sums[2] if sums[2] > 0 else 1.0)

    # A Bayesian bootstrap. Jeffreys' prior adds half a run of each ending, seen or not.
    generator = next(Streams(runs.seed, "surveillance", range(1)).generators())
    prior_runs = negative.mean() * np.array([[float(gone.any())] * 2 + [0, 0], [0, 1, 1, 1]])
    resampled = [
        generator.exponential(size=gone.size) @ columns + generator.gamma(0.5, size=2) @ prior_runs
        for _ in range(_RESAMPLES)
    ]
    draws = np.array(list(map(chances, resampled))).T
    after, rebound = map(_estimate, chances(columns.sum(axis=0)), draws)
    needed = survey.needed(dogs, sheep, design.confidence)

    def standard(population: int, sensitivity: float) -> StandardSample:
        return standard_sample(population, design.design_prevalence, sensitivity, design.confidence)

    # A host that the survey leaves out stays out.
    of_dogs = standard(survey.dogs if dogs else 0, design.dog_sensitivity)
    of_sheep = standard(survey.sheep if sheep else 0, design.sheep_sensitivity)
    return Freedom(
        year,
        dogs,
        sheep,
        float(gone.mean()),
        after,
        rebound,
        dogs_needed=needed and needed[0],
        sheep_needed=needed and needed[1],
        design_prevalence=design.design_prevalence,
        dogs_standard=of_dogs.tested,
        sheep_standard=of_sheep.tested,
        dog_detection=of_dogs.confidence,
        sheep_detection=of_sheep.confidence,
        dogs_recommended=needed and max(needed[0], of_dogs.tested),
        sheep_recommended=needed and max(needed[1], of_sheep.tested),
    )


def _estimate(value: float, draws: np.ndarray) -> Estimate:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return Estimate(*map(float, (value, draws.std(), min(lower, value), max(upper, value))))

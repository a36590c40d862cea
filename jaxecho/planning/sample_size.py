"""The standard size of a survey for freedom from infection, which takes nothing from the model.

It is the smallest random sample that would find infection at a design prevalence. The chances are
hypergeometric, and exact. Any positive is taken to be confirmed, so a false one finds nothing.
"""

import bisect
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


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
    """The number infected is rounded up, so it is the fewest that reach the design prevalence."""
    infected = np.array([max(math.ceil(round(design_prevalence * population, 6)), 1)])

    def chance_of_finding(tested: int) -> float:
        return 1 - float(chance_of_no_positive(population, infected, tested, 1 - sensitivity)[0])

    tested = bisect.bisect_left(range(population), confidence - 1e-9, key=chance_of_finding)
    return StandardSample(tested, chance_of_finding(tested))

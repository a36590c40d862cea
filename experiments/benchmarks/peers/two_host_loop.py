"""Time the published per-animal tau-leap (PT dogs, Kazakhstan sizes), compiled with Numba.

Usage: python two_host_loop.py
A dog infected during a step counts for the whole of the next one, so prevalence comes out
about 0.005 too high at this step length.
"""

import json
import time

import numpy as np
from numba import njit

DOGS, SHEEP, STEP = 3030, 32421, 0.01
AGES = np.array([0.5, 1, 2, 3, 4, 5, 6, 7, 8])
SLAUGHTERED = np.array([105.0, 795, 812, 575, 147, 48, 14, 6, 3])


@njit
def fertile_share(age):
    plateau, onset, growth = 0.103, 0.124, 1.394
    gap = np.log1p(growth / onset * np.exp(-(onset + growth) * age)) - np.log1p(growth / onset)
    return plateau * (1 + gap / (growth * age))


@njit
def new_cysts(exposure):
    """Cysts from a Poisson number of clumps; one uniform draw settles the usual case of none."""
    u, cysts = np.random.random(), 0
    if u >= exposure:
        return 0
    term = below = np.exp(-exposure)
    clumps = 0
    while 1 - u > below:
        clumps += 1
        term *= exposure / clumps
        below += term
        size = 0
        while size == 0:
            size = np.random.poisson(np.random.gamma(0.351, 5.859))
        cysts += size
    return cysts


@njit
def lifespan(cumulative):
    return round(AGES[np.searchsorted(cumulative, np.random.random())] / STEP)


@njit
def simulate(seed, steps):
    np.random.seed(seed)
    at_birth = np.cumsum(SLAUGHTERED) / SLAUGHTERED.sum()
    among_living = np.cumsum(SLAUGHTERED * AGES) / (SLAUGHTERED * AGES).sum()
    life = np.array([lifespan(among_living) for _ in range(SHEEP)])
    left = np.array([1 + np.random.randint(n) for n in life])
    contact = np.random.gamma(0.941, 1.491, SHEEP)
    cysts = np.array(
        [new_cysts(contact[i] * 0.18 * (life[i] - left[i]) * STEP) for i in range(SHEEP)]
    )
    worms = np.array([int(np.random.random() < 0.18) * 50 for _ in range(DOGS)])
    worm_survives, dog_dies = np.exp(-8.833 * STEP), -np.expm1(-STEP / 3)
    prevalence = np.empty((steps, 2))
    for k in range(steps):
        for i in range(DOGS):
            if worms[i] > 0:
                worms[i] = (
                    0
                    if np.random.random() < dog_dies
                    else np.random.binomial(worms[i], worm_survives)
                )
        for i in range(SHEEP):
            left[i] -= 1
            if left[i] == 0:
                if (
                    cysts[i] > 0
                    and np.random.random() > (1 - fertile_share(life[i] * STEP)) ** cysts[i]
                ):
                    worms[np.random.randint(DOGS)] += np.random.poisson(
                        np.random.lognormal(6.001, 2.955)
                    )
                life[i] = left[i] = lifespan(at_birth)
                cysts[i], contact[i] = 0, np.random.gamma(0.941, 1.491)
        infected_dogs = np.count_nonzero(worms) / DOGS
        for i in range(SHEEP):
            cysts[i] += new_cysts(contact[i] * infected_dogs * STEP)
        prevalence[k] = infected_dogs, np.count_nonzero(cysts) / SHEEP
    return prevalence


if __name__ == "__main__":
    simulate(0, 1)
    steps = 10_000
    began = time.perf_counter()
    dogs, sheep = simulate(1, steps)[steps // 2 :].mean(0)
    each = (time.perf_counter() - began) / steps * 1e6
    print(
        json.dumps(
            {
                "dog_prevalence": round(dogs, 3),
                "sheep_prevalence": round(sheep, 3),
                "numba_us_per_step": round(each, 1),
            }
        )
    )

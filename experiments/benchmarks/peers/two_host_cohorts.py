"""Time the life cycle with sheep as cohorts (PT dogs, Kazakhstan sizes), compiled with Numba.

Usage: python two_host_cohorts.py
The sheep of one lifespan that die in one step share an exposure, so how many are infected, and how
many of those are infective, are two binomial draws. A step's cost then hardly depends on the size
of the flock. It keeps no control measures and no prevalence among living sheep, so it is a floor
for a full engine.
"""

import json
import time

import numpy as np
from numba import njit

DOGS, SHEEP, STEP = 3030, 32421, 0.01
AGES = np.array([0.5, 1, 2, 3, 4, 5, 6, 7, 8])
SHARES = np.array([105.0, 795, 812, 575, 147, 48, 14, 6, 3]) / 2505
LIVES = np.round(AGES / STEP).astype(np.int64)
FERTILE = 0.103 * (
    1 + (np.log1p(1.394 / 0.124 * np.exp(-1.518 * AGES)) - np.log1p(1.394 / 0.124)) / (1.394 * AGES)
)
COUNTING = (1 - (1 + 5.859 * FERTILE) ** -0.351) / (1 - 6.859**-0.351)


@njit
def simulate(seed, steps):
    np.random.seed(seed)
    ring = int(LIVES[-1])
    births = np.zeros((ring, LIVES.size), np.int64)
    length_biased = np.cumsum(SHARES * AGES) / (SHARES * AGES).sum()
    for _ in range(SHEEP):
        kind = np.searchsorted(length_biased, np.random.random())
        births[ring - 1 - np.random.randint(LIVES[kind]), kind] += 1
    at_birth, exposure = 0.175 * STEP * (np.arange(ring) - ring), 0.0
    clear, death = np.zeros(DOGS), np.zeros(DOGS)
    clear[:530] = np.random.random(530)
    death[:530] = clear[:530] + np.random.exponential(3.0, 530)
    out = np.empty((steps, 2))
    for n in range(steps):
        now, deaths, infected, infective = n * STEP, 0, 0, 0
        for k in range(LIVES.size):
            born = (n - LIVES[k]) % ring
            dying = births[born, k]
            if dying:
                pressure = 1.491 * (exposure - at_birth[born])
                some = 1 - (1 + pressure) ** -0.941
                infected_dying = np.random.binomial(dying, some)
                if infected_dying:
                    infective += np.random.binomial(
                        infected_dying, (1 - (1 + pressure * COUNTING[k]) ** -0.941) / some
                    )
                deaths, infected = deaths + dying, infected + infected_dying
        left, rest = deaths, 1.0
        for k in range(LIVES.size):
            lambs = np.random.binomial(left, min(SHARES[k] / rest, 1.0))
            births[n % ring, k] = lambs
            left, rest = left - lambs, rest - SHARES[k]
        at_birth[n % ring] = exposure
        for _ in range(infective):
            dog, moment = np.random.randint(DOGS), now + STEP * np.random.random()
            if death[dog] <= moment:
                death[dog] = moment + np.random.exponential(3.0)
            lasts = (np.random.normal(6.001, 2.955) - np.log(np.random.exponential(1.0))) / 8.833
            if lasts > 0:
                clear[dog] = max(clear[dog], min(moment + lasts, death[dog]))
        shedding = 0
        for dog in range(DOGS):
            shedding += clear[dog] > now + STEP
        exposure += shedding / DOGS * STEP
        out[n] = shedding / DOGS, infected / max(deaths, 1)
    return out


if __name__ == "__main__":
    simulate(0, 1)
    steps = 500_000
    began = time.perf_counter()
    dogs, sheep = simulate(1, steps)[steps // 10 :].mean(0)
    each = (time.perf_counter() - began) / steps * 1e6
    print(
        json.dumps(
            {
                "dog_prevalence": round(dogs, 3),
                "slaughter_prevalence": round(sheep, 3),
                "cohorts_us_per_step": round(each, 2),
            }
        )
    )

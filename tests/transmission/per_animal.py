"""The life cycle animal by animal, as the 2011 paper tells it, sharing no code with the engine.

Events fall at random moments within a step. Sheep meet the dog prevalence of its start.
"""

import numpy as np


def run(rng, scenario, years, coverage=0.0, every=np.inf, past=0.2):
    """Both prevalences and the carcasses found infected at each step, and the last parasite."""
    dogs, sheep, cysts, step = scenario.dogs, scenario.sheep, scenario.fertility, scenario.run.step
    ages, shares = np.asarray(sheep.slaughter_ages), np.asarray(sheep.slaughter_shares)

    def new_cysts(exposures):
        clumps = rng.poisson(exposures)
        sizes = np.zeros(clumps.sum(), int)
        while (empty := sizes == 0).any():
            sizes[empty] = rng.poisson(rng.gamma(sheep.clump_shape, sheep.clump_scale, empty.sum()))
        return np.bincount(np.arange(clumps.size).repeat(clumps), sizes, clumps.size)

    def fertile_share(age):
        a, b = cysts.onset, cysts.growth
        return cysts.plateau * (
            1 + (np.log1p(b / a * np.exp(-(a + b) * age)) - np.log1p(b / a)) / (b * age)
        )

    def lifespans(weights, size):
        return np.round(
            ages[np.searchsorted(np.cumsum(weights / weights.sum()), rng.random(size))] / step
        ).astype(int)

    life = lifespans(shares * ages, sheep.count)
    left = 1 + rng.integers(life)
    contact = rng.gamma(sheep.contact_shape, sheep.contact_scale, sheep.count)
    held = new_cysts(contact * past * (life - left + 0.5) * step)
    worms, last, rows = np.zeros(dogs.count, int), -np.inf, []

    def survive(worms, time):
        return rng.binomial(worms, np.exp(-dogs.decay * time)) * (
            rng.random(worms.size) < np.exp(-time / dogs.mean_lifespan)
        )

    for k in range(-round(3 / step), round(years / step)):
        prevalence = past if k < 0 else np.mean(worms > 0)
        worms, left = survive(worms, step), left - 1
        dying = np.flatnonzero(left == 0)
        held += new_cysts(contact * prevalence * step * np.where(left == 0, 0.5, 1))
        infective = rng.random(dying.size) > (1 - fertile_share(life[dying] * step)) ** held[dying]
        if infective.any():
            fresh = rng.poisson(rng.lognormal(dogs.log_mean, dogs.log_sd, infective.sum()))
            np.add.at(
                worms,
                rng.integers(dogs.count, size=fresh.size),
                survive(fresh, step * rng.random(fresh.size)),
            )
        found = np.count_nonzero(held[dying])
        life[dying] = left[dying] = lifespans(shares, dying.size)
        contact[dying] = rng.gamma(sheep.contact_shape, sheep.contact_scale, dying.size)
        held[dying] = new_cysts(contact[dying] * prevalence * step / 2)
        if k + 1 >= 0 and (k + 1) % round(min(every, 1e6) / step) == 0:
            worms[rng.random(dogs.count) < coverage] = 0
        if worms.any() or held.any():
            last = (k + 1.5) * step
        rows.append((np.mean(worms > 0), np.mean(held > 0), found, dying.size))
    return np.array(rows[round(3 / step) :]), last

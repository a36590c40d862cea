"""The real coverage of 95% intervals for risk factors, with flocks allowed for and ignored.

Usage: python flocks_coverage.py [SURVEYS]

Each synthetic survey has 50 flocks of 24 sheep under MP/1, drawn with NumPy alone. The number of
dogs belongs to the flock, and sex to the sheep. A fit with no interval counts as a miss.
"""

import sys
from collections import Counter, defaultdict

import numpy as np
from manual_tables import VALIDATION, write_table

import jaxecho as je

SURVEYS = 400
TRUTH = {"rate_scale:dogs": 0.35, "rate_scale:sex[male]": -0.5, "flock_sd": 0.7}
WAYS = {
    "as a random effect": ("rate_scale ~ sex + dogs + (1 | flock)", False),
    "as clusters, with sandwich intervals": ("rate_scale ~ sex + dogs", True),
    "ignored": ("rate_scale ~ sex + dogs", False),
}


def draw(seed: int, flocks: int = 50, size: int = 24, spread: float = 0.7) -> dict[str, np.ndarray]:
    generator, flock = np.random.default_rng(seed), np.arange(flocks).repeat(size)
    dogs, effect = generator.integers(5, size=flocks), spread * generator.standard_normal(flocks)
    is_male, age = generator.random(flock.size) < 0.5, generator.integers(1, 7, flock.size)
    scale = np.exp(0.35 * dogs[flock] - 0.5 * is_male + effect[flock])
    cysts = generator.poisson(generator.gamma(0.4, scale) * age)
    sex = np.where(is_male, "male", "female")
    return {"flock": flock, "sex": sex, "dogs": dogs[flock], "age": age, "cysts": cysts}


def survey_of(table: dict[str, np.ndarray], clustered: bool = False) -> je.Survey:
    cluster = table["flock"] if clustered else None
    return je.Survey(age=table["age"], count=table["cysts"], covariates=table, cluster=cluster)


def main(surveys: int) -> None:
    covered, statuses, rejected = defaultdict(list), Counter(), []
    for seed in range(surveys):
        for way, (formula, clustered) in WAYS.items():
            fit = je.fit(survey_of(draw(seed), clustered), "MP/1", formulas=formula)
            statuses[fit.status] += 1
            for name in TRUTH.keys() & fit.parameters.keys():
                estimate = fit.estimates[name]
                covered[way, name].append(estimate.lower <= TRUTH[name] <= estimate.upper)
        alike = survey_of(draw(surveys + seed, spread=0.0))
        smaller, larger = (je.fit(alike, "MP/1", formulas=WAYS[way][0]) for way in list(WAYS)[::-2])
        statuses[f"{larger.status} with no spread"] += 1
        rejected.append(je.likelihood_ratio_test(smaller, larger).p_value < 0.05)
    print(f"{surveys} synthetic surveys: {dict(statuses)}")
    shares = {key: f"{100 * np.mean(flags):.1f}" for key, flags in covered.items()}
    rows = [[way, *(shares.get((way, name), "not fitted") for name in TRUTH)] for way in WAYS]
    header = "how the flocks were treated", "`dogs`", "`sex`", "`flock_sd`"
    write_table(VALIDATION, "flocks", header, rows, is_full_run=surveys == SURVEYS)
    print(f"Real size at 5% of the test that flocks differ: {100 * np.mean(rejected):.1f}%")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else SURVEYS)

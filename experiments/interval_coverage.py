"""Bias, the real coverage of each kind of 95% interval, and the real size of the tests.

Usage: python interval_coverage.py MP/ztnb|PT [SURVEYS]

Surveys are synthetic: drawn from the published Kazakhstan estimates at the ages of the bundled
examples. A fit with no interval counts as a miss; a survey that cannot be fitted is only counted.
A profile interval covers the truth exactly when the likelihood-ratio test of the true value does
not reject it, so that is how it is scored.
"""

import sys
from collections import Counter, defaultdict

import jax
import numpy as np
from manual_tables import VALIDATION, write_table

import jaxecho as je

SETTINGS = {
    "MP/ztnb": (
        "sheep",
        {"rate_shape": 0.941, "rate_scale": 0.343, "clump_shape": 0.351, "clump_scale": 5.859},
    ),
    "PT": ("dogs", {"rate": 0.445, "log_mean": 6.001, "log_sd": 2.955, "decay": 8.833}),
}
# With 39 replicates a 95% percentile interval is their range; with 19, a 5% test is exact.
REPLICATES = {"resample": 199, "simulate": 39}
SURVEYS, KINDS = 500, ("Wald", "resample", "simulate", "profile")
EQUAL_HOSTS = je.model("P/ztnb", rate=0.323, clump_shape=0.351, clump_scale=5.859)


def share(flags: list[bool]) -> str:
    return f"{100 * np.mean(flags):.1f}"


def draw(model: je.Model, ages: np.ndarray, seed: int) -> je.Survey:
    return je.Survey(age=ages, count=np.asarray(model.sample(jax.random.key(seed), ages)))


def main(name: str, surveys: int) -> None:
    example, truth = SETTINGS[name]
    model, ages = je.model(name, **truth), je.read_survey(f"example:{example}").age
    estimates, covered, rejected = defaultdict(list), defaultdict(list), defaultdict(list)
    statuses = Counter()
    for seed in range(surveys):
        survey = draw(model, ages, seed)
        fit = je.fit(survey, name)
        statuses[fit.status] += 1
        if fit.status in ("failed", "skipped"):
            continue
        intervals = {"Wald": fit.estimates}
        for method in ("resample", "simulate"):
            result = je.bootstrap(fit, replicates=REPLICATES[method], seed=seed, method=method)
            intervals[method] = result.estimates
            statuses["failed refits"] += result.status_counts["failed"]
        for key, value in truth.items():
            estimates[key].append(fit.parameters[key])
            for kind, by_name in intervals.items():
                covered[key, kind].append(by_name[key].lower <= value <= by_name[key].upper)
            held = je.fit(survey, name, fixed={key: value})
            p = je.likelihood_ratio_test(held, fit).p_value if held.status != "failed" else 0
            covered[key, "profile"].append(p >= 0.05)
        check = je.goodness_of_fit(fit, replicates=19, seed=seed)
        rejected["goodness of fit"].append(check.p_value <= 0.05)
        if name == "MP/ztnb":
            alike = draw(EQUAL_HOSTS, ages, surveys + seed)
            test = je.likelihood_ratio_test(
                je.fit(alike, "P/ztnb"), je.fit(alike, name), replicates=19, seed=seed
            )
            rejected["P/ztnb against MP/ztnb, boundary mixture"].append(test.p_value <= 0.05)
            rejected["P/ztnb against MP/ztnb, Monte Carlo"].append(test.monte_carlo_p_value <= 0.05)
        print(f"{seed + 1} of {surveys}", end="\r", file=sys.stderr)

    print(f"{name}, {surveys} synthetic surveys of {ages.size} hosts: {dict(statuses)}")
    rows = []
    for key, value in truth.items():
        errors = np.array(estimates[key]) - value
        bias = f"{errors.mean():.3f} ± {errors.std(ddof=1) / np.sqrt(errors.size):.3f}"
        rows.append([f"`{key}`", value, bias, *(share(covered[key, kind]) for kind in KINDS)])
    sizes = [[test, share(flags)] for test, flags in rejected.items()]
    is_full = surveys == SURVEYS
    header = f"{name} parameter", "truth", "mean bias", *KINDS
    write_table(VALIDATION, f"coverage {name}", header, rows, is_full_run=is_full)
    header = f"test for {name}", "rejected at a nominal 5% (%)"
    write_table(VALIDATION, f"size {name}", header, sizes, is_full_run=is_full)


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else SURVEYS)

"""How often the 95% intervals of a fit to records hold the truth, in synthetic programmes.

Usage: python experiments/records_coverage.py [PROGRAMMES]

Each programme's parameters are drawn from the default priors, and the stochastic engine runs it
through three years of quarterly dosing. Dogs and four age classes of sheep are surveyed each year,
just before a round. Years 0 to 2 are fitted, and year 3 is predicted.
"""

import collections
import sys
import time

import jax
import numpy as np
from scipy import special

import jaxecho as je
from jaxecho.calibration.description import is_calibration_only
from jaxecho.calibration.fit import posterior_of
from jaxecho.calibration.predicting import implied
from jaxecho.calibration.reading import describe_programme
from jaxecho.settings import Settings
from jaxecho.transmission.hosts.livestock.biology import MOST_CARCASS_FACTOR
from jaxecho.transmission.uncertainty import Variants

PROGRAMMES = int(sys.argv[1]) if len(sys.argv) > 1 else 200
YEARS, AGES, DOGS_TESTED, SHEEP_TESTED = (0, 1, 2, 3), (0, 1, 2, 3), 200, 100
TABLES = {
    "dogs": {"count": 3000},
    "sheep": {"count": 30000},
    "history": [{"kind": "dose-dogs", "every": "3 months", "start": 0}],
}


def table(positives: list[int]) -> dict[str, list]:
    rows = [
        (year, "dog", "", DOGS_TESTED, 91 if year else "")
        if age is None
        else (year, "sheep", f"{age} to {age + 1}", SHEEP_TESTED, "")
        for year in YEARS
        for age in (None, *AGES)
    ]
    names = "year", "host", "age", "tested", "days since dosing"
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)) | {
        "positive": positives
    }


def truths(generator: np.random.Generator) -> tuple[dict[str, np.ndarray], je.Scenario, Variants]:
    """Draws from the priors, less the few that need more carcasses than a scenario allows."""
    records = je.read_records(table([1] * len(YEARS) * (1 + len(AGES))))
    description = describe_programme(TABLES, records, {}, Settings({}, "", ()))
    scores = generator.normal(size=(2 * PROGRAMMES, len(description.priors)))
    with jax.enable_x64(True):
        drawn = implied(posterior_of(description, {}), scores)
        usable = np.flatnonzero(drawn.keys["sheep.carcass_factor"] <= MOST_CARCASS_FACTOR)
        usable = usable[:PROGRAMMES]
        print(f"{usable[-1] + 1 - usable.size} draws were passed over as impossible.", flush=True)
        parameters = drawn.values | drawn.keys
        values = {key: own[usable] for key, own in (parameters | drawn.answers).items()}
        draws = {key: values[key] for key in parameters if not is_calibration_only(key)}
        return values, description.scenario, Variants.of(description.scenario, draws, PROGRAMMES)


def surveys(scenario, variants, number: int, survey_sd: float, generator) -> list[int]:
    shares, tested = [], []
    for year in YEARS:
        animals = je.snapshot(scenario, time=year, replicate=number, draws=variants)
        sheep = animals.sheep
        shares.append(animals.dogs.infected / animals.dogs.hosts)
        shares += [np.mean(sheep.count[np.floor(sheep.age) == age] > 0) for age in AGES]
        tested += [DOGS_TESTED] + [SHEEP_TESTED] * len(AGES)
    logits = special.logit(shares) + survey_sd * generator.normal(size=len(shares))
    return generator.binomial(tested, special.expit(logits)).tolist()


def main() -> None:
    generator, began = np.random.default_rng(0), time.perf_counter()
    values, scenario, variants = truths(generator)
    covered, statuses = collections.defaultdict(list), collections.Counter()
    for number in range(PROGRAMMES):
        positives = surveys(scenario, variants, number, values["survey_sd"][number], generator)
        try:
            fit = je.fit_records(table(positives), fit_until=2, draws=1200, seed=number, **TABLES)
        except je.InputError as error:
            statuses["refused"] += 1
            print(f"programme {number} was refused: {error}", flush=True)
            continue
        statuses[fit.status] += 1
        statuses["with something unexplained"] += bool(fit.unexplained)
        for name, estimate in (fit.estimates | {"r0": fit.answers["r0"]}).items():
            covered[name].append(estimate.lower <= values[name][number] <= estimate.upper)
        seen = fit.records.positive / fit.records.tested
        for host, share, (fitted, estimate, _) in zip(
            fit.records.host, seen, fit.predictions, strict=True
        ):
            if not fitted:
                holds = estimate.lower <= share <= estimate.upper
                covered["next year's records"].append(holds)
                covered[f"next year's records, {host}"].append(holds)
        if (number + 1) % 25 == 0 or number + 1 == PROGRAMMES:
            print(f"\nAfter {number + 1}, in {time.perf_counter() - began:.0f} s: {dict(statuses)}")
            for name, own in covered.items():
                print(f"| {name} | {100 * np.mean(own):.1f} | {len(own)} |", flush=True)


if __name__ == "__main__":
    main()

"""How often the 95% intervals of a fit to records hold the truth, in synthetic programmes.

Usage: python experiments/records_coverage.py [PROGRAMMES]

Each programme's parameters are drawn from the default priors, with ripening, habits and drift.
The stochastic engine runs it through four years of quarterly dosing and vaccination, and three with
neither. Dogs, farms and four age classes of sheep are surveyed in years 0, 2, 4 and 7, just before
any round. Year 7 is predicted. Cases in people come from the fit's own model of them.
"""

import collections
import sys
import time
from pathlib import Path

import jax
import numpy as np
from manual_tables import VALIDATION, write_table
from scipy import special

import jaxecho as je
from jaxecho.calibration.description import is_calibration_only
from jaxecho.calibration.likelihood import posterior_of
from jaxecho.calibration.people.description import people_records_in
from jaxecho.calibration.predicting import implied, simulate_people
from jaxecho.calibration.reading import describe_programme
from jaxecho.settings import Settings
from jaxecho.transmission.hosts.livestock.biology import MOST_CARCASS_FACTOR
from jaxecho.transmission.uncertainty import Variants, by_place_columns

IN_THE_MANUAL = 50
PROGRAMMES = int(sys.argv[1]) if len(sys.argv) > 1 else IN_THE_MANUAL
YEARS, AGES, DOGS_TESTED, SHEEP_TESTED = (0, 2, 4, 7), (0, 1, 2, 3), 200, 100
FARMS, DOGS_PER_FARM = 50, 3
KINDS = "parameters", "R₀ and the other answers", "records of year 7, by host"
DOSED = {"start": 0, "stop": 3.9}
TABLES = {
    "dogs": {"count": 3000},
    "sheep": {"count": 30000},
    "history": [
        {"kind": "dose-dogs", "every": "3 months", **DOSED},
        {"kind": "vaccinate-lambs", "age": "2 months", **DOSED},
    ],
}


def people(cases: list[int]) -> dict[str, list]:
    years, ages = [0, 0, 3, 3], ["0-14", "15-69"] * 2
    return {"year": years, "age": ages, "cases": cases, "population": [30_000, 70_000] * 2}


def table(positives: list[int]) -> dict[str, list]:
    rows = []
    for year in YEARS:
        days = 91 if 0 < year <= 4 else ""
        rows.append((year, "dog", "", DOGS_TESTED, days, ""))
        rows.append((year, "farm", "", FARMS, days, DOGS_PER_FARM))
        rows += [(year, "sheep", f"{age} to {age + 1}", SHEEP_TESTED, "", "") for age in AGES]
    names = "year", "host", "age", "tested", "days since dosing", "dogs_per_farm"
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)) | {
        "positive": positives
    }


def truths(generator: np.random.Generator) -> tuple[dict[str, np.ndarray], je.Scenario, Variants]:
    """Draws from the priors, less the few that need more carcasses than a scenario allows."""
    records = je.read_records(table([1] * len(YEARS) * (2 + len(AGES))))
    cases = people_records_in(Settings({"people": people([1] * 4)}, ""), "people", Path())
    description = describe_programme(TABLES, records, {}, Settings({}, ""), people_records=cases)
    scores = generator.normal(size=(2 * PROGRAMMES, len(description.priors)))
    with jax.enable_x64(True):
        posterior = posterior_of(description, {})
        drawn = implied(posterior, scores)
        drawn.values["cases"] = simulate_people(posterior, drawn, generator, len(scores))
        usable = np.flatnonzero(drawn.keys["sheep.carcass_factor"] <= MOST_CARCASS_FACTOR)
        usable = usable[:PROGRAMMES]
        print(f"{usable[-1] + 1 - usable.size} draws were passed over as impossible.", flush=True)
        parameters = drawn.values | drawn.keys
        values = {key: column[usable] for key, column in (parameters | drawn.answers).items()}
        of_scenario = (key for key in parameters if key != "cases" and not is_calibration_only(key))
        draws = by_place_columns(description.scenario, {key: values[key] for key in of_scenario})
        return values, description.scenario, Variants.of(description.scenario, draws, PROGRAMMES)


def surveys(scenario, variants, number: int, truth: dict, generator) -> list[int]:
    shares, tested = [], []
    for year in YEARS:
        animals = je.snapshot(scenario, time=year, replicate=number, draws=variants)
        sheep = animals.sheep
        dogs = animals.dogs.infected / animals.dogs.hosts
        # A farm's dogs are beta-binomial.
        spread, earlier = 1 / truth["farms.correlation"] - 1, np.arange(DOGS_PER_FARM)
        shares += [dogs, 1 - np.prod(((1 - dogs) * spread + earlier) / (spread + earlier))]
        shares += [np.mean(sheep.count[np.floor(sheep.age) == age] > 0) for age in AGES]
        tested += [DOGS_TESTED, FARMS] + [SHEEP_TESTED] * len(AGES)
    logits = special.logit(shares) + truth["survey_sd"] * generator.normal(size=len(shares))
    return generator.binomial(tested, special.expit(logits)).tolist()


def summary_row(label: str, covered: dict[str, list[bool]]) -> list[str]:
    shares = [100 * np.mean(hits) for hits in covered.values()]
    pooled = 100 * np.mean(np.concatenate(list(covered.values())))
    return [label, f"{pooled:.1f}", f"{min(shares):.0f} to {max(shares):.0f}"]


def main() -> None:
    je.use_cache()
    generator, began = np.random.default_rng(0), time.perf_counter()
    values, scenario, variants = truths(generator)
    covered = {kind: collections.defaultdict(list) for kind in KINDS}
    statuses = collections.Counter()
    for number in range(PROGRAMMES):
        truth = {name: column[number] for name, column in values.items()}
        records = table(surveys(scenario, variants, number, truth, generator))
        options = {"people_records": people(truth["cases"].tolist()), "fit_until": 4, "draws": 1200}
        try:
            fit = je.fit_records(records, seed=number, **options, **TABLES)
        except je.InputError as error:
            statuses["refused"] += 1
            print(f"programme {number} was refused: {error}", flush=True)
            continue
        statuses[fit.status] += 1
        statuses["with something unexplained"] += bool(fit.unexplained)
        for kind, estimates in zip(KINDS[:2], (fit.estimates, fit.answers), strict=True):
            for name, estimate in estimates.items():
                covered[kind][name].append(estimate.lower <= truth[name] <= estimate.upper)
        seen = fit.records.positive / fit.records.tested
        for host, share, (fitted, estimate, _) in zip(
            fit.records.host, seen, fit.predictions, strict=True
        ):
            if not fitted:
                covered[KINDS[2]][host].append(estimate.lower <= share <= estimate.upper)
        if (number + 1) % 10 == 0 or number + 1 == PROGRAMMES:
            print(f"\nAfter {number + 1}, in {time.perf_counter() - began:.0f} s: {dict(statuses)}")
    for by_name in covered.values():
        print(", ".join(f"{name} {np.mean(hits):.0%}" for name, hits in by_name.items()))
    rows = [summary_row(kind, by_name) for kind, by_name in covered.items() if by_name]
    header = "quantities", "coverage of all together (%)", "lowest and highest (%)"
    write_table(VALIDATION, "records", header, rows, is_full_run=PROGRAMMES == IN_THE_MANUAL)


if __name__ == "__main__":
    main()

"""Whether the forecast chance of elimination comes true, in small synthetic districts.

Usage: python experiments/elimination_calibration.py FILE [DISTRICTS]

Each district has 50 to 500 dogs and parameters drawn from the priors below. The stochastic engine
runs it through six years of quarterly dosing, and dogs and slaughtered sheep are surveyed every
three years. Half of the districts then stop, and half carry on. The records are fitted, and the
chance that the parasite is gone eight years later is set against what the district's own run did.

A line for each district is added to FILE, from which an interrupted run resumes.
"""

import json
import sys
from pathlib import Path

import numpy as np
from manual_tables import VALIDATION, write_table
from scipy import special, stats

import jaxecho as je

SIZES, SHEEP_PER_DOG, YEARS, HORIZON, RUNS = (50, 100, 200, 500), 15, (0, 3, 6), 8, 100
DOGS_TESTED, SHEEP_TESTED, SURVEY_SD, CONTACT_SHAPE = 40, 100, 0.2, 1.0
DOSING = {"kind": "dose-dogs", "every": 0.25, "start": 0}
RUN = {"present": YEARS[-1], "years": HORIZON, "step": 0.05}
PRIORS = {
    "dog_prevalence": "beta(4, 12)",
    "infection_pressure": "lognormal(-1.2, 0.5)",
    "history.1.coverage": "beta(4, 2)",
    "survey_sd": SURVEY_SD,
    "sheep.contact_shape": CONTACT_SHAPE,
}
DISTRICTS, BINS = 320, np.linspace(0, 1, 6)


def fitted(dogs: int, positives: list[int], seed: int):
    table = {
        "year": np.repeat(YEARS, 2),
        "host": ["dog", "sheep"] * len(YEARS),
        "positive": positives,
        "tested": [DOGS_TESTED, SHEEP_TESTED] * len(YEARS),
        "days since dosing": [cell for year in YEARS for cell in (91 if year else "", "")],
    }
    return je.fit_records(
        table,
        dogs={"count": dogs},
        sheep={"count": SHEEP_PER_DOG * dogs, "slaughter_ages": [1, 2, 3, 4, 5, 6]},
        history=[DOSING],
        run=RUN,
        priors=PRIORS,
        default_priors=False,
        draws=800,
        seed=seed,
    )


def true_run(dogs: int, carry_on: bool, number: int, generator: np.random.Generator):
    """One run of the engine, with parameters from the priors and no knowledge of any record."""
    prevalence, coverage = generator.beta(4, 12), generator.beta(4, 2)
    pressure = generator.lognormal(-1.2, 0.5)
    scenario = je.read_scenario("example:kazakhstan").replace(
        dogs={"count": dogs, "mean_lifespan": 3, "prepatent": "6 weeks"},
        sheep={
            "count": SHEEP_PER_DOG * dogs,
            "slaughter_ages": [1, 2, 3, 4, 5, 6],
            "contact_shape": CONTACT_SHAPE,
        },
        run=RUN | {"burn_in": None},
        history=[DOSING | {"coverage": coverage}],
        carry_on=carry_on,
    )
    endemic = je.equilibrium(je.calibrate(scenario, dog_prevalence=prevalence))
    contact = pressure / (CONTACT_SHAPE * float(endemic.shedding_prevalence))
    draws = {"sheep.contact_scale": [contact], "dog_prevalence": [prevalence]}
    return je.simulate(scenario, replicates=1, seed=10**6 + number, draws=draws)


def surveys(run, dogs: int, generator: np.random.Generator) -> list[int]:
    positives = []
    for year in YEARS:
        near = np.abs(run.time - year)
        shares = (
            run.series["dog_prevalence"][0, near.argmin()],
            np.nanmean(run.series["slaughter_prevalence"][0, np.abs(run.time - year - 0.05) < 0.5]),
        )
        of_dogs, of_sheep = special.expit(special.logit(shares) + generator.normal(0, SURVEY_SD, 2))
        positives.append(int(generator.binomial(DOGS_TESTED, of_dogs)))
        positives.append(int(generator.binomial(SHEEP_TESTED, of_sheep)))
    return positives


def district(number: int) -> dict:
    generator = np.random.default_rng([1, number])
    dogs, carry_on = SIZES[number % len(SIZES)], bool(number // len(SIZES) % 2)
    truth = true_run(dogs, carry_on, number, generator)
    positives = surveys(truth, dogs, generator)
    row = {"number": number, "dogs": dogs, "carry_on": carry_on, "positives": positives}
    row["gone"] = bool(truth.elimination.eliminated)
    try:
        fit = fitted(dogs, positives, number)
        scenario = fit.scenario.replace(carry_on=carry_on)
        runs = je.simulate(scenario, replicates=RUNS, seed=number, draws=fit.draws)
    except je.InputError as error:
        return row | {"refused": str(error)}
    free_at_once = int(np.sum(runs.elimination.times <= YEARS[-1]))
    return row | {
        "status": fit.status,
        "forecast": runs.elimination.probability,
        "free_against_the_records": free_at_once if any(positives[-2:]) else 0,
    }


def report(rows: list[dict]) -> None:
    scored = [row for row in rows if "forecast" in row]
    forecast, gone = (np.array([row[key] for row in scored], float) for key in ("forecast", "gone"))
    unconverged = sum(row["status"] != "converged" for row in scored)
    print(f"{len(rows)} districts: {len(rows) - len(scored)} refused, {unconverged} not converged.")
    table = []
    which = np.digitize(forecast, BINS[1:-1])
    for number in np.unique(which):
        inside = which == number
        ends = stats.binomtest(int(gone[inside].sum()), int(inside.sum())).proportion_ci()
        bounds = f"{BINS[number]:.0%} to {BINS[number + 1]:.0%}"
        outcome = f"{gone[inside].mean():.0%} ({ends.low:.0%} to {ends.high:.0%})"
        table.append([bounds, inside.sum(), f"{forecast[inside].mean():.0%}", outcome])
    header = "forecast", "districts", "mean forecast", "eliminated (95% interval)"
    write_table(VALIDATION, "elimination", header, table, is_full_run=len(rows) == DISTRICTS)
    print(f"Brier score {np.mean((forecast - gone) ** 2):.3f}.")
    contradicting = sum(row["free_against_the_records"] for row in scored)
    print(f"{contradicting} runs started free of a parasite that the last survey had found.")


def main() -> None:
    path, districts = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else DISTRICTS
    rows = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
    done = {row["number"] for row in rows}
    for number in (number for number in range(districts) if number not in done):
        rows.append(district(number))
        with path.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    report(rows)


if __name__ == "__main__":
    main()

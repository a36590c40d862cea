"""Time and memory from 20 linked places to 200, for a simulation and for a fit. All is synthetic.

Each size runs in a process of its own, on one core. Name "simulate", "fit" or "national" to run
one part. The last is one simulation of 200 places with about 935,000 dogs and 10 million sheep.
"""

import json
import resource
import sys
import time
from functools import partial

import numpy as np
from harness import peer, pin_to_one_core, seconds
from scipy import special

import jaxecho as je

SIZES, LINKS = (20, 200), {"roaming": 0.02, "trade": 0.05}
DOSING = {"kind": "dose-dogs", "every": "3 months", "coverage": 0.7}


def country(places: int, mean_dogs: float, years: float) -> je.Scenario:
    """Places differ in size, in their offal and in how well they are reached."""
    rng = np.random.default_rng(0)
    sizes = rng.lognormal(0, 0.5, places)
    dogs = np.round(mean_dogs * sizes / sizes.mean()).astype(int).tolist()
    offal, reach = rng.lognormal(-0.1, 0.15, places), rng.beta(4, 1.5, places)
    return je.read_scenario("example:places").replace(
        place=[
            {"name": f"place {n + 1}", "dogs": own, "sheep": round(10.7 * own)}
            | {"offal": offal[n], "reach": reach[n]}
            for n, own in enumerate(dogs)
        ],
        links=LINKS,
        control=[DOSING],
        run={"burn_in": 0, "years": years, "step": 0.02},
    )


def simulation(places: int) -> dict:
    run = partial(je.simulate, country(places, 300, 10), replicates=32)
    return {"cold": seconds(run), "warm": seconds(run)}


def fit(places: int) -> dict:
    """Each place tests 80 dogs and 80 slaughtered sheep, before dosing and after a year of it."""
    truth, rng = country(places, 300, 1), np.random.default_rng(1)
    before, after = je.equilibrium(truth).by_place, je.time_course(truth).by_place
    rows = []
    for host, series in (("dog", "dog_prevalence"), ("sheep", "slaughter_prevalence")):
        now = np.asarray(after[series])[-5:].mean(axis=0)
        for year, shares in ((0, np.asarray(before[series])), (1, now)):
            seen = special.expit(special.logit(shares) + rng.normal(0, 0.2, places))
            positives = zip(truth.places.names, rng.binomial(80, seen).tolist(), strict=True)
            rows += [(name, year, host, positive, 80) for name, positive in positives]
    records = dict(
        zip(("place", "year", "host", "positive", "tested"), zip(*rows, strict=True), strict=True)
    )
    options = {
        "dogs": {},
        "sheep": {"count": truth.sheep.count},
        "place": [
            {"name": k, "dogs": n}
            for k, n in zip(truth.places.names, truth.places.dogs, strict=True)
        ],
        "links": LINKS,
        "history": [DOSING | {"coverage": None, "start": 0}],
    }
    fits = []
    cold = seconds(lambda: fits.append(je.fit_records(records, default_priors=False, **options)))
    ends = np.array(
        [(own.dog_prevalence.lower, own.dog_prevalence.upper) for own in fits[0].places.values()]
    )
    known = np.asarray(before["dog_prevalence"])
    return {
        "cold": cold,
        "status": fits[0].status,
        "draws": fits[0].posterior["r0"].size,
        "covered": np.mean((ends[:, 0] <= known) & (known <= ends[:, 1])),
    }


def national(places: int) -> dict:
    """Two runs that compile, and two more. Their mean is set beside the limit's."""
    scenario, runs = country(places, 935_000 / places, 20), []
    cold = seconds(lambda: runs.append(je.simulate(scenario, replicates=2)))
    warm = seconds(lambda: runs.append(je.simulate(scenario, replicates=2, seed=1)))
    began = time.perf_counter()
    limit = np.asarray(je.time_course(scenario).dog_prevalence)
    mean = np.mean([own.band("dog_prevalence").mean for own in runs], axis=0)
    return {
        "cold": cold,
        "warm": warm,
        "limit": time.perf_counter() - began,
        "largest gap": float(np.abs(mean - limit).max()),
        "dogs at the end": float(mean[-10:].mean()),
        "places free": float(
            np.mean([own.elimination.probability for own in runs[0].places.values()])
        ),
    }


PARTS = {"simulate": simulation, "fit": fit, "national": national}

if __name__ == "__main__":
    pin_to_one_core()
    if sys.argv[-1].isdecimal():
        figures = PARTS[sys.argv[1]](int(sys.argv[2]))
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(json.dumps(figures | {"megabytes": megabytes}))
    else:
        for part in sys.argv[1:] or PARTS:
            for size in SIZES[-1:] if part == "national" else SIZES:
                print(part, size, peer(sys.executable, __file__, part, size), flush=True)

"""How often SIMEX's 95% interval holds the true rate, in synthetic surveys with noisy ages."""

import numpy as np
from manual_tables import VALIDATION, write_table

import jaxecho as je

RATE, SURVEYS, REFITS = 0.5, 200, 8


def covered(hosts: int, age_error: float, seed: int) -> list[bool]:
    """As recorded, and as corrected. An interval that could not be given does not cover."""
    generator = np.random.default_rng(seed)
    ages = generator.uniform(0.5, 8, hosts)
    infected = generator.random(hosts) < 1 - np.exp(-RATE * ages)
    recorded = (
        np.minimum(np.ceil(10 * ages * generator.lognormal(0, age_error, hosts)), 1000) / 10 - 0.05
    )
    fit = je.fit(je.Survey(age=recorded, count=infected), "permanent")
    corrected = je.simex(fit, age_error=age_error, replicates=REFITS, seed=seed)
    return [
        e.lower <= RATE <= e.upper for e in (fit.estimates["rate"], corrected.estimates["rate"])
    ]


if __name__ == "__main__":
    rows = []
    for hosts, age_error in ((600, 0.2), (600, 0.7), (20_000, 0.3), (20_000, 0.7)):
        shares = 100 * np.mean([covered(hosts, age_error, seed) for seed in range(SURVEYS)], axis=0)
        rows.append([f"{hosts:,}", age_error, *(f"{share:.1f}" for share in shares)])
    header = "hosts", "standard deviation of log(age)", "as recorded", "corrected by SIMEX"
    write_table(VALIDATION, "simex", header, rows)

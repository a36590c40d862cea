"""Measure how far `rollout` in float32 departs from float64, for the same keys."""

import jax
import numpy as np
from manual_tables import ROOT, write_table

import jaxecho as je

RUNS = 64
EXAMPLES = "kazakhstan_dosing", "places"
HEADER = (
    "example",
    "runs with the same dogs throughout",
    "largest difference in the dogs' mean prevalence",
    "its standard error over runs",
    "runs that eliminate, in float32 and float64",
    "difference in their mean year",
)


def runs_of(scenario, is_float64):
    keys = jax.random.split(jax.random.PRNGKey(0), RUNS)
    with jax.enable_x64(is_float64):
        runs = jax.jit(jax.vmap(lambda key: je.rollout(scenario, key)))(keys)
    return np.asarray(runs.dog_prevalence, float), np.asarray(runs.elimination_time, float)


def row(name):
    scenario = je.read_scenario(f"example:{name}").replace(run={"burn_in": 5, "years": 20})
    (single, single_ends), (double, ends) = (runs_of(scenario, flag) for flag in (False, True))
    differences = np.abs((single - double).mean(axis=0))
    error = double[:, differences.argmax()].std() / np.sqrt(RUNS)
    ended = [times[np.isfinite(times)] for times in (single_ends, ends)]
    return (
        f"`{name}`",
        f"{np.isclose(single, double, atol=1e-6).all(axis=1).mean():.0%}",
        f"{differences.max():.0e}",
        f"{error:.0e}",
        f"{ended[0].size} and {ended[1].size}",
        f"{abs(ended[0].mean() - ended[1].mean()):.3f}" if ended[1].size else "",
    )


if __name__ == "__main__":
    write_table(ROOT / "docs/precision.md", "rollout", HEADER, map(row, EXAMPLES))

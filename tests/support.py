"""Helpers for several test files."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxecho as je

ROOT = Path(__file__).parents[1]
SHEEP = {"rate_shape": 0.941, "rate_scale": 0.343, "clump_shape": 0.351, "clump_scale": 5.859}
DOGS = {"rate": 0.445, "log_mean": 6.001, "log_sd": 2.955, "decay": 8.833}


def reference(name):
    return json.loads((ROOT / "tests" / "reference" / f"{name}.json").read_text())


def differences(function, x, step=1e-5):
    """The Jacobian by central differences, with the last axis running over x."""
    x = np.asarray(x, float)
    moves = step * np.diag(np.abs(x))
    columns = [
        (np.asarray(function(x + h)) - np.asarray(function(x - h))) / (2 * h.sum()) for h in moves
    ]
    return np.stack(columns, axis=-1)


def chi_square_p(draws, edges, probabilities):
    """For bins that begin at `edges`; the last is open and takes what probability is left."""
    observed = np.bincount(np.searchsorted(edges, draws, "right") - 1, minlength=len(edges))
    expected = len(draws) * np.append(probabilities, max(1 - np.sum(probabilities), 0))
    rare = expected < 5
    observed, expected = (np.append(x[~rare], x[rare].sum()) for x in (observed, expected))
    return stats.chi2.sf(
        np.sum((observed - expected) ** 2 / np.maximum(expected, 1)), len(expected) - 1
    )


def simulated_survey(model, ages, seed, **more):
    ages = np.asarray(ages, float)
    return je.Survey(age=ages, count=np.asarray(model.sample(jax.random.key(seed), ages)), **more)


def resamples(fit, count):
    """Host numbers for the fit's cells, padded as the search takes them, and how many there are."""
    hosts, stack = fit._problem.cells.hosts, np.zeros((512, fit._problem.padded_cells))
    rng = np.random.default_rng(0)
    stack[:count, : hosts.size] = rng.multinomial(int(hosts.sum()), hosts / hosts.sum(), count)
    return stack, count


def flat(text):
    """Printed text without its line breaks."""
    return " ".join(str(text).split())


class Geometric(je.Model):
    rate: float = je.parameter()
    name = "geometric"

    def log_prob_of_hosts(self, count, age):
        return count * jnp.log(self.rate * age) - (count + 1) * jnp.log1p(self.rate * age)

    def sample_hosts(self, key, age):
        return jax.random.geometric(key, 1 / (1 + self.rate * age)).astype(float) - 1

    def moments_of_hosts(self, age):
        return self.rate * age, self.rate * age * (1 + self.rate * age)

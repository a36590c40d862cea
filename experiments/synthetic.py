"""Synthetic surveys, in place of records that were never published."""

import io

import jax
import numpy as np

import jaxecho as je

DOG_AGES = je.read_survey("example:dogs").age


def survey(model: je.Model, ages: np.ndarray, seed: int = 0) -> je.Survey:
    counts = np.minimum(np.asarray(model.sample(jax.random.key(seed), ages)), 10**7)
    rows = "\n".join(f"{age},{count}" for age, count in zip(ages, counts, strict=True))
    return je.read_survey(io.StringIO(f"# Synthetic data, from {model.name}\nage,count\n{rows}"))

"""The total of cysts in the livestock tested, given their positives where those are known."""

from collections.abc import Iterator, Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxecho.calibration.observations.base import Arrays, Observation
from jaxecho.calibration.observations.livestock import LivestockPositive
from jaxecho.calibration.timing import Timeline
from jaxecho.messages import Message
from jaxecho.numerics.special import log_negative_binomial


class Cysts(Observation):
    column = "cysts"

    @classmethod
    def record_mask(cls, timeline: Timeline) -> Bool[np.ndarray, " record"]:
        """Every record, even of dogs, since their number affects the random draws that follow."""
        return np.ones(len(timeline.records), bool)

    @classmethod
    def record_errors(cls, timeline: Timeline) -> Iterator[tuple[int, str]]:
        has_cysts = ~np.isnan(timeline.records.cysts)
        for index in np.flatnonzero(has_cysts & ~LivestockPositive.record_mask(timeline)).tolist():
            yield index, Message("calibration.cysts_in_dogs")

    @staticmethod
    def distribution(expected: Arrays, counts: Arrays, values: Mapping[str, Array]) -> Arrays:
        """A least number, as each positive holds a cyst or more, plus a negative binomial.

        It has the mean and the variance that the model gives, and the survey's effect adds to its
        variance as if it were on the log of the mean.
        """
        has_positives = ~jnp.isnan(counts["positive"])
        least = jnp.where(has_positives, counts["positive"], 0)
        animals = jnp.where(has_positives, counts["positive"], counts["tested"])
        share = jnp.where(has_positives, jnp.maximum(expected["infected"], 1e-12), 1.0)
        per_animal = expected["cysts"] / share
        mean = jnp.maximum(animals * per_animal - least, 1e-9)
        variance = animals * (expected["cysts_squared"] / share - per_animal**2)
        variance += (values["survey_sd"] * animals * per_animal) ** 2
        shape = mean**2 / jnp.maximum(variance - mean, 1e-6 * mean**2)
        return {"least": least, "shape": shape, "mean": mean}

    @staticmethod
    def log_likelihood(distribution: Arrays, counts: Arrays) -> Float[Array, " record"]:
        excess = jnp.maximum(counts["cysts"] - distribution["least"], 0)
        return log_negative_binomial(excess, distribution["shape"], distribution["mean"])

    @staticmethod
    def simulate(
        distribution: Mapping[str, np.ndarray], tested: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        rates = generator.gamma(distribution["shape"], distribution["mean"] / distribution["shape"])
        return distribution["least"] + generator.poisson(np.minimum(rates, 1e15))

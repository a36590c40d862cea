"""Positives among hosts tested: binomial, with an imperfect test and a survey's own effect."""

from collections.abc import Mapping

import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float
from scipy import special

from jaxecho.calibration.observations.base import Arrays, Observation
from jaxecho.numerics.logit_normal import log_positives, logit


class Positives(Observation):
    """A kind whose `expectation` gives the share "infected"."""

    @staticmethod
    def distribution(expected: Arrays, counts: Arrays, values: Mapping[str, Array]) -> Arrays:
        infected = expected["infected"]
        chance = expected["sensitivity"] * infected + (1 - expected["specificity"]) * (1 - infected)
        return {"chance": chance, "logit": logit(chance), "survey_sd": values["survey_sd"]}

    @staticmethod
    def log_likelihood(distribution: Arrays, counts: Arrays) -> Float[Array, " record"]:
        positive = counts["positive"]
        tested = counts["tested"]
        log_choose = gammaln(tested + 1) - gammaln(positive + 1) - gammaln(tested - positive + 1)
        chance, survey_sd = distribution["chance"], distribution["survey_sd"]
        return log_choose + log_positives(positive, tested, chance, survey_sd)

    @staticmethod
    def simulate(
        distribution: Mapping[str, np.ndarray], tested: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        logits = distribution["logit"]
        effects = distribution["survey_sd"][:, None] * generator.normal(size=logits.shape)
        return generator.binomial(tested.astype(int), special.expit(logits + effects))

"""A model's probabilities for ranges of counts, at the ages of a survey."""

import dataclasses

import numpy as np

from jaxecho.errors import InputError
from jaxecho.inference.likelihood.layout import ByCell
from jaxecho.inference.result import Fit
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.numerics.compiling import program
from jaxecho.surveys.cells import Cells

LOG_NEGLIGIBLE = -16.0

_score = program(ByCell.score)


class Probabilities:
    """The chance of counts from `low` to `high`, for hosts like those of `strata`, row by row."""

    def __init__(self, fit: Fit, strata: Cells, low: np.ndarray, high: np.ndarray) -> None:
        if fit._problem.template.traits.outcome == "density":
            raise InputError(Message("checks.densities"))
        cells = dataclasses.replace(strata, count=low, count_upper=high)
        self.problem = dataclasses.replace(fit._problem, cells=cells)

    def under(self, model: Model, floor: float = LOG_NEGLIGIBLE) -> np.ndarray:
        """Each row's probability. Those whose logarithm is below `floor` may be approximate."""
        for level in range(self.problem.first_level([model]), len(model.schemes())):
            scores = _score(self.problem.likelihood(level), model)
            log_prob, exact = (np.asarray(x)[: len(self.problem.cells)] for x in scores)
            if np.all(exact | (log_prob < floor)):
                break
        return np.exp(log_prob)

"""The coefficients that a survey, or a resample of it, cannot estimate."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.parameters import Degeneracy

if TYPE_CHECKING:
    from jaxecho.inference.regression.problem import RegressionProblem

_DIVERGED_ABOVE = 6.0


def separations(problem: "RegressionProblem", model: Model) -> Iterator[Degeneracy]:
    """A degeneracy for each level in which every host has the same result."""
    matrix = problem.profiles.matrix[problem.cells.group] + problem.design.centre[0]
    for coefficient, column in zip(problem.design.coefficients, matrix.T, strict=True):
        is_infected = problem.cells.count_upper[column == 1] > 0
        is_saturated = is_infected.all() and problem.law.possible_results == 2
        if (is_saturated or not is_infected.any()) and np.isin(column, (0, 1)).all():
            name = coefficient.name
            code = "regression.all_infected" if is_infected.any() else "regression.none_infected"
            reason = Message(code, level=coefficient.label, name=name)
            remedy = Message("regression.join_levels")
            value = np.asarray(model.parameters[name])
            has_diverged = np.abs(value).min() > _DIVERGED_ABOVE
            limit = np.copysign(np.inf, value.flat[0]) if has_diverged else np.nan
            reached = np.ones(value.shape, bool)
            yield Degeneracy(reached, "unidentified", reason, remedy, {name: limit}, (name,))


def inestimable(
    problem: "RegressionProblem", hosts: Float[np.ndarray, "survey cell"]
) -> Bool[np.ndarray, "survey quantity"]:
    """The quantities that depend on a null direction of each resample's model matrix."""
    names = problem.template.quantity_names
    law_size = len(problem.law.parameters)
    lost = np.zeros((len(hosts), problem.free.size), bool)
    for parameter in problem.template.varying:
        columns = np.array(problem.design.positions(parameter), int)
        matrix = problem.profiles.matrix[problem.cells.group][:, columns]
        matrix = np.column_stack([np.ones(len(matrix)), matrix / matrix.std(axis=0)])
        values, vectors = np.linalg.eigh([(matrix.T * row) @ matrix for row in hosts])
        null_vectors = vectors * (values < 1e-11 * values[:, -1:])[:, None]
        positions = [names.index(parameter), *(law_size + columns)]
        lost[:, positions] = np.abs(null_vectors).max(axis=2) > 1e-6
    lost &= problem.free
    lacks_law = lost[:, :law_size].any(axis=1, keepdims=True)  # and so every derived quantity
    return np.hstack([lost, lacks_law.repeat(len(names) - problem.free.size, axis=1)])

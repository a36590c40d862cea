"""What a regression expects of hosts with given values."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.formulas.design import ModelMatrix
from jaxecho.inference.intervals import from_draws, wald
from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.regression.likelihood import HostProfiles
from jaxecho.inference.regression.probabilities import HostProbabilities, average_flock
from jaxecho.inference.regression.risk_factors import regression_of
from jaxecho.inference.result import Fit, interval_kind_of, require_maximum
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.parameters import Domain, with_leaves
from jaxecho.models.regression import Regression
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64
from jaxecho.summary import Summarised
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.covariates import Covariate, as_number, level_text
from jaxecho.surveys.survey import covariate_of

_MOST_HOSTS = 1000
_STEP = 1e-3


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Predictions(Summarised):
    """One entry in each field for every combination of the values that were given."""

    fit: Fit
    interval: str
    hosts: tuple[Mapping[str, str], ...]
    estimates: tuple[Mapping[str, Estimate], ...]
    """The varying parameters in a median flock; and `prevalence` and `mean_count` over all."""
    models: tuple[Model, ...]
    """Each host's own law in a median flock."""
    notes: tuple[str, ...]


@in_float64
def predict(result: Fit | Bootstrap, values: Mapping[str, Any] | None = None) -> Predictions:
    """Predict for hosts with every combination of the given values, and an effort of 1.

    Args:
        result: A fit with formulas, or a bootstrap of one, whose draws then give the intervals.
        values: A value or a list for some columns, as in {"sex": ["female", "male"], "dogs": 2}.
            The others are those of the reference host. "age" is in years; by default, the median.

    Returns:
        The `hosts`, their `estimates` with 95% intervals, and their `models`.

    Raises:
        InputError: If the fit has no formula, or a column or a level is not in it.
    """
    fit, problem = regression_of(result, Message("regression.predictions"))
    design, template = problem.design, problem.template
    hosts = _hosts(design, values or {})
    columns = {name: Covariate.of(host[name] for host in hosts) for name in design.surveyed}
    matrix, offsets = design.centred(columns, len(hosts))
    age = np.array([float(host.get("age", 1)) for host in hosts])
    ones = np.ones(age.size)
    profiles = HostProfiles(matrix, offsets, np.zeros(age.size, int), ones, None, None)
    zero_counts = Cells(age, age, 0 * age, 0 * age, np.arange(age.size), ones)
    uninfected = HostProbabilities(zero_counts, profiles)
    names = [*template.law.parameters, "mean_count", "prevalence"]

    def predicted(parameters: np.ndarray) -> Float[np.ndarray, "host quantity"]:
        if np.isnan(parameters).any():
            return np.full((age.size, len(names)), np.nan)
        model = cast(Regression, problem.model(parameters))
        quantities = _of_hosts(model, matrix, offsets, age)
        return np.column_stack([quantities, 1 - uninfected.over_flocks(model)])

    coefficients = [coefficient.name for coefficient in design.coefficients]
    fitted = np.array(list(fit.parameters.values()))
    centre = predicted(fitted)
    if isinstance(result, Bootstrap):
        draws = np.array([predicted(row) for row in result._parameters])
        is_missing = np.isnan([result.draws[name] for name in coefficients]).T
        draws[is_missing.reshape(len(draws), -1) @ (matrix != 0).T] = np.nan
    else:
        steps = _STEP * np.nan_to_num(require_maximum(fit).loadings()[: fitted.size]).T
        changes = (predicted(fitted + step) - predicted(fitted - step) for step in steps)
        errors = np.sqrt(sum(change**2 for change in changes) + 0 * centre)

    domains = {name: template.declarations[name].domain for name in template.varying}
    domains["prevalence"] = Domain.PROBABILITY
    if template.law.outcome == "count":
        domains["mean_count"] = Domain.NON_NEGATIVE
    lost = [name in fit._verdict.lost for name in coefficients]
    is_unknown = (matrix[:, np.array(lost, bool)] != 0).any(axis=1)
    is_unknown |= any(math.isnan(fit._verdict.lost.get(name, 0)) for name in template.varying)

    def estimate(host: int, name: str) -> Estimate:
        column = names.index(name)
        value = float(centre[host, column])
        if is_unknown[host] or name in fit._verdict.lost or math.isnan(value):
            return Estimate(value)
        if isinstance(result, Bootstrap):
            return from_draws(value, draws[:, host, column], domains[name])
        error = float(errors[host, column] / (2 * _STEP))
        return wald(value, error, domains[name]) if error else Estimate(value)

    interval = "bootstrap" if isinstance(result, Bootstrap) else interval_kind_of(fit)
    estimates = tuple({name: estimate(host, name) for name in domains} for host in range(age.size))
    models = tuple(with_leaves(template.law, row[:-2]) for row in centre)
    return Predictions(fit, interval, hosts, estimates, models, _beyond_the_survey(design, hosts))


def _hosts(design: ModelMatrix, values: Mapping[str, Any]) -> tuple[dict[str, str], ...]:
    survey = design.survey
    default_host = dict(design.reference)
    if survey.has_ages:
        default_host.setdefault("age", level_text(np.median(survey.age + survey.age_upper) / 2))
    choices = {}
    for name, value in values.items():
        several = list(value) if np.ndim(value) else [value]
        if name == "age" and not all(as_number(level_text(age)) > 0 for age in several):
            raise InputError(Message("regression.bad_age"))
        is_only_age = name == "age" and name in default_host and name not in design.surveyed
        choices[name] = [
            level_text(x) if is_only_age else design.checked_value(name, x) for x in several
        ]
    if not 0 < math.prod(map(len, choices.values())) <= _MOST_HOSTS:
        raise InputError(Message("regression.combinations", most=_MOST_HOSTS))
    return tuple(
        default_host | dict(zip(choices, combination, strict=True))
        for combination in itertools.product(*choices.values())
    )


@program
def _of_hosts(
    model: Regression, matrix: Array, offsets: Array, age: Array
) -> Float[Array, "host quantity"]:
    """The parameters in a median flock, and then the mean count over all flocks."""
    points, weights = average_flock(model)

    def of_host(shifts: dict[str, Array], age: Array) -> Array:
        def mean(flock_score: Array) -> Array:
            try:
                return model.law_of_host(shifts, flock_score).moments_of_hosts(age[None])[0][0]
            except NotImplementedError:
                return jnp.nan * flock_score

        parameters = model.law_of_host(shifts, 0.0).parameters.values()
        return jnp.stack([*parameters, weights @ jax.vmap(mean)(jnp.asarray(points))])

    return jax.vmap(of_host)(model.shifts(matrix, offsets), age)


def _beyond_the_survey(design: ModelMatrix, hosts: Sequence[dict[str, str]]) -> tuple[str, ...]:
    notes: list[str] = []
    for name in hosts[0].keys() - design.factors:
        surveyed = covariate_of(design.survey, name).level_numbers
        asked = [float(host[name]) for host in hosts]
        low, high = surveyed.min(), surveyed.max()
        if name == "age":
            low, high = design.survey.age.min(), design.survey.age_upper.max()
        if min(asked) < low or max(asked) > high:
            notes.append(Message("regression.beyond_survey", name=name, low=low, high=high))
    return tuple(sorted(notes))

"""The fitter's likelihood as a pure function of a model, for other optimisers and samplers.

The fitter moves to a finer scheme when a quick one flags a point. Here each evaluation does so
by itself, in a branch that runs only when it is needed. In float32 only the finest scheme is used,
and a point that it flags gives NaN.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from jaxecho.errors import InputError
from jaxecho.inference.by_sheep import problem_without_formulas
from jaxecho.inference.fit import objection_to
from jaxecho.inference.likelihood.layout import Likelihood, levels
from jaxecho.inference.regression import posing
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.result import Fit
from jaxecho.inference.search.optimisers import either
from jaxecho.inference.search.problem import Problem
from jaxecho.messages import Message, listed, sentences, translated
from jaxecho.models import registry
from jaxecho.models.base import Model
from jaxecho.models.grouped import Grouped
from jaxecho.models.law import check_precision
from jaxecho.models.parameters import is_possible, with_leaves
from jaxecho.models.regression import Regression
from jaxecho.models.unconstrained import refuse_unconstrained
from jaxecho.numerics.batching import largest_in_batch, pad
from jaxecho.numerics.compiling import program, under_a_trace
from jaxecho.numerics.precision import (
    in_either_precision,
    is_float32,
    nan_in_all_slopes_unless,
    nan_unless,
    unshared,
)
from jaxecho.surveys.survey import Survey

Vector = Float[Array, " p"]


class _Data(NamedTuple):
    template: Model
    layouts: tuple[Likelihood, ...]
    """The quickest first. The last holds everywhere."""
    hosts: Float[Array, " cell"]
    covariates: tuple[Array, Array] | None
    """A regression's matrix and offsets, with a row for each kind of host."""


class LogLikelihood:
    """A survey's log-likelihood, as a function of a model. Make one with `log_likelihood`."""

    def __init__(self, problem: Problem, survey: Survey) -> None:
        schemes = problem.schemes
        finest = levels(schemes, problem.cells) - 1
        quick = [level for level, scheme in enumerate(schemes[:-1]) if not scheme.is_shortcut]
        layouts = tuple(problem.likelihood(level) for level in (*quick, finest))
        hosts = pad(problem.cells.hosts, layouts[0].size, 0.0)
        self._data = _Data(problem.template, layouts, *jax.device_put((hosts, problem.covariates)))
        self._cell_of_host = problem.cell_of_host(survey)

    @in_either_precision
    def __call__(self, model: Model) -> Float[Array, ""]:
        """Σ log P(count | age) over the hosts, at this model's parameters."""
        return _total(self._data_in_precision(), self._parameters(model))

    @in_either_precision
    def pointwise(self, model: Model) -> Float[Array, " host"]:
        """Each host's term, in the survey's order. They add up to the whole."""
        cell_of_host = unshared(self._cell_of_host)
        return _pointwise(self._data_in_precision(), cell_of_host, self._parameters(model))

    def __repr__(self) -> str:
        name = self._data.template.name
        return translated(Message("likelihood.summary", model=name, hosts=self._cell_of_host.size))

    def _data_in_precision(self) -> _Data:
        if not is_float32():
            return self._data
        template, layouts, hosts, covariates = self._data
        check_precision(template.traits, "log_likelihood")
        form = jax.tree.map(lambda _: 0.5, template)  # its values may be traced, and are not used
        return unshared(_Data(form, layouts[-1:], hosts, covariates))

    def _parameters(self, model: Model) -> list[ArrayLike]:
        template = self._data.template
        refuse_unconstrained(model)
        if not isinstance(model, Model):
            raise InputError(Message("likelihood.not_a_model", kind=type(model).__name__))
        forms = [template]
        if isinstance(template, Regression) and not template.names:
            forms.append(template.law)  # only weights or efforts make it a regression
        if jax.tree.structure(model) not in map(jax.tree.structure, forms):
            expected, actual = (
                Message("likelihood.form", model=form.name, names=listed([*form.parameters]))
                for form in (template, model)
            )
            raise InputError(Message("likelihood.other_model", expected=expected, actual=actual))
        leaves = jax.tree.leaves(model)
        if any(map(np.ndim, leaves)):
            raise InputError(Message("likelihood.not_scalars"))
        if under_a_trace():
            return [jnp.asarray(leaf, float) for leaf in leaves]
        for name, declared in model.declarations.items():
            if not is_possible(declared.domain, value := model.parameters[name]):
                domain = declared.domain.value
                raise InputError(Message("likelihood.domain", key=name, domain=domain, value=value))
        model.check_scope()
        return [np.float64(leaf) for leaf in leaves]


def log_likelihood(survey: Survey, model: str | Model | Fit) -> LogLikelihood:
    """The function that `fit` maximises: L(model) = Σ log P(count | age), over the hosts.

    It works under `jit`, `vmap`, `grad` and `hessian`. It takes the fitter's quick ways where
    they are accurate, and slower ones elsewhere. Under a trace, parameters that `log_prob` would
    refuse give NaN, and so does whatever float32 cannot compute.

    Args:
        survey: From `read_survey` or `Survey`. Age bands, ranges of counts, weights and efforts
            count as they do in `fit`.
        model: A name such as "MP/ztnb", a model, or a fit. Only its form matters, not its values.
            For a regression, give the fit, which knows the formulas. Priors are left out, and
            fixed parameters are free.

    Returns:
        A function `likelihood(model)`, which gives the total. `likelihood.pointwise(model)`
        gives each host's term, in the order of `survey.count`.

    Raises:
        InputError: If the model does not suit the survey, or has random effects of flocks.
    """
    if not isinstance(survey, Survey):
        raise InputError(Message("likelihood.not_a_survey"))
    refuse_unconstrained(model)
    # The layouts are constants, even if the caller is tracing.
    with jax.core.eval_context(), jax.enable_x64(True):
        if isinstance(model, Fit):
            problem = model._problem
            if problem.design and (problem.design.coefficients or problem.has_flocks):
                _require_suitable(problem, survey)
                if problem.has_flocks:
                    raise InputError(Message("likelihood.random_effects"))
                _require_same_hosts(survey, problem.design.survey)
                return LogLikelihood(problem, survey)
            model = problem.template
        return _of_model(survey, model if isinstance(model, Model) else registry.template(model))


def _of_model(survey: Survey, template: Model) -> LogLikelihood:
    if isinstance(template, Regression):
        if template.names:
            raise InputError(Message("likelihood.needs_fit"))
        template = template.law
    template = template.for_survey(survey, ())
    hosts_differ = posing.hosts_differ(survey, (), by_group=False)
    if isinstance(template, Grouped) and (hosts_differ or survey._groups[0] != template.labels):
        raise InputError(Message("likelihood.other_groups", groups=listed(template.labels)))
    problem = problem_without_formulas(template, survey, {}, {})
    _require_suitable(problem, survey)
    if hosts_differ:
        design = posing.design_for(template, survey, (), {})
        problem = RegressionProblem.of(Regression.of(template, design), design, {}, {})
    return LogLikelihood(problem, survey)


def _require_same_hosts(survey: Survey, fitted_survey: Survey) -> None:
    fitted, columns = fitted_survey._covariates, survey._covariates
    same_columns = all(
        fitted[name].levels == columns[name].levels
        and np.array_equal(fitted[name].position, columns[name].position)
        for name in fitted.keys() & columns.keys()
    )
    if not same_columns or survey._hosts_digest != fitted_survey._hosts_digest:
        raise InputError(Message("likelihood.other_hosts"))


def _require_suitable(problem: Problem, survey: Survey) -> None:
    if objection := objection_to(problem, survey):
        raise InputError(sentences(*objection))
    if not len(problem.cells):
        raise InputError(Message("fit.only_newborns"))


@program
def _total(data: _Data, parameters: Sequence[Array]) -> Array:
    values = jnp.stack(parameters)
    if is_float32():
        return nan_unless(_is_sound(data, values), jnp.sum(data.hosts * _in_float32(data, values)))
    return nan_unless(_is_sound(data, values), _accurate(False, data, values))


@program
def _pointwise(data: _Data, cell_of_host: Array, parameters: Sequence[Array]) -> Array:
    values = jnp.stack(parameters)
    by_cell = _in_float32(data, values) if is_float32() else _accurate(True, data, values)
    by_host = jnp.where(cell_of_host >= 0, by_cell[cell_of_host], 0.0)
    return nan_unless(_is_sound(data, values), by_host)


def _in_float32(data: _Data, values: Vector) -> Float[Array, " cell"]:
    scores, exact = data.layouts[-1].score(with_leaves(data.template, values))
    scores = jnp.where(data.hosts > 0, scores, 0.0)
    return nan_in_all_slopes_unless(exact | (data.hosts == 0), scores, values.sum())


def _is_sound(data: _Data, values: Vector) -> Bool[Array, ""]:
    """Whether `log_prob` would accept the law of every host."""
    model = with_leaves(data.template, values)
    declared = zip(model.declarations.values(), values, strict=True)
    checks: list[ArrayLike] = [is_possible(entry.domain, value) for entry, value in declared]
    checks += [member.is_in_scope() for member in model.members()]
    if isinstance(model, Regression) and model.varying and data.covariates:
        shifts = model.shifts(*data.covariates)
        checks.append(jnp.all(jax.vmap(lambda x: model.law_of_host(x, 0.0).is_in_scope())(shifts)))
    return jnp.array(checks).all()


def _score(by_cell: bool, data: _Data, layout: Likelihood, values: Vector) -> tuple[Array, PyTree]:
    """The total or each cell's score; and, as auxiliary output, that with its accuracy."""
    total, exact, scores = layout.total(with_leaves(data.template, values), data.hosts)
    score = scores if by_cell else total
    return score, (score, exact & jnp.isfinite(total))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _accurate(by_cell: bool, data: _Data, values: Vector) -> Array:
    return _first_exact(lambda layout: _score(by_cell, data, layout, values)[1], data.layouts)


@_accurate.defjvp
def _accurate_jvp(by_cell: bool, primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    # Derivatives are taken inside each branch. From outside, a backward pass would fill the
    # memory of every branch that did not run.
    data, values = primals
    differentiate = jax.jacfwd if by_cell else jax.grad

    def with_slopes(layout: Likelihood) -> tuple[PyTree, Array]:
        function = functools.partial(_score, by_cell, data, layout)
        slopes, (score, exact) = differentiate(function, has_aux=True)(values)
        return (score, slopes), exact

    score, slopes = _first_exact(with_slopes, data.layouts)
    return score, slopes @ tangents[1]


def _first_exact(
    evaluate: Callable[[Likelihood], tuple[PyTree, Array]], layouts: Sequence[Likelihood]
) -> PyTree:
    """The result by the first layout that is accurate here, or else by the last."""

    def from_level(level: int, is_needed: Array) -> PyTree:
        result, exact = evaluate(layouts[level])
        if level == len(layouts) - 1:
            return result
        goes_on = is_needed & ~exact
        refine = functools.partial(from_level, level + 1, goes_on)
        finer = jax.lax.cond(largest_in_batch(goes_on), refine, lambda: result)
        return either(exact, result, finer)

    return from_level(0, jnp.array(True))

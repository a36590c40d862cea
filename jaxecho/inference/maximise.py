"""Maximum likelihood as a pure function, for studies written under jit, vmap and grad."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from jaxecho.errors import InputError, require_whole
from jaxecho.inference.search.kernel import Objective
from jaxecho.inference.search.optimisers import Optimiser, either
from jaxecho.inference.search.problem import MOST_EVALUATIONS
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.grouped import Grouped
from jaxecho.models.parameters import with_leaves
from jaxecho.models.regression import Regression
from jaxecho.models.schemes import Block, Scheme, Scores
from jaxecho.numerics.bfgs import Minimum, SearchRules, minimise
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64, is_traced, numpy_for

_ANY_AGES = np.array([1e-3, 1e3])
"""The search's box must not depend on the ages, which may be traced."""
_TOLERANCE = 1e-12
_MOST_PIECES = 64
Values = TypeVar("Values", np.ndarray, Array)


class Solution(eqx.Module):
    """What `maximise` found. Read `converged` before any number.

    Attributes:
        model: The model at the maximum.
        log_likelihood: The weighted sum of the hosts' log-probabilities there.
        converged: Whether the search came to rest, which may be on a boundary.
    """

    model: Model
    log_likelihood: Float[Array, ""]
    converged: Bool[Array, ""]


class _Hosts(eqx.Module):
    """The hosts, and their distinct pairs of age and count as far as those are known untraced."""

    count: Float[Array, " host"]
    age: Float[Array, " host"]
    weight: Float[Array, " host"]
    block: Block
    point_of_host: np.ndarray
    largest_count: int = eqx.field(static=True)


class _Point(NamedTuple):
    position: Array
    cost: Array
    gradient: Array
    held: Array
    converged: Array
    exact: Array

    @classmethod
    def unevaluated(cls, x: Array) -> "_Point":
        return cls(x, jnp.array(jnp.inf), 0 * x, x != x, jnp.array(False), jnp.array(False))


@in_float64
def maximise(
    model: Model,
    count: ArrayLike,
    age: ArrayLike,
    weight: ArrayLike | None = None,
    largest_count: int = 128,
    *,
    optimiser: optax.GradientTransformation | None = None,
) -> Solution:
    """Climb from `model` to a maximum of Σ weight × log P(count | age).

    It works under `jit` and `vmap`. The result is differentiable in `weight` and `age`, by the
    implicit function theorem. Unlike `fit`, it makes one local search and gives no verdict.

    Args:
        model: Any model. Its parameters are where the search starts.
        count: Each host's parasites, or 1 and 0 for infected and not.
        age: Each host's age, in years. The search is quickest if ages repeat and are not traced.
        weight: How many hosts each entry stands for; 1 by default. Pad with weights of 0.
        largest_count: The largest count that you expect. It sizes the tables that make the search
            quick. A larger count takes a slower way to the same answer.
        optimiser: An optax transformation, to minimise minus the sum in place of our BFGS. If
            it stops short, `converged` is false.

    Returns:
        The `model` at the maximum, its `log_likelihood`, and whether the search `converged`.

    Raises:
        InputError: If a count, age or weight is impossible. A traced one gives `converged` false.
    """
    if not isinstance(model, Model) or isinstance(model, Grouped | Regression):
        raise InputError(Message("fit.maximise_needs_model"))
    require_whole("largest_count", largest_count, 1, 2**62)
    weight = 1.0 if weight is None else weight
    arrays = [numpy_for(x).asarray(x, float) for x in (count, age, weight)]
    try:
        shape = np.broadcast_shapes(*(x.shape for x in arrays))
    except ValueError:
        shape = ()
    if len(shape) != 1 or shape == (0,):
        raise InputError(Message("fit.not_vectors"))
    count, age, weight = (numpy_for(x).broadcast_to(x, shape) for x in arrays)
    for name, values in (("count", count), ("age", age), ("weight", weight)):
        if not is_traced(values) and not _is_possible(values, name == "count").all():
            code = "fit.not_counts" if name == "count" else "fit.not_finite"
            raise InputError(Message(code, key=name))
    hosts = _Hosts(count, age, weight, *_points(model, count, age), largest_count)
    start = jax.tree.map(lambda x: numpy_for(x).asarray(x, float), model)
    user_optimiser = Optimiser.of(optimiser, len(model.parameters))
    solve = _solve_by_user if user_optimiser else _solve_by_bfgs
    leaves, *rest = solve(start, hosts, user_optimiser)
    return Solution(with_leaves(model, leaves), *rest)


def _is_possible(values: Values, is_count: bool) -> Values:
    xp = numpy_for(values)
    return xp.isfinite(values) & (values >= 0) & ((values == xp.floor(values)) | (not is_count))


def _points(model: Model, count: Values, age: Values) -> tuple[Block, np.ndarray]:
    def distinct(values: Values) -> tuple[Values | np.ndarray, np.ndarray]:
        if is_traced(values):
            return values, np.arange(values.size)
        return np.unique(values, return_inverse=True)

    usable = _is_possible(age, False) & ((age > 0) | (not model.born_uninfected))
    ages, row = distinct(numpy_for(age).where(usable, age, 1.0))
    counts, column = distinct(numpy_for(count).where(_is_possible(count, True), count, 0.0))
    pairs, point_of_host = np.unique(row * counts.size + column, return_inverse=True)
    return Block(ages, counts, *np.divmod(pairs, counts.size)), point_of_host


def _solve(
    model: Model, hosts: _Hosts, optimiser: Optimiser | None
) -> tuple[list[Array], Array, Array]:
    start, frozen = jax.lax.stop_gradient((model, hosts))
    objective = Objective(start, np.full(len(start.parameters), np.nan), None)
    quick = [s for s in start.schemes()[:-1] or start.schemes() if s.tabulates]
    totals = [_by_table(start, frozen, s) for s in quick if s.largest_count >= hosts.largest_count]
    data = frozen.count, frozen.age, frozen.weight
    totals.append(lambda law: (_total(law, *data), jnp.array(True)))
    point = _Point.unevaluated(jnp.asarray(start.coordinates()))
    descend = minimise if optimiser is None else optimiser.minimise
    for total in totals:
        # Under vmap, a search of no steps costs nothing, where a branch would run anyway.
        point = either(point.exact, point, _search(start, frozen, total, ~point.exact, descend))

    move = objective.last_move(point.position, point.gradient)
    height = -point.cost - point.gradient @ move
    inputs = point.held, hosts.count, hosts.age, hosts.weight
    x, height = _follow(jax.tree.structure(model), point.position + move, height, *inputs)
    sound = point.converged & _is_possible(frozen.weight, False).all()
    return jax.tree.leaves(start.at(x)), height, sound


_solve_by_bfgs, _solve_by_user = program(_solve), program(_solve, portable=False)


def _total(model: Model, count: Array, age: Array, weight: Array) -> Array:
    log_prob = model.log_prob(count, age)
    return weight @ jnp.where((weight == 0) & ~jnp.isfinite(log_prob), 0.0, log_prob)


def _by_table(model: Model, hosts: _Hosts, scheme: Scheme) -> Callable[[Model], Scores]:
    block = hosts.block
    top = scheme.largest_count
    if top < math.inf and hosts.largest_count < block.counts.size:
        top = hosts.largest_count
        column = jnp.minimum(block.count, top).astype(int)
        block = block._replace(counts=jnp.arange(top + 1.0), column=column)
    is_newborn = (hosts.age == 0) & model.born_uninfected
    usual = _is_possible(hosts.count, True) & _is_possible(hosts.age, False)
    usual &= hosts.count <= jnp.where(is_newborn, 0, top)
    weight = jnp.where(is_newborn, 0.0, hosts.weight)
    weight = jax.ops.segment_sum(weight, hosts.point_of_host, block.row.size)
    constants = jax.tree.map(jnp.asarray, scheme.constants())
    prepared = scheme.prepare(model, block.counts)

    def total(model: Model) -> Scores:
        log_prob, exact = scheme.score(model, block, constants, prepared)
        exact = jnp.all(exact | (weight == 0)) & jnp.all(usual | (hosts.weight == 0))
        return weight @ jnp.where(weight == 0, 0.0, log_prob), exact

    return total


def _search(
    start: Model,
    hosts: _Hosts,
    total: Callable[[Model], Scores],
    is_needed: Array,
    descend: Callable[..., Minimum],
) -> _Point:
    space = start.space(_ANY_AGES)
    x = jnp.asarray(start.coordinates())
    covariance = jnp.eye(x.size) / jnp.maximum(jnp.sum(hosts.weight, where=hosts.count > 0), 1.0)

    def cost(x: Array) -> tuple[Array, Array]:
        log_likelihood, exact = total(start.at(x))
        return -log_likelihood, jnp.asarray(exact)

    def within(x: Array, lower: PyTree, upper: PyTree) -> _Point:
        most = jnp.where(is_needed, MOST_EVALUATIONS, 0)
        rules = SearchRules(lower, upper, covariance, most, start.rounding_noise, _TOLERANCE)
        x, value, gradient, converged, exact, _ = descend(cost, jnp.array(False), x, rules)
        return _Point(x, value, gradient, (x <= lower) | (x >= upper), converged, exact)

    if not space.kinks:
        return within(x, space.lower, space.upper)
    (axis,) = space.kinks

    def at_age(age: Array) -> Array:
        leaves = jax.tree.leaves(start)
        return with_leaves(start, [*leaves[:axis], age, *leaves[axis + 1 :]]).coordinates()[axis]

    kinks = jax.vmap(at_age)(hosts.block.ages)
    ends = (space.lower[axis], space.upper[axis])

    def next_piece(state: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        """The whole box first, and then either side of the nearest kink by turns."""
        best, turn, idle = state
        nearest = kinks[jnp.abs(kinks - best.position[axis]).argmin()]
        below = jnp.max(kinks, where=kinks < nearest, initial=ends[0]), nearest
        above = nearest, jnp.min(kinks, where=kinks > nearest, initial=ends[1])
        piece = jnp.where(turn % 2 == 1, jnp.stack(below), jnp.stack(above))
        first, last = jnp.where(turn == 0, np.array(ends), piece + np.array([1e-10, -1e-10]))
        lower = jnp.asarray(space.lower).at[axis].set(first)
        upper = jnp.asarray(space.upper).at[axis].set(last)
        refined = within(best.position, lower, upper)
        new, old = (point.cost - jnp.where(point.converged, 1e-6, 0.0) for point in (refined, best))
        better = new < old - 1e-8
        return either(better, refined, best), turn + 1, jnp.where(better, 0, idle + 1)

    def goes_on(state: tuple[_Point, Array, Array]) -> Array:
        _, turn, idle = state
        return is_needed & (idle < 2) & (turn < _MOST_PIECES)

    zero = jnp.zeros((), int)
    best, _, idle = jax.lax.while_loop(goes_on, next_piece, (_Point.unevaluated(x), zero, zero))
    return best._replace(converged=best.converged & (idle >= 2))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _follow(structure: PyTree, x: Array, height: Array, *data: Array) -> tuple[Array, Array]:
    """A maximum and its height, as functions of the ages and weights at the end of `data`."""
    return x, height


@_follow.defjvp
def _follow_jvp(structure: PyTree, primals: PyTree, tangents: PyTree) -> PyTree:
    x, height = _follow(structure, *primals)
    held, count, *data = primals[2:]
    template = jax.tree.unflatten(structure, [np.float64(0.5)] * structure.num_leaves)

    def total(x: Array, age: Array, weight: Array) -> Array:
        return _total(template.at(x), count, age, weight)

    value_and_gradient = functools.partial(jax.value_and_grad(total), x)
    height_change, pull = jax.jvp(value_and_gradient, data, list(tangents[4:]))[1]
    # The gradient stays 0 in the free coordinates, and the others stay where they are held.
    curvature = jnp.where(held[:, None] | held[None], np.eye(x.size), jax.hessian(total)(x, *data))
    return (x, height), (-jnp.linalg.inv(curvature) @ jnp.where(held, 0.0, pull), height_change)

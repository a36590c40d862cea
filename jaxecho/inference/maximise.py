"""Maximum likelihood as a pure function, for studies written under jit, vmap and grad."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxecho.errors import InputError, require_whole
from jaxecho.inference.search.kernel import Objective
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.inference.search.problem import MOST_EVALUATIONS
from jaxecho.models.base import Model
from jaxecho.models.grouped import Grouped
from jaxecho.models.parameters import with_leaves
from jaxecho.models.regression import Regression
from jaxecho.models.schemes import Block, Scheme, Scores
from jaxecho.numerics.bfgs import Minimum, Rules, minimise
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64, is_traced, numpy_for

_ANY_AGES = np.array([1e-3, 1e3])
"""The search's box must not depend on the ages, which may be traced."""
_TOLERANCE = 1e-12
_MOST_PIECES = 64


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
    point_of_host: Any
    largest_count: int = eqx.field(static=True)


class _Point(NamedTuple):
    position: Array
    cost: Array
    gradient: Array
    held: Array
    converged: Array
    exact: Array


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
        raise InputError(
            'maximise needs one model with its parameters, such as je.model("P/1", ...).'
        )
    require_whole("largest_count", largest_count, 1, 2**62)
    given = count, age, 1.0 if weight is None else weight
    arrays = [numpy_for(x).asarray(x, float) for x in given]
    try:
        shape = np.broadcast_shapes(*(x.shape for x in arrays))
    except ValueError:
        shape = ()
    if len(shape) != 1 or shape == (0,):
        raise InputError(
            "count, age and weight must be vectors of one length. Use jax.vmap for more."
        )
    count, age, weight = (numpy_for(x).broadcast_to(x, shape) for x in arrays)
    for name, values in (("count", count), ("age", age), ("weight", weight)):
        if not is_traced(values) and not _is_possible(values, name == "count").all():
            whole = "whole numbers" if name == "count" else "finite numbers"
            raise InputError(f"{name} must hold {whole} that are not negative.")
    hosts = _Hosts(count, age, weight, *_points(model, count, age), largest_count)
    start = jax.tree.map(lambda x: numpy_for(x).asarray(x, float), model)
    chosen = Optimiser.of(optimiser, len(model.parameters))
    leaves, *rest = (_solve_by_user if chosen else _solve_by_bfgs)(start, hosts, chosen)
    return Solution(with_leaves(model, leaves), *rest)


def _is_possible(values: Any, is_count: bool) -> Any:
    xp = numpy_for(values)
    return xp.isfinite(values) & (values >= 0) & ((values == xp.floor(values)) | (not is_count))


def _points(model: Model, count: Any, age: Any) -> tuple[Block, np.ndarray]:
    def distinct(values: Any) -> tuple[Any, np.ndarray]:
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
    x, no = jnp.asarray(start.coordinates()), jnp.array(False)
    quick = [s for s in start.schemes()[:-1] or start.schemes() if s.tabulates]
    totals = [_by_table(start, frozen, s) for s in quick if s.largest_count >= hosts.largest_count]
    totals.append(lambda own: (_total(own, frozen.count, frozen.age, frozen.weight), ~no))
    point = _Point(x, jnp.array(jnp.inf), 0 * x, x != x, no, no)
    descend = minimise if optimiser is None else optimiser.minimise
    for total in totals:
        # Under vmap, a search of no steps costs nothing, where a branch would run anyway.
        point = _either(point.exact, point, _search(start, frozen, total, ~point.exact, descend))

    move = objective.last_move(point.position, point.gradient)
    height = -point.cost - point.gradient @ move
    structure = jax.tree.structure(model)
    given = point.held, hosts.count, hosts.age, hosts.weight
    x, height = _follow(structure, point.position + move, height, *given)
    sound = point.converged & _is_possible(frozen.weight, False).all()
    return jax.tree.leaves(start.at(x)), height, sound


_solve_by_bfgs, _solve_by_user = program(_solve), program(_solve, portable=False)


def _either(first: Array, one: _Point, other: _Point) -> _Point:
    return jax.tree.map(functools.partial(jnp.where, first), one, other)


def _total(model: Model, count: Array, age: Array, weight: Array) -> Array:
    log_prob = model.log_prob(count, age)
    return weight @ jnp.where((weight == 0) & ~jnp.isfinite(log_prob), 0.0, log_prob)


def _by_table(model: Model, hosts: _Hosts, scheme: Scheme) -> Callable[[Model], Scores]:
    block, top = hosts.block, scheme.largest_count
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
    total: Callable[[Model], Any],
    wanted: Array,
    descend: Callable[..., Minimum],
) -> _Point:
    space, x = start.space(_ANY_AGES), jnp.asarray(start.coordinates())
    covariance = jnp.eye(x.size) / jnp.maximum(jnp.sum(hosts.weight, where=hosts.count > 0), 1.0)

    def cost(x: Array) -> tuple[Array, Array]:
        log_likelihood, exact = total(start.at(x))
        return -log_likelihood, jnp.asarray(exact)

    def within(x: Array, lower: Any, upper: Any) -> _Point:
        most = jnp.where(wanted, MOST_EVALUATIONS, 0)
        rules = Rules(lower, upper, covariance, most, start.rounding_noise, _TOLERANCE)
        x, value, gradient, converged, exact, _ = descend(cost, jnp.array(False), x, rules)
        return _Point(x, value, gradient, (x <= lower) | (x >= upper), converged, exact)

    if not space.kinks:
        return within(x, space.lower, space.upper)
    (axis,) = space.kinks

    def at_age(age: Array) -> Array:
        leaves = jax.tree.leaves(start)
        return with_leaves(start, [*leaves[:axis], age, *leaves[axis + 1 :]]).coordinates()[axis]

    kinks, ends = jax.vmap(at_age)(hosts.block.ages), (space.lower[axis], space.upper[axis])

    def next_piece(state: tuple[_Point, Array, Array]) -> tuple[_Point, Array, Array]:
        """The whole box first, and then either side of the nearest kink by turns."""
        best, turn, idle = state
        near = kinks[jnp.abs(kinks - best.position[axis]).argmin()]
        below = jnp.max(kinks, where=kinks < near, initial=ends[0]), near
        above = near, jnp.min(kinks, where=kinks > near, initial=ends[1])
        piece = jnp.where(turn % 2 == 1, jnp.stack(below), jnp.stack(above)) + np.array(
            [1e-10, -1e-10]
        )
        lower, upper = jnp.where(turn == 0, np.array(ends), piece)
        box = (
            jnp.asarray(space.lower).at[axis].set(lower),
            jnp.asarray(space.upper).at[axis].set(upper),
        )
        refined = within(best.position, *box)
        better = refined.cost - 1e-6 * refined.converged < best.cost - 1e-6 * best.converged - 1e-8
        return _either(better, refined, best), turn + 1, jnp.where(better, 0, idle + 1)

    def goes_on(state: tuple[_Point, Array, Array]) -> Array:
        return wanted & (state[2] < 2) & (state[1] < _MOST_PIECES)

    no, zero = jnp.array(False), jnp.zeros((), int)
    first = _Point(x, jnp.array(jnp.inf), 0 * x, x != x, no, no)
    best, _, idle = jax.lax.while_loop(goes_on, next_piece, (first, zero, zero))
    return best._replace(converged=best.converged & (idle >= 2))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _follow(structure: Any, x: Array, height: Array, *given: Array) -> tuple[Array, Array]:
    """A maximum and its height, as functions of the ages and weights at the end of `given`."""
    return x, height


@_follow.defjvp
def _follow_jvp(structure: Any, primals: Any, tangents: Any) -> tuple[Any, Any]:
    x, height = _follow(structure, *primals)
    (held, count), data, change = primals[2:4], tuple(primals[4:]), tuple(tangents[4:])
    template = jax.tree.unflatten(structure, [np.float64(0.5)] * structure.num_leaves)

    def total(x: Array, age: Array, weight: Array) -> Array:
        return _total(template.at(x), count, age, weight)

    height_change, pull = jax.jvp(lambda *data: jax.value_and_grad(total)(x, *data), data, change)[
        1
    ]
    # The gradient stays 0 in the free coordinates, and the others stay where they are held.
    curvature = jnp.where(held[:, None] | held[None], np.eye(x.size), jax.hessian(total)(x, *data))
    return (x, height), (-jnp.linalg.inv(curvature) @ jnp.where(held, 0.0, pull), height_change)

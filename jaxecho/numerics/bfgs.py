"""Dense BFGS inside a box, as an optax transformation, and the rules that end its search.

With a handful of parameters the dense update is cheaper than L-BFGS, and a box makes "on the
boundary" an exact statement. Throughout, g is the gradient and H the estimated inverse Hessian.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree

from jaxecho.errors import InputError
from jaxecho.messages import Message

Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]
Scalar = Float[Array, ""]

TOLERANCE = 2e-7
"""On gᵀHg: the squared distance to the minimum in standard errors, for a log-likelihood."""
STALLED_TOLERANCE = 1e-4
"""Accepted instead when rounding stops the value from falling any further."""

_LONGEST_MOVE = 2.0
_BACKTRACKS_TO_STALL = 14
_MOST_BACKTRACKS_IN_AN_UPDATE = 30


class BfgsState(NamedTuple):
    """The first three are named as in `optax.lbfgs`. The rest hold the parameters as a vector."""

    count: Int[Array, ""]  # type: ignore[assignment]
    value: Scalar
    """This and `grad` are at the point that the update leads to. It is ∞ if not yet known there."""
    grad: PyTree
    position: Vector
    """The last point that was accepted, which `cost` and `gradient` describe."""
    cost: Scalar
    gradient: Vector
    inverse_hessian: Matrix
    trial: Vector
    backtracks: Int[Array, ""]
    decrement: Scalar
    """The squared Newton decrement at `position`: gᵀHg, over the coordinates that are free."""


def rounding_error(value: Scalar) -> Scalar:
    """The allowance for rounding in a sum of this size: 4e-15 of it, in float64."""
    return 18 * jnp.finfo(value.dtype).eps * jnp.abs(value)


def held_at_bounds(x: Vector, gradient: Vector, lower: Vector, upper: Vector) -> Bool[Array, " p"]:
    """Which coordinates are at a bound that the way downhill would cross."""
    return ((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0))


def _matvec(matrix: Matrix, vector: Vector) -> Vector:
    # Unlike a matrix product, this fuses with its neighbours.
    return jnp.sum(matrix * vector[None, :], axis=1)


def _holding_fixed(inverse_hessian: Matrix, held: Bool[Array, " p"]) -> Matrix:
    """The inverse Hessian of the problem in which the held coordinates cannot move."""

    def sweep(i: Array, matrix: Matrix) -> Matrix:
        pivot = jnp.where(held[i] & (matrix[i, i] > 0), matrix[i, i], jnp.inf)
        return matrix - jnp.outer(matrix[i], matrix[i]) / pivot

    swept = jax.lax.fori_loop(0, jnp.where(held.any(), held.size, 0), sweep, inverse_hessian)
    return jnp.where(held[:, None] | held[None, :], 0.0, swept)


def _bfgs_update(inverse_hessian: Matrix, s: Vector, y: Vector) -> Matrix:
    """The next H, after a step `s` over which the gradient changed by `y`."""
    curvature = jnp.sum(s * y)
    h_y = _matvec(inverse_hessian, y)
    weight = (1 + jnp.sum(y * h_y) / curvature) / 2
    term = jnp.outer(weight * s - h_y, s) / curvature
    convex = curvature > 1e-12 * jnp.sum(jnp.abs(s * y))
    # Without positive curvature the surface is at best straight here, so double the next step.
    return jnp.where(convex, inverse_hessian + term + term.T, 2 * inverse_hessian)


class _Stepper(NamedTuple):
    """The moves of BFGS, on vectors."""

    lower: Vector
    upper: Vector
    first_inverse_hessian: Matrix
    longest_move: Scalar
    noise: Scalar

    def accepts(self, state: BfgsState, value: Scalar, gradient: Vector) -> Bool[Array, ""]:
        """Armijo's condition at the trial point."""
        slope = jnp.sum(state.gradient * (state.trial - state.position))
        lowered = value <= state.cost + 1e-4 * slope + rounding_error(value) + self.noise
        return lowered & jnp.isfinite(value) & jnp.isfinite(gradient).all()

    def advance(self, state: BfgsState, value: Scalar, gradient: Vector) -> BfgsState:
        """Accept the trial point, and choose the next."""
        x = state.trial
        lower, upper = self.lower, self.upper
        learnt = _bfgs_update(state.inverse_hessian, x - state.position, gradient - state.gradient)
        is_first = jnp.isinf(state.cost) | (x == state.position).all()
        inverse_hessian = jnp.where(is_first, self.first_inverse_hessian, learnt)
        held = held_at_bounds(x, gradient, lower, upper)
        free_gradient = jnp.where(held, 0.0, gradient)

        def hold_more(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            direction = -_matvec(_holding_fixed(inverse_hessian, carry[0]), free_gradient)
            blocked = ((x <= lower) & (direction < 0)) | ((x >= upper) & (direction > 0))
            return carry[0] | blocked, direction, blocked.any()

        start = held, jnp.zeros_like(x), jnp.array(True)
        direction = jax.lax.while_loop(lambda carry: carry[2], hold_more, start)[1]
        # An H that has shrunk too far would feign convergence, so the first H sets a floor.
        by_first_diagonal = jnp.sum(free_gradient**2 * jnp.diag(self.first_inverse_hessian))
        decrement = jnp.maximum(-jnp.sum(free_gradient * direction), by_first_diagonal * 1e-2)
        bound_ahead = jnp.where(direction < 0, lower, upper)
        to_bound = jnp.where(direction == 0, jnp.inf, (bound_ahead - x) / direction)
        longest = jnp.minimum(to_bound, self.longest_move / jnp.abs(direction))
        length = jnp.minimum(1.0, longest.min())
        trial = jnp.where(to_bound <= length, bound_ahead, x + length * direction)
        return state._replace(
            position=x,
            # A start outside the box may be lower than any point inside, so accept the next anyway.
            cost=jnp.where(((x < lower) | (x > upper)).any(), jnp.inf, value),
            gradient=gradient,
            inverse_hessian=inverse_hessian,
            trial=jnp.clip(trial, lower, upper),
            backtracks=0 * state.backtracks,
            decrement=decrement,
        )

    def retreat(self, state: BfgsState, value: Scalar, _: Vector) -> BfgsState:
        """Reject the trial point, and backtrack by safeguarded quadratic interpolation."""
        move = state.trial - state.position
        slope = jnp.sum(state.gradient * move)
        quadratic_minimum = jnp.nan_to_num(-slope / (2 * (value - state.cost - slope)))
        trial = state.position + jnp.clip(quadratic_minimum, 0.1, 0.5) * move
        return state._replace(trial=trial, backtracks=state.backtracks + 1)

    def search_line(
        self, state: BfgsState, value: Scalar, gradient: Vector, function: Callable[..., Scalar]
    ) -> tuple[BfgsState, Scalar, Vector]:
        """Advance, and then retreat to an acceptable point. Its value and gradient come too."""

        def attempt(carry: PyTree) -> PyTree:
            state = carry[0]
            evaluated = jax.value_and_grad(function)(state.trial)
            accepted = self.accepts(state, *evaluated)
            state = jax.lax.cond(accepted, lambda *_: state, self.retreat, state, *evaluated)
            return state, *evaluated, accepted

        def goes_on(carry: PyTree) -> Array:
            return ~carry[-1] & (carry[0].backtracks < _MOST_BACKTRACKS_IN_AN_UPDATE)

        start = self.advance(state, value, gradient), value, gradient, jnp.array(False)
        state, new_value, new_gradient, accepted = jax.lax.while_loop(goes_on, attempt, start)
        state = state._replace(trial=jnp.where(accepted, state.trial, state.position))
        value = jnp.where(accepted, new_value, value)
        return state, value, jnp.where(accepted, new_gradient, gradient)


def bfgs(
    *,
    lower: PyTree = -math.inf,
    upper: PyTree = math.inf,
    inverse_hessian: ArrayLike | None = None,
    longest_move: ArrayLike = math.inf,
    noise: ArrayLike = 0.0,
) -> optax.GradientTransformationExtraArgs:
    """Dense BFGS with bounds and a backtracking line search, as an optax transformation.

    It steps from x to x − αHg, where g is the gradient and H a running estimate of the inverse
    Hessian. H is a full matrix, so it suits up to some hundreds of parameters.

    Use it on any pytree as you would `optax.lbfgs`, with
    `update(grad, state, params, value=value, grad=grad, value_fn=function)`. Without `value_fn`,
    each update takes one step of the line search, so the next point may be worse than the last.
    The function is then compiled only once, which is how `fit` uses it.

    Args:
        lower: The least value of each parameter, as a pytree like them, or one number for all.
        upper: The greatest, likewise.
        inverse_hessian: A first guess at H, for the parameters flattened in order. By default the
            first step goes down the gradient, by a length of at most 1.
        longest_move: The most that one parameter may change in a step.
        noise: The size of the function's errors, if they are larger than those of rounding.

    Returns:
        The transformation, with `init` and `update`.
    """

    def init(params: PyTree) -> BfgsState:
        x, unravel = ravel_pytree(params)
        inf = jnp.full((), jnp.inf, x.dtype)
        zero, zeros = jnp.zeros((), jnp.int32), jnp.zeros_like(x)
        identity = jnp.eye(x.size, dtype=x.dtype)
        return BfgsState(zero, inf, unravel(zeros), x, inf, zeros, identity, x, zero, inf)

    def update(
        updates: PyTree,
        state: PyTree,
        params: PyTree = None,
        *,
        value: ArrayLike | None = None,
        grad: PyTree = None,
        value_fn: Callable[..., Scalar] | None = None,
        **extra: object,
    ) -> tuple[PyTree, BfgsState]:
        if params is None or value is None:
            raise InputError(Message("numerics.bfgs_needs_value"))
        x, unravel = ravel_pytree(params)
        gradient = ravel_pytree(updates)[0].astype(x.dtype)
        cost = jnp.asarray(value, x.dtype)
        if inverse_hessian is None:
            first = jnp.eye(x.size, dtype=x.dtype) / jnp.maximum(jnp.linalg.norm(gradient), 1.0)
        else:
            first = jnp.asarray(inverse_hessian, x.dtype)
        box = (_flat_bound(bound, params).astype(x.dtype) for bound in (lower, upper))
        scalars = (jnp.asarray(scalar, x.dtype) for scalar in (longest_move, noise))
        stepper = _Stepper._make([*box, first, *scalars])
        # Adding the last move may have rounded the point off a bound.
        slack = rounding_error(jnp.abs(state.trial) + jnp.abs(state.position))
        state = state._replace(trial=jnp.where(jnp.abs(x - state.trial) <= slack, state.trial, x))
        if value_fn is None:
            accepted = stepper.accepts(state, cost, gradient)
            state = jax.lax.cond(accepted, stepper.advance, stepper.retreat, state, cost, gradient)
            cost = jnp.full_like(cost, jnp.inf)
        else:
            options = _accepted_arguments(value_fn, extra)
            state, cost, gradient = stepper.search_line(
                state, cost, gradient, lambda x: value_fn(unravel(x), **options).astype(x.dtype)
            )
        state = state._replace(count=state.count + 1, value=cost, grad=unravel(gradient))
        return unravel(state.trial - x), state

    return optax.GradientTransformationExtraArgs(init, update)


def _flat_bound(bound: PyTree, params: PyTree) -> Vector:
    if jax.tree.structure(bound) != jax.tree.structure(params):  # type: ignore[operator]
        if not np.isscalar(bound) and getattr(bound, "shape", None) != ():
            raise InputError(Message("numerics.bound_shape"))
        bound = jax.tree.map(lambda _: bound, params)
    broadcast = jax.tree.map(lambda end, x: jnp.broadcast_to(end, jnp.shape(x)), bound, params)
    return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(broadcast)])


def _accepted_arguments(
    function: Callable[..., Scalar], extra: dict[str, object]
) -> dict[str, object]:
    """The keyword arguments that `function` takes. The rest are for other links of a chain."""
    if not extra:
        return extra
    parameters = inspect.signature(function).parameters
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return {name: value for name, value in extra.items() if takes_any or name in parameters}


class BfgsSearch(NamedTuple):
    """A search under way. `outputs` are the objective's auxiliary ones at the accepted point."""

    state: BfgsState
    outputs: PyTree
    evaluations: Int[Array, ""]


class Minimum(NamedTuple):
    """Where a search ended."""

    position: Vector
    cost: Scalar
    gradient: Vector
    converged: Bool[Array, ""]
    outputs: PyTree
    evaluations: Int[Array, ""]


class SearchRules(NamedTuple):
    """A search's box and stopping rules. `noise` is the objective's error, if beyond rounding."""

    lower: Vector
    upper: Vector
    inverse_hessian: Matrix
    most_evaluations: Array | int
    noise: Array | float = 0.0
    tolerance: Array | float = TOLERANCE

    def begin(self, start: Vector, initial_outputs: PyTree) -> BfgsSearch:
        """A search from `start`, which holds `initial_outputs` until a point is accepted."""
        inside = optax.projections.projection_box(start, self.lower, self.upper)
        state: PyTree = self._optimiser().init(inside)
        return BfgsSearch(state, initial_outputs, jnp.zeros((), jnp.int32))

    def step(
        self, search: BfgsSearch, value: Scalar, gradient: Vector, outputs: PyTree
    ) -> BfgsSearch:
        """Take in the objective at `search.state.trial`."""
        # Adding the move back could round off a bound, so callers read `trial` instead.
        before = search.state
        state: PyTree = self._optimiser().update(gradient, before, before.trial, value=value)[1]
        keep = functools.partial(jnp.where, state.backtracks == 0)
        accepted_outputs = jax.tree.map(keep, outputs, search.outputs)
        return BfgsSearch(state, accepted_outputs, search.evaluations + 1)

    def is_unfinished(self, search: BfgsSearch) -> Bool[Array, ""]:
        state = search.state
        evaluations = search.evaluations.astype(jnp.result_type(self.most_evaluations))
        can_step = (state.backtracks < _BACKTRACKS_TO_STALL) & (evaluations < self.most_evaluations)
        return can_step & (state.decrement > jnp.maximum(self.tolerance, self.noise / 30))

    def conclude(self, search: BfgsSearch) -> Minimum:
        """The result. It converged if it met TOLERANCE, whichever `tolerance` it aimed for."""
        close = jnp.maximum(TOLERANCE, self.noise / 30)
        stalled = jnp.maximum(STALLED_TOLERANCE, self.noise)
        state, outputs, evaluations = search
        tolerance = jnp.where(state.backtracks < _BACKTRACKS_TO_STALL, close, stalled)
        converged = state.decrement <= tolerance
        return Minimum(state.position, state.cost, state.gradient, converged, outputs, evaluations)

    def _optimiser(self) -> optax.GradientTransformationExtraArgs:
        return bfgs(
            lower=self.lower,
            upper=self.upper,
            inverse_hessian=self.inverse_hessian,
            longest_move=_LONGEST_MOVE,
            noise=self.noise,
        )


def minimise(
    objective: Callable[[Vector], tuple[Scalar, PyTree]],
    initial_outputs: PyTree,
    start: Vector,
    rules: SearchRules,
) -> Minimum:
    """The whole search, as one loop on the device."""

    def step(search: BfgsSearch) -> BfgsSearch:
        (value, outputs), gradient = jax.value_and_grad(objective, has_aux=True)(search.state.trial)
        return rules.step(search, value, gradient, outputs)

    return rules.conclude(
        jax.lax.while_loop(rules.is_unfinished, step, rules.begin(start, initial_outputs))
    )

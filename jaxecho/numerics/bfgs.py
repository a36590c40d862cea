"""Dense BFGS inside a box, as an optax transformation.

Each update takes the value and gradient at the last trial point and returns the move to the
next one, so the line search shares the caller's loop and the objective is compiled once.
With a handful of parameters the dense update is cheaper than L-BFGS, and a box makes "on the
boundary" an exact statement.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int

Vector = Float[Array, " p"]
Matrix = Float[Array, "p p"]
Scalar = Float[Array, ""]

TOLERANCE = 2e-7
"""On gᵀH⁻¹g: the squared distance to the minimum in standard errors, for a log-likelihood."""
STALLED_TOLERANCE = 1e-4
"""Accepted instead when rounding stops the value from falling any further."""

_LONGEST_MOVE = 2.0
_BACKTRACKS = 14


class State(NamedTuple):
    position: Vector
    value: Scalar
    gradient: Vector
    inverse_hessian: Matrix
    trial: Vector
    backtracks: Int[Array, ""]
    decrement: Scalar


def _times(matrix: Matrix, vector: Vector) -> Vector:
    # Unlike a matrix product, this fuses with its neighbours.
    return jnp.sum(matrix * vector[None, :], axis=1)


def _without(inverse_hessian: Matrix, held: Bool[Array, " p"]) -> Matrix:
    """The inverse Hessian of the problem in which the held coordinates cannot move."""

    def sweep(i: Array, matrix: Matrix) -> Matrix:
        pivot = jnp.where(held[i] & (matrix[i, i] > 0), matrix[i, i], jnp.inf)
        return matrix - jnp.outer(matrix[i], matrix[i]) / pivot

    swept = jax.lax.fori_loop(0, jnp.where(held.any(), held.size, 0), sweep, inverse_hessian)
    return jnp.where(held[:, None] | held[None, :], 0.0, swept)


def _learn(inverse_hessian: Matrix, move: Vector, change: Vector) -> Matrix:
    curvature = jnp.sum(move * change)
    image = _times(inverse_hessian, change)
    weight = (1 + jnp.sum(change * image) / curvature) / 2
    term = jnp.outer(weight * move - image, move) / curvature
    convex = curvature > 1e-12 * jnp.sum(jnp.abs(move * change))
    # Without positive curvature the surface is at best straight here, so stride further.
    return jnp.where(convex, inverse_hessian + term + term.T, 2 * inverse_hessian)


def bounded_bfgs(
    lower: Vector, upper: Vector, first_inverse_hessian: Matrix, noise: float
) -> optax.GradientTransformationExtraArgs:
    def init(params: Any) -> State:
        infinity = jnp.asarray(jnp.inf, params.dtype)
        zero = jnp.zeros_like(params)
        count = jnp.zeros((), jnp.int32)
        return State(params, infinity, zero, first_inverse_hessian, params, count, infinity)

    def advance(state: State, value: Scalar, gradient: Vector) -> State:
        x = state.trial
        learnt = _learn(state.inverse_hessian, x - state.position, gradient - state.gradient)
        inverse_hessian = jnp.where(jnp.isinf(state.value), first_inverse_hessian, learnt)
        at_lower, at_upper = x <= lower, x >= upper
        held = (at_lower & (gradient >= 0)) | (at_upper & (gradient <= 0))
        free_gradient = jnp.where(held, 0.0, gradient)

        def hold_more(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            direction = -_times(_without(inverse_hessian, carry[0]), free_gradient)
            blocked = (at_lower & (direction < 0)) | (at_upper & (direction > 0))
            return carry[0] | blocked, direction, blocked.any()

        start = held, jnp.zeros_like(x), jnp.array(True)
        direction = jax.lax.while_loop(lambda carry: carry[2], hold_more, start)[1]
        # The learnt matrix may have shrunk too far, so the first one must agree.
        decrement = jnp.maximum(
            -jnp.sum(free_gradient * direction),
            jnp.sum(free_gradient**2 * jnp.diag(first_inverse_hessian)) * 1e-2,
        )
        wall = jnp.where(direction < 0, lower, upper)
        room = jnp.where(direction == 0, jnp.inf, (wall - x) / direction)
        length = jnp.minimum(1.0, jnp.minimum(room, _LONGEST_MOVE / jnp.abs(direction)).min())
        trial = jnp.where(room <= length, wall, x + length * direction)
        return State(x, value, gradient, inverse_hessian, trial, 0 * state.backtracks, decrement)

    def retreat(state: State, value: Scalar, _: Vector) -> State:
        move = state.trial - state.position
        slope = jnp.sum(state.gradient * move)
        parabola = jnp.nan_to_num(-slope / (2 * (value - state.value - slope)))
        trial = state.position + jnp.clip(parabola, 0.1, 0.5) * move
        return state._replace(trial=trial, backtracks=state.backtracks + 1)

    def update(updates: Any, state: Any, params: Any = None, **extra: Any) -> tuple[Vector, State]:
        value = extra["value"]
        slope = jnp.sum(state.gradient * (state.trial - state.position))
        lowered = value <= state.value + 1e-4 * slope + 4e-15 * jnp.abs(value) + noise
        accepted = lowered & jnp.isfinite(value) & jnp.isfinite(updates).all()
        state = jax.lax.cond(accepted, advance, retreat, state, value, updates)
        return state.trial - params, state

    return optax.GradientTransformationExtraArgs(init, update)


class Search(NamedTuple):
    """A search under way. `outputs` are the objective's others, at the last accepted point."""

    state: State
    outputs: Any
    evaluations: Int[Array, ""]


class Rules(NamedTuple):
    """`noise` is the size of the objective's rounding errors, where they are unusually large."""

    lower: Vector
    upper: Vector
    inverse_hessian: Matrix
    most_evaluations: Any
    noise: Any = 0.0
    tolerance: Any = TOLERANCE

    def begin(self, start: Vector, blank: Any) -> Search:
        """`blank` stands for the outputs until a point has been accepted."""
        inside = optax.projections.projection_box(start, self.lower, self.upper)
        state: Any = self._optimiser().init(inside)
        return Search(state, blank, jnp.zeros((), jnp.int32))

    def step(self, search: Search, value: Scalar, gradient: Vector, outputs: Any) -> Search:
        """Take in the objective at `search.state.trial`."""
        # Adding the move back could round off a bound, so callers read `trial` instead.
        before = search.state
        state: Any = self._optimiser().update(gradient, before, before.trial, value=value)[1]
        keep = functools.partial(jnp.where, state.backtracks == 0)
        return Search(state, jax.tree.map(keep, outputs, search.outputs), search.evaluations + 1)

    def is_unfinished(self, search: Search) -> Bool[Array, ""]:
        state = search.state
        moving = (state.backtracks < _BACKTRACKS) & (search.evaluations < self.most_evaluations)
        return moving & (state.decrement > jnp.maximum(self.tolerance, self.noise / 30))

    def has_converged(self, search: Search) -> Bool[Array, ""]:
        close = jnp.maximum(TOLERANCE, self.noise / 30)
        stalled = jnp.maximum(STALLED_TOLERANCE, self.noise)
        state = search.state
        return state.decrement <= jnp.where(state.backtracks < _BACKTRACKS, close, stalled)

    def _optimiser(self) -> optax.GradientTransformationExtraArgs:
        return bounded_bfgs(self.lower, self.upper, self.inverse_hessian, self.noise)


def minimise(
    objective: Callable[[Vector], tuple[Scalar, Any]], blank: Any, start: Vector, rules: Rules
) -> Search:
    """The whole search, as one loop on the device."""

    def step(search: Search) -> Search:
        (value, outputs), gradient = jax.value_and_grad(objective, has_aux=True)(search.state.trial)
        return rules.step(search, value, gradient, outputs)

    return jax.lax.while_loop(rules.is_unfinished, step, rules.begin(start, blank))

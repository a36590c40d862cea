"""A search by a user's optax transformation, inside a box.

The transformation makes every move. We clip each to the box, hide the gradient of coordinates
that press on a bound, and measure the curvature only to judge when to stop.
"""

import dataclasses
import functools
import hashlib
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Int, PyTree

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.bfgs import (
    STALLED_TOLERANCE,
    Matrix,
    Minimum,
    Scalar,
    SearchRules,
    Vector,
    held_at_bounds,
    rounding_error,
)

MOST_STEPS = 10_000
_SHORTEST_ROUND, _LONGEST_ROUND = 20, 200
_DIFFERENCE = 1e-4
_FLAT = 0.01

Transformation: TypeAlias = optax.GradientTransformationExtraArgs
Function = Callable[[Vector], tuple[Scalar, PyTree]]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Optimiser:
    """A transformation, known by the program that it makes, so that equal ones share compiling."""

    transformation: Transformation = dataclasses.field(compare=False, repr=False)
    digest: str
    callbacks_of: object = dataclasses.field(repr=False)
    """The transformation again if it calls back into Python, which its program does not show."""

    @classmethod
    def of(cls, optimiser: optax.GradientTransformation | None, size: int) -> "Optimiser | None":
        """For a search over `size` coordinates. None stands for our own BFGS."""
        if optimiser is None:
            return None
        if not all(callable(getattr(optimiser, name, None)) for name in ("init", "update")):
            raise InputError(Message("fit.not_an_optimiser", key="optimiser", value=optimiser))
        transformation = optax.with_extra_args_support(optimiser)

        def first_step(x: Vector, gradient: Vector, value: Scalar) -> PyTree:
            state = transformation.init(x)
            return _update(transformation, state, x, value, gradient, lambda x: jnp.sin(x).sum())

        shapes = (jax.ShapeDtypeStruct(shape, float) for shape in ((size,), (size,), ()))
        try:
            text = jax.jit(first_step).lower(*shapes).as_text()
        except (TypeError, ValueError, AttributeError) as error:
            message = Message("fit.optimiser_cannot_step", cause=error, size=size)
            raise InputError(message) from error
        digest = hashlib.sha256(text.encode()).hexdigest()
        return cls(transformation, digest, optimiser if "callback" in text else None)

    def minimise(
        self, objective: Function, blank: PyTree, start: Vector, rules: SearchRules
    ) -> Minimum:
        """The lowest point that it reaches, in rounds of steps that each end with a judgement."""
        descent = _Descent(self.transformation, jax.jit(objective), rules)
        x = jnp.clip(start, rules.lower, rules.upper)
        no = jnp.array(False)
        best = Minimum(x, jnp.array(jnp.inf), jnp.zeros_like(x), no, blank, jnp.int32(0))
        iterate = _Iterate(x, self.transformation.init(x), x != x, jnp.zeros(()), ~no, best)
        first = iterate, rules.inverse_hessian, jnp.asarray(rules.most_evaluations > 0)
        return jax.lax.while_loop(lambda carry: carry[2], descent.round, first)[0].best


class _Iterate(NamedTuple):
    position: Vector
    state: optax.OptState
    held: Bool[Array, " p"]
    travelled: Scalar
    """The sum, over this round's steps, of the largest move in any coordinate."""
    goes_on: Bool[Array, ""]
    best: Minimum


class _Descent(NamedTuple):
    transformation: Transformation
    objective: Function
    rules: SearchRules

    @property
    def tolerance(self) -> Scalar:
        return jnp.maximum(self.rules.tolerance, self.rules.noise / 30)

    def round(self, carry: tuple[_Iterate, Matrix, Array]) -> tuple[_Iterate, Matrix, Array]:
        before, covariance, _ = carry
        done: Int[Array, ""] = before.best.evaluations
        last = done + jnp.clip(done, _SHORTEST_ROUND, _LONGEST_ROUND)
        iterate = jax.lax.while_loop(
            lambda iterate: iterate.goes_on & (iterate.best.evaluations < last),
            lambda iterate: self.step(iterate, covariance),
            before._replace(travelled=jnp.zeros(()), goes_on=jnp.array(True)),
        )
        best = iterate.best
        covariance = self.covariance(best)
        newton_step, decrement = self.newton(best, covariance)
        converged = decrement <= jnp.maximum(STALLED_TOLERANCE, self.rules.noise)
        has_stalled = converged & (best.cost >= before.best.cost - rounding_error(best.cost))
        # At this pace, all the steps that are allowed would not go a tenth of the way.
        pace = iterate.travelled / (best.evaluations - done).astype(float)
        is_hopeless = ~(pace * MOST_STEPS > 0.1 * jnp.minimum(jnp.abs(newton_step).max(), 1.0))
        goes_on = (decrement > self.tolerance) & ~has_stalled & ~is_hopeless
        best = best._replace(converged=converged & jnp.isfinite(best.cost))
        return iterate._replace(best=best), covariance, goes_on & (best.evaluations < MOST_STEPS)

    def step(self, iterate: _Iterate, covariance: Matrix) -> _Iterate:
        x, lower, upper = iterate.position, self.rules.lower, self.rules.upper
        (value, outputs), gradient = jax.value_and_grad(self.objective, has_aux=True)(x)
        is_better = value <= iterate.best.cost + rounding_error(value) + self.rules.noise
        is_better &= jnp.isfinite(value) & jnp.isfinite(gradient).all()
        current = iterate.best._replace(position=x, cost=value, gradient=gradient, outputs=outputs)
        best = either(is_better, current, iterate.best)
        best = best._replace(evaluations=best.evaluations + 1)

        held = held_at_bounds(x, gradient, lower, upper)
        state = iterate.state
        if optax.tree.get_all_with_path(state, "grad"):
            # What a line search has learnt of the curvature no longer holds on another face.
            state = either((held != iterate.held).any(), self.transformation.init(x), state)

        def inside(point: Vector) -> Vector:
            clipped = jnp.where(point < lower, lower, jnp.where(point > upper, upper, point))
            return jnp.where(held, x, clipped)

        def cost_inside(point: Vector) -> Scalar:
            return self.objective(inside(point))[0]

        gradient = jnp.where(held, 0.0, gradient)
        move, state = _update(self.transformation, state, x, value, gradient, cost_inside)
        moved = inside(x + move)
        looks_done = is_better & (self.newton(best, covariance)[1] <= self.tolerance)
        travelled = iterate.travelled + jnp.abs(moved - x).max()
        return _Iterate(moved, state, held, travelled, ~looks_done & jnp.isfinite(travelled), best)

    def held(self, point: Minimum) -> Bool[Array, " p"]:
        return held_at_bounds(point.position, point.gradient, self.rules.lower, self.rules.upper)

    def newton(self, point: Minimum, covariance: Matrix) -> tuple[Vector, Scalar]:
        """The Newton step, and its squared length in standard errors."""
        gradient = jnp.where(self.held(point), 0.0, point.gradient)
        step = -covariance @ gradient
        return step, -gradient @ step

    def covariance(self, point: Minimum) -> Matrix:
        """The inverse Hessian of the coordinates that can move, by differences of the gradient."""
        x = point.position
        held = self.held(point)
        steps = jnp.maximum(_DIFFERENCE, 2 * self.rules.noise) * jnp.eye(x.size)
        points = x[None] + jnp.concatenate([steps, -steps])
        points = jnp.clip(points, *(jnp.asarray(end)[None] for end in self.rules[:2]))
        slopes = jax.lax.map(jax.grad(lambda x: self.objective(x)[0]), points)
        change, widths = (jnp.subtract(*jnp.split(pairs, 2)) for pairs in (slopes, points))
        hessian = jnp.where(held[:, None] | held[None], 0.0, change / jnp.diag(widths)[:, None])
        curvatures, directions = jnp.linalg.eigh(hessian)
        return directions / jnp.maximum(curvatures, _FLAT)[None] @ directions.T


def _update(
    transformation: Transformation,
    state: optax.OptState,
    x: Vector,
    value: Scalar,
    gradient: Vector,
    cost: Callable[[Vector], Scalar],
) -> tuple[Vector, optax.OptState]:
    # Optax mixes its int32 counters with other types, which strict promotion refuses. Our cost,
    # which a line search calls, stays under the caller's rule.
    cost = jax.numpy_dtype_promotion(jax.numpy_dtype_promotion.value)(cost)
    with jax.numpy_dtype_promotion("standard"):
        return transformation.update(gradient, state, x, value=value, grad=gradient, value_fn=cost)


def either(condition: Bool[Array, ""], if_true: PyTree, if_false: PyTree) -> PyTree:
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)

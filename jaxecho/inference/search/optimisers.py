"""A search by a user's optax transformation, inside a box.

The transformation makes every move. We clip each to the box, hide the gradient of coordinates
that press on a bound, and measure the curvature only to judge when to stop.
"""

import dataclasses
import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Int

from jaxecho.errors import InputError
from jaxecho.numerics.bfgs import (
    STALLED_TOLERANCE,
    Matrix,
    Minimum,
    Rules,
    Scalar,
    Vector,
    held_at_bounds,
    rounding_error,
)

MOST_STEPS = 10_000
_SHORTEST_ROUND, _LONGEST_ROUND = 20, 200
_DIFFERENCE, _FLAT = 1e-4, 0.01

Function = Callable[[Vector], tuple[Scalar, Any]]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Optimiser:
    """A transformation, known by the program that it makes, so that equal ones share compiling."""

    transformation: optax.GradientTransformationExtraArgs = dataclasses.field(
        compare=False, repr=False
    )
    digest: str
    callbacks_of: object = dataclasses.field(repr=False)
    """The transformation again if it calls back into Python, which its program does not show."""

    @classmethod
    def of(cls, given: optax.GradientTransformation | None, size: int) -> "Optimiser | None":
        """For a search over `size` coordinates. None stands for our own BFGS."""
        if given is None:
            return None
        if not all(callable(getattr(given, name, None)) for name in ("init", "update")):
            raise InputError(
                "optimiser must be an optax transformation, such as optax.adam(0.05) or "
                f"optax.lbfgs() with its brackets, not {given!r}."
            )
        transformation = optax.with_extra_args_support(given)

        def first_step(x: Vector, gradient: Vector, value: Scalar) -> Any:
            extra = {"value": value, "grad": gradient, "value_fn": lambda x: jnp.sin(x).sum()}
            return transformation.update(gradient, transformation.init(x), x, **extra)

        shapes = (jax.ShapeDtypeStruct(shape, float) for shape in ((size,), (size,), ()))
        try:
            text = jax.jit(first_step).lower(*shapes).as_text()
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The optimiser cannot take a step: {error}. It is given a vector of {size} "
                "numbers under jit, with the further arguments value, grad and value_fn."
            ) from error
        digest = hashlib.sha256(text.encode()).hexdigest()
        return cls(transformation, digest, given if "callback" in text else None)

    def minimise(self, objective: Function, blank: Any, start: Vector, rules: Rules) -> Minimum:
        """The lowest point that it reaches, in rounds of steps that each end with a judgement."""
        descent = _Descent(self.transformation, jax.jit(objective), rules)
        x = jnp.clip(start, rules.lower, rules.upper)
        no, zero = jnp.array(False), jnp.zeros((), jnp.int32)
        best = Minimum(x, jnp.array(jnp.inf), jnp.zeros_like(x), no, blank, zero)
        walk = _Walk(x, self.transformation.init(x), x != x, jnp.zeros(()), ~no, best)
        first = walk, rules.inverse_hessian, jnp.asarray(rules.most_evaluations > 0)
        return jax.lax.while_loop(lambda carry: carry[2], descent.round, first)[0].best


class _Walk(NamedTuple):
    position: Vector
    state: optax.OptState
    held: Bool[Array, " p"]
    travelled: Scalar
    """In this round."""
    goes_on: Bool[Array, ""]
    best: Minimum


class _Descent(NamedTuple):
    transformation: optax.GradientTransformationExtraArgs
    objective: Function
    rules: Rules

    @property
    def tolerance(self) -> Scalar:
        return jnp.maximum(self.rules.tolerance, self.rules.noise / 30)

    def round(self, carry: tuple[_Walk, Matrix, Array]) -> tuple[_Walk, Matrix, Array]:
        before, covariance, _ = carry
        done: Int[Array, ""] = before.best.evaluations
        last = done + jnp.clip(done, _SHORTEST_ROUND, _LONGEST_ROUND)
        walk = jax.lax.while_loop(
            lambda walk: walk.goes_on & (walk.best.evaluations < last),
            lambda walk: self.step(walk, covariance),
            before._replace(travelled=jnp.zeros(()), goes_on=jnp.array(True)),
        )
        best = walk.best
        covariance = self.covariance(best)
        way, decrement = self.newton(best, covariance)
        converged = decrement <= jnp.maximum(STALLED_TOLERANCE, self.rules.noise)
        has_stalled = converged & (best.cost >= before.best.cost - rounding_error(best.cost))
        # At this pace, all the steps that are allowed would not go a tenth of the way.
        pace = walk.travelled / (best.evaluations - done)
        is_hopeless = ~(pace * MOST_STEPS > 0.1 * jnp.minimum(jnp.abs(way).max(), 1.0))
        goes_on = (decrement > self.tolerance) & ~has_stalled & ~is_hopeless
        best = best._replace(converged=converged & jnp.isfinite(best.cost))
        return walk._replace(best=best), covariance, goes_on & (best.evaluations < MOST_STEPS)

    def step(self, walk: _Walk, covariance: Matrix) -> _Walk:
        x, lower, upper = walk.position, self.rules.lower, self.rules.upper
        (value, outputs), gradient = jax.value_and_grad(self.objective, has_aux=True)(x)
        is_better = value <= walk.best.cost + rounding_error(value) + self.rules.noise
        is_better &= jnp.isfinite(value) & jnp.isfinite(gradient).all()
        here = walk.best._replace(position=x, cost=value, gradient=gradient, outputs=outputs)
        best = _either(is_better, here, walk.best)._replace(evaluations=here.evaluations + 1)

        held, state = held_at_bounds(x, gradient, lower, upper), walk.state
        if optax.tree.get_all_with_path(state, "grad"):
            # What a line search has learnt of the curvature no longer holds on another face.
            state = _either((held != walk.held).any(), self.transformation.init(x), state)

        def inside(point: Vector) -> Vector:
            clipped = jnp.where(point < lower, lower, jnp.where(point > upper, upper, point))
            return jnp.where(held, x, clipped)

        gradient = jnp.where(held, 0.0, gradient)
        move, state = self.transformation.update(
            gradient,
            state,
            x,
            value=value,
            grad=gradient,
            value_fn=lambda point: self.objective(inside(point))[0],
        )
        moved = inside(x + move)
        looks_done = is_better & (self.newton(best, covariance)[1] <= self.tolerance)
        travelled = walk.travelled + jnp.abs(moved - x).max()
        return _Walk(moved, state, held, travelled, ~looks_done & jnp.isfinite(travelled), best)

    def held(self, point: Minimum) -> Bool[Array, " p"]:
        return held_at_bounds(point.position, point.gradient, self.rules.lower, self.rules.upper)

    def newton(self, point: Minimum, covariance: Matrix) -> tuple[Vector, Scalar]:
        """The way to the minimum, and its squared length in standard errors."""
        gradient = jnp.where(self.held(point), 0.0, point.gradient)
        way = -covariance @ gradient
        return way, -gradient @ way

    def covariance(self, point: Minimum) -> Matrix:
        """The inverse Hessian of the coordinates that can move, by differences of the gradient."""
        x, held = point.position, self.held(point)
        steps = jnp.maximum(_DIFFERENCE, 2 * self.rules.noise) * jnp.eye(x.size)
        points = x[None] + jnp.concatenate([steps, -steps])
        points = jnp.clip(points, *(jnp.asarray(end)[None] for end in self.rules[:2]))
        slopes = jax.lax.map(jax.grad(lambda x: self.objective(x)[0]), points)
        change, widths = (jnp.subtract(*jnp.split(both, 2)) for both in (slopes, points))
        hessian = jnp.where(held[:, None] | held[None], 0.0, change / jnp.diag(widths)[:, None])
        curvatures, directions = jnp.linalg.eigh(hessian)
        return directions / jnp.maximum(curvatures, _FLAT)[None] @ directions.T


def _either(first: Bool[Array, ""], one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(first, a, b), one, other)

"""`jaxecho.quadrature`: normal expectations and Laplace inversion, for any function.

Each is pure, computes in float64, and works under `jit`, `vmap` and `grad`, also in whatever its
function closes over. That function must be written with `jax.numpy`.
"""

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Inexact, PyTree

from jaxecho.errors import InputError, require_whole
from jaxecho.messages import Message
from jaxecho.numerics.inversion import FINE
from jaxecho.numerics.precision import in_float64, is_traced, nan_unless
from jaxecho.numerics.stehfest import normal_nodes, stehfest_weights

__all__ = ["contour", "gauss_hermite", "stehfest"]

# The ray is in units of 1/time. It starts right of 0, so that a transform may be singular there.
_RAY = dataclasses.replace(FINE, even_from=-3.0, even_to=12.5, margin=34.0)
_VERTEX = 2.5
_NEGLIGIBLE = -45.0
"""The real part of s × time beyond which e^(s × time) adds nothing."""
_PROBES = _VERTEX + 4.0 ** np.arange(-1, 9)
_CONTOUR_TOLERANCE = 1e-9


@in_float64
def gauss_hermite(
    function: Callable[[Array], PyTree],
    mean: ArrayLike = 0.0,
    sd: ArrayLike = 1.0,
    *,
    nodes: int = 64,
) -> PyTree:
    """E f(X) for X ~ Normal(mean, sd²), as Σ wᵢ f(mean + sd × zᵢ) over Gauss–Hermite nodes zᵢ.

    The rule is exact for polynomials of degree below 2 × `nodes`, and close to it for functions
    that change little over sd × π/√nodes, the distance between nodes. A step, a kink or a narrow
    peak can cost several percent. The error is not checked, so try twice the nodes.

    Args:
        function: f. It is given an array in the shape of `mean` and `sd`, and may return any array
            or pytree of arrays, real or complex.
        mean: Of X.
        sd: Its standard deviation, which is broadcast against `mean`.
        nodes: How many values of f to take.

    Returns:
        The expectation, in the shape that `function` returns.

    Raises:
        InputError: If `sd` is negative. Under a trace, that gives NaN.

    Examples:
        >>> round(float(gauss_hermite(jnp.exp, 1.0, 2.0)), 6)  # e³, a lognormal mean
        20.085537
    """
    require_whole("nodes", nodes, 1, 10_000)
    centre, spread = jnp.broadcast_arrays(jnp.asarray(mean, float), jnp.asarray(sd, float))
    points, weights = normal_nodes(nodes)
    values = jax.tree.map(_in_double, jax.vmap(lambda z: function(centre + spread * z))(points))
    expectation = jax.tree.map(lambda f: jnp.tensordot(weights.astype(f.dtype), f, 1), values)
    return _checked(expectation, (spread >= 0).all(), Message("numerics.negative_sd", key="sd"))


@in_float64
def stehfest(
    transform: Callable[[Float[Array, ""]], ArrayLike],
    time: ArrayLike,
    *,
    order: int = 8,
    tolerance: float = 0.01,
) -> Float[Array, "..."]:
    """f(t) from its Laplace transform F on the real axis, by the Gaver–Stehfest formula.

    f(t) ≈ (log 2/t) Σ wₖ F(k log 2/t), for k from 1 to 2 × `order`. It suits an f that is smooth
    and changes slowly, and then errs by 1e-7 to 2e-3 of f's size, so it cannot follow a
    tail. The weights reach 4e9 at order 8, so F must be accurate nearly to the last digit.

    The answer is compared with those of the orders above and below. That catches most narrow peaks
    and inaccurate transforms. But all orders can agree on a wrong answer close to a jump, after
    many cycles of an oscillation, or after long exponential growth.

    Args:
        transform: F(s) = ∫ f(t) e^(−st) dt over t > 0. It is given one positive number.
        time: Positive values of t, in any shape.
        order: From 2 to 9. Beyond that, rounding would cost more than the order gains.
        tolerance: How far the orders may differ, as a share of the larger of |f(t)| and |sF(s)| at
            s = log 2/t, which is a mean of f. Infinity turns the check off.

    Returns:
        f at each time.

    Raises:
        InputError: If a time is not positive, or the orders disagree. Under a trace, those times
            give NaN.

    Examples:
        >>> round(float(stehfest(lambda s: 1 / (s + 1), 1.0)), 5)  # e⁻¹
        0.36788
    """
    require_whole("order", order, 2, 9)
    if not tolerance > 0:
        raise InputError(Message("numerics.not_positive", key="tolerance", value=tolerance))
    values = math.log(2) * _rescaled(transform, math.log(2) * np.arange(1, 2 * order + 3), time)
    below, inverse, above = (
        values[..., : 2 * n] @ stehfest_weights(n) for n in range(order - 1, order + 2)
    )
    gap = jnp.maximum(jnp.abs(inverse - below), jnp.abs(inverse - above))
    size = jnp.maximum(jnp.abs(inverse), jnp.abs(values[..., 0]))
    has_settled = ~(gap > tolerance * size) & jnp.isfinite(gap)
    return _checked(inverse, has_settled, Message("numerics.stehfest_unsettled"))


@in_float64
def contour(
    transform: Callable[[Complex[Array, ""]], ArrayLike], time: ArrayLike
) -> Float[Array, "..."]:
    """f(t) from its Laplace transform F, by an integral along a ray in the complex plane.

    f(t) = Im ∫ F(s) e^(st) ds/π, from s = 2.5/t outwards at an angle of π/2 + 0.3, by the trapezoid
    rule in the logarithm of the distance. The error is usually below 1e-13 of the larger of |f(t)|
    and |F(1/t)|/t, which is a mean of f. So a far tail is noise, of either sign.

    The ray enters the left half-plane. F must be analytic, and not grow, everywhere to the right of
    the ray and its mirror image. That holds if its poles and cuts are on the negative real axis,
    as for gamma and stable laws and their compounds. It fails for a delay or a step (e^(−as)), for
    an undamped oscillation after most of one cycle, and for a sum over nodes of e^(−su). It also
    fails for a peak so narrow that it is nearly a delay, as with a gamma shape above 50. If f grows
    like e^(at), invert F(s + a) and multiply by e^(at).

    Those conditions are checked: the values on the ray must give back F on the real axis, by
    Cauchy's formula, to within 1e-9.

    Args:
        transform: F(s) = ∫ f(t) e^(−st) dt over t > 0, for a real f. It is given one complex
            number. A constant in it, which is an atom at t = 0, has no effect.
        time: Positive values of t, in any shape.

    Returns:
        f at each time.

    Raises:
        InputError: If a time is not positive, or the check fails. Under a trace, those times
            give NaN.

    Examples:
        >>> round(float(contour(lambda s: (1 + s) ** -3, 2.0)), 12)  # the gamma density 2e⁻²
        0.270670566473
    """
    nodes, steps = _VERTEX + _RAY.s, _RAY.s * _RAY.weight
    is_near = nodes.real > _NEGLIGIBLE
    kernel = np.exp(nodes[is_near]) * steps[is_near]
    inverse = (_rescaled(transform, nodes[is_near], time) @ kernel).imag
    # Far out a transform may overflow, so those values are kept away from the derivatives.
    values = jax.lax.stop_gradient(_rescaled(transform, np.append(nodes, _PROBES), time))
    is_suited = _obeys_cauchy(values, jax.lax.stop_gradient(inverse))
    return _checked(inverse, is_suited, Message("numerics.contour_unsuited"))


@jax.jit
def _obeys_cauchy(values: Complex[Array, "... point"], inverse: Array) -> Bool[Array, "..."]:
    """Whether the values on the ray give back those at the probes, which follow them.

    A pole that the ray leaves out is missing at the probe of about its own size. Neighbouring
    probes are subtracted, so that the integral converges for a transform that tends to a constant.
    """
    on_ray, at_probes = values[..., : _RAY.s.size], values[..., _RAY.s.size :].real
    # An overflow may stand for a tiny value, as in 1/cosh(√s). If not, the formula will fail.
    on_ray, at_probes = (jnp.where(jnp.isfinite(x), x, 0.0) for x in (on_ray, at_probes))
    distances = _PROBES - (_VERTEX + _RAY.s[:, None])
    kernel = (_RAY.s * _RAY.weight)[:, None] * -np.diff(_PROBES)[None, :]
    recovered = (on_ray @ (kernel / (distances[:, 1:] * distances[:, :-1]))).imag
    scales = jnp.expand_dims(_PROBES[:-1], range(inverse.ndim))
    error = scales * jnp.abs(recovered - jnp.diff(at_probes))
    # The smaller of two neighbours, since a pole at either would excuse any error.
    mean = jnp.minimum(jnp.abs(on_ray[..., 0]), jnp.abs(at_probes[..., 0]))
    size = jnp.maximum(jnp.abs(inverse), mean)[..., None]
    size += scales * jnp.abs(at_probes[..., :-1])
    return (error <= _CONTOUR_TOLERANCE * size).all(axis=-1) & jnp.isfinite(inverse)


def _rescaled(
    transform: Callable[[Array], ArrayLike], points: np.ndarray, time: ArrayLike
) -> Inexact[Array, "... point"]:
    """F(point/t)/t for each time t. Its inverse at 1 is f(t)."""

    def at(point: Array, time: Array) -> Array:
        value = _in_double(transform(point / time.astype(point.dtype)))
        if value.ndim:
            raise InputError(Message("numerics.transform_not_scalar"))
        return value / time.astype(value.dtype)

    times = jnp.asarray(time, float)
    is_valid = (times > 0) & jnp.isfinite(times)
    times = _checked(times, is_valid, Message("numerics.impossible_time", key="time"))
    values = jax.vmap(jax.vmap(at, (0, None)), (None, 0))(jnp.asarray(points), times.ravel())
    return values.reshape(*times.shape, points.size)


def _in_double(value: ArrayLike) -> Array:
    return jnp.asarray(value, complex if jnp.iscomplexobj(value) else float)


def _checked(values: PyTree, holds: Bool[Array, "..."], message: Message) -> PyTree:
    if is_traced((values, holds)):
        return nan_unless(holds, values)
    if not holds.all():
        raise InputError(message)
    return values

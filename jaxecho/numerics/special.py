"""Log-probabilities that stay accurate when their arguments are huge or tiny.

Differences of log-gamma values cancel once a shape passes about 1e7, and the limits that fits
reach lie far beyond that. These forms (after Loader, 2000) hold no such difference.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, log_ndtr
from jaxtyping import Array, ArrayLike

LOG_TWO_PI = math.log(2 * math.pi)

_STIRLING_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_ATANH_SERIES = [2 / order for order in range(19, 0, -2)]
_DECAY_SERIES = [(-1) ** n / math.factorial(n + 1) for n in range(9, -1, -1)]


def horner(coefficients: Sequence[float], x: Array) -> Array:
    """The polynomial with these coefficients, highest power first."""
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@functools.cache
def _stirling_polynomial() -> np.ndarray:
    """(x + 1) × stirling_error(x) as a polynomial in 4/(x + 1) − 1, within 5e-15 for x ≥ 1."""

    def scaled_error(u: np.ndarray) -> Any:
        x = 4 / (u + 1) - 1
        steps = np.where(x < 10, 10, 0)
        error = np.polyval(_STIRLING_SERIES, (x + steps) ** -2.0) / (x + steps)
        for step in range(10):
            error += np.where(step < steps, (x + step + 0.5) * np.log1p(1 / (x + step)) - 1, 0)
        return (x + 1) * error

    chebyshev = np.polynomial.chebyshev
    return chebyshev.cheb2poly(chebyshev.chebinterpolate(scaled_error, 16))[::-1]


@jax.custom_jvp
def _stirling_error_from_one(x: Array) -> Array:
    inverse = 1 / (x + 1)
    return inverse * horner(_stirling_polynomial().tolist(), 4 * inverse - 1)


def _stirling_slope_from_one(x: Array) -> Array:
    inverse = 1 / (x + 1)
    derivative = np.polyder(np.polymul([1, 1], _stirling_polynomial()))
    return -(inverse**2) * horner(derivative.tolist(), 4 * inverse - 1)


_stirling_error_from_one.defjvps(lambda change, _, x: _stirling_slope_from_one(x) * change)


def stirling_error(x: Array) -> Array:
    """log Γ(x) less Stirling's formula, (x − ½) log x − x + ½ log 2π, for x > 0."""
    small = x < 1
    inverse = 1 / jnp.where(small, x, 1.0)
    step = (x + 0.5) * log_ratio(1 + inverse, inverse) - 1
    return _stirling_error_from_one(jnp.where(small, x + 1, x)) + jnp.where(small, step, 0.0)


def _stirling_slope(x: Array) -> Array:
    small = x < 1
    inverse = 1 / jnp.where(small, x, 1.0)
    step = log_ratio(1 + inverse, inverse) - (x + 0.5) * inverse / (x + 1)
    return _stirling_slope_from_one(jnp.where(small, x + 1, x)) + jnp.where(small, step, 0.0)


def _is_float32(x: ArrayLike) -> bool:
    return jnp.result_type(x) == np.float32


def _power_and_mantissa(x: Array) -> tuple[Array, Array]:
    """x = 2^power × mantissa, with the mantissa between √½ and √2."""
    real: Any = np.float32 if _is_float32(x) else np.float64
    whole: Any = np.uint32 if _is_float32(x) else np.uint64
    digits, bias = np.finfo(real).nmant, np.finfo(real).maxexp - 1
    # Only unsigned shifts and sums, as narrower vector units cannot convert long integers.
    one, root = (real(value).view(whole) for value in (1, 0.5**0.5))
    raw = jax.lax.bitcast_convert_type(x, whole) + (one - root)
    biased = (raw >> whole(digits)) | real(2**digits).view(whole)
    mantissa = (raw & whole(2**digits - 1)) + root
    power = jax.lax.bitcast_convert_type(biased, real) - (2.0**digits + bias)
    return power, jax.lax.bitcast_convert_type(mantissa, real)


def _atanh_series(x: Array) -> Array:
    """2 atanh(x)/x for |x| < 0.18, with as many terms as the precision needs."""
    return horner(_ATANH_SERIES[-5:] if _is_float32(x) else _ATANH_SERIES, x**2)


def quick_log(x: Array) -> Array:
    """log of a positive, finite, normal number. XLA's own is one element at a time on a CPU."""
    power, mantissa = _power_and_mantissa(x)
    ratio = (mantissa - 1) / (mantissa + 1)
    return power * math.log(2) + ratio * _atanh_series(ratio)


@jax.custom_jvp
def log_ratio(ratio: Array, excess: Array) -> Array:
    """log(ratio), given also ratio − 1 computed without cancellation. It vectorises."""
    power, mantissa = _power_and_mantissa(ratio)
    rest = jnp.where(power == 0, excess, mantissa - 1)
    half = rest / (rest + 2)
    logarithm = power * math.log(2) + half * _atanh_series(half)
    return jnp.where(ratio < jnp.inf, jnp.where(ratio > 0, logarithm, -jnp.inf), ratio)


@log_ratio.defjvp
def _log_ratio_jvp(primals: Sequence[Array], tangents: Sequence[Array]) -> tuple[Array, Array]:
    ratio, excess = primals
    return log_ratio(ratio, excess), jnp.where(excess > -0.5, tangents[1], tangents[0]) / ratio


def _log(x: Array) -> Array:
    return log_ratio(x, x - 1)


def log_poisson(count: Array, mean: Array) -> Array:
    """log P(count) for a Poisson law with a positive mean. A count above 1 may be fractional."""
    k = jnp.where(count > 0, count, 1.0)
    deviance = k * log_ratio(k / mean, (k - mean) / mean) - (k - mean)
    positive = -deviance - _stirling_error_from_one(k) - 0.5 * (LOG_TWO_PI + _log(k))
    return jnp.where(count > 0, positive, -mean)


def log_negative_binomial(count: Array, shape: Array, mean: Array) -> Array:
    """log P(count) for a negative binomial with variance mean + mean²/shape."""
    k = jnp.where(count > 0, count, 1.0)
    positive = log_negative_binomial_from_one(k, shape, mean)
    return jnp.where(count > 0, positive, -shape * jnp.log1p(mean / shape))


def _log_ratios(count: Array, shape: Array, mean: Array) -> tuple[Array, Array]:
    """The log ratios of the shape and of the count to their expected shares of their total."""
    inverse = 1 / (shape + count)
    ratio, excess = (shape + mean) * inverse, (mean - count) * inverse
    per_mean = 1 / mean
    return log_ratio(ratio, excess), log_ratio(count * per_mean * ratio, -excess * shape * per_mean)


@jax.custom_jvp
def log_negative_binomial_from_one(count: Array, shape: Array, mean: Array) -> Array:
    """`log_negative_binomial` for a count of 1 or more, which may be fractional."""
    of_shape, of_count = _log_ratios(count, shape, mean)
    errors = _stirling_error_from_one(shape + count) - _stirling_error_from_one(count)
    # log(shape / total / count), from logarithms that are known or are shared between counts
    spread = 2 * of_shape - of_count + _log(shape / mean / (shape + mean)) - LOG_TWO_PI
    return errors - stirling_error(shape) - shape * of_shape - count * of_count + spread / 2


@log_negative_binomial_from_one.defjvp
def _negative_binomial_jvp(
    primals: Sequence[Array], tangents: Sequence[Array]
) -> tuple[Array, Array]:
    count, shape, mean = primals
    of_shape, of_count = _log_ratios(*primals)
    inverse = 1 / (shape + count)
    pull = (count - mean) / (shape + mean)
    of_total = _stirling_slope_from_one(shape + count)
    by_count = of_total - _stirling_slope_from_one(count) - of_count - (inverse + 1 / count) / 2
    by_shape = of_total - _stirling_slope(shape) - of_shape - pull + count * inverse / (2 * shape)
    change = by_count * tangents[0] + by_shape * tangents[1] + pull * shape / mean * tangents[2]
    return log_negative_binomial_from_one(*primals), change


def log_rising_ratio(count: Array, shape: Array) -> Array:
    """log[Γ(shape + count) / (Γ(shape) shape^count count!)], for a count of 1 or more."""
    count = jnp.asarray(count, float)
    errors = _stirling_error_from_one(shape + count) - _stirling_error_from_one(count)
    rising = (shape + count - 0.5) * jnp.log1p(count / shape)
    return errors - stirling_error(shape) + rising - (count + 0.5) * jnp.log(count) - LOG_TWO_PI / 2


@jax.jit
def log_upper_gamma(shape: ArrayLike, x: ArrayLike) -> Array:
    """log Q(shape, x), the chance that a Gamma(shape) draw exceeds x, with every derivative.

    A small x takes the power series of 1 − Q. Otherwise the smaller tail is integrated over
    v = |log(t/x)|, as far as its integrand falls to e⁻³⁴.
    """
    shape, x = jnp.asarray(shape, float), jnp.asarray(x, float)
    rank = max(shape.ndim, x.ndim)
    shape, x = (jnp.array(y, ndmin=rank) if y.ndim else y for y in (shape, x))

    def by_node(values: Array) -> Array:
        return jnp.array(values, ndmin=rank)[..., None]

    is_small, is_positive = x < 2, x > 0
    near, far = jnp.where(is_small & is_positive, x, 1.0), jnp.where(is_small, 2.0, x)
    n = np.array(np.arange(1.0, 25), ndmin=rank + 1)
    factors = (-1) ** n / np.cumprod(n, axis=-1) * by_node(shape) / (by_node(shape) + n)
    series = jnp.sum(factors * jnp.exp(n * by_node(jnp.log(near))), axis=-1)
    below = jnp.exp(shape * jnp.log(near) - gammaln(shape + 1)) * (1 + series)

    side = jnp.where(far < shape, -1.0, 1.0)
    a, start = jax.lax.stop_gradient((shape, far))

    def newton_step(_: int, reach: Array) -> Array:
        fall = start * jnp.expm1(side * reach) - a * side * reach
        return reach - (fall - 34) / (side * (start * jnp.exp(side * reach) - a))

    reach = jnp.minimum(jnp.sqrt(68 / start), 34 / jnp.abs(start - a))
    reach = jax.lax.fori_loop(0, 4, newton_step, reach)
    nodes, weights = np.polynomial.legendre.leggauss(28)
    v = (side * reach)[..., None] * np.array(nodes + 1, ndmin=rank + 1) / 2
    integral = jnp.exp(by_node(shape) * v - by_node(far) * jnp.expm1(v)) @ weights * reach / 2
    deviance = far - shape - shape * log_ratio(far / shape, (far - shape) / shape)
    log_height = (jnp.log(shape) - LOG_TWO_PI) / 2 - stirling_error(shape) - deviance
    log_tail = log_height + jnp.log(integral)

    below = jnp.where(is_small, jnp.where(is_positive, below, 0.0), jnp.exp(log_tail))
    return jnp.where(is_small | (side < 0), jnp.log1p(-below), log_tail)


def log1mexp(x: ArrayLike) -> Array:
    """log(1 − e^(−x)) for x > 0."""
    x = jnp.asarray(x)
    small = x < 0.7
    near, far = jnp.where(small, x, 1.0), jnp.where(small, 1.0, x)
    return jnp.where(small, jnp.log(-jnp.expm1(-near)), jnp.log1p(-jnp.exp(-far)))


def mean_decay(x: ArrayLike) -> Array:
    """(1 − e^(−x))/x, the mean of e^(−u) over [0, x], smooth through x = 0."""
    x = jnp.asarray(x)
    # The derivative of the closed form cancels, so float32 needs the series much further out.
    small = jnp.abs(x) < (0.7 if _is_float32(x) else 1e-3)
    safe = jnp.where(small, 1.0, x)
    if _is_float32(x):
        series = horner(_DECAY_SERIES, jnp.where(small, x, 0.0))
    else:
        series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5)))
    return jnp.where(small, series, -jnp.expm1(-safe) / safe)


def log_normal_mass(start: Array, width: Array) -> Array:
    """log P(start < Z < start + width) for a standard normal Z, finite in both tails."""
    low = jnp.where(2 * start + width > 0, -start - width, start)
    log_low, log_high = log_ndtr(jnp.stack([low, low + width]), series_order=5)
    tiny = 1e-37 if _is_float32(log_high) else 1e-300
    return log_high + log1mexp(jnp.maximum(log_high - log_low, tiny))


@jax.custom_jvp
def any_event(mean: Array) -> Array:
    """1 − e^(−mean), for a mean that is not negative. XLA's expm1 is several times slower."""
    series = jnp.ones_like(mean)
    for n in range(9, 1, -1):
        series = 1 - mean * (1 / n) * series
    return jnp.where(mean < (0.7 if _is_float32(mean) else 0.08), mean * series, 1 - jnp.exp(-mean))


@any_event.defjvp
def _any_event_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    chance = any_event(primals[0])
    return chance, (1 - chance) * tangents[0]

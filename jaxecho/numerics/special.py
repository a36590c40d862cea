"""Log-probabilities that stay accurate when their arguments are huge or tiny.

Differences of log-gamma values cancel once a shape passes about 1e7, and the limits that fits
reach lie far beyond that. These forms (after Loader, 2000) hold no such difference.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, ArrayLike

LOG_TWO_PI = math.log(2 * math.pi)

_STIRLING_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def stirling_error(x: Array) -> Array:
    """log Γ(x) less Stirling's formula, (x − ½) log x − x + ½ log 2π, for x > 0."""
    small = x < 8
    low = jnp.where(small, x, 1.0)
    inverse = 1 / jnp.where(small, x + 8, x)
    series = jnp.zeros_like(inverse)
    for coefficient in _STIRLING_SERIES:
        series = series * inverse**2 + coefficient
    paired = low * (low + 8)
    rising = (paired + 7) * (paired + 12) * (paired + 15) * (low + 4)  # (x + 1) ⋯ (x + 7)
    shift = (low + 7.5) * jnp.log(low + 8) - (low + 0.5) * jnp.log(low) - jnp.log(rising) - 8
    return series * inverse + jnp.where(small, shift, 0.0)


def _log_ratio(ratio: Array, excess: Array) -> Array:
    """log(ratio), given also ratio − 1 computed without cancellation."""
    near_one = excess > -0.5
    return jnp.where(near_one, jnp.log1p(jnp.where(near_one, excess, 0.0)), jnp.log(ratio))


def log_poisson(count: Array, mean: Array) -> Array:
    """log P(count) for a Poisson law with a positive mean. `count` may be fractional."""
    k = jnp.where(count > 0, count, 1.0)
    deviance = k * _log_ratio(k / mean, (k - mean) / mean) - (k - mean)
    positive = -deviance - stirling_error(k) - 0.5 * (LOG_TWO_PI + jnp.log(k))
    return jnp.where(count > 0, positive, -mean)


def log_negative_binomial(count: Array, shape: Array, mean: Array) -> Array:
    """log P(count) for a negative binomial with variance mean + mean²/shape."""
    k = jnp.where(count > 0, count, 1.0)
    total = shape + k
    ratio, excess = (shape + mean) / total, (mean - k) / total
    deviance = shape * _log_ratio(ratio, excess) + k * _log_ratio(
        k / mean * ratio, -excess * (shape / mean)
    )
    errors = stirling_error(total) - stirling_error(shape) - stirling_error(k)
    positive = errors - deviance + 0.5 * (jnp.log(shape / total / k) - LOG_TWO_PI)
    return jnp.where(count > 0, positive, -shape * jnp.log1p(mean / shape))


def log1mexp(x: ArrayLike) -> Array:
    """log(1 − e^(−x)) for x > 0."""
    x = jnp.asarray(x)
    small = x < 0.7
    return jnp.where(
        small,
        jnp.log(-jnp.expm1(-jnp.where(small, x, 1.0))),
        jnp.log1p(-jnp.exp(-jnp.where(small, 1.0, x))),
    )


def mean_decay(x: ArrayLike) -> Array:
    """(1 − e^(−x))/x, the mean of e^(−u) over [0, x], smooth through x = 0."""
    x = jnp.asarray(x)
    small = jnp.abs(x) < 1e-3
    safe = jnp.where(small, 1.0, x)
    series = 1 - x / 2 * (1 - x / 3 * (1 - x / 4 * (1 - x / 5)))
    return jnp.where(small, series, -jnp.expm1(-safe) / safe)


def log_normal_mass(start: Array, width: Array) -> Array:
    """log P(start < Z < start + width) for a standard normal Z, finite in both tails."""
    low = jnp.where(2 * start + width > 0, -start - width, start)
    log_low, log_high = log_ndtr(jnp.stack([low, low + width]), series_order=5)
    return log_high + log1mexp(jnp.maximum(log_high - log_low, 1e-300))


def quick_log(x: Array) -> Array:
    """log of a positive, finite, normal number. XLA's own is one element at a time on a CPU."""
    raw = jax.lax.bitcast_convert_type(x, jnp.int64)
    power = (raw - np.float64(0.5**0.5).view(np.int64)) >> 52
    mantissa = jax.lax.bitcast_convert_type(raw - (power << 52), jnp.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    series = jnp.zeros_like(x)
    for order in range(19, 0, -2):
        series = series * ratio**2 + 2 / order
    return power.astype(jnp.int32).astype(float) * np.log(2) + ratio * series


@jax.custom_jvp
def any_event(mean: Array) -> Array:
    """1 − e^(−mean), for a mean that is not negative. XLA's expm1 is several times slower."""
    series = jnp.ones_like(mean)
    for n in range(9, 1, -1):
        series = 1 - mean * (1 / n) * series
    return jnp.where(mean < 0.08, mean * series, 1 - jnp.exp(-mean))


@any_event.defjvp
def _any_event_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    chance = any_event(primals[0])
    return chance, (1 - chance) * tangents[0]

"""Approximations for counts so unlikely that inversion would return only rounding noise.

The load is a Poisson sum of jumps, a jump being what is left of one clump. A count far above the
mean comes from one big jump on top of the usual rest. One far below it is found by tilting the
law towards it and matching a gamma density there (a saddlepoint approximation).
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.models.base import Model
from jaxecho.models.shot_noise.jumps import Jumps
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.special import LOG_TWO_PI, log1mexp, mean_decay, stirling_error

_STEP = 0.125
_LOG_SHARES = np.arange(-12.0, 4.0, _STEP)
"""Jump sizes, as the logarithm of their share of the load."""


def log_tail_prob(model: Model, jumps: Jumps, count: Array, age: Array) -> Array:
    load = model.load_at(count)
    log_sizes = jnp.log(load) + _LOG_SHARES
    sizes = jnp.exp(log_sizes)
    log_mass = jumps.log_density(log_sizes, age, model.log_sd) + np.log(_STEP)
    tiny_jumps = jumps.expected_below(log_sizes[0] - _STEP / 2, age)
    log_tiny_jumps = jnp.where(tiny_jumps > 1e-250, jnp.log(jnp.maximum(tiny_jumps, 1e-250)), -1e30)
    all_jumps = jnp.append(sizes, 0.0), jnp.append(log_mass, log_tiny_jumps)

    low, is_low = _log_lower_tail(model.poisson_counts, load, *all_jumps)
    log_no_clump = -jumps.arrivals(age)
    low = jnp.where(count > 0, low + log_no_clump, jnp.logaddexp(low, 0.0) + log_no_clump)
    high = _log_upper_tail(model, jumps, load, age, sizes, log_mass)
    return jnp.where(is_low | (count == 0), low, high)


def _log_upper_tail(
    model: Model, jumps: Jumps, load: Array, age: Array, sizes: Array, log_mass: Array
) -> Array:
    mass = jnp.where(_LOG_SHARES <= 0, jnp.exp(log_mass), 0.0)
    mean = jnp.sum(mass * sizes)
    variance = jnp.sum(mass * sizes**2) + mean * float(model.poisson_counts) + 1e-30
    log_peak = -0.5 * (LOG_TWO_PI + jnp.log(variance))
    big_jump = jnp.maximum(load - mean, load / 100)
    # A Poisson count of U reaches y when a Gamma(y) time is below U, which widens log U.
    log_sd = jnp.sqrt(model.log_sd**2 + float(model.poisson_counts) / jnp.maximum(big_jump, 1.0))
    one_jump = jumps.log_density(jnp.log(big_jump), age, log_sd) - jnp.log(big_jump)
    bulk = log_peak - (load - mean) ** 2 / (2 * variance)
    return jnp.logaddexp(jnp.minimum(one_jump, log_peak), bulk)


def _log_lower_tail(
    poisson: bool, load: Array, sizes: Array, log_mass: Array
) -> tuple[Array, Array]:
    """log P(count)/P(no clump), and whether the count is below the mean, where that holds."""

    def tilted(log_tilt: Array, log_mass: Array) -> tuple[Array, Array, Array]:
        """The log transform of the load's positive part, and its tilted mean and variance."""
        tilt = jnp.exp(log_tilt)
        s, shrinkage = (-jnp.expm1(-tilt), jnp.exp(-tilt)) if poisson else (tilt, 1.0)
        height = log_mass - s * sizes
        log_total = jax.nn.logsumexp(height)
        share = jnp.exp(height - log_total)
        total = jnp.exp(log_total)
        first, second = shrinkage * jnp.sum(share * sizes), shrinkage**2 * jnp.sum(share * sizes**2)
        jumps = 1 / mean_decay(total)
        mean = jumps * first + 1e-100
        variance = jumps * (second + first**2 * (total - jumps)) + float(poisson) * mean
        return log_total + total - jnp.log(jumps), mean, jnp.maximum(variance, 1e-4 * mean)

    frozen = jax.lax.stop_gradient(log_mass)
    least = -jnp.log(load) - 10
    log_tilt = bisect(lambda guess: tilted(guess, frozen)[1] > load, least, 3.0 if poisson else 5.5)
    is_low = log_tilt > least

    # One Newton step from the root changes no value, but lets the gradient follow the root.
    _, mean, variance = tilted(log_tilt, log_mass)
    step = jax.lax.stop_gradient(mean / variance) * (mean - jax.lax.stop_gradient(mean))
    log_tilt = log_tilt + jnp.where(is_low, step / (jnp.exp(log_tilt) * load), 0.0)

    log_transform, mean, variance = tilted(log_tilt, log_mass)
    shape = jnp.maximum(mean**2 / variance, 1e-100)
    tilt = jnp.exp(log_tilt)
    log_density = 0.5 * (jnp.log(shape) - LOG_TWO_PI) - stirling_error(shape) - jnp.log(load)
    within_count = 0.0 if poisson else log1mexp(tilt) - log_tilt
    return log_transform + tilt * load + log_density + within_count, is_low

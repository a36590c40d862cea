"""Gamma and Poisson draws that keep their laws at any size, in either precision.

JAX's Poisson sampler inflates the variance by half at a mean of 1e8, and its gamma sampler loops
over elements. These reject in whole arrays at a time. In float32, which overflows much sooner, a
draw that cannot be made is not finite.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxecho.numerics.precision import is_float32
from jaxecho.numerics.special import horner, log_poisson

_LARGEST_MEAN = 2.0**62
_INVERSION_BELOW = 10.0
_EXPANSION_FROM = 2.0**16
"""The mean from which, in float32, a Poisson law's normal expansion errs less than rejection."""
_MOST_FLOAT32_TERMS = 2**16
"""Rounding grows with the number of terms in a sum."""


def open_uniform(key: PRNGKeyArray, shape: tuple[int, ...]) -> Float[Array, "..."]:
    """Strictly between 0 and 1."""
    if is_float32():
        return jax.random.uniform(key, shape) + 2.0**-24
    return jax.random.uniform(key, shape, minval=2.0**-53)


def until_accepted(
    key: PRNGKeyArray,
    propose: Callable[[PRNGKeyArray], tuple[Array, Array]],
    is_needed: Bool[Array, "*shape"],
) -> Float[Array, "*shape"]:
    """Rejection sampling. `propose(key)` gives values, and whether each is accepted."""

    def retry(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        attempt, value, pending = state
        proposal, accepted = propose(jax.random.fold_in(key, attempt))
        return attempt + 1, jnp.where(pending, proposal, value), pending & ~accepted

    start = jnp.zeros((), jnp.int32), jnp.zeros(is_needed.shape), is_needed
    return jax.lax.while_loop(lambda state: state[2].any(), retry, start)[1]


def gamma(key: PRNGKeyArray, shape: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Gamma(shape, 1) by Marsaglia and Tsang (2000). A shape of 0 gives 0."""
    main_key, boost_key = jax.random.split(key)
    usable = jnp.isfinite(shape) & (shape > 0)
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        u, v = open_uniform(key, (2, *shape.shape))
        normal = jax.scipy.special.ndtri(u)
        w = normal / jnp.sqrt(9 * d)
        growth = w * (3 + w * (3 + w))
        bound = normal**2 / 2 + d * (3 * jnp.log1p(w) - growth)
        if is_float32():  # the first three powers of w cancel in the bound
            series = 3 * d * w**4 * horner([1 / 7, -1 / 6, 1 / 5, -1 / 4], w)
            bound = jnp.where(jnp.abs(w) < 0.05, series, bound)
            growth = jnp.maximum(growth, -1.0)
        return d * (1 + growth), (w > -1) & (jnp.log(v) < bound)

    value = until_accepted(main_key, propose, usable)
    unusable = shape if is_float32() else 0.0
    shrink = jnp.exp(jnp.log1p(-jax.random.uniform(boost_key, shape.shape)) / shape)
    return jnp.where(usable, jnp.where(shape < 1, value * shrink, value), unusable)


def poisson(key: PRNGKeyArray, mean: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """Poisson counts as floats: inversion for small means, Hörmann's PTRS (1993) otherwise."""
    if not is_float32():
        return _exact_poisson(key, mean)
    exact_key, normal_key = jax.random.split(key)
    is_exact = mean < _EXPANSION_FROM
    z, whole = jax.random.normal(normal_key, mean.shape), jnp.floor(mean)
    expanded = whole + jnp.round(mean - whole + jnp.sqrt(mean) * z + (z**2 - 1) / 6)
    return jnp.where(is_exact, _exact_poisson(exact_key, jnp.where(is_exact, mean, 0.0)), expanded)


def _exact_poisson(key: PRNGKeyArray, mean: Array) -> Array:
    small_key, large_key = jax.random.split(key)
    large = mean >= _INVERSION_BELOW
    small = _poisson_by_inversion(small_key, jnp.where(large, 0.0, mean))
    rate = jnp.clip(mean, _INVERSION_BELOW, _LARGEST_MEAN)
    b = 0.931 + 2.53 * jnp.sqrt(rate)
    a = -0.059 + 0.02483 * b
    hat = 1.1239 + 1.1328 / (b - 3.4)

    def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
        u, v = open_uniform(key, (2, *mean.shape))
        margin = 0.5 - jnp.abs(u - 0.5)
        count = jnp.floor((2 * a / margin + b) * (u - 0.5) + rate + 0.43)
        under = jnp.log(v * hat / (a / margin**2 + b)) <= log_poisson(count, rate)
        return count, (count >= 0) & under

    return jnp.where(large, until_accepted(large_key, propose, large), small)


def positive_negative_binomial(
    key: PRNGKeyArray, shape: Array, scale: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Poisson(scale × Gamma(shape)) given that it is positive, however unlikely that is.

    Think of a Poisson process on [0, scale] with a gamma rate. Draw its first event, given that
    there is one; the rest is negative binomial with one more unit of shape.
    """
    first_key, gamma_key, poisson_key = jax.random.split(key, 3)
    chance_positive = -jnp.expm1(-shape * jnp.log1p(scale))
    level = chance_positive * jax.random.uniform(first_key, scale.shape)
    first_event = jnp.expm1(-jnp.log1p(-level) / shape)
    rate = gamma(gamma_key, jnp.broadcast_to(shape + 1, scale.shape)) / (1 + first_event)
    return 1 + poisson(poisson_key, rate * jnp.maximum(scale - first_event, 0.0))


def sums(
    key: PRNGKeyArray, terms: Float[Array, " sum"], draw: Callable[[PRNGKeyArray, Array], Array]
) -> Float[Array, " sum"]:
    """Sums of so many `terms` each. `draw(key, owners)` gives one term for each sum in `owners`.

    Most sums have far fewer terms than the longest, so all their terms stand in one queue. The
    last owners may be past the end, and their terms are dropped.
    """
    if not is_float32():
        return _queued_sums(key, terms, draw)
    # Places in the queue are counted in int32, since float32 skips whole numbers above 2²⁴.
    can_add = terms <= _MOST_FLOAT32_TERMS
    can_add &= jnp.sum(terms, where=can_add) < 2**30
    totals = _queued_sums(key, jnp.where(can_add, terms, 0).astype(int), draw)
    return jnp.where(can_add, totals, jnp.nan)


def _queued_sums(
    key: PRNGKeyArray, terms: Array, draw: Callable[[PRNGKeyArray, Array], Array]
) -> Array:
    ends = jnp.cumsum(terms)
    block = max(terms.size, 1)

    def add_block(k: Array, totals: Array) -> Array:
        positions = (k * block + jnp.arange(terms.size)).astype(ends.dtype)
        owners = jnp.searchsorted(ends, positions, side="right")
        return totals.at[owners].add(draw(jax.random.fold_in(key, k), owners), mode="drop")

    length = ends.max(initial=0)
    blocks = -(-length // block) if is_float32() else jnp.ceil(length / block).astype(int)
    return jax.lax.fori_loop(0, blocks, add_block, jnp.zeros(terms.shape))


def _poisson_by_inversion(key: PRNGKeyArray, mean: Array) -> Array:
    def advance(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        k, count, term, level_left = state
        term = term * mean / (k + 1)
        k, count, level_left = k + 1, jnp.where(level_left > 0, count + 1, count), level_left - term
        if is_float32():  # its sliver is drawn once in millions, so it must not be far out
            level_left = jnp.where(term < 2.0**-24, 0.0, level_left)
        return k, count, term, level_left

    term = jnp.exp(-mean)
    start = jnp.zeros(()), jnp.zeros_like(mean), term, jax.random.uniform(key, mean.shape) - term
    # Rounding can leave a sliver above the last term; P(count > 64) is below 1e-30.
    return jax.lax.while_loop(lambda s: (s[3] > 0).any() & (s[0] < 64), advance, start)[1]

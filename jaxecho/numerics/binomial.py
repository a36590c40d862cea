"""Binomial draws by inversion, at a cost that does not grow with the number of trials."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_SUMMED_BELOW = 20.0
_TERMS_AT_ONCE, _MOST_TERMS = 8, 96


def quantile(level: Float[Array, "*shape"], trials: Array, chance: Array) -> Float[Array, "*shape"]:
    """The least count whose distribution function reaches `level`.

    It is exact where successes or failures have a mean below 20. Otherwise it is the Cornish–Fisher
    expansion, whose distribution function is within 1e-4 of the true one.
    """
    is_flipped = chance > 0.5
    chance, level = (jnp.where(is_flipped, 1 - x, x) for x in (chance, level))
    mean, trial_variance = trials * chance, chance * (1 - chance)
    is_small = mean < _SUMMED_BELOW

    z = jax.scipy.special.ndtri(level)
    sd = jnp.sqrt(jnp.maximum(trials * trial_variance, 1.0))
    skew, excess = 1 - 2 * chance, 1 - 6 * trial_variance
    cubic, linear = excess / 24 - skew**2 / 18, 5 * skew**2 / 36 - excess / 8 - 1 / 24
    expanded = mean + sd * z + skew * (z**2 - 1) / 6 + z * (cubic * z**2 + linear) / sd

    summed = _by_summing(jnp.where(is_small, level, 0.0), trials, chance)
    count = jnp.clip(jnp.where(is_small, summed, jnp.floor(expanded + 0.5)), 0.0, trials)
    return jnp.where(is_flipped, trials - count, count)


def _by_summing(level: Array, trials: Array, chance: Array) -> Array:
    odds = chance / (1 - chance)

    def add_terms(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        k, count, term, level_left = carry
        for _ in range(_TERMS_AT_ONCE):
            count += (level_left > 0).astype(count.dtype)
            term *= (trials - k) * odds * (1 / (k + 1))
            k = k + 1
            level_left = level_left - term
        return k, count, term, level_left

    first_term = jnp.exp(trials * jnp.log1p(-chance)) * jnp.ones_like(level)
    start = jnp.zeros(()), jnp.zeros_like(first_term), first_term, level - first_term
    # Rounding can leave a sliver above the last term.
    end = jax.lax.while_loop(lambda c: (c[3] > 0).any() & (c[0] < _MOST_TERMS), add_terms, start)
    return end[1]

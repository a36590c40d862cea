"""The number of parasites in one clump, and all that follows from its probabilities."""

import abc
import functools
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.messages import Message, sentences
from jaxecho.models.component import Component, with_values
from jaxecho.models.compound import sizes
from jaxecho.numerics import samplers
from jaxecho.numerics.compiling import brief_program
from jaxecho.numerics.precision import in_float64, is_float32

_TOLERANCE, _FLOAT32_TOLERANCE = 1e-6, 1e-5


class Clumps(Component):
    """The law of the number of parasites in one clump, which is 1 or more.

    Subclass it, declare each `parameter`, and define `log_prob`. Then pass an instance to
    `compound`. The moments and the sampler are derived from `log_prob`.
    """

    @abc.abstractmethod
    def log_prob(self, size: Array) -> Array:
        """log P(a clump holds `size` parasites), written with `jax.numpy`.

        Args:
            size: An array of whole numbers from 1 up, as floats.

        Returns:
            Each log-probability, with −∞ for a size that cannot occur. Over all sizes, the
            probabilities must sum to 1.
        """

    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance of a clump's size. Either may be infinite."""
        size = jnp.asarray(sizes.rule().sizes)
        probability = probabilities(self, size)
        mean = sizes.total(probability * size)
        centre = jnp.where(jnp.isinf(mean), 0.0, mean)
        return mean, sizes.total(probability * (size - centre) ** 2)

    def nonempty_after_thinning(self, share: ArrayLike) -> Array:
        """1 − G(1 − share): the chance that a clump keeps a parasite, if each has that chance."""
        share = jnp.asarray(share, float)[..., None]
        size = jnp.expand_dims(sizes.rule().sizes, range(share.ndim - 1))
        probability = probabilities(self, size.ravel()).reshape(size.shape)
        keeps_one = -jnp.expm1(size * jnp.log1p(-jnp.minimum(share, 1 - 2.0**-53)))
        return sizes.total(probability * keeps_one, bounded_by=probability)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        """Draw the sizes of clumps. Define it only if you have a quicker way than the derived one.

        Args:
            key: A JAX random key.
            shape: Of the array to draw.

        Returns:
            The number of parasites in each clump.
        """
        return sizes.sampler(functools.partial(probabilities, self))(key, shape)

    def share_not_empty(self) -> Array:
        """P(a clump is not empty): below 1 if the law's sums count empty clumps too."""
        return jnp.ones(())

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        """Draw the total size of this number of clumps, empty ones included."""

        def draw(key: PRNGKeyArray, hosts: Array) -> Array:
            return jnp.asarray(self.sample(key, hosts.shape), float)

        return samplers.sums(key, clumps.ravel(), draw).reshape(clumps.shape)

    def matching_parameters(self, mean: float, aggregation: float) -> dict[str, float]:
        """Parameters that give roughly this mean. `aggregation` runs from 0 (Poisson) to 1."""
        return {}

    def thinned(self, effort: ArrayLike) -> Self | None:
        """The law of a thinned clump that is not empty, if it is of the same class."""
        return None

    def is_proper(self) -> Array:
        tolerance = _FLOAT32_TOLERANCE if is_float32() else _TOLERANCE
        return jnp.abs(_total_probability(jax.lax.stop_gradient(self)) - 1) <= tolerance

    @in_float64
    def check(self) -> None:
        total, zero_probability, small_total = map(float, _masses(self))
        if abs(total - 1) <= _TOLERANCE:
            return
        law = with_values(self)
        if math.isnan(total):
            raise InputError(Message("clumps.nan", law=law))
        if abs(total + zero_probability - 1) <= _TOLERANCE:
            raise InputError(Message("clumps.mass_at_zero", law=law, probability=zero_probability))
        text: str = Message("clumps.not_normalised", law=law, total=total)
        if total - small_total > _TOLERANCE:
            text = sentences(text, Message("clumps.hard_to_sum", size=sizes.ONE_BY_ONE))
        raise InputError(text)


def _total_probability(clumps: Clumps) -> Array:
    return sizes.total(_plain_probabilities(clumps, sizes.rule().sizes))


def _plain_probabilities(clumps: Clumps, size: np.ndarray) -> Array:
    return jnp.exp(jnp.broadcast_to(clumps.log_prob(jnp.asarray(size)), size.shape))


@brief_program
def _masses(clumps: Clumps) -> tuple[Array, Array, Array]:
    """The probability of every size from 1, that of 0, and that of the small sizes."""
    small = _plain_probabilities(clumps, np.arange(sizes.ONE_BY_ONE + 1.0))
    return _total_probability(clumps), small[0], small[1:].sum()


def probabilities(clumps: Clumps, size: Array) -> Array:
    """P(size), with derivatives of 0 where it is 0, whatever the law's formula gives there."""
    log_prob = jnp.broadcast_to(jax.lax.stop_gradient(clumps).log_prob(size), size.shape)
    is_absent = log_prob < -700
    likeliest = size.ravel()[jnp.argmax(log_prob)]
    log_prob = clumps.log_prob(jnp.where(is_absent, likeliest, size))
    return jnp.where(is_absent, 0.0, jnp.exp(log_prob))

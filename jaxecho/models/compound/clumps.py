"""The number of parasites in one clump.

A zero-truncated clump is an ordinary Poisson or negative binomial one that is not empty.
Counting the empty ones too gives a sum of k clumps a closed form.
"""

import abc
import functools
import math
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.models.compound import sizes
from jaxecho.models.parameters import AT_ZERO, NEAR_ZERO, Domain, Limit, parameter, with_leaves
from jaxecho.models.part import Part, in_words
from jaxecho.numerics import samplers
from jaxecho.numerics.compiling import brief_program
from jaxecho.numerics.precision import in_float64, numpy_for
from jaxecho.numerics.special import log_negative_binomial_from_one, log_poisson, log_ratio

_VANISHED = NEAR_ZERO / 2
_TOLERANCE = 1e-6
_SINGLE = "every clump holds one parasite"


class Clumps(Part):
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
        size, share = jnp.asarray(sizes.rule().sizes), jnp.asarray(share, float)[..., None]
        probability = probabilities(self, size)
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
        """Below 1 for a law whose sums are simpler with empty clumps among the rest."""
        return jnp.ones(())

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        """The sum of so many clumps, empty ones included."""

        def draw(key: PRNGKeyArray, hosts: Array) -> Array:
            return jnp.asarray(self.sample(key, hosts.shape), float)

        return samplers.sums(key, clumps.ravel(), draw).reshape(clumps.shape)

    def matching(self, mean: float, aggregation: float) -> dict[str, float]:
        """Parameters that give roughly this mean. `aggregation` runs from 0 (Poisson) to 1."""
        return {}

    def thinned(self, effort: Any) -> Self | None:
        """The law of those clumps that thinning leaves not empty, if it is of this kind."""
        return None

    def is_proper(self) -> Array:
        return jnp.abs(_total_probability(jax.lax.stop_gradient(self)) - 1) <= _TOLERANCE

    @in_float64
    def check(self) -> None:
        total, at_zero, in_small = map(float, _masses(self))
        if abs(total - 1) <= _TOLERANCE:
            return
        law = in_words(self)
        if math.isnan(total):
            raise InputError(
                f"{law}.log_prob gives NaN for some sizes. Check the parameters, and give -inf "
                "for a size that cannot occur."
            )
        if abs(total + at_zero - 1) <= _TOLERANCE:
            raise InputError(
                f"{law} gives size 0 a probability of {at_zero:.4g}, but a clump holds at least "
                "one parasite. Truncate the law at zero: subtract log(1 - P(0)) from log_prob."
            )
        remedy = "Normalise log_prob over the sizes 1, 2, 3, …"
        if total - in_small > _TOLERANCE:
            remedy += (
                f" If it is so already, the law changes too sharply above a size of "
                f"{sizes.ONE_BY_ONE:,}, or falls too slowly, to be summed accurately."
            )
        raise InputError(f"The probabilities of {law} sum to {total:.8g}, not to 1. {remedy}")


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
    """Their derivatives are 0 where they are, whatever the law's formula gives there."""
    log_prob = jnp.broadcast_to(jax.lax.stop_gradient(clumps).log_prob(size), size.shape)
    is_absent, likeliest = log_prob < -700, size.ravel()[jnp.argmax(log_prob)]
    log_prob = clumps.log_prob(jnp.where(is_absent, likeliest, size))
    return jnp.where(is_absent, 0.0, jnp.exp(log_prob))


class ClosedForm(Clumps):
    """A law that sums to 1 at any parameters, and whose sums need no recursion."""

    def is_proper(self) -> Array:
        return jnp.array(True)

    def check(self) -> None:
        pass


class Single(ClosedForm):
    name = "1"

    def log_prob(self, size: Array) -> Array:
        return jnp.where(size == 1, 0.0, -jnp.inf)

    def moments(self) -> tuple[Array, Array]:
        return jnp.ones(()), jnp.zeros(())

    def nonempty_after_thinning(self, share: ArrayLike) -> Array:
        return jnp.asarray(share, float)

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        return clumps

    def thinned(self, effort: Any) -> Self:
        return self


class Truncated(ClosedForm):
    @property
    @abc.abstractmethod
    def intensity(self) -> Array:
        """−log P(empty)."""

    @abc.abstractmethod
    def untruncated_moments(self) -> tuple[Array, Array]:
        """The mean, and the ratio of variance to mean less one."""

    @abc.abstractmethod
    def log_prob_of_total(self, count: Array, clumps: Array) -> Array:
        """log P(so many clumps, empty ones included, sum to `count`), for a count of 1 or more."""

    @abc.abstractmethod
    def slope(self, count: Array, clumps: Array) -> Array:
        """Its derivative in `clumps`, nearly."""

    def log_prob(self, size: Array) -> Array:
        return self.log_prob_of_total(size, jnp.ones(())) - jnp.log(self.share_not_empty())

    def share_not_empty(self) -> Array:
        return -jnp.expm1(-self.intensity)

    def moments(self) -> tuple[Array, Array]:
        plain_mean, excess = self.untruncated_moments()
        mean = plain_mean / self.share_not_empty()
        return mean, jnp.maximum(mean * (1 + excess + plain_mean - mean), 0.0)


class TruncatedPoisson(Truncated):
    clump_intensity: Array = parameter(symbol="η")

    name = "ztP"

    def search_bounds(self) -> tuple[tuple[float, float], ...]:
        return ((NEAR_ZERO, math.log(1e6)),)

    def nonempty_after_thinning(self, share: ArrayLike) -> Array:
        return -jnp.expm1(-self.clump_intensity * share) / self.share_not_empty()

    @property
    def intensity(self) -> Array:
        return self.clump_intensity

    def untruncated_moments(self) -> tuple[Array, Array]:
        return self.clump_intensity, jnp.zeros(())

    def log_prob_of_total(self, count: Array, clumps: Array) -> Array:
        return log_poisson(count, clumps * self.clump_intensity)

    def slope(self, count: Array, clumps: Array) -> Array:
        return count / clumps - self.clump_intensity

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        return samplers.poisson(key, clumps * self.clump_intensity)

    def matching(self, mean: float, aggregation: float) -> dict[str, float]:
        return {"clump_intensity": mean - 1 / mean}

    def thinned(self, effort: Any) -> Self:
        return with_leaves(self, [self.clump_intensity * effort])

    def coordinates(self) -> list[Any]:
        return [numpy_for(self).log1p(self.clump_intensity)]

    def at(self, x: Array) -> Self:
        return with_leaves(self, [jnp.expm1(x[0])])

    def limits(self) -> list[Limit]:
        values = {"clump_intensity": 0.0, "clump_mean": 1.0, "clump_variance": 0.0}
        reached = self.clump_intensity < _VANISHED
        return [Limit(reached, "boundary", _SINGLE, "", values, ("clump_intensity",))]

    def simplest_name(self) -> str:
        return Single.name if self.limits()[0].reached else self.name


class GammaMixed(Truncated):
    """Negative binomial clumps that are not empty, whatever their parameters."""

    if TYPE_CHECKING:  # each subclass has them as parameters, or derives them

        @property
        def clump_shape(self) -> Array: ...

        @property
        def clump_scale(self) -> Array: ...

    @property
    def intensity(self) -> Array:
        return self.clump_shape * jnp.log1p(self.clump_scale)

    def untruncated_moments(self) -> tuple[Array, Array]:
        return self.clump_shape * self.clump_scale, self.clump_scale

    def log_prob_of_total(self, count: Array, clumps: Array) -> Array:
        shape = clumps * self.clump_shape
        return log_negative_binomial_from_one(count, shape, shape * self.clump_scale)

    def slope(self, count: Array, clumps: Array) -> Array:
        # digamma(count + shape) − digamma(shape), with the pole at a shape of 0 taken out first
        shape, scale = clumps * self.clump_shape, self.clump_scale
        inverse = 1 / ((shape + 0.5) * (1 + scale))
        excess = (count - 1 - (shape + 0.5) * scale) * inverse
        return 1 / clumps + self.clump_shape * log_ratio((count + shape - 0.5) * inverse, excess)

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        gamma_key, poisson_key = jax.random.split(key)
        load = self.clump_scale * samplers.gamma(gamma_key, clumps * self.clump_shape)
        return samplers.poisson(poisson_key, load)

    def nonempty_after_thinning(self, share: ArrayLike) -> Array:
        intensity = self.clump_shape * jnp.log1p(self.clump_scale * share)
        return -jnp.expm1(-intensity) / self.share_not_empty()


class TruncatedNegativeBinomial(GammaMixed):
    """Searched over log(1 + ν) and log(1 + ζ), where ν = θ log(1 + ζ) = −log P(empty).

    Poisson clumps (ζ = 0), logarithmic ones (ν = 0) and single parasites (both) are then
    two sides and a corner of a box.
    """

    clump_shape: Array = parameter(symbol="θ")
    clump_scale: Array = parameter(symbol="ζ")

    name = "ztnb"

    def search_bounds(self) -> tuple[tuple[float, float], ...]:
        return (NEAR_ZERO, math.log(1e6)), (NEAR_ZERO, math.log(1e9))

    def matching(self, mean: float, aggregation: float) -> dict[str, float]:
        scale = max(2 * aggregation * (mean - 1), AT_ZERO)
        return {"clump_shape": (1 - aggregation) * (mean - 1 / mean) / scale, "clump_scale": scale}

    def thinned(self, effort: Any) -> Self:
        return with_leaves(self, [self.clump_shape, self.clump_scale * effort])

    def coordinates(self) -> list[Any]:
        log1p = numpy_for(self).log1p
        log_scale = log1p(self.clump_scale)
        return [log1p(self.clump_shape * log_scale), log_scale]

    def at(self, x: Array) -> Self:
        return with_leaves(self, [jnp.expm1(x[0]) / x[1], jnp.expm1(x[1])])

    def limits(self) -> list[Limit]:
        no_scale = self.clump_scale < _VANISHED
        no_mean = self.clump_shape * self.clump_scale < _VANISHED
        no_shape = self.clump_shape < _VANISHED / self.clump_scale * (1 + self.clump_scale)
        single = {"clump_shape": math.nan, "clump_scale": 0.0}
        return [
            Limit(
                no_scale & no_mean,
                "boundary",
                _SINGLE,
                "",
                single | {"clump_mean": 1.0, "clump_variance": 0.0},
                ("clump_scale",),
            ),
            Limit(
                no_scale & ~no_mean,
                "boundary",
                "clump sizes vary no more than Poisson counts",
                "",
                {"clump_shape": math.inf, "clump_scale": 0.0},
                ("clump_scale",),
            ),
            Limit(
                ~no_scale & no_shape,
                "boundary",
                "clump_shape has gone to 0, so the clumps have become logarithmic-series",
                "Report the mean and variance of a clump, which stay finite, in place of "
                "clump_shape.",
                {"clump_shape": 0.0},
                ("clump_shape",),
            ),
        ]

    def simplest_name(self) -> str:
        names = Single.name, TruncatedPoisson.name, Logarithmic.name
        simpler = zip(names, self.limits(), strict=True)
        return next((name for name, limit in simpler if limit.reached), self.name)


class Logarithmic(GammaMixed):
    """P(k) = share^k/(k L), where L = −log(1 − share) is the coordinate of the search.

    These are negative binomial clumps that are nearly all empty. Of the rest, one in 10¹³ differs
    from a logarithmic clump, so that law's sums serve, at any count.
    """

    clump_share: Array = parameter(Domain.PROBABILITY, symbol="r")

    name = "log"

    @property
    def clump_shape(self) -> Array:
        return 2e-13 / -jnp.log1p(-self.clump_share)

    @property
    def clump_scale(self) -> Array:
        return self.clump_share / (1 - self.clump_share)

    def log_prob(self, size: Array) -> Array:
        return size * jnp.log(self.clump_share) - jnp.log(-size * jnp.log1p(-self.clump_share))

    def matching(self, mean: float, aggregation: float) -> dict[str, float]:
        scale = max((mean - 1) * (2 + math.log(mean)), AT_ZERO)
        return {"clump_share": scale / (1 + scale)}

    def thinned(self, effort: Any) -> Self:
        share = self.clump_share
        return with_leaves(self, [share * effort / (1 - share + share * effort)])

    def is_proper(self) -> Array:
        return jnp.asarray((self.clump_share > 0) & (self.clump_share < 1))

    def check(self) -> None:
        if not 0 < self.clump_share < 1:
            raise InputError(
                f"clump_share must be above 0 and below 1, not {self.clump_share}. At 0, every "
                "clump holds one parasite: use P/1 or MP/1."
            )

    def search_bounds(self) -> tuple[tuple[float, float], ...]:
        return ((NEAR_ZERO, math.log(1e9)),)

    def coordinates(self) -> list[Any]:
        return [-numpy_for(self).log1p(-self.clump_share)]

    def at(self, x: Array) -> Self:
        return with_leaves(self, [-jnp.expm1(-x[0])])

    def limits(self) -> list[Limit]:
        values = {"clump_share": 0.0, "clump_mean": 1.0, "clump_variance": 0.0}
        reached = self.clump_share < _VANISHED
        return [Limit(reached, "boundary", _SINGLE, "", values, ("clump_share",))]

    def simplest_name(self) -> str:
        return Single.name if self.limits()[0].reached else self.name

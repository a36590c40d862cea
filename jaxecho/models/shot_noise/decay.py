"""The share of a clump that is left after some time."""

import abc
import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxecho.models.parameters import Domain, parameter, walk, with_leaves
from jaxecho.models.part import Part
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.special import log_upper_gamma

SOONEST, LATEST = 1e-14, 1e6
"""The times, in years, between which a curve is searched."""
_LEAST_SHARE = 1e-100
_STEP = 1e-4


class Decay(Part):
    """How a clump dies away: h(u), the share of it that is left u years after it arrived.

    Subclass it, declare each `parameter`, and define `remaining`. Then pass an instance to
    `shot_noise`. The curve must start at 1 and never rise. It may have corners and steps, and
    need not reach 0.
    """

    @abc.abstractmethod
    def remaining(self, elapsed: Array) -> Array:
        """The share of a clump that is left, written with `jax.numpy`.

        Args:
            elapsed: An array of times since the clump arrived, in years.

        Returns:
            The share at each time.
        """

    def log_remaining(self, elapsed: Array) -> Array:
        """−∞ where nothing is left, with derivatives of 0 there whatever the formula gives."""
        frozen, times = jax.lax.stop_gradient((self, elapsed))
        is_gone = frozen.remaining(times) < _LEAST_SHARE
        share = self.remaining(jnp.where(is_gone, SOONEST, elapsed))
        return jnp.where(is_gone, -jnp.inf, jnp.log(jnp.where(is_gone, 1.0, share)))

    def time_until(self, log_share: ArrayLike) -> Array:
        """The years until log h falls to `log_share`; infinite if it never does."""
        decay = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), self)
        log_share = jnp.asarray(log_share, float)
        never = jax.lax.stop_gradient(decay).log_remaining(jnp.full(1, LATEST))[0] > log_share
        time = _time_until(decay, jnp.where(never, 0.0, log_share))
        return jnp.where(log_share >= 0, 0.0, jnp.where(never, jnp.inf, time))


@jax.custom_jvp
def _time_until(decay: Decay, log_share: Array) -> Array:
    ends = (jnp.full(log_share.shape, math.log(end)) for end in (SOONEST, LATEST))
    return jnp.exp(bisect(lambda x: decay.log_remaining(jnp.exp(x)) > log_share, *ends, 58))


@_time_until.defjvp
def _time_until_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    decay, log_share = primals
    time, values = _time_until(decay, log_share), jnp.array(jax.tree.leaves(decay), float)
    after = time * (1 + 1e-13)
    height, fall = jax.jvp(decay.log_remaining, (after,), (jnp.ones_like(time),))
    is_smooth = (fall < 0) & (height > log_share - 1e-7)
    per_level = jnp.where(is_smooth, 1 / jnp.where(is_smooth, fall, 1.0), 0.0)
    change = per_level * tangents[1]
    if not values.size:
        return time, change
    rises = jax.jacfwd(lambda x: with_leaves(decay, x).log_remaining(after))(values)
    is_step = ~is_smooth & (height < log_share - 1e-7)
    slopes = jax.lax.cond(
        is_step.any(), lambda: _step_slopes(decay, log_share), lambda: jnp.zeros_like(rises)
    )
    slopes = jnp.where(is_smooth[..., None], -rises * per_level[..., None], slopes)
    slopes = jnp.where((is_smooth | is_step)[..., None], slopes, 0.0)
    return time, change + slopes @ jnp.array(jax.tree.leaves(tangents[0]))


def _step_slopes(decay: Decay, log_share: Array) -> Array:
    """Differentiating a curve does not show where its steps move to, but differences do."""
    values = jnp.array(jax.tree.leaves(decay))
    room = [
        {Domain.REAL: 1 + jnp.abs(value), Domain.PROBABILITY: value * (1 - value)}.get(
            declaration.domain, value
        )
        for _, declaration, value in walk(decay)
    ]
    steps = jax.lax.stop_gradient(_STEP * jnp.array(room) + 1e-300)
    moved = values + jnp.vstack([jnp.diag(steps), -jnp.diag(steps)])
    times = jax.vmap(lambda x: _time_until(with_leaves(decay, x), log_share), out_axes=-1)(moved)
    later, earlier = jnp.split(times, 2, axis=-1)
    return (later - earlier) / (2 * steps)


class Exponential(Decay):
    """h(u) = exp(−decay · u)."""

    decay: Array = parameter(symbol="λ")

    name = "exponential"

    def remaining(self, elapsed: Array) -> Array:
        return jnp.exp(self.log_remaining(elapsed))

    def log_remaining(self, elapsed: Array) -> Array:
        return -self.decay * elapsed

    def time_until(self, log_share: ArrayLike) -> Array:
        return jnp.maximum(-jnp.asarray(log_share), 0.0) / self.decay


class FixedDuration(Decay):
    """All of a clump is left until `duration`, and then none."""

    duration: Array = parameter(symbol="t_d")

    name = "fixed duration"

    def remaining(self, elapsed: Array) -> Array:
        return jnp.where(elapsed < self.duration, 1.0, 0.0)

    def time_until(self, log_share: ArrayLike) -> Array:
        return jnp.where(jnp.asarray(log_share) < 0, self.duration, 0.0)


class GammaLives(Decay):
    """h(u) = Q(stages, stages · decay · u): lives are gamma, with a mean of 1/decay."""

    decay: Array = parameter(symbol="λ")
    stages: Array = parameter(symbol="k")

    name = "gamma lives"

    def remaining(self, elapsed: Array) -> Array:
        return jnp.exp(self.log_remaining(elapsed))

    def log_remaining(self, elapsed: Array) -> Array:
        return log_upper_gamma(self.stages, self.stages * self.decay * elapsed)

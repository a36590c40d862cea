"""The share of a clump that is left after some time."""

import abc
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.models.component import Component, with_values
from jaxecho.models.parameters import Domain, parameter, walk_parameters, with_leaves
from jaxecho.models.shot_noise.jumps import ExponentialJumps, IntegratedJumps, Jumps, WholeJumps
from jaxecho.models.shot_noise.quadrature import (
    LATEST,
    LEVELS,
    SOONEST,
    Quadrature,
    adaptive_quadrature,
    quadrature_with_edges,
)
from jaxecho.numerics.compiling import brief_program
from jaxecho.numerics.precision import in_float64, is_float32, nan_unless, unshared
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.special import log_upper_gamma

_LEAST_SHARE = 1e-100
_STEP = 1e-4
_ROUNDING, _FLOAT32_ROUNDING = 1e-9, 1e-5
_CHECKED_TIMES = np.append(0.0, np.geomspace(1e-9, LATEST, 1500))


class Decay(Component):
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
        """log h: −∞ where nothing is left, with derivatives of 0 there whatever the formula."""
        frozen, times = jax.lax.stop_gradient((self, elapsed))
        # A formula may overflow long after the curve has ended. `check` refuses any other NaN.
        is_gone = ~(frozen.remaining(times) >= _LEAST_SHARE)
        is_gone &= frozen.remaining(jnp.full(1, SOONEST))[0] >= 0
        share = self.remaining(jnp.where(is_gone, SOONEST, elapsed))
        return jnp.where(is_gone, -jnp.inf, jnp.log(jnp.where(is_gone, 1.0, share)))

    def time_until(self, log_share: ArrayLike) -> Array:
        """The years until log h falls to `log_share`; infinite if it never does."""
        decay = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), self)
        log_share = jnp.asarray(log_share, float)
        never_falls = jax.lax.stop_gradient(decay).log_remaining(jnp.full(1, LATEST))[0] > log_share
        time = _time_until(decay, jnp.where(never_falls, 0.0, log_share))
        return jnp.where(log_share >= 0, 0.0, jnp.where(never_falls, jnp.inf, time))

    def quadrature(self) -> Quadrature:
        return adaptive_quadrature(self)

    def jumps(self, rate: Array, log_mean: Array, log_sd: Array) -> Jumps:
        """What is left of lognormal clumps that arrive at this rate. NaN if `check` would fail."""
        quadrature = self.quadrature()
        is_valid = self.is_proper() & quadrature.is_accurate()
        return IntegratedJumps(nan_unless(is_valid, rate), log_mean, log_sd, quadrature)

    def is_proper(self) -> Array:
        return ~_faults(jax.lax.stop_gradient(self))[1].any()

    @in_float64
    def check(self) -> None:
        share, faults, is_accurate = map(np.asarray, _diagnostics(self))
        law = with_values(self)
        codes = "decay.wrong_start", "decay.nan", "decay.negative", "decay.rises"
        for code, is_faulty in zip(codes, faults, strict=True):
            if is_faulty.any():
                time = _CHECKED_TIMES[is_faulty.argmax()]
                raise InputError(Message(code, law=law, share=share[0], time=time))
        if not is_accurate:
            raise InputError(Message("decay.too_rough", law=law))


def _faults(decay: Decay) -> tuple[Array, Bool[Array, "fault time"]]:
    """The curve, and where it starts amiss, is NaN before it has ended, is negative, and rises."""
    times = jnp.asarray(unshared(_CHECKED_TIMES))
    share = jnp.broadcast_to(decay.remaining(times), times.shape)
    # A formula may be 0/0 at the very start.
    share = share.at[0].set(jnp.where(jnp.isnan(share[0]), jnp.round(share[1], 4), share[0]))
    is_nan = jnp.isnan(share)
    rounding = _FLOAT32_ROUNDING if is_float32() else _ROUNDING
    least = jax.lax.cummin(jnp.where(is_nan, jnp.inf, share))
    starts_amiss = (_CHECKED_TIMES == 0) & (jnp.abs(share - 1) > rounding)
    rises = share > least + rounding
    return share, jnp.stack([starts_amiss, is_nan & (least > 1e-12), share < -rounding, rises])


@brief_program
def _diagnostics(decay: Decay) -> tuple[Array, Array, Array]:
    return *_faults(decay), decay.quadrature().is_accurate()


def _bisect_time(decay: Decay, log_share: Array, halvings: int) -> Array:
    first, last = (jnp.full(log_share.shape, math.log(end)) for end in (SOONEST, LATEST))
    log_time = bisect(lambda x: decay.log_remaining(jnp.exp(x)) > log_share, first, last, halvings)
    return jnp.exp(log_time)


@jax.custom_jvp
def _time_until(decay: Decay, log_share: Array) -> Array:
    return _bisect_time(decay, log_share, 58)


@_time_until.defjvp
def _time_until_jvp(
    primals: tuple[Decay, Array], tangents: tuple[Decay, Array]
) -> tuple[Array, Array]:
    decay, log_share = primals
    time = _time_until(decay, log_share)
    values = jnp.array(jax.tree.leaves(decay), float)
    after = time * (1 + 1e-13)
    log_h, slope_in_time = jax.jvp(decay.log_remaining, (after,), (jnp.ones_like(time),))
    is_smooth = (slope_in_time < 0) & (log_h > log_share - 1e-7)
    per_level = jnp.where(is_smooth, 1 / jnp.where(is_smooth, slope_in_time, 1.0), 0.0)
    change = per_level * tangents[1]
    if not values.size:
        return time, change
    jacobian = jax.jacfwd(lambda x: with_leaves(decay, x).log_remaining(after))(values)
    is_step = ~is_smooth & (log_h < log_share - 1e-7)
    slopes = jax.lax.cond(
        is_step.any(), lambda: _step_slopes(decay, log_share), lambda: jnp.zeros_like(jacobian)
    )
    slopes = jnp.where(is_smooth[..., None], -jacobian * per_level[..., None], slopes)
    slopes = jnp.where((is_smooth | is_step)[..., None], slopes, 0.0)
    return time, change + slopes @ jnp.array(jax.tree.leaves(tangents[0]))


def _step_slopes(decay: Decay, log_share: Array) -> Array:
    """The derivatives of a step's time, by central differences, as autodiff misses them."""
    values = jnp.array(jax.tree.leaves(decay))
    scales = [
        {Domain.REAL: 1 + jnp.abs(value), Domain.PROBABILITY: value * (1 - value)}.get(
            declaration.domain, value
        )
        for _, declaration, value in walk_parameters(decay)
    ]
    steps = jax.lax.stop_gradient(_STEP * jnp.array(scales) + 1e-300)
    moved = values[None] + jnp.vstack([jnp.diag(steps), -jnp.diag(steps)])
    times = jax.vmap(lambda x: _time_until(with_leaves(decay, x), log_share), out_axes=-1)(moved)
    later, earlier = jnp.split(times, 2, axis=-1)
    return (later - earlier) / jnp.expand_dims(2 * steps, range(log_share.ndim))


class BuiltIn(Decay):
    """A curve that is proper at any parameters."""

    def is_proper(self) -> Array:
        return jnp.array(True)

    def check(self) -> None:
        pass

    def remaining(self, elapsed: Array) -> Array:
        return jnp.exp(self.log_remaining(elapsed))


class Exponential(BuiltIn):
    """h(u) = exp(−decay · u)."""

    decay: Array = parameter(symbol="λ")

    name = "exponential"

    def log_remaining(self, elapsed: Array) -> Array:
        return -self.decay * elapsed

    def time_until(self, log_share: ArrayLike) -> Array:
        return jnp.maximum(-jnp.asarray(log_share), 0.0) / self.decay

    def jumps(self, rate: Array, log_mean: Array, log_sd: Array) -> Jumps:
        return ExponentialJumps(rate, log_mean, log_sd, self.decay)


class FixedDuration(BuiltIn):
    """All of a clump is left until `duration`, and then none."""

    duration: Array = parameter(symbol="t_d")

    name = "fixed duration"

    def log_remaining(self, elapsed: Array) -> Array:
        return jnp.where(elapsed < self.duration, 0.0, -jnp.inf)

    def time_until(self, log_share: ArrayLike) -> Array:
        return jnp.where(jnp.asarray(log_share) < 0, self.duration, 0.0)

    def jumps(self, rate: Array, log_mean: Array, log_sd: Array) -> Jumps:
        return WholeJumps(rate, log_mean, log_sd, self.duration)


class GammaLives(BuiltIn):
    """h(u) = Q(stages, stages · decay · u): lives are gamma, with a mean of 1/decay."""

    decay: Array = parameter(symbol="λ")
    stages: Array = parameter(symbol="k")

    name = "gamma lives"

    def log_remaining(self, elapsed: Array) -> Array:
        return log_upper_gamma(self.stages, self.stages * self.decay * elapsed)

    def quadrature(self) -> Quadrature:
        """The curve is smooth, so its panels need be neither exact nor split."""
        times = _bisect_time(jax.lax.stop_gradient(self), jnp.asarray(LEVELS), 16)
        return quadrature_with_edges(self, times)

    def jumps(self, rate: Array, log_mean: Array, log_sd: Array) -> Jumps:
        return IntegratedJumps(rate, log_mean, log_sd, self.quadrature())

"""Shot-noise probabilities for a table of ages by counts, by Laplace inversion."""

import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.models.base import Model
from jaxecho.models.schemes import Block, Scheme, Scores
from jaxecho.models.shot_noise.jumps import Jumps
from jaxecho.models.shot_noise.tails import log_tail_prob
from jaxecho.numerics import pairs
from jaxecho.numerics.batching import map_in_blocks
from jaxecho.numerics.compiling import brief_program
from jaxecho.numerics.inversion import FINE, Ray
from jaxecho.numerics.pairs import Pair

_EPSILON = 4e-16
_AGE_NODES = 64


def _clump_moments(model: Model, ray: Ray) -> Pair:
    """E U^z for a clump's size U. The clips keep sums finite far outside the accurate range."""
    return ray.lognormal_moments(jnp.clip(model.log_mean, -200, 200), jnp.minimum(model.log_sd, 25))


class _Transform:
    """The load's Laplace transform exp(−Ψ) along a ray, by age. `less_one` is exp(−Ψ) − 1."""

    def __init__(self, model: Model, ray: Ray, matrix: PyTree, ages: Array) -> None:
        self.ray = ray
        self.jumps = model.jumps()
        self.scale, self.moments = self.jumps.moments(ray.z, _clump_moments(model, ray), ages)
        (real, imaginary), psi_at_one = ray.exponent(self.moments, matrix)
        self.less_one = pairs.expm1(jnp.minimum(-self.scale * real, 40.0), -self.scale * imaginary)
        self.psi_at_one = (self.scale * psi_at_one)[:, 0]  # Ψ(1)

    def integrals(self, kernels: Float[Array, "two_s count"]) -> Float[Array, "age count"]:
        return jnp.concatenate(self.less_one, axis=1) @ kernels

    def noise(self) -> Float[Array, "age s"]:
        """A bound on the integrand's error: from rounding Ψ, and from growth beside the ray."""
        real, imaginary = self.less_one
        size = jnp.hypot(real + 1, imaginary)
        rounding = size * self.scale * self.ray.exponent_size(self.moments)
        growth = jnp.hypot(real, imaginary) * (1 + 0.01 * size**4)
        return jax.lax.stop_gradient(_EPSILON * (rounding + growth))


def _stacked(kernel: Pair) -> Array:
    """Columns k such that [Re g, Im g] · k = Im Σ gK."""
    return jnp.concatenate(kernel[::-1], axis=1).T


def _scores_with_tails(
    model: Model,
    jumps: Jumps,
    count: Array,
    age: Array,
    integral: Array,
    noise: Array,
    psi_at_one: Array,
) -> Scores:
    """Log probabilities, and which are exact. Those near rounding noise use `log_tail_prob`."""
    has_closed_form, log_closed, probability = model.probability_from_integral(
        count, age, integral, psi_at_one
    )
    noise = jax.lax.stop_gradient(noise + _EPSILON * jnp.abs(probability - integral)) + 1e-300
    log_inverted = jnp.log(jnp.maximum(probability, noise))
    digits = (log_inverted - jnp.log(noise)) / np.log(10)
    ramp = jnp.where(has_closed_form, 1.0, jnp.clip((digits - 1.5) / 2, 0.0, 1.0))
    trust = ramp**2 * (3 - 2 * ramp)  # smoothstep, from 1.5 to 3.5 significant digits
    log_inverted = jnp.where(has_closed_form, log_closed, log_inverted)

    def blend() -> Array:
        tail = jax.vmap(lambda y, t: log_tail_prob(model, jumps, y, t))(count, age)
        return jnp.where(ramp < 1, trust * log_inverted + (1 - trust) * tail, log_inverted)

    log_prob = jax.lax.cond((ramp < 1).any(), blend, lambda: log_inverted)
    return jnp.minimum(log_prob, 0.0), ramp == 1


def score_hosts(model: Model, count: Array, age: Array) -> Scores:
    """Score each host on the finest grid, with no work shared between hosts."""
    transform = _Transform(model, FINE, FINE.matrix, age)
    kernel = model.kernel(FINE, count)
    integral = jnp.sum(pairs.times(transform.less_one, kernel)[1], axis=1)
    noise = jnp.sum(transform.noise() * jnp.hypot(*kernel), axis=1)
    return _scores_with_tails(
        model, transform.jumps, count, age, integral, noise, transform.psi_at_one
    )


def rounded_moments(model: Model, age: Array, *, up: bool) -> tuple[Array, Array]:
    """Mean and variance of floor(X), or with `up` of ceil(X), for the load X.

    E floor(X) = Σ P(X > y) and E floor(X)² = Σ (2y − 1) P(X > y). Inside the inversion both
    sums are geometric, and less the integrals that give E X and E X² they are regular at s = 0.
    """
    s = FINE.s
    is_small = np.abs(s) < 0.1
    near, far = np.where(is_small, s, 0.0), np.where(is_small, 1.0, s)
    ratio = np.exp(far) / -np.expm1(far)
    series = np.polynomial.Polynomial([-1 / 2, -1 / 12, 0, 1 / 720, 0, -1 / 30240, 0, 1 / 1209600])
    first = np.where(is_small, series(near), ratio + 1 / far)
    slope = np.where(is_small, series.deriv()(near), ratio * (1 + ratio) - 1 / far**2)

    kernels = np.stack([first, 2 * slope - first]) * FINE.weight

    def shifts(age: Array) -> list[Array]:
        transform = _Transform(model, FINE, FINE.matrix, age)
        return list(-transform.integrals(_stacked((kernels.real, kernels.imag))).T)

    shift, square_shift = map_in_blocks(shifts, age, block=model.block_size)
    load_mean, load_variance = model.load_moments(age)
    mean = load_mean + shift
    variance = load_variance - load_mean * (1 + 2 * shift) - shift**2 + square_shift
    if not up:
        return mean, variance
    infected = -jnp.expm1(-model.jumps().arrivals(age))
    return mean + infected, variance + (2 * mean + infected) * (1 - infected)


@brief_program
def _kernels(model: Model, ray: Ray, counts: Array) -> Array:
    return _stacked(model.kernel(ray, counts))


@dataclasses.dataclass(frozen=True)
class FineRay(Scheme):
    """As accurate as `log_prob`. A point is flagged exact unless it used `log_tail_prob`."""

    ray: Ray = FINE

    tabulates: ClassVar[bool] = True

    def constants(self) -> np.ndarray:
        return self.ray.matrix

    def prepare(self, model: Model, counts: Array | np.ndarray) -> Array:
        return _kernels(model, self.ray, counts)

    def score(self, model: Model, block: Block, constants: Array, prepared: Array) -> Scores:
        transform = _Transform(model, self.ray, constants, block.ages)
        integral = block.pick(transform.integrals(prepared))
        # `prepared` stacks the kernels' imaginary and real parts, so `hypot` gives their modulus.
        noise = block.pick(transform.noise() @ jnp.hypot(*jnp.split(prepared, 2)))
        psi_at_one = transform.psi_at_one[block.row]
        return _scores_with_tails(
            model, transform.jumps, block.count, block.age, integral, noise, psi_at_one
        )


@dataclasses.dataclass(frozen=True)
class QuickRay(FineRay):
    """A coarser grid, for broad clumps, few of them, and counts that are not far in a tail."""

    smallest_log_sd: float = 0.0
    most_clumps: float = 0.0

    most_ages: ClassVar[int] = 4096

    def suits(self, model: Model) -> Array:
        is_broad = (model.log_sd >= self.smallest_log_sd) & (model.log_sd <= 4.5)
        return is_broad & (model.log_mean >= -3) & (model.log_mean <= 12)

    def score(self, model: Model, block: Block, constants: Array, prepared: Array) -> Scores:
        integral, psi_at_one, is_accurate = self.integrals(model, block, constants, prepared)
        count = block.count
        has_closed_form, log_closed, probability = model.probability_from_integral(
            count, block.age, integral, psi_at_one
        )
        log_prob = jnp.where(has_closed_form, log_closed, jnp.log(jnp.maximum(probability, 1e-30)))
        is_above_noise = has_closed_form | (probability * jnp.maximum(count, 1.0) > 1e-6)
        is_suited = self.suits(model) & (psi_at_one <= self.most_clumps)
        return log_prob, is_above_noise & is_accurate & is_suited

    def integrals(
        self, model: Model, block: Block, matrix: Array, kernels: Array
    ) -> tuple[Array, Array, Array]:
        """Each point's integral, its Ψ(1), and whether they are accurate.

        Both are smooth in the logarithm of age, so among many ages they are interpolated.
        """
        if block.ages.size <= 2 * _AGE_NODES:
            transform = _Transform(model, self.ray, matrix, block.ages)
            integral = block.pick(transform.integrals(kernels))
            return integral, transform.psi_at_one[block.row], jnp.array(True)
        log_ages, weights, last_terms = _chebyshev_interpolation(jnp.log(block.ages), _AGE_NODES)
        transform = _Transform(model, self.ray, matrix, jnp.exp(log_ages))
        # Relative to Ψ(1), the small probabilities of the young keep their digits.
        size = jnp.maximum(transform.psi_at_one, 1e-200)
        table = transform.integrals(kernels) / size[:, None]
        psi_at_one = jnp.exp(weights @ jnp.log(size))[block.row]
        relative = block.pick_from_product(weights, table)
        error = jnp.abs(last_terms @ table).sum(axis=0)[block.column]
        needs_no_integral = (block.count == 0) & model.poisson_counts
        is_accurate = (error <= 1e-6 * jnp.abs(relative)) | needs_no_integral
        is_accurate &= jnp.abs(last_terms @ jnp.log(size)).sum() < 1e-7
        return relative * psi_at_one, psi_at_one, is_accurate


@dataclasses.dataclass(frozen=True)
class WholeClumpsRay(QuickRay):
    """Where clumps last whole, a law is a Poisson mixture of the laws of 1, 2, … clumps.

    Those laws do not depend on age, so each is inverted once.
    """

    def integrals(
        self, model: Model, block: Block, matrix: Array, kernels: Array
    ) -> tuple[Array, Array, Array]:
        k = np.arange(1.0, 13 + 3 * self.most_clumps)
        exponent, psi_at_one = self.ray.exponent(_clump_moments(model, self.ray), matrix)
        # The powers of one clump's transform, less one, by doubling.
        powers = -exponent[0], -exponent[1]
        while (size := len(powers[0])) < k.size:
            last, first = (tuple(p[rows] for p in powers) for rows in np.s_[-1:, : k.size - size])
            product = pairs.times(first, last)
            powers = tuple(jnp.vstack([powers[i], first[i] + last[i] + product[i]]) for i in (0, 1))  # type: ignore[assignment]
        arrivals = model.jumps().arrivals(block.ages)[:, None]
        shares = jnp.exp(k[None] * jnp.log(arrivals) - arrivals - np.cumsum(np.log(k))[None])
        integral = block.pick_from_product(shares, jnp.concatenate(powers, axis=1) @ kernels)
        point_arrivals = arrivals[block.row, 0]
        return integral, point_arrivals * psi_at_one[0, 0], point_arrivals <= self.most_clumps


def _chebyshev_interpolation(
    x: Float[Array, " x"], size: int
) -> tuple[Float[Array, " node"], Float[Array, "x node"], Float[np.ndarray, "2 node"]]:
    """Nodes that span `x`, and two matrices to apply to a function's values at them.

    The first gives its values at `x`. The second gives the last two coefficients of its Chebyshev
    series, whose size is that of the error.
    """
    angles = np.pi * (np.arange(size) + 0.5) / size
    low, high = x.min(), x.max()
    nodes = (low + high) / 2 + (high - low) / 2 * np.cos(angles)
    gap = x[:, None] - nodes[None]
    signs = ((-1.0) ** np.arange(size) * np.sin(angles))[None]
    weights = signs / jnp.where(gap == 0, 1e-200 * jnp.sign(signs), gap)
    last_terms = 2 / size * np.cos(np.outer([size - 2, size - 1], angles))
    return nodes, weights / weights.sum(axis=1, keepdims=True), last_terms

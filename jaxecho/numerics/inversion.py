"""Laplace inversion for a Poisson sum of lognormal jumps, along a ray in the complex plane.

With transform exp(−Ψ(s)) and g = expm1(−Ψ), each probability is Im ∫ g(s) K(s) dv / π along
s = exp(v + i(π/2 + tilt)), for a kernel K that depends on the count alone. For lognormal U,

    E[1 − e^(−sU)] = (1/2π) ∫ Γ(1 − z)/z · s^z · exp(μz + σ²z²/2) dy,   z = c + iy,

so Ψ at every node is a product with a constant matrix. Both integrals use the trapezoid rule.
"""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics import pairs
from jaxecho.numerics.pairs import Pair


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Ray:
    """A pair of grids. A larger tilt allows a longer step, but needs a larger σ.

    v advances by `step` from `even_from` to `even_to`, and then by steps that grow on the scale
    `stretch` for a further `margin`. There are `z_count` values of z, `z_above` of them above
    the real axis.
    """

    tilt: float
    step: float
    even_from: float
    even_to: float
    stretch: float
    margin: float
    z_real: float
    z_step: float
    z_above: int
    z_count: int

    @functools.cached_property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """log s and dv/π. Beyond the even part the step grows, as the integrand is plain there."""
        reach = self.stretch * math.log(self.margin / self.stretch)
        u = np.arange(self.even_from - reach, self.even_to + reach, self.step)
        below = np.exp((self.even_from - u) / self.stretch)
        above = np.exp((u - self.even_to) / self.stretch)
        v = u + self.stretch * (above - below)
        return v + 1j * (np.pi / 2 + self.tilt), (1 + above + below) * self.step / np.pi

    @property
    def s(self) -> np.ndarray:
        return np.exp(self._nodes[0])

    @property
    def weight(self) -> np.ndarray:
        return self._nodes[1]

    @functools.cached_property
    def z(self) -> np.ndarray:
        return self.z_real + 1j * self.z_step * (self.z_above - np.arange(self.z_count))

    @functools.cached_property
    def _powers(self) -> np.ndarray:
        """Γ(1 − z)/z · s^z · dy/2π for every z and s, with a last column for s = 1."""
        from scipy.special import loggamma

        z = self.z[:, None]
        log_s = np.append(self._nodes[0], 0.0)
        return np.exp(loggamma(1 - z) + z * log_s) / z * self.z_step / (2 * np.pi)

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """Pass this to `exponent`; as an argument it stays out of the compiled program."""
        return pairs.as_real_matrix(self._powers)

    def lognormal_moments(self, log_mean: Array, log_sd: Array) -> Pair:
        """E U^z."""
        linear, square = pairs.of(self.z), pairs.of(self.z**2 / 2)
        return pairs.exp(*(log_mean * linear[i] + log_sd**2 * square[i] for i in range(2)))

    def exponent(self, moments: Pair, matrix: Array) -> tuple[Pair, Float[Array, "row 1"]]:
        """Σ (1 − e^(−su)) over jumps u whose Σ u^z is `moments`: on the ray, and at s = 1."""
        real, imaginary = jnp.split(jnp.concatenate(moments, axis=1) @ matrix, 2, axis=1)
        return (real[:, :-1], imaginary[:, :-1]), real[:, -1:]

    def exponent_size(self, moments: Pair) -> Float[Array, "row s"]:
        """The total size of the terms that `exponent` adds up, which sets its rounding error."""
        sizes = np.abs(self._powers[:, :-1])
        return jnp.outer(jnp.hypot(*moments) @ sizes[:, 0], sizes[0] / sizes[0, 0])

    def poisson_kernel(self, count: Float[Array, " y"]) -> Pair:
        """K for P(Poisson(X) = count), count ≥ 1."""
        s = self.s
        log_complement = np.log1p(np.abs(s) ** 2 - 2 * s.real) / 2 + 1j * np.angle(1 - s)
        return pairs.times(_exp_outer(count + 1, -log_complement), pairs.of(s * self.weight))

    def interval_kernel(self, start: Float[Array, " y"]) -> Pair:
        """K for P(start < X ≤ start + 1). At start = 0 it gives −P(X > 1)."""
        inner, first = (pairs.of(f(self.s) * self.weight) for f in (np.expm1, np.exp))
        real, imaginary = (jnp.where(start[:, None] > 0, inner[i], first[i]) for i in range(2))
        return pairs.times(_exp_outer(start, self.s), (real, imaginary))


def _exp_outer(real: Array, exponent: np.ndarray) -> Pair:
    return pairs.exp(*(real[:, None] * component for component in pairs.of(exponent)))


FINE = Ray(0.3, 0.045, -21.0, 7.0, 1.0, 29.0, 0.33, 0.058, 130, 496)
MEDIUM = Ray(0.7, 0.14, -18.0, 5.5, 1.0, 20.0, 0.38, 0.08, 64, 192)
COARSE = Ray(1.3, 0.34, -16.5, 4.5, 1.0, 17.0, 0.4, 0.085, 31, 88)

"""Where a resampled survey's maximum will be, nearly, before any search.

A resample only reweights the survey's cells. With each cell's log-probability known as a
polynomial near the fit, the resample's log-likelihood is a polynomial too, which costs little to
maximise. The search starts there, and still judges convergence by the exact gradient.

It pays where the likelihood is dear. On one core, 2,000 refits of PT to example:dogs take 2.8 s,
not 4.9 s; those of MP/ztnb to example:sheep take 0.35 s either way. It compiles in about 1 s.
"""

import functools
import itertools
import math
from collections import Counter
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.inference.row_maps import row_map
from jaxecho.inference.search.maximum import Maximum
from jaxecho.inference.search.problem import Problem
from jaxecho.numerics.batching import pad

_MOST_TERMS = 210
_DEGREES = (6, 5, 4, 3)
_PROBES_FOR_A_TERM = 2
_MOST_CELLS = 1 << 13
_NEWTON_STEPS = 12
_LONGEST_STEP = 1.5
_SETTLED = 3e-3
_REACH = 6.0
"""In standard errors. Further out, the polynomial says little."""
_MOST_BENDING = 50.0
"""A curvature is trusted within this factor of the fit's own. The test of convergence uses it."""


class Monomials(NamedTuple):
    """The products of `size` variables up to `degree`, lowest degree first.

    Each is divided by the factorials of its powers, so differentiating only moves coefficients.
    """

    factors: np.ndarray
    """The variables of each, padded with `size`, which stands for 1."""
    inverse_factorials: np.ndarray
    twice_raised: np.ndarray
    """For each pair of variables and each product of degree − 2 or less, the product of all."""
    pair: np.ndarray

    def at(self, u: np.ndarray | Array, terms: int | None = None) -> np.ndarray | Array:
        """Evaluate the first `terms` monomials. The variables lie along the last axis of `u`."""
        xp = u.__array_namespace__()
        extended = xp.concat([u, xp.ones((*u.shape[:-1], 1))], axis=-1)
        return extended[..., self.factors[:terms]].prod(axis=-1) * self.inverse_factorials[:terms]


@functools.cache
def monomials(size: int, degree: int) -> Monomials:
    factors = [
        product
        for order in range(degree + 1)
        for product in itertools.combinations_with_replacement(range(size), order)
    ]
    number = {product: n for n, product in enumerate(factors)}
    pairs, lower = [f for f in factors if len(f) == 2], [f for f in factors if len(f) <= degree - 2]
    return Monomials(
        np.array([product + (size,) * (degree - len(product)) for product in factors], np.int32),
        np.array([1 / math.prod(map(math.factorial, Counter(f).values())) for f in factors]),
        np.array([[number[tuple(sorted(pair + f))] for f in lower] for pair in pairs], np.int32),
        np.array([[pairs.index((min(i, j), max(i, j))) for i in range(size)] for j in range(size)]),
    )


class HeadStart(eqx.Module):
    """The polynomials are in u, where the search's coordinates are `centre` + `scale` u."""

    degree: int = eqx.field(static=True)
    centre: Float[Array, " x"]
    covariance: Float[Array, "x x"]
    scale: Float[Array, "x p"]
    by_cell: Float[Array, "term cell"]
    shared: Float[Array, " term"]
    """The part of the cost that belongs to no cell, which is any prior's."""

    @classmethod
    def around(cls, problem: Problem, maximum: Maximum) -> "HeadStart | None":
        """Fit the polynomials; None if the likelihood has kinks, or they would be too large."""
        free, size = problem.free, int(problem.free.sum())
        degrees = [d for d in _DEGREES if math.comb(size + d, d) <= _MOST_TERMS]
        if problem.edges or problem.copies.size > _MOST_CELLS or not (size and degrees):
            return None
        products = monomials(size, degrees[0])
        centre = maximum.solution.position
        covariance = maximum.covariance_guess
        scale = np.zeros((free.size, size))
        scale[free] = np.linalg.cholesky(covariance[np.ix_(free, free)])

        probes = _PROBES_FOR_A_TERM * len(products.factors)
        spread = np.random.default_rng(0).standard_normal((probes, size))
        points = np.clip(centre + spread @ scale.T, *problem.box(centre))
        solutions, scores = problem.probe(maximum.level, points)
        with np.errstate(invalid="ignore"):
            costs = np.column_stack([-scores, solutions.cost + scores @ problem.copies])
        if not np.isfinite(costs).all():
            return None
        u = np.linalg.solve(scale[free], (points - centre)[:, free].T).T
        fitted = np.linalg.lstsq(products.at(u), costs, rcond=None)[0]
        by_cell = pad(fitted[:, :-1].T, problem.padded_terms, 0.0).T
        arrays: PyTree = centre, covariance, scale, by_cell, fitted[:, -1]
        return jax.device_put(cls(degrees[0], *arrays))


@row_map
def head_start(guide: HeadStart, hosts: Float[Array, "survey cell"], number: Array) -> PyTree:
    """A start and a covariance for one survey: the fit's own, if the polynomial is no guide."""
    products = monomials(guide.scale.shape[1], guide.degree)
    u, inverse, trusted = minimum(products, guide.by_cell @ hosts[number] + guide.shared)
    start = jnp.where(trusted, guide.centre + guide.scale @ u, guide.centre)
    return start, jnp.where(trusted, guide.scale @ inverse @ guide.scale.T, guide.covariance)


def _inverse(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """By Gauss–Jordan sweeps. NaN unless the matrix is positive definite."""

    def sweep(i: Array, matrix: Array) -> Array:
        row = matrix[i]
        is_pivot = np.arange(len(matrix)) == i
        pivot, edge = jnp.where(row[i] > 0, row[i], jnp.nan), jnp.where(is_pivot, -1.0, row)
        on_edge = is_pivot[:, None] | is_pivot[None, :]
        return jnp.where(on_edge, 0.0, matrix) - jnp.outer(edge, edge) / pivot

    return -jax.lax.fori_loop(0, len(matrix), sweep, matrix)


def minimum(products: Monomials, coefficients: Float[Array, " term"]) -> tuple[Array, Array, Array]:
    """Newton's method from 0: the point, the inverse Hessian there, and whether to trust them."""
    size = len(products.pair)
    lower = products.twice_raised.shape[1]
    slope, second = coefficients[1 : size + 1], coefficients[products.twice_raised]
    mean_from_zero = 1 / (1 + np.sum(products.factors[:lower] < size, axis=1))
    weightings = np.stack([np.ones(lower), mean_from_zero])

    def improve(state: PyTree) -> PyTree:
        u, *_, count = state
        weights = weightings * products.at(u, lower)[None]
        hessian, mean_hessian = jnp.sum(weights[:, None] * second[None], axis=2)[:, products.pair]
        # The gradient has grown from its value at 0 by the mean Hessian on the way here.
        gradient = slope + jnp.sum(mean_hessian * u[None], axis=1)
        inverse = _inverse(hessian)
        step = jnp.sum(inverse * gradient[None], axis=1)
        step = jnp.where(jnp.isnan(step).any(), gradient, step)
        length = jnp.linalg.norm(step)
        u -= step / jnp.maximum(length / _LONGEST_STEP, 1.0)
        return u, hessian, inverse, length, count + 1

    def is_moving(state: PyTree) -> Array:
        u, _, _, length, count = state
        return (length >= _SETTLED) & (jnp.linalg.norm(u) < _REACH) & (count < _NEWTON_STEPS)

    start = jnp.zeros(size), jnp.eye(size), jnp.eye(size), jnp.inf, 0
    u, hessian, inverse, length, _ = jax.lax.while_loop(is_moving, improve, start)
    bending = jnp.maximum(jnp.linalg.norm(hessian), jnp.linalg.norm(inverse))
    is_trusted = (length < _SETTLED) & (jnp.linalg.norm(u) < _REACH) & (bending < _MOST_BENDING)
    return u, inverse, is_trusted

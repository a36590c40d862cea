"""Where a resampled survey's maximum will be, nearly, before any search.

A resample only reweights the survey's cells. With each cell's log-probability known as a
polynomial near the fit, the resample's log-likelihood is a polynomial too, which costs little to
maximise. The search starts there, and still judges convergence by the exact gradient.
"""

import dataclasses
import itertools
import math
from collections import Counter
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecho.inference.problem import Problem
from jaxecho.inference.search import Maximum

_MOST_TERMS, _DEGREES = 210, (6, 5, 4, 3)
_PROBES_FOR_A_TERM = 2
_MOST_CELLS = 1 << 13
_NEWTON_STEPS, _LONGEST_STEP, _SETTLED = 12, 1.5, 3e-3
_REACH = 6.0
"""In standard errors. Further out, the polynomial says little."""
_CURVATURES = 0.02, 50.0
"""Trusted, as multiples of the fit's own. The search's test of convergence rests on them."""


class Monomials:
    """The products of `size` variables up to `degree`, lowest degree first.

    Each is divided by the factorials of its powers, so differentiating only moves coefficients.
    """

    def __init__(self, size: int, degree: int) -> None:
        factors = [
            chosen
            for order in range(degree + 1)
            for chosen in itertools.combinations_with_replacement(range(size), order)
        ]
        self.size, self.degree = size, degree
        self.ends = [math.comb(size + order, order) for order in range(degree + 1)]
        number = {chosen: n for n, chosen in enumerate(factors)}
        self.parent = np.array([number[chosen[:-1]] for chosen in factors])
        self.last = np.array([0, *(chosen[-1] for chosen in factors[1:])])
        self.inverse_factorials = np.array(
            [1 / math.prod(map(math.factorial, Counter(chosen).values())) for chosen in factors]
        )
        pairs, lower = factors[self.ends[1] : self.ends[2]], factors[: self.ends[degree - 2]]
        self.twice_raised = np.array(
            [[number[tuple(sorted(pair + chosen))] for chosen in lower] for pair in pairs]
        )
        self.pair = np.array(
            [[pairs.index((min(i, j), max(i, j))) for i in range(size)] for j in range(size)]
        )
        self.mean_from_zero = np.array([1 / (len(chosen) + 1) for chosen in lower])

    def at(self, u: Float[np.ndarray, "row p"], degree: int) -> Float[np.ndarray, "row term"]:
        values, variables = np.ones((self.ends[degree], len(u))), u.T.copy()
        for start, end in itertools.pairwise(self.ends[: degree + 1]):
            factors = values[self.parent[start:end]], variables[self.last[start:end]]
            np.multiply(*factors, out=values[start:end])
        return values.T * self.inverse_factorials[: len(values)]


@dataclasses.dataclass(frozen=True, eq=False)
class HeadStart:
    """The polynomials are in u, where the search's coordinates are `centre` + `scale` u."""

    centre: Float[np.ndarray, " x"]
    covariance: Float[np.ndarray, "x x"]
    scale: Float[np.ndarray, "x p"]
    monomials: Monomials
    by_cell: Float[np.ndarray, "cell term"]
    shared: Float[np.ndarray, " term"]
    """The part of the cost that belongs to no cell, which is any prior's."""

    @classmethod
    def around(cls, problem: Problem, maximum: Maximum) -> Self | None:
        """None where the likelihood is not smooth, or the polynomials would be too large."""
        free, size = problem.free, int(problem.free.sum())
        degrees = [d for d in _DEGREES if math.comb(size + d, d) <= _MOST_TERMS]
        if problem.edges or len(problem.cells) > _MOST_CELLS or not (size and degrees):
            return None
        monomials, centre = Monomials(size, degrees[0]), maximum.landing.position
        covariance, scale = maximum.covariance_guess, np.zeros((free.size, size))
        scale[free] = np.linalg.cholesky(covariance[np.ix_(free, free)])

        probes = _PROBES_FOR_A_TERM * monomials.ends[-1]
        spread = np.random.default_rng(0).standard_normal((probes, size))
        points = np.clip(centre + spread @ scale.T, *problem.box(centre))
        landings, scores = problem.probe(maximum.level, points)
        costs = np.column_stack([-scores, landings.cost + scores @ problem.cells.hosts])
        if not np.isfinite(costs).all():
            return None
        u = np.linalg.solve(scale[free], (points - centre)[:, free].T).T
        fitted = np.linalg.lstsq(monomials.at(u, monomials.degree), costs, rcond=None)[0]
        return cls(centre, covariance, scale, monomials, fitted[:, :-1].T.copy(), fitted[:, -1])

    @property
    def bytes_each(self) -> int:
        """The working memory for a row, with room for copies."""
        return 24 * (self.monomials.twice_raised.size + sum(self.by_cell.shape))

    def starts(
        self, hosts: Float[np.ndarray, "row cell"]
    ) -> tuple[Float[np.ndarray, "row x"], Float[np.ndarray, "row x x"]]:
        """A start and a covariance for each row: the fit's own, if the polynomial is no guide."""
        # Row by row, the products are too small for BLAS to start threads beside the runner's.
        coefficients = (hosts[:, None] @ self.by_cell)[:, 0] + self.shared
        u, hessian, settled = _minimise(self.monomials, coefficients)
        rows: Int[np.ndarray, " row"] = np.flatnonzero(settled)
        curvatures = np.linalg.eigvalsh(hessian[rows])
        rows = rows[(curvatures[:, 0] > _CURVATURES[0]) & (curvatures[:, -1] < _CURVATURES[1])]
        starts = np.tile(self.centre, (len(hosts), 1))
        covariances = np.tile(self.covariance, (len(hosts), 1, 1))
        starts[rows] += u[rows] @ self.scale.T
        covariances[rows] = self.scale @ np.linalg.inv(hessian[rows]) @ self.scale.T
        return starts, covariances


def _minimise(
    monomials: Monomials, coefficients: Float[np.ndarray, "row term"]
) -> tuple[Float[np.ndarray, "row p"], Float[np.ndarray, "row p p"], Bool[np.ndarray, " row"]]:
    """Newton's method from 0: each polynomial's point, its Hessian there, and if it settled."""
    degree, size, count = monomials.degree, monomials.size, len(coefficients)
    slopes, bends = coefficients[:, 1 : size + 1], coefficients.T.copy()[monomials.twice_raised]
    u, hessians = np.zeros((count, size)), np.zeros((count, size, size))
    settled, rows = np.zeros(count, bool), np.arange(count)
    for _ in range(_NEWTON_STEPS):
        values = monomials.at(here := u[rows], degree - 2)
        hessian, mean_hessian = (
            np.einsum("ptr,rt->rp", bends, weights)[:, monomials.pair]
            for weights in (values, values * monomials.mean_from_zero)
        )
        hessians[rows] = hessian
        # The gradient has grown from its value at 0 by the mean Hessian on the way here.
        gradient = slopes[rows] + np.einsum("rij,rj->ri", mean_hessian, here)
        try:
            step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
        except np.linalg.LinAlgError:
            break
        step = np.where(np.sum(step * gradient, axis=1, keepdims=True) > 0, step, gradient)
        length = np.linalg.norm(step, axis=1)
        u[rows] -= step / np.maximum(length / _LONGEST_STEP, 1.0)[:, None]
        near = np.linalg.norm(u[rows], axis=1) < _REACH
        settled[rows] = near & (length < _SETTLED)
        if not (moving := near & ~settled[rows]).all():
            rows, bends = rows[moving], bends.compress(moving, axis=-1)
        if rows.size == 0:
            break
    return u, hessians, settled

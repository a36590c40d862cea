"""Searches on one survey, a step at a time, which need far less compiling than whole ones.

Only the likelihood's gradient is compiled for each model, and nested models share even that. One
program takes the optimiser's step for them all.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.inference.search import kernel
from jaxecho.inference.search.kernel import LocalSolution, Objective, SearchTask
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.numerics.bfgs import TOLERANCE, BfgsSearch, BfgsState, SearchRules
from jaxecho.numerics.compiling import brief_program, program

_FEWEST_COORDINATES = 8
Fields = tuple[Array, ...]
"""The leaves of a Search, since a stored program returns only plain tuples."""


def _unpack(fields: Fields) -> BfgsSearch:
    return BfgsSearch(BfgsState._make(fields[:-2]), *fields[-2:])


@brief_program
def _begin(rules: SearchRules, starts: Array) -> tuple[Fields, Array]:
    """The searches' fields, and their first points."""
    searches = jax.vmap(lambda rules, x: rules.begin(x, jnp.array(False)))(rules, starts)
    return tuple(jax.tree.leaves(searches)), searches.state.trial


@functools.partial(program, as_one_kernel=True)
def _step(rules: SearchRules, fields: Fields, unfinished: Array, *evaluated: Array) -> PyTree:
    """The searches' fields, their next points, and which are unfinished and have converged."""

    def step_search(row: PyTree) -> PyTree:
        row_rules, row_fields, is_moving, evaluated = row
        search = _unpack(row_fields)
        search = jax.lax.cond(is_moving, lambda: row_rules.step(search, *evaluated), lambda: search)
        is_moving &= row_rules.is_unfinished(search)
        converged = row_rules.conclude(search).converged
        return tuple(jax.tree.leaves(search)), search.state.trial, is_moving, converged

    return jax.lax.map(step_search, (rules, fields, unfinished, evaluated))


class Stepwise:
    """Takes up to `size` searches or points at a time."""

    def __init__(
        self, objective: Objective, likelihood: Likelihood, hosts: np.ndarray, size: int
    ) -> None:
        self.objective, self.size = objective, size
        compiled = objective
        pinned = np.full(objective.fixed.size, np.nan)
        is_plain = objective.prior is None and np.isnan(objective.fixed).all()
        if is_plain and (wider := objective.template.wider()):
            pinned = np.array(wider.pinned)
            compiled = Objective(wider.model, np.full(pinned.size, np.nan), None)
        pinned = pad(pinned, padded_size(pinned.size, _FEWEST_COORDINATES), 0.0)
        self.pinned, self.moving = pinned, np.flatnonzero(np.isnan(pinned))
        self.evaluate = kernel.evaluate.program.bound(
            compiled, likelihood, pad(hosts, likelihood.size, 0.0), np.isnan(pinned)
        )

    def _widened(self, points: np.ndarray, fill: float | np.ndarray) -> np.ndarray:
        """Pad the points to the compiled program's rows and coordinates, the latter with `fill`."""
        wide = np.full((self.size, self.pinned.size), fill)
        wide[:, self.moving] = pad(points, self.size)
        return wide

    def probe(self, points: np.ndarray) -> tuple[LocalSolution, np.ndarray]:
        """A solution at each point, and each cell's score there."""
        count = len(points)
        wide = self._widened(points, self.pinned)
        evaluated = self.evaluate((wide, np.arange(self.size) < count))
        cost, gradient, exact, scores = map(np.asarray, evaluated)
        usable = np.isfinite(cost) & np.isfinite(gradient).all(axis=1)
        cost, gradient = np.where(usable, cost, np.inf), np.where(usable[:, None], gradient, 0.0)
        flags = np.zeros(self.size, bool), exact & usable, np.ones(self.size, np.int32)
        return self._solution(count, wide, cost, gradient, *flags), scores[:count]

    def run(self, tasks: SearchTask, most: int) -> LocalSolution:
        count = len(tasks.start)
        size = self.size
        lower, upper = self._widened(tasks.lower, -np.inf), self._widened(tasks.upper, np.inf)
        covariance = np.tile(np.eye(self.pinned.size), (size, 1, 1))
        covariance[:, self.moving[:, None], self.moving] = pad(tasks.covariance, size)
        noise = self.objective.template.traits.rounding_noise
        settings = np.int32(most), float(noise), TOLERANCE
        rules = SearchRules._make([lower, upper, covariance, *(np.full(size, x) for x in settings)])
        fields, trial = _begin(rules, self._widened(tasks.start, self.pinned))
        step = _step.bound(rules)
        unfinished = np.arange(size) < count
        while np.asarray(unfinished).any():
            cost, gradient, exact, _ = self.evaluate((trial, unfinished))
            fields, trial, unfinished, converged = step(fields, unfinished, cost, gradient, exact)
        state, exact, evaluations = _unpack(fields)
        ended = state.position, state.cost, state.gradient, converged, exact, evaluations
        return self._solution(count, *map(np.asarray, ended))

    def _solution(self, count: int, *wide: np.ndarray) -> LocalSolution:
        """Strip the padding from a solution's fields, and add its quantities."""
        position, cost, gradient, *flags = wide
        position, gradient = position[:, self.moving], gradient[:, self.moving]
        cost, quantities = kernel.settle(self.objective, position, cost, gradient)
        fields = position, cost, gradient, *flags, quantities
        return LocalSolution(*(np.array(field)[:count] for field in fields))

"""Searches on one survey, a step at a time, which need far less compiling than whole ones.

Only the likelihood's gradient is compiled for each model, and nested models share even that. One
program takes the optimiser's step for them all.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.inference.search import kernel
from jaxecho.inference.search.kernel import LocalSolution, Objective, SearchTask
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.numerics.bfgs import BfgsState, Rules, Search
from jaxecho.numerics.compiling import brief_program, program

_FEWEST_COORDINATES = 8


def _unpack(fields: Any) -> Search:
    return Search(BfgsState(*fields[:-2]), *fields[-2:])


@brief_program
def _begin(rules: Rules, starts: Array) -> tuple[Any, Array]:
    """The searches' fields, and their first points."""
    searches = jax.vmap(lambda rules, x: rules.begin(x, jnp.array(False)))(rules, starts)
    return tuple(jax.tree.leaves(searches)), searches.state.trial


@program
def _step(rules: Rules, fields: Any, unfinished: Array, *evaluated: Array) -> tuple[Any, ...]:
    """The searches' fields, their next points, and which are unfinished and have converged."""

    def one(row: Any) -> tuple[Any, ...]:
        limits, before, is_moving, evaluated = row
        search = _unpack(before)
        search = jax.lax.cond(is_moving, lambda: limits.step(search, *evaluated), lambda: search)
        is_moving &= limits.is_unfinished(search)
        converged = limits.conclude(search).converged
        return tuple(jax.tree.leaves(search)), search.state.trial, is_moving, converged

    return jax.lax.map(one, (rules, fields, unfinished, evaluated))


class Stepwise:
    """Takes up to `size` searches or points at a time."""

    def __init__(
        self, objective: Objective, likelihood: Likelihood, hosts: np.ndarray, size: int
    ) -> None:
        self.objective, self.size = objective, size
        compiled, pinned = objective, np.full(objective.fixed.size, np.nan)
        is_plain = objective.prior is None and np.isnan(objective.fixed).all()
        if is_plain and (wider := objective.template.wider()):
            pinned = np.array(wider.pinned)
            compiled = Objective(wider.model, np.full(pinned.size, np.nan), None)
        pinned = pad(pinned, padded_size(pinned.size, _FEWEST_COORDINATES), 0.0)
        self.pinned, self.own = pinned, np.flatnonzero(np.isnan(pinned))
        self.evaluate = kernel.evaluate.program.bound(
            compiled, likelihood, pad(hosts, likelihood.size, 0.0), np.isnan(pinned)
        )

    def _widened(self, points: np.ndarray, others: Any) -> np.ndarray:
        wide = np.full((self.size, self.pinned.size), others)
        wide[:, self.own] = pad(points, self.size)
        return wide

    def probe(self, points: np.ndarray) -> tuple[LocalSolution, np.ndarray]:
        """A solution at each point, and each cell's score there."""
        count, wide = len(points), self._widened(points, self.pinned)
        evaluated = self.evaluate((wide, np.arange(self.size) < count))
        cost, gradient, exact, scores = map(np.asarray, evaluated)
        usable = np.isfinite(cost) & np.isfinite(gradient).all(axis=1)
        cost, gradient = np.where(usable, cost, np.inf), np.where(usable[:, None], gradient, 0.0)
        flags = np.zeros(self.size, bool), exact & usable, np.ones(self.size, np.int32)
        return self._solution(count, wide, cost, gradient, *flags), scores[:count]

    def run(self, tasks: SearchTask, most: int) -> LocalSolution:
        count, (size, width) = len(tasks.start), (self.size, self.pinned.size)
        lower, upper = self._widened(tasks.lower, -np.inf), self._widened(tasks.upper, np.inf)
        covariance = np.tile(np.eye(width), (size, 1, 1))
        covariance[:, self.own[:, None], self.own] = pad(tasks.covariance, size)
        noise = self.objective.template.traits.rounding_noise
        settings = (
            np.full(size, x) for x in (most, float(noise), Rules._field_defaults["tolerance"])
        )
        rules = Rules._make([lower, upper, covariance, *settings])
        fields, trial = _begin(rules, self._widened(tasks.start, self.pinned))
        step, unfinished = _step.bound(rules), np.arange(size) < count
        while np.asarray(unfinished).any():
            cost, gradient, exact, _ = self.evaluate((trial, unfinished))
            fields, trial, unfinished, converged = step(fields, unfinished, cost, gradient, exact)
        state, exact, evaluations = _unpack(fields)
        ended = state.position, state.cost, state.gradient, converged, exact, evaluations
        return self._solution(count, *map(np.asarray, ended))

    def _solution(
        self, count: int, position: np.ndarray, cost: np.ndarray, gradient: np.ndarray, *flags: Any
    ) -> LocalSolution:
        position, gradient = position[:, self.own], gradient[:, self.own]
        cost, quantities = kernel.settle(self.objective, position, cost, gradient)
        fields = position, cost, gradient, *flags, quantities
        return LocalSolution(*(np.array(field)[:count] for field in fields))

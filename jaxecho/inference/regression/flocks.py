"""Each flock's likelihood, with its normal effect integrated out by adaptive quadrature.

The Gauss–Hermite nodes are centred on the mode of the flock's effect and scaled by the curvature
there. Gradients hold the nodes still, which errs only by as much as the rule itself.
"""

import functools
from collections.abc import Callable
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.inference.regression.likelihood import ByHost, HostProfiles, PaddedSizes
from jaxecho.models.base import Model
from jaxecho.models.regression import Regression
from jaxecho.models.schemes import Scores
from jaxecho.numerics.batching import pad, snug_size
from jaxecho.numerics.compiling import program
from jaxecho.surveys.cells import Cells

Flocks = Float[Array, " flock"]
Nodes = Float[Array, "node flock"]

NODE_COUNTS = (11, 21, 41, 81, 161)
_MOST_STEPS = 40
_SETTLED = 0.3
_HOSTS_IN_A_BLOCK = 2048
_AROUND = np.array([[-0.1], [0.0], [0.1]])
"""Where the curvature is measured, in standard deviations from the centre."""


@functools.cache
def normal_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that average over a standard normal."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


class ByFlock(Likelihood):
    """Its independent terms are flocks. A score is a flock's log-likelihood times its weight."""

    nodes: int = eqx.field(static=True)
    cells: ByHost
    flock_of_cell: np.ndarray
    hosts: np.ndarray
    """The hosts in each cell, times their weight within the flock."""
    weight: np.ndarray

    @property
    def size(self) -> int:
        return len(self.weight)

    def _heights(self, model: Model, z: Nodes) -> tuple[Nodes, Array]:
        """The log of the integrand, and whether that is accurate."""
        log_prob, exact = self.cells.at_nodes(model, z)

        def by_flock(values: Array) -> Nodes:
            values = jnp.where(self.hosts[None] > 0, values, 0.0)
            sums = jnp.zeros(z.shape)
            return sums.at[:, self.flock_of_cell].add(values, mode="promise_in_bounds")

        height = by_flock(self.hosts[None] * jnp.maximum(log_prob, -1e200)) - z**2 / 2
        rough = jax.lax.cond(exact.all(), lambda: 0 * z, lambda: by_flock(1 - exact.astype(float)))
        return height, rough == 0

    def _mode(self, model: Model) -> tuple[Flocks, Flocks]:
        """The mode and the spread there, by Newton's method. An overshoot halves the reach."""

        def improve(state: PyTree) -> PyTree:
            centre, spread, reach, last_step, _, steps = state
            below, at, above = self._heights(model, centre[None] + _AROUND * spread[None])[0]
            width = _AROUND[-1, 0] * spread
            curvature = jnp.maximum(jnp.nan_to_num((2 * at - below - above) / width**2), 0.5)
            step = jnp.nan_to_num((above - below) / (2 * width * curvature))
            reach = jnp.where(step * last_step < 0, reach / 2, reach)
            is_moving = jnp.abs(step) * jnp.sqrt(curvature) > _SETTLED
            step = jnp.clip(step, -reach, reach)
            return centre + step, jax.lax.rsqrt(curvature), reach, step, is_moving.any(), steps + 1

        zero = jnp.zeros(self.size)
        sd = jnp.maximum(cast(Regression, model).flock_sd[0], 0.5)
        start = zero, zero + 0.25 / sd, zero + 1.5 / sd, zero, jnp.array(True), 0
        return jax.lax.while_loop(lambda s: s[-2] & (s[-1] < _MOST_STEPS), improve, start)[:2]

    def _integral(self, model: Model) -> tuple[Flocks, Nodes, Nodes, Array]:
        """Each flock's log-likelihood; and its nodes, their shares and their accuracy."""
        centre, spread = jax.lax.stop_gradient(self._mode(jax.lax.stop_gradient(model)))
        points, weights = normal_rule(self.nodes)
        z = centre[None] + points[:, None] * spread[None]
        height, exact = self._heights(model, z)
        height += (np.log(weights) + points**2 / 2)[:, None]
        peak = jax.lax.stop_gradient(height.max(axis=0))
        terms = jnp.exp(height - peak[None])
        total = terms.sum(axis=0)
        return peak + jnp.log(total * spread), z, terms / total[None], exact

    def score(self, model: Model) -> Scores:
        log_likelihood, _, share, exact = self._integral(model)
        log_likelihood = jnp.where(log_likelihood < -1e100, -jnp.inf, log_likelihood)
        return self.weight * log_likelihood, jnp.sum(jnp.where(exact, 0.0, share), axis=0) < 1e-6

    def posterior(self, model: Model) -> tuple[Flocks, Flocks, Flocks]:
        """Each flock's log-likelihood, and the mean and spread of its standardised effect."""
        log_likelihood, z, share, _ = self._integral(model)
        mean = jnp.sum(share * z, axis=0)
        return log_likelihood, mean, jnp.sqrt(jnp.sum(share * (z - mean[None]) ** 2, axis=0))


class InBlocks(Likelihood):
    """Many flocks, a block at a time, so that the work stays within the processor's cache."""

    blocks: ByFlock
    flock: Int[np.ndarray, "block slot"]
    slot: Int[np.ndarray, " flock"]
    """Each flock's place among those of all the blocks."""

    @property
    def size(self) -> int:
        return len(self.slot)

    def _by_flock(self, method: Callable[[ByFlock], PyTree]) -> PyTree:
        return jax.tree.map(lambda x: x.ravel()[self.slot], jax.lax.map(method, self.blocks))

    def score(self, model: Model) -> Scores:
        return self._by_flock(lambda block: block.score(model))

    def posterior(self, model: Model) -> tuple[Flocks, Flocks, Flocks]:
        return self._by_flock(lambda block: block.posterior(model))

    def total(self, model: Model, hosts: Flocks) -> tuple[Array, Array, Flocks]:
        """Each block's gradient is taken as it goes, so only the first derivative is right."""
        constant = jax.lax.stop_gradient(model)

        def of_block(pair: tuple[ByFlock, Flocks]) -> PyTree:
            block, copies = pair

            def height(model: Model) -> PyTree:
                value, *rest = block.total(model, copies)
                return value, rest

            return jax.value_and_grad(height, has_aux=True)(constant)

        (value, (exact, scores)), slopes = jax.lax.map(of_block, (self.blocks, hosts[self.flock]))
        change = jax.tree.map(lambda slope, x, at: slope.sum() * (x - at), slopes, model, constant)
        return value.sum() + sum(jax.tree.leaves(change)), exact.all(), scores.ravel()[self.slot]


@program
def posterior(likelihood: ByFlock | InBlocks, model: Model) -> tuple[Flocks, Flocks, Flocks]:
    return likelihood.posterior(model)


def by_flock(
    lay_out: Callable[[Cells, HostProfiles, PaddedSizes], ByHost],
    cells: Cells,
    profiles: HostProfiles,
    weight: Float[np.ndarray, " flock"],
    nodes: int,
    padding: PaddedSizes,
) -> ByFlock | InBlocks:
    """Lay the flocks out, in blocks if they are many. `weight` is padded already."""
    flock = profiles.flock[cells.group]
    sizes = np.bincount(flock, cells.hosts, weight.size)

    def block(rows: np.ndarray, first: int, weight: np.ndarray, padding: PaddedSizes) -> ByFlock:
        members = cells.where(rows)
        laid_out = lay_out(members, profiles._replace(flock=profiles.flock - first), padding)
        hosts = pad(members.hosts * profiles.weight[members.group], laid_out.size, 0.0)
        flock_of_cell = pad((flock[rows] - first).astype(np.int32), laid_out.size)
        return ByFlock(nodes, laid_out, flock_of_cell, hosts, weight)

    if sizes.sum() <= 2 * _HOSTS_IN_A_BLOCK or sizes.max() > _HOSTS_IN_A_BLOCK:
        return block(np.arange(len(cells)), 0, weight, padding)
    firsts = [0]
    for number in range(sizes.size):
        if sizes[firsts[-1] : number + 1].sum() > _HOSTS_IN_A_BLOCK:
            firsts.append(number)
    ends = [*firsts[1:], int(flock.max()) + 1]
    width = snug_size(int(np.subtract(ends, firsts).max()), 16)
    order = np.argsort(flock, kind="stable")
    rows = np.split(order, np.searchsorted(flock[order], firsts[1:]))
    weights = (pad(part, width, 0.0) for part in np.split(weight[: ends[-1]], firsts[1:]))
    contents = list(zip(rows, firsts, weights, strict=True))
    for content in contents:  # every block takes the sizes of the largest
        padding = block(*content, padding).cells.padding
    blocks = jax.tree.map(lambda *x: np.stack(x), *(block(*c, padding) for c in contents))
    slot = np.concatenate([n * width + np.arange(end - firsts[n]) for n, end in enumerate(ends)])
    of_slot = np.minimum(np.add.outer(firsts, np.arange(width)), weight.size - 1)
    return InBlocks(blocks, of_slot, pad(slot, weight.size))

"""Each flock's likelihood, with its normal effect integrated out by adaptive quadrature.

The Gauss–Hermite nodes are centred on the mode of the flock's effect and scaled by the curvature
there. Gradients hold the nodes still, which errs only by as much as the rule itself.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.inference.regression.likelihood import ByHost, Profiles, Room
from jaxecho.models.schemes import Scores
from jaxecho.numerics.batching import pad, snug_size
from jaxecho.numerics.compiling import program
from jaxecho.surveys.cells import Cells

Flocks = Float[Array, " flock"]
Nodes = Float[Array, "node flock"]

NODE_COUNTS = (11, 21, 41, 81, 161)
_MOST_STEPS, _SETTLED = 40, 0.3
_HOSTS_IN_A_BLOCK = 2048
_AROUND = np.array([[-0.1], [0.0], [0.1]])
"""Where the curvature is measured, in standard deviations from the centre."""


@functools.cache
def normal_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that average over a standard normal."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


class FlockPosterior(NamedTuple):
    """Each flock's log-likelihood, and the mean and spread of its effect in standard deviations."""

    log_likelihood: Any
    mean: Any
    spread: Any


class ByFlock(Likelihood):
    """Its independent terms are flocks. A score is a flock's log-likelihood times its weight."""

    nodes: int = eqx.field(static=True)
    cells: ByHost
    flock_of_cell: Any
    hosts: Any
    """In each cell, times their weight within the flock."""
    weight: Any

    @property
    def size(self) -> int:
        return len(self.weight)

    def _heights(self, model: Any, z: Nodes) -> tuple[Nodes, Array]:
        """The log of the integrand, and whether that is accurate."""
        log_prob, exact = self.cells.at_nodes(model, z)

        def by_flock(values: Array) -> Nodes:
            values = jnp.where(self.hosts[None] > 0, values, 0.0)
            return (
                jnp.zeros(z.shape).at[:, self.flock_of_cell].add(values, mode="promise_in_bounds")
            )

        height = by_flock(self.hosts[None] * jnp.maximum(log_prob, -1e200)) - z**2 / 2
        rough = jax.lax.cond(exact.all(), lambda: 0 * z, lambda: by_flock(1.0 - exact))
        return height, rough == 0

    def _mode(self, model: Any) -> tuple[Flocks, Flocks]:
        """The mode and the spread there, by Newton's method. An overshoot halves the reach."""

        def improve(state: Any) -> Any:
            centre, spread, reach, before, _, steps = state
            below, at, above = self._heights(model, centre[None] + _AROUND * spread[None])[0]
            width = _AROUND[-1, 0] * spread
            bend = jnp.maximum(jnp.nan_to_num((2 * at - below - above) / width**2), 0.5)
            step = jnp.nan_to_num((above - below) / (2 * width * bend))
            reach = jnp.where(step * before < 0, reach / 2, reach)
            is_moving = jnp.abs(step) * jnp.sqrt(bend) > _SETTLED
            step = jnp.clip(step, -reach, reach)
            return centre + step, jax.lax.rsqrt(bend), reach, step, is_moving.any(), steps + 1

        zero, sd = jnp.zeros(self.size), jnp.maximum(model.flock_sd[0], 0.5)
        start = zero, zero + 0.25 / sd, zero + 1.5 / sd, zero, jnp.array(True), 0
        return jax.lax.while_loop(lambda s: s[-2] & (s[-1] < _MOST_STEPS), improve, start)[:2]

    def _integral(self, model: Any) -> tuple[Flocks, Nodes, Nodes, Array]:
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

    def score(self, model: Any) -> Scores:
        log_likelihood, _, share, exact = self._integral(model)
        log_likelihood = jnp.where(log_likelihood < -1e100, -jnp.inf, log_likelihood)
        return self.weight * log_likelihood, jnp.sum(jnp.where(exact, 0.0, share), axis=0) < 1e-6

    def posterior(self, model: Any) -> tuple[Flocks, Flocks, Flocks]:
        """The fields of a FlockPosterior."""
        log_likelihood, z, share, _ = self._integral(model)
        mean = jnp.sum(share * z, axis=0)
        return log_likelihood, mean, jnp.sqrt(jnp.sum(share * (z - mean[None]) ** 2, axis=0))


class InBlocks(Likelihood):
    """Many flocks, a block at a time, so that the work stays within the processor's cache."""

    blocks: ByFlock
    flock: Int[Any, "block slot"]
    slot: Int[Any, " flock"]
    """Each flock's place among those of all the blocks."""

    @property
    def size(self) -> int:
        return len(self.slot)

    def _by_flock(self, method: Callable[[ByFlock], Any]) -> Any:
        return jax.tree.map(lambda x: x.ravel()[self.slot], jax.lax.map(method, self.blocks))

    def score(self, model: Any) -> Scores:
        return self._by_flock(lambda block: block.score(model))

    def posterior(self, model: Any) -> tuple[Flocks, Flocks, Flocks]:
        return self._by_flock(lambda block: block.posterior(model))

    def total(self, model: Any, hosts: Flocks) -> tuple[Array, Array, Flocks]:
        """Each block's gradient is taken as it goes, so only the first derivative is right."""
        still = jax.lax.stop_gradient(model)

        def of_block(own: tuple[ByFlock, Flocks]) -> Any:
            def height(model: Any) -> Any:
                value, *rest = own[0].total(model, own[1])
                return value, rest

            return jax.value_and_grad(height, has_aux=True)(still)

        (value, (exact, scores)), slopes = jax.lax.map(of_block, (self.blocks, hosts[self.flock]))
        change = jax.tree.map(lambda slope, x, at: slope.sum() * (x - at), slopes, model, still)
        return value.sum() + sum(jax.tree.leaves(change)), exact.all(), scores.ravel()[self.slot]


@program
def posterior(likelihood: ByFlock | InBlocks, model: Any) -> tuple[Flocks, Flocks, Flocks]:
    return likelihood.posterior(model)


def by_flock(
    lay_out: Callable[[Cells, Profiles, Room], ByHost],
    cells: Cells,
    profiles: Profiles,
    weight: Float[np.ndarray, " flock"],
    nodes: int,
    room: Room,
) -> ByFlock | InBlocks:
    """`weight` is padded. `room` is the least that each block of flocks is given."""
    flock = profiles.flock[cells.group]
    sizes = np.bincount(flock, cells.hosts, weight.size)

    def of(own: np.ndarray, first: int, weight: np.ndarray, room: Room) -> ByFlock:
        part = cells.where(own)
        laid_out = lay_out(part, profiles._replace(flock=profiles.flock - first), room)
        hosts = pad(part.hosts * profiles.weight[part.group], laid_out.size, 0.0)
        return ByFlock(
            nodes,
            laid_out,
            pad((flock[own] - first).astype(np.int32), laid_out.size),
            hosts,
            weight,
        )

    if sizes.sum() <= 2 * _HOSTS_IN_A_BLOCK or sizes.max() > _HOSTS_IN_A_BLOCK:
        return of(np.arange(len(cells)), 0, weight, room)
    firsts, hosts = [0], 0.0
    for number, size in enumerate(sizes):
        if (hosts := hosts + size) > _HOSTS_IN_A_BLOCK:
            firsts, hosts = [*firsts, number], size
    ends = [*firsts[1:], int(flock.max()) + 1]
    width, order = (
        snug_size(int(np.subtract(ends, firsts).max()), 16),
        np.argsort(flock, kind="stable"),
    )
    members = np.split(order, np.searchsorted(flock[order], firsts[1:]))
    each = [
        (own, a, pad(weight[a:b], width, 0.0))
        for own, a, b in zip(members, firsts, ends, strict=True)
    ]
    for own in each:
        room = of(*own, room).cells.room
    blocks = jax.tree.map(lambda *x: np.stack(x), *(of(*own, room) for own in each))
    slot = np.concatenate([n * width + np.arange(b - firsts[n]) for n, b in enumerate(ends)])
    of_slot = np.minimum(np.add.outer(firsts, np.arange(width)), weight.size - 1)
    return InBlocks(blocks, of_slot, pad(slot, weight.size))

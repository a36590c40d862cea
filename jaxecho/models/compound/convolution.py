"""P(Y = y) = Σ_k P(k clumps arrive) P(they sum to y), at a cost that does not grow with y."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.models.compound.closed_forms import Truncated
from jaxecho.models.compound.incidence import Incidence
from jaxecho.models.law import Hosts
from jaxecho.numerics.series import nodes_and_weights

Laws = tuple[Incidence, Truncated, Hosts]
"""The incidence, the clumps and the exposure, with one entry for each host."""


def log_convolution(incidence: Incidence, clumps: Truncated, count: Hosts, age: Hosts) -> Hosts:
    """log P(count | age), for counts of 1 or more. The sum counts empty clumps too."""
    exposure = age / clumps.share_not_empty()
    laws = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, age.shape), (incidence, clumps))
    return _log_sum((*laws, exposure), count)


def _log_terms(laws: Laws, count: Hosts, k: Array) -> Array:
    incidence, clumps, exposure = jax.tree.map(lambda leaf: leaf[None], laws)
    return incidence.log_prob(k, exposure) + clumps.log_prob_of_total(count[None], k)


def _rule(laws: Laws, count: Hosts) -> tuple[Array, Array]:
    laws, count = jax.lax.stop_gradient((laws, count))
    incidence, clumps, exposure = jax.tree.map(lambda leaf: leaf[None], laws)
    return nodes_and_weights(
        lambda k: _log_terms(laws, count, k),
        lambda k: incidence.log_prob_slope(k, exposure) + clumps.log_prob_slope(count[None], k),
        count.size,
    )


def _weighted_log_sum(log_terms: Array, weight: Array) -> Hosts:
    peak = jax.lax.stop_gradient(log_terms.max(axis=0))
    return peak + jnp.log(jnp.sum(weight * jnp.exp(log_terms - peak[None]), axis=0))


@jax.custom_jvp
def _log_sum(laws: Laws, count: Hosts) -> Hosts:
    k, weight = _rule(laws, count)
    return _weighted_log_sum(_log_terms(laws, count, k), weight)


@_log_sum.defjvp
def _log_sum_jvp(primals: tuple[Laws, Hosts], tangents: tuple[Laws, Hosts]) -> tuple[Hosts, Hosts]:
    # Each host's few derivatives are taken at once, so that no term is kept for a backward pass.
    laws, count = primals
    k, weight = _rule(laws, count)
    value, pull_back = jax.vjp(lambda x: _weighted_log_sum(_log_terms(x, count, k), weight), laws)
    slopes = jax.tree.leaves(pull_back(jnp.ones_like(value)))
    pairs = zip(slopes, jax.tree.leaves(tangents[0]), strict=True)
    return value, sum((slope * tangent for slope, tangent in pairs), jnp.zeros_like(value))

"""The chance of any positive test in a cluster of hosts that are alike."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy import special

LARGEST_CLUSTER = 30

_COUNTS = np.arange(LARGEST_CLUSTER + 1)
_CHOOSE = special.comb(_COUNTS[:, None] + _COUNTS[None], _COUNTS[None])


def any_positive(
    infected: ArrayLike,
    size: ArrayLike,
    correlation: ArrayLike,
    sensitivity: ArrayLike,
    specificity: ArrayLike,
) -> Float[Array, " cluster"]:
    """The infected are beta-binomial, with this correlation, and each host is tested by itself.

    A `size` that is not whole is a mixture of the two sizes beside it, with that mean.
    """
    arguments = jnp.broadcast_arrays(infected, size, correlation, sensitivity, specificity)
    share, size, rho, sensitivity, specificity = (jnp.ravel(x)[:, None] for x in arguments)

    def rising(first: Array, factor: ArrayLike) -> Float[Array, "cluster count"]:
        """Pólya's urn: the weight of drawing so many of one colour, each with this factor."""
        terms = factor * (first * (1 - rho) + rho * _COUNTS[None, :-1].astype(float))
        return jnp.cumprod(jnp.pad(terms, ((0, 0), (1, 0)), constant_values=1), axis=1)

    missed = rising(share, 1 - sensitivity)
    clear = rising(1 - share, specificity)
    by_size = jnp.maximum(1 - jnp.abs(size - _COUNTS[None].astype(float)), 0)
    by_size /= rising(jnp.ones_like(share), 1.0)
    by_split = jnp.pad(by_size, ((0, 0), (0, LARGEST_CLUSTER)))[:, _COUNTS[:, None] + _COUNTS[None]]
    return 1 - jnp.einsum("ci,cj,cij->c", missed, clear, by_split * _CHOOSE[None])

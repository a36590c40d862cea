"""Interpolation of a smooth function from its values at Chebyshev's points."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def interpolation(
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

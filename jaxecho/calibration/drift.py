"""Drift in a study: a random walk in the log of transmission, fitted and then carried forward."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.calibration.unknowns import Unknowns
from jaxecho.transmission.declarations import Key
from jaxecho.transmission.hosts.offal import Drift

SD = "drift_sd"
STEP = "drift_step"
FACTORS = "drift.factors"
_EVERY = 5.0
_KNOTS_AHEAD = 12
_STANDARD_STEP = Key("number", lowest=-10, highest=10, prior="normal(0, 1)")


def _step_names(drift: Drift) -> list[str]:
    return [f"{STEP}[{year:g}]" for year in drift.years]


def drift_table(unknowns: Unknowns, start: float, present: float) -> dict[str, Any] | None:
    """The scenario's table, with a knot at or after the present. Each step gets a prior."""
    if not unknowns.values[SD]:
        return None
    knots = max(math.ceil((present - start) / _EVERY - 1e-9), 1)
    table: dict[str, Any] = {"start": start, "every": _EVERY, "factors": np.ones(knots)}
    for name in _step_names(Drift(**table)):
        unknowns.settle(name, _STANDARD_STEP)
    return table


def fitted_factors(drift: Drift, values: Mapping[str, Array]) -> Float[Array, " knot"]:
    steps = jnp.stack([values[name] for name in _step_names(drift)])
    return jnp.exp(values[SD] * math.sqrt(drift.every) * jnp.cumsum(steps))


def carried_forward(
    columns: Mapping[str, np.ndarray], generator: np.random.Generator | None = None
) -> dict[str, np.ndarray]:
    """The draws, with each walk continued; without a generator, it stays where it is."""
    if FACTORS not in columns:
        return dict(columns)
    fitted = columns[FACTORS]
    shape = len(fitted), _KNOTS_AHEAD
    steps = np.zeros(shape) if generator is None else generator.normal(size=shape)
    walk = columns[SD][:, None] * math.sqrt(_EVERY) * steps.cumsum(axis=1)
    return {**columns, FACTORS: np.hstack([fitted, fitted[:, -1:] * np.exp(walk)])}

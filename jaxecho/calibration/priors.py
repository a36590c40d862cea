"""Priors, each as a function of a standard normal score.

The sampler moves in those scores. What the records cannot tell is then exactly normal, and a change
of prior compiles nothing.
"""

import dataclasses
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxecho.errors import InputError
from jaxecho.inference.likelihood.priors import read_law
from jaxecho.messages import Message

SCORES = np.linspace(-6, 6, 601)

_MOST_LOST = 0.5

Function = Callable[[np.ndarray], np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Prior:
    law: str
    values: Float[np.ndarray, " score"]
    """Its quantile at each of `SCORES`."""
    is_default: bool

    def at(self, score: float) -> float:
        return float(np.interp(score, SCORES, self.values))


def _cdf_and_quantile(law: str, a: float, b: float) -> tuple[Function, Function] | None:
    """The distribution function and its inverse, or None if the numbers do not suit the law."""
    match law:
        case "normal" if b > 0:
            return lambda x: special.ndtr((x - a) / b), lambda q: a + b * special.ndtri(q)
        case "lognormal" if b > 0:
            return (
                lambda x: special.ndtr((np.log(np.maximum(x, 1e-300)) - a) / b),
                lambda q: np.exp(a + b * special.ndtri(q)),
            )
        case "gamma" if min(a, b) > 0:
            return (
                lambda x: special.gammainc(a, np.maximum(x, 0) / b),
                lambda q: b * special.gammaincinv(a, q),
            )
        case "beta" if min(a, b) > 0:
            return (
                lambda x: special.betainc(a, b, np.clip(x, 0, 1)),
                lambda q: special.betaincinv(a, b, q),
            )
        case "uniform" if a < b:
            return lambda x: np.clip((x - a) / (b - a), 0, 1), lambda q: a + (b - a) * q
    return None


def read_prior(key: str, text: str, low: float, high: float, is_default: bool) -> Prior:
    """The law, cut to the range that its parameter can have."""
    law, a, b = read_law(text)
    if not math.isfinite(a + b) or (functions := _cdf_and_quantile(law, a, b)) is None:
        raise InputError(Message("study_file.unknown_prior", key=key, text=text))
    cdf, quantile = functions
    at_low, at_high = cdf(np.array([low, high]))
    if at_high - at_low < 1 - _MOST_LOST - 1e-9:
        error = Message("study_file.prior_out_of_range", key=key, low=low, high=high, text=text)
        raise InputError(error)
    values = quantile(at_low + (at_high - at_low) * special.ndtr(SCORES))
    margin = 1e-9 * min(high - low, 1)
    return Prior(text, np.clip(values, low + margin, high - margin), is_default)


def values_at(tables: Float[Array, "p score"], scores: Float[Array, " p"]) -> Float[Array, " p"]:
    position = (jnp.clip(scores, SCORES[0], SCORES[-1]) - SCORES[0]) / (SCORES[1] - SCORES[0])
    below = jnp.minimum(position.astype(jnp.int32), SCORES.size - 2)
    lower, upper = (jnp.asarray(tables)[np.arange(len(tables)), below + n] for n in (0, 1))
    return lower + (position - below.astype(position.dtype)) * (upper - lower)

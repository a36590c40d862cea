"""The binomial law with a normal effect on its logit."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_NEWTON_STEPS = 12
_SUREST = 1e-12


def logit(chance: Any) -> Array:
    chance = jnp.clip(chance, _SUREST, 1 - _SUREST)
    return jnp.log(chance) - jnp.log1p(-chance)


def log_positives(positive: Array, tested: Array, chance: Array, survey_sd: Array) -> Array:
    """log P(so many positive), less the binomial coefficient, when a survey's logit has an effect.

    The normal effect is integrated out by Gauss–Hermite quadrature about the integrand's peak.
    """
    centre, sd = jax.lax.stop_gradient((logit(chance), survey_sd))

    def newton(_: int, effect: Array) -> Array:
        share = jax.nn.sigmoid(centre + sd * effect)
        slope = sd * (positive - tested * share) - effect
        move = slope / (1 + sd**2 * tested * share * (1 - share))
        return effect + move / jnp.maximum(sd * jnp.abs(move), 1.0)

    seen = (positive + 0.5) / (tested + 1)
    information = tested * seen * (1 - seen)
    guess = sd * information * (logit(seen) - centre) / (1 + sd**2 * information)
    peak = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, guess)
    share = jax.nn.sigmoid(centre + sd * peak)
    width = (1 + sd**2 * tested * share * (1 - share)) ** -0.5

    effects = peak + width * _NODES[:, None]
    logits = logit(chance) + survey_sd * effects
    terms = positive * logits - tested * jax.nn.softplus(logits) - effects**2 / 2
    weights = np.log(_WEIGHTS / np.sqrt(2 * np.pi)) + _NODES**2 / 2
    return jax.nn.logsumexp(terms + weights[:, None], axis=0) + jnp.log(width)

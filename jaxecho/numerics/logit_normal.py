"""The binomial law with a normal effect on its logit."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_NEWTON_STEPS = 12
_LEAST_CHANCE = 1e-12


def logit(chance: ArrayLike) -> Array:
    chance = jnp.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE)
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

    observed = (positive + 0.5) / (tested + 1)
    information = tested * observed * (1 - observed)
    guess = sd * information * (logit(observed) - centre) / (1 + sd**2 * information)
    peak = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, guess)
    share = jax.nn.sigmoid(centre + sd * peak)
    width = (1 + sd**2 * tested * share * (1 - share)) ** -0.5

    row = jnp.atleast_2d
    effects = row(peak) + row(width) * _NODES[:, None]
    logits = row(logit(chance)) + row(survey_sd) * effects
    terms = row(positive) * logits - row(tested) * jax.nn.softplus(logits) - effects**2 / 2
    weights = np.log(_WEIGHTS / np.sqrt(2 * np.pi)) + _NODES**2 / 2
    return jax.nn.logsumexp(terms + weights[:, None], axis=0) + jnp.log(width)

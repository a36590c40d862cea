"""Priors on parameters, written as text such as "gamma(4, 0.25)"."""

import math
import re
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.errors import InputError, suggest
from jaxecho.models.base import Model
from jaxecho.models.parameters import Domain

_FORMS = "normal(mean, sd), lognormal(log_mean, log_sd), gamma(shape, scale) or beta(a, b)"


def for_model(template: Model, priors: Mapping[str, str]) -> dict[str, str]:
    """The prior of each parameter that has one. One on `rate` covers each group's `rate[…]`."""
    laws: dict[str, str] = {}
    for name, law in priors.items():
        own = [p for p in template.parameters if name in (p, p.partition("[")[0])]
        if not own:
            hint = suggest(name, template.parameters)
            raise InputError(f"{template.name} has no parameter '{name}' for a prior. {hint}")
        laws |= dict.fromkeys(own, law)
    coefficients(template, laws)
    return laws


def coefficients(template: Model, priors: Mapping[str, str]) -> Float[np.ndarray, "p 6"]:
    """Each log density as a sum of 1, x, x², log x, log² x and log(1 − x).

    In this form a change of prior compiles nothing.
    """
    return np.array(
        [
            _parse(name, priors[name], declared.domain) if name in priors else [0.0] * 6
            for name, declared in template.declarations.items()
        ]
    )


def read_law(text: str) -> tuple[str, float, float]:
    """The name and the two numbers of a law. The name is "" if it cannot be read."""
    match = re.fullmatch(r"\s*(\w+)\s*\(([^,]+),([^,]+)\)\s*", str(text))
    try:
        return (match[1].lower(), float(match[2]), float(match[3])) if match else ("", 0, 0)
    except ValueError:
        return "", 0, 0


def _parse(name: str, text: str, domain: Domain) -> list[float]:
    law, a, b = read_law(text)
    subject = f"The prior '{text}' on {name}"
    if law not in ("normal", "lognormal", "gamma", "beta"):
        raise InputError(f"{subject} cannot be read. Write {_FORMS}.")
    if not (abs(a) < 1e12 and 1e-12 < b < 1e12):
        raise InputError(f"{subject} needs finite numbers, the second above 0.")
    if law != "normal" and domain is Domain.REAL:
        raise InputError(f"{subject} does not suit a parameter that can be negative. Use normal.")
    if law == "beta" and domain is not Domain.PROBABILITY:
        raise InputError(f"{subject} suits only a probability. Use gamma or lognormal.")
    if (law == "gamma" and a < 1) or (law == "beta" and min(a, b) < 1):
        raise InputError(f"{subject} has an infinite peak, so no mode. Use shapes of 1 or more.")

    if law == "gamma":
        return [-math.lgamma(a) - a * math.log(b), -1 / b, 0, a - 1, 0, 0]
    if law == "beta":
        return [math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b), 0, 0, a - 1, 0, b - 1]
    constant = -((a / b) ** 2) / 2 - math.log(b * math.sqrt(2 * math.pi))
    linear, square = a / b**2, -0.5 / b**2
    if law == "normal":
        return [constant, linear, square, 0, 0, 0]
    return [constant, 0, 0, linear - 1, square, 0]


def log_prior(coefficients: Float[ArrayLike, "p 6"], values: Float[ArrayLike, " p"]) -> Array:
    x = jnp.asarray(values)
    log_x, log_rest = (jnp.log(jnp.where(v > 0, v, 1e-300)) for v in (x, 1 - x))
    terms = jnp.stack([jnp.ones_like(x), x, x**2, log_x, log_x**2, log_rest], axis=1)
    return jnp.sum(terms * coefficients)

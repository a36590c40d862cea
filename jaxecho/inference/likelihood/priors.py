"""Priors on parameters, written as text such as "gamma(4, 0.25)"."""

import math
import re
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.parameters import Domain


def for_model(template: Model, priors: Mapping[str, str]) -> dict[str, str]:
    """The prior of each parameter that has one. One on `rate` covers each group's `rate[…]`."""
    laws: dict[str, str] = {}
    for name, law in priors.items():
        covered = [full for full in template.parameters if name in (full, full.partition("[")[0])]
        if not covered:
            hint = suggest(name, template.parameters)
            raise InputError(Message("fit.prior_name", model=template.name, name=name, hint=hint))
        laws |= dict.fromkeys(covered, law)
    coefficients(template, laws)
    return laws


def coefficients(template: Model, priors: Mapping[str, str]) -> Float[np.ndarray, "p 6"]:
    """Each log density as a sum of 1, x, x², log x, log² x and log(1 − x).

    In this form a change of prior compiles nothing.
    """
    table = np.zeros((len(template.declarations), 6))
    for row, (name, declared) in enumerate(template.declarations.items()):
        if name in priors:
            table[row] = _parse(name, priors[name], declared.domain)
    return table


def read_law(text: str) -> tuple[str, float, float]:
    """The name and the two numbers of a law. The name is "" if it cannot be read."""
    match = re.fullmatch(r"\s*(\w+)\s*\(([^,]+),([^,]+)\)\s*", str(text))
    try:
        return (match[1].lower(), float(match[2]), float(match[3])) if match else ("", 0, 0)
    except ValueError:
        return "", 0, 0


def _parse(name: str, text: str, domain: Domain) -> list[float]:
    law, a, b = read_law(text)
    if law not in ("normal", "lognormal", "gamma", "beta"):
        raise InputError(Message("fit.prior_unreadable", prior=text, name=name))
    if not (abs(a) < 1e12 and 1e-12 < b < 1e12):
        raise InputError(Message("fit.prior_not_finite", prior=text, name=name))
    if law != "normal" and domain is Domain.REAL:
        raise InputError(Message("fit.prior_only_positive", prior=text, name=name))
    if law == "beta" and domain is not Domain.PROBABILITY:
        raise InputError(Message("fit.prior_only_probability", prior=text, name=name))
    if (law == "gamma" and a < 1) or (law == "beta" and min(a, b) < 1):
        raise InputError(Message("fit.prior_without_mode", prior=text, name=name))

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

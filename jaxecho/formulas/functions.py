"""All that a formula can compute.

Each function takes its argument's values, and then those in the survey, which fix any centre or
knots. New hosts therefore get the same transformation.
"""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxecho.errors import InputError

Values = Float[np.ndarray, " host"]
Basis = Float[np.ndarray, "host column"]

_MOST_COLUMNS = 20

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


def _columns(asked: Any, fewest: int, surveyed: Values) -> int:
    if asked not in range(fewest, _MOST_COLUMNS + 1):
        raise InputError(f"it needs a whole number from {fewest} to {_MOST_COLUMNS}")
    if (distinct := np.unique(surveyed).size) <= asked:
        raise InputError(f"its column has only {distinct} different values")
    return int(asked)


def _knots(surveyed: Values, count: int) -> Values:
    """At evenly spaced quantiles, from the least value to the greatest."""
    shares = np.linspace(0, 1, count)
    knots = np.quantile(surveyed, shares)
    return knots if (np.diff(knots) > 0).all() else np.quantile(np.unique(surveyed), shares)


def polynomial(x: Values, surveyed: Values, degree: Any = 2) -> Basis:
    """Powers of the standardised value."""
    standard = (x - surveyed.mean()) / surveyed.std()
    return standard[:, None] ** np.arange(1, _columns(degree, 1, surveyed) + 1)


def b_spline(x: Values, surveyed: Values, df: Any = 4) -> Basis:
    """Cubic, with `df` columns."""
    from scipy.interpolate import BSpline

    size = _columns(df, 3, surveyed)
    knots = np.pad(_knots(surveyed, size - 1), 3, mode="edge")
    return BSpline(knots, np.eye(size + 1), 3)(x)[:, 1:]


def natural_spline(x: Values, surveyed: Values, df: Any = 3) -> Basis:
    """Cubic, and straight beyond the survey. Each column is 1 at a knot and 0 at the others."""
    from scipy.interpolate import CubicSpline

    knots = _knots(surveyed, _columns(df, 1, surveyed) + 1)
    spline = CubicSpline(knots, np.eye(knots.size), bc_type="natural")
    inside = np.clip(x, knots[0], knots[-1])
    return (spline(inside) + (x - inside)[:, None] * spline(inside, 1))[:, 1:]


FUNCTIONS: dict[str, Callable[..., np.ndarray]] = {
    "I": lambda x, _: x,
    "offset": lambda x, _: x,
    "log": lambda x, _: np.log(x),
    "log1p": lambda x, _: np.log1p(x),
    "log2": lambda x, _: np.log2(x),
    "log10": lambda x, _: np.log10(x),
    "exp": lambda x, _: np.exp(x),
    "sqrt": lambda x, _: np.sqrt(x),
    "abs": lambda x, _: np.abs(x),
    "center": lambda x, surveyed: x - surveyed.mean(),
    "scale": lambda x, surveyed: (x - surveyed.mean()) / surveyed.std(ddof=1),
    "poly": polynomial,
    "bs": b_spline,
    "ns": natural_spline,
}

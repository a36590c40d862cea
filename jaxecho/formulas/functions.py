"""All that a formula can compute.

Each function takes its argument's values, and then those in the survey, which fix any centre or
knots. New hosts therefore get the same transformation.
"""

import ast
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxecho.errors import InputError
from jaxecho.messages import Message

Values = Float[np.ndarray, " host"]
Basis = Float[np.ndarray, "host column"]

_MOST_COLUMNS = 20

OPERATORS: dict[type, np.ufunc] = {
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


def _basis_size(size: float, fewest: int, surveyed: Values) -> int:
    """The number of columns that a formula asked for, if the survey's values can support it."""
    if size not in range(fewest, _MOST_COLUMNS + 1):
        raise InputError(Message("formula.basis_size", fewest=fewest, most=_MOST_COLUMNS))
    if (distinct := np.unique(surveyed).size) <= size:
        raise InputError(Message("formula.too_few_values", distinct=distinct))
    return int(size)


def _knots(surveyed: Values, count: int) -> Values:
    """`count` knots at evenly spaced quantiles, from the least value to the greatest."""
    probabilities = np.linspace(0, 1, count)
    knots = np.quantile(surveyed, probabilities)
    return knots if (np.diff(knots) > 0).all() else np.quantile(np.unique(surveyed), probabilities)


def polynomial(x: Values, surveyed: Values, degree: float = 2) -> Basis:
    """Powers of the standardised value."""
    standardised = (x - surveyed.mean()) / surveyed.std()
    return standardised[:, None] ** np.arange(1, _basis_size(degree, 1, surveyed) + 1)


def b_spline(x: Values, surveyed: Values, df: float = 4) -> Basis:
    """A cubic B-spline basis with `df` columns."""
    from scipy.interpolate import BSpline

    size = _basis_size(df, 3, surveyed)
    knots = np.pad(_knots(surveyed, size - 1), 3, mode="edge")
    return BSpline(knots, np.eye(size + 1), 3)(x)[:, 1:]


def natural_spline(x: Values, surveyed: Values, df: float = 3) -> Basis:
    """Cubic, and straight beyond the survey. Each column is 1 at a knot and 0 at the others."""
    from scipy.interpolate import CubicSpline

    knots = _knots(surveyed, _basis_size(df, 1, surveyed) + 1)
    spline = CubicSpline(knots, np.eye(knots.size), bc_type="natural")
    clipped = np.clip(x, knots[0], knots[-1])
    return (spline(clipped) + (x - clipped)[:, None] * spline(clipped, 1))[:, 1:]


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

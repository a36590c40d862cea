"""The numbers of a formula's variables, for a survey's hosts or for new ones."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.functions import FUNCTIONS, OPERATORS, Basis
from jaxecho.formulas.parsing import Variable
from jaxecho.surveys.covariates import Covariate

Hosts = Mapping[str, Covariate]


def evaluate(variable: Variable, hosts: Hosts, surveyed: Hosts) -> Basis:
    """One column for each of the variable's coefficients. A value may not be finite."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(_value(variable.tree, hosts, surveyed), float)
    except InputError as error:
        raise InputError(f"{variable.text} cannot be computed: {error}.") from None
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{variable.text} cannot be computed. Check its arguments.") from None
    return values.reshape(len(values), -1)


def _value(node: ast.expr, hosts: Hosts, surveyed: Hosts) -> Any:
    def one_column(inner: ast.expr, among: Hosts = hosts) -> Any:
        if np.ndim(numbers := _value(inner, among, surveyed)) > 1:
            raise InputError("a spline or a polynomial cannot be inside another function")
        return np.asarray(numbers, float)

    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Name(id=name):
            column = hosts[name]
            if not column.is_numeric:
                text = column.levels[np.isnan(column.level_numbers).argmax()]
                raise InputError(f"'{text}' in '{name}' is not a number")
            return column.level_numbers[column.position]
        case ast.Compare(
            ast.Name(id=name), [ast.Eq() | ast.NotEq() as op], [ast.Constant(str(text))]
        ):
            if text not in (levels := surveyed[name].levels):
                raise InputError(f"no host has '{text}' in '{name}'. {suggest(text, levels)[:-1]}")
            return hosts[name].equals(text) == isinstance(op, ast.Eq)
        case ast.Compare(left, [op], [right]):
            return OPERATORS[type(op)](one_column(left), one_column(right))
        case ast.BinOp(left, operator, right):
            return OPERATORS[type(operator)](one_column(left), one_column(right))
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](one_column(operand))
        case ast.Call(ast.Name(id=name), [first, *rest], keywords):
            values, known = one_column(first), one_column(first, surveyed)
            if not np.isfinite(known).all():
                return np.where(np.isfinite(values), 0.0, np.nan)
            options: Any = {own.arg: ast.literal_eval(own.value) for own in keywords}
            return FUNCTIONS[name](values, known, *map(ast.literal_eval, rest), **options)
    raise TypeError(node)

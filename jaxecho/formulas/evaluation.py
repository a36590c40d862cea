"""The numbers of a formula's variables, for a survey's hosts or for new ones."""

import ast
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.functions import FUNCTIONS, OPERATORS, Basis
from jaxecho.formulas.parsing import Variable
from jaxecho.messages import Message
from jaxecho.surveys.covariates import Covariate

Hosts = Mapping[str, Covariate]


def evaluate(variable: Variable, hosts: Hosts, surveyed: Hosts) -> Basis:
    """One column for each of the variable's coefficients. A value may not be finite."""
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(_evaluate_node(variable.tree, hosts, surveyed), float)
    except InputError as error:
        message = Message("formula.uncomputable", term=variable.text, reason=error)
        raise InputError(message) from None
    except (TypeError, ValueError, OverflowError):
        raise InputError(Message("formula.bad_arguments", term=variable.text)) from None
    return values.reshape(len(values), -1)


def _evaluate_node(node: ast.expr, hosts: Hosts, surveyed: Hosts) -> ArrayLike:
    def one_column(inner: ast.expr, among: Hosts = hosts) -> np.ndarray:
        if np.ndim(numbers := _evaluate_node(inner, among, surveyed)) > 1:
            raise InputError(Message("formula.nested_basis"))
        return np.asarray(numbers, float)

    match node:
        case ast.Constant(value=int(number) | float(number)):
            return float(number)
        case ast.Name(id=name):
            column = hosts[name]
            if not column.is_numeric:
                text = column.levels[np.isnan(column.level_numbers).argmax()]
                raise InputError(Message("formula.not_a_number", text=text, column=name))
            return column.level_numbers[column.position]
        case ast.Compare(ast.Name(name), [ast.Eq() | ast.NotEq() as op], [ast.Constant(str(text))]):
            if text not in (levels := surveyed[name].levels):
                hint = suggest(text, levels)
                raise InputError(Message("formula.absent_level", text=text, column=name, hint=hint))
            return hosts[name].equals(text) == isinstance(op, ast.Eq)
        case ast.Compare(left, [operator], [right]) | ast.BinOp(left, operator, right):
            return OPERATORS[type(operator)](one_column(left), one_column(right))
        case ast.UnaryOp(sign, operand):
            return OPERATORS[type(sign)](one_column(operand))
        case ast.Call(ast.Name(id=name), [first, *rest], keywords):
            values = one_column(first)
            in_survey = one_column(first, surveyed)
            if not np.isfinite(in_survey).all():
                return np.where(np.isfinite(values), 0.0, np.nan)
            options = {str(option.arg): ast.literal_eval(option.value) for option in keywords}
            return FUNCTIONS[name](values, in_survey, *map(ast.literal_eval, rest), **options)
    raise TypeError(node)

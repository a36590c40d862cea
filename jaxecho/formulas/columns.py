"""The columns that formulas name, checked against the survey's table.

A saved fit is opened without these checks, so that it opens whatever its formula was.
"""

import ast
import re
from collections.abc import Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.formulas.parsing import FACTORS, Formula, columns_of
from jaxecho.surveys.codes import codes_apart
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.survey import (
    Survey,
    complete_in,
    covariate_of,
    with_covariates,
)

_FAR_APART = 3


def refuse_slips(formulas: Sequence[Formula]) -> None:
    for formula in formulas:
        if formula.slip:
            raise InputError(f"The formula '{formula}' cannot be used: {formula.slip}")


def with_columns_of(survey: Survey, formulas: Sequence[Formula]) -> Survey:
    """The survey with the columns that the formulas name, less the hosts that lack a value."""
    for formula in formulas:
        _refuse_bare_names(survey, formula)
    refuse_slips(formulas)
    complete_in(survey, [name for formula in formulas for name in formula.removed_columns])
    survey = complete_in(survey, columns_of(formulas))
    for formula in formulas:
        _refuse_codes(survey, formula)
        if len(formula.flock_columns) > 1:
            survey = with_covariates(survey, {str(formula.flock): _flocks(survey, formula)})
        _refuse_shared_labels(survey, formula)
    return survey


def _refuse_bare_names(survey: Survey, formula: Formula) -> None:
    """Without quotation marks, the name dogs-dewormed would be read as two."""
    unquoted = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'|\([^()]*\|[^()]*\)""", "", formula.right)
    table = survey._table
    for name in table.names if table else ():
        is_arithmetic = re.fullmatch(r"[\w.]+(?:[-+*/:^][\w.]+)+", name)
        if is_arithmetic and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", unquoted):
            raise InputError(
                f"The formula '{formula}' cannot be used: {name} is the name of a column, but "
                f"would be read as several. Write '{name}' in quotation marks, or put spaces "
                "around the sign."
            )


def numeric_columns(formula: Formula) -> list[str]:
    """Those whose numbers enter as they are: neither as levels, nor vouched for by I()."""
    variables = [*(variable for term in formula.terms for variable in term), *formula.offsets]
    return [
        name
        for variable in variables
        for name in variable.columns
        if variable.function not in FACTORS
        and not any(
            isinstance(node, ast.Call) and ast.unparse(node) == f"I({name})"
            for node in ast.walk(variable.tree)
        )
    ]


def _refuse_codes(survey: Survey, formula: Formula) -> None:
    for name in set(numeric_columns(formula)) - {"age"}:
        column = covariate_of(survey, name)
        for code in codes_apart(column.level_numbers, _FAR_APART) if column.is_numeric else ():
            row = (column.level_numbers[column.position] == code).argmax()
            raise survey._origin.error(
                survey.line[row],
                f"{code:g} in '{name}' is far from its other values, and looks like a code for a "
                f"missing value. Say so with --missing{'=' if code < 0 else ' '}{code:g}. If it is "
                f"real, write I({name}) in the formula.",
            )


def _flocks(survey: Survey, formula: Formula) -> Covariate:
    columns = [covariate_of(survey, name) for name in formula.flock_columns]
    flocks = Covariate.of(map(":".join, zip(*(column.texts for column in columns), strict=True)))
    combinations = np.unique([column.position for column in columns], axis=1).shape[1]
    if len(flocks.levels) < combinations:
        raise InputError(f"The labels of '{formula.flock}' run together. Take their colons out.")
    return flocks


def _refuse_shared_labels(survey: Survey, formula: Formula) -> None:
    table = survey._table
    if table and (place := table.dividing_column(formula.flock_columns, survey.line)):
        names = [n if n.isidentifier() else f"'{n}'" for n in (place, *formula.flock_columns)]
        raise InputError(
            f"{survey._origin.source}: the same '{formula.flock}' is in more than one "
            f"'{place}'. If each numbers its own, write (1 | {':'.join(names)}). If one label is "
            f'one group wherever it is, use --ignore "{place}".'
        )

"""The columns that formulas name, checked against the survey's table.

A saved fit is opened without these checks, so that it opens whatever its formula was.
"""

import ast
import re
from collections.abc import Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.formulas.parsing import FACTOR_FUNCTIONS, Formula, columns_named_by, unusable
from jaxecho.messages import Message
from jaxecho.surveys.codes import outlying_codes
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.survey import Survey, covariate_of, drop_incomplete_hosts, with_covariates


def refuse_mistakes(formulas: Sequence[Formula]) -> None:
    for formula in formulas:
        if formula.mistake:
            raise unusable(str(formula), formula.mistake)


def with_columns_of(survey: Survey, formulas: Sequence[Formula]) -> Survey:
    """The survey with the columns that the formulas name, less the hosts that lack a value."""
    for formula in formulas:
        _refuse_unquoted_names(survey, formula)
    refuse_mistakes(formulas)
    subtracted = [name for formula in formulas for name in formula.removed_columns]
    drop_incomplete_hosts(survey, subtracted)  # only to refuse an absent or empty column
    survey = drop_incomplete_hosts(survey, columns_named_by(formulas))
    for formula in formulas:
        _refuse_missing_codes(survey, formula)
        if len(formula.flock_columns) > 1:
            survey = with_covariates(survey, {str(formula.flock): _nested_flocks(survey, formula)})
        _refuse_shared_labels(survey, formula)
    return survey


def _refuse_unquoted_names(survey: Survey, formula: Formula) -> None:
    """Without quotation marks, the name dogs-dewormed would be read as two."""
    unquoted = re.sub(r"""`[^`]*`|"[^"]*"|'[^']*'|\([^()]*\|[^()]*\)""", "", formula.right)
    if not (table := survey._table):
        return
    for name in table.names:
        is_arithmetic = re.fullmatch(r"[\w.]+(?:[-+*/:^][\w.]+)+", name)
        if is_arithmetic and re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", unquoted):
            raise unusable(str(formula), Message("formula.unquoted_name", column=name))


def numeric_columns(formula: Formula) -> list[str]:
    """The columns that enter as numbers: neither as factors, nor vouched for by I()."""
    return [
        name
        for variable in formula.variables
        for name in variable.columns
        if variable.function not in FACTOR_FUNCTIONS
        and not any(
            isinstance(node, ast.Call) and ast.unparse(node) == f"I({name})"
            for node in ast.walk(variable.tree)
        )
    ]


def _refuse_missing_codes(survey: Survey, formula: Formula) -> None:
    for name in set(numeric_columns(formula)) - {"age"}:
        column = covariate_of(survey, name)
        if column.is_numeric and (codes := outlying_codes(column.level_numbers)):
            code = codes[0]
            row = (column.level_numbers[column.position] == code).argmax()
            flag = f"--missing{'=' if code < 0 else ' '}{code:g}"
            message = Message("formula.missing_code", value=code, column=name, flag=flag)
            raise survey._origin.error(survey.line[row], message)


def _nested_flocks(survey: Survey, formula: Formula) -> Covariate:
    columns = [covariate_of(survey, name) for name in formula.flock_columns]
    flocks = Covariate.of(map(":".join, zip(*(column.texts for column in columns), strict=True)))
    combinations = np.unique([column.position for column in columns], axis=1).shape[1]
    if len(flocks.levels) < combinations:
        raise InputError(Message("formula.ambiguous_flock_labels", flock=formula.flock))
    return flocks


def _refuse_shared_labels(survey: Survey, formula: Formula) -> None:
    table = survey._table
    if table and (place := table.nesting_column(formula.flock_columns, survey.line)):
        names = (place, *formula.flock_columns)
        nested = ":".join(name if name.isidentifier() else f"'{name}'" for name in names)
        message = Message("formula.shared_labels", flock=formula.flock, place=place, nested=nested)
        raise survey._origin.table_error(message)

"""Designs that cannot be fitted, each with its cause."""

import ast
import collections

import numpy as np

from jaxecho.errors import InputError
from jaxecho.formulas.columns import numeric_columns
from jaxecho.formulas.design import Matrix, ModelMatrix
from jaxecho.messages import Message, listed
from jaxecho.surveys.codes import outlying_codes

_COLLINEARITY_TOLERANCE = 1e-7
_FEW_FLOCKS = 30


def check_estimable(design: ModelMatrix, hosts: np.ndarray) -> None:
    """Refuse a design that cannot be estimated from the hosts that the mask `hosts` selects."""
    for formula in design.formulas:
        for variable in formula.variables:
            if isinstance(variable.tree, ast.Name):
                _refuse_mixed_column(design, variable.text)
    matrix = design.survey_matrices[0][hosts]
    for formula in design.formulas:
        positions = design.positions(formula.parameter)
        labels = [design.coefficients[n].label for n in positions]
        _refuse_collinear(matrix[:, positions], labels, str(formula))
        if formula.flock and design.flocks is not None:
            _check_flocks(formula.flock, design.flocks[hosts].position, matrix[:, positions])


def _refuse_mixed_column(design: ModelMatrix, name: str) -> None:
    column = design.surveyed[name]
    is_text = np.isnan(column.level_numbers)
    if is_text.any() and is_text.mean() < 0.5:
        row = is_text[column.position].argmax()
        message = Message("formula.mixed_column", text=column.texts[row], column=name)
        raise design.survey._origin.error(design.survey.line[row], message)


def _refuse_collinear(matrix: Matrix, labels: list[str], formula: str) -> None:
    if not labels:
        return
    for column in np.flatnonzero(np.ptp(matrix, axis=0) == 0):
        code = "formula.empty_combination" if ":" in labels[column] else "formula.constant_term"
        raise InputError(Message(code, formula=formula, term=labels[column]))
    standardised = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0) / np.sqrt(len(matrix))
    residuals = np.abs(np.diag(np.linalg.qr(standardised, "r")))
    residuals = np.pad(residuals, (0, len(labels) - residuals.size))
    for column in np.flatnonzero(residuals < _COLLINEARITY_TOLERANCE):
        weights = np.linalg.lstsq(standardised[:, :column], standardised[:, column], rcond=None)[0]
        others = listed([labels[i] for i in np.flatnonzero(np.abs(weights) > 1e-5)])
        term = labels[column]
        raise InputError(Message("formula.collinear", formula=formula, term=term, others=others))


def _check_flocks(name: str, flock_index: np.ndarray, matrix: Matrix) -> None:
    sizes = np.bincount(flock_index)
    if sizes.size == 1:
        raise InputError(Message("formula.one_flock", flock=name))
    if sizes.size <= matrix.shape[1] + 1:
        with_intercept = np.column_stack([np.ones(len(matrix)), matrix])
        indicators = 1.0 * (flock_index[:, None] == np.arange(sizes.size))
        fitted = with_intercept @ np.linalg.lstsq(with_intercept, indicators, rcond=None)[0]
        if np.abs(fitted - indicators).max() < 1e-6:
            raise InputError(Message("formula.flocks_already_fitted", flock=name))


def design_warnings(design: ModelMatrix) -> list[str]:
    notes: list[str] = []
    for name in sorted(design.factors):
        spellings = collections.defaultdict(list)
        for level in design.surveyed[name].levels:
            spellings[level.casefold()].append(f"'{level}'")
        notes += [
            Message("formula.levels_differ_in_case", column=name, levels=listed(variants))
            for variants in spellings.values()
            if len(variants) > 1
        ]
    numeric = {name for formula in design.formulas for name in numeric_columns(formula)}
    notes += [
        Message("formula.possible_missing_code", value=code, column=name)
        for name in sorted(numeric - design.factors - {"age"})
        for code in outlying_codes(design.surveyed[name].level_numbers, 0.25)
    ]
    if design.flock_formula and design.flocks and len(design.flocks.levels) < _FEW_FLOCKS:
        name = str(design.flock_formula.flock)
        notes.append(Message("formula.few_flocks", flocks=len(design.flocks.levels), flock=name))
    return notes

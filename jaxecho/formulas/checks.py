"""Designs that cannot be fitted, each with its cause."""

import ast
import collections

import numpy as np

from jaxecho.errors import InputError
from jaxecho.formulas.columns import numeric_columns
from jaxecho.formulas.design import Matrix, ModelMatrix
from jaxecho.messages import listed
from jaxecho.surveys.codes import codes_apart

_COLLINEAR = 1e-7
_FEW_FLOCKS = 30


def check(design: ModelMatrix, hosts: np.ndarray) -> None:
    """`hosts` marks those that bear on the fit."""
    for formula in design.formulas:
        for own in {own for term in formula.terms for own in term}:
            if isinstance(own.tree, ast.Name):
                _refuse_mixed_column(design, own.text)
    matrix = design.of_survey[0][hosts]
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
        raise design.survey._origin.error(
            design.survey.line[row],
            f"'{column.texts[row]}' in '{name}' is not a number, but most of its values are. "
            f"Correct it, name it with --missing, or write factor({name}) for levels.",
        )


def _refuse_collinear(matrix: Matrix, labels: list[str], formula: str) -> None:
    if not labels:
        return
    for column in np.flatnonzero(np.ptp(matrix, axis=0) == 0):
        cause = "no host has that combination" if ":" in labels[column] else "it does not vary"
        raise InputError(
            f"In '{formula}', {labels[column]} cannot be estimated, as {cause}. Take its term out, "
            "or join some levels."
        )
    standard = (matrix - matrix.mean(axis=0)) / matrix.std(axis=0) / np.sqrt(len(matrix))
    left = np.abs(np.diag(np.linalg.qr(standard, "r")))
    for column in np.flatnonzero(np.pad(left, (0, len(labels) - left.size)) < _COLLINEAR):
        mixture = np.linalg.lstsq(standard[:, :column], standard[:, column], rcond=None)[0]
        others = [labels[n] for n in np.flatnonzero(np.abs(mixture) > 1e-5)]
        raise InputError(
            f"In '{formula}', {labels[column]} is collinear with {listed(others)}: it follows from "
            "them, so their effects cannot be told apart. Take one of these terms out."
        )


def _check_flocks(name: str, flock: np.ndarray, matrix: Matrix) -> None:
    sizes = np.bincount(flock)
    if sizes.size == 1:
        raise InputError(
            f"Every host has the same '{name}', so the spread between them cannot be estimated. "
            f"Take (1 | {name}) out of the formula."
        )
    if sizes.size <= matrix.shape[1] + 1:
        with_intercept = np.column_stack([np.ones(len(matrix)), matrix])
        members = 1.0 * (flock[:, None] == np.arange(sizes.size))
        fitted = with_intercept @ np.linalg.lstsq(with_intercept, members, rcond=None)[0]
        if np.abs(fitted - members).max() < 1e-6:
            raise InputError(
                f"The terms already give each '{name}' its own value, which leaves nothing for "
                f"(1 | {name}). Take out one or the other."
            )


def warnings(design: ModelMatrix) -> list[str]:
    notes = []
    for name in sorted(design.factors):
        spellings = collections.defaultdict(list)
        for level in design.surveyed[name].levels:
            spellings[level.casefold()].append(f"'{level}'")
        notes += [
            f"In '{name}', {listed(alike)} are fitted as different levels."
            for alike in spellings.values()
            if len(alike) > 1
        ]
    numeric = {name for formula in design.formulas for name in numeric_columns(formula)}
    notes += [
        f"{code:g} in '{name}' is fitted as a real value. If it is a code, name it with --missing."
        for name in sorted(numeric - design.factors - {"age"})
        for code in codes_apart(design.surveyed[name].level_numbers, 0.25)
    ]
    if design.flock_formula and design.flocks and len(design.flocks.levels) < _FEW_FLOCKS:
        notes.append(
            f"With only {len(design.flocks.levels)} values of '{design.flock_formula.flock}', "
            "their spread tends to come out too small, and so do the intervals of their factors."
        )
    return notes

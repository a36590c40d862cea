"""The columns of numbers that formulas make of a survey, measured from one reference host."""

import ast
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.evaluation import Hosts, evaluate
from jaxecho.formulas.parsing import FACTOR_FUNCTIONS, Formula, Term, Variable
from jaxecho.messages import Message, listed
from jaxecho.surveys.covariates import Covariate, as_number, level_text
from jaxecho.surveys.survey import Survey, covariate_of

MOST_COEFFICIENTS = 200

Matrix = Float[np.ndarray, "host column"]


class Coefficient(NamedTuple):
    """For each variable of the term, `selectors` has a factor's level or a basis column's index."""

    parameter: str
    term: Term
    selectors: tuple[str | int, ...]
    label: str

    @property
    def name(self) -> str:
        return f"{self.parameter}:{self.label}"

    @property
    def term_text(self) -> str:
        return ":".join(variable.text for variable in self.term)

    @property
    def term_name(self) -> str:
        return f"{self.parameter}:{self.term_text}"


@dataclasses.dataclass(frozen=True, eq=False)
class ModelMatrix:
    """The design matrix. `chosen_reference` has the user's values for the reference host."""

    survey: Survey
    formulas: tuple[Formula, ...]
    chosen_reference: Mapping[str, object] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def surveyed(self) -> Hosts:
        """The survey's values in each column of the terms and offsets."""
        names = (name for formula in self.formulas for name in formula.columns)
        return {name: covariate_of(self.survey, name) for name in names}

    @functools.cached_property
    def flock_formula(self) -> Formula | None:
        return next((formula for formula in self.formulas if formula.flock), None)

    @functools.cached_property
    def flocks(self) -> Covariate | None:
        formula = self.flock_formula
        return None if formula is None else covariate_of(self.survey, str(formula.flock))

    def is_factor(self, variable: Variable) -> bool:
        if isinstance(variable.tree, ast.Name):
            return not self.surveyed[variable.text].is_numeric
        return variable.function in FACTOR_FUNCTIONS

    @functools.cached_property
    def factors(self) -> set[str]:
        """The columns whose values are levels."""
        variables = (variable for formula in self.formulas for variable in formula.variables)
        named = {variable.text for variable in variables if self.is_factor(variable)}
        return named | {name for name, column in self.surveyed.items() if not column.is_numeric}

    @functools.cached_property
    def reference(self) -> dict[str, str]:
        """A factor's first level with an infected host; a number's median, or the lesser of two."""
        defaults = {}
        for name, column in self.surveyed.items():
            if name in self.factors:
                infected = column.position[self.survey.count > 0]
                defaults[name] = column.levels[infected.min() if infected.size else 0]
            else:
                middle = np.sort(column.position)[(column.position.size - 1) // 2]
                defaults[name] = column.levels[middle if len(column.levels) > 2 else 0]
        chosen = self.chosen_reference.items()
        return defaults | {name: self.checked_value(name, value) for name, value in chosen}

    def checked_value(self, name: str, value: object) -> str:
        """The text of a value that the user gave for a column."""
        if name not in self.surveyed:
            hint = suggest(name, self.surveyed)
            raise InputError(Message("formula.column_in_no_term", column=name, hint=hint))
        text = level_text(value)
        column = self.surveyed[name]
        if name not in self.factors:
            if math.isnan(as_number(text)):
                raise InputError(Message("formula.value_not_numeric", column=name, text=text))
            return text
        if text not in column.levels and (table := self.survey._table):
            text = table.level_with_code(name, text) or text
        if text not in column.levels:
            hint = suggest(text, column.levels)
            raise InputError(Message("formula.no_level", text=text, column=name, hint=hint))
        return text

    @functools.cached_property
    def coefficients(self) -> tuple[Coefficient, ...]:
        coefficients = tuple(itertools.islice(self._all_coefficients(), MOST_COEFFICIENTS + 1))
        if len(coefficients) > MOST_COEFFICIENTS:
            term = coefficients[-1].term_name
            raise InputError(Message("formula.too_large", most=MOST_COEFFICIENTS, term=term))
        return coefficients

    def _all_coefficients(self) -> Iterator[Coefficient]:
        for formula in self.formulas:
            for term in formula.terms:
                choices = [self._labels(formula, term, variable) for variable in term]
                for combination in itertools.product(*(labels.items() for labels in choices)):
                    selectors, labels = zip(*combination, strict=True)
                    if selectors != tuple(self.reference.get(variable.text) for variable in term):
                        yield Coefficient(formula.parameter, term, selectors, ":".join(labels))

    def _labels(self, formula: Formula, term: Term, variable: Variable) -> dict[str | int, str]:
        """The label of each level or basis column that a variable brings to a term."""
        name = variable.text
        if not self.is_factor(variable):
            size = evaluate(variable, self.surveyed, self.surveyed).shape[1]
            return {i: f"{name}[{i + 1}]" if size > 1 else name for i in range(size)}
        levels = list(self.surveyed[name].levels)
        if len(levels) == 1:
            raise InputError(Message("formula.one_level", level=levels[0], column=name))
        # As in R, a factor loses its reference level if the term without it is there too.
        if frozenset(term) - {variable} in {frozenset(), *map(frozenset, formula.terms)}:
            levels.remove(self.reference[name])
        return {level: f"{name}[{level}]" for level in levels}

    def uncentred(self, hosts: Hosts, size: int) -> tuple[Matrix, Matrix]:
        """A column for each coefficient, and each formula's offset."""

        @functools.cache
        def basis(variable: Variable) -> Matrix:
            values = evaluate(variable, hosts, self.surveyed)
            if (is_wrong := ~np.isfinite(values).all(axis=1)).any():
                row = is_wrong.argmax()
                where = [_equation(name, hosts[name].texts[row]) for name in variable.columns]
                message = Message("formula.not_finite", term=variable.text, values=listed(where))
                if hosts is self.surveyed:
                    raise self.survey._origin.error(self.survey.line[row], message)
                raise InputError(message)
            return values

        matrix = np.ones((size, len(self.coefficients)))
        for column, coefficient in zip(matrix.T, self.coefficients, strict=True):
            for variable, selector in zip(coefficient.term, coefficient.selectors, strict=True):
                if isinstance(selector, str):
                    column *= hosts[variable.text].equals(selector)
                else:
                    column *= basis(variable)[:, selector]
        offsets = np.zeros((size, len(self.formulas)))
        for column, formula in zip(offsets.T, self.formulas, strict=True):
            column += sum(basis(variable)[:, 0] for variable in formula.offsets)
        return matrix, offsets

    @functools.cached_property
    def centre(self) -> tuple[Matrix, Matrix]:
        host = {name: Covariate.of([value]) for name, value in self.reference.items()}
        return self.uncentred(host, 1)

    def centred(self, hosts: Hosts, size: int) -> tuple[Matrix, Matrix]:
        matrix, offsets = self.uncentred(hosts, size)
        return matrix - self.centre[0], offsets - self.centre[1]

    @functools.cached_property
    def survey_matrices(self) -> tuple[Matrix, Matrix]:
        return self.centred(self.surveyed, self.survey.hosts)

    def positions(self, parameter: str) -> list[int]:
        parameters = (coefficient.parameter for coefficient in self.coefficients)
        return [i for i, name in enumerate(parameters) if name == parameter]

    @property
    def reference_text(self) -> str:
        return listed([_equation(name, value) for name, value in self.reference.items()], 100)


def _equation(column: str, value: str) -> Message:
    return Message("formula.equation", column=column, value=value)

"""The columns of numbers that formulas make of a survey, measured from one reference host."""

import ast
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.evaluation import Hosts, evaluate
from jaxecho.formulas.parsing import FACTORS, Formula, Term, Variable
from jaxecho.messages import listed
from jaxecho.surveys.covariates import Covariate, as_number, label
from jaxecho.surveys.survey import Survey, covariate_of

MOST_COEFFICIENTS = 200

Matrix = Float[np.ndarray, "host column"]


class Coefficient(NamedTuple):
    """`parts` has a level, or a column's number, for each variable of the term."""

    parameter: str
    term: Term
    parts: tuple[str | int, ...]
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
    """`asked` holds any values that the user chose for the reference host."""

    survey: Survey
    formulas: tuple[Formula, ...]
    asked: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def surveyed(self) -> Hosts:
        return {name: covariate_of(self.survey, name) for f in self.formulas for name in f.columns}

    @functools.cached_property
    def flock_formula(self) -> Formula | None:
        return next((formula for formula in self.formulas if formula.flock), None)

    @functools.cached_property
    def flocks(self) -> Covariate | None:
        formula = self.flock_formula
        return None if formula is None else covariate_of(self.survey, str(formula.flock))

    def is_factor(self, variable: Variable) -> bool:
        is_text = (
            isinstance(variable.tree, ast.Name) and not self.surveyed[variable.text].is_numeric
        )
        return is_text or variable.function in FACTORS

    @functools.cached_property
    def factors(self) -> set[str]:
        """The columns whose values are levels."""
        terms = [term for formula in self.formulas for term in formula.terms]
        named = {own.text for term in terms for own in term if self.is_factor(own)}
        return named | {name for name, column in self.surveyed.items() if not column.is_numeric}

    @functools.cached_property
    def reference(self) -> dict[str, str]:
        """A factor's first level with an infected host; a number's median, or the less of two."""
        usual = {}
        for name, column in self.surveyed.items():
            if name in self.factors:
                infected = column.position[self.survey.count > 0]
                usual[name] = column.levels[infected.min() if infected.size else 0]
            else:
                middle = np.sort(column.position)[(column.position.size - 1) // 2]
                usual[name] = column.levels[middle if len(column.levels) > 2 else 0]
        return usual | {name: self.value_in(name, value) for name, value in self.asked.items()}

    def value_in(self, name: str, value: Any) -> str:
        """The text of a value that the user gave for a column."""
        if name not in self.surveyed:
            raise InputError(f"No term has the column '{name}'. {suggest(name, self.surveyed)}")
        text, column = label(value), self.surveyed[name]
        if name not in self.factors:
            if math.isnan(as_number(text)):
                raise InputError(f"'{name}' holds numbers, so it cannot be '{text}'.")
            return text
        if text not in column.levels and (table := self.survey._table):
            text = table.level_called(name, text) or text
        if text not in column.levels:
            raise InputError(f"No host has '{text}' in '{name}'. {suggest(text, column.levels)}")
        return text

    @functools.cached_property
    def coefficients(self) -> tuple[Coefficient, ...]:
        every = (own for f in self.formulas for term in f.terms for own in self._of_term(f, term))
        kept = tuple(itertools.islice(every, MOST_COEFFICIENTS + 1))
        if len(kept) > MOST_COEFFICIENTS:
            raise InputError(
                f"The formulas have more than the limit of {MOST_COEFFICIENTS} coefficients, by "
                f"{kept[-1].term_name}. A column with many levels is better as (1 | column)."
            )
        return kept

    def _of_term(self, formula: Formula, term: Term) -> Iterator[Coefficient]:
        """As in R, a factor loses its reference level if the term without it is there too."""
        present = {frozenset(), *map(frozenset, formula.terms)}
        choices: list[list[tuple[str | int, str]]] = []
        for own in term:
            if self.is_factor(own):
                levels = list(self.surveyed[own.text].levels)
                if len(levels) == 1:
                    raise InputError(
                        f"Every host has '{levels[0]}' in '{own.text}', so it can have no effect. "
                        "Take it out of the formula."
                    )
                if frozenset(term) - {own} in present:
                    levels.remove(self.reference[own.text])
                choices.append([(level, f"{own.text}[{level}]") for level in levels])
            else:
                size = evaluate(own, self.surveyed, self.surveyed).shape[1]
                names = [f"{own.text}[{n + 1}]" for n in range(size)] if size > 1 else [own.text]
                choices.append(list(enumerate(names)))
        for chosen in itertools.product(*choices):
            parts, labels = zip(*chosen, strict=True)
            if parts != tuple(self.reference.get(own.text) for own in term):
                yield Coefficient(formula.parameter, term, parts, ":".join(labels))

    def uncentred(self, hosts: Hosts, size: int) -> tuple[Matrix, Matrix]:
        """A column for each coefficient, and each formula's offset."""

        @functools.cache
        def numbers(variable: Variable) -> Matrix:
            values = evaluate(variable, hosts, self.surveyed)
            if (is_wrong := ~np.isfinite(values).all(axis=1)).any():
                row = is_wrong.argmax()
                given = listed([f"{n} = {hosts[n].texts[row]}" for n in variable.columns])
                message = f"{variable.text} is not a finite number where {given}."
                if hosts is self.surveyed:
                    raise self.survey._origin.error(self.survey.line[row], message)
                raise InputError(message)
            return values

        matrix = np.ones((size, len(self.coefficients)))
        for column, coefficient in zip(matrix.T, self.coefficients, strict=True):
            for own, part in zip(coefficient.term, coefficient.parts, strict=True):
                is_level = isinstance(part, str)
                column *= hosts[own.text].equals(str(part)) if is_level else numbers(own)[:, part]  # type: ignore[index]
        offsets = np.zeros((size, len(self.formulas)))
        for column, formula in zip(offsets.T, self.formulas, strict=True):
            column += sum(numbers(own)[:, 0] for own in formula.offsets)
        return matrix, offsets

    @functools.cached_property
    def centre(self) -> tuple[Matrix, Matrix]:
        host = {name: Covariate.of([value]) for name, value in self.reference.items()}
        return self.uncentred(host, 1)

    def centred(self, hosts: Hosts, size: int) -> tuple[Matrix, Matrix]:
        matrix, offsets = self.uncentred(hosts, size)
        return matrix - self.centre[0], offsets - self.centre[1]

    @functools.cached_property
    def of_survey(self) -> tuple[Matrix, Matrix]:
        return self.centred(self.surveyed, self.survey.hosts)

    def positions(self, parameter: str) -> list[int]:
        return [n for n, own in enumerate(self.coefficients) if own.parameter == parameter]

    @property
    def reference_text(self) -> str:
        return listed([f"{name} = {value}" for name, value in self.reference.items()], 100)

"""The table behind a survey, for the columns that a formula asks for later."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.covariates import choose_covariates
from jaxecho.surveys.reading.interpret import Interpreter
from jaxecho.surveys.survey import Survey


@dataclasses.dataclass(frozen=True, eq=False)
class SourceTable:
    """`columns` and `digest` are those of the first reading."""

    columns: Columns
    origin: Origin
    digest: str
    build: Callable[[Interpreter], Survey]

    @property
    def names(self) -> Sequence[str]:
        return self.columns.header.names

    def with_columns(self, covariates: Sequence[str]) -> Survey:
        first, source = self.columns, self.origin.source
        names = dict.fromkeys([*first.request.names("covariate"), *covariates])
        named = {**first.request.columns, "covariate": tuple(names)}
        roles = [(role, position) for role, position in first.roles if role != "covariate"]
        columns = Columns(first.header, dataclasses.replace(first.request, columns=named), roles)
        try:
            choose_covariates(columns)
        except InputError as error:
            raise InputError(f"{source}: {error}") from None
        survey = self.build(Interpreter(columns, self.origin))
        if survey._hosts_digest != self.digest:
            raise InputError(f"{source} has changed since it was read. Read it again.")
        return survey

    def level_called(self, name: str, spelling: str) -> str | None:
        header = self.columns.header
        cells = (cell for position in header.named(name) for cell in header.column(position))
        levels = {
            str(cell)
            for cell in cells
            if isinstance(cell, values.Labelled)
            and values.plain(spelling) in values.spellings(cell)
        }
        return levels.pop() if len(levels) == 1 else None

    def dividing_column(self, names: Sequence[str], lines: np.ndarray) -> str | None:
        header = self.columns.header
        positions = [position for name in names for position in header.named(name)[:1]]
        return dividing_column(self.columns, positions, lines) if positions else None


def dividing_column(columns: Columns, flock: Sequence[int], lines: np.ndarray) -> str | None:
    """A column of places, in several of which the labels in the columns `flock` are used again."""
    header, name = columns.header, columns.header.names[flock[-1]]
    is_numbered = columns.is_numeric(flock[-1]) and not (words.YEAR | words.MONTH).appear_in(name)
    if not (is_numbered or words.HOUSEHOLD.appear_in(name)):
        return None
    places = [
        at
        for at, heading in enumerate(header.names)
        if words.PLACE.appear_in(heading)
        or (words.HOUSEHOLD.is_all_of(heading) and not columns.is_numeric(at))
        if at not in (*flock, *columns.given("ignore"))
    ]
    wanted, plain = set(lines.tolist() if places else ()), functools.cache(values.plain)
    pairs: dict[int, set[tuple[object, str]]] = collections.defaultdict(set)
    for line, cells in header.grid.rows() if places else ():
        if line in wanted and len(cells) > max(*flock, *places):
            label = tuple(plain(cells[at]) for at in flock)
            for at in (at for at in places if plain(cells[at]) not in words.MISSING):
                pairs[at].add((label, plain(cells[at])))
    for position, seen in pairs.items():
        # Places that each lie within one label are only its parts.
        if all(len(set(side)) < len(seen) for side in zip(*seen, strict=True)):
            return header.names[position]
    return None

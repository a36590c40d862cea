"""The table behind a survey, for the columns that a formula asks for later."""

import collections
import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.covariates import choose_covariates
from jaxecho.surveys.reading.interpret import TableReader, errors_located_in
from jaxecho.surveys.survey import Survey


@dataclasses.dataclass(frozen=True, eq=False)
class SourceTable:
    """`columns` and `digest` are those of the first reading."""

    columns: Columns
    origin: Origin
    digest: str
    build: Callable[[TableReader], Survey]

    @property
    def names(self) -> Sequence[str]:
        return self.columns.header.names

    def with_columns(self, covariates: Sequence[str]) -> Survey:
        request = self.columns.request
        names = tuple(dict.fromkeys([*request.names("covariate"), *covariates]))
        request = dataclasses.replace(request, columns={**request.columns, "covariate": names})
        roles = [(role, position) for role, position in self.columns.roles if role != "covariate"]
        columns = Columns(self.columns.header, request, roles)
        with errors_located_in(self.origin):
            choose_covariates(columns)
            reader = TableReader(columns, self.origin)
        survey = self.build(reader)
        if survey._hosts_digest != self.digest:
            raise InputError(Message("table_file.changed", source=self.origin.source))
        return survey

    def level_with_code(self, name: str, spelling: str) -> str | None:
        """The level that has this code or label in an SPSS or Stata file."""
        header = self.columns.header
        cells = (cell for position in header.named(name) for cell in header.column(position))
        coded = (cell for cell in cells if isinstance(cell, values.Labelled))
        levels = {str(cell) for cell in coded if values.plain(spelling) in values.spellings(cell)}
        return levels.pop() if len(levels) == 1 else None

    def nesting_column(self, names: Sequence[str], lines: np.ndarray) -> str | None:
        header = self.columns.header
        positions = [position for name in names for position in header.named(name)[:1]]
        return nesting_column(self.columns, positions, lines) if positions else None


def nesting_column(columns: Columns, flock: Sequence[int], lines: np.ndarray) -> str | None:
    """A column of places, in several of which the labels in the columns `flock` are used again."""
    header = columns.header
    name = header.names[flock[-1]]
    is_numbered = columns.is_numeric(flock[-1]) and not (words.YEAR | words.MONTH).appear_in(name)
    if not (is_numbered or words.HOUSEHOLD.appear_in(name)):
        return None
    farms = [i for i, heading in enumerate(header.names) if words.HOUSEHOLD.match_whole(heading)]
    candidates = {*header.like(words.PLACE), *(i for i in farms if not columns.is_numeric(i))}
    if not (places := sorted(candidates - {*flock, *columns.given("ignore")})):
        return None
    host_lines = set(lines.tolist())
    plain = functools.cache(values.plain)
    pairs: dict[int, set[tuple[object, str]]] = collections.defaultdict(set)
    for line, cells in header.grid.rows():
        if line in host_lines and len(cells) > max(*flock, *places):
            label = tuple(plain(cells[i]) for i in flock)
            for i in (i for i in places if plain(cells[i]) not in words.MISSING):
                pairs[i].add((label, plain(cells[i])))
    for position, seen in pairs.items():
        # Places that each lie within one label are only its parts.
        if all(len(set(side)) < len(seen) for side in zip(*seen, strict=True)):
            return header.names[position]
    return None

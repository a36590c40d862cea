"""A survey: one age and one count for each host."""

import copy
import dataclasses
import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from jaxecho.errors import InputError, require_choice, suggest
from jaxecho.messages import Message, listed
from jaxecho.notes import MULTIPLES, SYNTHETIC, marked
from jaxecho.summary import Summarised
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.validation import (
    as_columns,
    as_covariate,
    as_labels,
    check,
    multiples_note,
    names_of,
    patterns,
)

MOST_HOSTS = 20_000_000


_COLUMNS = (
    "age",
    "age_upper",
    "count",
    "count_upper",
    "line",
    "group",
    "cluster",
    "weight",
    "effort",
)


class Table(Protocol):
    """The table that a survey was read from."""

    @property
    def names(self) -> Sequence[str]: ...

    def with_columns(self, covariates: Sequence[str]) -> "Survey":
        """The same reading of it, with these further columns."""

    def level_called(self, name: str, spelling: str) -> str | None:
        """The level of a column of SPSS or Stata that has this code or label."""

    def dividing_column(self, names: Sequence[str], lines: np.ndarray) -> str | None:
        """A column of places, in several of which these columns use the same labels."""


class Survey(Summarised):
    """Ages and parasite counts, one entry for each host.

    Each argument has one value for each row. A row with NaN is dropped, and counted.

    Args:
        age: In years. It may be left out with `tests`.
        count: The parasites in the host.
        tests: In place of `count`: the name of each test, with its results as 0 or 1.
        age_upper: Makes an age a band, in years.
        count_upper: Makes a count a range; ∞ if it is open.
        frequency: How many hosts a row stands for.
        group: Labels by which hosts are fitted or summarised apart.
        cluster: Flocks or villages, which the bootstrap resamples whole.
        outcome: "count"; or "status", if a count of 1 means only that the host is infected.
        covariates: A mapping or a data frame, with the columns that formulas may use.
        weight: Sampling weights, which never count as more hosts.
        effort: The share of a host, or the number of slides, in which parasites were counted.

    Raises:
        InputError: If a value is impossible. The message names its row.

    Examples:
        >>> survey = Survey(age=[1, 2, 4], count=[0, 0, 7], frequency=[10, 5, 2])
        >>> survey.hosts, survey.infected
        (17, 2)
    """

    age: np.ndarray
    age_upper: np.ndarray
    count: np.ndarray
    count_upper: np.ndarray
    line: np.ndarray
    """The line of the file, or the row of the arrays, that each host came from, counted from 1."""
    weight: np.ndarray | None = None
    effort: np.ndarray | None = None
    _covariates: Mapping[str, Covariate] = {}
    _table: Table | None = None

    def __init__(
        self,
        *,
        age: Any = None,
        count: Any = None,
        tests: Mapping[str, Any] | None = None,
        age_upper: Any = None,
        count_upper: Any = None,
        frequency: Any = None,
        group: Any = None,
        cluster: Any = None,
        outcome: str = "count",
        covariates: Mapping[str, Any] | None = None,
        weight: Any = None,
        effort: Any = None,
        _origin: Origin | None = None,
        _line: np.ndarray | None = None,
    ) -> None:
        require_choice("outcome", outcome, ("count", "status"))
        origin = _origin or Origin()
        if (count is None) == (tests is None):
            raise InputError("A survey needs either count or tests.")
        self.tests = tuple(map(str, tests)) if tests and len(tests) > 1 else ()
        if tests is not None:
            count, outcome = patterns(tests), "tests" if self.tests else "status"
        self.has_ages = age is not None
        if age is None and outcome == "count":
            raise InputError("A survey of counts needs the age of each host.")
        age = 1.0 if age is None else age
        numbers = as_columns(
            age=age,
            age_upper=age if age_upper is None else age_upper,
            count=count,
            count_upper=count if count_upper is None else count_upper,
            frequency=1.0 if frequency is None else frequency,
            **{
                name: own
                for name, own in (("weight", weight), ("effort", effort))
                if own is not None
            },
        )
        line = np.arange(1, numbers["age"].size + 1) if _line is None else _line
        labels = {
            "group": as_labels("group", group, line),
            "cluster": as_labels("cluster", cluster, line),
        }
        missing = np.logical_or.reduce([np.isnan(column) for column in numbers.values()])
        for column in labels.values():
            if column is not None:
                missing |= column == ""
        check(numbers, missing, line, origin, outcome)

        if _origin is None and outcome == "count":
            note = multiples_note(numbers["count"], numbers["count_upper"], numbers["frequency"])
            origin = Origin(notes=(note,) if note else ())
        repeats = np.where(missing, 0, numbers.pop("frequency"))
        if repeats.sum() > MOST_HOSTS:
            raise InputError(f"{origin.source} has more than the limit of {MOST_HOSTS:,} hosts.")
        if repeats.sum() == 0:
            raise InputError(f"{origin.source} has no row without a missing value.")
        rows = np.repeat(np.arange(line.size), repeats.astype(int))
        vars(self).update({name: _frozen(column[rows] + 0.0) for name, column in numbers.items()})
        self._covariates = {
            str(name): as_covariate(name, covariates[name], line)[rows]  # type: ignore[index]
            for name in names_of(covariates)
        }
        self.group, self.cluster = (
            None if c is None else _frozen(c[rows]) for c in labels.values()
        )
        self.line, self.outcome = _frozen(line[rows]), outcome
        dropped = (*origin.dropped, *np.unique(line[missing]).tolist())
        self._origin = dataclasses.replace(origin, dropped=dropped)

    @property
    def hosts(self) -> int:
        """How many there are."""
        return self.age.size

    @property
    def infected(self) -> int:
        """How many have a count above 0."""
        return int(np.count_nonzero(self.count))

    @property
    def dropped(self) -> int:
        """How many rows were left out because a value was missing."""
        return len(self._origin.dropped)

    @property
    def dropped_lines(self) -> tuple[int, ...]:
        """Those rows, by their lines in the file."""
        return self._origin.dropped

    def __len__(self) -> int:
        return self.hosts

    @functools.cached_property
    def _cells(self) -> tuple[Cells, np.ndarray]:
        group = np.zeros(self.hosts, int)
        return Cells.tally(self.age, self.age_upper, self.count, self.count_upper, group)

    @functools.cached_property
    def _groups(self) -> tuple[tuple[str, ...], np.ndarray]:
        """The labels of the groups in order, and the position of each host's."""
        if self.group is None:
            raise InputError("The survey has no groups. Name their column with --by (group=...).")
        labels, position = np.unique(self.group, return_inverse=True)
        return tuple(labels), position

    def _where(self, keep: Any) -> "Survey":
        part = copy.copy(self)
        for name in ("_cells", "_groups", "_hosts_digest", "_digest"):
            vars(part).pop(name, None)
        for name in _COLUMNS:
            column = getattr(self, name)
            setattr(part, name, None if column is None else _frozen(column[keep]))
        part._covariates = {name: own[keep] for name, own in self._covariates.items()}
        part._table = self._table
        return part

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    @functools.cached_property
    def _hosts_digest(self) -> str:
        digest = hashlib.sha256("\0".join([self.outcome, *self.tests]).encode())
        for column in (self.age, self.age_upper, self.count, self.count_upper):
            digest.update(column.astype("<f8").tobytes())
        for labels in (self.group, self.cluster):
            digest.update(b"" if labels is None else "\0".join(labels).encode())
        for name in ("weight", "effort"):
            if (column := getattr(self, name)) is not None:
                digest.update(name.encode() + column.astype("<f8").tobytes())
        return digest.hexdigest()

    @functools.cached_property
    def _digest(self) -> str:
        if not self._covariates:
            return self._hosts_digest
        digest = hashlib.sha256(self._hosts_digest.encode())
        for name, column in sorted(self._covariates.items()):
            digest.update("\0".join([name, *column.levels]).encode())
            digest.update(column.position.astype("<i8").tobytes())
        return digest.hexdigest()


def is_synthetic(survey: Survey) -> bool:
    return bool(marked(survey._origin.notes, SYNTHETIC))


def may_be_multiplied(survey: Survey) -> bool:
    return bool(marked(survey._origin.notes, MULTIPLES))


def covariate_of(survey: Survey, name: str) -> Covariate:
    """`age` is always in years, and is the middle of a band."""
    if name == "age" and survey.has_ages:
        return Covariate.of(((survey.age + survey.age_upper) / 2).tolist())
    return survey._covariates[name]


def complete_in(survey: Survey, names: Sequence[str]) -> Survey:
    """The survey with these columns, less the hosts that lack a value in any."""
    survey, names = survey, [name for name in names if name != "age" or not survey.has_ages]
    if unread := [name for name in names if name not in survey._covariates]:
        if survey._table is None:
            hint = suggest(unread[0], survey._covariates) if survey._covariates else ""
            remedy = hint or "Give it as Survey(..., covariates={...})."
            raise InputError(f"The survey has no column '{unread[0]}'. {remedy}")
        whole = survey._table.with_columns(unread)
        order = np.argsort(whole.line, kind="stable")
        rows = order[np.searchsorted(whole.line[order], survey.line)]
        survey = with_covariates(survey, {name: whole._covariates[name][rows] for name in unread})
        survey._origin = dataclasses.replace(survey._origin, columns=whole._origin.columns)
    gaps = {name: survey._covariates[name].equals("") for name in names}
    if not (lacking := [f"'{name}'" for name in names if gaps[name].any()]):
        return survey
    is_gap, origin = np.vstack(list(gaps.values())).any(axis=0), survey._origin
    if is_gap.all():
        raise InputError(f"{origin.source}: no host has a value in all of {listed(lacking)}.")
    part = survey._where(~is_gap)
    part._origin = dataclasses.replace(
        origin,
        notes=(
            *origin.notes,
            Message("notes.incomplete_hosts", columns=listed(lacking), hosts=is_gap.sum()),
        ),
        dropped=tuple(sorted({*origin.dropped, *survey.line[is_gap].tolist()})),
    )
    return part


def with_covariates(survey: Survey, covariates: Mapping[str, Covariate]) -> Survey:
    wider = survey._where(np.ones(survey.hosts, bool))
    wider._covariates = {**survey._covariates, **covariates}
    return wider


def hosts_of_group(survey: Survey, label: str) -> Survey:
    """Its hosts, as a survey that has no groups."""
    part = survey._where(survey.group == label)
    part.group = None
    return part


def with_table(survey: Survey, table: Table) -> Survey:
    """The survey, able to fetch further columns from its table."""
    able = copy.copy(survey)
    able._table = table
    return able


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array

"""A survey: one age and one count for each host."""

import copy
import dataclasses
import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from jaxecho.errors import InputError, require_choice, suggest
from jaxecho.messages import Message, listed
from jaxecho.notes import MULTIPLES, SYNTHETIC, marked
from jaxecho.summary import Summarised
from jaxecho.surveys import validation
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.origin import Origin

MOST_HOSTS = 20_000_000

_RANGE_ENDS = ("age", "age_upper", "count", "count_upper")
_TALLIES = ("_cysts", "_fertile")
_COLUMNS = (*_RANGE_ENDS, "line", "group", "cluster", "weight", "effort", *_TALLIES)


class CovariateSource(Protocol):
    """The table that a survey was read from."""

    @property
    def names(self) -> Sequence[str]: ...

    def with_columns(self, covariates: Sequence[str]) -> "Survey":
        """Read the survey from it again, with these further columns."""

    def level_with_code(self, name: str, spelling: str) -> str | None:
        """The level of a column of SPSS or Stata that has this code or label."""

    def nesting_column(self, names: Sequence[str], lines: np.ndarray) -> str | None:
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
    _cysts: np.ndarray | None = None
    """If cysts were examined sheep by sheep, how many each had; 0 if any result is missing."""
    _fertile: np.ndarray | None = None
    """How many of those were fertile. The sheep's `count` says only whether any was."""
    _covariates: Mapping[str, Covariate] = {}
    _table: CovariateSource | None = None

    def __init__(
        self,
        *,
        age: ArrayLike | None = None,
        count: ArrayLike | None = None,
        tests: Mapping[str, ArrayLike] | None = None,
        age_upper: ArrayLike | None = None,
        count_upper: ArrayLike | None = None,
        frequency: ArrayLike | None = None,
        group: ArrayLike | None = None,
        cluster: ArrayLike | None = None,
        outcome: str = "count",
        covariates: Mapping[str, ArrayLike] | None = None,
        weight: ArrayLike | None = None,
        effort: ArrayLike | None = None,
        _origin: Origin | None = None,
        _line: np.ndarray | None = None,
        _cysts: ArrayLike | None = None,
        _fertile: ArrayLike | None = None,
    ) -> None:
        require_choice("outcome", outcome, ("count", "status"))
        origin = _origin or Origin()
        if (count is None) == (tests is None):
            raise InputError(Message("survey.count_or_tests"))
        self.tests = tuple(map(str, tests)) if tests and len(tests) > 1 else ()
        if tests is not None:
            count = validation.result_patterns(tests)
            outcome = "tests" if self.tests else "status"
        self.has_ages = age is not None
        if age is None and outcome == "count":
            raise InputError(Message("survey.counts_without_ages"))
        age = 1.0 if age is None else age
        optional = {"weight": weight, "effort": effort, "_cysts": _cysts, "_fertile": _fertile}
        numbers = validation.as_columns(
            age=age,
            age_upper=age if age_upper is None else age_upper,
            count=count,
            count_upper=count if count_upper is None else count_upper,
            frequency=1.0 if frequency is None else frequency,
            **{name: column for name, column in optional.items() if column is not None},
        )
        line = np.arange(1, numbers["age"].size + 1) if _line is None else _line
        group = validation.as_labels("group", group, line)
        cluster = validation.as_labels("cluster", cluster, line)
        missing = np.logical_or.reduce([np.isnan(column) for column in numbers.values()])
        for labels in (group, cluster):
            if labels is not None:
                missing |= labels == ""
        validation.refuse_impossible(numbers, missing, line, origin, outcome)

        if _origin is None and outcome == "count":
            note = validation.multiples_note(numbers)
            origin = Origin(notes=(note,) if note else ())
        repeats = np.where(missing, 0, numbers.pop("frequency"))
        if repeats.sum() > MOST_HOSTS:
            fault = Message("survey.too_many_hosts", source=origin.source, most=MOST_HOSTS)
            raise InputError(fault)
        if repeats.sum() == 0:
            raise InputError(Message("survey.no_complete_row", source=origin.source))
        rows = np.repeat(np.arange(line.size), repeats.astype(int))
        vars(self).update({name: _frozen(column[rows] + 0.0) for name, column in numbers.items()})
        by_row = validation.as_covariates(covariates, line)
        self._covariates = {name: covariate[rows] for name, covariate in by_row.items()}
        self.group = None if group is None else _frozen(group[rows])
        self.cluster = None if cluster is None else _frozen(cluster[rows])
        self.line = _frozen(line[rows])
        self.outcome = outcome
        dropped = (*origin.dropped, *np.unique(line[missing]).tolist())
        self._origin = dataclasses.replace(origin, dropped=dropped)

    @property
    def hosts(self) -> int:
        """How many hosts there are."""
        return self.age.size

    @property
    def infected(self) -> int:
        """How many hosts have a count above 0."""
        return int(np.count_nonzero(self.count))

    @property
    def dropped(self) -> int:
        """How many rows were left out because a value was missing."""
        return len(self._origin.dropped)

    @property
    def dropped_lines(self) -> tuple[int, ...]:
        """The dropped rows, by their lines in the file."""
        return self._origin.dropped

    def __len__(self) -> int:
        return self.hosts

    @property
    def _by_sheep(self) -> bool:
        return self._cysts is not None

    @functools.cached_property
    def _cells(self) -> tuple[Cells, np.ndarray]:
        group = np.zeros(self.hosts, int)
        return Cells.tally(self.age, self.age_upper, self.count, self.count_upper, group)

    @functools.cached_property
    def _groups(self) -> tuple[tuple[str, ...], np.ndarray]:
        """The labels of the groups in order, and the position of each host's."""
        if self.group is None:
            raise InputError(Message("survey.no_groups"))
        labels, position = np.unique(self.group, return_inverse=True)
        return tuple(labels), position

    def _where(self, keep: np.ndarray) -> "Survey":
        subset = copy.copy(self)
        for name in ("_cells", "_groups", "_hosts_digest", "_digest"):
            vars(subset).pop(name, None)
        for name in _COLUMNS:
            column = getattr(self, name)
            setattr(subset, name, None if column is None else _frozen(column[keep]))
        subset._covariates = {name: covariate[keep] for name, covariate in self._covariates.items()}
        subset._table = self._table
        return subset

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_table"}

    @functools.cached_property
    def _hosts_digest(self) -> str:
        digest = hashlib.sha256("\0".join([self.outcome, *self.tests]).encode())
        for name in _RANGE_ENDS:
            digest.update(getattr(self, name).astype("<f8").tobytes())
        for labels in (self.group, self.cluster):
            digest.update(b"" if labels is None else "\0".join(labels).encode())
        for name in ("weight", "effort", *_TALLIES):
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


def drop_incomplete_hosts(survey: Survey, names: Sequence[str]) -> Survey:
    """The survey with these columns, less the hosts that lack a value in any."""
    names = [name for name in names if name != "age" or not survey.has_ages]
    if unread := [name for name in names if name not in survey._covariates]:
        if survey._table is None:
            hint = suggest(unread[0], survey._covariates) if survey._covariates else ""
            remedy = hint or Message("survey.give_covariates")
            raise InputError(Message("survey.no_column", name=unread[0], remedy=remedy))
        reread = survey._table.with_columns(unread)
        order = np.argsort(reread.line, kind="stable")
        rows = order[np.searchsorted(reread.line[order], survey.line)]
        survey = with_covariates(survey, {name: reread._covariates[name][rows] for name in unread})
        survey._origin = dataclasses.replace(survey._origin, columns=reread._origin.columns)
    gaps = {name: survey._covariates[name].equals("") for name in names}
    if not (lacking := [f"'{name}'" for name in names if gaps[name].any()]):
        return survey
    is_gap = np.logical_or.reduce(list(gaps.values()))
    origin = survey._origin
    if is_gap.all():
        raise origin.table_error(Message("survey.no_complete_host", columns=listed(lacking)))
    note = Message("notes.incomplete_hosts", columns=listed(lacking), hosts=is_gap.sum())
    dropped = tuple(sorted({*origin.dropped, *survey.line[is_gap].tolist()}))
    complete = survey._where(~is_gap)
    complete._origin = dataclasses.replace(origin, notes=(*origin.notes, note), dropped=dropped)
    return complete


def with_covariates(survey: Survey, covariates: Mapping[str, Covariate]) -> Survey:
    wider = survey._where(np.ones(survey.hosts, bool))
    wider._covariates = {**survey._covariates, **covariates}
    return wider


def hosts_of_group(survey: Survey, label: str) -> Survey:
    """One group's hosts, as a survey that has no groups."""
    subset = survey._where(np.asarray(survey.group) == label)
    subset.group = None
    return subset


def cluster_numbers(cluster: np.ndarray) -> np.ndarray:
    numbers = np.unique(cluster, return_inverse=True)[1]
    if numbers.max() == 0:
        raise InputError(Message("survey.one_cluster"))
    return numbers


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array

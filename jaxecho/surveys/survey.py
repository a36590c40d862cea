"""A survey: one age and one count for each host."""

import copy
import dataclasses
import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError, require_choice
from jaxecho.notes import MULTIPLES, SYNTHETIC, marked
from jaxecho.summary import Section, Summarised, counted, listed
from jaxecho.surveys.cells import Cells

MOST_HOSTS = 20_000_000
MOST_TESTS = 6
OLDEST_POSSIBLE_AGE = 120
LARGEST_COUNT = 1e15


@dataclasses.dataclass(frozen=True)
class Origin:
    """Where a survey came from, and what was made of it on the way."""

    source: str = "Survey"
    row_word: str = "row"
    columns: str = ""
    notes: tuple[str, ...] = ()
    dropped: tuple[int, ...] = ()

    def error(self, line: int, message: str) -> InputError:
        return InputError(f"{self.source}, {self.row_word} {line}: {message}")

    def rows(self, lines: Sequence[int]) -> str:
        """Such as "lines 4 and 7"."""
        return f"{self.row_word}{'s' if len(lines) > 1 else ''} {listed(lines, 30)}"

    @property
    def dropped_text(self) -> str:
        if not self.dropped:
            return "No row dropped."
        rows = counted(len(self.dropped), "row")
        return f"Dropped {rows} with a missing value: {self.rows(self.dropped)}."


class Survey(Summarised):
    """Ages in years and parasite counts, one entry for each host.

    `age_upper` makes an age a band, and `count_upper` makes a count a range (∞ if it is open).
    `frequency` repeats rows. `group` and `cluster` are labels. With `outcome="status"` a count
    of 1 means only that the host is infected. In place of `count`, `tests` maps the name of each
    test to its results, 0 or 1; `age` may then be left out. Rows with NaN are dropped and counted.
    """

    age: np.ndarray
    age_upper: np.ndarray
    count: np.ndarray
    count_upper: np.ndarray
    line: np.ndarray
    """The line of the file, or the row of the arrays, that each host came from, counted from 1."""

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
        _origin: Origin | None = None,
        _line: np.ndarray | None = None,
    ) -> None:
        require_choice("outcome", outcome, ("count", "status"))
        origin = _origin or Origin()
        if (count is None) == (tests is None):
            raise InputError("A survey needs either count or tests.")
        self.tests = tuple(map(str, tests)) if tests and len(tests) > 1 else ()
        if tests is not None:
            count, outcome = _patterns(tests), "tests" if self.tests else "status"
        self.has_ages = age is not None
        if age is None and outcome == "count":
            raise InputError("A survey of counts needs the age of each host.")
        age = 1.0 if age is None else age
        numbers = _as_columns(
            age=age,
            age_upper=age if age_upper is None else age_upper,
            count=count,
            count_upper=count if count_upper is None else count_upper,
            frequency=1.0 if frequency is None else frequency,
        )
        line = np.arange(1, numbers["age"].size + 1) if _line is None else _line
        labels = {
            "group": _as_labels("group", group, line),
            "cluster": _as_labels("cluster", cluster, line),
        }
        missing = np.logical_or.reduce([np.isnan(column) for column in numbers.values()])
        for column in labels.values():
            if column is not None:
                missing |= column == ""
        _check(numbers, missing, line, origin, outcome)

        if _origin is None and outcome == "count":
            note = multiples_note(numbers["count"], numbers["count_upper"], numbers["frequency"])
            origin = Origin(notes=(note,) if note else ())
        repeats = np.where(missing, 0, numbers.pop("frequency"))
        if repeats.sum() > MOST_HOSTS:
            raise InputError(f"{origin.source} has more than the limit of {MOST_HOSTS:,} hosts.")
        if repeats.sum() == 0:
            raise InputError(f"{origin.source} has no row without a missing value.")
        rows = np.repeat(np.arange(line.size), repeats.astype(int))
        self.age, self.age_upper, self.count, self.count_upper = (
            _frozen(column[rows] + 0.0) for column in numbers.values()
        )
        self.group, self.cluster = (
            None if c is None else _frozen(c[rows]) for c in labels.values()
        )
        self.line, self.outcome = _frozen(line[rows]), outcome
        dropped = (*origin.dropped, *np.unique(line[missing]).tolist())
        self._origin = dataclasses.replace(origin, dropped=dropped)

    @property
    def hosts(self) -> int:
        return self.age.size

    @property
    def infected(self) -> int:
        return int(np.count_nonzero(self.count))

    @property
    def dropped(self) -> int:
        """How many rows were left out because a value was missing."""
        return len(self._origin.dropped)

    @property
    def dropped_lines(self) -> tuple[int, ...]:
        return self._origin.dropped

    @property
    def _is_synthetic(self) -> bool:
        return bool(marked(self._origin.notes, SYNTHETIC))

    @property
    def _may_be_multiplied(self) -> bool:
        return bool(marked(self._origin.notes, MULTIPLES))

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

    def _of_group(self, label: str) -> "Survey":
        """Its hosts, as a survey that has no groups."""
        part, own = copy.copy(self), self.group == label
        for name in ("_cells", "_groups", "_digest"):
            vars(part).pop(name, None)
        for name in ("age", "age_upper", "count", "count_upper", "line", "cluster"):
            column = getattr(self, name)
            setattr(part, name, None if column is None else _frozen(column[own]))
        part.group = None
        return part

    @functools.cached_property
    def _digest(self) -> str:
        digest = hashlib.sha256("\0".join([self.outcome, *self.tests]).encode())
        for column in (self.age, self.age_upper, self.count, self.count_upper):
            digest.update(column.astype("<f8").tobytes())
        for labels in (self.group, self.cluster):
            digest.update(b"" if labels is None else "\0".join(labels).encode())
        return digest.hexdigest()

    def _sections(self) -> list[Section]:
        origin = self._origin
        sizes = f"{counted(self.hosts, 'host')}, {self.infected:,} infected"
        if self.tests:
            sizes = sizes.replace("infected", f"positive by any of {len(self.tests)} tests")
        if self.has_ages:
            sizes += f", aged {self.age.min():.4g} to {self.age_upper.max():.4g} years"
        if banded := np.count_nonzero(self.age_upper > self.age):
            sizes += f"; {banded:,} with an age band"
        if censored := np.count_nonzero(self.count_upper > self.count):
            sizes += f"; {censored:,} with a range for a count"
        sizes += f". {origin.dropped_text}"
        return [Section(origin.source, [origin.columns, sizes, *origin.notes])]


def multiples_note(count: np.ndarray, count_upper: np.ndarray, hosts: np.ndarray) -> str:
    """A warning if the counts share a divisor, which chance would give once in a thousand."""
    is_exact = (count == count_upper) & (count > 0) & (count <= LARGEST_COUNT) & (hosts > 0)
    divisor = int(np.gcd.reduce(count[is_exact].astype(np.int64)))
    if divisor < 2 or hosts[is_exact].sum() * np.log10(divisor) < 3 or hosts[is_exact].sum() < 3:
        return ""
    return (
        f"{MULTIPLES} of {divisor:,}, as with eggs per gram or an aliquot, which would pass for "
        f"clumps. To fit the parasites that were counted, use --multiplier {divisor}. If these are "
        "the true counts, use --multiplier 1."
    )


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _as_columns(**given: Any) -> dict[str, np.ndarray]:
    columns = {}
    for name, values in given.items():
        try:
            array = np.ma.asanyarray(values)
            if array.dtype.kind in "mMc":
                raise TypeError
            columns[name] = np.atleast_1d(array.astype(float).filled(np.nan))
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name} must hold numbers. For text, use read_survey.") from None
        if columns[name].ndim != 1:
            raise InputError(f"{name} must be one-dimensional, not of shape {columns[name].shape}.")
    main = "count" if "count" in columns else next(iter(columns))
    size = columns[main].size
    for name, column in columns.items():
        if column.size != size and np.ndim(given[name]):
            raise InputError(f"{name} has {column.size:,} values but {main} has {size:,}.")
    return {name: np.broadcast_to(column, size) for name, column in columns.items()}


def _patterns(tests: Mapping[str, Any]) -> np.ndarray:
    """One number for each host, to which test i adds 2^i if it is positive."""
    if not 1 <= len(tests) <= MOST_TESTS:
        raise InputError(f"A survey can have 1 to {MOST_TESTS} tests, not {len(tests)}.")
    columns = _as_columns(**{str(name): results for name, results in tests.items()})
    for name, column in columns.items():
        if not np.isin(column[~np.isnan(column)], (0, 1)).all():
            raise InputError(f"The results of {name} must be 0 or 1.")
    return 2.0 ** np.arange(len(columns)) @ np.array(list(columns.values()))


def _as_labels(name: str, values: Sequence[Any] | None, line: np.ndarray) -> np.ndarray | None:
    if values is None:
        return None
    if np.shape(values) != line.shape:
        raise InputError(f"{name} must have one label for each of the {line.size:,} rows.")
    return np.array(["" if v is None or v != v else str(v) for v in values], object)


def _check(
    numbers: dict[str, np.ndarray],
    missing: np.ndarray,
    line: np.ndarray,
    origin: Origin,
    outcome: str,
) -> None:
    age, age_upper, count, count_upper, frequency = numbers.values()
    code = "If that is a code for a missing value, name it with --missing."
    faults = (
        (age < 0, "an age of {age:g} is negative. " + code),
        (age_upper < age, "the age band {age:g} to {age_upper:g} runs backwards."),
        (
            age_upper > OLDEST_POSSIBLE_AGE,
            (
                "an age of {age_upper:g} years is impossible. If ages are in days, weeks or months,"
                " say so with --age-unit. If it is a year, a date or a code, correct it."
            ),
        ),
        (count < 0, "a count of {count:g} is negative. " + code),
        (count > LARGEST_COUNT, "a count of {count:g} is impossible. " + code),
        (
            (count > np.floor(count)) | (count_upper > np.floor(count_upper)),
            (
                "a count of {count_upper:.10g} is not a whole number. Give the parasites counted,"
                " not a mean. For a density such as eggs per gram, use --multiplier. If the mark in"
                " it separates thousands, use --decimal."
            ),
        ),
        (count_upper < count, "the range {count:g} to {count_upper:g} runs backwards."),
        (
            (count == 0) & np.isinf(count_upper),
            "a count of 0 or more says nothing. Leave the cell empty.",
        ),
        (
            (outcome == "status") & (count_upper > 1),
            "a status must be 0 or 1, not {count_upper:g}.",
        ),
        (
            (frequency < 0) | (frequency > np.floor(frequency)),
            "the number of hosts, {frequency:g}, must be whole and not negative.",
        ),
        (
            (age_upper == 0) & (count > 0) & (frequency > 0) & ~missing & (outcome != "tests"),
            (
                "an infected host has age 0, which leaves no time to be infected. If ages are in "
                "completed years, so that 0 means the first year of life, use --completed-years "
                "(completed_years=True). Otherwise correct the age."
            ),
        ),
    )
    found = [(int(wrong.argmax()), message) for wrong, message in faults if wrong.any()]
    if found:
        row, message = min(found, key=lambda fault: fault[0])
        raise origin.error(line[row], message.format(**{k: v[row] for k, v in numbers.items()}))

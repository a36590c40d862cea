"""A survey's columns, from whatever was given, and the values that they cannot hold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.origin import Origin

MOST_TESTS = 6
OLDEST_POSSIBLE_AGE = 120
LARGEST_COUNT = 1e15


def as_columns(**given: Any) -> dict[str, np.ndarray]:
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


def patterns(tests: Mapping[str, Any]) -> np.ndarray:
    """One number for each host, to which test i adds 2^i if it is positive."""
    if not 1 <= len(tests) <= MOST_TESTS:
        raise InputError(f"A survey can have 1 to {MOST_TESTS} tests, not {len(tests)}.")
    columns = as_columns(**{str(name): results for name, results in tests.items()})
    for name, column in columns.items():
        if not np.isin(column[~np.isnan(column)], (0, 1)).all():
            raise InputError(f"The results of {name} must be 0 or 1.")
    return 2.0 ** np.arange(len(columns)) @ np.array(list(columns.values()))


def as_labels(name: str, values: Sequence[Any] | None, line: np.ndarray) -> np.ndarray | None:
    if values is None:
        return None
    if np.shape(values) != line.shape:
        raise InputError(f"{name} must have one label for each of the {line.size:,} rows.")
    return np.array(["" if v is None or v != v else str(v) for v in values], object)


def names_of(table: Any) -> list[Any]:
    """The columns of a mapping or of a data frame."""
    if not (table is None or isinstance(table, Mapping) or hasattr(table, "columns")):
        raise InputError('covariates must be a data frame or a mapping, such as {"sex": [...]}.')
    return [] if table is None else list(getattr(table, "columns", table))


def as_covariate(name: str, values: Any, line: np.ndarray) -> Covariate:
    if np.shape(values) != line.shape:
        raise InputError(f"'{name}' must have one value for each of the {line.size:,} rows.")
    return Covariate.of(values.tolist() if hasattr(values, "tolist") else values)


def check(
    numbers: dict[str, np.ndarray],
    missing: np.ndarray,
    line: np.ndarray,
    origin: Origin,
    outcome: str,
) -> None:
    age, age_upper, count, count_upper, frequency = list(numbers.values())[:5]
    code = "If that is a code for a missing value, name it with --missing."
    faults = (
        *(
            ((own <= 0) | np.isinf(own), f"the {name}, {{{name}:g}}, must be above 0. {code}")
            for name, own in list(numbers.items())[5:]
        ),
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
    first_faults = [(int(wrong.argmax()), message) for wrong, message in faults if wrong.any()]
    if first_faults:
        row, message = min(first_faults, key=lambda fault: fault[0])
        raise origin.error(line[row], message.format(**{k: v[row] for k, v in numbers.items()}))


def multiples_note(count: np.ndarray, count_upper: np.ndarray, hosts: np.ndarray) -> str:
    """A warning if the counts share a divisor, which chance would give once in a thousand."""
    is_exact = (count == count_upper) & (count > 0) & (count <= LARGEST_COUNT) & (hosts > 0)
    divisor = int(np.gcd.reduce(count[is_exact].astype(np.int64)))
    if divisor < 2 or hosts[is_exact].sum() * np.log10(divisor) < 3 or hosts[is_exact].sum() < 3:
        return ""
    return Message("notes.multiples_of_a_divisor", divisor=divisor)

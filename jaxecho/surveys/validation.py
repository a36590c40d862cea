"""A survey's columns, from its arguments, and the values that they cannot hold."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.origin import Origin

MOST_TESTS = 6
OLDEST_POSSIBLE_AGE = 120
LARGEST_COUNT = 1e15


def as_columns(**arguments: Any) -> dict[str, np.ndarray]:
    """Float columns of one length, to which any single numbers are broadcast."""
    columns = {}
    for name, values in arguments.items():
        try:
            array = np.ma.asanyarray(values)
            if array.dtype.kind in "mMc":
                raise TypeError
            columns[name] = np.atleast_1d(array.astype(float).filled(np.nan))
        except (TypeError, ValueError, OverflowError):
            raise InputError(Message("survey.not_numbers", key=name)) from None
        if columns[name].ndim != 1:
            raise InputError(Message("survey.not_a_vector", key=name, shape=columns[name].shape))
    reference = "count" if "count" in columns else next(iter(columns))
    size = columns[reference].size
    for name, column in columns.items():
        if column.size != size and np.ndim(arguments[name]):
            lengths = {"length": column.size, "other": reference, "other_length": size}
            raise InputError(Message("survey.unequal_lengths", key=name, **lengths))
    return {name: np.broadcast_to(column, size) for name, column in columns.items()}


def result_patterns(tests: Mapping[str, ArrayLike]) -> np.ndarray:
    """One number for each host, to which test i adds 2^i if it is positive."""
    if not 1 <= len(tests) <= MOST_TESTS:
        raise InputError(Message("survey.number_of_tests", most=MOST_TESTS, tests=len(tests)))
    columns = as_columns(**{str(name): results for name, results in tests.items()})
    for name, column in columns.items():
        if not np.isin(column[~np.isnan(column)], (0, 1)).all():
            raise InputError(Message("survey.results_not_binary", test=name))
    return 2.0 ** np.arange(len(columns)) @ np.array(list(columns.values()))


def as_labels(name: str, values: Any, line: np.ndarray) -> np.ndarray | None:
    if values is None:
        return None
    if np.shape(values) != line.shape:
        raise InputError(Message("survey.number_of_labels", key=name, rows=line.size))
    texts = ["" if label is None or label != label else str(label) for label in values]
    return np.array(texts, object)


def as_covariates(table: Mapping[str, ArrayLike] | None, line: np.ndarray) -> dict[str, Covariate]:
    """The columns of a mapping or of a data frame."""
    if table is None:
        return {}
    if not (isinstance(table, Mapping) or hasattr(table, "columns")):
        raise InputError(Message("survey.covariates_not_a_table", key="covariates"))
    covariates = {}
    for name in getattr(table, "columns", table):
        values: Any = table[name]
        if np.shape(values) != line.shape:
            raise InputError(Message("survey.covariate_length", name=name, rows=line.size))
        cells = values.tolist() if hasattr(values, "tolist") else values
        covariates[str(name)] = Covariate.of(cells)
    return covariates


def refuse_impossible(
    numbers: Mapping[str, np.ndarray],
    missing: np.ndarray,
    line: np.ndarray,
    origin: Origin,
    outcome: str,
) -> None:
    """Raise an error about the first row that holds an impossible value."""
    age, age_upper, count, count_upper, frequency = list(numbers.values())[:5]
    is_fractional = (count > np.floor(count)) | (count_upper > np.floor(count_upper))
    has_infected = (count > 0) & (frequency > 0) & ~missing & (outcome != "tests")
    faults = {
        f"survey.impossible_{name}": (numbers[name] <= 0) | np.isinf(numbers[name])
        for name in ("weight", "effort")
        if name in numbers
    }
    faults |= {
        "survey.negative_age": age < 0,
        "survey.backward_band": age_upper < age,
        "survey.impossible_age": age_upper > OLDEST_POSSIBLE_AGE,
        "survey.negative_count": count < 0,
        "survey.impossible_count": count > LARGEST_COUNT,
        "survey.fractional_count": is_fractional,
        "survey.backward_range": count_upper < count,
        "survey.uninformative_count": (count == 0) & np.isinf(count_upper),
        "survey.impossible_status": (outcome == "status") & (count_upper > 1),
        "survey.impossible_frequency": (frequency < 0) | (frequency > np.floor(frequency)),
        "survey.infected_at_birth": (age_upper == 0) & has_infected,
    }
    if first_rows := {code: rows.argmax() for code, rows in faults.items() if rows.any()}:
        code, row = min(first_rows.items(), key=lambda fault: fault[1])
        values = {name: column[row] for name, column in numbers.items()}
        raise origin.error(line[row], Message(code, **values))


def multiples_note(columns: Mapping[str, np.ndarray]) -> str:
    """A warning if the counts share a divisor, which chance would give once in a thousand."""
    count, count_upper, hosts = (columns[name] for name in ("count", "count_upper", "frequency"))
    is_exact = (count == count_upper) & (count > 0) & (count <= LARGEST_COUNT) & (hosts > 0)
    divisor = int(np.gcd.reduce(count[is_exact].astype(np.int64)))
    if divisor < 2 or hosts[is_exact].sum() * np.log10(divisor) < 3 or hosts[is_exact].sum() < 3:
        return ""
    return Message("notes.multiples_of_a_divisor", divisor=divisor)

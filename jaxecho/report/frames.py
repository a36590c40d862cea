"""Results as data frames."""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError, require_choice
from jaxecho.messages import Message
from jaxecho.report.view import Tables, view_of


def _tables_in_turn(results: Sequence[object]) -> Tables:
    """The rows of several results, for each table that they all have with the same columns."""
    by_result = [view_of(result).tables() for result in results]
    return {
        name: {
            column: np.concatenate([tables[name][column] for tables in by_result])
            for column in columns
        }
        for name, columns in (by_result[0] if by_result else {}).items()
        if all(tables.get(name, {}).keys() == columns.keys() for tables in by_result)
    }


def to_frame(result: Any, table: str | None = None, *, library: str = "pandas") -> Any:
    """One of a result's tables as a data frame.

    Args:
        result: Any result, survey, model or scenario, or the list from `Comparison.tests`. A batch
            from `vmap` gains a column `run`, which counts from 0.
        table: The name of one of its tables, such as `--out` writes. By default, the main one.
        library: "pandas" or "polars", which must be installed.

    Returns:
        The data frame.

    Raises:
        InputError: If there is no such table. The message lists those that there are.
    """
    require_choice("library", library, ("pandas", "polars"))
    tables = _tables_in_turn(result) if isinstance(result, list) else view_of(result).tables()
    if not tables:
        raise InputError(Message("report.no_table", kind=type(result).__name__))
    require_choice("table", table := table or next(iter(tables)), tables)
    columns = {name: np.asarray(values).tolist() for name, values in tables[table].items()}
    return importlib.import_module(library).DataFrame(columns)

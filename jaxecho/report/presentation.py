"""The one place where a result's kind decides what a report, a table or JSON makes of it."""

import dataclasses
import importlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxecho.errors import InputError, require_choice
from jaxecho.report.figures import Picture
from jaxecho.report.results import KINDS
from jaxecho.storage.documents import JsonObject
from jaxecho.storage.tables import Columns

Tables = dict[str, Columns]


@dataclasses.dataclass
class Analysis:
    """The JSON of one survey's analysis, as it grows. `fits` holds each fit's part of it."""

    body: JsonObject
    fits: dict[Any, JsonObject] = dataclasses.field(default_factory=dict)
    latest: JsonObject = dataclasses.field(default_factory=dict)
    """The part of the fit that was last bootstrapped."""


class Presentation:
    """A kind of result overrides the parts that it has."""

    def answer(self, result: Any) -> Iterator[str]:
        """Sentences for the top of a report."""
        return iter(())

    def labels(self, result: Any) -> Sequence[str]:
        """What must be read beside the answer: weak fits, and data that are not real."""
        return ()

    def caveats(self, result: Any) -> Iterator[str]:
        return iter(())

    def withdraws(self, result: Any) -> Sequence[str]:
        """The caveats of other results that this one has met."""
        return ()

    def method(self, result: Any) -> str:
        return ""

    def cites(self, result: Any) -> Sequence[str]:
        """Keys of `narrative.REFERENCES`."""
        return ()

    def tables(self, result: Any) -> Tables:
        """The main one comes first."""
        return {}

    def pictures(self, result: Any, beside: Sequence[object]) -> Iterator[Picture]:
        """`beside` holds the other results of its chapter."""
        return iter(())

    def add_to(self, result: Any, analysis: Analysis) -> None:
        """Write it into the JSON of its survey."""


Kind = TypeVar("Kind", bound=type[Presentation])
_PRESENTATIONS: dict[type, Presentation] = {}


def presents(result_type: type) -> Callable[[Kind], Kind]:
    def register(kind: Kind) -> Kind:
        _PRESENTATIONS[result_type] = kind()
        return kind

    return register


def presentation(result: object) -> Presentation:
    for kind in type(result).__mro__:
        for file, names in KINDS.items():
            if kind.__name__ in names.split():
                importlib.import_module(f"jaxecho.report.results.{file}")
        if kind in _PRESENTATIONS:
            return _PRESENTATIONS[kind]
    return Presentation()


def has_tables(result: object) -> bool:
    """Whether its kind has any, without the cost of making them."""
    return type(presentation(result)).tables is not Presentation.tables


def tables(result: object) -> Tables:
    return presentation(result).tables(result)


def _tables_in_turn(results: Sequence[object]) -> Tables:
    """The rows of several results, for each table that they all have with the same columns."""
    by_result = [tables(result) for result in results]
    return {
        name: {
            column: np.concatenate([named[name][column] for named in by_result])
            for column in columns
        }
        for name, columns in (by_result[0] if by_result else {}).items()
        if all(named.get(name, {}).keys() == columns.keys() for named in by_result)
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
    if not (named := _tables_in_turn(result) if isinstance(result, list) else tables(result)):
        raise InputError(
            f"This {type(result).__name__} has no table. Give a whole result, such as a fit or a "
            "simulation; numbers and arrays go straight into a DataFrame."
        )
    require_choice("table", table := table or next(iter(named)), named)
    columns = {name: np.asarray(values).tolist() for name, values in named[table].items()}
    return importlib.import_module(library).DataFrame(columns)

"""A view: all that the terminal, a report, a table or JSON makes of one kind of result.

The view of a class such as `GoodnessOfFit` is found by its name, in `views/goodness_of_fit.py`.
A class with no such file is looked for in `views/tables_only.py`.
"""

import dataclasses
import functools
import importlib
import importlib.util
import math
import re
import typing
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Generic, TypeVar

from rich.cells import cell_len

from jaxecho.messages import Message, printable, translated
from jaxecho.report.figures import Picture
from jaxecho.report.sections import Section, Table
from jaxecho.storage.documents import JsonObject, document
from jaxecho.storage.tables import Columns

Result = TypeVar("Result")
Tables = dict[str, Columns]

_ROW = 130
"""A row of a table takes the room of this many characters."""
_SMALLEST_TYPE = 0.7
_VIEWS: dict[type, type["View[Any]"]] = {}


@dataclasses.dataclass
class JsonDraft:
    """A command's JSON, as each of its results adds to it."""

    body: JsonObject = dataclasses.field(default_factory=dict)
    input_hash: str = ""
    by_fit: dict[object, JsonObject] = dataclasses.field(default_factory=dict)
    """Each fit's part of the body."""
    last_bootstrapped: JsonObject = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Chapter:
    heading: str
    results: Sequence[object] = ()
    sections: Sequence[Section] = ()
    subject: str = ""
    """Such as "sheep". It begins the names of the chapter's files."""


@dataclasses.dataclass(frozen=True)
class DirectorsPage:
    """In plain words, and in this order."""

    decision: str
    table: Table
    trade_off: str
    cautions: Sequence[str]
    picture: Picture
    facts: Mapping[str, str]

    def scale(self, room: int) -> float:
        """The size of type at which it fits a sheet that holds `room` characters at a size of 1."""
        texts = self.trade_off, *self.cautions, self.picture.caption, *self.facts.values()
        length = sum(cell_len(translated(text)) for text in (*2 * [self.decision], *texts))
        length += _ROW * len(self.table.rows)
        return round(min(max(math.sqrt(room / length), _SMALLEST_TYPE), 1.0), 2)


@dataclasses.dataclass(frozen=True)
class Brief:
    """One page for a director, then the same for an analyst. The first chapter has the details."""

    page: DirectorsPage
    decision: str
    facts: Mapping[str, str]
    annexes: Sequence[Section]
    """What follows the page in the Word file."""


@dataclasses.dataclass(frozen=True)
class Outline:
    """The order of a report."""

    title: str
    leading: Sequence[object]
    """The results whose answers and warnings open it."""
    chapters: Sequence[Chapter]
    closing: Sequence[object]
    """The results whose caveats, methods and references end it."""
    brief: Brief | None = None
    first_caveats: Sequence[str] = ()
    last_methods: Sequence[str] = ()
    further_sheets: Mapping[str, Columns] = dataclasses.field(default_factory=dict)


class View(Generic[Result]):
    """A subclass of `View[SomeResult]` overrides the parts that such a result has."""

    def __init_subclass__(cls) -> None:
        (kind,) = typing.get_args(vars(cls)["__orig_bases__"][0])
        _VIEWS[kind] = cls

    def __init__(self, result: Result) -> None:
        self.result = result

    def sections(self) -> list[Section]:
        """What the terminal, a notebook and a report's chapter show."""
        return []

    def answer(self) -> Iterable[str]:
        """Paragraphs for the top of a report."""
        return ()

    def warnings(self) -> Iterable[str]:
        """What must be read beside the answer: weak fits, and data that are not real."""
        return ()

    def caveats(self) -> Iterable[str]:
        return ()

    def caveats_met(self) -> Iterable[str]:
        """The caveats of other results that no longer hold beside this one."""
        return ()

    def methods(self) -> Iterable[str]:
        """Sentences. One that several results share is said once."""
        return ()

    def cites(self) -> Iterable[str]:
        """Keys of `page.REFERENCES`."""
        return ()

    def tables(self) -> Tables:
        """The main one comes first."""
        return {}

    def files(self) -> tuple[Tables, str]:
        """The tables that a report writes, and any JSON that `load` opens as the result."""
        return self.tables(), ""

    def pictures(self, beside: Sequence[object]) -> Iterable[Picture]:
        """`beside` holds the other results of its chapter."""
        return ()

    def add_to(self, draft: JsonDraft) -> None:
        """Write it into the JSON of its command."""

    def outline(self, title: str, results: Sequence[object]) -> Outline:
        """For a report of `results`, which end with this one."""
        evidence = Chapter(Message("report.evidence"), results)
        return Outline(title, results, [evidence], results)

    def plain_text(self) -> str:
        blocks = ([printable(section.heading), *section.lines()] for section in self.sections())
        return "\n\n".join("\n".join(block) for block in blocks)


@functools.cache
def _view_class(kind: type) -> type[View[Any]]:
    for base in kind.__mro__:
        if base.__module__.startswith("jaxecho."):
            module = "jaxecho.report.views." + re.sub(r"\B(?=[A-Z])", "_", base.__name__).lower()
            has_file = importlib.util.find_spec(module)
            importlib.import_module(module if has_file else "jaxecho.report.views.tables_only")
        if base in _VIEWS:
            return _VIEWS[base]
    return View


def view_of(result: object) -> View[Any]:
    kind: type = type(result)
    return _view_class(kind)(result)


def has_tables(result: object) -> bool:
    """Whether its kind has any, without the cost of making them."""
    return type(view_of(result)).tables is not View.tables


def json_draft(results: Iterable[object]) -> JsonDraft:
    draft = JsonDraft()
    for result in results:
        view_of(result).add_to(draft)
    return draft


def json_document(command: str, results: Iterable[object], seed: int) -> JsonObject:
    draft = json_draft(results)
    return document(command, draft.body, seed=seed, input_hash=draft.input_hash)

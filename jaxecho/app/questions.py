"""The reader's questions, with a button or a choice wherever one names a flag.

Flags are the same in every language, and a test of the catalogues keeps them so.
"""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jaxecho.app.fields import number_text, parse_number
from jaxecho.errors import InputError
from jaxecho.messages import Message, joined, translated
from jaxecho.surveys.reading.read_records import read_records
from jaxecho.surveys.reading.request import DATE_ORDERS, NO_COLUMN, TEETH_UNITS
from jaxecho.surveys.reading.words import UNITS_PER_YEAR

OPTIONS = tuple(read_records.__kwdefaults__ or ())
_SWITCH = "completed_years"
_NUMBERS = ("oldest", "prevalence_per")
_CODES = ("missing", "positive_code", "negative_code")
_TYPED = (*_NUMBERS, *_CODES, "dentition", "where", "encoding", "skip_lines", "keep_lines")
_ADDED_UP = (*_CODES, "dentition", "where", "in_thousands", "ignore", "skip_lines", "keep_lines")
_KEYWORDS = {
    "age_unit": (*UNITS_PER_YEAR, *TEETH_UNITS),
    "date_order": DATE_ORDERS,
    "decimal": (".", ","),
    "host": ("dog", "sheep"),
}
_MARKS = {".": "point", ",": "comma", "": "empty"}
_FLAG = re.compile(r"(?<![A-Za-z-])--([a-z][a-z-]*[a-z])")
_VALUE = re.compile(
    r' "(?P<quoted>[^"]*)"|=(?P<dash>[-–—−]+)'
    r"| (?P<bare>-?\d+(?:\.\d+)?(?:e\+\d+)?|[a-z]+|[.,-])(?![A-Za-z0-9_-])"
)


class Answer(NamedTuple):
    """A button that sets one or more options."""

    options: list[tuple[str, str]]

    @property
    def label(self) -> str:
        return joined((describe(*option) for option in self.options), "common.semicolons")

    @property
    def json(self) -> str:
        return json.dumps(self.options)


class Choice(NamedTuple):
    """An option that needs a value: one of `values`, or if there are none, one that is typed."""

    option: str
    label: str
    values: Mapping[str, str]


def _value_label(option: str, value: object) -> str:
    if isinstance(value, list):
        return joined(_value_label(option, entry) for entry in value)
    if isinstance(value, float):
        return number_text(value)
    is_keyword = value in _KEYWORDS.get(option, ()) or (value == NO_COLUMN and option not in _CODES)
    if is_keyword or value == "":
        return Message(f"app_options.value_{_MARKS.get(str(value), value)}")
    return str(value)


def describe(option: str, value: object) -> str:
    if option not in OPTIONS:
        return f"{option}: {value}"
    label = Message(f"app_options.option_{option}")
    if option == _SWITCH:
        return label
    return Message("common.about", subject=label, text=_value_label(option, value))


def choice(option: str, columns: Sequence[str], sheets: Sequence[str]) -> Choice | Answer:
    if option == _SWITCH:
        return Answer([(option, "yes")])
    values = [*_KEYWORDS.get(option, ())]
    if option == "sheet":
        values = list(sheets)
    elif option not in (*_TYPED, "date_order", "decimal"):
        values += [*columns, NO_COLUMN]
    labels = {value: _value_label(option, value) for value in values}
    return Choice(option, Message(f"app_options.option_{option}"), labels)


def _value_after(text: str, start: int, option: str) -> tuple[str | None, int]:
    """The value that follows a flag, and where it ends. A word of the sentence is no value."""
    if option != _SWITCH and (match := _VALUE.match(text, start)):
        if (bare := match["bare"]) is None:
            return match["dash"] or match["quoted"], match.end()
        allowed = (*_KEYWORDS.get(option, ()), NO_COLUMN, *("-" if option in _CODES else ""))
        if bare in allowed or bare[-1].isdigit():
            return bare, match.end()
    return None, start


def pieces(
    message: str, columns: Sequence[str], sheets: Sequence[str]
) -> Iterator[str | Answer | Choice]:
    """A message in the page's language, as its text and the controls within it."""
    text = translated(message)
    done = 0
    answer: list[tuple[str, str]] = []
    for flag in _FLAG.finditer(text):
        if flag.start() < done or (option := flag[1].replace("-", "_")) not in OPTIONS:
            continue
        value, end = _value_after(text, flag.end(), option)
        between = text[done : flag.start()]
        # Flags that stand side by side are one answer.
        if answer and (value is None or between != " "):
            yield Answer(answer)
            answer = []
        if not answer:
            yield between
        if value is None:
            yield choice(option, columns, sheets)
        else:
            answer.append((option, value))
        done = end
    if answer:
        yield Answer(answer)
    yield text[done:]


def with_answer(options: Mapping[str, Any], option: str, text: str) -> dict[str, Any]:
    """The reader's options, with one more."""
    if option not in OPTIONS or not isinstance(text, str):
        raise InputError(Message("app.bad_request"))
    value: Any = text
    if option == _SWITCH:
        value = not options.get(option)
    elif option in _NUMBERS:
        value = parse_number(text, Message(f"app_options.option_{option}"))
    elif option in _ADDED_UP and not isinstance(earlier := options.get(option, []), Mapping):
        earlier = earlier if isinstance(earlier, list) else [earlier]
        value = list(dict.fromkeys([*earlier, text]))
    changed = {**options, option: value}
    return {name: value for name, value in changed.items() if value is not False}

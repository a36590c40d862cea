"""A message, and the filling in of its template.

A template is a format string with named fields. Beside Python's formats, such as `{share:.1%}`:

    {hosts:# host|# hosts}   the form that the plural rule picks, with the number in place of any #
    {names:*, }              the items of a sequence, with what follows the star between them
    {reason:capital}         with a capital first letter; `small` gives a small one
    {cost:digits}            a number that is already text, with the language's marks
    {share!s:g}              a number that is to be typed into a file, so with a decimal point
"""

import functools
import gettext
import re
import string
from collections.abc import Iterator, Mapping
from typing import Any, Self

from jaxecho.messages.catalogue import ENGLISH, SPOKEN, Language

_plural_rule = functools.cache(gettext.c2py)


class Message(str):
    """English text that remembers its code and values, and so can be said in another language.

    Code looks at these, never at the words. Any `str` method or f-string gives bare English.
    """

    code: str
    values: Mapping[str, Any]

    def __new__(cls, code: str, /, **values: Any) -> Self:
        values = {name: _message_of(value) for name, value in values.items()}
        return cls.with_text(_filled(ENGLISH, code, values), code, values)

    @classmethod
    def with_text(cls, text: str, code: str, values: Mapping[str, Any]) -> Self:
        """One that was worded before, perhaps by another release."""
        message = super().__new__(cls, text)
        message.code = code
        message.values = values
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message.with_text, (str(self), self.code, self.values)


def _message_of(value: Any) -> Any:
    """An exception stands for what it says."""
    if not isinstance(value, BaseException):
        return value
    return value.args[0] if value.args and isinstance(value.args[0], Message) else str(value)


def translated(text: str) -> str:
    """In the language that is being spoken. Text that is no `Message`, such as a name, stays."""
    return _in_language(SPOKEN.get(), text)


def printable(text: str) -> str:
    """Translated, with no control character that could drive a terminal or break an SVG file."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", translated(text))


def code_of(text: object) -> str:
    """Empty for anything but a `Message`."""
    return text.code if isinstance(text, Message) else ""


def field_of(text: object, name: str) -> Any:
    """The value of the first field of this name, in a message or in those that it holds."""
    return next((part.values[name] for part in _nested(text) if name in part.values), None)


def _nested(value: object) -> Iterator[Message]:
    if isinstance(value, Message):
        yield value
        value = list(value.values.values())
    for item in value if isinstance(value, list | tuple) else ():
        yield from _nested(item)


def _in_language(language: Language, text: str) -> str:
    if language is ENGLISH or not isinstance(text, Message):
        return text
    try:
        return _filled(language, text.code, text.values)
    except (KeyError, FileNotFoundError):  # a stored message that this release words otherwise
        return text


@functools.cache
def _pieces(template: str) -> list[tuple[str, str | None, str, str | None]]:
    pieces = string.Formatter().parse(template)
    return [(literal, name, spec or "", conversion) for literal, name, spec, conversion in pieces]


def _filled(language: Language, code: str, values: Mapping[str, Any]) -> str:
    texts = []
    for literal, name, spec, conversion in _pieces(language.template(code)):
        texts.append(literal)
        if name is not None:
            if conversion:
                texts.append(
                    repr(values[name]) if conversion == "r" else format(values[name], spec)
                )
            else:
                texts.append(_field(language, values[name], spec))
    return "".join(texts)


def _field(language: Language, value: Any, spec: str) -> str:
    if "|" in spec:
        forms = spec.split("|")
        form = (
            _plural_rule(language.template("common.plural"))(int(value)) if value % 1 == 0 else -1
        )
        return forms[form].replace("#", _field(language, value, ",.0f"))
    if spec.startswith("*"):
        return spec[1:].join(_field(language, item, "") for item in value)
    if spec in ("capital", "small"):
        text = _in_language(language, value)
        return (text[:1].upper() if spec == "capital" else text[:1].lower()) + text[1:]
    if spec == "digits":
        return _with_marks(language, value)
    if isinstance(value, str):
        return format(_in_language(language, value), spec)
    return _with_marks(language, format(value, spec)) if spec else format(value)


def _with_marks(language: Language, digits: str) -> str:
    marks = {".": "common.decimal_mark", ",": "common.thousands_mark"}
    return digits.translate({ord(mark): language.template(code) for mark, code in marks.items()})

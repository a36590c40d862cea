"""The error that bad input raises."""

import difflib
from collections.abc import Iterable
from numbers import Integral

from jaxecho.messages import Message, field_of

_MOST_LISTED = 60


class InputError(ValueError):
    """Input that cannot be used. The message gives the place, the cause and the remedy."""

    @property
    def key(self) -> str | None:
        """The key or argument that it is about, such as "dogs.count", if it is about one."""
        return field_of(self.args, "key")

    @property
    def line(self) -> int | None:
        """The line or row of the file that it is about, counted from 1, if it is about one."""
        line = field_of(self.args, "line")
        return None if line is None else int(line)


def error_in(source: object, error: InputError | str) -> InputError:
    """The same error, after the name of its file."""
    subject = source if isinstance(source, str) else str(source)
    return InputError(Message("common.about", subject=subject, text=error))


def suggest(word: str, known: Iterable[str]) -> Message:
    """A sentence that offers the nearest known word, or else lists them all."""
    by_lower_case = {name.lower(): name for name in known}
    if nearest := difflib.get_close_matches(word.lower(), by_lower_case, n=1):
        return Message("common.did_you_mean", name=by_lower_case[nearest[0]])
    names = list(by_lower_case.values())
    if (more := len(names) - _MOST_LISTED) > 0:
        return Message("common.choose_from_many", names=names[:_MOST_LISTED], more=more)
    return Message("common.choose_from", names=names)


def require_whole(key: str, value: object, lowest: int, highest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(Message("common.not_whole", key=key, value=value))
    if not lowest <= int(value) <= highest:
        raise InputError(
            Message("common.out_of_range", key=key, lowest=lowest, highest=highest, value=value)
        )


def require_choice(what: str, value: str, known: Iterable[str]) -> None:
    """`what` is an argument's name, or a `Message` that names the kind of thing."""
    if value not in known:
        suggestion = suggest(str(value), known)
        raise InputError(
            Message("common.unknown_choice", what=what, value=value, suggestion=suggestion)
        )

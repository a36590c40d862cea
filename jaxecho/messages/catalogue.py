"""Languages. The code "fit.saddle_point" is the key `saddle_point` of a language's `fit.toml`."""

import contextlib
import contextvars
import dataclasses
import functools
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path


@dataclasses.dataclass(frozen=True)
class Language:
    tag: str
    """As in HTML's `lang`, such as "en"."""
    template: Callable[[str], str]
    """The wording of a code."""


@functools.cache
def templates_in(tag: str, topic: str) -> dict[str, str]:
    return tomllib.loads((Path(__file__).parent / tag / f"{topic}.toml").read_text("utf-8"))


def _template(tag: str, code: str) -> str:
    topic, _, key = code.partition(".")
    return templates_in(tag, topic)[key]


LANGUAGES = {
    tag: Language(tag, functools.partial(_template, tag))
    for tag in sorted(path.parent.name for path in Path(__file__).parent.glob("*/common.toml"))
}
ENGLISH = LANGUAGES["en"]
SPOKEN = contextvars.ContextVar("language", default=ENGLISH)


@contextlib.contextmanager
def speaking(language: Language) -> Iterator[None]:
    """Lay results out in this language. The results themselves are the same in every one."""
    token = SPOKEN.set(language)
    try:
        yield
    finally:
        SPOKEN.reset(token)

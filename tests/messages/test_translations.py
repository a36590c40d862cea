"""Every language has every message, with the same fields."""

import re
import string

import pytest

from jaxecho.messages.catalogue import LANGUAGES, templates_in
from tests.messages.test_catalogue import TEMPLATES, TOPICS

TRANSLATIONS = sorted(LANGUAGES.keys() - {"en"})
SETTINGS = {"common.plural", "common.fonts", "common.decimal_mark", "common.thousands_mark"}


def fields(template):
    """Each field's name, with its format if that is of a number."""
    pieces = string.Formatter().parse(template)
    return {
        (name, spec if re.fullmatch(r",?\.\d+[efg%]|g|digits", spec) and spec != ",.0f" else "")
        for _, name, spec, _ in pieces
        if name
    }


def typed_words(template):
    """Flags, tables and keys, which must be typed as they are."""
    text = re.sub(r"\{[^{}]*\}", "", template)
    return set(
        re.findall(
            r"(?<![\w-])--[a-z][a-z-]*[a-z]|\[+[a-z_.]+\]+|[a-z]+(?:_[a-z]+)+", text, re.ASCII
        )
    )


def faults_in(tag, topics):
    for topic in topics:
        translated = {f"{topic}.{key}": text for key, text in templates_in(tag, topic).items()}
        english = {code: text for code, text in TEMPLATES.items() if code.startswith(f"{topic}.")}
        yield from (
            (code, "is in only one language") for code in translated.keys() ^ english.keys()
        )
        for code in translated.keys() & english.keys() - SETTINGS:
            if difference := fields(translated[code]) ^ fields(english[code]):
                yield code, difference
            if missing := typed_words(english[code]) - typed_words(translated[code]):
                yield code, missing


@pytest.mark.parametrize("tag", TRANSLATIONS)
def test_no_message_lacks_its_translation_a_field_or_a_word_to_type(tag):
    assert list(faults_in(tag, TOPICS)) == []

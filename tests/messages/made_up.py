"""A made-up language. It wraps every message in ⟦ ⟧, with no ASCII letter or decimal point."""

import re
import string

from jaxecho.messages import Language
from jaxecho.messages.catalogue import ENGLISH

_WIDE = {ord(letter): ord(letter) + 0xFEE0 for letter in string.ascii_letters}
_MARKS = {
    "common.decimal_mark": "·",
    "common.thousands_mark": "'",
    "common.plural": "n != 1",
    "common.fonts": "",
}


def _template(code):
    if code in _MARKS:
        return _MARKS[code]
    pieces = []
    for literal, name, spec, conversion in string.Formatter().parse(ENGLISH.template(code)):
        literal = re.sub(r"(?<=\d)\.(?=\d)", "·", literal.translate(_WIDE))
        pieces.append(literal.replace("{", "{{").replace("}", "}}"))
        if name is not None:
            spec = spec.translate(_WIDE) if "|" in spec or spec.startswith("*") else spec
            pieces.append(f"{{{name}{f'!{conversion}' if conversion else ''}:{spec}}}")
    return f"⟦{''.join(pieces)}⟧"


MADE_UP = Language("x-made-up", _template)


def bare_words(text):
    """What did not come from the catalogue: words, names, and numbers with a decimal point."""
    return set(re.findall(r"[A-Za-z][\w./+-]*\w|\d+\.\d+", text, re.ASCII))

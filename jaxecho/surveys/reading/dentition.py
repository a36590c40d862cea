"""A sheep's age from its permanent incisors."""

import re
from collections.abc import Mapping

from jaxecho.messages import Message
from jaxecho.surveys.reading import values, words

# The pairs erupt at 12–18, 18–24, 30–36 and 42–48 months (Gracey's Meat Hygiene). Each class runs
# from the middle of one of those spans to the middle of the next.
AGES = {
    "0": "0-15 months",
    "2": "15-21 months",
    "4": "21-33 months",
    "6": "33-45 months",
    "8": "45+ months",
}

_NUMBER_WORDS = {
    0: words.Words("milk deciduous temporary leche leite lait dl"),
    2: words.Words("two dos dois deux"),
    4: words.Words("four cuatro quatro quatre"),
    6: words.Words("six seis"),
    8: words.Words("eight ocho oito huit full llena cheia bll"),
}
_MOUTH = words.TEETH | words.Words("mouth mouthed boca t th dl bll")


def band_of(cell: object, unit: str | None, user_bands: Mapping[str, str]) -> str | None:
    """The ages of a dentition class, or of a class that the user defined; None for another cell."""
    if (text := values.plain(cell)) in user_bands:
        return user_bands[text]
    digits = re.fullmatch(r"(\d)[ -]?(\D*)", text)
    if digits and (_MOUTH.appear_in(digits[2]) or (unit and digits[2] in ("", "d"))):
        teeth = int(digits[1]) * (2 if unit == "pairs" and not digits[2] else 1)
    elif _MOUTH.appear_in(text) and (
        spelt_out := [count for count, names in _NUMBER_WORDS.items() if names.appear_in(text)]
    ):
        teeth = spelt_out[0]
    elif unit and not values.is_missing(cell) and not re.search(r"[^\W\d]", text):
        teeth = 99
    else:
        return None
    # A pair that has half come through counts as there.
    if (key := str(teeth + teeth % 2)) not in AGES:
        raise values.BadCell(Message("cell_values.not_incisors"))
    return user_bands.get(key, AGES[key])

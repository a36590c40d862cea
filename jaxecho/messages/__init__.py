"""All that jaxecho says to a user: a code and its values, worded by a language's catalogue."""

from jaxecho.messages.catalogue import Language, speaking
from jaxecho.messages.message import Message, code_of, field_of, printable, translated
from jaxecho.messages.phrases import (
    capitalised,
    interval,
    joined,
    length_of_time,
    listed,
    money,
    number,
    numeral,
    p_value,
    rounded,
    sentences,
    with_interval,
    year_text,
)

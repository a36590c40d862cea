"""The codes of a saved result's sentences, so that it can be opened in another language.

A file holds each sentence in English, and its table "messages" gives the code and values of each.
"""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from jaxecho.messages import Message
from jaxecho.storage.documents import JsonObject, as_json, plain


def json_with_codes(document: JsonObject, indent: int | None = None) -> str:
    document = plain(document)
    codes = {str(message): _encoded(message) for message in _messages_in(document)}
    return as_json(document | ({"messages": codes} if codes else {}), indent)


def with_messages(document: JsonObject) -> JsonObject:
    """What `json_with_codes` wrote, with its sentences as messages again."""
    messages = {text: _decoded(entry) for text, entry in document.pop("messages", {}).items()}

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return {restored(key): restored(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(restored, value))
        return messages.get(value, value) if isinstance(value, str) else value

    return restored(document) if messages else document


def _messages_in(value: object) -> Iterator[Message]:
    if isinstance(value, Message):
        yield value
    elif isinstance(value, dict | list):
        for item in [*value, *value.values()] if isinstance(value, dict) else value:
            yield from _messages_in(item)


def _encoded(value: Any) -> Any:
    if isinstance(value, Message):
        values = {name: _encoded(item) for name, item in value.values.items()}
        return {"text": str(value), "code": value.code, "values": values}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_encoded, value))
    if isinstance(value, Real):
        return value if np.isfinite(float(value)) else {"number": str(value)}
    return str(value)


def _decoded(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_decoded, value))
    if not isinstance(value, Mapping):
        return value
    if "number" in value:
        return float(value["number"])
    values = {name: _decoded(item) for name, item in value["values"].items()}
    return Message.with_text(value["text"], value["code"], values)

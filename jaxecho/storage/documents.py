"""What every JSON document shares."""

import dataclasses
import json
import math
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import jax
import numpy as np

FORMAT = 1

JsonObject = dict[str, Any]


def document(
    kind: str, body: Mapping[str, Any], *, seed: int | None, input_hash: str
) -> JsonObject:
    versions = {package: version(package) for package in ("jaxecho", "jax")}
    head = {"format": FORMAT, "kind": kind, "versions": versions, "seed": seed}
    return {**head, "input_sha256": input_hash, **body}


def as_json(document: JsonObject, indent: int | None = 2) -> str:
    """Strict JSON: NaN and the infinities become null."""
    return json.dumps(plain(document), indent=indent, allow_nan=False)


def fields(source: object, names: str) -> JsonObject:
    """The attributes whose names are given, with spaces between them."""
    return {name: getattr(source, name) for name in names.split()}


def plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = dataclasses.asdict(value)
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value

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


def document(body: Mapping[str, Any], *, seed: int, input_hash: str) -> str:
    """Strict JSON: NaN and the infinities become null."""
    versions = {package: version(package) for package in ("jaxecho", "jax")}
    head = {"format": FORMAT, "versions": versions, "seed": seed, "input_sha256": input_hash}
    return json.dumps(plain({**head, **body}), indent=2, allow_nan=False)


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

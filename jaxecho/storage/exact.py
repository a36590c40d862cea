"""Numbers in JSON with nothing lost: infinities, estimates, and large arrays."""

import base64
import dataclasses
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.storage.documents import JsonObject


def numbers(values: Any) -> Any:
    """JSON's null stands for NaN, so the infinities are written as "inf" and "-inf"."""
    array = np.asarray(values, float)
    infinities = np.where(array > 0, "inf", "-inf")
    return np.where(np.isinf(array), infinities, array.astype(object)).tolist()


def number(value: Any) -> float:
    return float(np.array(value, float))


def estimate_row(estimate: Estimate | None) -> Any:
    return estimate and numbers(dataclasses.astuple(estimate))


def estimate_of(row: Any) -> Any:
    return row and Estimate(*map(number, row))


def packed(arrays: Mapping[str, Any]) -> JsonObject:
    """Each array's little-endian bytes, compressed by zlib and written in base64."""

    def pack(array: np.ndarray) -> JsonObject:
        array = array.astype(array.dtype.newbyteorder("<"))
        data = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
        return {"type": array.dtype.str, "shape": array.shape, "data": data}

    return {name: pack(np.asarray(array)) for name, array in arrays.items()}


def unpacked(entries: JsonObject) -> dict[str, np.ndarray]:
    def unpack(entry: JsonObject) -> np.ndarray:
        data = bytearray(zlib.decompress(base64.b64decode(entry["data"])))
        return np.frombuffer(data, entry["type"]).reshape(entry["shape"])

    return {name: unpack(entry) for name, entry in entries.items()}

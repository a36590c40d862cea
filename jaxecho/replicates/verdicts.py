"""What `jaxecho benchmark` found about this machine's cards, kept in the cache for placement."""

import functools
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from jaxecho.files import sealed, unsealed, write_whole
from jaxecho.numerics.release import release
from jaxecho.replicates.cache import cache_folder

Verdicts = Mapping[str, float]
"""For each kind of work, the most rows that stay on the CPU: 0 for none, and ∞ for any number."""


def _path(machine: str) -> Path | None:
    # The nodes of a cluster share a cache, and another release has other programs.
    name = hashlib.sha256(f"{machine} {release()}".encode()).hexdigest()[:32]
    return (folder := cache_folder()) and folder / f"placement-{name}"


@functools.cache
def stored(machine: str) -> Verdicts:
    """Nothing if the benchmark has not been run here, or its file is damaged."""
    try:
        path = _path(machine)
        return json.loads((path and unsealed(path.read_bytes())) or "{}")
    except OSError:
        return {}


def store(machine: str, verdicts: Verdicts) -> bool:
    """Add to what is stored, and say whether that could be done."""
    if (path := _path(machine)) is None:
        return False
    try:
        write_whole(path, sealed(json.dumps({**stored(machine), **verdicts}).encode()))
    except OSError:
        return False
    stored.cache_clear()
    return True

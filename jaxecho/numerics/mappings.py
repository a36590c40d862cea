"""How near this process is to Linux's bound on memory mappings.

A compiled program takes some hundreds of them, and XLA crashes when there are none left.
"""

from pathlib import Path


def mappings() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def most_mappings() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_bytes())


def share_of_mappings_used() -> float:
    """0 on a system that shows no such bound."""
    try:
        return mappings() / most_mappings()
    except (OSError, ValueError):
        return 0.0

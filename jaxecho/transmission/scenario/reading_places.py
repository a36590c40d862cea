"""The tables of a scenario that describe its places and their links."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxecho.errors import InputError, suggest
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings, field_names
from jaxecho.surveys.reading.named_rows import NamedRows, read_named_rows
from jaxecho.transmission.effects.combined import SHEEP
from jaxecho.transmission.hosts.places import Links, Places
from jaxecho.transmission.scenario.reading_hosts import MOST_DOGS, MOST_SHEEP, ROUNDING
from jaxecho.transmission.scenario.traced import TracedSettings

MOST_PLACES = 500
FACTORS = {"offal": 1e6, "contact": 1e6, "reach": 1.0}
"""What a place may multiply, and by how much at most."""


def _herd_tables(top: Settings) -> dict[str, Any]:
    herds = [each for each in top.tables("herd") if isinstance(each, Mapping)]
    return {SHEEP: top.get("sheep")} | {str(herd.get("name")): herd for herd in herds}


def place_tables(top: Settings, folder: Path) -> list[tuple[Any, str]]:
    """Each place's table, whether written out or in a spreadsheet, and what errors call it."""
    if isinstance(top.get("place", []), list | tuple):
        return top.numbered("place", MOST_PLACES)
    columns = ["dogs", *_herd_tables(top), *FACTORS]
    rows = top.read("place", folder, read_named_rows, NamedRows, columns=columns)
    if len(rows.names) > MOST_PLACES:
        raise top.error("place", f"has more than the limit of {MOST_PLACES} entries.")
    return [
        (
            {"name": name}
            | {key: own[n].item() for key, own in rows.numbers.items() if not np.isnan(own[n])},
            f"{source}: place",
        )
        for n, (name, source) in enumerate(zip(rows.names, rows.sources, strict=True))
    ]


def read_places(top: Settings, folder: Path) -> Places | None:
    if not (entries := place_tables(top, folder)):
        return None
    herds = _herd_tables(top)
    for name in herds.keys() & {"name", *FACTORS}:
        raise InputError(f"A herd cannot be called '{name}', which is a key of a place.")
    tables = [TracedSettings(*entry, ["name", "dogs", *herds, *FACTORS]) for entry in entries]
    for table in tables:
        if isinstance(dogs := table.entries.get("dogs"), Real) and dogs == 0:
            raise table.error(
                "dogs", "is 0. Add its livestock to the place whose dogs eat their offal."
            )
    dogs = [table.whole("dogs", 1, MOST_DOGS) for table in tables]
    animals = [_animals(tables, name, herd, dogs) for name, herd in herds.items()]
    factors = (
        [table.number(key, 1.0, lowest=0, highest=most) for table in tables]
        for key, most in FACTORS.items()
    )
    return Places(
        _names(tables),
        tuple(dogs),
        tuple(zip(*animals, strict=True)),
        *(jnp.stack(each) if is_traced(each) else np.array(each) for each in factors),  # type: ignore[arg-type]
    )


def _names(tables: Sequence[Settings]) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for table in tables:
        if not isinstance(name := table.get("name"), str) or not name.strip():
            raise table.error("name", 'must be text, such as "north" or "12".')
        if (key := plain_name(name)) in names:
            raise table.error("name", f"is already taken: '{names[key]}'. List each place once.")
        names[key] = name
    return tuple(names.values())


def plain_name(name: str) -> str:
    """Names that differ only in capitals or in spaces are the same."""
    return " ".join(name.casefold().split())


def _animals(tables: Sequence[Settings], name: str, herd: Any, dogs: Sequence[int]) -> list[int]:
    if not any(name in table for table in tables) and isinstance(herd, Mapping) and "count" in herd:
        return shared_out(Settings(herd, name, herd).whole("count", 1, MOST_SHEEP), dogs)
    counts = [table.whole(name, 0, MOST_SHEEP, None if name == SHEEP else 0) for table in tables]
    if not sum(counts):
        raise InputError(f"No place has any {name}. Give each place its number of them.")
    return counts


def shared_out(total: int, weights: Sequence[float]) -> list[int]:
    """Whole numbers in proportion to the weights, which add up to the total."""
    ends = np.round(total * np.cumsum(weights) / sum(weights))
    return np.diff(ends, prepend=0).astype(int).tolist()


def with_counts(top: Settings, places: Places | None) -> Settings:
    """The tables, with the count of each host taken from the places."""
    if places is None:
        return top

    def counted(table: Any, path: str, total: int) -> Any:
        if not isinstance(table, Mapping):
            return table
        if table.get("count") not in (None, total):
            raise InputError(
                f"{path}.count is {table['count']}, but the places have {total:,}. Leave it out."
            )
        return {**table, "count": total}

    sheep, *others = map(sum, zip(*places.animals, strict=True))
    herds = zip(top.numbered("herd", len(top.tables("herd"))), others, strict=False)
    tables = top.entries | {
        "dogs": counted(top.get("dogs"), "dogs", sum(places.dogs)),
        "sheep": counted(top.get("sheep"), "sheep", sheep),
        "herd": [counted(*herd, total) for herd, total in herds] or top.tables("herd"),
    }
    return Settings(tables, "", tables)


def read_links(top: Settings, folder: Path, places: Places | None) -> Links | None:
    if "links" not in top:
        return None
    if places is None:
        raise top.error("links", "needs places. Head each one [[place]].")
    table = TracedSettings(top.get("links"), "links", field_names(Links))
    return Links(*(_link(table, key, folder, places.names) for key in field_names(Links)))


def _link(table: Settings, key: str, folder: Path, names: Sequence[str]) -> Any:
    given = table.get(key, 0.0)
    if isinstance(given, Real) or getattr(given, "shape", None) == ():
        return table.number(key, 0.0, lowest=0, highest=1)
    if is_traced(given):
        shares = jnp.asarray(given, float)
        sums = shares.sum(axis=-1, keepdims=True)
        return nan_unless((shares >= 0) & (abs(sums - 1) <= ROUNDING), shares)
    if isinstance(given, list | tuple) or hasattr(given, "__array_namespace__"):
        try:
            matrix = np.array(given, float)
        except (TypeError, ValueError):
            matrix = np.zeros(0)
    else:
        matrix = _from_a_table(table, key, folder, names)
    if matrix.shape != (size := len(names), size):
        raise table.error(
            key, f"must be a share, or {size} rows of {size} shares: one for each place."
        )
    for name, row in zip(names, matrix, strict=True):
        if not (row >= 0).all():
            raise table.error(key, f"has an empty or negative share in the row of '{name}'.")
        if abs(row.sum() - 1) > ROUNDING:
            raise table.error(
                key,
                f"has a row for '{name}' that adds up to {row.sum():.4g}, not 1. Include the share "
                "that stays in the place itself.",
            )
    # A row that is already right keeps its digits, so that a file is written back as it was.
    sums = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(np.abs(sums - 1) < 1e-12, 1.0, sums)


def _from_a_table(table: Settings, key: str, folder: Path, names: Sequence[str]) -> np.ndarray:
    """Rows and columns are found by name, so they may come in any order."""
    rows = table.read(key, folder, read_named_rows, NamedRows, columns=names)
    known, order = {plain_name(name): name for name in names}, dict[str, int]()
    for n, (name, source) in enumerate(zip(rows.names, rows.sources, strict=True)):
        if (own := known.get(plain_name(name))) is None:
            raise InputError(f"{source}: '{name}' is not a place. {suggest(name, names)}")
        if order.setdefault(own, n) != n:
            raise InputError(f"{source}: '{name}' has a row already. List each place once.")
    for name in names:
        if name not in order or name not in rows.numbers:
            raise table.error(key, f"has no {'column' if name in order else 'row'} for '{name}'.")
    return np.array([rows.numbers[name] for name in names]).T[[order[name] for name in names]]

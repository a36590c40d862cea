"""The tables of a scenario that describe its places and their links."""

from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings, stacked
from jaxecho.surveys.reading.named_rows import NamedRows, read_named_rows
from jaxecho.transmission.declarations import DeclaredTable, Key, keys_of
from jaxecho.transmission.effects.combined import SHEEP
from jaxecho.transmission.hosts.dogs.biology import MOST_DOGS
from jaxecho.transmission.hosts.livestock.biology import MOST_SHEEP, Sheep
from jaxecho.transmission.hosts.places import Links, Places
from jaxecho.transmission.scenario.reading_hosts import ROUNDING

MOST_PLACES = 500
FACTORS = keys_of(Places)
"""The keys by which a place multiplies the scenario's numbers."""
PLACE_KEYS = {
    "name": Key("text", "in any script"),
    "dogs": Key("whole", "their number there", lowest=1, highest=MOST_DOGS, drawable=False),
    SHEEP: Key(
        "whole",
        "their number there; so too for the name of each `[[herd]]`",
        highest=MOST_SHEEP,
        drawable=False,
        absent="the herd's `count`, shared in proportion to the dogs",
    ),
    **FACTORS,
}


def _herd_tables(top: Settings) -> dict[str, Any]:
    herds = [table for table in top.tables("herd") if isinstance(table, Mapping)]
    return {SHEEP: top.get("sheep")} | {str(herd.get("name")): herd for herd in herds}


def place_tables(top: Settings, folder: Path) -> list[tuple[Any, str]]:
    """Each place's table, whether written out or in a spreadsheet, and what errors call it."""
    if isinstance(top.get("place", []), list | tuple):
        return top.numbered("place", MOST_PLACES)
    columns = ["dogs", *_herd_tables(top), *FACTORS]
    rows = top.read("place", folder, read_named_rows, NamedRows, columns=columns)
    if len(rows.names) > MOST_PLACES:
        raise top.refusal("place", "settings.too_many_entries", most=MOST_PLACES)
    tables = []
    for n, (name, source) in enumerate(zip(rows.names, rows.sources, strict=True)):
        cells = {key: column[n].item() for key, column in rows.numbers.items()}
        filled = {key: cell for key, cell in cells.items() if not np.isnan(cell)}
        tables.append(({"name": name} | filled, f"{source}: place"))
    return tables


def read_places(top: Settings, folder: Path) -> Places | None:
    if not (entries := place_tables(top, folder)):
        return None
    herds = _herd_tables(top)
    for name in herds.keys() & {"name", *FACTORS}:
        raise InputError(Message("scenario.herd_named_as_key", name=name))
    tables = [Settings(*entry, ["name", "dogs", *herds, *FACTORS]) for entry in entries]
    for table in tables:
        if isinstance(dogs := table.entries.get("dogs"), Real) and dogs == 0:
            raise table.refusal("dogs", "scenario.place_without_dogs")
    dogs = [PLACE_KEYS["dogs"].read(table, "dogs") for table in tables]
    animals = [_animals(tables, name, herd, dogs) for name, herd in herds.items()]
    names = _names(tables)
    factors = {n: stacked([key.read(table, n) for table in tables]) for n, key in FACTORS.items()}
    return Places(names, tuple(dogs), tuple(zip(*animals, strict=True)), **factors)


def _names(tables: Sequence[Settings]) -> tuple[str, ...]:
    names: dict[str, str] = {}
    for table in tables:
        if not isinstance(name := table.get("name"), str) or not name.strip():
            raise table.refusal("name", "scenario.place_name_not_text")
        if (key := plain_name(name)) in names:
            raise table.refusal("name", "scenario.place_twice", name=names[key])
        names[key] = name
    return tuple(names.values())


def plain_name(name: str) -> str:
    """The form in which names are compared: in lower case, and with single spaces."""
    return " ".join(name.casefold().split())


def _animals(tables: Sequence[Settings], name: str, herd: Any, dogs: Sequence[int]) -> list[int]:
    if not any(name in table for table in tables) and isinstance(herd, Mapping) and "count" in herd:
        return shared_out(keys_of(Sheep)["count"].read(Settings(herd, name), "count"), dogs)
    counts = [table.whole(name, 0, MOST_SHEEP, None if name == SHEEP else 0) for table in tables]
    if not sum(counts):
        raise InputError(Message("scenario.herd_in_no_place", name=name))
    return counts


def shared_out(total: int, weights: Sequence[float]) -> list[int]:
    """Whole numbers in proportion to the weights, which add up to the total."""
    ends = np.round(total * np.cumsum(weights) / sum(weights))
    return np.diff(ends, prepend=0).astype(int).tolist()


def with_counts(top: DeclaredTable, places: Places | None) -> DeclaredTable:
    """The tables, with the count of each host taken from the places."""
    if places is None:
        return top

    def with_count(table: Any, path: str, total: int) -> Any:
        if not isinstance(table, Mapping):
            return table
        if (count := table.get("count")) not in (None, total):
            host = Settings(table, path)
            raise host.refusal("count", "scenario.count_and_places", count=count, total=total)
        return {**table, "count": total}

    sheep, *others = map(sum, zip(*places.animals, strict=True))
    herds = zip(top.numbered("herd"), others, strict=False)
    tables = top.entries | {
        "dogs": with_count(top.get("dogs"), "dogs", sum(places.dogs)),
        "sheep": with_count(top.get("sheep"), "sheep", sheep),
        "herd": [with_count(*herd, total) for herd, total in herds] or top.tables("herd"),
    }
    return DeclaredTable(tables, "", top.keys)


def read_links(top: Settings, folder: Path, places: Places | None) -> Links | None:
    if "links" not in top:
        return None
    if places is None:
        raise top.refusal("links", "scenario.needs_places")
    table = DeclaredTable(top.get("links"), "links", keys_of(Links))
    return Links(**{key: _link(table, key, folder, places.names) for key in table.keys})


def _link(table: DeclaredTable, key: str, folder: Path, names: Sequence[str]) -> Any:
    entry = table.get(key, 0.0)
    if isinstance(entry, Real) or getattr(entry, "shape", None) == ():
        return table.value(key)
    if is_traced(entry):
        shares = jnp.asarray(entry, float)
        sums = shares.sum(axis=-1, keepdims=True)
        return nan_unless((shares >= 0) & (abs(sums - 1) <= ROUNDING), shares)
    if isinstance(entry, list | tuple) or hasattr(entry, "__array_namespace__"):
        try:
            matrix = np.array(entry, float)
        except (TypeError, ValueError):
            matrix = np.zeros(0)
    else:
        matrix = _matrix_from_file(table, key, folder, names)
    if matrix.shape != (size := len(names), size):
        raise table.refusal(key, "scenario.link_shape", size=size)
    for name, row in zip(names, matrix, strict=True):
        if not (row >= 0).all():
            raise table.refusal(key, "scenario.negative_link", name=name)
        if abs(row.sum() - 1) > ROUNDING:
            raise table.refusal(key, "scenario.link_row_sum", name=name, total=row.sum())
    # A row that is already right keeps its digits, so that a file is written back as it was.
    sums = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(np.abs(sums - 1) < 1e-12, 1.0, sums)


def _matrix_from_file(table: Settings, key: str, folder: Path, names: Sequence[str]) -> np.ndarray:
    """Rows and columns are found by name, so they may come in any order."""
    rows = table.read(key, folder, read_named_rows, NamedRows, columns=names)
    by_plain_name = {plain_name(name): name for name in names}
    order: dict[str, int] = {}
    for n, (name, source) in enumerate(zip(rows.names, rows.sources, strict=True)):
        if (place := by_plain_name.get(plain_name(name))) is None:
            hint = suggest(name, names)
            raise InputError(Message("scenario.not_a_place", source=source, name=name, hint=hint))
        if order.setdefault(place, n) != n:
            raise InputError(Message("scenario.second_row", source=source, name=name))
    for name in names:
        if name not in order or name not in rows.numbers:
            code = "scenario.no_column_for_place" if name in order else "scenario.no_row_for_place"
            raise table.refusal(key, code, name=name)
    return np.array([rows.numbers[name] for name in names]).T[[order[name] for name in names]]

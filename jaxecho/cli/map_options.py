"""The flags for maps, which `study`, `plan` and `simulate` share."""

import argparse

from jaxecho.errors import InputError
from jaxecho.messages import Message


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("maps").add_argument
    add("--map", metavar="FILE", help="GeoJSON of the places, to draw maps in the report")
    add(
        "--map-column",
        metavar="NAME",
        help="its column of places (default: the one that matches them best)",
    )


def requested(parsed: argparse.Namespace) -> tuple[str | None, str | None]:
    """The file and its column. A command without these flags has neither."""
    file, column = getattr(parsed, "map", None), getattr(parsed, "map_column", None)
    if file is None and column is not None:
        raise InputError(Message("maps.column_needs_map"))
    if file is not None and parsed.out is None:
        raise InputError(Message("maps.map_needs_out"))
    return file, column

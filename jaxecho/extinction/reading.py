"""Files that define a branching process or a dog–sheep chain."""

import os
from pathlib import Path

from jaxecho.errors import InputError
from jaxecho.extinction.chain import KEYS, DogSheepChain
from jaxecho.extinction.process import BranchingProcess
from jaxecho.messages import Message
from jaxecho.settings import Settings, read_settings


def read_process(source: str | os.PathLike[str]) -> BranchingProcess | DogSheepChain:
    """Read a branching process or a dog–sheep chain.

    Args:
        source: A TOML file, "example:toxoplasma" or "example:dog_sheep".

    Returns:
        Whichever of the two the file describes.

    Raises:
        InputError: If the file cannot be read. The message names the key.
    """
    return read_settings(source, Path(__file__).with_name("examples"), _build)


def _build(tables: dict[str, object], folder: Path) -> BranchingProcess | DogSheepChain:
    top = Settings(tables, "", ("start", "event", "chain"))
    if ("event" in top) == ("chain" in top):
        raise InputError(Message("extinction.events_or_chain"))
    if "chain" in top:
        chain = Settings(top.get("chain"), "chain", KEYS)
        return DogSheepChain(**{key: chain.get(key) for key in KEYS}, start=top.get("start"))
    event_tables = (
        Settings(entry, f"event[{n}]", ("type", "rate", "offspring"))
        for n, entry in enumerate(top.tables("event"), 1)
    )
    events = [(e.get("type"), e.get("rate"), e.get("offspring", {})) for e in event_tables]
    return BranchingProcess(events, start=top.get("start"))

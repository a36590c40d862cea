"""Which quantities of a study are given, which have priors, and which are left to the defaults."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from jaxecho.calibration.priors import Prior, read_prior
from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.settings import Settings
from jaxecho.transmission.declarations import Key


class Unknowns:
    """Gathers each quantity's prior and value, as a study's tables are read."""

    def __init__(self, priors_table: object, use_defaults: bool) -> None:
        self.stated = flattened(as_table(priors_table, "priors"))
        """The numbers and laws under `[priors]`."""
        self.use_defaults = use_defaults
        self.priors: dict[str, Prior] = {}
        self.values: dict[str, float] = {}

    def settle(self, name: str, key: Key, entry: Any = None, path: str = "") -> Any:
        """A quantity's value or its prior's median; None if it has neither."""
        if entry is not None and name in self.stated:
            raise InputError(Message("study_file.value_and_prior", key=path, name=name))
        if entry is None:
            entry = self.stated.get(name)
            path = f"priors.{name}"
        if is_default := entry is None:
            takes_prior = key.prior and (self.use_defaults or key.usual is None)
            entry = key.prior if takes_prior else key.usual
        low, high = key.fit_range or (key.lowest, key.highest)
        if isinstance(entry, str) and "(" in entry:
            self.priors[name] = read_prior(path, entry, low, high, is_default)
            entry = self.priors[name].at(0.0)
        elif entry is not None:
            table = Settings({path: entry}, "")
            entry = table.number(path, lowest=low, highest=high, is_time=key.unit == "years")
        self.values[name] = entry
        return entry

    def fill(self, entries: object, path: str, keys: Mapping[str, Key]) -> dict[str, Any]:
        """The table, with a number for each of these keys."""
        table = as_table(entries, path)
        return table | {
            name: self.settle(f"{dotted(path)}.{name}", key, table.get(name), f"{path}.{name}")
            for name, key in keys.items()
        }

    def refuse_unused(self) -> None:
        for name in self.stated.keys() - self.values.keys():
            hint = suggest(name, self.values)
            error = Message("study_file.unknown_quantity", key=f"priors.{name}", hint=hint)
            raise InputError(error)


def fittable(keys: Mapping[str, Key], published: Mapping[str, Any] | None = None) -> dict[str, Key]:
    """The keys that a study may estimate, with any published value as the usual one."""
    return {
        name: dataclasses.replace(key, usual=(published or {}).get(name, key.usual))
        for name, key in keys.items()
        if key.is_fittable
    }


def as_table(entries: object, path: str) -> dict[str, Any]:
    if not isinstance(entries, Mapping):
        raise InputError(Message("settings.not_a_table", key=path))
    return dict(entries)


def dotted(path: str) -> str:
    """How priors name a table: "herd.1" for "herd[1]"."""
    return path.replace("[", ".").removesuffix("]")


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML takes an unquoted `sheep.contact_shape` for a table within a table."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        is_table = isinstance(value, Mapping)
        flat |= flattened(value, f"{prefix}{key}.") if is_table else {f"{prefix}{key}": value}
    return flat

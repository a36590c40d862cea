"""Parameters that differ between replicates, so that bands show what the surveys could not tell."""

import csv
import dataclasses
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxecho.errors import InputError, require_choice
from jaxecho.settings import field_names
from jaxecho.summary import counted
from jaxecho.transmission.scenario.reading_control import SHARES, measure_tables
from jaxecho.transmission.scenario.scenario import OFFTAKE, Scenario, value_of
from jaxecho.transmission.solvers.equilibrium import calibrate, r0_and_start

TARGET = "dog_prevalence"
Draws = Mapping[str, Any] | str | os.PathLike[str]
"""Columns of values for keys such as "dogs.decay", or a CSV file of them."""


def variable_keys(scenario: Scenario) -> list[str]:
    dogs = (
        "mean_lifespan",
        "log_mean",
        "log_sd",
        "decay" if scenario.dogs.model == "PT" else "duration",
    )
    sheep = "contact_shape", "contact_scale", "clump_shape", "clump_scale", "carcass_factor"
    tables = {"dogs": dogs, "sheep": sheep, "fertility": ("plateau", "onset", "growth")}
    return [f"{table}.{key}" for table, keys in tables.items() for key in keys]


def history_keys(scenario: Scenario) -> list[str]:
    """The shares of each measure of the history, such as "history.1.coverage"."""
    numbered = enumerate(scenario.history, 1)
    return [f"history.{n}.{key}" for n, m in numbered for key in field_names(m) if key in SHARES]


@dataclasses.dataclass(frozen=True, eq=False)
class Variants:
    """The scenario under each usable draw. Replicate i takes number i, and they repeat."""

    scenarios: list[Scenario]
    keys: tuple[str, ...] = ()
    unusable: int = 0

    @classmethod
    def of(cls, scenario: Scenario, draws: "Draws | Variants | None", most: int) -> "Variants":
        if isinstance(draws, Variants):
            return draws
        if draws is None:
            return cls([scenario])
        columns = _columns(draws, scenario)
        scenarios, unusable, reason = [], 0, ""
        for row in zip(*columns.values(), strict=True):
            try:
                scenarios.append(_under(scenario, dict(zip(columns, row, strict=True))))
            except InputError as error:
                unusable, reason = unusable + 1, str(error)
            if len(scenarios) == most:
                break
        if not scenarios:
            raise InputError(f"None of the draws can be used. For the last: {reason}")
        sets = {TARGET: "sheep.carcass_factor", OFFTAKE: "sheep.slaughter_weights"}
        keys = dict.fromkeys(sets.get(key, key) for key in columns)
        return cls(scenarios, tuple(keys), unusable)

    def values(self, key: str) -> np.ndarray:
        return np.array([value_of(each, key) for each in self.scenarios], float)

    @functools.cached_property
    def r0s_and_starts(self) -> np.ndarray:
        return np.array([r0_and_start(each) for each in self.scenarios]).T

    @property
    def note(self) -> str:
        if not self.keys:
            return ""
        note = (
            f"The runs take their parameters from {counted(len(self.scenarios), 'draw')}, so the "
            "bands show both chance and what the surveys could not tell."
        )
        if self.unusable:
            note += (
                f" Another {counted(self.unusable, 'draw')} could not be used, having failed or "
                "being impossible to calibrate, so the bands may be too narrow."
            )
        return note


def _under(scenario: Scenario, row: dict[str, float]) -> Scenario:
    target, offtake = row.pop(TARGET, None), row.pop(OFFTAKE, None)
    tables: dict[str, Any] = {"history": measure_tables(scenario.history), "sheep": {}}
    for key, value in row.items():
        table, *number, name = key.split(".")
        own = tables[table][int(number[0]) - 1] if number else tables.setdefault(table, {})
        own[name] = value
    if offtake is not None:
        if not 0 < offtake < 1:
            raise InputError(f"{OFFTAKE} must be between 0 and 1, not {offtake:g}.")
        tables["sheep"]["slaughter_weights"] = np.asarray(scenario.sheep.weights_for(offtake))
    changed = scenario.replace(**tables)
    return changed if target is None else calibrate(changed, dog_prevalence=target)


def _columns(draws: Draws, scenario: Scenario) -> dict[str, np.ndarray]:
    given = _read(Path(draws)) if isinstance(draws, str | os.PathLike) else draws
    known = [*variable_keys(scenario), *history_keys(scenario), OFFTAKE, TARGET]
    for key in given:
        require_choice("column of draws", key, known)
    try:
        table = np.array([np.asarray(given[key], float) for key in given])
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or not table.size:
        raise InputError("The draws must be columns of numbers, all of the same length.")
    return dict(zip(given, table, strict=True))


def _read(path: Path) -> dict[str, list[str]]:
    try:
        lines = path.read_text("utf-8-sig").splitlines()
        header, *rows = filter(None, csv.reader(lines))
        columns = zip(header, *rows, strict=True)
        return {name: [cell or "nan" for cell in cells] for name, *cells in columns}
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}). Check the path.") from None
    except (ValueError, csv.Error):
        raise InputError(
            f"{path} must be UTF-8 CSV with a header and rows of equal length."
        ) from None

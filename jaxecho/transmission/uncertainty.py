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
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import OFFTAKE, herd_tables, value_of, with_values
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.solvers.equilibrium import calibrate, r0_and_start

TARGET = "dog_prevalence"
Draws = Mapping[str, Any] | str | os.PathLike[str]
"""Columns of values for keys such as "dogs.decay", or a CSV file of them."""


def variable_keys(scenario: Scenario) -> list[str]:
    """The numbers of the biology that R₀ depends on, and that a run may have its own value of."""
    length = "decay" if scenario.dogs.model == "PT" else "duration"
    keys = [f"dogs.{key}" for key in ("mean_lifespan", "log_mean", "log_sd", length)]
    for n, group in enumerate(scenario.dog_groups, 1):
        own = ("access",) if group.mean_lifespan is None else ("access", "mean_lifespan")
        keys += [f"dog_group.{n}.{key}" for key in own]
    livestock = "contact_shape", "contact_scale", "clump_shape", "clump_scale", "carcass_factor"
    keys += [f"{table}.{key}" for table in herd_tables(scenario) for key in livestock]
    return keys + [f"fertility.{key}" for key in ("plateau", "onset", "growth")]


def history_keys(scenario: Scenario) -> list[str]:
    """The shares of each measure of the history, such as "history.1.coverage"."""
    return [
        f"history.{n}.{name}"
        for n, measure in enumerate(scenario.history, 1)
        for name, key in measure._keys().items()
        if key.unit == "share"
    ]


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
        named = ("sheep.carcass_factor" if key == TARGET else key for key in columns)
        keys = dict.fromkeys(key.replace(OFFTAKE, "slaughter_weights") for key in named)
        return cls(scenarios, tuple(keys), unusable)

    def values(self, key: str) -> np.ndarray:
        return np.array([value_of(each, key) for each in self.scenarios], float)

    @functools.cached_property
    def r0s_and_starts(self) -> np.ndarray:
        return np.array([r0_and_start(each) for each in self.scenarios]).T


def _under(scenario: Scenario, row: dict[str, float]) -> Scenario:
    target = row.pop(TARGET, None)
    for key, value in row.items():
        if key.endswith(OFFTAKE) and not 0 < value < 1:
            raise InputError(f"{key} must be between 0 and 1, not {value:g}.")
        if key == "eggs.lifetime" and not value > 0:
            raise InputError(f"{key} must be above 0, not {value:g}.")
    # Writing the values out and reading them back checks them.
    changed = scenario.replace(**tables_of(with_values(scenario, row)))
    return changed if target is None else calibrate(changed, dog_prevalence=target)


def _columns(draws: Draws, scenario: Scenario) -> dict[str, np.ndarray]:
    given = _read(Path(draws)) if isinstance(draws, str | os.PathLike) else draws
    known = [*variable_keys(scenario), *history_keys(scenario), TARGET]
    known += [f"{table}.{OFFTAKE}" for table in herd_tables(scenario)]
    known += ["eggs.lifetime"] if scenario.eggs else []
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

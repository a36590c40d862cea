"""Parameters that differ between replicates, so that bands show what the surveys could not tell."""

import dataclasses
import functools
import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxecho.errors import InputError, require_choice
from jaxecho.surveys.numeric_columns import read_numeric_columns
from jaxecho.transmission.measures.base import keys_of
from jaxecho.transmission.scenario.findings import PREFIX as RECORDS
from jaxecho.transmission.scenario.findings import is_possible
from jaxecho.transmission.scenario.laws import CURVES, law_of, parameters_of
from jaxecho.transmission.scenario.parts import livestock_of, place_names_of
from jaxecho.transmission.scenario.reading_places import FACTORS
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import OFFTAKE, herd_tables, value_of, with_values
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.solvers.equilibrium import calibrate, r0_and_start

TARGET = "dog_prevalence"
Draws = Mapping[str, Any] | str | os.PathLike[str]
"""Columns of values for keys such as "dogs.decay", or a CSV file of them.

A key that differs by place has a column for each, such as "places.offal[north]".
"""


def variable_keys(scenario: Scenario) -> list[str]:
    """The numbers of the biology that R₀ depends on, and that a run may have its own value of."""
    curve = parameters_of(law_of(scenario.dogs) or CURVES[scenario.dogs.model])
    keys = [f"dogs.{key}" for key in ("mean_lifespan", "log_mean", "log_sd", *curve)]
    for n, group in enumerate(scenario.dog_groups, 1):
        own = ("access",) if group.mean_lifespan is None else ("access", "mean_lifespan")
        keys += [f"dog_group.{n}.{key}" for key in own]
    for table, herd in zip(herd_tables(scenario), livestock_of(scenario).values(), strict=True):
        names = "contact_shape", "contact_scale", *parameters_of(herd.clump_law), "carcass_factor"
        keys += [f"{table}.{key}" for key in names]
    if (links := scenario.links) is not None:
        keys += [f"links.{key}" for key in ("roaming", "trade") if not np.ndim(getattr(links, key))]
    return keys + [f"fertility.{key}" for key in ("plateau", "onset", "growth")]


def history_keys(scenario: Scenario) -> list[str]:
    """The shares of each measure of the history, such as "history.1.coverage"."""
    return [
        f"history.{n}.{name}"
        for n, measure in enumerate(scenario.history, 1)
        for name, key in keys_of(measure).items()
        if key.unit == "share"
    ]


@dataclasses.dataclass(frozen=True, eq=False)
class Variants:
    """The scenario under each draw. Replicate i takes number i, and they repeat."""

    scenarios: list[Scenario]
    keys: tuple[str, ...] = ()
    unusable: int = 0
    of_records: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """The draws' columns for the scenario's `[records]`."""

    @classmethod
    def of(cls, scenario: Scenario, draws: "Draws | Variants | None", most: int) -> "Variants":
        """Replicate i has row i of the draws. If that cannot be used, another takes its place."""
        if isinstance(draws, Variants):
            return draws
        if draws is None:
            return cls([scenario])
        given = _columns(draws, scenario)
        size = len(next(iter(given.values())))
        of_records = {key: given.pop(key) for key in list(given) if key.startswith(RECORDS)}
        columns, usable, unusable, reason = _gathered(given, scenario, size), {}, 0, ""
        for row in range(size):
            try:
                for key in (
                    key for key in of_records if not is_possible(key, of_records[key][row])
                ):
                    raise InputError(f"{key} cannot be {of_records[key][row]:g}.")
                usable[row] = _under(scenario, {key: columns[key][row] for key in columns})
            except InputError as error:
                unusable, reason = unusable + 1, str(error)
            if len(usable) == most:
                break
        if not usable:
            raise InputError(f"None of the draws can be used. For the last: {reason}")
        spare = itertools.cycle(sorted(usable, key=lambda row: row < most))
        wanted = (n % size for n in range(most if unusable else len(usable)))
        rows = [row if row in usable else next(spare) for row in wanted]
        named = ("sheep.carcass_factor" if key == TARGET else key for key in columns)
        keys = dict.fromkeys(key.replace(OFFTAKE, "slaughter_weights") for key in named)
        of_records = {key: column[rows] for key, column in of_records.items()}
        return cls([usable[row] for row in rows], tuple(keys), unusable, of_records)

    @property
    def distinct(self) -> list[int]:
        """One number for each draw among them."""
        return list({id(scenario): n for n, scenario in enumerate(self.scenarios)}.values())

    def values(self, key: str) -> np.ndarray:
        return np.array([value_of(each, key) for each in self.scenarios], float)

    @functools.cached_property
    def _r0s_and_starts(self) -> list[np.ndarray]:
        return list(map(np.array, zip(*map(r0_and_start, self.scenarios), strict=True)))

    @property
    def r0s(self) -> np.ndarray:
        return self._r0s_and_starts[0]

    @property
    def starts(self) -> np.ndarray:
        """The share of dogs shedding before a run, by variant and place."""
        return self._r0s_and_starts[1]


def places_of(scenario: Scenario, key: str) -> tuple[str, ...]:
    """Those for which a key may hold a value each."""
    table, *number, _ = key.split(".")
    if table == "history":
        return scenario.history[int(number[0]) - 1].places or place_names_of(scenario)
    return place_names_of(scenario) if table == "places" else ()


def by_place_columns(scenario: Scenario, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Draws with a second axis of places, as a column for each place."""
    columns = {key: own for key, own in draws.items() if own.ndim == 1}
    for key in (key for key in draws if key not in columns):
        names = (f"{key}[{place}]" for place in places_of(scenario, key))
        columns |= zip(names, draws[key].T, strict=True)
    return columns


def _gathered(
    columns: Mapping[str, np.ndarray], scenario: Scenario, size: int
) -> dict[str, np.ndarray]:
    """The reverse. A place with no column of its own has the key's column, or else its value."""
    gathered = {key: own for key, own in columns.items() if "[" not in key}
    for key in dict.fromkeys(key.partition("[")[0] for key in columns if key not in gathered):
        places = places_of(scenario, key)
        usual = gathered[key][:, None] if key in gathered else value_of(scenario, key)
        usual = np.broadcast_to(usual, (size, len(places))).T
        own = (
            columns.get(f"{key}[{place}]", rest) for place, rest in zip(places, usual, strict=True)
        )
        gathered[key] = np.column_stack(list(own))
    return gathered


def _under(scenario: Scenario, row: dict[str, Any]) -> Scenario:
    target = row.pop(TARGET, None)
    for key, value in row.items():
        if key.endswith(OFFTAKE) and not 0 < value < 1:
            raise InputError(f"{key} must be between 0 and 1, not {value:g}.")
        if key == "eggs.lifetime" and not value > 0:
            raise InputError(f"{key} must be above 0, not {value:g}.")
    # Writing the values out and reading them back checks them.
    bare = dataclasses.replace(scenario, plan=None, programmes=(), records=None)
    changed = bare.replace(**tables_of(with_values(bare, row)))
    changed = dataclasses.replace(changed, plan=scenario.plan, programmes=scenario.programmes)
    return changed if target is None else calibrate(changed, dog_prevalence=target)


def _columns(draws: Draws, scenario: Scenario) -> dict[str, np.ndarray]:
    given = read_numeric_columns(Path(draws)) if isinstance(draws, str | os.PathLike) else draws
    known = [*variable_keys(scenario), *history_keys(scenario), TARGET]
    known += [f"{table}.{OFFTAKE}" for table in herd_tables(scenario)]
    known += ["eggs.lifetime"] if scenario.eggs else []
    for key in (*history_keys(scenario), *(f"places.{key}" for key in FACTORS)):
        known += [f"{key}[{place}]" for place in places_of(scenario, key)]
    # A fit's draws may go with another scenario, to which some of its records do not apply.
    known += [key for key in given if str(key).startswith(RECORDS)]
    for key in given.keys() - set(known):
        require_choice("column of draws", key, known)
    try:
        table = np.array([np.asarray(given[key], float) for key in given])
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or not table.size:
        raise InputError("The draws must be columns of numbers, all of the same length.")
    return dict(zip(given, table, strict=True))

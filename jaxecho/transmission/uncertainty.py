"""Parameters that differ between replicates, so that bands show what the surveys could not tell."""

import dataclasses
import functools
import itertools
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import numpy as np

from jaxecho.errors import InputError, require_choice
from jaxecho.messages import Message
from jaxecho.surveys.numeric_columns import read_numeric_columns
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.measures.base import Control, Measure
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.findings import PREFIX as RECORDS
from jaxecho.transmission.scenario.findings import is_possible
from jaxecho.transmission.scenario.keys import (
    INITIAL_PREVALENCE,
    OF_CONTROL,
    drawable_keys,
    labels_of,
    measure_keys,
    why_fixed,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import OFFTAKE, holder_of, value_of, with_values
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.solvers.equilibrium import calibrate, r0_and_start

TARGET = "dog_prevalence"
Draws = Mapping[str, Any] | str | os.PathLike[str]
"""Columns of values for keys such as "dogs.decay", or a CSV file of them.

A key that differs by place has a column for each, such as "places.offal[north]". So has a
list, such as "sheep.slaughter_weights[2]".
"""

_BESIDE_THE_ENGINE = (*OF_CONTROL[1:], "prices.", "people.", INITIAL_PREVALENCE)


@dataclasses.dataclass(frozen=True, eq=False)
class Variants:
    """The scenario under each draw. Replicate i takes number i, and they repeat."""

    scenarios: list[Scenario]
    keys: tuple[str, ...] = ()
    """The keys for which the engine gives each run its own value."""
    unusable: int = 0
    of_records: Mapping[str, np.ndarray] = dataclasses.field(default_factory=dict)
    """The draws' columns for the scenario's `[records]`."""
    columns: tuple[str, ...] = ()
    """Every key of the scenario that was drawn."""

    @classmethod
    def of(cls, scenario: Scenario, draws: "Draws | Variants | None", most: int) -> "Variants":
        """Replicate i has row i of the draws. If that cannot be used, another takes its place."""
        if isinstance(draws, Variants):
            return draws
        if draws is None:
            return cls([scenario])
        by_key = _columns(draws, scenario)
        size = len(next(iter(by_key.values())))
        of_records = {key: by_key.pop(key) for key in list(by_key) if key.startswith(RECORDS)}
        columns = _with_every_share(_gathered(by_key, scenario, size), scenario)
        _require_burn_in(columns, scenario)
        usable = {}
        failures = []
        for row in range(size):
            try:
                for key, column in of_records.items():
                    if not is_possible(key, column[row]):
                        raise InputError(Message("draws.impossible", key=key, value=column[row]))
                values = {key: column[row] for key, column in columns.items()}
                usable[row] = _checked_variant(scenario, values)
            except InputError as error:
                failures.append(error.args[0])
            if len(usable) == most:
                break
        if not usable:
            raise InputError(Message("draws.none_usable", reason=failures[-1]))
        spare = itertools.cycle(sorted(usable, key=lambda row: row < most))
        first_choices = (n % size for n in range(most if failures else len(usable)))
        rows = [row if row in usable else next(spare) for row in first_choices]
        named = ("sheep.carcass_factor" if key == TARGET else key for key in columns)
        drawn = tuple(dict.fromkeys(re.sub(f"{OFFTAKE}$", "slaughter_weights", k) for k in named))
        keys = tuple(key for key in drawn if not key.startswith(_BESIDE_THE_ENGINE))
        of_records = {key: column[rows] for key, column in of_records.items()}
        return cls([usable[row] for row in rows], keys, len(failures), of_records, drawn)

    def under(
        self,
        scenario: Scenario,
        control: Control,
        planned: Control = (),
        setback: Callable[[Control], Control] = tuple,
    ) -> Self:
        """For runs of `setback(control)`, in which each variant has its own form of any measure.

        `control` holds the very measures of `scenario`'s control and programmes, those that were
        `planned` from its levers, and any others.
        """
        if not any(key.startswith(OF_CONTROL) for key in self.columns):
            return self

        def of_variant(variant: Scenario) -> Scenario:
            undrawn = *_coming_measures(scenario), *planned
            drawn = *_coming_measures(variant), *(self._planned(variant, m) for m in planned)
            in_place_of = dict(zip(map(id, undrawn), drawn, strict=True))
            measures = tuple(in_place_of.get(id(measure), measure) for measure in control)
            return dataclasses.replace(variant, control=setback(measures))

        changed = {id(self.scenarios[n]): of_variant(self.scenarios[n]) for n in self.distinct}
        usual = dataclasses.replace(scenario, control=setback(control))
        keys = [key for key in self.keys if not key.startswith(OF_CONTROL)]
        for key in measure_keys("control", usual.control):
            value = np.asarray(value_of(usual, key))
            if any(not np.array_equal(value_of(drawn, key), value) for drawn in changed.values()):
                keys.append(key)
        scenarios = [changed[id(variant)] for variant in self.scenarios]
        return dataclasses.replace(self, scenarios=scenarios, keys=tuple(keys))

    def _planned(self, variant: Scenario, measure: Measure) -> Measure:
        for key in (key for key in self.columns if key.startswith("plan.")):
            if (lever := holder_of(variant, key)).kind == measure.kind:
                name = key.rpartition(".")[2]
                value: Any = {name: np.float64(dict(lever.fixed)[name])}
                measure = dataclasses.replace(measure, **value)
        return measure

    def accounted(self, scenario: Scenario) -> tuple[Scenario, ...]:
        """`scenario` with each draw's measures, prices and people; or none if they do not vary."""
        if not any(_bears_on_accounts(scenario, key) for key in self.columns):
            return ()
        keys = [key for key in self.keys if key.startswith(("control.", "history."))]

        def of_variant(variant: Scenario) -> Scenario:
            changed = with_values(scenario, {key: value_of(variant, key) for key in keys})
            return dataclasses.replace(changed, prices=variant.prices, people=variant.people)

        changed = {id(self.scenarios[n]): of_variant(self.scenarios[n]) for n in self.distinct}
        return tuple(changed[id(variant)] for variant in self.scenarios)

    @property
    def distinct(self) -> list[int]:
        """The position of one variant for each distinct draw."""
        return list({id(scenario): n for n, scenario in enumerate(self.scenarios)}.values())

    def values(self, key: str) -> np.ndarray:
        return np.array([value_of(variant, key) for variant in self.scenarios], float)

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


def _coming_measures(scenario: Scenario) -> Control:
    return sum((programme.control for programme in scenario.programmes), scenario.control)


def _bears_on_accounts(scenario: Scenario, key: str) -> bool:
    """The shares of the history, which a fit to records draws, are costed as the scenario's."""
    if key.startswith("history."):
        declared = keys_of(holder_of(scenario, key)).get(key.rpartition(".")[2])
        return declared is None or declared.unit != "share"
    return key.startswith((*OF_CONTROL, "prices.", "people."))


def places_of(scenario: Scenario, key: str) -> tuple[str, ...]:
    """The places for which a key may hold separate values."""
    return labels_of(scenario, key) if key.startswith(("history.", "places.")) else ()


def by_place_columns(scenario: Scenario, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Draws with a second axis, of places or of knots, as a column for each."""
    columns = {key: values for key, values in draws.items() if values.ndim == 1}
    for key in (key for key in draws if key not in columns):
        names = (f"{key}[{place}]" for place in labels_of(scenario, key))
        columns |= zip(names, draws[key].T, strict=True)
    return columns


def _gathered(
    columns: Mapping[str, np.ndarray], scenario: Scenario, size: int
) -> dict[str, np.ndarray]:
    """Stack the columns `key[label]`. A missing one is the column `key`, or the usual value."""
    gathered = {key: column for key, column in columns.items() if "[" not in key}
    by_entry = (key for key in columns if "[" in key or key.startswith("places."))
    for key in dict.fromkeys(key.partition("[")[0] for key in by_entry):
        labels = labels_of(scenario, key)
        usual = gathered[key][:, None] if key in gathered else value_of(scenario, key)
        usual = np.broadcast_to(usual, (size, len(labels))).T
        entries = zip(labels, usual, strict=True)
        gathered[key] = np.column_stack([columns.get(f"{key}[{n}]", rest) for n, rest in entries])
    # Weights for an offtake depend on the ages.
    return dict(sorted(gathered.items(), key=lambda column: column[0].endswith(OFFTAKE)))


def _with_every_share(columns: dict[str, np.ndarray], scenario: Scenario) -> dict[str, np.ndarray]:
    """The groups of dogs whose shares are not drawn divide the rest in their usual proportions."""
    shares = {f"dog_group.{n}.share": g.share for n, g in enumerate(scenario.dog_groups, 1)}
    if not (drawn := [columns[key] for key in shares if key in columns]):
        return columns
    others = {key: float(share) for key, share in shares.items() if key not in columns}
    rest = 1 - np.sum(drawn, axis=0)
    return columns | {key: rest * share / sum(others.values()) for key, share in others.items()}


def _require_burn_in(columns: Mapping[str, np.ndarray], scenario: Scenario) -> None:
    run = scenario.run
    for key in (key for key in columns if re.fullmatch(r"history\.\d+\.start", key)):
        earliest = np.nanmin(columns[key], initial=run.origin)
        if (needed := run.origin - earliest + 1) > run.burn_in + 1e-9:
            fault = Message("draws.short_burn_in", key=key, earliest=earliest, needed=needed)
            raise InputError(fault)


def _checked_variant(scenario: Scenario, row: dict[str, Any]) -> Scenario:
    target = row.pop(TARGET, None)
    for key, value in row.items():
        if key.endswith(OFFTAKE) and not 0 < value < 1:
            raise InputError(Message("draws.not_a_share", key=key, value=value))
        if key == "eggs.lifetime" and not value > 0:
            raise InputError(Message("settings.not_positive", key=key, value=value))
    # Writing the values out and reading them back checks them.
    tables = {key.partition(".")[0] for key in row}
    unchanged: Any = {} if "plan" in tables else {"plan": None}
    unchanged |= {} if "programme" in tables else {"programmes": ()}
    bare = dataclasses.replace(scenario, **unchanged, records=None)
    changed = bare.replace(**tables_of(with_values(bare, row)))
    changed = dataclasses.replace(changed, **{name: getattr(scenario, name) for name in unchanged})
    return changed if target is None else calibrate(changed, dog_prevalence=target)


def _by_place_name(scenario: Scenario, key: str) -> str:
    """ "places.offal[north]" for "place.1.offal", which follows the scenario's file."""
    names = dict(enumerate(place_names_of(scenario), 1))
    match = re.fullmatch(r"place\.(\d+)\.(\w+)", str(key))
    return f"places.{match[2]}[{names[int(match[1])]}]" if match and int(match[1]) in names else key


def _refuse_ambiguous(columns: Sequence[str], scenario: Scenario) -> None:
    for key in columns:
        if key.startswith("plan.") and scenario.plan is not None:
            kind = holder_of(scenario, key).kind
            if sum(lever.kind == kind for lever in scenario.plan.lever) > 1:
                raise InputError(Message("draws.ambiguous_lever", key=key, kind=kind))
        weights = key.removesuffix(OFFTAKE) + "slaughter_weights["
        if key.endswith(OFFTAKE) and any(other.startswith(weights) for other in columns):
            raise InputError(Message("draws.offtake_and_weights", key=key))


def _columns(draws: Draws, scenario: Scenario) -> dict[str, np.ndarray]:
    draws = read_numeric_columns(Path(draws)) if isinstance(draws, str | os.PathLike) else draws
    by_key = {_by_place_name(scenario, key): draws[key] for key in draws}
    allowed = [*drawable_keys(scenario), TARGET]
    # A fit's draws may go with another scenario, to which some of its records do not apply.
    allowed += [key for key in by_key if str(key).startswith(RECORDS)]
    for key in by_key.keys() - set(allowed):
        if reason := why_fixed(scenario, str(key)):
            raise InputError(Message("draws.fixed_key", key=key, reason=reason))
        require_choice(Message("draws.column"), key, allowed)
    _refuse_ambiguous(list(by_key), scenario)
    try:
        table = np.array([np.asarray(by_key[key], float) for key in by_key])
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.ndim != 2 or not table.size:
        raise InputError(Message("draws.not_columns"))
    return dict(zip(by_key, table, strict=True))

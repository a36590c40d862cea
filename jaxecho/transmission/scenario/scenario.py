"""A scenario: the hosts, the run and any control."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxecho.errors import require_choice
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings, read_settings
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.scenario.fields import ScenarioFields, Seasonality, has_season
from jaxecho.transmission.scenario.laws import CLUMP_LAW, DOG_LAW
from jaxecho.transmission.scenario.reading import SCENARIO_KEYS, read_fields
from jaxecho.transmission.scenario.writing import tables_of

_LISTS = ("tables", "measures")
_LAWS = {"dogs": DOG_LAW, "sheep": CLUMP_LAW}


class Scenario(ScenarioFields):
    """A pytree whose leaves are the continuous parameters. Make one with `read_scenario`."""

    def under(self, programme: str) -> "Scenario":
        """The scenario with the programme of this name added to its control.

        If the programme sets `carry_on`, the history's measures go on beside it.

        Args:
            programme: The name of one of its `[[programme]]` tables.

        Returns:
            A copy, which has no programmes left to choose from.

        Raises:
            InputError: If it has no such programme.
        """
        by_name = {candidate.name: candidate for candidate in self.programmes}
        require_choice("programme", programme, by_name)
        chosen = by_name[programme]
        ends: Any = np.float64(NEVER) if chosen.carry_on else self._history_ends
        control = self.control + chosen.control
        return dataclasses.replace(self, control=control, programmes=(), _history_ends=ends)

    def replace(self, **tables: Mapping[str, Any] | Sequence[Any] | None) -> "Scenario":
        """A checked copy with some keys changed, as in `replace(sheep={"count": 300})`.

        Lists, such as `control`, `herd` and `programme`, are replaced whole. None removes a key.
        `dogs.model` may be a `Decay`, or a shot-noise model or its fit. A herd's `clumps` may be a
        `Clumps`, or a compound model or its fit. The law's parameters are then keys of that table.

        Args:
            **tables: The keys to change, by table. Their numbers may be traced; impossible ones
                then give results of NaN.

        Returns:
            The copy.

        Raises:
            InputError: If a key is unknown, or a value impossible.
        """
        merged = tables_of(self)
        Settings(tables, "", SCENARIO_KEYS)  # only to refuse an unknown table
        for name, change in tables.items():
            is_table = isinstance(change, Mapping) and SCENARIO_KEYS[name].unit not in _LISTS
            if is_table and name in _LAWS:
                merged[name] = _LAWS[name].changed(merged[name], change, name)
            else:
                merged[name] = {**merged.get(name, {}), **change} if is_table else change  # type: ignore[dict-item]
        sheep = tables.get("sheep")
        if isinstance(sheep, Mapping) and sheep.keys() & {"slaughter_survey", "slaughter_ages"}:
            # The old ages would clash with a survey, and the old weights with new ages.
            merged["sheep"] |= {k: sheep.get(k) for k in ("slaughter_ages", "slaughter_weights")}
        fields = read_fields(merged, Path(), self._memory)  # traced values keep its array sizes
        if "herd" not in tables and not (isinstance(sheep, Mapping) and "season" in sheep):
            fields["_season"] = Seasonality(has_season(self))  # unchanged, but a trace hides that
        return _propagate_nan(Scenario(**fields))


def _propagate_nan(scenario: Scenario) -> Scenario:
    """The scenario, with a contact rate of NaN if any traced value is NaN, so results are NaN too.

    A date of NaN would otherwise just switch its measure off.
    """
    if not (traced := [leaf for leaf in jax.tree.leaves(scenario) if is_traced(leaf)]):
        return scenario
    is_sound = ~jnp.array([jnp.isnan(leaf).any() for leaf in traced]).any()
    scale = nan_unless(is_sound, scenario.sheep.contact_scale)
    sheep = dataclasses.replace(scenario.sheep, contact_scale=scale)
    return dataclasses.replace(scenario, sheep=sheep)


def scenario_in(folder: Path, tables: Mapping[str, Any]) -> Scenario:
    """Read a scenario from its tables. Any files that they name are in `folder`."""
    return _propagate_nan(Scenario(**read_fields(tables, folder)))


def read_scenario(source: str | os.PathLike[str] | Mapping[str, Any]) -> Scenario:
    """Read the hosts, the parasite and the control that a simulation needs.

    Args:
        source: A TOML file, a bundled one such as "example:kazakhstan", or a mapping of its tables.
            Times are in years, unless a unit is written.

    Returns:
        The scenario.

    Raises:
        InputError: If a key is unknown, missing or impossible. The message names it.
    """
    if isinstance(source, Mapping):
        return scenario_in(Path(), source)
    return Scenario(**read_settings(source, Path(__file__).parents[1] / "examples", read_fields))

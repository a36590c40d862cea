"""The tables of a scenario that describe its hosts."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.models.compound.closed_forms import TruncatedNegativeBinomial
from jaxecho.models.shot_noise.decay import Exponential, FixedDuration
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.declarations import DeclaredTable, keys_of
from jaxecho.transmission.effects.combined import SHEEP
from jaxecho.transmission.hosts.dogs.biology import ConstantDogs, DecayingDogs, DogGroup, Dogs
from jaxecho.transmission.hosts.dogs.curves import CurveDogs
from jaxecho.transmission.hosts.livestock.biology import Herd, Sheep
from jaxecho.transmission.hosts.livestock.ripening import FERTILITY_KEYS, HerdFertility
from jaxecho.transmission.hosts.offal import Drift, Habits
from jaxecho.transmission.hosts.pasture import Eggs
from jaxecho.transmission.scenario.fields import Run
from jaxecho.transmission.scenario.laws import CLUMP_LAW, DOG_LAW, SHEEP_KEYS, parameters_of
from jaxecho.transmission.scenario.reading_control import FIRST_CALENDAR_YEAR

ROUNDING = 0.0015
"""How far from 1 a sum of shares may be."""
# In half months: a third of the usual contact from mid June to the end of August.
SEASONS = {
    "none": np.ones(24),
    "published": np.where((np.arange(24) >= 11) & (np.arange(24) < 16), 1 / 3, 1.0),
}
_AGE_KEYS = ("slaughter_ages", "slaughter_weights")


def read_dogs(entries: object) -> Dogs:
    table = DOG_LAW.table(entries, "dogs", DOG_LAW.host_keys)
    curve = DOG_LAW.read(table)
    prepatent = table.value("prepatent")
    values = table.values(but=["prepatent"])
    values["prepatent"] = prepatent if is_traced(prepatent) or prepatent else None
    if type(curve) is Exponential:
        return DecayingDogs(**values, decay=curve.decay)
    if type(curve) is FixedDuration:
        return ConstantDogs(**values, duration=curve.duration)
    return CurveDogs(**values, curve=curve)


def read_dog_groups(top: DeclaredTable, dogs: int) -> tuple[DogGroup, ...]:
    """The groups of dogs. `dogs` is their number in the smallest place, which has every group."""
    groups: list[DogGroup] = []
    for entry, path in top.subtables("dog_group"):
        table = DeclaredTable(entry, path, keys_of(DogGroup))
        values = table.values(but=["name"])
        if not is_traced(values["share"]) and values["share"] * dogs < 1:
            if "place" in top:
                raise table.refusal("share", "scenario.share_below_one_dog_in_a_place", dogs=dogs)
            raise table.refusal("share", "scenario.share_below_one_dog", dogs=dogs)
        groups.append(DogGroup(name=_name(table, groups), **values))
    if is_traced(groups):
        shares, access = jnp.array([(group.share, group.access) for group in groups]).T
        holds = (abs(shares.sum() - 1) <= ROUNDING) & (shares.min() * dogs >= 1) & access.any()
        groups[0] = dataclasses.replace(groups[0], share=nan_unless(holds, groups[0].share))
    elif groups:
        if abs((total := sum(float(group.share) for group in groups)) - 1) > ROUNDING:
            raise top.refusal("dog_group", "scenario.group_shares", total=total)
        if not any(group.access for group in groups):
            raise top.refusal("dog_group", "scenario.no_access")
    return tuple(groups)


def _name(table: Settings, earlier_hosts: Sequence[DogGroup | Herd]) -> str:
    if not isinstance(name := table.get("name"), str) or not name.strip():
        raise table.refusal("name", "scenario.host_name_not_text")
    if name.casefold() in (SHEEP, "dog", "dogs", *(h.name.casefold() for h in earlier_hosts)):
        raise table.refusal("name", "scenario.name_taken", name=name)
    return name


def read_eggs(entries: object) -> Eggs | None:
    eggs = Eggs(**DeclaredTable(entries, "eggs", keys_of(Eggs)).values())
    return eggs if is_traced(eggs.lifetime) or eggs.lifetime > 0 else None


def read_habits(entries: object) -> Habits:
    return Habits(**DeclaredTable(entries, "habits", keys_of(Habits)).values())


def read_drift(entries: object, run: Run) -> Drift:
    table = DeclaredTable(entries, "drift", keys_of(Drift))
    if is_traced([table.entries.get(key) for key in ("start", "every")]):
        raise InputError(Message("scenario.drift_traced"))
    drift = Drift(**table.values())
    if drift.start < FIRST_CALENDAR_YEAR <= run.origin:
        raise table.refusal(
            "start", "scenario.not_calendar_year", year=drift.start, present=run.origin
        )
    return drift


def read_fertility(entries: object, path: str) -> HerdFertility:
    table = DeclaredTable(entries, path, FERTILITY_KEYS)
    values = table.values()
    hosts, plateau = values.pop("hosts"), values["plateau"]
    if hosts is not None and is_traced((hosts, plateau)):
        hosts = nan_unless(hosts >= plateau, hosts)
    elif hosts is not None and hosts < plateau:
        raise table.refusal("hosts", "scenario.hosts_below_plateau", plateau=plateau)
    return HerdFertility(**values, hosts=hosts)


def read_sheep(entries: object, folder: Path, run: Run) -> Sheep:
    return Sheep(**_livestock(CLUMP_LAW.table(entries, "sheep", SHEEP_KEYS), folder, run))


def read_herds(
    top: DeclaredTable, folder: Path, run: Run, groups: Sequence[DogGroup]
) -> tuple[Herd, ...]:
    herds: list[Herd] = []
    for entry, path in top.subtables("herd"):
        table = CLUMP_LAW.table(entry, path, CLUMP_LAW.host_keys)
        values: dict[str, Any] = {"name": _name(table, [*groups, *herds])}
        if "fertility" in table:
            values["fertility"] = read_fertility(table.get("fertility"), f"{path}.fertility")
        herds.append(Herd(**values, **_livestock(table, folder, run)))
    return tuple(herds)


def _livestock(table: DeclaredTable, folder: Path, run: Run) -> dict[str, Any]:
    values = table.values(but=("name", *_AGE_KEYS))
    if type(clumps := CLUMP_LAW.read(table)) is TruncatedNegativeBinomial:
        values |= parameters_of(clumps)
    else:
        values |= {"clump_shape": None, "clump_scale": None, "clumps": clumps}
    if "slaughter_survey" in table:
        for key in table.entries.keys() & _AGE_KEYS:
            raise table.refusal(key, "scenario.ages_twice", path=table.path)
        ages = ages_at_slaughter(table.survey("slaughter_survey", folder), run.step)
    else:
        ages = _listed_ages(table, run)
    return values | dict(zip(_AGE_KEYS, ages, strict=True)) | {"season": _season(table)}


def _listed_ages(table: DeclaredTable, run: Run) -> tuple[Any, Any]:
    ages, weights = map(table.value, _AGE_KEYS)
    weights = np.ones(len(ages)) if weights is None else weights
    if len(weights) != len(ages):
        raise table.refusal(
            "slaughter_weights", "scenario.weights_for_ages", weights=len(weights), ages=len(ages)
        )
    if is_traced(weights):
        weights = nan_unless(weights.sum() > 0, weights)
    elif weights.sum() == 0:
        raise table.refusal("slaughter_weights", "scenario.zero_weights")
    if is_traced(ages):
        ages = nan_unless(ages >= run.step, ages)
    elif ages.min() < run.step:
        raise table.refusal("slaughter_ages", "scenario.age_below_step", age=ages.min())
    return ages, weights


def ages_at_slaughter(survey: Survey, step: float) -> tuple[np.ndarray, np.ndarray]:
    strata = survey._cells[0].by_age()[0]
    # A band is spread over twelve ages. No life is shorter than one step.
    widths = strata.age_upper - strata.age_lower
    spread = strata.age_lower[:, None] + np.outer(widths, np.arange(0.5, 12) / 12)
    ages, position = np.unique(np.maximum(spread.round(3), step), return_inverse=True)
    return ages, np.bincount(position.ravel(), strata.hosts.repeat(12)) / 12


def _season(table: DeclaredTable) -> Any:
    if isinstance(table.get("season", "none"), str):
        return SEASONS[table.choice("season", list(SEASONS), "none")]
    factors = table.value("season")
    if len(factors) not in (12, 24) or (not is_traced(factors) and factors.sum() == 0):
        raise table.refusal("season", "scenario.not_a_season")
    if is_traced(factors):
        factors = nan_unless(factors.sum() > 0, factors)
    return factors.repeat(24 // len(factors))

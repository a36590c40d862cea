"""The tables of a scenario that describe its hosts."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxecho.errors import InputError
from jaxecho.models.compound.closed_forms import TruncatedNegativeBinomial
from jaxecho.models.fertility import Fertility
from jaxecho.models.part import Part
from jaxecho.models.shot_noise.decay import Exponential, FixedDuration
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings, field_names
from jaxecho.surveys.survey import Survey
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE
from jaxecho.transmission.effects.combined import SHEEP
from jaxecho.transmission.hosts.dogs.biology import (
    LONGEST_PREPATENT,
    ConstantDogs,
    DecayingDogs,
    DogGroup,
    Dogs,
)
from jaxecho.transmission.hosts.dogs.curves import CurveDogs
from jaxecho.transmission.hosts.livestock.biology import Herd, Sheep
from jaxecho.transmission.hosts.pasture import Eggs
from jaxecho.transmission.scenario import laws
from jaxecho.transmission.scenario.parts import MOST_CARCASS_FACTOR, Run
from jaxecho.transmission.scenario.traced import TracedSettings

MOST_DOGS, MOST_SHEEP, MOST_GROUPS, MOST_HERDS = 10_000_000, 100_000_000, 12, 8
ROUNDING = 0.0015
"""How far from 1 a sum of shares may be."""
_LONGEST_EGG_LIFETIME = 10

DOG_KEYS = (*field_names(Dogs), "model")
HERD_KEYS = (
    *(key for key in field_names(Herd) if key not in ("clump_shape", "clump_scale")),
    "slaughter_survey",
)
"""Beside the parameters of their laws."""
# In half months: a third of the usual contact from mid June to the end of August.
SEASONS = {
    "none": np.ones(24),
    "published": np.where((np.arange(24) >= 11) & (np.arange(24) < 16), 1 / 3, 1.0),
}


def read_dogs(entries: object) -> Dogs:
    entries = laws.spelt_out(entries, "dogs", "model", DOG_KEYS)
    curve = laws.chosen_law(entries, "dogs", "model")
    table = TracedSettings(entries, "dogs", [*DOG_KEYS, *laws.possible_keys("model", curve)])
    curve = laws.read_law(table, "model", curve)
    prepatent = table.number("prepatent", 0.0, lowest=0, highest=LONGEST_PREPATENT, is_time=True)
    shared: Any = (
        table.whole("count", 1, MOST_DOGS),
        table.number("mean_lifespan", highest=OLDEST_POSSIBLE_AGE, is_time=True),
        table.number("log_mean", lowest=-20, highest=30),
        table.number("log_sd", lowest=0, highest=10),
        prepatent if is_traced(prepatent) or prepatent > 0 else None,
    )
    if type(curve) is Exponential:
        return DecayingDogs(*shared, decay=curve.decay)  # type: ignore[misc]
    if type(curve) is FixedDuration:
        return ConstantDogs(*shared, duration=curve.duration)  # type: ignore[misc]
    return CurveDogs(*shared, curve=curve)  # type: ignore[misc]


def read_dog_groups(top: Settings, dogs: int) -> tuple[DogGroup, ...]:
    """`dogs` are those of the smallest place, since every place has every group."""
    groups: list[DogGroup] = []
    for entry, path in top.numbered("dog_group", MOST_GROUPS):
        table = TracedSettings(entry, path, field_names(DogGroup))
        lifespan = None
        if "mean_lifespan" in table:
            lifespan = table.number("mean_lifespan", highest=OLDEST_POSSIBLE_AGE, is_time=True)
        share, access = table.number("share", highest=1), table.number("access", 1.0, lowest=0)
        if not is_traced(share) and share * dogs < 1:
            where = " of the smallest place" if "place" in top else ""
            raise table.error("share", f"is less than one of the {dogs:,} dogs{where}.")
        groups.append(
            DogGroup(_name(table, [each.name for each in groups]), share, access, lifespan)
        )
    if is_traced(groups):
        shares, access = jnp.array([(group.share, group.access) for group in groups]).T
        holds = (abs(shares.sum() - 1) <= ROUNDING) & (shares.min() * dogs >= 1) & access.any()
        groups[0] = dataclasses.replace(groups[0], share=nan_unless(holds, groups[0].share))
    elif groups:
        if abs((total := sum(float(group.share) for group in groups)) - 1) > ROUNDING:
            raise InputError(
                f"The shares of dog_group add up to {total:g}, not 1. List every group of dogs."
            )
        if not any(group.access for group in groups):
            raise InputError("Every dog_group has an access of 0, so no dog could be infected.")
    return tuple(groups)


def _name(table: Settings, taken: Sequence[str]) -> str:
    if not isinstance(name := table.get("name"), str) or not name.strip():
        raise table.error("name", 'must be text, such as "stray" or "goats".')
    if name.casefold() in (each.casefold() for each in (SHEEP, "dog", "dogs", *taken)):
        raise table.error("name", f"is already taken: '{name}'.")
    return name


def read_eggs(entries: object) -> Eggs | None:
    table = TracedSettings(entries, "eggs", field_names(Eggs))
    lifetime = table.number("lifetime", lowest=0, highest=_LONGEST_EGG_LIFETIME, is_time=True)
    return Eggs(lifetime) if is_traced(lifetime) or lifetime > 0 else None


def read_fertility(entries: object, path: str) -> Fertility:
    table = TracedSettings(entries, path, field_names(Fertility))
    plateau = table.number("plateau", lowest=0, highest=1)
    return Fertility(plateau, table.number("onset"), table.number("growth"))


def read_sheep(entries: object, folder: Path, run: Run) -> Sheep:
    known = [key for key in HERD_KEYS if key not in ("name", "fertility")]
    return Sheep(**_livestock(*_herd_table(entries, "sheep", known), folder, run))


def _herd_table(entries: object, path: str, known: Sequence[str]) -> tuple[Settings, Part]:
    entries = laws.spelt_out(entries, path, "clumps", HERD_KEYS)
    clumps = laws.chosen_law(entries, path, "clumps")
    return TracedSettings(entries, path, [*known, *laws.possible_keys("clumps", clumps)]), clumps


def read_herds(
    top: Settings, folder: Path, run: Run, groups: Sequence[DogGroup]
) -> tuple[Herd, ...]:
    herds: list[Herd] = []
    for entry, path in top.numbered("herd", MOST_HERDS):
        table, clumps = _herd_table(entry, path, HERD_KEYS)
        name, fertility = (
            _name(table, [group.name for group in groups] + [h.name for h in herds]),
            None,
        )
        if "fertility" in table:
            fertility = read_fertility(table.get("fertility"), f"{path}.fertility")
        herds.append(Herd(**_livestock(table, clumps, folder, run), name=name, fertility=fertility))
    return tuple(herds)


def _livestock(table: Settings, clumps: Part, folder: Path, run: Run) -> dict[str, Any]:
    keys = {
        "count": table.whole("count", 1, MOST_SHEEP),
        "contact_shape": table.number("contact_shape"),
        "contact_scale": table.number("contact_scale", lowest=0),
    }
    clumps = laws.read_law(table, "clumps", clumps)
    if type(clumps) is TruncatedNegativeBinomial:
        keys |= laws.parameters_of(clumps)
    else:
        keys |= {"clump_shape": None, "clump_scale": None, "clumps": clumps}
    factor = table.number("carcass_factor", 1.0, lowest=0, highest=MOST_CARCASS_FACTOR)
    read_ages = _surveyed_ages if "slaughter_survey" in table else _listed_ages
    ages, weights = read_ages(table, folder, run)
    return keys | {
        "carcass_factor": factor,
        "slaughter_ages": ages,
        "slaughter_weights": weights,
        "season": _season(table),
    }


def _listed_ages(table: Settings, folder: Path, run: Run) -> tuple[Any, Any]:
    ages = table.numbers("slaughter_ages", highest=OLDEST_POSSIBLE_AGE, is_time=True)
    weights = (
        table.numbers("slaughter_weights", lowest=0)
        if "slaughter_weights" in table
        else np.ones(len(ages))
    )
    if len(weights) != len(ages):
        raise table.error("slaughter_weights", f"has {len(weights)} values for {len(ages)} ages.")
    if is_traced(weights):
        weights = nan_unless(weights.sum() > 0, weights)
    elif weights.sum() == 0:
        raise table.error("slaughter_weights", "are all 0.")
    if is_traced(ages):
        ages = nan_unless(ages >= run.step, ages)
    elif ages.min() < run.step:
        raise table.error(
            "slaughter_ages", f"includes {ages.min():g}, which is shorter than run.step."
        )
    return ages, weights


def _surveyed_ages(table: Settings, folder: Path, run: Run) -> tuple[Any, Any]:
    for key in {"slaughter_ages", "slaughter_weights"} & table.entries.keys():
        raise table.error(key, f"and {table.path}.slaughter_survey both give the ages. Keep one.")
    return ages_at_slaughter(table.survey("slaughter_survey", folder), run.step)


def ages_at_slaughter(survey: Survey, step: float) -> tuple[np.ndarray, np.ndarray]:
    strata = survey._cells[0].by_age()[0]
    # A band is spread over twelve ages. No life is shorter than one step.
    spread = strata.age_lower[:, None] + np.outer(
        strata.age_upper - strata.age_lower, np.arange(0.5, 12) / 12
    )
    ages, position = np.unique(np.maximum(spread.round(3), step), return_inverse=True)
    return ages, np.bincount(position.ravel(), strata.hosts.repeat(12)) / 12


def _season(table: Settings) -> Any:
    if isinstance(table.get("season", "none"), str):
        return SEASONS[table.choice("season", list(SEASONS), "none")]
    factors = table.numbers("season", lowest=0)
    if len(factors) not in (12, 24) or (not is_traced(factors) and factors.sum() == 0):
        raise table.error(
            "season", 'must be "published", or twelve monthly factors that are not all 0.'
        )
    if is_traced(factors):
        factors = nan_unless(factors.sum() > 0, factors)
    return factors.repeat(24 // len(factors))

"""The places of a study of records, and how each may differ from the rest."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.errors import InputError, suggest
from jaxecho.settings import Settings
from jaxecho.surveys.records import Records, origin_of_row
from jaxecho.transmission.measures.base import keys_of
from jaxecho.transmission.scenario.parts import place_names_of
from jaxecho.transmission.scenario.reading_hosts import MOST_DOGS
from jaxecho.transmission.scenario.reading_places import place_tables, plain_name, shared_out
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.uncertainty import places_of

MOST_PLACES = 250
SD, EFFECT = "place_sd.", "place_effect."
EVERYWHERE = -1


def study_places(
    top: Settings, records: Records, folder: Path, assumptions: list[str]
) -> list[Any]:
    """The tables of the places: the study's own, or else those that the records name."""
    if tables := place_tables(top, folder):
        for table, path in tables:
            for key in {"offal", "contact"} & set(table if isinstance(table, Mapping) else ()):
                raise InputError(f"{path}.{key} follows from the records, so leave it out.")
        named = [table for table, _ in tables]
    else:
        named = _named_by(records, top.get("dogs"), assumptions)
    if len(named) > MOST_PLACES:
        raise InputError(
            f"There are {len(named):,} places, and a fit takes at most {MOST_PLACES}. Join the "
            "smallest, or fit each region by itself."
        )
    if named and not any(isinstance(table, Mapping) and "sheep" in table for table in named):
        assumptions.append("The livestock are shared between places in proportion to their dogs.")
    if named and "links" not in top:
        assumptions.append("No dogs or carcasses pass between places. Say otherwise under [links].")
    return named


def _named_by(records: Records, dogs: Any, assumptions: list[str]) -> list[dict[str, Any]]:
    names: dict[str, str] = {}
    for name in filter(None, records.place):
        names.setdefault(plain_name(name), name)
    if len(names) < 2:
        return []
    given = np.flatnonzero(~np.isnan(records._dogs) & (records.place != "")).tolist()
    latest = {plain_name(records.place[n]): n for n in sorted(given, key=lambda n: records.year[n])}
    counts: Any = [1] * len(names)
    if latest:
        for key in names.keys() - latest.keys():
            raise InputError(f"No record gives the number of dogs in '{names[key]}'. Fill it in.")
        for n in (n for n in latest.values() if records._dogs[n] < 1):
            raise origin_of_row(records, n).error(
                records.line[n], f"'{records.place[n]}' has no dogs. Join it to another place."
            )
        counts = [round(records._dogs[latest[key]]) for key in names]
    table = Settings(dogs, "dogs", dogs if isinstance(dogs, Mapping) else ())
    if "count" in table or not latest:
        counts = shared_out(table.whole("count", len(names), MOST_DOGS), counts)
        how = "in proportion to the records' numbers" if latest else "equally"
        assumptions.append(f"The dogs are shared between places {how}. List each under [[place]].")
    else:
        assumptions.append("Each place is taken always to have had its latest number of dogs.")
    return [{"name": name, "dogs": n} for name, n in zip(names.values(), counts, strict=True)]


def place_of_each(records: Records, scenario: Scenario) -> list[int]:
    """Each record's place by its number, or `EVERYWHERE`."""
    if scenario.places is None:
        return [0] * len(records)
    known = {plain_name(name): n for n, name in enumerate(scenario.places.names)} | {"": EVERYWHERE}
    for row, name in enumerate(records.place):
        if plain_name(name) not in known:
            hint = suggest(name, scenario.places.names)
            raise origin_of_row(records, row).error(
                records.line[row], f"the place '{name}' is not among the study's. {hint}"
            )
    return [known[plain_name(name)] for name in records.place]


def delivery_keys(scenario: Scenario, estimated: Any) -> dict[str, int]:
    """The history's estimated shares that are higher (1) or lower (−1) where control goes well."""
    return {
        key: -1 if name == "unreached" else 1
        for n, measure in enumerate(scenario.history, 1)
        for name, own in keys_of(measure).items()
        if (key := f"history.{n}.{name}") in estimated and (own.searchable or name == "unreached")
    }


def shifted(share: Array, effects: Array) -> Array:
    """A typical place's share, moved on the logit by each place's effect."""
    return jax.nn.sigmoid(jax.scipy.special.logit(share) + effects)


def delivered(scenario: Scenario, values: Mapping[str, Array], estimated: Any) -> dict[str, Array]:
    """Those shares in each place that their measures reach."""
    if (effects := values.get(f"{EFFECT}coverage")) is None:
        return {}
    coverages = {}
    for key, sign in delivery_keys(scenario, estimated).items():
        reached = np.flatnonzero(np.isin(place_names_of(scenario), places_of(scenario, key)))
        coverages[key] = shifted(values[key], sign * jnp.asarray(effects)[reached])
    return coverages

"""The places of a study of records, and how each may differ from the rest."""

import functools
from collections.abc import Callable, Container, Mapping, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.settings import Settings
from jaxecho.surveys.records import Records, origin_of_row
from jaxecho.transmission.hosts.dogs.biology import MOST_DOGS
from jaxecho.transmission.measures.base import keys_of
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.reading_places import place_tables, plain_name, shared_out
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.uncertainty import places_of

MOST_PLACES = 250
SD = "place_sd."
EFFECT = "place_effect."
EVERYWHERE = -1


def error_at(records: Records, index: int, complaint: str) -> InputError:
    """An error that names the file and the line of a record."""
    return origin_of_row(records, index).error(records.line[index], complaint)


def study_places(
    top: Settings, records: Records, folder: Path, assumptions: list[str]
) -> list[object]:
    """The tables of the places: the study's own, or else those that the records name."""
    if tables := place_tables(top, folder):
        for table, path in tables:
            for key in {"offal", "contact"} & set(table if isinstance(table, Mapping) else ()):
                raise InputError(Message("calibration.follows_from_records", key=f"{path}.{key}"))
        named = [table for table, _ in tables]
    else:
        named = _named_by(records, top.get("dogs"), assumptions)
    if len(named) > MOST_PLACES:
        error = Message("calibration.too_many_places", places=len(named), most=MOST_PLACES)
        raise InputError(error)
    if named and not any(isinstance(table, Mapping) and "sheep" in table for table in named):
        assumptions.append(Message("calibration.livestock_shared_by_dogs"))
    if named and "links" not in top:
        assumptions.append(Message("calibration.no_links"))
    return named


def _named_by(records: Records, dogs: object, assumptions: list[str]) -> list[object]:
    """A table for each place that the records name, with its number of dogs."""
    names: dict[str, str] = {}
    for name in filter(None, records.place):
        names.setdefault(plain_name(name), name)
    if len(names) < 2:
        return []
    with_dogs = np.flatnonzero(~np.isnan(records._dogs) & (records.place != "")).tolist()
    with_dogs.sort(key=lambda n: records.year[n])
    latest = {plain_name(records.place[n]): n for n in with_dogs}
    counts = [1] * len(names)
    if latest:
        for key in names.keys() - latest.keys():
            raise InputError(Message("calibration.dogs_not_given", place=names[key]))
        for n in (n for n in latest.values() if records._dogs[n] < 1):
            complaint = Message("calibration.place_without_dogs", place=records.place[n])
            raise error_at(records, n, complaint)
        counts = [round(records._dogs[latest[key]]) for key in names]
    table = Settings(dogs, "dogs", dogs if isinstance(dogs, Mapping) else ())
    if "count" in table or not latest:
        counts = list(shared_out(table.whole("count", len(names), MOST_DOGS), counts))
        code = "calibration.dogs_shared_by_records" if latest else "calibration.dogs_shared_equally"
        assumptions.append(Message(code))
    else:
        assumptions.append(Message("calibration.latest_number_of_dogs"))
    return [{"name": name, "dogs": n} for name, n in zip(names.values(), counts, strict=True)]


def place_indices(records: Records, scenario: Scenario) -> list[int]:
    """Each record's place by its number, or `EVERYWHERE`."""
    if scenario.places is None:
        return [0] * len(records)
    return indices_among(scenario.places.names, records.place, functools.partial(error_at, records))


def indices_among(
    places: Sequence[str], written: np.ndarray, error_in_row: Callable[[int, str], InputError]
) -> list[int]:
    """The number of the place that each row names. A blank is `EVERYWHERE`."""
    indices = {plain_name(name): n for n, name in enumerate(places)}
    indices[""] = EVERYWHERE
    for row, name in enumerate(written):
        if plain_name(name) not in indices:
            suggestion = suggest(name, places)
            complaint = Message("calibration.unknown_place", place=name, suggestion=suggestion)
            raise error_in_row(row, complaint)
    return [indices[plain_name(name)] for name in written]


def delivery_keys(scenario: Scenario, estimated: Container[str]) -> dict[str, int]:
    """The history's estimated shares that are higher (1) or lower (−1) where control goes well."""
    return {
        key: -1 if name == "unreached" else 1
        for n, measure in enumerate(scenario.history, 1)
        for name, declared in keys_of(measure).items()
        if (key := f"history.{n}.{name}") in estimated
        and (declared.searchable or name == "unreached")
    }


def shifted(share: Array, effects: Array) -> Array:
    """A typical place's share, moved on the logit by each place's effect."""
    return jax.nn.sigmoid(jax.scipy.special.logit(share) + effects)


def coverages_by_place(
    scenario: Scenario, values: Mapping[str, Array], estimated: Container[str]
) -> dict[str, Array]:
    """The value of each of `delivery_keys` in each place that its measure reaches."""
    if (effects := values.get(f"{EFFECT}coverage")) is None:
        return {}
    coverages = {}
    for key, sign in delivery_keys(scenario, estimated).items():
        reached = np.flatnonzero(np.isin(place_names_of(scenario), places_of(scenario, key)))
        coverages[key] = shifted(values[key], sign * jnp.asarray(effects)[reached])
    return coverages

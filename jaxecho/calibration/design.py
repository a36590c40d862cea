"""Where each record falls in a run of the limit: which hosts, which ages and which steps."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxecho.calibration.places import EVERYWHERE, place_of_each
from jaxecho.calibration.timing import Rounds, Row, clock, dog_times
from jaxecho.errors import suggest
from jaxecho.surveys.reading.words import normalise
from jaxecho.surveys.records import Records, origin_of_row
from jaxecho.transmission.scenario.parts import (
    animals_by_place,
    dogs_by_place,
    livestock_of,
    place_names_of,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import DOG

_AGE_NODES = 6
_SPARE_ROW = -1


class DogRecords(NamedTuple):
    """Each is a weighted sum over the ends of steps and over ages."""

    row: Int[Any, " record"]
    group: Int[Any, " record"]
    times: Float[Any, "record time"]
    ages: Float[Any, "record age"]


class HerdRecords(NamedTuple):
    """Each is a weighted sum over cohorts."""

    row: Int[Any, " cohort"]
    time: Float[Any, " cohort"]
    age: Float[Any, " cohort"]
    weight: Float[Any, " cohort"]
    step: Int[Any, " cohort"]
    lifespan: Int[Any, " cohort"]
    """For a record with no age, which of the ages at slaughter this is; or else −1."""


class PlaceRecords(NamedTuple):
    """The rows that one place adds to. Its hosts' `row` is a position among them."""

    row: Int[Any, " own"]
    share: Float[Any, " own"]
    """Of the row's animals, that live here. The last is 0, and takes any padding."""
    dogs: DogRecords
    herds: dict[int, HerdRecords]


class RecordLayout(NamedTuple):
    """Times are from the present.

    After the records come rows for all dogs now, all sheep now, and the dogs of each place now.
    """

    times: Float[Any, " step"]
    dog_steps: Int[Any, " time"]
    """The numbers of steps after which any record sees dogs."""
    dog_ages: Float[Any, " age"]
    places: PlaceRecords
    """Stacked along a first axis."""


def hosts_of(records: Records, scenario: Scenario) -> list[str]:
    """Each record's host, under the scenario's name for it."""

    def plain(name: str) -> str:
        words = [word.removesuffix("s") for word in normalise(name).split()]
        return " ".join([word for word in words if word != DOG] or words)

    names = [DOG, *(group.name for group in scenario.dog_groups), *livestock_of(scenario)]
    known = {plain(name): name for name in names}
    for row, host in enumerate(records.host):
        if plain(host) not in known:
            raise origin_of_row(records, row).error(
                records.line[row],
                f"the host '{host}' is not known. {suggest(host, names)} Describe other livestock "
                "under [[herd]], and kinds of dog under [[dog_group]].",
            )
    return [known[plain(host)] for host in records.host]


def _age_nodes(ages: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(1 if ages[0] == ages[1] else _AGE_NODES)
    return ages[0] + (ages[1] - ages[0]) * (nodes + 1) / 2, weights / 2


class _Layout:
    def __init__(self, records: Records, scenario: Scenario) -> None:
        self.records, self.scenario = records, scenario
        days = np.column_stack([records.days_since_dosing, records.days_since_dosing_upper])
        hosts = zip(hosts_of(records, scenario), place_of_each(records, scenario), strict=True)
        self.rows = [
            Row(
                records.year[n] - scenario.run.origin,
                *own,
                (records.age[n], records.age_upper[n]),
                tuple(days[n] / 365.25),
            )
            for n, own in enumerate(hosts)
        ]
        self.rows += [Row(0.0, DOG, EVERYWHERE), Row(0.0, "sheep", EVERYWHERE)]
        self.rows += [Row(0.0, DOG, n) for n in range(len(place_names_of(scenario)))]
        self.step, self.times = clock(scenario, self.rows)
        self.groups = [DOG, *(group.name for group in scenario.dog_groups)]
        self.counts = dict.fromkeys(self.groups, dogs_by_place(scenario))
        self.counts |= zip(livestock_of(scenario), animals_by_place(scenario).T, strict=True)
        aged = (r for r in self.rows if r.host in self.groups and not math.isnan(r.ages[0]))
        self.dog_ages = np.unique(np.concatenate([[], *(_age_nodes(r.ages)[0] for r in aged)]))
        self._dog_times: dict[str, np.ndarray] = {}
        for n, row in enumerate(self.rows[: len(records)]):
            error, line = origin_of_row(records, n).error, records.line[n]
            if row.host in self.groups and not np.isnan(records.cysts[n]):
                raise error(line, "dogs have no cysts. Leave the cell empty.")
            if row.place != EVERYWHERE and not self.counts[row.host][row.place]:
                raise error(line, f"'{records.place[n]}' has no {row.host}. Give it their number.")

    def in_place(self, place: int) -> PlaceRecords:
        numbers = [n for n, row in enumerate(self.rows) if row.place in (place, EVERYWHERE)]
        rows = [self.rows[n] for n in numbers]
        shares = [
            1.0 if r.place == place else self.counts[r.host][place] / self.counts[r.host].sum()
            for r in rows
        ]
        dogs = [(i, n) for i, n in enumerate(numbers) if self.rows[n].host in self.groups]
        of_dogs = DogRecords(
            np.array([i for i, _ in dogs]),
            np.array([self.groups.index(rows[i].host) for i, _ in dogs]),
            np.array([self._times_of(n, place) for _, n in dogs]),
            np.array([self._ages_of(rows[i]) for i, _ in dogs]),
        )
        herds = {
            number: self._cohorts(name, rows)
            for number, name in enumerate(livestock_of(self.scenario))
            if any(row.host == name for row in self.rows)
        }
        return PlaceRecords(np.array([*numbers, 0]), np.array([*shares, 0.0]), of_dogs, herds)

    def _times_of(self, number: int, place: int) -> np.ndarray:
        scenario, row, names = self.scenario, self.rows[number], place_names_of(self.scenario)
        is_here = [m.places is None or names[place] in m.places for m in scenario.history]
        # Most places share their dates and their rounds.
        if (key := str((row.time, row.host, row.since_dosing, is_here))) not in self._dog_times:
            history = tuple(itertools.compress(scenario.history, is_here))
            rounds, grid = (
                Rounds(scenario, row.host, history),
                np.append(self.times, self.times[-1] + self.step),
            )
            self._dog_times[key] = dog_times(scenario, rounds, row, grid, self.records, number)
        return self._dog_times[key]

    def _ages_of(self, row: Row) -> np.ndarray:
        weights = np.zeros(1 + self.dog_ages.size)
        if math.isnan(row.ages[0]):
            weights[0] = 1.0
        else:
            ages, own = _age_nodes(row.ages)
            weights[1 + np.searchsorted(self.dog_ages, ages)] = own
        return weights

    def _cohorts(self, name: str, rows: Sequence[Row]) -> HerdRecords:
        lives, cohorts = np.asarray(livestock_of(self.scenario)[name].slaughter_ages), []
        own = [(n, row) for n, row in enumerate(rows) if row.host == name]
        for n, row in own or [(_SPARE_ROW, Row(0.0, name, EVERYWHERE))]:
            at_slaughter = math.isnan(row.ages[0])
            ages, shares = (lives, np.ones(1)) if at_slaughter else _age_nodes(row.ages)
            last = np.clip(np.searchsorted(self.times, row.time) - 1, 0, self.times.size - 1)
            lifespan = np.arange(ages.size) if at_slaughter else -1
            cohorts.append(np.broadcast_arrays(n, row.time, ages, shares, last, lifespan))
        return HerdRecords(*map(np.concatenate, zip(*cohorts, strict=True)))


def _stacked(places: Sequence[PlaceRecords]) -> PlaceRecords:
    """Each is padded with copies of its last entries, which go to the row whose share is 0."""

    def stack(*each: np.ndarray) -> np.ndarray:
        size = max(map(len, each))
        return np.stack([own[np.minimum(np.arange(size), len(own) - 1)] for own in each])

    def with_spare_rows(hosts: Any, given: Sequence[Any]) -> Any:
        is_real = np.arange(hosts.row.shape[1]) < np.array([[len(own.row)] for own in given])
        rows = np.where(is_real, hosts.row, _SPARE_ROW) % stacked.row.shape[1]
        return hosts._replace(row=rows)

    stacked = jax.tree.map(stack, *places)
    return stacked._replace(
        dogs=with_spare_rows(stacked.dogs, [own.dogs for own in places]),
        herds={
            n: with_spare_rows(herd, [own.herds[n] for own in places])
            for n, herd in stacked.herds.items()
        },
    )


def lay_out(records: Records, scenario: Scenario) -> tuple[float, RecordLayout]:
    """The limit's step, and the design."""
    layout = _Layout(records, scenario)
    places = [layout.in_place(n) for n in range(dogs_by_place(scenario).size)]
    stacked = _stacked(places)
    seen = np.flatnonzero(stacked.dogs.times.any(axis=(0, 1)))
    stacked = stacked._replace(dogs=stacked.dogs._replace(times=stacked.dogs.times[..., seen]))
    return layout.step, RecordLayout(layout.times, seen, layout.dog_ages, stacked)


def steps_needed(design: RecordLayout, fitted: np.ndarray) -> int:
    """The steps up to the last that a fitted record sees."""
    places, needed = design.places, [1]
    is_fitted = np.append(fitted, False)[np.minimum(places.row, fitted.size)] & (places.share > 0)
    of_dogs = np.take_along_axis(is_fitted, places.dogs.row, axis=1)
    needed += design.dog_steps[places.dogs.times[of_dogs].any(axis=0)].tolist()
    for herd in places.herds.values():
        needed += (herd.step[np.take_along_axis(is_fitted, herd.row, axis=1)] + 1).tolist()
    return max(needed)

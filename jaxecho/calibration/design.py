"""Where each record falls in a run of the limit: which hosts, which ages and which steps."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxecho.errors import suggest
from jaxecho.surveys.reading.words import normalise
from jaxecho.surveys.records import Records
from jaxecho.transmission.effects.kinds import DogEffect
from jaxecho.transmission.measures.base import effects_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import DOG

_LONGEST_STEP = 1 / 12
_STEPS_BETWEEN_ROUNDS, _IF_DAYS_ARE_KNOWN = 2, 4
_YEARS_TO_SETTLE = 3
_MOMENTS = (np.arange(24) + 0.5) / 24
_AGE_NODES = 6
_TICK = 1e-7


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


class Design(NamedTuple):
    """Times are from the present. Two rows after the records are the dogs and the sheep now."""

    times: Float[Any, " step"]
    dog_ages: Float[Any, " age"]
    dogs: DogRecords
    herds: dict[int, HerdRecords]


@dataclasses.dataclass(frozen=True)
class _Row:
    time: float
    host: str
    ages: tuple[float, float] = (math.nan, math.nan)
    since_dosing: tuple[float, float] = (math.nan, math.nan)


def hosts_of(records: Records, scenario: Scenario) -> list[str]:
    """Each record's host, under the scenario's name for it."""

    def plain(name: str) -> str:
        words = [word.removesuffix("s") for word in normalise(name).split()]
        return " ".join([word for word in words if word != DOG] or words)

    names = [DOG, *(group.name for group in scenario.dog_groups), *scenario._livestock]
    known = {plain(name): name for name in names}
    for row, host in enumerate(records.host):
        if plain(host) not in known:
            raise records._origin(row).error(
                records.line[row],
                f"the host '{host}' is not known. {suggest(host, names)} Describe other livestock "
                "under [[herd]], and kinds of dog under [[dog_group]].",
            )
    return [known[plain(host)] for host in records.host]


class _Rounds:
    """The history's rounds among some dogs."""

    def __init__(self, scenario: Scenario, host: str = DOG) -> None:
        self.series = []
        for effect in effects_of(scenario.history):
            if isinstance(effect, DogEffect) and host in (DOG, *(effect.hosts or [host])):
                start, every = effect.start - scenario.run.origin, float(effect.every)
                stop = min(effect.stop - scenario.run.origin + 1e-9, -1e-6)
                self.series.append((every, np.arange(start, stop, every), effect.use))
        self.times = np.sort(np.concatenate([[], *(times for _, times, _ in self.series)]))

    def window(self, time: float, otherwise: float) -> tuple[float, float]:
        """The interval between rounds that ends at `time`, if rounds are under way."""
        under_way = [
            (every, times[0])
            for every, times, _ in self.series
            if times.size and times[0] + _TICK < time <= times[-1] + every + _TICK
        ]
        every, first = min(under_way, default=(otherwise, -math.inf))
        return max(time - every, first), time

    def dose_before(self, time: float, since: float) -> tuple[float, float] | None:
        """The latest dose that is `since` old by `time`, and the time to the next."""
        doses = sorted(
            (dose, every)
            for every, times, use in self.series
            for dose in times
            if use == "doses" and dose < time - _TICK
        )
        if not doses:
            return None
        dose, every = max([doses[0], *(own for own in doses if own[0] + since <= time + _TICK)])
        return dose, every if dose < doses[-1][0] or time - dose <= every + _TICK else math.inf

    def weights(self, grid: np.ndarray, moments: np.ndarray, after: np.ndarray) -> np.ndarray:
        """For the mean at `moments`. Each uses the steps between its own two rounds alone."""
        edges, weights = np.concatenate([[-np.inf], self.times, [np.inf]]), np.zeros(grid.size)
        for moment, piece in zip(moments, np.searchsorted(self.times, after - _TICK), strict=True):
            inside = np.flatnonzero(
                (grid > edges[piece] + _TICK) & (grid <= edges[piece + 1] + _TICK)
            )
            inside = inside if inside.size else np.flatnonzero(grid > edges[piece])[:1]
            near = inside[np.argsort(np.abs(grid[inside] - moment))[:2]]
            part = (moment - grid[near[0]]) / np.diff(grid[near])[0] if near.size > 1 else 0.0
            weights[near] += [1 - part, part][: near.size]
        return weights / moments.size


def _has_season(scenario: Scenario) -> bool:
    return any(np.ptp(herd.season) > 0 for herd in scenario._livestock.values())


def _clock(scenario: Scenario, rows: Sequence[_Row]) -> tuple[float, np.ndarray]:
    """The step and the start of each. The first rounds fall on the ends of steps."""
    every = min((own for own, _, _ in _Rounds(scenario).series), default=1.0)
    has_days = any(not math.isnan(row.since_dosing[0]) for row in rows)
    fewest = _IF_DAYS_ARE_KNOWN if has_days else _STEPS_BETWEEN_ROUNDS
    step = every / max(math.ceil(every / _LONGEST_STEP - 1e-9), fewest)
    starts = [float(measure.start) - scenario.run.origin for measure in scenario.history]
    first = min(starts, default=0.0)
    earliest = first
    if _has_season(scenario):
        earliest = min(first, *(row.time for row in rows)) - _YEARS_TO_SETTLE
    anchor = min(_Rounds(scenario).times, default=first)
    before, after = math.ceil((anchor - earliest) / step - 1e-9), math.ceil(-anchor / step - 1e-9)
    return step, anchor + step * np.arange(-before, max(after, 1 - before))


def _age_nodes(ages: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(1 if ages[0] == ages[1] else _AGE_NODES)
    return ages[0] + (ages[1] - ages[0]) * (nodes + 1) / 2, weights / 2


def _dog_times(
    scenario: Scenario, row: _Row, grid: np.ndarray, records: Records, number: int
) -> np.ndarray:
    rounds, (low, high) = _Rounds(scenario, row.host), row.since_dosing
    if math.isnan(low):
        low, high = rounds.window(row.time, float(_has_season(scenario)))
        moments = np.maximum(low + (high - low) * _MOMENTS, grid[0])
        return rounds.weights(grid, moments, moments)
    error = records._origin(number).error
    if (found := rounds.dose_before(row.time, (low + high) / 2)) is None:
        raise error(
            records.line[number],
            "it gives days since dosing, but [[history]] has no dosing before this date. Add the "
            "dosing, or leave the cell empty.",
        )
    # Up to twice the interval, the next round is taken to have been late.
    if high > 2 * found[1]:
        raise error(
            records.line[number],
            f"{high * 365.25:.0f} days since dosing is more than twice the {found[1] * 365.25:.0f} "
            "days between the rounds of [[history]]. Correct one of them.",
        )
    moments = found[0] + low + (high - low) * _MOMENTS
    return rounds.weights(grid, moments, np.full(moments.size, found[0] + 2 * _TICK))


def lay_out(records: Records, scenario: Scenario) -> tuple[float, Design]:
    """The limit's step, and the design."""
    days = np.column_stack([records.days_since_dosing, records.days_since_dosing_upper]) / 365.25
    rows = [
        _Row(
            records.year[n] - scenario.run.origin,
            host,
            (records.age[n], records.age_upper[n]),
            tuple(days[n]),
        )
        for n, host in enumerate(hosts_of(records, scenario))
    ]
    rows += [_Row(0.0, DOG), _Row(0.0, "sheep")]
    step, times = _clock(scenario, rows)
    grid, groups = np.append(times, times[-1] + step), [DOG, *(g.name for g in scenario.dog_groups)]

    dogs = [(n, row) for n, row in enumerate(rows) if row.host in groups]
    for n, _ in dogs[:-1]:
        if not np.isnan(records.cysts[n]):
            raise records._origin(n).error(
                records.line[n], "dogs have no cysts. Leave the cell empty."
            )
    nodes = {n: _age_nodes(row.ages) for n, row in dogs if not math.isnan(row.ages[0])}
    dog_ages = np.unique(np.concatenate([[], *(ages for ages, _ in nodes.values())]))
    by_age = np.zeros((len(dogs), 1 + dog_ages.size))
    for weights, (n, _) in zip(by_age, dogs, strict=True):
        at = 1 + np.searchsorted(dog_ages, nodes[n][0]) if n in nodes else 0
        weights[at] = nodes[n][1] if n in nodes else 1.0
    of_dogs = DogRecords(
        np.array([n for n, _ in dogs]),
        np.array([groups.index(row.host) for _, row in dogs]),
        np.array([_dog_times(scenario, row, grid, records, n) for n, row in dogs]),
        by_age,
    )

    herds = {}
    for number, (name, herd) in enumerate(scenario._livestock.items()):
        cohorts = []
        for n, row in enumerate(rows):
            if row.host == name:
                at_slaughter, lives = math.isnan(row.ages[0]), np.asarray(herd.slaughter_ages)
                ages, shares = (lives, np.ones(1)) if at_slaughter else _age_nodes(row.ages)
                last = np.clip(np.searchsorted(times, row.time) - 1, 0, times.size - 1)
                lifespan = np.arange(ages.size) if at_slaughter else -1
                cohorts.append(np.broadcast_arrays(n, row.time, ages, shares, last, lifespan))
        if cohorts:
            herds[number] = HerdRecords(*map(np.concatenate, zip(*cohorts, strict=True)))
    return step, Design(times, dog_ages, of_dogs, herds)

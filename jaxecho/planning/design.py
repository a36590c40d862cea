"""Programmes as points of a unit box, one box for each set of discrete choices."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxecho.planning.chance import stopped_at_a_round
from jaxecho.transmission.measures.base import (
    Control,
    Measure,
    keys_of,
    switched_off,
    time_between_rounds,
)
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.goal import Lever
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import plain_tables

_DIGITS = 3
_TICK = 1e-6

Choice = tuple[tuple[str, float], ...] | None
"""The values chosen for one lever, or None if it is not used."""
Directions = tuple[dict[str, Any], ...]
"""For each measure, how fast its open keys change with each coordinate, along a first axis."""


def _effort_keys(kind: str) -> list[str]:
    return [name for name, key in keys_of(KINDS[kind]).items() if key.searchable]


def choices(levers: Sequence[Lever]) -> Iterator[tuple[Choice, ...]]:
    """A lever that cannot be turned down to nothing has the further choice of not being used."""

    def of_lever(lever: Lever) -> list[Choice]:
        by_key = ([(key, value) for value in values] for key, values in lever.choices)
        fades_out = any(k in _effort_keys(lever.kind) and low == 0 for k, (low, _) in lever.ranges)
        return [*itertools.product(*by_key), *([] if fades_out else [None])]

    return itertools.product(*map(of_lever, levers))


def can_differ_by_place(scenario: Scenario) -> bool:
    goal = scenario.plan
    if goal is None or goal.same_everywhere or len(place_names_of(scenario)) < 2:
        return False
    return any(key != "stop" for lever in goal.lever for key, _ in lever.ranges)


def _within_reach(scenario: Scenario, measure: Measure) -> tuple[str, ...]:
    assert scenario.places is not None
    reach = dict(zip(scenario.places.names, scenario.places.reach, strict=True))
    named = measure.places or scenario.places.names
    return tuple(name for name in named if reach[name] > 0) or named


def _number(value: float) -> Any:
    return np.float64(value)


def _multiples(step: float, low: float, high: float) -> np.ndarray:
    """The multiples of `step` from `low` to `high`, and `high` itself if none is above 0."""
    multiples = step * np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return multiples if multiples.any() else np.union1d(multiples, [high])


def _last_round(measure: Measure, until: float) -> float:
    """The time of the last round by `until`, or `until` itself if the measure is continuous."""
    if (every := time_between_rounds(measure)) is None:
        return until
    return float(measure.start + every * ((until - measure.start) // every))


def cut_short(measure: Measure, year: float) -> Measure:
    """Stop, by `year`, a measure that has started before then."""
    if time_between_rounds(measure) is not None:
        year = math.ceil(_last_round(measure, year - _TICK) * 10**_DIGITS - _TICK) / 10**_DIGITS
    return dataclasses.replace(measure, stop=_number(min(float(measure.stop), year)))


def _latest_stop(measure: Measure, year: float) -> float:
    """Just short of where a later stop changes nothing, so that the slope there is not 0."""
    end = _last_round(measure, year - _TICK) if time_between_rounds(measure) else year
    return max(end - _TICK / 2, float(measure.start))


class SearchSpace:
    """One set of choices for a goal in `year`. A coordinate runs from least effort to most.

    `by_place` gives each share a coordinate in every place. `left_out` numbers the places that need
    not meet a goal which is for a share of them.
    """

    def __init__(
        self,
        scenario: Scenario,
        chosen: tuple[Choice, ...],
        year: float,
        by_place: bool = False,
        left_out: Sequence[int] = (),
    ) -> None:
        assert scenario.plan is not None
        self.existing = tuple(map(stopped_at_a_round, scenario.control))
        self.chosen = chosen
        self.year = year
        self.by_place = by_place
        self.left_out = left_out
        reader = ControlReader(scenario)
        self.measures: list[Measure] = []
        self.keys: list[tuple[int, str]] = []
        self.levels: list[np.ndarray] = []
        """For each coordinate, where its round numbers lie."""
        self.goal = scenario.plan
        self.present = scenario.run.origin
        ends = []
        for n, (lever, choice) in enumerate(zip(scenario.plan.lever, chosen, strict=True)):
            measure = reader.strongest(lever, choice or ())
            start = float(measure.start)
            is_used = choice is not None and start < year
            measure = dataclasses.replace(measure, stop=_number(min(float(measure.stop), year)))
            if measure.stop < year:
                measure = stopped_at_a_round(measure)
            if by_place:
                measure = dataclasses.replace(measure, places=_within_reach(scenario, measure))
            self.measures.append(measure if is_used else switched_off(measure))
            for key, (low, high) in lever.ranges:
                if not is_used:
                    values = np.array([getattr(self.measures[n], key)])
                elif key == "stop":
                    values = self._stops(measure, low, high)
                else:
                    step = self.goal.share_step if keys_of(measure)[key].unit == "share" else 0
                    values = _multiples(step or max(high, 1) * 10.0**-_DIGITS, low, high)
                size = len(measure.places or ()) if self._differs(key) else 1
                self.keys += [(n, key)] * size
                self.levels += [(values - values[0]) / (np.ptp(values) or 1)] * size
                ends += [(values[0], values[-1])] * size
        self.levels = self.levels or [np.zeros(1)]
        self.low, self.high = np.array(ends or [(0.0, 0.0)], float).T
        self.size = self.low.size
        unmoved: Directions = ({},) * len(self.existing)
        self.directions = unmoved + self._by_lever(np.diag(self.high - self.low))

    def _stops(self, measure: Measure, low: float, high: float) -> np.ndarray:
        """A dosing that ends in a year stops at its last round before then."""
        every = time_between_rounds(measure)
        step = self.goal.year_step
        low, high = np.clip((low, high), float(measure.start), self.year)
        if every is None:
            stops = self.present + _multiples(step or 0.01, low - self.present, high - self.present)
        elif step:
            earliest = max(low, measure.start + _TICK)
            ends = _multiples(step, earliest - self.present, high - self.present)
            stops = np.array([_last_round(measure, self.present + end - _TICK) for end in ends])
        else:
            stops = measure.start + _multiples(every, low - measure.start, high - measure.start)
        return np.unique(np.clip(stops, measure.start, _latest_stop(measure, self.year)))

    def _differs(self, key: str) -> bool:
        return self.by_place and key != "stop"

    def _by_lever(self, values: np.ndarray) -> tuple[dict[str, Any], ...]:
        """The values of each lever's keys. The first axis of `values` runs over the coordinates."""
        by_lever: tuple[dict[str, Any], ...] = tuple({} for _ in self.measures)
        for n, key in dict.fromkeys(self.keys):
            of_key = values[: len(self.keys)][[pair == (n, key) for pair in self.keys]]
            by_lever[n][key] = of_key.T if self._differs(key) else of_key[0]
        return by_lever

    def _levers_at(self, x: np.ndarray) -> Control:
        changes = zip(self.measures, self._by_lever(self._values(x)), strict=True)
        return tuple(dataclasses.replace(measure, **keys) for measure, keys in changes)

    def everywhere(self, uniform: "SearchSpace", x: np.ndarray) -> np.ndarray:
        """The point that is the same programme as `x` is in a space that is not by place."""
        return x[[uniform.keys.index(key) for key in self.keys]]

    def _values(self, x: np.ndarray) -> np.ndarray:
        return self.low + x * (self.high - self.low)

    def control(self, x: np.ndarray) -> Control:
        """The scenario's own measures, and then one for each lever."""
        return self.existing + self._levers_at(x)

    def other_starts(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Starts and upper bounds for separate minima: stopping early, or with less of a lever."""
        if self.is_stop.any():
            yield np.where(self.is_stop, 0.6, 1.0), np.ones(self.size)
        levers = [n for n, _ in self.keys]
        for lever in dict.fromkeys(levers) if len(set(levers)) > 1 else ():
            top = np.array([float(n != lever) for n in levers])
            yield top, top
            yield np.maximum(top, 0.4), np.ones(self.size)

    @property
    def is_stop(self) -> np.ndarray:
        return np.array([key == "stop" for _, key in self.keys] or [False])

    def fixed_stops(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Boxes that fix each stop at the round number below its value at `x`, or above it."""
        for side in (0, 1) if self.is_stop.any() else (0,):
            beside = [
                levels[np.clip(np.searchsorted(levels, position) - 1 + side, 0, levels.size - 1)]
                for levels, position in zip(self.levels, x, strict=True)
            ]
            yield np.where(self.is_stop, beside, 0.0), np.where(self.is_stop, beside, 1.0)

    def in_use(self, x: np.ndarray) -> Control:
        """The levers that do something, to a few digits."""
        used = []
        for measure in self._levers_at(x):
            efforts = {k: np.round(getattr(measure, k), 6) for k in _effort_keys(measure.kind)}
            stop = round(float(measure.stop), 4)
            every = time_between_rounds(measure)
            if every is not None:
                stop = self._written_stop(measure, every)
            lasts = every is not None or stop > measure.start
            if measure.start < self.year and all(map(np.any, efforts.values())) and lasts:
                used.append(dataclasses.replace(measure, stop=_number(stop), **efforts))
        return tuple(used)

    def _written_stop(self, measure: Measure, every: float) -> float:
        """The end of the last round's year, unless that would take in another round."""
        last = _last_round(measure, min(float(measure.stop) + _TICK, self.year - _TICK))
        end = self.present + math.floor(last - self.present + _TICK) + 1
        if self.goal.year_step and last + every > end + _TICK and end <= self.year:
            return end
        return math.ceil(last * 10**_DIGITS - _TICK) / 10**_DIGITS

    def tables(self, x: np.ndarray) -> list[dict[str, Any]]:
        return plain_tables(self.in_use(x))

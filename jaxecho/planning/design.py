"""Programmes as points of a unit box, one box for each set of discrete choices."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxecho.transmission.measures.base import Control, Measure, switched_off, time_between_rounds
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.goal import Lever
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import plain_tables

_DIGITS = 3
_TICK = 1e-6

Choice = tuple[tuple[str, float], ...] | None
"""The values chosen for one lever, or None if it is not used."""


def _efforts(kind: str) -> list[str]:
    return [name for name, key in KINDS[kind]._keys().items() if key.searchable]


def _fades_out(lever: Lever) -> bool:
    return any(key in _efforts(lever.kind) and low == 0 for key, (low, _) in lever.ranges)


def choices(levers: Sequence[Lever]) -> Iterator[tuple[Choice, ...]]:
    """A lever that cannot be turned down to nothing has the further choice of not being used."""

    def own(lever: Lever) -> list[Choice]:
        each = ([(key, value) for value in values] for key, values in lever.choices)
        return [*itertools.product(*each), *[None] * (not _fades_out(lever))]

    return itertools.product(*map(own, levers))


def can_differ_by_place(scenario: Scenario) -> bool:
    goal = scenario.plan
    if goal is None or goal.same_everywhere or len(scenario._place_names) < 2:
        return False
    return any(key != "stop" for lever in goal.lever for key, _ in lever.ranges)


def _within_reach(scenario: Scenario, measure: Measure) -> tuple[str, ...]:
    assert scenario.places is not None
    reach = dict(zip(scenario.places.names, scenario.places.reach, strict=True))
    named = measure.places or scenario.places.names
    return tuple(name for name in named if reach[name] > 0) or named


def _number(value: Any) -> Any:
    return np.float64(value)


def _last_round(measure: Measure, until: float) -> float:
    """`until` itself, for a measure that acts all the time."""
    if (every := time_between_rounds(measure)) is None:
        return until
    return float(measure.start + every * ((until - measure.start) // every))


def _latest_stop(measure: Measure, year: float) -> float:
    """Just short of where a later stop changes nothing, so that the slope there is not 0."""
    end = _last_round(measure, year - _TICK) if time_between_rounds(measure) else year
    return max(end - _TICK / 2, float(measure.start))


class Design:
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
        self.own, self.chosen, self.year = scenario.control, chosen, year
        self.by_place, self.left_out = by_place, left_out
        reader = ControlReader(scenario)
        self.measures: list[Measure] = []
        self.keys: list[tuple[int, str]] = []
        ends = []
        for n, (lever, choice) in enumerate(zip(scenario.plan.lever, chosen, strict=True)):
            measure = reader.strongest(lever, choice or ())
            start = float(measure.start)
            is_used = choice is not None and start < year
            measure = dataclasses.replace(measure, stop=_number(min(float(measure.stop), year)))
            if by_place:
                measure = dataclasses.replace(measure, places=_within_reach(scenario, measure))
            self.measures.append(measure if is_used else switched_off(measure))
            for key, (low, high) in lever.ranges:
                if key == "stop":
                    low, high = np.clip((low, high), start, _latest_stop(measure, year))
                size = len(measure.places or ()) if self._differs(key) else 1
                self.keys += [(n, key)] * size
                ends += [(low, high) if is_used else (getattr(self.measures[n], key),) * 2] * size
        self.low, self.high = np.array(ends or [(0.0, 0.0)], float).T
        self.size = self.low.size
        own, blank = jax.tree.map(
            lambda leaf: np.zeros((self.size, *np.shape(leaf))), (self.own, self.measures)
        )
        self.directions = own + self._put(blank, np.diag(self.high - self.low))

    def _differs(self, key: str) -> bool:
        return self.by_place and key != "stop"

    def _put(self, measures: Sequence[Measure], values: np.ndarray) -> Control:
        changed = list(measures)
        for n, key in dict.fromkeys(self.keys):
            own = values[: len(self.keys)][[each == (n, key) for each in self.keys]]
            value: Any = own.T if self._differs(key) else own[0]
            changed[n] = dataclasses.replace(changed[n], **{key: value})
        return tuple(changed)

    def everywhere(self, same: "Design", x: np.ndarray) -> np.ndarray:
        """The point that is the same programme as `x` is in a design that is not by place."""
        return x[[same.keys.index(key) for key in self.keys]]

    def _values(self, x: np.ndarray) -> np.ndarray:
        return self.low + x * (self.high - self.low)

    def control(self, x: np.ndarray) -> Control:
        """The scenario's own measures, and then one for each lever."""
        return self.own + self._put(self.measures, self._values(x))

    def other_starts(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Starts and upper bounds for separate minima: stopping early, and without each lever."""
        if (stops := np.array([key == "stop" for _, key in self.keys])).any():
            yield np.where(stops, 0.6, 1.0), np.ones(self.size)
        levers = [n for n, _ in self.keys]
        for lever in dict.fromkeys(levers) if len(set(levers)) > 1 else ():
            top = np.array([float(n != lever) for n in levers])
            yield top, top

    def whole_rounds(self, x: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Boxes in which each dosing stops at a round next to where it does at `x`."""
        options = []
        for i, (n, key) in enumerate(self.keys):
            measure, span = self.measures[n], self.high[i] - self.low[i]
            if key == "stop" and (every := time_between_rounds(measure)) and span > 0:
                rounds = (self._values(x)[i] - measure.start) / every
                stops = measure.start + every * (np.floor(rounds) + np.arange(2))
                options.append([(i, end) for end in np.clip((stops - self.low[i]) / span, 0, 1)])
        for ends in zip(*options, strict=True) if options else [()]:
            lower, upper = np.zeros(self.size), np.ones(self.size)
            for i, end in ends:
                lower[i] = upper[i] = end
            yield lower, upper

    def in_use(self, x: np.ndarray) -> Control:
        """The levers that do something, in round numbers. A dosing stops at its last round."""
        found = []
        for measure in self._put(self.measures, self._values(x)):
            efforts = {k: np.round(getattr(measure, k), _DIGITS) for k in _efforts(measure.kind)}
            stop = _number(round(float(measure.stop), 2))
            if has_rounds := time_between_rounds(measure) is not None:
                last = _last_round(measure, min(float(measure.stop) + _TICK, self.year - _TICK))
                stop = _number(math.ceil(last * 10**_DIGITS) / 10**_DIGITS)
            lasts = has_rounds or stop > measure.start
            if measure.start < self.year and all(map(np.any, efforts.values())) and lasts:
                found.append(dataclasses.replace(measure, stop=stop, **efforts))
        return tuple(found)

    def tables(self, x: np.ndarray) -> list[dict[str, Any]]:
        return plain_tables(self.in_use(x))

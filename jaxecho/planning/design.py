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
from jaxecho.transmission.scenario.writing import measure_tables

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
    """One set of choices for a goal in `year`. A coordinate runs from least effort to most."""

    def __init__(self, scenario: Scenario, chosen: tuple[Choice, ...], year: float) -> None:
        assert scenario.plan is not None
        self.own, self.year = scenario.control, year
        reader = ControlReader(scenario)
        self.measures: list[Measure] = []
        self.keys: list[tuple[int, str]] = []
        ends = []
        for n, (lever, choice) in enumerate(zip(scenario.plan.lever, chosen, strict=True)):
            measure = reader.strongest(lever, choice or ())
            start = float(measure.start)
            is_used = choice is not None and start < year
            measure = dataclasses.replace(measure, stop=_number(min(float(measure.stop), year)))
            self.measures.append(measure if is_used else switched_off(measure))
            for key, (low, high) in lever.ranges:
                if key == "stop":
                    low, high = np.clip((low, high), start, _latest_stop(measure, year))
                self.keys.append((n, key))
                ends.append((low, high) if is_used else (getattr(self.measures[n], key),) * 2)
        self.low, self.high = np.array(ends or [(0.0, 0.0)], float).T
        self.size = self.low.size
        blank = jax.tree.map(lambda _: np.zeros(self.size), self.measures)
        own = jax.tree.map(lambda _: np.zeros(self.size), self.own)
        self.directions = own + self._put(blank, np.diag(self.high - self.low))

    def _put(self, measures: Sequence[Measure], values: np.ndarray) -> Control:
        changed = list(measures)
        for (n, key), value in zip(self.keys, values, strict=False):
            changed[n] = dataclasses.replace(changed[n], **{key: value})
        return tuple(changed)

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
            if measure.start < self.year and all(efforts.values()) and lasts:
                found.append(dataclasses.replace(measure, stop=stop, **efforts))
        return tuple(found)

    def tables(self, x: np.ndarray) -> list[dict[str, Any]]:
        return jax.tree.map(
            lambda v: v if isinstance(v, str) else float(v), measure_tables(self.in_use(x))
        )

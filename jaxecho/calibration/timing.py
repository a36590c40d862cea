"""When each record falls: the limit's steps, and the rounds of dosing between them."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from jaxecho.surveys.records import Records, origin_of_row
from jaxecho.transmission.effects.kinds import DogEffect
from jaxecho.transmission.measures.base import Control, effects_of
from jaxecho.transmission.scenario.parts import has_season
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import DOG

_LONGEST_STEP = 1 / 12
_STEPS_BETWEEN_ROUNDS, _IF_DAYS_ARE_KNOWN = 2, 4
_STRIDES_IN_A_LIFE, _SEASONAL_STRIDE = 8, 1 / 8
_YEARS_TO_SETTLE = 3
_MOMENTS = (np.arange(24) + 0.5) / 24
_TICK = 1e-7


@dataclasses.dataclass(frozen=True)
class Row:
    time: float
    host: str
    place: int
    ages: tuple[float, float] = (math.nan, math.nan)
    since_dosing: tuple[float, float] = (math.nan, math.nan)


class Rounds:
    """The history's rounds among some dogs."""

    def __init__(self, scenario: Scenario, host: str = DOG, history: Control | None = None) -> None:
        self.series = []
        for effect in effects_of(scenario.history if history is None else history):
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


def clock(scenario: Scenario, rows: Sequence[Row]) -> tuple[float, np.ndarray]:
    """The step and the start of each. The first rounds fall on the ends of steps."""
    every = min((own for own, _, _ in Rounds(scenario).series), default=1.0)
    has_days = any(not math.isnan(row.since_dosing[0]) for row in rows)
    fewest = _IF_DAYS_ARE_KNOWN if has_days else _STEPS_BETWEEN_ROUNDS
    step = every / max(math.ceil(every / _LONGEST_STEP - 1e-9), fewest)
    starts = [float(measure.start) - scenario.run.origin for measure in scenario.history]
    first = min(starts, default=0.0)
    earliest = first
    if has_season(scenario):
        earliest = min(first, *(row.time for row in rows)) - _YEARS_TO_SETTLE
    anchor = min(Rounds(scenario).times, default=first)
    before, after = math.ceil((anchor - earliest) / step - 1e-9), math.ceil(-anchor / step - 1e-9)
    return step, anchor + step * np.arange(-before, max(after, 1 - before))


def stride_for(scenario: Scenario, step: float, records: Records) -> int:
    """The steps between updates of transmission: short beside the youngest animals recorded."""
    youngest = np.min(records.age_upper, where=records.age_upper > 0, initial=np.inf)
    longest = min(scenario._memory.stride, max(youngest / _STRIDES_IN_A_LIFE, _LONGEST_STEP))
    longest = min(longest, _SEASONAL_STRIDE) if has_season(scenario) else longest
    return max(math.floor(longest / step + 1e-9), 1)


def dog_times(
    scenario: Scenario, rounds: Rounds, row: Row, grid: np.ndarray, records: Records, number: int
) -> np.ndarray:
    low, high = row.since_dosing
    if math.isnan(low):
        low, high = rounds.window(row.time, float(has_season(scenario)))
        moments = np.maximum(low + (high - low) * _MOMENTS, grid[0])
        return rounds.weights(grid, moments, moments)
    error = origin_of_row(records, number).error
    if (dosed := rounds.dose_before(row.time, (low + high) / 2)) is None:
        raise error(
            records.line[number],
            "it gives days since dosing, but [[history]] has no dosing before this date. Add the "
            "dosing, or leave the cell empty.",
        )
    # Up to twice the interval, the next round is taken to have been late.
    if high > 2 * dosed[1]:
        raise error(
            records.line[number],
            f"{high * 365.25:.0f} days since dosing is more than twice the {dosed[1] * 365.25:.0f} "
            "days between the rounds of [[history]]. Correct one of them.",
        )
    moments = dosed[0] + low + (high - low) * _MOMENTS
    return rounds.weights(grid, moments, np.full(moments.size, dosed[0] + 2 * _TICK))

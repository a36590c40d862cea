"""When each record falls: the mean field's steps, and the rounds of dosing between them."""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxecho.calibration.places import EVERYWHERE, error_at, place_indices
from jaxecho.messages import Message
from jaxecho.surveys.records import Records
from jaxecho.transmission.effects.kinds import DogEffect
from jaxecho.transmission.measures.base import Control, effects_of
from jaxecho.transmission.scenario.fields import has_season, place_names_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import DOG

_LONGEST_STEP = 1 / 12
_STEPS_BETWEEN_ROUNDS = 2
_STEPS_IF_DAYS_ARE_KNOWN = 4
_STRIDES_IN_A_LIFE = 8
_SEASONAL_STRIDE = 1 / 8
_AGE_NODES = 6
_YEARS_TO_SETTLE = 3
_MOMENTS = (np.arange(24) + 0.5) / 24
_TICK = 1e-7


@dataclasses.dataclass(frozen=True)
class Row:
    """Hosts that are seen at one time. Times are in years from the present."""

    number: int
    time: float
    host: str
    place: int
    ages: tuple[float, float] = (math.nan, math.nan)
    since_dosing: tuple[float, float] = (math.nan, math.nan)

    @property
    def has_age(self) -> bool:
        return not math.isnan(self.ages[0])

    def age_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Gauss–Legendre nodes and weights for the mean over its band of ages."""
        low, high = self.ages
        nodes, weights = np.polynomial.legendre.leggauss(1 if low == high else _AGE_NODES)
        return low + (high - low) * (nodes + 1) / 2, weights / 2


class _Rounds:
    """The history's rounds among some dogs."""

    def __init__(self, scenario: Scenario, host: str = DOG, history: Control | None = None) -> None:
        self.series = []
        for effect in effects_of(scenario.history if history is None else history):
            if isinstance(effect, DogEffect) and host in (DOG, *(effect.hosts or [host])):
                start = effect.start - scenario.run.origin
                every = float(effect.every)
                stop = min(effect.stop - scenario.run.origin + 1e-9, -1e-6)
                self.series.append((every, np.arange(start, stop, every), effect.use))
        self.times = np.sort(np.concatenate([[], *(times for _, times, _ in self.series)]))

    def window(self, time: float, default_length: float) -> tuple[float, float]:
        """The interval between rounds that ends at `time`, if rounds are under way."""
        under_way = [
            (every, times[0])
            for every, times, _ in self.series
            if times.size and times[0] + _TICK < time <= times[-1] + every + _TICK
        ]
        every, first = min(under_way, default=(default_length, -math.inf))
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
        dose, every = max([doses[0], *(pair for pair in doses if pair[0] + since <= time + _TICK)])
        return dose, every if dose < doses[-1][0] or time - dose <= every + _TICK else math.inf

    def weights(self, grid: np.ndarray, moments: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Weights on `grid` for the mean at `moments`, never interpolating across a round."""
        edges = np.concatenate([[-np.inf], self.times, [np.inf]])
        weights = np.zeros(grid.size)
        for moment, piece in zip(moments, np.searchsorted(self.times, after - _TICK), strict=True):
            start, end = edges[piece : piece + 2]
            inside = np.flatnonzero((grid > start + _TICK) & (grid <= end + _TICK))
            inside = inside if inside.size else np.flatnonzero(grid > start)[:1]
            near = inside[np.argsort(np.abs(grid[inside] - moment))[:2]]
            fraction = (moment - grid[near[0]]) / np.diff(grid[near])[0] if near.size > 1 else 0.0
            weights[near] += [1 - fraction, fraction][: near.size]
        return weights / moments.size


def _clock(scenario: Scenario, rows: Sequence[Row]) -> tuple[float, np.ndarray]:
    """The length of a step, and when each starts. The first rounds fall on the ends of steps."""
    rounds = _Rounds(scenario)
    every = min((interval for interval, _, _ in rounds.series), default=1.0)
    has_days = any(not math.isnan(row.since_dosing[0]) for row in rows)
    fewest = _STEPS_IF_DAYS_ARE_KNOWN if has_days else _STEPS_BETWEEN_ROUNDS
    step = every / max(math.ceil(every / _LONGEST_STEP - 1e-9), fewest)
    starts = [float(measure.start) - scenario.run.origin for measure in scenario.history]
    first = min(starts, default=0.0)
    earliest = first if scenario.drift is None else scenario.drift.start - scenario.run.origin
    if has_season(scenario):
        earliest = min(earliest, *(row.time for row in rows)) - _YEARS_TO_SETTLE
    anchor = min(rounds.times, default=first)
    before = math.ceil((anchor - earliest) / step - 1e-9)
    after = math.ceil(-anchor / step - 1e-9)
    return step, anchor + step * np.arange(-before, max(after, 1 - before))


def stride_for(scenario: Scenario, step: float, records: Records) -> int:
    """The steps between updates of transmission: short beside the youngest animals recorded."""
    youngest = np.min(records.age_upper, where=records.age_upper > 0, initial=np.inf)
    longest = min(scenario._memory.stride, max(youngest / _STRIDES_IN_A_LIFE, _LONGEST_STEP))
    longest = min(longest, _SEASONAL_STRIDE) if has_season(scenario) else longest
    return max(math.floor(longest / step + 1e-9), 1)


class Timeline:
    """The steps of the history, and the rows that fall on them.

    After the records come rows for all dogs now, all sheep now, and the dogs of each place now.
    """

    def __init__(self, records: Records, scenario: Scenario, hosts: Sequence[str]) -> None:
        self.records = records
        self.scenario = scenario
        times = records.year - scenario.run.origin
        ages = zip(records.age, records.age_upper, strict=True)
        days = zip(records.days_since_dosing, records.days_since_dosing_upper, strict=True)
        since_dosing = [(low / 365.25, high / 365.25) for low, high in days]
        places = place_indices(records, scenario)
        rows: list[tuple] = list(zip(times, hosts, places, ages, since_dosing, strict=True))
        rows += [(0.0, DOG, EVERYWHERE), (0.0, "sheep", EVERYWHERE)]
        rows += [(0.0, DOG, place) for place in range(len(place_names_of(scenario)))]
        self.rows = [Row(number, *fields) for number, fields in enumerate(rows)]
        self.step, self.times = _clock(scenario, self.rows)
        self._dog_weights: dict[str, np.ndarray] = {}

    def step_at(self, time: float) -> int:
        """The index of the step in which this time falls."""
        return int(np.clip(np.searchsorted(self.times, time) - 1, 0, self.times.size - 1))

    def dog_weights(self, row: Row, place: int) -> np.ndarray:
        """Weights on the edges of the steps, for the mean over the times of the dogs' tests."""
        history = self.scenario.history
        names = place_names_of(self.scenario)
        is_here = [measure.places is None or names[place] in measure.places for measure in history]
        # Most places share their dates and their rounds.
        if (key := str((row.time, row.host, row.since_dosing, is_here))) not in self._dog_weights:
            rounds = _Rounds(self.scenario, row.host, tuple(itertools.compress(history, is_here)))
            self._dog_weights[key] = self._weights_between(rounds, row)
        return self._dog_weights[key]

    def _weights_between(self, rounds: _Rounds, row: Row) -> np.ndarray:
        grid = np.append(self.times, self.times[-1] + self.step)
        low, high = row.since_dosing
        if math.isnan(low):
            low, high = rounds.window(row.time, float(has_season(self.scenario)))
            moments = np.maximum(low + (high - low) * _MOMENTS, grid[0])
            return rounds.weights(grid, moments, moments)
        if (dose := rounds.dose_before(row.time, (low + high) / 2)) is None:
            raise error_at(self.records, row.number, Message("calibration.no_earlier_dosing"))
        dosed, interval = dose
        # Up to twice the interval, the next round is taken to have been late.
        if high > 2 * interval:
            complaint = Message(
                "calibration.too_long_since_dosing", days=high * 365.25, interval=interval * 365.25
            )
            raise error_at(self.records, row.number, complaint)
        moments = dosed + low + (high - low) * _MOMENTS
        return rounds.weights(grid, moments, np.full(moments.size, dosed + 2 * _TICK))

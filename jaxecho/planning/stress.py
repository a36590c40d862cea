"""What may go wrong with a plan, as changes to its control and to the life cycle.

Every stress gives a scenario of the same shape, so that they all share one compiled program.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxecho.messages import Message
from jaxecho.numerics.precision import numpy_for
from jaxecho.planning.chance import round_intervals
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.pasture import Eggs
from jaxecho.transmission.measures.base import Control, Measure, keys_of, switched_off, uses
from jaxecho.transmission.measures.import_sheep import ImportSheep
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.goal import Goal, Stress
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_transmission, with_values

OLD_HABITS = Message("stress.old_habits")
_EGG_LIFETIME = 0.5
_BOUGHT_IN = 0.01


def stresses(scenario: Scenario) -> list[Stress]:
    """The defaults that bear on this scenario, and then the user's. A name is used once."""
    goal = scenario.plan
    assert goal is not None
    defaults = _defaults(scenario, goal) if goal.default_stresses else []
    # A plan never counts on a change of habits without saying so.
    if scenario.habits is not None:
        defaults.append(Stress(OLD_HABITS, habits=0.0))
    distinct = {stress.name: stress for stress in (*defaults, *goal.stress)}.values()
    return [dataclasses.replace(s, required=s.required or goal.robust) for s in distinct]


def required_stresses(scenario: Scenario) -> list[Stress]:
    return [stress for stress in stresses(scenario) if stress.required]


def _defaults(scenario: Scenario, goal: Goal) -> list[Stress]:
    kinds = {lever.kind for lever in goal.lever} | {m.kind for m in scenario.control if uses(m)}
    keys = [pair for kind in kinds for pair in keys_of(KINDS[kind]).items()]
    present = scenario.run.origin
    years = goal.by - present
    defaults = []
    if any(name == "unreached" for name, _ in keys):
        defaults.append(Stress(Message("stress.unreached"), unreached=0.1))
    if any(key.searchable for _, key in keys):
        defaults.append(Stress(Message("stress.coverage_drop"), coverage_drop=0.1))
    if scenario.eggs is None or scenario.eggs.lifetime < _EGG_LIFETIME:
        defaults.append(Stress(Message("stress.lasting_eggs"), egg_lifetime=_EGG_LIFETIME))
    missed = present + years // 3
    defaults.append(Stress(Message("stress.missed_year", year=missed), missed_year=missed))
    number = max(round(_BOUGHT_IN * scenario.sheep.count), 2)
    if goal.goal != "elimination":
        return [*defaults, Stress(Message("stress.imports", sheep=number), imports=number)]
    # No plan eliminates while they keep coming, so here they stop half way.
    stop = present + math.ceil(years / 2)
    name = Message("stress.imports_until", sheep=number, year=stop)
    return [*defaults, Stress(name, imports=number, imports_stop=stop)]


class Setback(NamedTuple):
    """The numbers of a stress that change control. They may be traced."""

    unreached: Array
    coverage_drop: Array
    missed_year: Array
    imports: Array
    imports_stop: Array

    @classmethod
    def of(cls, stress: Stress) -> "Setback":
        return cls._make(np.float64(getattr(stress, key)) for key in cls._fields)

    def control(self, control: Control, present: float) -> Control:
        """Each measure up to the missed year, then each after it, and then the imports."""
        spans = [self._split(self._weakened(m)) if uses(m) else (m,) for m in control]
        infective: Any = np.float64(keys_of(ImportSheep)["infective"].default)
        imports = ImportSheep(np.float64(present), self.imports_stop, self.imports, infective)
        resumed = [later for span in spans for later in span[1:]]
        return *(span[0] for span in spans), *resumed, imports

    def _weakened(self, measure: Measure) -> Measure:
        xp, changes = numpy_for((self, measure)), {}
        for name, key in keys_of(measure).items():
            if key.searchable and key.unit == "share":
                changes[name] = xp.maximum(getattr(measure, name) - self.coverage_drop, 0.0)
            elif name == "unreached":
                changes[name] = (share := getattr(measure, name)) + (1 - share) * self.unreached
        return dataclasses.replace(measure, **changes)

    def _split(self, measure: Measure) -> tuple[Measure, Measure]:
        """Rounds keep their dates, and those that fall in the missed year are left out."""
        xp, start = numpy_for((self, measure)), measure.start
        pause, resume = self.missed_year, self.missed_year + 1
        if rounds := round_intervals(measure):
            every = xp.array(rounds).min()
            first_missed, resume = (
                start + every * xp.ceil((year - start) / every - 1e-6) for year in (pause, resume)
            )
            pause = first_missed - every
        is_split = (self.missed_year < NEVER) & (start < NEVER)
        stop = xp.where(is_split, xp.minimum(measure.stop, pause), measure.stop)[()]
        start = xp.where(is_split, xp.maximum(start, resume), NEVER)[()]
        return dataclasses.replace(measure, stop=stop), dataclasses.replace(measure, start=start)


def in_shape_of_a_stress(scenario: Scenario) -> Scenario:
    """With the eggs, and the further measures, that a stress adds. None of them does anything."""
    control = scenario.control
    added = Setback.of(Stress("")).control(control, scenario.run.origin)[len(control) :]
    no_time: Any = np.float64(0)
    return dataclasses.replace(
        scenario, control=(*control, *map(switched_off, added)), eggs=scenario.eggs or Eggs(no_time)
    )


def stressed_life_cycle(scenario: Scenario, stress: Stress) -> Scenario:
    changed = with_transmission(scenario, stress.transmission)
    if scenario.habits is not None:
        changed = with_values(changed, {"habits.share": scenario.habits.share * stress.habits})
    unstressed = 0.0 if scenario.eggs is None else float(scenario.eggs.lifetime)
    lifetime: Any = np.float64(max(unstressed, stress.egg_lifetime))
    return dataclasses.replace(changed, eggs=Eggs(lifetime))

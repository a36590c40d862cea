"""What may go wrong with a plan, as changes to its control and to the life cycle.

Every stress gives a scenario of the same shape, so that they all share one compiled program.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxecho.transmission.effects.kinds import NEVER, DogEffect
from jaxecho.transmission.hosts.pasture import Eggs
from jaxecho.transmission.measures.base import Control, Measure, averaged, keys_of, uses
from jaxecho.transmission.measures.import_sheep import ImportSheep
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.goal import Stress
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import herd_tables, value_of, with_values

_EGG_LIFETIME, _BOUGHT_IN = 0.5, 0.01


def stresses(scenario: Scenario) -> list[Stress]:
    """The defaults that bear on this scenario, and then the user's own."""
    goal = scenario.plan
    assert goal is not None
    own = {each.name: each for each in goal.stress}
    usual = _defaults(scenario) if goal.default_stresses else []
    every = ({each.name: each for each in usual} | own).values()
    return [dataclasses.replace(each, required=each.required or goal.robust) for each in every]


def _defaults(scenario: Scenario) -> list[Stress]:
    goal = scenario.plan
    assert goal is not None
    kinds = {each.kind for each in goal.lever} | {m.kind for m in scenario.control if uses(m)}
    keys = [pair for kind in kinds for pair in keys_of(KINDS[kind]).items()]
    present, years, usual = scenario.run.origin, goal.by - scenario.run.origin, []
    if any(name == "unreached" for name, _ in keys):
        usual.append(Stress("a tenth of dogs are never reached", unreached=0.1))
    if any(key.searchable for _, key in keys):
        usual.append(Stress("coverage is 10 points lower", coverage_drop=0.1))
    if scenario.eggs is None or scenario.eggs.lifetime < _EGG_LIFETIME:
        usual.append(Stress("eggs last 6 months on pasture", egg_lifetime=_EGG_LIFETIME))
    missed = present + years // 3
    usual.append(Stress(f"year {missed:g} is missed", missed_year=missed))
    number = max(round(_BOUGHT_IN * scenario.sheep.count), 2)
    imports = Stress(f"{number:,} infected sheep are bought in each year", imports=number)
    if goal.goal == "elimination":
        # No plan eliminates while they keep coming, so here they stop half way.
        stop = present + math.ceil(years / 2)
        name = f"{imports.name} until year {stop:g}"
        imports = dataclasses.replace(imports, name=name, imports_stop=stop)
    return [*usual, imports]


class Setback(NamedTuple):
    """The numbers of a stress that change control. They may be traced."""

    unreached: Any
    coverage_drop: Any
    missed_year: Any
    imports: Any
    imports_stop: Any

    @classmethod
    def of(cls, stress: Stress) -> "Setback":
        return cls(*(np.float64(getattr(stress, key)) for key in cls._fields))

    def control(self, control: Control, present: float) -> Control:
        """Each measure up to the missed year, then each after it, and then the imports."""
        parts = [self._split(self._weakened(each)) if uses(each) else (each,) for each in control]
        infective: Any = np.float64(keys_of(ImportSheep)["infective"].default)
        imports = ImportSheep(np.float64(present), self.imports_stop, self.imports, infective)
        return *(own[0] for own in parts), *(m for own in parts for m in own[1:]), imports

    def _weakened(self, measure: Measure) -> Measure:
        changes = {}
        for name, key in keys_of(measure).items():
            if key.searchable and key.unit == "share":
                changes[name] = jnp.maximum(getattr(measure, name) - self.coverage_drop, 0.0)
            elif name == "unreached":
                changes[name] = (own := getattr(measure, name)) + (1 - own) * self.unreached
        return dataclasses.replace(measure, **changes)  # type: ignore[arg-type]

    def _split(self, measure: Measure) -> tuple[Measure, Measure]:
        """Rounds keep their dates, and those that fall in the missed year are left out."""
        start, pause, resume = measure.start, self.missed_year, self.missed_year + 1
        if rounds := [e.every for e in averaged(measure).effects() if isinstance(e, DogEffect)]:
            every = jnp.array(rounds).min()
            first_missed, resume = (
                start + every * jnp.ceil((year - start) / every - 1e-6) for year in (pause, resume)
            )
            pause = first_missed - every
        is_split = (self.missed_year < NEVER) & (start < NEVER)
        stop = jnp.where(is_split, jnp.minimum(measure.stop, pause), measure.stop)
        start = jnp.where(is_split, jnp.maximum(start, resume), NEVER)
        return dataclasses.replace(measure, stop=stop), dataclasses.replace(measure, start=start)


def stressed_life_cycle(scenario: Scenario, stress: Stress) -> Scenario:
    keys = (f"{table}.carcass_factor" for table in herd_tables(scenario))
    changed = with_values(scenario, {k: value_of(scenario, k) * stress.transmission for k in keys})
    own = 0.0 if scenario.eggs is None else float(scenario.eggs.lifetime)
    lifetime: Any = np.float64(max(own, stress.egg_lifetime))
    return dataclasses.replace(changed, eggs=Eggs(lifetime))

"""From a value of every parameter to what each record should show."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree

from jaxecho.calibration import defaults, drift
from jaxecho.calibration.description import PRESSURE, Description, is_calibration_only
from jaxecho.calibration.observations.base import Arrays, Observation
from jaxecho.calibration.places import EFFECT, SD, coverages_by_place, shifted
from jaxecho.calibration.priors import values_at
from jaxecho.calibration.timing import Timeline, stride_for
from jaxecho.numerics.compiling import brief_program
from jaxecho.transmission.hosts.dogs.biology import DecayingDogs, Dogs
from jaxecho.transmission.hosts.dogs.curves import CurveDogs, CurveTable
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.scenario.fields import (
    Memory,
    Run,
    animals_by_place,
    dogs_by_place,
    livestock_of,
    place_names_of,
)
from jaxecho.transmission.scenario.laws import law_of, parameters_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import herd_tables, value_of, with_only, with_values
from jaxecho.transmission.solvers.by_age import Trajectory
from jaxecho.transmission.solvers.mean_field import MeanField
from jaxecho.transmission.solvers.steady import SteadyCycle

CONTAMINATION = "contamination"

_TABLE = np.linspace(0, 1, 4096)


class _TabulatedDogs(DecayingDogs):
    """A change of `decay` only rescales time, so one table serves every draw."""

    table: Float[Array, " time"]

    def time_infected(self, elapsed: Array) -> Array:
        position = jnp.minimum(elapsed / self.horizon(), 1.0) * (_TABLE.size - 1)
        below = jnp.minimum(position.astype(jnp.int32), _TABLE.size - 2)
        lower = self.table[below]
        upper = self.table[below + 1]
        return (lower + (position - below.astype(position.dtype)) * (upper - lower)) / self.decay


@brief_program
def _tabulate(dogs: DecayingDogs) -> Array:
    return dogs.decay * dogs.time_infected(dogs.horizon() * _TABLE)


class _TabulatedGammaLives(CurveDogs):
    """One table serves every draw of GL too, if its `stages` are fixed."""

    at_unit_decay: CurveTable

    def table(self) -> CurveTable:
        return jax.tree.map(lambda years: years / self.decay, self.at_unit_decay)


@brief_program
def _tabulate_curve(dogs: CurveDogs) -> list[Array]:
    return [dogs.decay * years for years in dogs.table()]


class Endemic(NamedTuple):
    """The life cycle before any control."""

    scenario: Scenario
    keys: dict[str, Array]
    """The scenario's keys that are derived from the parameters."""
    shedding: Float[Array, " place"]
    dog_infection_rate: Float[Array, " place"]
    dog_prevalence: Float[Array, " place"]


def _tabulated(description: Description) -> Dogs:
    """The dogs, with their curve of infection computed once if no draw changes its shape."""
    dogs = description.scenario.dogs
    if description.priors.keys() & {"dogs.log_mean", "dogs.log_sd"}:
        return dogs
    fields = {field.name: getattr(dogs, field.name) for field in dataclasses.fields(dogs)}
    if isinstance(dogs, DecayingDogs):
        return _TabulatedDogs(**fields, table=_tabulate(dogs))
    has_fixed_stages = "dogs.stages" not in description.priors
    if isinstance(dogs, CurveDogs) and dogs.model == "GL" and has_fixed_stages:
        return _TabulatedGammaLives(**fields, at_unit_decay=CurveTable(*_tabulate_curve(dogs)))
    return dogs


class RecordsModel(eqx.Module):
    scenario: Scenario
    observations: tuple[Observation, ...]
    times: Float[np.ndarray, " step"]
    """When each step starts, in years from the present."""
    test_of_row: Int[np.ndarray, " row"]
    priors: Float[np.ndarray, "parameter score"]
    known: PyTree
    """The numbers that are not estimated, by name."""
    names: tuple[str, ...] = eqx.field(static=True)
    tests: tuple[str, ...] = eqx.field(static=True)
    place_effects: tuple[str, ...] = eqx.field(static=True)
    stride: int = eqx.field(static=True)
    fitted_steps: int = eqx.field(static=True)
    """The number of steps that the fitted records depend on."""

    @classmethod
    def of(
        cls, description: Description, timeline: Timeline, observations: tuple[Observation, ...]
    ) -> "RecordsModel":
        scenario = description.scenario
        oldest = max(float(np.max(herd.slaughter_ages)) for herd in livestock_of(scenario).values())
        memory = _dog_memory(description)
        tests = tuple(dict.fromkeys(description.tests))
        test_of_record = list(map(tests.index, description.tests))
        rows_at_present = 0, len(timeline.rows) - len(description.records)
        is_fitted = np.pad(description.fitted, rows_at_present)
        steps = (
            kind.steps_needed(timeline, is_fitted[kind.row_indices] & (kind.shares > 0))
            for kind in observations
        )
        return cls(
            dataclasses.replace(
                with_only(scenario, ()),
                dogs=_tabulated(description),
                run=Run(0.0, 1.0, timeline.step, None, scenario.run.present),
                _memory=Memory(oldest, memory, memory, scenario._memory.stride),
            ),
            observations,
            timeline.times,
            np.pad(test_of_record, rows_at_present, constant_values=len(tests)),
            np.array([prior.values for prior in description.priors.values()]),
            {key: np.float64(value) for key, value in description.known.items()},
            tuple(description.priors),
            tests,
            description.place_effects,
            stride_for(scenario, timeline.step, description.records),
            max(1, *steps),
        )

    @property
    def size(self) -> int:
        """A score for each of `names`, and then each place's for each of `place_effects`."""
        return len(self.names) + len(self.place_effects) * len(place_names_of(self.scenario))

    def values(self, scores: Float[Array, " parameter"]) -> dict[str, Array]:
        common, of_places = jnp.split(scores, [len(self.names)])
        estimated = values_at(jnp.asarray(self.priors), common)
        values = self.known | dict(zip(self.names, estimated, strict=True))
        # All the fertile cysts are in the hosts that can ripen them.
        fertility = self.scenario.fertility
        if "fertility.hosts" in values:
            plateau = values.get("fertility.plateau", fertility.plateau)
            values["fertility.hosts"] = jnp.maximum(values["fertility.hosts"], plateau)
        elif "fertility.plateau" in values and fertility.hosts is not None:
            values["fertility.plateau"] = jnp.minimum(values["fertility.plateau"], fertility.hosts)
        by_effect = of_places.reshape(len(self.place_effects), len(place_names_of(self.scenario)))
        effects = zip(self.place_effects, by_effect, strict=True)
        return values | {EFFECT + key: values[SD + key] * by_place for key, by_place in effects}

    def endemic(self, values: Mapping[str, Array]) -> Endemic:
        """Contacts and carcasses are set to give the dog prevalence and the pressures.

        A place's `dog_prevalence` is what its carcasses would give if none were traded. So any
        values are possible, and there is no equation to solve.
        """
        scenario = scenario_at(self.scenario, values)
        steady = SteadyCycle(scenario)
        keys = coverages_by_place(scenario, values, self.names)
        if scenario.drift is not None:
            keys[drift.FACTORS] = drift.fitted_factors(scenario.drift, values)
        typical = steady.rate_for(values["dog_prevalence"])
        untraded_rates = jnp.full(dogs_by_place(scenario).size, typical)
        if (effects := values.get(f"{EFFECT}dog_prevalence")) is not None:
            untraded_rates = jax.vmap(steady.rate_for)(shifted(values["dog_prevalence"], effects))
        has_livestock = animals_by_place(scenario).any(axis=1)
        needed = untraded_rates * (dogs_by_place(scenario) * has_livestock).astype(float)
        rates = steady.infection_rates(needed)
        shedding = jax.vmap(steady.shedding)(rates)
        tables = herd_tables(scenario)

        for table in tables:
            if (key := PRESSURE if table == "sheep" else f"{table}.{PRESSURE}") in values:
                shape = value_of(scenario, f"{table}.contact_shape")
                keys[f"{table}.contact_scale"] = values[key] / (shape * steady.shedding(typical))
        if (effects := values.get(EFFECT + PRESSURE)) is not None:
            keys["places.contact"] = jnp.exp(effects)
        contacted = SteadyCycle(with_values(scenario, keys))
        meals = contacted.meals(steady.contamination(shedding)).sum(axis=1)
        factor = needed.sum() / meals.sum()
        for key in (f"{table}.carcass_factor" for table in tables):
            keys[key] = factor * value_of(scenario, key)
        if scenario.places is not None:
            keys["places.offal"] = needed / (factor * jnp.where(has_livestock, meals, 1.0))
        infected = jax.vmap(steady.infected)(rates)
        return Endemic(with_values(scenario, keys), keys, shedding, rates, infected)

    def expected(
        self, values: Mapping[str, Array], endemic: Endemic, only_fitted: bool = False
    ) -> Arrays:
        """Every kind's expectations, and the accuracy of the test, for each row of the timeline.

        With `only_fitted`, the history stops at the last fitted record, and later rows are void.
        The entry `CONTAMINATION` is not by row: it is that of each place's `Trajectory`.
        """
        steps = self.fitted_steps if only_fitted else self.times.size
        accuracy = {}
        for key, quantity in defaults.ACCURACY.items():
            by_test = [values[f"tests.{test}.{key}"] for test in self.tests]
            accuracy[key] = jnp.array([*by_test, quantity.usual])[self.test_of_row]

        def in_a_place(shedding: Array, rate: Array, by_kind: list[tuple[Array, PyTree]]) -> PyTree:
            mean_field = MeanField(endemic.scenario, self.stride)
            start = mean_field.start(shedding, rate)
            trajectory = Trajectory(mean_field, start, self.times[0], steps)
            return trajectory.contamination, [
                kind.expectation(
                    trajectory, layout, {key: by_row[rows] for key, by_row in accuracy.items()}
                )
                for kind, (rows, layout) in zip(self.observations, by_kind, strict=True)
            ]

        layouts = [(kind.row_indices, kind.layout) for kind in self.observations]
        by_place = endemic.shedding, endemic.dog_infection_rate, layouts
        eggs, expectations = over_places(self.scenario.places, in_a_place, *by_place)
        pooled: Arrays = {CONTAMINATION: eggs}
        for kind, means in zip(self.observations, expectations, strict=True):
            for name, mean in means.items():
                total = pooled.get(name, jnp.zeros(self.test_of_row.size))
                pooled[name] = total.at[kind.row_indices].add(kind.shares * mean)
        return accuracy | pooled | {"infected": jnp.clip(pooled["infected"], 0.0, 1.0)}


def scenario_at(scenario: Scenario, values: Mapping[str, Array]) -> Scenario:
    """The scenario with a draw's values for its keys."""
    of_scenario = {key: value for key, value in values.items() if not is_calibration_only(key)}
    return with_values(scenario, of_scenario)


def _with_long_infections(description: Description, duration_score: float) -> list[Scenario]:
    """Scenarios at the ends of the priors where the dogs' worms are slow to die."""
    scenario = description.scenario
    priors = description.priors
    slow = {"dogs.duration": duration_score, "dogs.decay": -1.5}
    changes = {key: priors[key].at(slow[key]) for key in slow if key in priors}
    # Either end of another parameter may be the slow one.
    others = {f"dogs.{name}" for name in parameters_of(law_of(scenario.dogs))} & priors.keys()
    ends = [{key: priors[key].at(score)} for key in others - slow.keys() for score in (-2.0, 2.0)]
    return [with_values(scenario, changes | end) for end in [{}, *ends]]


def _dog_memory(description: Description) -> float:
    """The years that nearly all of an infection lies within, even if worms are slow to die."""
    years = (scenario.dogs.usual_horizon() for scenario in _with_long_infections(description, 4.0))
    return max(max(years) + 0.1, 0.5)


def with_room_for_any_draw(description: Description) -> Scenario:
    """The study's scenario, whose solvers give NaN for no plausible length of infection."""
    memories = (slow.replace()._memory for slow in _with_long_infections(description, 5.0))
    memory = functools.reduce(Memory.merged, memories, description.scenario._memory)
    return dataclasses.replace(description.scenario, _memory=memory)

"""From a value of every parameter to what each record should show."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecho.calibration import defaults
from jaxecho.calibration.description import PRESSURE, Description, is_own
from jaxecho.calibration.design import PlaceRecords, RecordLayout, lay_out, steps_needed
from jaxecho.calibration.places import EFFECT, SD, delivered, shifted
from jaxecho.calibration.priors import values_at
from jaxecho.calibration.timing import stride_for
from jaxecho.numerics.compiling import brief_program
from jaxecho.transmission.hosts.dogs.biology import DecayingDogs
from jaxecho.transmission.hosts.dogs.curves import CurveDogs, CurveTable
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.scenario.laws import law_of, parameters_of
from jaxecho.transmission.scenario.parts import (
    Memory,
    Run,
    animals_by_place,
    dogs_by_place,
    livestock_of,
    place_names_of,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import herd_tables, value_of, with_only, with_values
from jaxecho.transmission.solvers.by_age import Trajectory
from jaxecho.transmission.solvers.mean_field import MeanField
from jaxecho.transmission.solvers.steady import SteadyCycle

_TABLE = np.linspace(0, 1, 4096)


class _TabulatedDogs(DecayingDogs):
    """A change of `decay` only rescales time, so one table serves every draw."""

    table: Float[Array, " time"]

    def time_infected(self, elapsed: Array) -> Array:
        position = jnp.minimum(elapsed / self.horizon(), 1.0) * (_TABLE.size - 1)
        below = jnp.minimum(position.astype(jnp.int32), _TABLE.size - 2)
        lower, upper = self.table[below], self.table[below + 1]
        return (lower + (position - below) * (upper - lower)) / self.decay


@brief_program
def _tabulate(dogs: DecayingDogs) -> Array:
    return dogs.decay * dogs.time_infected(dogs.horizon() * _TABLE)


class _TabulatedGammaLives(CurveDogs):
    """The same for GL, if its `stages` are known."""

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
    """Those of the scenario that follow from the parameters."""
    shedding: Float[Array, " place"]
    dog_infection_rate: Float[Array, " place"]
    dog_prevalence: Float[Array, " place"]


class Expected(NamedTuple):
    """For each row of the design."""

    positive: Float[Array, " row"]
    """The chance that the test is positive."""
    infected: Float[Array, " row"]
    """The chance of an infection that the test could find."""
    cysts: Float[Array, " row"]
    cysts_squared: Float[Array, " row"]


class RecordsModel(eqx.Module):
    scenario: Scenario
    design: RecordLayout
    test_of_row: Int[Any, " row"]
    priors: Float[Any, "parameter score"]
    known: dict[str, Any]
    names: tuple[str, ...] = eqx.field(static=True)
    tests: tuple[str, ...] = eqx.field(static=True)
    place_effects: tuple[str, ...] = eqx.field(static=True)
    stride: int = eqx.field(static=True)
    fitted_steps: int = eqx.field(static=True)
    """Those that the fitted records need."""

    @classmethod
    def of(cls, description: Description) -> "RecordsModel":
        scenario, priors = description.scenario, description.priors
        step, design = lay_out(description.records, scenario)
        oldest = max(float(np.max(herd.slaughter_ages)) for herd in livestock_of(scenario).values())
        stride, memory = stride_for(scenario, step, description.records), _dog_memory(description)
        scenario = dataclasses.replace(
            with_only(scenario, ()),
            run=Run(0.0, 1.0, step, None, scenario.run.present),
            _memory=Memory(oldest, memory, memory, scenario._memory.stride),
        )
        if isinstance(dogs := scenario.dogs, DecayingDogs) and not any(
            key in priors for key in ("dogs.log_mean", "dogs.log_sd")
        ):
            keys = {field.name: getattr(dogs, field.name) for field in dataclasses.fields(dogs)}
            dogs = _TabulatedDogs(**keys, table=_tabulate(dogs))
        elif (
            isinstance(dogs, CurveDogs)
            and dogs.model == "GL"
            and not any(key in priors for key in ("dogs.log_mean", "dogs.log_sd", "dogs.stages"))
        ):
            keys = {field.name: getattr(dogs, field.name) for field in dataclasses.fields(dogs)}
            dogs = _TabulatedGammaLives(**keys, at_unit_decay=CurveTable(*_tabulate_curve(dogs)))
        tests = tuple(dict.fromkeys(description.tests))
        rows_at_present = 2 + len(place_names_of(scenario))
        return cls(
            dataclasses.replace(scenario, dogs=dogs),
            design,
            np.array([*map(tests.index, description.tests), *[len(tests)] * rows_at_present]),
            np.array([prior.values for prior in priors.values()]),
            {key: np.float64(value) for key, value in description.known.items()},
            tuple(priors),
            tests,
            description.place_effects,
            stride,
            steps_needed(design, description.fitted),
        )

    @property
    def size(self) -> int:
        """A score for each of `names`, and then each place's for each of `place_effects`."""
        return len(self.names) + len(self.place_effects) * len(place_names_of(self.scenario))

    def values(self, scores: Float[Array, " parameter"]) -> dict[str, Array]:
        common, of_places = scores[: len(self.names)], scores[len(self.names) :]
        values = self.known | dict(zip(self.names, values_at(self.priors, common), strict=True))
        by_effect = of_places.reshape(len(self.place_effects), len(place_names_of(self.scenario)))
        effects = zip(self.place_effects, by_effect, strict=True)
        return values | {EFFECT + key: values[SD + key] * own for key, own in effects}

    def endemic(self, values: Mapping[str, Array]) -> Endemic:
        """Contacts and carcasses are set to give the dog prevalence and the pressures.

        A place's own prevalence is what its carcasses would give if none were traded. So any
        values are possible, and there is no equation to solve.
        """
        scenario = scenario_at(self.scenario, values)
        steady, keys = SteadyCycle(scenario), delivered(scenario, values, self.names)
        typical = steady.rate_for(values["dog_prevalence"])
        own_rates = jnp.full(dogs_by_place(scenario).size, typical)
        if (effects := values.get(f"{EFFECT}dog_prevalence")) is not None:
            own_rates = jax.vmap(steady.rate_for)(shifted(values["dog_prevalence"], effects))
        has_livestock = animals_by_place(scenario).any(axis=1)
        needed = own_rates * dogs_by_place(scenario) * has_livestock
        rates = steady.infection_rates(needed)
        shedding, tables = jax.vmap(steady.shedding)(rates), herd_tables(scenario)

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
    ) -> Expected:
        """With `only_fitted`, the history stops at the last fitted record. Later rows are void."""
        steps = self.fitted_steps if only_fitted else self.design.times.size
        sensitivity, specificity, youngest_cyst = (
            jnp.array([*(values[f"tests.{test}.{key}"] for test in self.tests), own.usual])[
                self.test_of_row
            ]
            for key, own in defaults.ACCURACY.items()
        )
        places, in_a_place = (
            self.design.places,
            functools.partial(self._in_a_place, endemic.scenario, steps),
        )
        each = over_places(
            self.scenario.places, in_a_place, endemic.shedding, places, youngest_cyst[places.row]
        )
        expectation = (
            jnp.zeros((self.test_of_row.size, 3))
            .at[places.row]
            .add(places.share[..., None] * each)
            .T
        )
        infected = jnp.clip(expectation[0], 0.0, 1.0)
        positive = sensitivity * infected + (1 - specificity) * (1 - infected)
        return Expected(positive, infected, expectation[1], expectation[2])

    def _in_a_place(
        self,
        scenario: Scenario,
        steps: int,
        shedding: Array,
        place: PlaceRecords,
        youngest_cyst: Array,
    ) -> Float[Array, "own 3"]:
        """For each row: the chance of infection, and the mean of cysts and of their square."""
        design, dogs, size = self.design, place.dogs, place.row.size
        model = MeanField(scenario, self.stride)
        course = Trajectory(model, shedding, design.times[0], steps)
        infected = course.dogs(design.dog_steps, design.dog_ages)
        by_age = jnp.einsum("rt,tga->rga", dogs.times, infected)[
            np.arange(dogs.row.size), dogs.group
        ]
        shares = jnp.zeros((size, 3)).at[dogs.row, 0].add(jnp.sum(by_age * dogs.ages, 1))
        for number, own in place.herds.items():
            herd, sorts, since = course.cohorts(number, own.time, own.age, youngest_cyst[own.row])
            each = herd.carrying(herd.counting(), sorts, since), *herd.cyst_moments(sorts, since)
            weight = jnp.where(
                own.lifespan < 0, own.weight, course.dying(own.step, number, own.lifespan)
            )
            # Padding may have no weight at all.
            weight /= jax.ops.segment_sum(weight, own.row, size)[own.row] + 1e-100
            shares = shares.at[own.row].add((weight * jnp.stack(each)).T)
        return shares


def scenario_at(scenario: Scenario, values: Mapping[str, Array]) -> Scenario:
    """With those of a draw's values that are keys of a scenario."""
    return with_values(scenario, {key: value for key, value in values.items() if not is_own(key)})


def _with_long_infections(description: Description, duration_score: float) -> list[Scenario]:
    """At the ends of the priors where the dogs' worms are slow to die."""
    scenario, priors = description.scenario, description.priors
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

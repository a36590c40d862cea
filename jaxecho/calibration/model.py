"""From a value of every parameter to what each record should show."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecho.calibration import defaults
from jaxecho.calibration.design import Design, lay_out
from jaxecho.calibration.priors import values_at
from jaxecho.calibration.reading import PRESSURE, Description, is_own
from jaxecho.numerics.compiling import brief_program
from jaxecho.transmission.hosts.dogs.biology import DecayingDogs
from jaxecho.transmission.scenario.parts import Memory, Run
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import herd_tables, value_of, with_only, with_values
from jaxecho.transmission.solvers.by_age import EveryStep
from jaxecho.transmission.solvers.equilibrium import SteadyCycle, infection_rates
from jaxecho.transmission.solvers.mean_field import MeanField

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


class Endemic(NamedTuple):
    """The life cycle before any control."""

    scenario: Scenario
    shedding: Array
    dog_infection_rate: Array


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
    design: Design
    test_of_row: Int[Any, " row"]
    priors: Float[Any, "parameter score"]
    known: dict[str, Any]
    names: tuple[str, ...] = eqx.field(static=True)
    tests: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def of(cls, description: Description) -> "RecordsModel":
        scenario, priors = description.scenario, description.priors
        step, design = lay_out(description.records, scenario)
        oldest = max(float(np.max(herd.slaughter_ages)) for herd in scenario._livestock.values())
        scenario = dataclasses.replace(
            with_only(scenario, ()),
            run=Run(0.0, 1.0, step, None, scenario.run.present),
            _memory=Memory(oldest, _dog_memory(description)),
        )
        if isinstance(dogs := scenario.dogs, DecayingDogs) and not any(
            key in priors for key in ("dogs.log_mean", "dogs.log_sd")
        ):
            keys = {field.name: getattr(dogs, field.name) for field in dataclasses.fields(dogs)}
            dogs = _TabulatedDogs(**keys, table=_tabulate(dogs))
        tests = tuple(dict.fromkeys(description.tests))
        return cls(
            dataclasses.replace(scenario, dogs=dogs),
            design,
            np.array([*map(tests.index, description.tests), len(tests), len(tests)]),
            np.array([prior.values for prior in priors.values()]),
            {key: np.float64(value) for key, value in description.known.items()},
            tuple(priors),
            tests,
        )

    def values(self, scores: Float[Array, " parameter"]) -> dict[str, Array]:
        return self.known | dict(zip(self.names, values_at(self.priors, scores), strict=True))

    def endemic(self, values: Mapping[str, Array]) -> Endemic:
        """Contacts and carcasses are set to give the dog prevalence and the pressures."""
        scenario = with_values(self.scenario, {k: v for k, v in values.items() if not is_own(k)})
        rate, shedding = SteadyCycle(scenario).at_prevalence(values["dog_prevalence"])
        tables, contacts = herd_tables(scenario), {}
        for table in tables:
            if (key := PRESSURE if table == "sheep" else f"{table}.{PRESSURE}") in values:
                shape = value_of(scenario, f"{table}.contact_shape")
                contacts[f"{table}.contact_scale"] = values[key] / (shape * shedding)
        scenario = with_values(scenario, contacts)
        needed = rate / infection_rates(scenario, shedding).sum()
        factors = [f"{table}.carcass_factor" for table in tables]
        scenario = with_values(scenario, {key: needed * value_of(scenario, key) for key in factors})
        return Endemic(scenario, shedding, rate)

    def expected(self, values: Mapping[str, Array], endemic: Endemic) -> Expected:
        design, model = self.design, MeanField(endemic.scenario)
        steps = EveryStep(
            model, endemic.shedding, design.times[0], design.times.size, design.dog_ages
        )
        sensitivity, specificity, youngest_cyst = (
            jnp.array([*(values[f"tests.{test}.{key}"] for test in self.tests), own.usual])[
                self.test_of_row
            ]
            for key, own in defaults.ACCURACY.items()
        )
        dogs = design.dogs
        by_age = jnp.einsum("rt,tga->rga", dogs.times, steps.dogs)[
            np.arange(dogs.row.size), dogs.group
        ]
        found = (
            jnp.zeros((3, self.test_of_row.size))
            .at[0, dogs.row]
            .set(jnp.sum(by_age * dogs.ages, 1))
        )
        for number, own in design.herds.items():
            herd, sorts, since = steps.cohorts(number, own.time, own.age, youngest_cyst[own.row])
            each = herd.carrying(herd.counting(), sorts, since), *herd.cyst_moments(sorts, since)
            weight = jnp.where(
                own.lifespan < 0, own.weight, steps.dying[own.step, number, own.lifespan]
            )
            weight /= jax.ops.segment_sum(weight, own.row, found.shape[1])[own.row]
            found = found.at[:, own.row].add(weight * jnp.stack(each))
        infected = jnp.clip(found[0], 0.0, 1.0)
        positive = sensitivity * infected + (1 - specificity) * (1 - infected)
        return Expected(positive, infected, found[1], found[2])


def _dog_memory(description: Description) -> float:
    """Years that all but a thousandth of the time spent infected lies within, for slow worms."""

    def extreme(name: str, score: float) -> float:
        if (key := f"dogs.{name}") in description.priors:
            return description.priors[key].at(score)
        return float(value_of(description.scenario, key))

    if description.scenario.dogs.model == "CS":
        return extreme("duration", 4.0) + 0.1
    # The length of an infection is the log of its size, plus a Gumbel variable, over the decay.
    spread = math.hypot(extreme("log_sd", 0.0), 1.3)
    return max((extreme("log_mean", 0.0) + 0.6 + 2.6 * spread) / extreme("decay", -2.0), 0.5)

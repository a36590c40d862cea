"""The large-population limit through time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.precision import in_float64
from jaxecho.numerics.tuples import WithExtras
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.scenario.parts import Prices
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.cycle import by_host
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.mean_field import MeanField, State

_FEW_STEPS = 10_000

Series = Float[Array, " time"]


class _Columns(NamedTuple):
    time: Series
    dog_prevalence: Series
    sheep_prevalence: Series
    slaughter_prevalence: Series
    exposure: Series
    """∫ E·season dt, which times its contact rate gives the clumps that a sheep swallows."""
    doses: Series
    vaccinated: Series
    culled: Series
    disposed: Series


class TimeCourse(WithExtras, _Columns):
    """Values about ten times a year. The burn-in ends at `time` 0, or at `run.present`.

    From `slaughter_prevalence` on, each covers the interval since the time before.
    """

    removed: Series
    by_host: dict[str, Series]
    """Prevalences in each group of dogs and each further herd, such as "prevalence[goats]"."""

    _extras = ("removed", "by_host")

    @in_float64
    def spending(self, prices: Prices) -> Series:
        """The cost of each interval, discounted from its middle. Those of the history cost 0."""
        elapsed = self.time - prices._present
        middle = jnp.maximum(elapsed - jnp.diff(self.time[:2]).sum() / 2, 0.0)
        spent = jnp.stack([getattr(self, use) * getattr(prices, key) for use, key in USES.items()])
        discount = (1 + prices.discount_rate) ** -middle
        return jnp.where(elapsed > 1e-9, spent.sum(axis=0), 0.0) * discount


def through_records(model: MeanField, state: State, first: int, last: int) -> tuple[State, Any]:
    """The state after these records, and each one's prevalences, exposure and uses."""
    run = model.scenario.run

    @jax.checkpoint
    def record(state: State, number: Array) -> tuple[State, dict[str, Array]]:
        steps = number * run.steps_per_record + np.arange(run.steps_per_record, dtype=float)
        state, flows = jax.lax.scan(model.advance, state, model.step * steps)
        slaughter, exposure, used = jax.tree.map(lambda each: each.sum(axis=0), flows)
        return state, {
            "dogs": model.dog_prevalence(state),
            "groups": model.dogs.infected_by_group(state.dogs),
            "living": model.herd_prevalences(state, (number + 1) * run.record_length),
            "slaughtered": slaughter.infected / slaughter.dying.sum(axis=1),
            "exposure": exposure[0],
            "used": used,
        }

    return jax.lax.scan(record, state, np.arange(first, last, dtype=float))


def _time_course(scenario: Scenario, shedding: Array) -> tuple[Any, ...]:
    model, run = MeanField(scenario), scenario.run
    records = -run.records_in(run.burn_in), run.records_in(run.years)
    rows = through_records(model, model.start(shedding), *records)[1]
    found = {name: jnp.where(model.has_room, each.T, jnp.nan) for name, each in rows.items()}
    sheep = found["living"][0], found["slaughtered"][0], found["exposure"]
    named = by_host(scenario, found["groups"], found["living"], found["slaughtered"])
    return jnp.asarray(run.times), found["dogs"], *sheep, *found["used"], named


_short_course, _long_course = brief_program(_time_course), program(_time_course)


@in_float64
def time_course(scenario: Scenario) -> TimeCourse:
    """Prevalences through time in very large populations, with the season and the control."""
    bare = with_only(scenario, scenario.control)
    is_short = bare.run.burn_in + bare.run.years < _FEW_STEPS * bare.run.step
    solve = _short_course if is_short else _long_course
    *columns, removed, named = solve(bare, r0_and_start(bare)[1])
    return TimeCourse(*columns, removed=removed, by_host=named)

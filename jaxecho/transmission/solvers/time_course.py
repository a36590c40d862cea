"""The mean-field (large-population) model through time."""

import functools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.precision import in_float64
from jaxecho.numerics.tuples import WithExtras
from jaxecho.transmission.effects.kinds import CHARGES, USES
from jaxecho.transmission.hosts.dogs.rounds import RoundTiming
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.scenario.fields import (
    Prices,
    animals_by_place,
    dogs_by_place,
    prices_of_charges,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.cycle import by_host, by_place, pooled_over_places
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.mean_field import MeanField, StrideSeries, usual_stride

_FEW_STEPS = 10_000

Series = Float[Array, " time"]


class _CourseColumns(NamedTuple):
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


class TimeCourse(WithExtras, _CourseColumns):
    """Values about ten times a year. The burn-in ends at `time` 0, or at `run.present`.

    From `slaughter_prevalence` on, each covers the interval since the time before.
    """

    removed: Series
    by_host: dict[str, Series]
    """Prevalences in each group of dogs and each further herd, such as "prevalence[goats]"."""
    by_place: dict[str, Float[Array, "time place"]]
    """Every prevalence, and what control uses, for each of the scenario's places."""

    _charges: Float[Array, "charge time place"]

    _extras = ("removed", "by_host", "by_place", "_charges")

    @in_float64
    def spending(self, prices: Prices) -> Series:
        """The cost of each interval, discounted from its middle. Those of the history cost 0."""
        return spending_by_place(self, prices).sum(axis=0)


@in_float64
def spending_by_place(course: TimeCourse, prices: Prices) -> Float[Array, "place time"]:
    return _discounted(course.time, course._charges, prices)


@brief_program
def _discounted(time: Array, charges: Array, prices: Prices) -> Float[Array, "place time"]:
    elapsed = time - prices._present
    middle = jnp.maximum(elapsed - jnp.diff(time[:2]).sum() / 2, 0.0)
    spent = jnp.tensordot(prices_of_charges(prices), charges, 1).T
    discount = (1 + prices.discount_rate) ** -middle
    return jnp.where(elapsed[None] > 1e-9, spent, 0.0) * discount[None]


def _outputs(model: MeanField, course: StrideSeries) -> dict[str, Array]:
    """The prevalences, exposure and uses at each output."""
    width = model.scenario.run.steps_per_output // model.stride

    def at_ends(series: Array) -> Array:
        return series[width - 1 :: width]

    def summed(series: Array) -> Array:
        return series.reshape(-1, width, *series.shape[1:]).sum(axis=1)

    return {
        "dogs": at_ends(course.dogs) @ model.dogs.population.shares,
        "groups": at_ends(course.dogs),
        "living": model.herd_prevalences(*jax.tree.map(at_ends, (course.state.herds, course.end))),
        "infected": summed(course.infected),
        "dying": summed(course.dying.sum(axis=-1)),
        "exposure": summed(course.exposure[:, 0]),
        "used": summed(course.used),
    }


class _Discretisation(eqx.Module):
    stride: int = eqx.field(static=True)
    fine: bool = eqx.field(static=True)
    timing: RoundTiming = eqx.field(static=True)


def _time_course(scenario: Scenario, shedding: Array, method: _Discretisation) -> PyTree:
    run, dogs, animals = scenario.run, dogs_by_place(scenario), animals_by_place(scenario)
    first = -run.outputs_in(run.burn_in) * run.output_interval
    width = run.steps_per_output // method.stride

    def in_a_place(shedding: Array) -> dict[str, Array]:
        model = MeanField(scenario, method.stride, method.timing, method.fine)
        observe = functools.partial(_outputs, model)
        _, rows = model.run(model.start(shedding), first, width * run.times.size, observe, width)
        return {name: jnp.where(model.has_room, row, jnp.nan) for name, row in rows.items()}

    rows = over_places(scenario.places, in_a_place, shedding)
    columns = {name: series.T for name, series in rows.items()}
    living, infected, dying = (
        pooled_over_places(columns[name], animals) for name in ("living", "infected", "dying")
    )
    slaughtered = infected / dying
    sheep = living[0], slaughtered[0], pooled_over_places(columns["exposure"], animals[:, 0])
    all_dogs, groups = (pooled_over_places(columns[name], dogs) for name in ("dogs", "groups"))
    hosts = (columns[name] for name in ("dogs", "groups", "living"))
    if places := by_place(scenario, *hosts, columns["infected"] / columns["dying"]):
        places |= {use: columns["used"][CHARGES.index(use)] for use in USES}
    *used, removed = columns["used"][: len(USES)].sum(axis=-1)
    extras = removed, by_host(scenario, groups, living, slaughtered), places, columns["used"]
    return (jnp.asarray(run.times), all_dogs, *sheep, *used), extras


_short_course, _long_course = brief_program(_time_course), program(_time_course)


@in_float64
def time_course(scenario: Scenario, *, smoothed: bool = False, fine: bool = False) -> TimeCourse:
    """Prevalences through time in very large populations, with the season and the control.

    Args:
        scenario: From `read_scenario`.
        smoothed: Rounds among dogs make a saw-tooth, so the slopes in their `every`, `start` and
            `stop` are those of one tooth, and often have the wrong sign. If true, the first round
            is equally likely to fall anywhere within `every` of `start`. That takes the teeth
            away, and the slopes are those of the trend.
        fine: If true, transmission is updated at every `run.step`, which is several times slower.
            Otherwise rounds fall at every step, and transmission is updated about ten times a year.

    Returns:
        The shares infected at each `time`, in years, about ten times a year. They are
        differentiable in the scenario.
    """
    bare = with_only(scenario, scenario.control)
    is_short = bare.run.burn_in + bare.run.years < _FEW_STEPS * bare.run.step
    solve = _short_course if is_short else _long_course
    timing = RoundTiming.SMOOTHED if smoothed else RoundTiming.EXACT
    method = _Discretisation(1 if fine else usual_stride(bare), fine, timing)
    columns, extras = solve(bare, r0_and_start(bare)[1], method)
    return TimeCourse(*columns, **dict(zip(TimeCourse._extras, extras, strict=True)))

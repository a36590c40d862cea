"""Prevalence by age in the mean-field (large-population) model."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxecho.errors import InputError, require_choice
from jaxecho.messages import Message
from jaxecho.numerics.batching import entry
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64, is_traced
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE
from jaxecho.transmission.effects.combined import SHEEP
from jaxecho.transmission.hosts.dogs.mean import MeanDogs
from jaxecho.transmission.hosts.livestock.biology import Livestock
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.measures.base import uses
from jaxecho.transmission.scenario.fields import (
    animals_by_place,
    dogs_by_place,
    livestock_of,
    place_names_of,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.cycle import pooled_over_places
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.mean_field import (
    MeanField,
    MeanFieldState,
    StrideSeries,
    usual_stride,
)

DOG = "dog"
_MOST_AT_ONCE = 2**19


def _by_step(by_stride: Float[Array, " stride"], steps: int) -> Float[Array, " step"]:
    """Linear within each stride. Van Albada's limiter keeps a jump out of the strides beside it."""
    if steps == 1:
        return by_stride
    changes = jnp.pad(jnp.diff(by_stride), 1, mode="edge") / (by_stride.max() + 1e-100)
    before, after = changes[:-1], changes[1:]
    slopes = before * after * (before + after) / (before**2 + after**2 + 1e-30) * by_stride.max()
    offsets = (np.arange(steps) + 0.5) / steps - 0.5
    return jnp.maximum(by_stride[:, None] + slopes[:, None] * offsets[None], 0.0).ravel()


class Trajectory:
    """One place's mean-field model from a time before which it was steady, for any age."""

    def __init__(
        self, model: MeanField, start: MeanFieldState, first: ArrayLike, steps: int
    ) -> None:
        def observe(course: StrideSeries) -> tuple[Array, ...]:
            return course.state.rates[:, 0], course.exposure, course.dying, course.contamination

        self.model = model
        self.first = jnp.asarray(first, float)
        strides = -(-steps // model.stride)
        rates, gained, self._dying, contamination = model.run(start, first, strides, observe)[1]
        self.contamination = jnp.append(start.pasture, contamination)
        """The steady level, and then the mean of each stride."""
        self.pasture_before = start.pasture
        self.lags = model.dogs.edges.size - 1
        self.exposure = jnp.pad(jnp.cumsum(gained, axis=0), ((1, 0), (0, 0))).T
        self.rates = _by_step(jnp.concatenate([start.rates, rates]), model.stride)
        """The dogs' infection rate in each step, from as far back as they remember."""

    def dogs(self, steps: Int[np.ndarray, " time"], ages: Array) -> Float[Array, "time group age"]:
        """The share infected after so many steps. Group 0 is all dogs, and age 0 is every age."""
        return self._infected(self.model.dogs, self.model.dogs.population.shares, steps, ages)

    def unreached_dogs(
        self, steps: Int[np.ndarray, " time"], ages: Array
    ) -> Float[Array, "time group age"]:
        """The same among the dogs that no dosing of the history reaches."""
        scenario, bands = self.model.scenario, self.model.dogs.dosing.effects
        missed = self.model.dogs.shares
        for effect, reach in zip(bands.effects, bands.reaches, strict=True):
            missed *= 1 - reach if effect.use == "doses" else 1
        # If every dog is reached, these are the few that might not be.
        shares = missed.sum(axis=1) + 1e-9 * self.model.dogs.population.shares
        history = tuple(measure for measure in scenario.history if "doses" not in uses(measure))
        undosed = MeanField(dataclasses.replace(scenario, history=history), self.model.stride)
        return self._infected(undosed.dogs, shares / shares.sum(), steps, ages)

    def _infected(
        self, dogs: MeanDogs, shares: Array, steps: Int[np.ndarray, " time"], ages: Array
    ) -> Float[Array, "time group age"]:
        def after(step: Array) -> Array:
            rates = self.rates[step + self.lags - 1 - np.arange(self.lags, dtype=step.dtype)]
            return dogs.infected_by_age(self.first + dogs.step * step.astype(float), rates, ages)

        at_once = max(_MOST_AT_ONCE // (self.lags * dogs_by_place(self.model.scenario).size), 1)
        if len(steps) <= at_once:
            by_group = jax.vmap(after)(jnp.asarray(steps))
        else:
            by_group = jax.lax.map(after, steps, batch_size=at_once)
        lives = dogs.population.mean_lifespans[:, None]
        of_age = jax.nn.softmax(jnp.log(shares[:, None] / lives) - ages[None] / lives, axis=0)
        of_all = jnp.sum(by_group * jnp.concatenate([shares[:, None], of_age], axis=1)[None], 1)
        return jnp.concatenate([of_all[:, None], by_group], axis=1)

    def dying(self, step: Array, herd: int, lifespan: Array) -> Array:
        """The deaths at one of the ages at slaughter, relative to all in an unculled herd."""
        return self._dying[step // self.model.stride, herd, lifespan]

    def _exposure_until(self, herd: int, time: Array) -> Array:
        total = self.exposure[herd]
        position = (time - self.first) / self.model.stride_length
        below = jnp.clip(jnp.floor(position).astype(jnp.int32), 0, total.size - 2)
        within = total[below] + (position - below.astype(float)) * (total[below + 1] - total[below])
        return jnp.where(position < 0, self.pasture_before * (time - self.first), within)

    def cohorts(
        self, herd: int, time: Array, age: Array, youngest_cyst: ArrayLike = 0.0
    ) -> tuple[Livestock, Float[Array, "sort cohort"], Float[Array, "span cohort"]]:
        """The herd, and what `carrying` needs for animals of these ages at these times.

        Cysts younger than `youngest_cyst` are left out.
        """
        livestock = entry(self.model.herds.herd, herd)
        span_starts = livestock.protection.span_starts[:, None]
        born = time - age
        begins = self._exposure_until(herd, born[None] + span_starts)
        since = self._exposure_until(herd, time - youngest_cyst)[None] - begins
        since = jnp.where(span_starts < (age - youngest_cyst)[None], since, 0.0)
        sorts = livestock.protection.shares(born, self.model.step)
        return livestock, sorts, jnp.maximum(since, 0.0)


class PrevalenceByAge(NamedTuple):
    time: Float[Array, " time"]
    age: Float[Array, " age"]
    prevalence: Float[Array, "time age"]


@program
def _by_age(scenario: Scenario, shedding: Array, ages: Array) -> dict[str, Array]:
    return over_places(scenario.places, lambda share: _in_a_place(scenario, share, ages), shedding)


def _in_a_place(scenario: Scenario, shedding: Array, ages: Array) -> dict[str, Array]:
    model = MeanField(scenario, usual_stride(scenario))
    run = scenario.run
    first = -run.outputs_in(run.burn_in) * run.output_interval
    width = run.steps_per_output
    course = Trajectory(model, model.start(shedding), first, run.times.size * width)
    dogs = course.dogs(width * np.arange(1, run.times.size + 1), ages)
    groups = [DOG, *(group.name for group in scenario.dog_groups)]
    by_host = {name: dogs[:, n, 1:] for n, name in enumerate(groups)}
    time, age = map(jnp.ravel, jnp.meshgrid(run.times - run.origin, ages, indexing="ij"))
    for n, name in enumerate(livestock_of(scenario)):
        herd, sorts, since = course.cohorts(n, time, age)
        by_host[name] = herd.carrying(herd.counting(), sorts, since).reshape(-1, ages.size)
    return {name: jnp.where(model.has_room, rows, jnp.nan) for name, rows in by_host.items()}


@in_float64
def prevalence_by_age(
    scenario: Scenario,
    ages: Sequence[float] | ArrayLike,
    *,
    host: str = SHEEP,
    place: str | None = None,
) -> PrevalenceByAge:
    """The share of animals of each age that is infected, through time, in very large populations.

    Args:
        scenario: With its season, history and control. This is differentiable in it.
        ages: In years.
        host: "sheep", "dog", or the name of a herd or of a group of dogs.
        place: The name of one of the scenario's places. By default they are pooled.

    Returns:
        The `time` of `time_course`, the `age`, and the `prevalence`, by time and then age.
    """
    groups = [group.name for group in scenario.dog_groups]
    require_choice("host", host, [*livestock_of(scenario), DOG, *groups])
    age = jnp.atleast_1d(jnp.asarray(ages, float))
    is_possible = is_traced(ages) or all(0 <= a <= OLDEST_POSSIBLE_AGE for a in np.ravel(ages))
    if age.ndim != 1 or not age.size or not is_possible:
        raise InputError(Message("simulate.bad_ages", key="ages", oldest=OLDEST_POSSIBLE_AGE))
    herds = dict(zip(livestock_of(scenario), animals_by_place(scenario).T, strict=True))
    counts = herds.get(host, dogs_by_place(scenario))
    if place is not None:
        require_choice("place", place, place_names_of(scenario))
        if not (counts := counts * (np.array(place_names_of(scenario)) == place)).any():
            raise InputError(Message("simulate.place_lacks_host", place=place, host=host))
    bare = with_only(scenario, scenario.control)
    by_place = jnp.moveaxis(_by_age(bare, r0_and_start(bare)[1], age)[host], 0, -1)
    return PrevalenceByAge(
        jnp.asarray(scenario.run.times), age, pooled_over_places(by_place, counts)
    )

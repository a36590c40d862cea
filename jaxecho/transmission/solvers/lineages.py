"""The chance of elimination by a given year, differentiably and without simulation.

Near elimination, infections are rare enough to descend independently. Going back from that year,
each has a reproductive value: the chance that it leaves a descendant then. Summed over the
infections that the mean field holds at some earlier time, this gives Λ lineages, and
P(elimination) ≈ e^(−Λ). An early time overcounts, by ignoring that hosts are already infected, and
so does a late one, by counting relatives apart. So the least over all times is taken.

For one place among several, descendants count only while they stay there, and all that the mean
field brings in from the others counts as imports.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PyTree

from jaxecho.transmission.hosts.dogs.backward import BackwardDogs, Rounds
from jaxecho.transmission.hosts.livestock.backward import BackwardHerd
from jaxecho.transmission.solvers.mean_field import (
    FromOutside,
    MeanField,
    MeanFieldState,
    StrideSeries,
)

_SHARPNESS = 200


class ReproductiveValues(NamedTuple):
    infection: Float[Array, "group band past"]
    exposure: Float[Array, "herd past"]
    """Of one more unit for a whole herd, so many steps ago."""
    pasture: Array
    imports: Array
    """Of all the imports still to come."""


class _StepInputs(NamedTuple):
    """What a step backwards needs, beside the values after it."""

    time: Array
    grazing: Float[Array, " herd"]
    rounds: Rounds
    infective: Float[Array, "herd past"]
    from_outside: FromOutside


class _BackwardCycle:
    def __init__(self, model: MeanField, is_local: bool) -> None:
        self.model = model
        self.step, self.here = model.step, model.here
        self.is_local = is_local
        self.dogs = BackwardDogs(model.dogs)
        self.herds = jax.vmap(BackwardHerd.of)(model.herds)

    def at_the_end(self, year: Array, cohorts: Float[Array, "herd past"]) -> ReproductiveValues:
        livestock = self.model.herds.herd
        imports = jax.vmap(lambda herd: herd.effects.bought(year, 1.0)[0])(livestock).sum()
        eggs = self.model.pasture.lifetime * livestock.contacts.sum()
        in_herds = jax.vmap(BackwardHerd.at_the_end, (0, 0, None))(self.herds, cohorts, year)
        return ReproductiveValues(self.dogs.at_the_end(), in_herds, eggs, imports)

    def inputs(self, time: Array, infective: Array, from_outside: FromOutside) -> _StepInputs:
        animals = self.model.herds.herd.animals
        seasons = jax.vmap(lambda herd: herd.mean_season(time, self.step))(animals)
        rounds = self.dogs.rounds(time)
        return _StepInputs(time, self.step * seasons, rounds, infective, from_outside)

    def total(self, values: ReproductiveValues, state: MeanFieldState, undosed: Array) -> Array:
        in_hosts = jnp.sum(values.exposure * jnp.diff(state.herds.exposure, prepend=0.0))
        in_hosts += self.dogs.total(values.infection, undosed, state.rates)
        local = in_hosts + values.pasture * state.pasture + values.imports
        return local if self.is_local else self.here.total(local)

    def _of_shedding(self, of_eggs: Array) -> Array:
        """The value of shedding here, from that of eggs on each place's pasture."""
        if self.is_local:
            return self.here.staying(self.here.roaming) * of_eggs
        return self.here.sent(self.here.roaming, of_eggs)

    def _of_a_carcass_meal(self, of_meal: Array) -> Array:
        """The value of a meal from a carcass here, from that of a meal in each place."""
        if self.is_local:
            return self.here.staying(self.here.trade) * of_meal
        return self.here.mean(self.here.trade, of_meal)

    def earlier(self, later: ReproductiveValues, now: _StepInputs) -> ReproductiveValues:
        pasture, step = self.model.pasture, self.step
        shedding = pasture.earlier(later.pasture, now.grazing @ later.exposure[:, 0], step)[1]
        meal = self.dogs.of_a_meal(later.infection, now.rounds, self._of_shedding(shedding))
        by_herd = jax.vmap(BackwardHerd.earlier, (0, 0, 0, None, None))
        of_meal = self._of_a_carcass_meal(meal)
        exposure, bought = by_herd(self.herds, later.exposure, now.infective, now.time, of_meal)
        grazing = now.grazing @ (exposure + later.exposure)[:, 0] / 2
        eggs, shedding = pasture.earlier(later.pasture, grazing, step)
        infection = self.dogs.earlier(later.infection, now.rounds, self._of_shedding(shedding))
        imports = later.imports + bought.sum()
        if self.is_local:
            imports += now.from_outside.meals * meal + now.from_outside.shedding * shedding
        return ReproductiveValues(infection, exposure, eggs, imports)


def log_lineages(
    model: MeanField,
    states: MeanFieldState,
    course: StrideSeries,
    times: Float[Array, " step"],
    year: Array,
    is_local: bool,
) -> Array:
    """log Λ, from the states at the start of each step and the course through it.

    `year` is one of `times`. Λ is of this place if `is_local`, and otherwise of all together.
    """
    backward = _BackwardCycle(model, is_local)
    last = backward.at_the_end(year, states.herds.cohorts[jnp.abs(times - year).argmin()])
    infective = jax.vmap(BackwardHerd.infective, (0, 1), 1)(backward.herds, course.sorts)

    def back(later: ReproductiveValues, step: PyTree) -> tuple[ReproductiveValues, Array]:
        state, undosed, now = step
        # With a conditional here, a GPU would wait for the host in every step.
        choose = functools.partial(jax.lax.select, now.time < year - model.step / 2)
        values = jax.tree.map(choose, backward.earlier(later, now), last)
        return values, backward.total(values, state, undosed)

    undosed = model.dogs.dosing.escapes(times[0], times.size - 1, model.dogs.past).undosed
    inputs = jax.vmap(backward.inputs)(times, infective, course.from_outside)
    steps = states, jnp.moveaxis(undosed, -1, 0), inputs
    # Among places, a gradient computes each step again, as it could not hold them all.
    step_back = back if model.here.is_alone else jax.checkpoint(back)
    totals = jax.lax.scan(step_back, last, steps, reverse=True)[1]
    softened = -_SHARPNESS * jnp.log(jnp.maximum(totals, 1e-100))
    return -jax.nn.logsumexp(softened, where=times < year + model.step / 2) / _SHARPNESS

"""The chance of elimination by a given year, differentiably and without simulation.

Near elimination, infections are rare enough to descend independently. Going back from that year,
each has a reproductive value: the chance that it leaves a descendant then. Summed over the
infections that the limit holds at some earlier time, this gives Λ lineages, and
P(elimination) ≈ e^(−Λ). An early time overcounts, by ignoring that hosts are already infected, and
so does a late one, by counting relatives apart. So the least over all times is taken.

For one place among several, descendants count only while they stay there, and all that the limit
brings in from the others counts as imports.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.transmission.hosts.dogs.backward import BackwardDogs
from jaxecho.transmission.hosts.livestock.backward import BackwardHerd
from jaxecho.transmission.solvers.mean_field import FromOutside, MeanField, State

_SHARPNESS = 200


class ReproductiveValues(NamedTuple):
    infection: Float[Array, "group band past"]
    clump: Float[Array, "herd level past"]
    exposure: Float[Array, " herd"]
    """Of one more unit for a whole herd, now."""
    pasture: Array
    imports: Array
    """Of all those still to come."""


class _Backward:
    def __init__(self, model: MeanField, is_local: bool) -> None:
        self.model, self.step, self.here, self.is_local = model, model.step, model.here, is_local
        self.dogs, self.herds = BackwardDogs(model.dogs), jax.vmap(BackwardHerd.of)(model.herds)

    def at_the_end(self, year: Array) -> ReproductiveValues:
        livestock = self.model.herds.herd
        imports = jax.vmap(lambda herd: herd.effects.bought(year, 1.0)[0])(livestock).sum()
        eggs = self.model.pasture.lifetime * livestock.contacts.sum()
        none = jnp.zeros(livestock.count.size)
        return ReproductiveValues(
            self.dogs.at_the_end(), self.herds.at_the_end, none, eggs, imports
        )

    def of_exposure(self, clump: Array, state: State, time: Array) -> Array:
        each = jax.vmap(BackwardHerd.of_exposure_now, (0, 0, 0, None))
        return each(self.herds, clump, state.herds, time)

    def total(self, values: ReproductiveValues, state: State, time: Array) -> Array:
        each = jax.vmap(BackwardHerd.total, (0, 0, 0, None))
        in_herds = each(self.herds, values.clump, state.herds, time).sum()
        in_dogs = self.dogs.total(values.infection, state.dogs)
        own = in_herds + in_dogs + values.pasture * state.pasture + values.imports
        return own if self.is_local else self.here.total(own)

    def _of_shedding(self, of_eggs: Array) -> Array:
        """From the value of eggs on each place's pasture."""
        here = self.here
        return (
            here.staying(here.roaming) * of_eggs
            if self.is_local
            else here.sent(here.roaming, of_eggs)
        )

    def _of_a_carcass_meal(self, of_meal: Array) -> Array:
        """From the value of a meal among each place's dogs."""
        here = self.here
        return (
            here.staying(here.trade) * of_meal if self.is_local else here.mean(here.trade, of_meal)
        )

    def earlier(
        self, later: ReproductiveValues, state: State, time: Array, from_outside: FromOutside
    ) -> ReproductiveValues:
        pasture, step = self.model.pasture, self.step
        seasons = jax.vmap(lambda herd: herd.animals.mean_season(time, step))(self.model.herds.herd)
        shedding = pasture.earlier(later.pasture, step * seasons @ later.exposure, step)[1]
        meal = self.dogs.of_a_meal(later.infection, time, self._of_shedding(shedding))
        each = jax.vmap(BackwardHerd.earlier, (0, 0, None, None))
        clump, bought = each(self.herds, later.clump, time, self._of_a_carcass_meal(meal))
        exposure = self.of_exposure(clump, state, time)
        grazing = step * seasons @ (exposure + later.exposure) / 2
        eggs, shedding = pasture.earlier(later.pasture, grazing, step)
        infection = self.dogs.earlier(later.infection, time, self._of_shedding(shedding))
        imports = later.imports + bought.sum()
        if self.is_local:
            imports += from_outside.meals * meal + from_outside.shedding * shedding
        return ReproductiveValues(infection, clump, exposure, eggs, imports)


def log_lineages(
    model: MeanField,
    states: State,
    from_outside: FromOutside,
    times: Float[Array, " step"],
    year: Array,
    is_local: bool,
) -> Array:
    """log Λ, from the states at the start of each step. `year` is one of `times`.

    It is of this place if `is_local`, and otherwise of all places together.
    """
    backward = _Backward(model, is_local)
    last = backward.at_the_end(year)

    @model.lean
    def back(
        later: ReproductiveValues, given: tuple[State, Array, FromOutside]
    ) -> tuple[ReproductiveValues, Array]:
        now = given[:2]

        def at_the_end() -> ReproductiveValues:
            return last._replace(exposure=backward.of_exposure(last.clump, *now))

        is_before = now[1] < year - model.step / 2
        values = jax.lax.cond(is_before, lambda: backward.earlier(later, *given), at_the_end)
        return values, backward.total(values, *now)

    totals = jax.lax.scan(back, last, (states, times, from_outside), reverse=True)[1]
    softened = -_SHARPNESS * jnp.log(jnp.maximum(totals, 1e-100))
    return -jax.nn.logsumexp(softened, where=times < year + model.step / 2) / _SHARPNESS

"""The chance of elimination by a given year, differentiably and without simulation.

Near elimination, infections are rare enough to descend independently. Going back from that year,
each infection is worth the chance that it leaves a descendant then. Summed over the infections
that the limit holds at some earlier time, this gives Λ lineages, and P(elimination) ≈ e^(−Λ).
An early time overcounts, by ignoring that hosts are already infected, and so does a late one, by
counting relatives apart. So the least over all times is taken.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.transmission.control import ImportSheep, of_kind, offal_fed
from jaxecho.transmission.scenario.scenario import fertile_share
from jaxecho.transmission.solvers.mean_field import Limit, State

_SHARPNESS = 200


class _Worth(NamedTuple):
    """Each chance of leaving a descendant, times the chance of having lasted until now."""

    clump: Float[Array, "sort sheep_steps"]
    """By the sheep's age: unvaccinated, and then under each vaccine."""
    infection: Float[Array, "group dog_steps"]
    contact: Array
    """Of a clump swallowed now by any sheep."""
    imports: Array
    """Of all those still to come."""


def _aged(values: Array) -> Array:
    """Each entry's value a step later in life."""
    return jnp.concatenate([values[..., 1:], jnp.zeros_like(values[..., :1])], axis=-1)


class _Lineages:
    def __init__(self, limit: Limit) -> None:
        self.limit, self.sheep, self.step = limit, limit.scenario.sheep, limit.step
        self.imports = of_kind(limit.scenario.control, ImportSheep)
        self.surviving = jnp.stack([jnp.ones(()), *(1 - v.efficacy for v in limit.vaccines)])
        fertile = fertile_share(limit.scenario, limit.ages + self.step / 2)
        dying = limit.living - _aged(limit.living)
        self.infective = dying[None] * self.sheep.clump_counts(jnp.outer(self.surviving, fertile))
        self.infected, self.shedding = (limit.lasting[i] * limit.alive for i in (0, -1))
        self.contacts = self.sheep.contact_shape * self.sheep.contact_scale * self.sheep.count

    def at_the_end(self, year: Array) -> _Worth:
        clump = jnp.outer(self.sheep.clump_counts(self.surviving), self.limit.living)
        infection = jnp.outer(jnp.ones(self.limit.groups.size), self.infected)
        imports = sum((m.number * m.share_of(year, 1.0) for m in self.imports), jnp.zeros(()))
        return _Worth(clump, infection, jnp.zeros(()), imports)

    def _in_the_flock(
        self, clump: Array, state: State, time: Array, held: Any, since_vaccine: list[Array]
    ) -> Array:
        worth, shares = held * clump[0], self.limit.vaccinated(time - self.limit.ages)
        for thinned, share, since in zip(clump[1:], shares, since_vaccine, strict=True):
            worth += share * since * (thinned - clump[0])
        return state.cohorts @ worth

    def contact(self, clump: Array, state: State, time: Array) -> Array:
        ages = self.limit.ages
        is_old = [jnp.clip((ages - v.age) / self.step + 0.5, 0, 1) for v in self.limit.vaccines]
        return self._in_the_flock(clump, state, time, 1.0, is_old)

    def total(self, worth: _Worth, state: State, time: Array) -> Array:
        since = [read(state.exposure) for read in self.limit.to_living]
        in_sheep = self._in_the_flock(worth.clump, state, time, state.exposure, since)
        in_dogs = self.limit.groups @ (state.undosed * worth.infection) @ state.infection_rate
        return self.contacts * in_sheep + self.limit.scenario.dogs.count * in_dogs + worth.imports

    def earlier(self, later: _Worth, state: State, time: Array) -> _Worth:
        limit, step, scenario = self.limit, self.step, self.limit.scenario
        reach = self.contacts / scenario.dogs.count * self.sheep.mean_season(time, step) * step
        undosed, part = jnp.ones(limit.groups.size), jnp.zeros(())
        for cleared, own_part, _ in limit.rounds(time):
            undosed, part = undosed * (1 - cleared), jnp.maximum(part, own_part)

        # An infection that begins in this step sheds for half of it, unless it is dosed.
        at_once = -jnp.expm1(-reach * later.contact * (0.5 - (1 - undosed) * part * (1 - part)))
        at_once *= self.shedding[0] / (self.infected[0] + 1e-100)
        going_on = (1 - (1 - undosed) * part) * later.infection[:, 0]
        new = limit.groups @ (at_once * self.infected[0] + (1 - at_once) * going_on) / step
        fed = self.sheep.carcass_factor * offal_fed(scenario.control, time, step)
        meals = jnp.maximum(fed, 1.0)
        carcass = fed / meals * -jnp.expm1(meals * jnp.log1p(-jnp.minimum(new, 1 - 1e-9)))

        clump = self.infective * carcass + _aged(limit.spared(time)[None] * later.clump)
        contact = self.contact(clump, state, time)
        shedding, infected = ((x + _aged(x))[None] / 2 for x in (self.shedding, self.infected))
        infection = _aged(later.infection)
        for share, kept in ((1 - part, undosed[:, None]), (part, 1.0)):
            sown = -jnp.expm1(-reach * (contact + later.contact) / 2 * share) * shedding
            infection = kept * (sown + (1 - sown / (infected + 1e-100)) * infection)
        bought = sum(m.number * m.infective * m.share_of(time, step) for m in self.imports)
        return _Worth(clump, infection, contact, later.imports + bought * step * carcass)


def log_lineages(limit: Limit, states: State, times: Float[Array, " step"], year: Array) -> Array:
    """log Λ, from the states at the start of each step. `year` is one of `times`."""
    lineages = _Lineages(limit)
    last = lineages.at_the_end(year)

    def back(later: _Worth, now: tuple[State, Array]) -> tuple[_Worth, Array]:
        def at_the_end() -> _Worth:
            return last._replace(contact=lineages.contact(last.clump, *now))

        is_before = now[1] < year - limit.step / 2
        worth = jax.lax.cond(is_before, lambda: lineages.earlier(later, *now), at_the_end)
        return worth, lineages.total(worth, *now)

    totals = jax.lax.scan(back, last, (states, times), reverse=True)[1]
    softened = -_SHARPNESS * jnp.log(jnp.maximum(totals, 1e-100))
    return -jax.nn.logsumexp(softened, where=times < year + limit.step / 2) / _SHARPNESS

"""One herd's random step, whose cost does not depend on the number of animals.

An animal matters to dogs only when it dies, and its cysts then depend on the past only through its
exposure. So a herd is a table of births by step and lifespan. The animals of one cell die together
and are alike, and a step draws only what the cycle goes on from: the carcasses that infect dogs,
whether any dead animal held a cyst, and the lifespans of the newborn.

A place may be free of the parasite and then get it again. So among places, the step also draws when
the dying were first infected, which tells afterwards whether the herd held a cyst at any time.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import binomial, counters
from jaxecho.transmission.hosts.events import Clock, Stream
from jaxecho.transmission.hosts.livestock.biology import Livestock
from jaxecho.transmission.hosts.livestock.carcasses import draw_meals


class Flock(NamedTuple):
    """The rings are indexed by the number of a step."""

    births: Int[Array, "ring lifespan"]
    exposure_at_birth: Float[Array, " ring"]
    exposure: Array
    """∫ E·season dt, from an arbitrary origin."""
    culled_through: Array
    """The latest step whose animals have been culled."""
    last_cyst: Array
    """The time at which the last infected animal so far died."""
    first_clump: Array | None
    """Among places: the least `exposure` at which any that died in this record was infected."""


class Deaths(NamedTuple):
    slaughtered: Array
    infected: Array
    """The mean number of the slaughtered that are infected, given their exposures."""
    variance: Array
    carcasses: Array
    """The mean number of times that a dog eats from them."""


def _hazard(chance: Array) -> Array:
    return -jnp.log1p(-jnp.minimum(chance, 1 - 1e-12))


def _first_point(stream: Array, cohorts: Array, hazards: Array) -> Array:
    """The share of each hazard at which a Poisson process first strikes: 1 or more if never."""
    return counters.exponential(stream, cohorts) / jnp.maximum(hazards, 1e-300)


class RandomHerd(eqx.Module):
    herd: Livestock
    number: Array
    life_steps: Int[Array, " lifespan"]
    life_shares: Float[Array, " lifespan"]
    any_cyst: Array
    fertile_cyst: Array

    @classmethod
    def of(
        cls, herd: Livestock, number: Array, life_steps: Array, life_shares: Array, step: float
    ) -> "RandomHerd":
        fertile = herd.counting(herd.fertile_share(life_steps * step))
        return cls(herd, number, life_steps, life_shares, herd.counting(), fertile)

    def exposure_since(
        self, flock: Flock, step: float, born: Array, now: Array
    ) -> Float[Array, "span cohort"]:
        """Since each span of life began. `born` and `now` count steps, from the middle of 0."""
        ring = flock.exposure_at_birth
        position = jnp.minimum(born + self.herd.protection.span_starts[:, None] / step, now)
        below = jnp.floor(position).astype(jnp.int32)
        lower, upper = ring[below % ring.size], ring[(below + 1) % ring.size]
        return jnp.maximum(flock.exposure - lower - (position - below) * (upper - lower), 0.0)

    def chances(
        self, flock: Flock, step: float, born: Array, now: Array, *counting: Array, width: int = 1
    ) -> list[Array]:
        """That an animal holds a cyst, for cohorts `width` steps wide and each way of counting."""
        since = self.exposure_since(flock, step, born, now)
        sorts = self.herd.protection.shares((born + 0.5) * step, width * step)
        return [jnp.minimum(self.herd.carrying(each, sorts, since), 1.0) for each in counting]

    def turn_over(
        self, flock: Flock, clock: Clock, exposure: Array, buffer: int, trade_through: Array | None
    ) -> tuple[Flock, Deaths, Array, Array]:
        """Slaughter and cull, in mid step and at this exposure.

        Returns the flock, the slaughter, the places left for newborns, and the infections of dogs.
        """
        herd, clock, ring = self.herd, clock.of_herd(self.number), len(flock.births)
        at_birth = jax.lax.dynamic_update_index_in_dim(
            flock.exposure_at_birth, exposure, clock.number % ring, 0
        )
        midway = flock._replace(exposure_at_birth=at_birth, exposure=exposure)
        born = clock.number - self.life_steps
        due = flock.births[born % ring, jnp.arange(born.size)]
        due = jnp.where(born > flock.culled_through, due, 0).astype(float)
        infected, infective = self.chances(
            midway, clock.step, born, clock.number, self.any_cyst, self.fertile_cyst
        )
        fed = herd.animals.carcass_factor * herd.effects.offal_fed(clock.time, clock.step)
        bought, bought_infective = herd.effects.bought(clock.time, clock.step)
        reach = jnp.minimum(fed, 1.0)
        each = _hazard(infective * reach)
        lengths = jnp.append(due * each, bought_infective * reach)
        meals, from_cohort = draw_meals(
            clock, lengths, jnp.append(each, 0.0), jnp.maximum(fed, 1.0), buffer, trade_through
        )

        culled_through, culled, culled_hazard, first = self._cull(midway, clock)
        hazards, rest = due * _hazard(infected) - lengths[:-1], bought - lengths[-1]
        if flock.first_clump is None:
            rest += hazards.sum() + culled_hazard
        else:
            parts = _first_point(clock.stream(Stream.FIRST_CLUMP), born, hazards)
            fertile = counters.uniform(clock.stream(Stream.FERTILE_CLUMP), born)
            parts = jnp.where(from_cohort[:-1], jnp.minimum(parts, fertile), parts)
            first = jnp.minimum(
                first, self._first_clump(midway, clock.step, born, clock.number, parts)
            )
            flock = flock._replace(first_clump=jnp.minimum(flock.first_clump, first))
        any_cyst = counters.exponential(clock.stream(Stream.ANY_CYST), 0) < rest
        any_cyst |= meals.any() | (first < jnp.inf)
        flock = flock._replace(
            exposure_at_birth=at_birth,
            culled_through=culled_through,
            last_cyst=jnp.where(any_cyst, clock.time + clock.step / 2, flock.last_cyst),
        )
        slaughtered, mean = due.sum(), due * infected
        deaths = Deaths(slaughtered, mean.sum(), jnp.sum(mean * (1 - infected)), fed * slaughtered)
        return flock, deaths, slaughtered + culled, meals

    def _first_clump(
        self, flock: Flock, step: float, born: Array, now: Array, parts: Array
    ) -> Array:
        """The herd's exposure when the first of these cohorts was infected, or ∞.

        `parts` are the shares of their hazards that had gone by then. For vaccinated animals this
        takes protection to be spread evenly over life.
        """
        scale = jnp.maximum(self.herd.animals.contact_scale, 1e-100)
        whole = self.exposure_since(flock, step, born, now)[0]
        since = whole - jnp.expm1(jnp.minimum(parts, 1.0) * jnp.log1p(scale * whole)) / scale
        return jnp.where(parts < 1, flock.exposure - jnp.maximum(since, 0.0), jnp.inf).min()

    def _cull(self, flock: Flock, clock: Clock) -> tuple[Array, ...]:
        """The latest step now culled; and of the culled, their number, hazard and first clump."""
        none, ring = (jnp.zeros(()), jnp.zeros(()), jnp.asarray(jnp.inf, float)), len(flock.births)
        if not self.herd.effects.culls:
            return flock.culled_through, *none
        oldest = jnp.round(self.herd.effects.oldest(clock.time + clock.step / 2) / clock.step)
        through = clock.number - jnp.minimum(oldest, ring).astype(jnp.int32)

        def cull_cohort(born: Array, so_far: tuple[Array, ...]) -> tuple[Array, ...]:
            is_alive = self.life_steps > clock.number - born
            alive = jnp.where(is_alive, flock.births[born % ring], 0).sum().astype(float)
            (infected,) = self.chances(flock, clock.step, born[None], clock.number, self.any_cyst)
            hazard, first = alive * _hazard(infected), so_far[2]
            if flock.first_clump is not None:
                part = _first_point(clock.stream(Stream.CULLED), born, hazard)
                own = self._first_clump(flock, clock.step, born[None], clock.number, part)
                first = jnp.minimum(first, own)
            return so_far[0] + alive, so_far[1] + hazard[0], first

        # After the first step of culling, this is one cohort.
        first = jnp.maximum(flock.culled_through, clock.number - ring) + 1
        culled = jax.lax.fori_loop(first, through + 1, cull_cohort, none)
        return jnp.maximum(through, flock.culled_through), *culled

    def give_birth(self, flock: Flock, clock: Clock, places: Float[Array, " step"]) -> Flock:
        """Draw the lifespans of those born in each of several steps, from the clock's onwards."""
        streams = clock.of_herd(self.number).stream(Stream.LIFESPAN, -jnp.arange(places.size))
        rest = jnp.cumsum(self.life_shares[::-1])[::-1]
        chances = jnp.where(rest > 0, self.life_shares / rest, 0.0)

        def draw(left: Array, lifespan: tuple[Array, Array]) -> tuple[Array, Array]:
            born = binomial.quantile(counters.uniform(streams, lifespan[0]), left, lifespan[1])
            return left - born, born

        born = jax.lax.scan(draw, places, (jnp.arange(rest.size), jnp.minimum(chances, 1.0)))[1]
        births = jax.lax.dynamic_update_slice_in_dim(
            flock.births, born.T.astype(jnp.int32), clock.number % len(flock.births), 0
        )
        return flock._replace(births=births)

    def living(self, flock: Flock, clock: Clock, width: int) -> tuple[Array, Array, Array]:
        """Before the clock's step, in cohorts `width` steps wide: births, numbers, P(infected)."""
        ring = len(flock.births)
        steps_ago = (clock.number - 1 - jnp.arange(ring)) % ring + 1
        born = clock.number - steps_ago
        is_alive = (steps_ago[:, None] <= self.life_steps) & (born > flock.culled_through)[:, None]
        alive = jnp.where(is_alive, flock.births, 0).reshape(ring // width, -1)
        alive = alive.sum(axis=1, dtype=jnp.int32)
        # The oldest place in the ring holds no animal, and is about to be written over.
        born = jnp.maximum(born.reshape(-1, width)[:, 0] + (width - 1) / 2, clock.number - ring + 1)
        (infected,) = self.chances(
            at_a_steps_end(flock, clock),
            clock.step,
            born,
            clock.number - 0.5,
            self.any_cyst,
            width=width,
        )
        return born, alive.astype(float), infected

    def first_living_clump(self, flock: Flock, clock: Clock) -> Array:
        """The least exposure at which any that lives to the clock's step was infected, or ∞."""
        born, alive, infected = self.living(flock, clock, 1)
        stream = clock.of_herd(self.number).stream(Stream.SURVIVOR)
        parts = _first_point(stream, jnp.arange(born.size), alive * _hazard(infected))
        now = clock.number - 0.5
        return self._first_clump(at_a_steps_end(flock, clock), clock.step, born, now, parts)


def at_a_steps_end(flock: Flock, clock: Clock) -> Flock:
    """The ring carried on to the middle of the clock's step, so that it can be read up to now."""
    ring = flock.exposure_at_birth
    ahead = 2 * flock.exposure - ring[(clock.number - 1) % ring.size]
    ring = jax.lax.dynamic_update_index_in_dim(ring, ahead, clock.number % ring.size, 0)
    return flock._replace(exposure_at_birth=ring)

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
from jaxtyping import Array, Bool, Float, Int

from jaxecho.numerics import binomial, counters
from jaxecho.transmission.hosts.events import (
    Clock,
    Stream,
    rank,
    steps_ago_in_ring,
    written_in_ring,
)
from jaxecho.transmission.hosts.livestock.biology import Livestock
from jaxecho.transmission.hosts.livestock.ripening import FertileExposure


class Flock(NamedTuple):
    """The state of one herd. Its ring buffers are indexed by the number of a step."""

    births: Int[Array, "ring lifespan"]
    exposure_at_birth: Float[Array, " ring"]
    exposure: Array
    """∫ E·season dt, from an arbitrary origin."""
    culled_through: Array
    """The latest step whose animals have been culled."""
    last_cyst: Array
    """The time at which the last infected animal so far died."""
    first_clump: Array | None
    """Among places: the least `exposure` at infection, of the dead since the last output."""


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


def _exposure_after(flock: Flock, position: Array) -> Array:
    """Since these times, which count steps from the middle of step 0."""
    ring = flock.exposure_at_birth
    below = jnp.floor(position).astype(jnp.int32)
    lower, upper = ring[below % ring.size], ring[(below + 1) % ring.size]
    fraction = position - below.astype(float)
    return jnp.maximum(flock.exposure - lower - fraction * (upper - lower), 0.0)


class RandomHerd(eqx.Module):
    herd: Livestock
    number: Array
    life_steps: Int[Array, " lifespan"]
    life_shares: Float[Array, " lifespan"]
    any_cyst: Array
    fertile_exposure: FertileExposure

    @classmethod
    def of(
        cls, herd: Livestock, number: Array, life_steps: Array, life_shares: Array, step: float
    ) -> "RandomHerd":
        fertile = herd.fertile_exposure(life_steps.astype(float) * step)
        return cls(herd, number, life_steps, life_shares, herd.counting(), fertile)

    def exposure_since(
        self, flock: Flock, step: float, born: Array, now: Array
    ) -> Float[Array, "span cohort"]:
        """The exposure since each span of life began. `born` and `now` count steps from mid 0."""
        span_starts = self.herd.protection.span_starts[:, None] / step
        position = jnp.minimum(born.astype(float)[None] + span_starts, now.astype(float))
        return _exposure_after(flock, position)

    def _sorts(self, step: float, born: Array, width: int = 1) -> Float[Array, "sort cohort"]:
        return self.herd.protection.shares((born.astype(float) + 0.5) * step, width * step)

    def infected(self, flock: Flock, step: float, born: Array, now: Array, width: int = 1) -> Array:
        """P(an animal holds a cyst), for cohorts `width` steps wide."""
        since = self.exposure_since(flock, step, born, now)
        sorts = self._sorts(step, born, width)
        return jnp.minimum(self.herd.carrying(self.any_cyst, sorts, since), 1.0)

    def _infective(self, flock: Flock, clock: Clock, born: Int[Array, " lifespan"]) -> Array:
        """P(an animal holds a fertile cyst), for those that die now."""
        since = self.exposure_since(flock, clock.step, born, clock.number)
        recent = _exposure_after(flock, clock.time_in_steps - self.herd.ripening.lags / clock.step)
        exposure = self.fertile_exposure(since, recent)
        return jnp.minimum(self.herd.infective(self._sorts(clock.step, born), exposure), 1.0)

    def turn_over(
        self, flock: Flock, clock: Clock, exposure: Array, buffer: int, trade_cdf: Array | None
    ) -> tuple[Flock, Deaths, Array, Array]:
        """Slaughter and cull, in mid step and at this exposure.

        Returns the flock, the slaughter, the vacancies for newborns, and the infections of dogs.
        """
        herd = self.herd
        clock = clock.of_herd(self.number)
        at_birth = written_in_ring(flock.exposure_at_birth, clock, exposure)
        midway = flock._replace(exposure_at_birth=at_birth, exposure=exposure)
        born = clock.number - self.life_steps
        due = flock.births[born % len(flock.births), jnp.arange(born.size)]
        due = jnp.where(born > flock.culled_through, due, 0).astype(float)
        infected = self.infected(midway, clock.step, born, clock.number)
        infective = self._infective(midway, clock, born)
        fed = herd.dogs_fed(clock.time, clock.step)
        bought, bought_infective = herd.effects.bought(clock.time, clock.step)
        reach = jnp.minimum(fed, 1.0)
        per_animal = jnp.append(_hazard(infective * reach), 0.0)
        lengths = jnp.append(due * per_animal[:-1], bought_infective * reach)
        meals, from_cohort = draw_meals(
            clock, lengths, per_animal, jnp.maximum(fed, 1.0), buffer, trade_cdf
        )

        culled_through, culled, culled_hazard, first_clump = self._cull(midway, clock)
        hazards = due * _hazard(infected) - lengths[:-1]
        other_hazard = bought - lengths[-1]
        if flock.first_clump is None:
            other_hazard += hazards.sum() + culled_hazard
        else:
            fractions = _first_point(clock.stream(Stream.FIRST_CLUMP), born, hazards)
            fertile = counters.uniform(clock.stream(Stream.FERTILE_CLUMP), born)
            fractions = jnp.where(from_cohort[:-1], jnp.minimum(fractions, fertile), fractions)
            in_slaughtered = self._first_clump(midway, clock.step, born, clock.number, fractions)
            first_clump = jnp.minimum(first_clump, in_slaughtered)
            flock = flock._replace(first_clump=jnp.minimum(flock.first_clump, first_clump))
        any_cyst = counters.exponential(clock.stream(Stream.ANY_CYST), 0) < other_hazard
        any_cyst |= meals.any() | (first_clump < jnp.inf)
        last_cyst = jnp.where(any_cyst, clock.time + clock.step / 2, flock.last_cyst)
        flock = flock._replace(exposure_at_birth=at_birth, culled_through=culled_through)
        slaughtered = due.sum()
        mean = due * infected
        deaths = Deaths(slaughtered, mean.sum(), jnp.sum(mean * (1 - infected)), fed * slaughtered)
        return flock._replace(last_cyst=last_cyst), deaths, slaughtered + culled, meals

    def _first_clump(
        self, flock: Flock, step: float, born: Array, now: Array, fractions: Array
    ) -> Array:
        """The herd's exposure when the first of these cohorts was infected, or ∞.

        `fractions` are the shares of their hazards that had gone by then. For vaccinated animals
        this takes protection to be spread evenly over life.
        """
        scale = jnp.maximum(self.herd.animals.contact_scale, 1e-100)
        lifetime = self.exposure_since(flock, step, born, now)[0]
        before = jnp.expm1(jnp.minimum(fractions, 1.0) * jnp.log1p(scale * lifetime)) / scale
        at_infection = flock.exposure - jnp.maximum(lifetime - before, 0.0)
        return jnp.where(fractions < 1, at_infection, jnp.inf).min()

    def _cull(self, flock: Flock, clock: Clock) -> tuple[Array, ...]:
        """The latest step now culled; and of the culled, their number, hazard and first clump."""
        none = jnp.zeros(()), jnp.zeros(()), jnp.asarray(jnp.inf, float)
        ring = len(flock.births)
        if not self.herd.effects.culls:
            return flock.culled_through, *none
        oldest = jnp.round(self.herd.effects.oldest(clock.time + clock.step / 2) / clock.step)
        through = clock.number - jnp.minimum(oldest, ring).astype(jnp.int32)

        def cull_cohort(born: Array, so_far: tuple[Array, ...]) -> tuple[Array, ...]:
            is_alive = self.life_steps > clock.number - born
            alive = jnp.where(is_alive, flock.births[born % ring], 0).sum().astype(float)
            infected = self.infected(flock, clock.step, born[None], clock.number)
            culled, total_hazard, first = so_far
            hazard = alive * _hazard(infected)
            if flock.first_clump is not None:
                fraction = _first_point(clock.stream(Stream.CULLED), born, hazard)
                in_cohort = self._first_clump(flock, clock.step, born[None], clock.number, fraction)
                first = jnp.minimum(first, in_cohort)
            return culled + alive, total_hazard + hazard[0], first

        # After the first step of culling, this is one cohort.
        first = jnp.maximum(flock.culled_through, clock.number - ring) + 1
        culled = jax.lax.fori_loop(first, through + 1, cull_cohort, none)
        return jnp.maximum(through, flock.culled_through), *culled

    def give_birth(self, flock: Flock, clock: Clock, vacancies: Float[Array, " step"]) -> Flock:
        """Draw the lifespans of those born in each of several steps, from the clock's onwards."""
        steps_ahead = jnp.arange(vacancies.size, dtype=jnp.int32)
        streams = clock.of_herd(self.number).stream(Stream.LIFESPAN, -steps_ahead)
        remaining_shares = jnp.cumsum(self.life_shares[::-1])[::-1]
        chances = jnp.where(remaining_shares > 0, self.life_shares / remaining_shares, 0.0)

        def draw(unassigned: Array, lifespan: tuple[Array, Array]) -> tuple[Array, Array]:
            number, chance = lifespan
            born = binomial.quantile(counters.uniform(streams, number), unassigned, chance)
            return unassigned - born, born

        lifespans = jnp.arange(chances.size), jnp.minimum(chances, 1.0)
        born = jax.lax.scan(draw, vacancies, lifespans)[1].T.astype(jnp.int32)
        slot = clock.number % len(flock.births)
        births = jax.lax.dynamic_update_slice_in_dim(flock.births, born, slot, 0)
        return flock._replace(births=births)

    def living(self, flock: Flock, clock: Clock, width: int) -> tuple[Array, Array, Array]:
        """Before the clock's step, in cohorts `width` steps wide: births, numbers, P(infected)."""
        ring = len(flock.births)
        steps_ago = steps_ago_in_ring(clock.number, ring)
        born = clock.number - steps_ago
        is_alive = steps_ago[:, None] <= self.life_steps[None]
        is_alive &= (born > flock.culled_through)[:, None]
        alive = jnp.where(is_alive, flock.births, 0).reshape(ring // width, -1)
        alive = alive.sum(axis=1, dtype=jnp.int32)
        born = born.reshape(-1, width)[:, 0].astype(float) + (width - 1) / 2
        # The oldest slot of the ring holds no animal, and is about to be written over.
        born = jnp.maximum(born, clock.time_in_steps - ring + 1)
        flock, now = at_a_steps_end(flock, clock), clock.time_in_steps - 0.5
        return born, alive.astype(float), self.infected(flock, clock.step, born, now, width)

    def first_living_clump(self, flock: Flock, clock: Clock) -> Array:
        """The least exposure at which any that lives to the clock's step was infected, or ∞."""
        born, alive, infected = self.living(flock, clock, 1)
        stream = clock.of_herd(self.number).stream(Stream.SURVIVOR)
        fractions = _first_point(stream, jnp.arange(born.size), alive * _hazard(infected))
        now = clock.time_in_steps - 0.5
        return self._first_clump(at_a_steps_end(flock, clock), clock.step, born, now, fractions)


def at_a_steps_end(flock: Flock, clock: Clock) -> Flock:
    """The ring carried on to the middle of the clock's step, so that it can be read up to now."""
    ring = flock.exposure_at_birth
    ahead = 2 * flock.exposure - ring[(clock.number - 1) % ring.size]
    return flock._replace(exposure_at_birth=written_in_ring(ring, clock, ahead))


class Meals(NamedTuple):
    meals: Array
    """The infections of dogs. With trade, there is a number for each place that they go to."""
    from_cohort: Bool[Array, " cohort"]


def draw_meals(
    clock: Clock,
    lengths: Float[Array, " cohort"],
    hazards: Float[Array, " cohort"],
    dogs_reached: Array,
    buffer: int,
    trade_cdf: Float[Array, " place"] | None = None,
) -> Meals:
    """Draw infective carcasses from cohorts laid end to end, each animal as long as its hazard.

    An animal infects dogs if a point of a unit Poisson process falls on it, and so does so with
    chance 1 − e^(−hazard). The work is in the points, however many the animals. A carcass reaches
    the whole part of `dogs_reached`, and perhaps one more, all in one place. `trade_cdf` has
    the cumulative chances of those places.
    """
    ends = jnp.cumsum(lengths)
    whole = jnp.floor(dogs_reached)

    def next_points(carry: tuple[Array, Array, Meals]) -> tuple[Array, Array, Meals]:
        events, last_point, (meals, from_cohort) = carry
        gaps = counters.exponential(clock.stream(Stream.CARCASS), events)
        points = last_point + jnp.cumsum(gaps)
        cohort = rank(ends[:-1], points)
        offset = points - (ends - lengths)[cohort]
        length = jnp.maximum(hazards[cohort], 1e-100)
        is_first = gaps > jnp.minimum(offset - length * jnp.floor(offset / length), length)
        hit = (is_first | (events == 0)) & (points < ends[-1])
        feeds_another = counters.uniform(clock.stream(Stream.MEAL), events) < dogs_reached - whole
        dogs_fed = jnp.where(hit, whole.astype(jnp.int32) + feeds_another.astype(jnp.int32), 0)
        if trade_cdf is None:
            meals += dogs_fed.sum(dtype=jnp.int32)
        else:
            levels = counters.uniform(clock.stream(Stream.TRADE), events)
            meals = meals.at[rank(trade_cdf[:-1], levels)].add(dogs_fed)
        return events + buffer, points[-1], Meals(meals, from_cohort.at[cohort].max(hit))

    places = () if trade_cdf is None else trade_cdf.shape
    no_meals = Meals(jnp.zeros(places, jnp.int32), jnp.zeros(lengths.size, bool))
    start = jnp.arange(buffer), jnp.zeros(()), no_meals
    return jax.lax.while_loop(lambda carry: carry[1] < ends[-1], next_points, start)[2]

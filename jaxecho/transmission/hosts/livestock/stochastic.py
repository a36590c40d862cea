"""One herd's random step, whose cost does not depend on the number of animals.

An animal matters to dogs only when it dies, and its cysts then depend on the past only through its
exposure. So a herd is a table of births by step and lifespan. The animals of one cell die together
and are alike, and a step draws only what the cycle goes on from: the carcasses that infect dogs.
The births of a whole output interval are drawn before it, and the other cysts of its dead after it.

A place may be free of the parasite and then get it again. So among places, the run also draws when
the dying were first infected, which tells afterwards whether the herd held a cyst at any time.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import binomial, counters
from jaxecho.numerics.special import log_ratio
from jaxecho.transmission.hosts.events import Clock, Stream, steps_ago_in_ring, written_in_ring
from jaxecho.transmission.hosts.livestock.biology import Livestock
from jaxecho.transmission.hosts.livestock.ripening import FertileExposure
from jaxecho.transmission.hosts.livestock.turnover import Cohorts, Culled, Demography

_POISSON_TRIALS = 2.0**50
"""A binomial with so many is Poisson, to within rounding."""


class Flock(NamedTuple):
    """The state of one herd. Its ring buffers are indexed by the number of a step."""

    cohorts: Cohorts
    exposure_at_birth: Float[Array, " ring"]
    exposure: Array
    """∫ E·season dt since the last output, so that float32 keeps the last eggs' small share."""
    origin: Array
    """That integral from the start of the run to the last output."""
    last_cyst: Array
    """The time at which the last infected animal so far died."""
    first_clump: Array | None
    """Among places: the least exposure at infection, from the start, of an interval's dead."""


class Slaughter(NamedTuple):
    """What is known of a step's slaughter before any animal's exposure is."""

    animals: Float[Array, "*step lifespan"]
    sorts: Float[Array, "*step sort lifespan"]
    dogs_fed: Float[Array, "*step"]
    bought: tuple[Array, Array] | None
    """The mean numbers of infected and of infective animals that are brought in."""


class Offal(NamedTuple):
    """A step's cohorts are its lifespans, and then any animals that were brought in."""

    exposure: Float[Array, "*step"]
    chances: Float[Array, "*step cohort"]
    """That an animal infects any dog."""
    carcasses: Float[Array, "*step cohort"]
    """The animals that do."""


class _Cysts(NamedTuple):
    """In dead animals that infected no dog."""

    hazard: Array
    """−log P(none of them held one), for those whose first clump is not drawn."""
    first_clump: Array


class Deaths(NamedTuple):
    slaughtered: Array
    infected: Array
    """The mean number of the slaughtered that are infected, given their exposures."""
    variance: Array
    carcasses: Array
    """The mean number of times that a dog eats from them."""


def hazard_of(chance: Array) -> Array:
    chance = jnp.minimum(chance, 1 - jnp.finfo(chance.dtype).eps)
    return -log_ratio(1 - chance, -chance)


def _first_point(stream: counters.Word, cohorts: Array, hazards: Array) -> Array:
    """The share of each hazard at which a Poisson process first strikes: 1 or more if never."""
    return counters.exponential(stream, cohorts) / jnp.maximum(hazards, 1e-30)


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
    life_splits: Float[Array, " node"]
    any_cyst: Array
    fertile_exposure: FertileExposure

    @classmethod
    def of(
        cls, herd: Livestock, number: Array, life_steps: Array, life_shares: Array, step: float
    ) -> "RandomHerd":
        fertile = herd.fertile_exposure(life_steps.astype(float) * step)
        return cls(herd, number, life_steps, binomial.splits(life_shares), herd.counting(), fertile)

    @property
    def demography(self) -> Demography:
        return Demography(self.life_steps, self.life_splits, self.herd.effects)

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

    def turn_over(
        self, flock: Flock, clock: Clock, steps: int, is_repeated: bool
    ) -> tuple[Flock, Slaughter, Culled | None]:
        """The flock with the births of so many steps, and the animals that die in each."""
        turnover = self.demography.turnover(
            flock.cohorts, clock.of_herd(self.number), steps, is_repeated
        )

        def slaughter(number: Array, animals: Array) -> Slaughter:
            time, step = clock.at(number).time, clock.step
            sorts = self._sorts(step, number - self.life_steps)
            bought = self.herd.effects.bought(time, step) if self.herd.effects.imports else None
            return Slaughter(animals.astype(float), sorts, self.herd.dogs_fed(time, step), bought)

        numbers = clock.number + jnp.arange(steps, dtype=jnp.int32)
        flock = flock._replace(cohorts=turnover.cohorts)
        return flock, jax.vmap(slaughter)(numbers, turnover.slaughtered), turnover.culled

    def feed_dogs(self, flock: Flock, clock: Clock, slaughter: Slaughter) -> tuple[Flock, Offal]:
        """Draw the carcasses that infect dogs. The flock's exposure is that of mid step."""
        herd = self.herd
        at_birth = written_in_ring(flock.exposure_at_birth, clock, flock.exposure)
        flock = flock._replace(exposure_at_birth=at_birth)
        since = self.exposure_since(flock, clock.step, clock.number - self.life_steps, clock.number)
        recent = _exposure_after(flock, clock.time_in_steps - herd.ripening.lags / clock.step)
        infective = herd.infective(slaughter.sorts, self.fertile_exposure(since, recent))
        reach = jnp.minimum(slaughter.dogs_fed, 1.0)
        trials, chances = slaughter.animals, jnp.minimum(infective, 1.0) * reach
        if slaughter.bought is not None:
            trials = jnp.append(trials, _POISSON_TRIALS)
            chances = jnp.append(chances, slaughter.bought[1] * reach / _POISSON_TRIALS)
        stream = clock.of_herd(self.number).stream(Stream.CARCASS)
        levels = counters.uniform(stream, jnp.arange(trials.size))
        return flock, Offal(flock.exposure, chances, binomial.quantile(levels, trials, chances))

    def inspect(
        self, flock: Flock, clock: Clock, slaughter: Slaughter, offal: Offal, culled: Culled | None
    ) -> tuple[Flock, Deaths]:
        """After an interval: whether the dead of each step held any cyst, given what dogs ate.

        The flock's exposures are then counted from the end of the interval.
        """
        clock = clock.of_herd(self.number)
        steps = offal.exposure.size
        numbers = clock.number + jnp.arange(steps, dtype=jnp.int32)

        def of_step(number: Array, slaughter: Slaughter, offal: Offal) -> tuple[Deaths, _Cysts]:
            return self._slaughtered(flock, clock.at(number), slaughter, offal)

        deaths, (hazard, first_clump) = jax.vmap(of_step)(numbers, slaughter, offal)
        if culled is not None:
            in_culled = self._in_culled(flock, clock, culled, offal.exposure)
            hazard += jax.ops.segment_sum(in_culled.hazard, culled.step, steps)
            earliest = jax.ops.segment_min(in_culled.first_clump, culled.step, steps)
            first_clump = jnp.minimum(first_clump, earliest)
        any_cyst = counters.exponential(clock.at(numbers).stream(Stream.ANY_CYST), 0) < hazard
        any_cyst |= (offal.carcasses > 0).any(axis=1) | (first_clump < jnp.inf)
        times = jnp.where(any_cyst, clock.at(numbers).time + clock.step / 2, flock.last_cyst)
        if flock.first_clump is not None:
            flock = flock._replace(first_clump=first_clump.min())
        flock = flock._replace(
            exposure_at_birth=flock.exposure_at_birth - flock.exposure,
            exposure=jnp.zeros(()),
            origin=flock.origin + flock.exposure,
            last_cyst=times.max(),
        )
        return flock, jax.tree.map(jnp.sum, deaths)

    def _slaughtered(
        self, flock: Flock, clock: Clock, slaughter: Slaughter, offal: Offal
    ) -> tuple[Deaths, _Cysts]:
        flock = flock._replace(exposure=offal.exposure)
        born, animals = clock.number - self.life_steps, slaughter.animals
        since = self.exposure_since(flock, clock.step, born, clock.number)
        infected = jnp.minimum(self.herd.carrying(self.any_cyst, slaughter.sorts, since), 1.0)
        hazards = animals * (hazard_of(infected) - hazard_of(offal.chances[: born.size]))
        hazard, first_clump = jnp.zeros(()), jnp.asarray(jnp.inf, float)
        if slaughter.bought is not None:
            hazard += slaughter.bought[0] - offal.chances[-1] * _POISSON_TRIALS
        if flock.first_clump is None:
            hazard += hazards.sum()
        else:
            fractions = _first_point(clock.stream(Stream.FIRST_CLUMP), born, hazards)
            fertile = counters.uniform(clock.stream(Stream.FERTILE_CLUMP), born)
            was_eaten = offal.carcasses[: born.size] > 0
            fractions = jnp.where(was_eaten, jnp.minimum(fractions, fertile), fractions)
            first_clump = self._first_clump(flock, clock.step, born, clock.number, fractions)
        mean, total = animals * infected, animals.sum()
        variance = jnp.sum(mean * (1 - infected))
        deaths = Deaths(total, mean.sum(), variance, slaughter.dogs_fed * total)
        return deaths, _Cysts(hazard, first_clump)

    def _in_culled(self, flock: Flock, clock: Clock, culled: Culled, exposures: Array) -> _Cysts:
        def of_cohort(born: Array, step: Array, animals: Array) -> _Cysts:
            midway = flock._replace(exposure=exposures.at[step].get(mode="clip"))
            cohort = midway, clock.step, born[None], clock.number + step
            hazard = animals.astype(float) * hazard_of(self.infected(*cohort))
            if flock.first_clump is None:
                return _Cysts(hazard[0], jnp.asarray(jnp.inf, float))
            fraction = _first_point(clock.stream(Stream.CULLED), born, hazard)
            return _Cysts(jnp.zeros(()), self._first_clump(*cohort, fraction))

        return jax.vmap(of_cohort)(*culled)

    def _first_clump(
        self, flock: Flock, step: float, born: Array, now: Array, fractions: Array
    ) -> Array:
        """The herd's exposure when the first of these cohorts was infected, or ∞.

        `fractions` are the shares of their hazards that had gone by then. For vaccinated animals
        this takes protection to be spread evenly over life.
        """
        scale = jnp.maximum(self.herd.animals.contact_scale, 1e-20)
        lifetime = self.exposure_since(flock, step, born, now)[0]
        before = jnp.expm1(jnp.minimum(fractions, 1.0) * jnp.log1p(scale * lifetime)) / scale
        at_infection = flock.origin + (flock.exposure - jnp.maximum(lifetime - before, 0.0))
        return jnp.where(fractions < 1, at_infection, jnp.inf).min()

    def living(self, flock: Flock, clock: Clock, width: int) -> tuple[Array, Array, Array]:
        """Before the clock's step, in cohorts `width` steps wide: births, numbers, P(infected)."""
        ring = flock.exposure_at_birth.size
        born = clock.number - steps_ago_in_ring(clock.number, ring)
        alive = flock.cohorts.alive.reshape(-1, width).sum(axis=1, dtype=jnp.int32)
        born = born.reshape(-1, width)[:, 0].astype(float) + (width - 1) / 2
        # The oldest slot of the ring holds no animal, and is about to be written over.
        born = jnp.maximum(born, clock.time_in_steps - ring + 1)
        flock, now = at_a_steps_end(flock, clock), clock.time_in_steps - 0.5
        return born, alive.astype(float), self.infected(flock, clock.step, born, now, width)

    def first_living_clump(self, flock: Flock, clock: Clock) -> Array:
        """The least exposure at which any that lives to the clock's step was infected, or ∞."""
        born, alive, infected = self.living(flock, clock, 1)
        stream = clock.of_herd(self.number).stream(Stream.SURVIVOR)
        fractions = _first_point(stream, jnp.arange(born.size), alive * hazard_of(infected))
        now = clock.time_in_steps - 0.5
        return self._first_clump(at_a_steps_end(flock, clock), clock.step, born, now, fractions)


def at_a_steps_end(flock: Flock, clock: Clock) -> Flock:
    """The ring carried on to the middle of the clock's step, so that it can be read up to now."""
    ring = flock.exposure_at_birth
    ahead = 2 * flock.exposure - ring[(clock.number - 1) % ring.size]
    return flock._replace(exposure_at_birth=written_in_ring(ring, clock, ahead))

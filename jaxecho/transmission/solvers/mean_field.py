"""The large-population limit through time: the engine's formulas, with means in place of draws."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.precision import in_float64
from jaxecho.transmission import control as measures
from jaxecho.transmission.control import Prices, of_kind
from jaxecho.transmission.scenario.scenario import Scenario, fertile_share, undated, with_only
from jaxecho.transmission.solvers.equilibrium import carcass_rate, infective_share, r0_and_start

USES = {"doses": "dose", "vaccinated": "vaccination", "culled": "cull", "disposed": "disposal"}
"""What a programme uses up, and the price of each."""

_FEW_STEPS = 10_000

Series = Float[Array, " time"]


class TimeCourse(NamedTuple):
    """Values about ten times a year. The burn-in ends at `time` 0, or at `run.present`.

    From `slaughter_prevalence` on, each covers the interval since the time before.
    """

    time: Series
    dog_prevalence: Series
    sheep_prevalence: Series
    slaughter_prevalence: Series
    exposure: Series
    """∫ δ·season dt, which times its contact rate gives the clumps that a sheep swallows."""
    doses: Series
    vaccinated: Series
    culled: Series
    disposed: Series

    def spending(self, prices: Prices) -> Series:
        """The cost of each interval, discounted from its middle. Those of the history cost 0."""
        elapsed = self.time - prices._present
        middle = jnp.maximum(elapsed - jnp.diff(self.time[:2]).sum() / 2, 0.0)
        spent = jnp.stack([getattr(self, use) * getattr(prices, key) for use, key in USES.items()])
        return (
            jnp.where(elapsed > 1e-9, spent.sum(axis=0), 0.0)
            * (1 + prices.discount_rate) ** -middle
        )


class State(NamedTuple):
    """Histories, with the latest step first."""

    exposure: Float[Array, " sheep_steps"]
    """From the middle of each past step until now."""
    cohorts: Float[Array, " sheep_steps"]
    """The lambs of each past step, less their share culled; 1 in a flock that is never culled."""
    infection_rate: Float[Array, " dog_steps"]
    dogs: Float[Array, "stage group"]
    """The shares infected and shedding, among dogs that the same dosings reach."""
    undosed: Float[Array, "group dog_steps"]
    """The chance that an infection from each past step has escaped every dose."""


def _pushed(history: Array, latest: Any) -> Array:
    first = jnp.broadcast_to(latest, history.shape[:-1])[..., None]
    return jnp.concatenate([first, history[..., :-1]], axis=-1)


def _reader(grid: np.ndarray, ages: Any) -> Callable[[Array], Array]:
    """Interpolates a history on `grid` at `ages`, down to 0 at age 0, having searched once."""
    position = jnp.interp(ages, np.append(0, grid), np.arange(grid.size + 1.0))
    below = jnp.minimum(position.astype(jnp.int32), grid.size - 1)
    part = position - below
    lower_weight, lower = jnp.where(below > 0, 1 - part, 0.0), jnp.maximum(below - 1, 0)
    return lambda history: lower_weight * history[lower] + part * history[below]


class Limit:
    """A scenario's constants, and one step of it. Sheep are born and die in mid step.

    Its times are in years from the end of the burn-in, even if the scenario is dated.
    """

    def __init__(self, scenario: Scenario, tapered: bool = False) -> None:
        scenario = undated(scenario)
        dogs, sheep, step = scenario.dogs, scenario.sheep, scenario.run.step
        self.scenario, self.step, self.tapered = scenario, step, tapered
        self.ages = step * np.arange(0.5, scenario._memory.sheep / step + 2)
        outlives = jnp.clip((sheep.slaughter_ages - self.ages[:, None]) / step + 0.5, 0.0, 1.0)
        self.living = outlives @ sheep.slaughter_shares * step / sheep.mean_lifespan
        self.vaccines = of_kind(scenario.control, measures.VaccinateLambs)
        self.culls = of_kind(scenario.control, measures.CullSheep)
        starts: list[Any] = [0.0, *(vaccine.age for vaccine in self.vaccines)]
        self.to_slaughter = [
            _reader(self.ages + step / 2, sheep.slaughter_ages - a) for a in starts
        ]
        self.to_living = [_reader(self.ages, self.ages - a) for a in starts[1:]]
        self.fertile = fertile_share(scenario, sheep.slaughter_ages)

        edges = step * np.arange(0.0, scenario._memory.dogs / step + 1)
        delays = [0.0] if dogs.prepatent is None else [0.0, dogs.prepatent]
        lasted = dogs.time_infected(jnp.concatenate([edges, jnp.asarray(delays)]))
        self.lasting = jnp.diff(jnp.maximum(lasted[None, : edges.size], lasted[edges.size :, None]))
        self.alive = jnp.exp(-(edges[1:] - step / 2) / dogs.mean_lifespan)
        self.groups, self.reaches = measures.dog_groups(scenario.control)

    def start(self, shedding: Array) -> State:
        scenario = self.scenario
        infective = infective_share(scenario, shedding * scenario.sheep.slaughter_ages)
        rates = jnp.full(self.alive.size, carcass_rate(scenario) * infective)
        dogs = self._latest_infection(rates).sum(axis=1, keepdims=True)
        cohorts, undosed = jnp.ones(self.ages.size), jnp.ones((1, rates.size))
        return State(shedding * self.ages, cohorts, rates, dogs, undosed)

    def run(self, state: State, first: int, last: int) -> tuple[State, TimeCourse]:
        """Go through these records from a state that no dosing has touched."""
        run = self.scenario.run

        @jax.checkpoint
        def record(state: State, number: Array) -> tuple[State, tuple[Array, ...]]:
            steps = number * run.steps_per_record + np.arange(run.steps_per_record, dtype=float)
            state, flows = jax.lax.scan(self.advance, state, self.step * steps)
            infected, deaths, *totals = flows.sum(axis=0)
            living = self.sheep_prevalence(state, (number + 1) * run.record_length)
            return state, (state.dogs[0] @ self.groups, living, infected / deaths, *totals)

        numbers = np.arange(first, last, dtype=float)
        state, series = jax.lax.scan(record, self.grouped(state), numbers)
        # Traced parameters can outgrow the histories, whose lengths are fixed.
        fits = self.scenario.sheep.slaughter_ages.max() <= self.scenario._memory.sheep
        fits &= self.lasting[0, -1] * self.alive[-1] <= 1e-5 * self.step
        time = jnp.asarray(np.round(np.arange(first + 1, last + 1) * run.record_length, 9))
        return state, TimeCourse(time, *(jnp.where(fits, each, jnp.nan) for each in series))

    def grouped(self, state: State) -> State:
        """A state that no dosing has touched, with this scenario's groups of dogs."""
        groups = self.groups.size
        return state._replace(
            dogs=state.dogs[:, :1].repeat(groups, 1), undosed=state.undosed[:1].repeat(groups, 0)
        )

    def sheep_prevalence(self, state: State, time: Array) -> Array:
        later = [read(state.exposure) for read in self.to_living]
        carrying = self._carry(1.0, time - self.ages, state.exposure, later)
        return (self.living * state.cohorts) @ carrying

    def spared(self, time: Array) -> Array:
        """The share of each age that is not culled in a step."""
        spared = jnp.ones(self.ages.size)
        for cull in self.culls:
            is_old = jnp.clip((self.ages - cull.age) / self.step + 0.5, 0.0, 1.0)
            spared *= 1 - is_old * cull.share_of(time, self.step)
        return spared

    def rounds(self, time: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each dosing in a step: the share cleared in each group, how far in, and the doses."""
        dosings = of_kind(self.scenario.control, measures.DoseDogs)
        for dosing, reached in zip(dosings, self.reaches, strict=True):
            due, offset = dosing.round_in(time, self.step, self.tapered)
            yield (
                due * dosing.coverage * dosing.efficacy * reached,
                jnp.where(due > 0, offset / self.step, 0.0),
                due * dosing.coverage * (1 - dosing.unreached) * self.scenario.dogs.count,
            )

    def vaccinated(self, born: Any) -> list[Array]:
        """The share of a cohort that each vaccination reaches. The first listed has priority."""
        shares, left = [], jnp.ones(())
        for vaccine in self.vaccines:
            offered = vaccine.share_of(born + vaccine.age - self.step / 2, self.step)
            shares.append(vaccine.coverage * jnp.where(offered <= left, offered, left))
            left = jnp.maximum(left - offered, 0.0)
        return shares

    def _carry(self, counts: Any, born: Any, exposure: Array, later: list[Array]) -> Array:
        """P(a sheep holds a cyst that counts), given its exposure in all and since each vaccine."""
        sheep = self.scenario.sheep
        plain = sheep.clump_counts(counts)
        unvaccinated = chance = sheep.infected(plain * exposure)
        for vaccine, share, since in zip(self.vaccines, self.vaccinated(born), later, strict=True):
            thinned = sheep.clump_counts(counts * (1 - vaccine.efficacy))
            effective = plain * jnp.maximum(exposure - since, 0.0) + thinned * since
            chance += share * (sheep.infected(effective) - unvaccinated)
        return jnp.maximum(chance, 0.0)

    def _latest_infection(self, infection_rate: Array) -> Array:
        """P(a dog's latest lasting infection dates from each past step), were there no doses."""
        lasting = infection_rate * self.lasting
        return self.alive * jnp.exp(lasting - jnp.cumsum(lasting, axis=1)) * -jnp.expm1(-lasting)

    def advance(self, state: State, time: Array) -> tuple[State, Array]:
        """The next state, and the step's infected deaths, deaths, exposure and `USES`."""
        scenario, sheep, step = self.scenario, self.scenario.sheep, self.step
        season, births = sheep.mean_season(time, step), sheep.count * step / sheep.mean_lifespan
        midway = state.exposure + season * (state.dogs[-1] @ self.groups) * step / 2
        lived, *later = (read(midway) for read in self.to_slaughter)
        dying = sheep.slaughter_shares * self.to_slaughter[0](state.cohorts)
        born = time + step / 2 - sheep.slaughter_ages
        infected, infective = (
            dying @ self._carry(c, born, lived, later) for c in (1.0, self.fertile)
        )
        carcasses, infective = births * dying.sum(), births * infective
        for imports in of_kind(scenario.control, measures.ImportSheep):
            infective += imports.number * imports.infective * imports.share_of(time, step) * step
        fed = measures.offal_fed(scenario.control, time, step)
        rate = sheep.carcass_factor * fed * infective / (step * scenario.dogs.count)

        state, shedding, doses = self._infect_dogs(state, time, rate)
        cohorts, culled = self._cull(state.cohorts, time, dying.sum())
        vaccinated = jnp.zeros(())
        for n, vaccine in enumerate(self.vaccines):
            lambs = jnp.interp(vaccine.age, self.ages - step / 2, cohorts * self.living)
            vaccinated += sheep.count * lambs * self.vaccinated(time + step / 2 - vaccine.age)[n]
        gained = season * shedding * step
        state = state._replace(
            exposure=_pushed(state.exposure + gained, gained / 2), cohorts=cohorts
        )
        used = doses, vaccinated, sheep.count * culled, carcasses * (1 - fed)
        return state, jnp.stack([infected, dying.sum(), gained, *used])

    def _cull(self, cohorts: Array, time: Array, slaughtered: Array) -> tuple[Array, Array]:
        """The cohorts a step later, and the share of the flock that was culled."""
        if not self.culls:
            return cohorts, jnp.zeros(())
        cohorts = _pushed(cohorts, 0.0)
        kept = cohorts * self.spared(time)
        culled = (cohorts - kept) @ self.living
        return kept.at[0].set(slaughtered + culled / self.living[0]), culled

    def _infect_dogs(self, state: State, time: Array, rate: Array) -> tuple[State, Array, Array]:
        """The dogs a step later, the mean share shedding meanwhile, and the doses given."""
        infection_rate, undosed = _pushed(state.infection_rate, rate), _pushed(state.undosed, 1.0)
        latest = self._latest_infection(infection_rate)[:, None]
        before, after = state.dogs, jnp.sum(latest * undosed, axis=2)
        mean, doses = (before + after) / 2, jnp.zeros(())
        for cleared, part, given in self.rounds(time):
            undosed *= 1 - jnp.outer(cleared, jnp.ones(infection_rate.size).at[0].set(part))
            dosed = jnp.sum(latest * undosed, axis=2)
            mean -= (1 - part) * (cleared * (before + part * (after - before)) + after - dosed) / 2
            before, after = before * (1 - cleared), dosed
            doses += given
        state = state._replace(infection_rate=infection_rate, dogs=after, undosed=undosed)
        return state, jnp.maximum(mean[-1] @ self.groups, 0.0), doses


def _time_course(scenario: Scenario, shedding: Array) -> tuple[Array, ...]:
    limit, run = Limit(scenario), scenario.run
    records = -run.records_in(run.burn_in), run.records_in(run.years)
    return jnp.asarray(run.times), *limit.run(limit.start(shedding), *records)[1][1:]


_short_course, _long_course = brief_program(_time_course), program(_time_course)


@in_float64
def time_course(scenario: Scenario) -> TimeCourse:
    """Prevalences through time in very large populations, with the season and the control."""
    bare = with_only(scenario, scenario.control)
    is_short = bare.run.burn_in + bare.run.years < _FEW_STEPS * bare.run.step
    return TimeCourse(*(_short_course if is_short else _long_course)(bare, r0_and_start(bare)[1]))

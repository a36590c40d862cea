"""The large-population limit through time: the engine's formulas, with means in place of draws."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64
from jaxecho.transmission.equilibrium import carcass_rate, infective_share, initial_dog_prevalence
from jaxecho.transmission.scenario import Scenario


class TimeCourse(NamedTuple):
    """Values about ten times a year. `time` is negative during the burn-in."""

    time: Float[Array, " time"]
    dog_prevalence: Float[Array, " time"]
    sheep_prevalence: Float[Array, " time"]
    slaughter_prevalence: Float[Array, " time"]
    """Among the sheep slaughtered since the time before."""


class _State(NamedTuple):
    """Histories, with the latest step first."""

    exposure: Float[Array, " sheep_steps"]
    """From the middle of each past step until now."""
    infection_rate: Float[Array, " dog_steps"]
    undosed: Float[Array, " dog_steps"]
    """The chance that an infection from each past step has escaped every dose."""
    dog_prevalence: Array


def _pushed(history: Array, latest: Array) -> Array:
    return jnp.concatenate([latest[None], history[:-1]])


@program
def _time_course(scenario: Scenario) -> tuple[Array, Array, Array]:
    dogs, sheep, run, step = scenario.dogs, scenario.sheep, scenario.run, scenario.run.step
    sheep_ages = step * np.arange(0.5, scenario._memory.sheep / step + 2)
    dog_edges = step * np.arange(0.0, scenario._memory.dogs / step + 1)
    time_infected = jnp.diff(dogs.time_infected(jnp.asarray(dog_edges)))
    alive = jnp.exp(-(dog_edges[1:] - step / 2) / dogs.mean_lifespan)
    outlives = jnp.clip((sheep.slaughter_ages[None] - sheep_ages[:, None]) / step + 0.5, 0.0, 1.0)
    living = outlives @ sheep.slaughter_shares * step / sheep.mean_lifespan

    def latest_infection(infection_rate: Array) -> Array:
        """P(a dog's latest lasting infection dates from each past step), were there no doses."""
        lasting = infection_rate * time_infected
        return alive * jnp.exp(lasting - jnp.cumsum(lasting)) * -jnp.expm1(-lasting)

    def advance(state: _State, time: Array) -> tuple[_State, Array]:
        season = sheep.mean_season(time, step)
        # Sheep die in the middle of the step.
        lived = jnp.interp(sheep.slaughter_ages, sheep_ages + step / 2, state.exposure)
        lived = lived + season * state.dog_prevalence * step / 2
        infection_rate = _pushed(
            state.infection_rate, carcass_rate(scenario) * infective_share(scenario, lived)
        )
        latest, undosed = latest_infection(infection_rate), _pushed(state.undosed, jnp.ones(()))
        before, after = state.dog_prevalence, latest @ undosed
        mean = (before + after) / 2
        for dosing in scenario.control:
            happens, offset = dosing.dose_in(time, step)
            cleared, part = (
                jnp.where(happens, dosing.coverage, 0.0),
                jnp.where(happens, offset / step, 0.0),
            )
            undosed = undosed * (1 - cleared * jnp.ones(undosed.size).at[0].set(part))
            dosed = latest @ undosed
            mean = (
                mean
                - (1 - part) * (cleared * (before + part * (after - before)) + after - dosed) / 2
            )
            before, after = before * (1 - cleared), dosed
        gained = season * mean * step
        exposure = _pushed(state.exposure + gained, gained / 2)
        slaughtered = sheep.slaughter_shares @ sheep.infected(lived)
        return _State(exposure, infection_rate, undosed, after), slaughtered

    @jax.checkpoint
    def record(state: _State, number: Array) -> tuple[_State, tuple[Array, Array, Array]]:
        times = step * (
            number * run.steps_per_record + np.arange(run.steps_per_record, dtype=float)
        )
        state, slaughtered = jax.lax.scan(advance, state, times)
        return state, (
            state.dog_prevalence,
            living @ sheep.infected(state.exposure),
            slaughtered.mean(),
        )

    past = initial_dog_prevalence(scenario)
    rates = jnp.full(
        alive.size, carcass_rate(scenario) * infective_share(scenario, past * sheep.slaughter_ages)
    )
    start = _State(past * sheep_ages, rates, jnp.ones(alive.size), latest_infection(rates).sum())
    numbers = np.arange(-run.records_in(run.burn_in), run.records_in(run.years), dtype=float)
    course = jax.lax.scan(record, start, numbers)[1]
    # Traced parameters can outgrow the histories, whose lengths are fixed.
    fits = sheep.slaughter_ages.max() <= scenario._memory.sheep
    fits &= time_infected[-1] * alive[-1] <= 1e-5 * step
    return jax.tree.map(lambda series: jnp.where(fits, series, jnp.nan), course)


@in_float64
def time_course(scenario: Scenario) -> TimeCourse:
    """Prevalences through time in very large populations, with the season and the control."""
    return TimeCourse(jnp.asarray(scenario.run.times), *_time_course(scenario))

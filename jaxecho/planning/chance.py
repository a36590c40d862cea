"""The chance of elimination as a smooth function of the scenario, as the planner computes it."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.precision import in_float64, is_traced, nan_unless, numpy_for
from jaxecho.settings import Settings
from jaxecho.transmission.effects.kinds import NEVER, DogEffect
from jaxecho.transmission.hosts.dogs.rounds import RoundTiming
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.measures.base import Measure, averaged
from jaxecho.transmission.scenario.fields import Run
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import all_measures, with_only
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.lineages import log_lineages
from jaxecho.transmission.solvers.mean_field import MeanField, MeanFieldState, StrideSeries

_MONTH = 1 / 12
_TICK = 1e-9


@brief_program
def until_the_present(
    scenario: Scenario, shedding: Array, history: Array
) -> tuple[list[Array], Array]:
    """Each place's state, and its past contamination."""
    run = scenario.run
    steps = max(run.outputs_in(run.burn_in) * run.steps_per_output, history.size)

    def in_a_place(shedding: Array) -> tuple[list[Array], Array]:
        model = MeanField(scenario)
        state = model.start(shedding)
        past = state.pasture[None]
        if steps:
            state, levels = model.run(state, -steps * run.step, steps, lambda c: c.contamination)
            past = jnp.concatenate([past, levels])
        return jax.tree.leaves(state), past[past.size - history.size - 1 :]

    return over_places(scenario.places, in_a_place, shedding)


class Projection:
    """One place from the present to the end of the run. Times are in years from the present."""

    def __init__(self, scenario: Scenario, state: list[Array]) -> None:
        self.model = MeanField(scenario, timing=RoundTiming.TAPERED)
        self.present = MeanFieldState.of_leaves(state)
        step = self.model.step
        self.times = step * jnp.arange(round(scenario.run.years / step) + 1.0)
        self.course: StrideSeries = self.model.run(
            self.present, 0.0, self.times.size, lambda course: course, resumed=True
        )[1]

    def dogs_infected(self) -> Float[Array, " step"]:
        """The mean share in each step. Its end would be the top of a round's saw-tooth."""
        dogs = self.model.dogs
        # With a stride of one step, the weights for shedding serve for infection too.
        weights = dogs.weights(jnp.zeros(()), self.times.size, False)
        held = dogs.infected(jnp.concatenate([self.present.rates[None], self.course.state.rates]))
        by_group = jnp.einsum("gpt,tgp->tg", weights.during, held[1:])
        by_group += jnp.einsum("gpt,tgp->tg", weights.carried, held[:-1])
        return by_group @ dogs.population.shares

    def log_lineages(self, year: Array, is_local: bool = False) -> Array:
        """`year` is one of `times`."""
        later = self.course.state
        states = jax.tree.map(lambda a, b: jnp.concatenate([a[None], b[:-1]]), self.present, later)
        return log_lineages(self.model, states, self.course, self.times, year, is_local)


def round_intervals(measure: Measure) -> list[Array | float]:
    """The years between rounds, for each kind of round that the measure has."""
    return [effect.every for effect in averaged(measure).effects() if isinstance(effect, DogEffect)]


def stopped_at_a_round(measure: Measure) -> Measure:
    """Move the stop back to the last round, or the forecast would count part of one more."""
    if not (intervals := round_intervals(measure)):
        return measure
    xp = numpy_for(measure)
    every = xp.min(xp.array(intervals))
    last = measure.start + every * ((measure.stop + _TICK - measure.start) // every)
    return dataclasses.replace(measure, stop=xp.where(measure.stop < NEVER, last, NEVER)[()])


def with_history_ended(scenario: Scenario) -> Scenario:
    """Each past measure with the date of its last round as its stop, unless it carries on."""
    history = all_measures(dataclasses.replace(scenario, control=()))
    return dataclasses.replace(scenario, history=tuple(map(stopped_at_a_round, history)))


@program
def _log_lineages(scenario: Scenario, shedding: Array, years: Array) -> Float[Array, " year"]:
    scenario = with_history_ended(scenario)

    def in_a_place(state: list[Array]) -> Array:
        projection = Projection(scenario, state)
        logs = jnp.stack([projection.log_lineages(year) for year in years])
        return nan_unless(projection.model.has_room, logs)

    state = until_the_present(with_only(scenario, ()), shedding, np.zeros(0))[0]
    return over_places(scenario.places, in_a_place, state)[0]


def _checked_step(requested: float | None, intervals: list[Array | float]) -> float:
    """A step can hold only one round of a measure."""
    shortest = min((float(every) for every in intervals if not is_traced(every)), default=1.0)
    if requested is None:
        return min(_MONTH, 1 / math.ceil(1 / shortest - _TICK))
    if is_traced(requested):
        raise InputError(Message("plan.traced_step", key="step"))
    table = Settings({"step": requested}, "", ["step"])
    step = table.number("step", lowest=0.001, highest=0.5, is_time=True)
    if step > shortest + _TICK:
        raise InputError(Message("plan.long_step", key="step", step=step, shortest=shortest))
    return float(step)


def _years_ahead(by: PyTree, run: Run) -> PyTree:
    if np.ndim(by):
        raise InputError(Message("plan.several_years", key="by"))
    if is_traced(by):
        return nan_unless((run.origin <= by) & (by <= run.end), by - run.origin)
    year = Settings({"by": by}, "", ["by"]).number("by", lowest=-NEVER)
    if not run.origin <= year <= run.end:
        error = Message("plan.outside_run", key="by", year=year, first=run.origin, last=run.end)
        raise InputError(error)
    return year - run.origin


@in_float64
def chance_of_elimination(
    scenario: Scenario, *, by: ArrayLike | None = None, step: float | None = None
) -> Array:
    """The chance that control has eliminated the parasite everywhere, without simulation.

    It is e^(−Λ), where Λ is the expected number of lineages of infection that last until `by`. The
    planner searches with the same approximation. It works under `jit`, `vmap` and `grad`. It leaves
    out a chance fade-out where infection is endemic, and is not conditional on `[records]`.

    Args:
        scenario: With its `control`. A round that falls just after a `stop` counts in part, which
            makes the chance smooth in `stop`.
        by: A year of the run. By default, its end.
        step: In years; at most the time between rounds. By default it is a month, or less if rounds
            are more frequent. Give it if a traced `every` can be under a month.

    Returns:
        The chance. It is NaN if a traced value is impossible, if a traced `every` is under `step`,
        or if traced lifespans or lengths of infection have outgrown the scenario's own.

    Raises:
        InputError: If `by` is outside the run, or `step` is too long.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(Message("plan.needs_scenario"))
    run = scenario.run
    measures = scenario.history + scenario.control
    intervals = [every for measure in measures for every in round_intervals(measure)]
    step = _checked_step(step, intervals)
    steps = _years_ahead(run.end if by is None else by, run) / step
    # Between two steps, log Λ is interpolated.
    ends: Array | np.ndarray
    if is_traced(steps):
        ends = jnp.floor(steps) + np.arange(2.0)
        last = math.floor(run.years / step) + 1
    else:
        last = math.ceil(steps - _TICK)
        ends = np.unique([math.floor(steps + _TICK), last])
    clock = Run(run.burn_in, last * step, step, None, run.present)
    coarse = dataclasses.replace(with_only(scenario, scenario.control), run=clock)
    logs = _log_lineages(coarse, r0_and_start(scenario)[1], step * ends)
    lineages = jnp.exp(logs[0] + (steps - ends[0]) * (logs[-1] - logs[0]))
    sees_every_round = jnp.all(jnp.array(intervals) >= step - _TICK)
    return nan_unless(sees_every_round, jnp.exp(-lineages))

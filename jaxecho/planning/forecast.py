"""The cost of a programme and what it leaves of the parasite, with their slopes, in the limit."""

import dataclasses
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.compiling import brief_program, program
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario.parts import Run
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only, without_history
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.lineages import log_lineages
from jaxecho.transmission.solvers.mean_field import MeanField, State
from jaxecho.transmission.solvers.time_course import through_records

_FEWEST_STEPS_A_YEAR = 10


class _Setting(eqx.Module):
    scenario: Scenario
    state: list[Array]
    """The leaves of the state when the history starts, which is time 0 if there is none."""
    history: Float[Array, " step"]
    """The time at which each step of the history starts."""
    prices: Float[Array, " use"]
    discount_rate: Array
    goal: str = eqx.field(static=True)


@brief_program
def _before_control(scenario: Scenario, shedding: Array, history: Array) -> list[Array]:
    model, run = MeanField(without_history(scenario)), scenario.run
    state = model.start(shedding)
    first, last = -run.records_in(run.burn_in), -history.size // run.steps_per_record
    return jax.tree.leaves(through_records(model, state, first, last)[0] if first < last else state)


def _outcome(setting: _Setting, control: Control, year: Array) -> Float[Array, " 2"]:
    model = MeanField(dataclasses.replace(setting.scenario, control=control), tapered=True)
    step = model.step
    times = step * jnp.arange(round(setting.scenario.run.years / step) + 1.0)

    def forward(state: State, time: Array) -> tuple[State, tuple[State, Array]]:
        def advance() -> tuple[State, Array]:
            following, flows = model.advance(state, time)
            return following, flows.used @ setting.prices

        is_before = time < year - step / 2
        following, spent = jax.lax.cond(is_before, advance, lambda: (state, jnp.zeros(())))
        return following, (state, spent)

    present = State.of_leaves(setting.state)
    present = present._replace(dogs=model.dogs.in_bands(present.dogs))
    if setting.history.size:
        present = jax.lax.scan(model.advance, present, setting.history)[0]
    states, spent = jax.lax.scan(forward, present, times)[1]
    cost = spent @ (1 + setting.discount_rate) ** -(times + step / 2)
    if setting.goal == "elimination":
        return jnp.stack([cost, log_lineages(model, states, times, year)])
    last_year = jnp.round(year / step).astype(int) - np.arange(round(1 / step))
    states = jax.tree.map(lambda history: history[last_year], states)
    if setting.goal == "dog_prevalence":
        shares = jax.vmap(model.dog_prevalence)(states)
    else:
        shares = jax.vmap(model.herd_prevalences)(states, times[last_year])[:, 0]
    return jnp.stack([cost, jnp.log(shares.mean() + 1e-100)])


@program
def _with_slopes(
    setting: _Setting, control: Control, directions: Control, year: Array
) -> tuple[Array, Array]:
    def along(direction: Control) -> tuple[Array, Array]:
        return jax.jvp(lambda own: _outcome(setting, own, year), (control,), (direction,))

    return jax.vmap(along, out_axes=(None, 1))(directions)


class Forecast:
    """Runs the limit for up to `years`, at a coarse step that still sees every round of dosing.

    What remains is log Λ for elimination, and otherwise the log of the last year's prevalence.
    """

    def __init__(self, scenario: Scenario, goal: str, years: float, shortest_round: float) -> None:
        assert scenario.prices is not None
        self.step = 1 / max(_FEWEST_STEPS_A_YEAR, math.ceil(1 / shortest_round - 1e-9))
        r0, start = r0_and_start(scenario)
        self.present, is_dated = scenario.run.origin, scenario.run.present is not None
        is_steady = scenario.run.initial_dog_prevalence is None and (r0 > 1.05 or is_dated)
        is_steady &= np.ptp(scenario.sheep.season) == 0
        run = Run(
            0.0 if is_steady else scenario.run.burn_in, years, self.step, None, scenario.run.present
        )
        coarse = dataclasses.replace(with_only(scenario, ()), run=run)
        began = min((float(measure.start) for measure in scenario.history), default=self.present)
        history = self.step * np.arange(
            -run.records_in(self.present - began) * run.steps_per_record, 0
        )
        state = _before_control(coarse, start, history)
        prices = jnp.array([getattr(scenario.prices, key) for key in USES.values()])
        self.setting = _Setting(
            coarse, state, jnp.asarray(history), prices, scenario.prices.discount_rate, goal
        )

    def __call__(
        self, control: Control, directions: Control, year: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The cost and what remains, and the slope of each along the first axis of `directions`."""
        on_grid = np.float64(self.step * math.floor((year - self.present) / self.step + 1e-9))
        values, slopes = _with_slopes(self.setting, control, directions, on_grid)
        return np.asarray(values), np.asarray(slopes)

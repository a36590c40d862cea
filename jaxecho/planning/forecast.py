"""The cost of a programme and what it leaves of the parasite, with their slopes, in the limit."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.compiling import brief_program, program
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario.parts import Run
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only, without_history
from jaxecho.transmission.solvers.cycle import pooled
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.lineages import log_lineages
from jaxecho.transmission.solvers.mean_field import FromOutside, MeanField, State
from jaxecho.transmission.solvers.time_course import through_records

_FEWEST_STEPS_A_YEAR, _FEW_DIRECTIONS, _SHARPNESS = 10, 12, 30
_HOPELESS, _NO_CHANCE = 20.0, -1e12


class _Setting(eqx.Module):
    scenario: Scenario
    state: list[Array]
    """The leaves of each place's state when the history starts, or at time 0 if there is none."""
    history: Float[Array, " step"]
    """The time at which each step of the history starts."""
    prices: Float[Array, " use"]
    discount_rate: Array
    goal: str = eqx.field(static=True)
    places_needed: int = eqx.field(static=True)


class Outlook(NamedTuple):
    """The cost and what remains."""

    whole: Float[Any, " 2"]
    slopes: Float[Any, "2 direction"]
    by_place: Float[Any, "2 place"]


@brief_program
def _before_control(scenario: Scenario, shedding: Array, history: Array) -> list[Array]:
    run = scenario.run
    first, last = -run.records_in(run.burn_in), -history.size // run.steps_per_record

    def in_a_place(shedding: Array) -> State:
        model = MeanField(without_history(scenario))
        state = model.start(shedding)
        return through_records(model, state, first, last)[0] if first < last else state

    return jax.tree.leaves(over_places(scenario.places, in_a_place, shedding))


def _in_a_place(setting: _Setting, state: list[Array], control: Control, year: Array) -> Array:
    model = MeanField(dataclasses.replace(setting.scenario, control=control), tapered=True)
    step = model.step
    times = step * jnp.arange(round(setting.scenario.run.years / step) + 1.0)

    @model.lean
    def forward(state: State, time: Array) -> tuple[State, Any]:
        def advance() -> tuple[State, Array, FromOutside]:
            following, flows = model.advance(state, time)
            return following, flows.used @ setting.prices, flows.from_outside

        none, is_before = jnp.zeros(()), time < year - step / 2
        following, *flows = jax.lax.cond(
            is_before, advance, lambda: (state, none, FromOutside(none, none))
        )
        return following, (state, *flows)

    present = State.of_leaves(state)
    present = present._replace(dogs=model.dogs.in_bands(present.dogs))
    if setting.history.size:
        present = jax.lax.scan(model.advance, present, setting.history)[0]
    states, spent, from_outside = jax.lax.scan(forward, present, times)[1]
    cost = spent @ (1 + setting.discount_rate) ** -(times + step / 2)
    if setting.goal == "elimination":
        is_local = setting.places_needed > 0
        return jnp.stack([cost, log_lineages(model, states, from_outside, times, year, is_local)])
    last_year = jnp.round(year / step).astype(int) - np.arange(round(1 / step))
    states = jax.tree.map(lambda history: history[last_year], states)
    if setting.goal == "dog_prevalence":
        shares = jax.vmap(model.dog_prevalence)(states)
    else:
        shares = jax.vmap(model.herd_prevalences)(states, times[last_year])[:, 0]
        shares *= model.herds.herd.count[0] > 0
    return jnp.stack([cost, jnp.log(shares.mean() + 1e-100)])


def _too_few_free(log_lineages: Float[Array, " place"], needed: int) -> Array:
    """The log Λ whose e^(−Λ) is the chance that enough places are free, if they are independent."""
    lineages = jnp.exp(log_lineages)

    def add_place(so_far: Array, own: Array) -> tuple[Array, None]:
        one_more = jnp.append(_NO_CHANCE, so_far[:-1]) - own
        return jnp.logaddexp(so_far + jnp.log(-jnp.expm1(-own)), one_more), None

    none_free = jnp.full(lineages.size + 1, _NO_CHANCE).at[0].set(0.0)
    log_chances = jax.lax.scan(add_place, none_free, lineages)[0]
    too_few, enough = jax.nn.logsumexp(log_chances[:needed]), jax.nn.logsumexp(log_chances[needed:])
    # Near certainty, the chance of enough rounds to 1, and Λ is the chance of too few.
    return jnp.where(too_few < -20, too_few, jnp.log(jnp.maximum(-enough, 1e-10)))


def _outcome(
    setting: _Setting, control: Control, year: Array, left_out: Array
) -> tuple[Array, Array]:
    scenario = setting.scenario
    by_place = over_places(
        scenario.places, lambda state: _in_a_place(setting, state, control, year), setting.state
    ).T
    costs, each = by_place
    if setting.places_needed and setting.goal == "elimination":
        remaining = _too_few_free(jnp.where(left_out, _HOPELESS, each), setting.places_needed)
    elif setting.places_needed:
        best = each[jnp.argsort(jnp.where(left_out, jnp.inf, each))[: setting.places_needed]]
        remaining = jax.nn.logsumexp(_SHARPNESS * best) / _SHARPNESS
    elif setting.goal == "elimination" or scenario.places is None:
        remaining = each[0]
    else:
        is_of_dogs = setting.goal == "dog_prevalence"
        hosts = scenario._dogs_by_place if is_of_dogs else scenario._animals_by_place[:, 0]
        remaining = jnp.log(pooled(jnp.exp(each), hosts))
    return jnp.stack([costs.sum(), remaining]), by_place


@program
def _with_slopes(
    setting: _Setting, control: Control, directions: Control, year: Array, left_out: Array
) -> tuple[Array, ...]:
    def outcome(own: Control) -> tuple[Array, Array]:
        return _outcome(setting, own, year, left_out)

    if len((leaves := jax.tree.leaves(directions))[0]) <= _FEW_DIRECTIONS:
        whole, slopes, by_place = jax.vmap(
            lambda direction: jax.jvp(outcome, (control,), (direction,), has_aux=True),
            out_axes=(None, 1, None),
        )(directions)
        return whole, slopes, by_place

    def along(x: Array) -> tuple[Array, Array]:
        return outcome(jax.tree.map(lambda own, d: _moved(own, d, x), control, directions))

    # One pass backwards gives the slope in every place.
    whole, backwards, by_place = jax.vjp(along, jnp.zeros(len(leaves[0])), has_aux=True)
    return whole, jax.vmap(backwards)(jnp.eye(2))[0], by_place


def _moved(value: Array, directions: Array, x: Array) -> Array:
    # A key that no direction moves may have an infinite slope, which must not reach the others.
    change = jnp.tensordot(x, directions, 1)
    return value + jnp.where((directions != 0).any(axis=0), change, 0.0)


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
        is_steady &= scenario.places is None or is_dated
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
        needed = scenario.plan.places_needed(len(scenario._place_names)) if scenario.plan else 0
        self.setting = _Setting(
            coarse, state, jnp.asarray(history), prices, scenario.prices.discount_rate, goal, needed
        )

    def __call__(
        self, control: Control, directions: Control, year: float, left_out: Sequence[int] = ()
    ) -> Outlook:
        """The slopes are along the first axis of `directions`.

        For a goal in a share of places, those that are `left_out` do not count.
        """
        on_grid = np.float64(self.step * math.floor((year - self.present) / self.step + 1e-9))
        is_left_out = np.isin(range(self.setting.scenario._dogs_by_place.size), left_out)
        found = _with_slopes(self.setting, control, directions, on_grid, is_left_out)
        return Outlook(*map(np.asarray, found))

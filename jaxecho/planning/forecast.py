"""The cost of a programme and what it leaves of the parasite, with their slopes, in the limit."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxecho.numerics.compiling import program
from jaxecho.planning.chance import Future, stopped_at_a_round, until_the_present
from jaxecho.planning.stress import Setback, stressed_life_cycle
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.people import diagnosed, discounts
from jaxecho.transmission.scenario.goal import OF_PEOPLE, Stress
from jaxecho.transmission.scenario.parts import (
    Run,
    animals_by_place,
    dogs_by_place,
    has_season,
    place_names_of,
    prices_of_charges,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import all_measures, with_only
from jaxecho.transmission.solvers.cycle import pooled
from jaxecho.transmission.solvers.equilibrium import r0_and_start

_FEWEST_STEPS_A_YEAR, _FEW_DIRECTIONS, _SHARPNESS = 10, 12, 30
_HOPELESS, _NO_CHANCE = 20.0, -1e12


class _Setting(eqx.Module):
    scenario: Scenario
    state: list[Array]
    """The leaves of each place's state at the present."""
    past: Float[Array, "place 1+step"]
    """The contamination before the history, and in each of its steps."""
    prices: Float[Array, " charge"]
    discount_rate: Array
    setback: Setback | None
    goal: str = eqx.field(static=True)
    places_needed: int = eqx.field(static=True)


class _Target(NamedTuple):
    """Times are in years from the present."""

    year: Any
    left_out: Any
    weights: Float[Any, "2 level"] | None
    """For people: of each step's contamination in the goal, and in the present incidence."""


class Outlook(NamedTuple):
    """The cost, what remains, and the cost of the dearest year."""

    whole: Float[Any, " 3"]
    slopes: Float[Any, "3 direction"]
    by_place: Float[Any, "2 place"]


def _in_a_place(
    setting: _Setting, state: list[Array], past: Array, control: Control, target: _Target
) -> tuple[Float[Array, " 2"], Float[Array, " year"]]:
    """The cost and what remains, and what is spent in each year."""
    future = Future(dataclasses.replace(setting.scenario, control=control), state)
    model, course, times = future.model, future.course, future.times
    step, year = model.step, target.year
    spent = course.used @ setting.prices
    spent = jnp.where(times < year - step / 2, spent, 0.0)
    cost, width = spent @ (1 + setting.discount_rate) ** -(times + step / 2), round(1 / step)
    by_year = jnp.pad(spent, (0, -spent.size % width)).reshape(-1, width).sum(axis=1)

    if setting.goal == "elimination":
        remaining = future.log_lineages(year, setting.places_needed > 0)
    elif target.weights is not None:
        levels = model.dogs.population.count * jnp.concatenate([past, course.contamination])
        cases, at_present = model.here.total(target.weights @ levels)
        remaining = jnp.log(cases / (at_present + 1e-100) + 1e-100)
    else:
        last_year = jnp.round(year / step).astype(int) - np.arange(1, width + 1)
        ends = jax.tree.map(lambda series: series[last_year], course)
        if setting.goal == "dog_prevalence":
            shares = ends.dogs @ model.dogs.population.shares
        else:
            shares = model.herd_prevalences(ends.state.herds, ends.end)[:, 0]
            shares *= model.herds.herd.count[0] > 0
        remaining = jnp.log(shares.mean() + 1e-100)
    return jnp.stack([cost, remaining]), by_year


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


def _outcome(setting: _Setting, control: Control, target: _Target) -> tuple[Array, Array]:
    scenario, left_out = setting.scenario, target.left_out
    if setting.setback is not None:
        control = setting.setback.control(control, scenario.run.origin)
    by_place, by_year = over_places(
        scenario.places,
        lambda state, past: _in_a_place(setting, state, past, control, target),
        setting.state,
        setting.past,
    )
    costs, each = by_place.T
    if setting.places_needed and setting.goal == "elimination":
        remaining = _too_few_free(jnp.where(left_out, _HOPELESS, each), setting.places_needed)
    elif setting.places_needed:
        best = each[jnp.argsort(jnp.where(left_out, jnp.inf, each))[: setting.places_needed]]
        remaining = jax.nn.logsumexp(_SHARPNESS * best) / _SHARPNESS
    elif setting.goal in ("elimination", *OF_PEOPLE) or scenario.places is None:
        remaining = each[0]
    else:
        is_of_dogs = setting.goal == "dog_prevalence"
        hosts = dogs_by_place(scenario) if is_of_dogs else animals_by_place(scenario)[:, 0]
        remaining = jnp.log(pooled(jnp.exp(each), hosts))
    return jnp.stack([costs.sum(), remaining, by_year.sum(axis=0).max()]), by_place.T


@program
def _with_slopes(
    setting: _Setting, control: Control, directions: Control, target: _Target
) -> tuple[Array, ...]:
    def outcome(own: Control) -> tuple[Array, Array]:
        return _outcome(setting, own, target)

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
    return whole, jax.vmap(backwards)(jnp.eye(3))[0], by_place


def _moved(value: Array, directions: Array, x: Array) -> Array:
    # A key that no direction moves may have an infinite slope, which must not reach the others.
    change = jnp.tensordot(x, directions, 1)
    return value + jnp.where((directions != 0).any(axis=0), change, 0.0)


class Forecast:
    """Runs the limit for up to `years`, at a coarse step that still sees every round of dosing.

    What remains is log Λ for elimination, the log of the discounted cases for DALYs, and otherwise
    the log of the last year's prevalence or incidence. With stresses, it is nearly the most under
    any of them.
    """

    def __init__(
        self, scenario: Scenario, years: float, shortest_round: float, stresses: Sequence[Stress]
    ) -> None:
        self.step = 1 / max(_FEWEST_STEPS_A_YEAR, math.ceil(1 / shortest_round - 1e-9))
        self.scenario, self.years = scenario, years
        self.setting = self._setting(scenario, None)
        self.stressed = [
            self._setting(stressed_life_cycle(scenario, each), Setback.of(each))
            for each in stresses
        ]
        if scenario.records is not None:
            # The records say where things stand, so a stress begins at the present.
            present: Any = {"state": self.setting.state, "past": self.setting.past}
            self.stressed = [dataclasses.replace(setting, **present) for setting in self.stressed]
        self._weights = functools.cache(self._weights_for)

    def _setting(self, scenario: Scenario, setback: Setback | None) -> _Setting:
        goal, prices, given = scenario.plan, scenario.prices, scenario.run
        assert goal is not None and prices is not None
        (r0, start), is_dated = r0_and_start(scenario), given.present is not None
        is_steady = given.initial_dog_prevalence is None and (r0 > 1.05 or is_dated)
        is_steady &= scenario.places is None or is_dated
        is_steady &= not has_season(scenario)
        run = Run(0.0 if is_steady else given.burn_in, self.years, self.step, None, given.present)
        bare = with_only(scenario, ())
        done = tuple(map(stopped_at_a_round, all_measures(bare)))
        coarse = dataclasses.replace(bare, run=run, history=done)
        began = min((float(measure.start) for measure in scenario.history), default=run.origin)
        history = self.step * np.arange(
            -run.outputs_in(run.origin - began) * run.steps_per_output, 0
        )
        state, past = until_the_present(coarse, start, history)
        return _Setting(
            coarse,
            state,
            past,
            prices_of_charges(prices),
            prices.discount_rate,
            setback,
            goal.goal,
            goal.places_needed(len(place_names_of(scenario))),
        )

    def _weights_for(self, year: float) -> np.ndarray | None:
        setting, people = self.setting, self.scenario.people
        if people is None or setting.goal not in OF_PEOPLE:
            return None
        ahead = self.step * np.arange(round(self.years / self.step) + 1)
        history = self.step * np.arange(1 - setting.past.shape[1], 0)
        starts = np.concatenate([[-np.inf], history, ahead])
        edges, weights = np.array([year - 1, year]), np.array([people.incidence.middle])
        if setting.goal == "dalys":
            edges = np.append(np.arange(math.ceil(self.years)), self.years)
            weights = discounts(float(setting.discount_rate), edges)
        at_present, by_span = diagnosed(people.delay.middle, people.delay_shape, starts, edges)
        if people.is_before_control and self.scenario.history:
            at_present = (np.arange(starts.size) == 0).astype(float)
        return np.stack([by_span @ weights, at_present])

    def target(self, year: float, left_out: Sequence[int] = ()) -> _Target:
        steps = math.floor((year - self.scenario.run.origin) / self.step + 1e-9)
        on_grid = np.float64(self.step * steps)
        is_left_out = np.isin(range(dogs_by_place(self.scenario).size), left_out)
        return _Target(on_grid, is_left_out, self._weights(on_grid))

    def __call__(
        self, control: Control, directions: Control, year: float, left_out: Sequence[int] = ()
    ) -> Outlook:
        """The slopes are along the first axis of `directions`.

        For a goal in a share of places, those that are `left_out` do not count.
        """
        target = self.target(year, left_out)
        own, *stressed = each = [
            Outlook(*map(np.array, _with_slopes(setting, control, directions, target)))
            for setting in (self.setting, *self.stressed)
        ]
        if stressed:
            remaining = _SHARPNESS * np.array([outlook.whole[1] for outlook in each])
            own.slopes[1] = special.softmax(remaining) @ [outlook.slopes[1] for outlook in each]
            own.whole[1] = special.logsumexp(remaining) / _SHARPNESS
        return own

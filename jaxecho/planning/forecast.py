"""The mean-field forecast: a programme's cost and the infection left, with their slopes."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from scipy import special

from jaxecho.numerics.batching import stacked
from jaxecho.numerics.compiling import program
from jaxecho.planning.chance import Projection, until_the_present, with_history_ended
from jaxecho.planning.design import Directions
from jaxecho.planning.stress import Setback, stressed_life_cycle
from jaxecho.replicates import hardware
from jaxecho.replicates.batches import RowMap
from jaxecho.replicates.lockstep import in_a_batch
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.measures.base import Control, Measure
from jaxecho.transmission.people import diagnosed, discount_factors
from jaxecho.transmission.scenario.fields import (
    Run,
    animals_by_place,
    dogs_by_place,
    first_change,
    has_season,
    place_names_of,
    prices_of_charges,
)
from jaxecho.transmission.scenario.goal import GOALS_FOR_PEOPLE, Stress
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.cycle import pooled_over_places
from jaxecho.transmission.solvers.equilibrium import r0_and_start

_FEWEST_STEPS_A_YEAR = 10
_FEW_DIRECTIONS = 12
_WIDEST = 64
_SHARPNESS = 30
_HOPELESS = 20.0
_NO_CHANCE = -1e12


class Setting(eqx.Module):
    """All that a forecast needs beside the control and the target."""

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


class Target(NamedTuple):
    """Times are in years from the present."""

    year: PyTree
    left_out: PyTree
    weights: Float[np.ndarray, "2 level"] | None
    """For people: of each step's contamination in the goal, and in the present incidence."""


class _Question(NamedTuple):
    control: Control
    directions: Directions
    target: Target


class Outlook(NamedTuple):
    """The cost, what remains, and the cost of the dearest year."""

    totals: Float[np.ndarray, " 3"]
    slopes: Float[np.ndarray, "3 direction"]
    by_place: Float[np.ndarray, "2 place"]


def _in_a_place(
    setting: Setting, control: Control, target: Target, state: list[Array], past: Array
) -> tuple[Float[Array, " 2"], Float[Array, " year"]]:
    """The cost and what remains, and what is spent in each year."""
    projection = Projection(dataclasses.replace(setting.scenario, control=control), state)
    model, course = projection.model, projection.course
    step, times = model.step, projection.times
    spent = course.used @ setting.prices
    spent = jnp.where(times < target.year - step / 2, spent, 0.0)
    cost = spent @ (1 + setting.discount_rate) ** -(times + step / 2)
    steps_a_year = round(1 / step)
    by_year = jnp.pad(spent, (0, -spent.size % steps_a_year)).reshape(-1, steps_a_year).sum(axis=1)

    if setting.goal == "elimination":
        remaining = projection.log_lineages(target.year, setting.places_needed > 0)
    elif target.weights is not None:
        levels = model.dogs.population.count * jnp.concatenate([past, course.contamination])
        cases, at_present = model.here.total(target.weights @ levels)
        remaining = jnp.log(cases / (at_present + 1e-100) + 1e-100)
    else:
        last_year = jnp.round(target.year / step).astype(int) - np.arange(1, steps_a_year + 1)
        ends = jax.tree.map(lambda series: series[last_year], course)
        if setting.goal == "dog_prevalence":
            shares = ends.dogs @ model.dogs.population.shares
        else:
            shares = model.herd_prevalences(ends.state.herds, ends.end)[:, 0]
            shares *= jnp.asarray(model.herds.herd.count[0] > 0, float)
        remaining = jnp.log(shares.mean() + 1e-100)
    return jnp.stack([cost, remaining]), by_year


def _too_few_free(log_lineages: Float[Array, " place"], needed: int) -> Array:
    """The log Λ whose e^(−Λ) is the chance that enough places are free, if they are independent."""
    lineages = jnp.exp(log_lineages)

    def add_place(so_far: Array, in_place: Array) -> tuple[Array, None]:
        one_more = jnp.append(_NO_CHANCE, so_far[:-1]) - in_place
        return jnp.logaddexp(so_far + jnp.log(-jnp.expm1(-in_place)), one_more), None

    none_free = jnp.full(lineages.size + 1, _NO_CHANCE).at[0].set(0.0)
    log_chances = jax.lax.scan(add_place, none_free, lineages)[0]
    too_few, enough = jax.nn.logsumexp(log_chances[:needed]), jax.nn.logsumexp(log_chances[needed:])
    # Near certainty, the chance of enough rounds to 1, and Λ is the chance of too few.
    return jnp.where(too_few < -20, too_few, jnp.log(jnp.maximum(-enough, 1e-10)))


def outcome_of(setting: Setting, control: Control, target: Target) -> tuple[Array, Array]:
    scenario = setting.scenario
    if setting.setback is not None:
        control = setting.setback.control(control, scenario.run.origin)
    in_a_place = functools.partial(_in_a_place, setting, control, target)
    by_place, by_year = over_places(scenario.places, in_a_place, setting.state, setting.past)
    costs, left_by_place = by_place.T
    if setting.places_needed and setting.goal == "elimination":
        log_lineages = jnp.where(target.left_out, _HOPELESS, left_by_place)
        remaining = _too_few_free(log_lineages, setting.places_needed)
    elif setting.places_needed:
        order = jnp.argsort(jnp.where(target.left_out, jnp.inf, left_by_place))
        best = left_by_place[order[: setting.places_needed]]
        remaining = jax.nn.logsumexp(_SHARPNESS * best) / _SHARPNESS
    elif setting.goal in ("elimination", *GOALS_FOR_PEOPLE) or scenario.places is None:
        remaining = left_by_place[0]
    else:
        is_of_dogs = setting.goal == "dog_prevalence"
        hosts = dogs_by_place(scenario) if is_of_dogs else animals_by_place(scenario)[:, 0]
        remaining = jnp.log(pooled_over_places(jnp.exp(left_by_place), hosts))
    return jnp.stack([costs.sum(), remaining, by_year.sum(axis=0).max()]), by_place.T


def _with_slopes(setting: Setting, question: _Question) -> tuple[Array, ...]:
    control, directions, target = question

    # Only the open keys are differentiated. The rest would double the program, to no use.
    def along(x: Array) -> tuple[Array, Array]:
        pairs = zip(control, directions, strict=True)
        return outcome_of(setting, tuple(_moved(*pair, x) for pair in pairs), target)

    here = jnp.zeros(max(map(len, jax.tree.leaves(directions)), default=1))
    if here.size <= _FEW_DIRECTIONS:
        along_one = functools.partial(jax.jvp, along, (here,), has_aux=True)
        return jax.vmap(along_one, out_axes=(None, 1, None))((jnp.eye(here.size),))
    # One pass backwards gives the slope in every place.
    totals, backwards, by_place = jax.vjp(along, here, has_aux=True)
    return totals, jax.vmap(backwards)(jnp.eye(3))[0], by_place


def _moved(measure: Measure, by_key: dict[str, Array], x: Array) -> Measure:
    for key, directions in by_key.items():
        # A key that no direction moves may have an infinite slope, which must not reach the others.
        change = jnp.where((directions != 0).any(axis=0), jnp.tensordot(x, directions, 1), 0.0)
        measure = dataclasses.replace(measure, **{key: getattr(measure, key) + change})
    return measure


_one_forecast, _many_forecasts = program(_with_slopes), RowMap(_with_slopes)


def _outlooks(setting: Setting, questions: Sequence[_Question]) -> list[Outlook]:
    if not hardware.is_wide():
        return [Outlook(*map(np.array, _one_forecast(setting, one))) for one in questions]
    # Every batch has one width, so that there is one program however many searches are left.
    size = min(hardware.batch_size(1, replicate_bytes=1), _WIDEST)
    stacks = _many_forecasts.gathered(setting, rows=stacked(questions), size=size)
    return list(itertools.starmap(Outlook, zip(*stacks, strict=True)))


def _under_all(planned: Outlook, *stressed: Outlook) -> Outlook:
    """The planned outlook, but with nearly the most that remains under any stress."""
    if stressed:
        outlooks = planned, *stressed
        remaining = _SHARPNESS * np.array([outlook.totals[1] for outlook in outlooks])
        planned.slopes[1] = special.softmax(remaining) @ [o.slopes[1] for o in outlooks]
        planned.totals[1] = special.logsumexp(remaining) / _SHARPNESS
    return planned


class Forecast:
    """Runs the mean field for up to `years`, at a coarse step that sees every round of dosing.

    What remains is log Λ for elimination, the log of the discounted cases for DALYs, and otherwise
    the log of the last year's prevalence or incidence. With stresses, it is nearly the most under
    any of them.
    """

    def __init__(
        self, scenario: Scenario, years: float, shortest_round: float, stresses: Sequence[Stress]
    ) -> None:
        self.step = 1 / max(_FEWEST_STEPS_A_YEAR, math.ceil(1 / shortest_round - 1e-9))
        self.scenario = scenario
        self.years = years
        self.setting = self._setting(scenario, None)
        self.stressed = [
            self._setting(stressed_life_cycle(scenario, stress), Setback.of(stress))
            for stress in stresses
        ]
        self._weights = functools.cache(self._weights_for)

    def _setting(self, scenario: Scenario, setback: Setback | None) -> Setting:
        goal, prices = scenario.plan, scenario.prices
        assert goal is not None and prices is not None
        r0, start = map(np.asarray, r0_and_start(scenario))
        is_dated = scenario.run.present is not None
        is_steady = scenario.run.initial_dog_prevalence is None and (r0 > 1.05 or is_dated)
        is_steady &= scenario.places is None or is_dated
        is_steady &= not has_season(scenario)
        burn_in = 0.0 if is_steady else scenario.run.burn_in
        run = Run(burn_in, self.years, self.step, None, scenario.run.present)
        coarse = dataclasses.replace(with_history_ended(with_only(scenario, ())), run=run)
        if setback is not None and self.scenario.records is not None:
            # The records say where things stand, so a stress begins at the present.
            state, past = self.setting.state, self.setting.past
        else:
            began = first_change(scenario.history, scenario.drift, run.origin)
            steps = run.outputs_in(run.origin - began) * run.steps_per_output
            state, past = until_the_present(coarse, start, self.step * np.arange(-steps, 0))
        charges = prices_of_charges(prices), prices.discount_rate
        needed = goal.places_needed(len(place_names_of(scenario)))
        return Setting(coarse, state, past, *charges, setback, goal.goal, needed)

    def _weights_for(self, year: float) -> np.ndarray | None:
        setting = self.setting
        people = self.scenario.people
        if people is None or setting.goal not in GOALS_FOR_PEOPLE:
            return None
        ahead = self.step * np.arange(round(self.years / self.step) + 1)
        history = self.step * np.arange(1 - setting.past.shape[1], 0)
        starts = np.concatenate([[-np.inf], history, ahead])
        edges = np.array([year - 1, year])
        weights = np.array([people.incidence.middle])
        if setting.goal == "dalys":
            edges = np.append(np.arange(math.ceil(self.years)), self.years)
            weights = discount_factors(float(setting.discount_rate), edges)
        at_present, by_span = diagnosed(people.delay_law(), starts, edges)
        if people.is_before_control and (self.scenario.history or self.scenario.drift):
            at_present = (np.arange(starts.size) == 0).astype(float)
        return np.stack([by_span @ weights, at_present])

    def target(self, year: float, left_out: Sequence[int] = ()) -> Target:
        steps = math.floor((year - self.scenario.run.origin) / self.step + 1e-9)
        on_grid = np.float64(self.step * steps)
        is_left_out = np.isin(range(dogs_by_place(self.scenario).size), left_out)
        return Target(on_grid, is_left_out, self._weights(on_grid))

    def __call__(
        self, control: Control, directions: Directions, year: float, left_out: Sequence[int] = ()
    ) -> Outlook:
        """The slopes are along the first axis of `directions`.

        For a goal in a share of places, those that are `left_out` do not count.
        """
        question = _Question(control, directions, self.target(year, left_out))
        return in_a_batch(self._answers, question)

    def _answers(self, questions: list[_Question]) -> list[Outlook]:
        settings = self.setting, *self.stressed
        return list(map(_under_all, *(_outlooks(setting, questions) for setting in settings)))

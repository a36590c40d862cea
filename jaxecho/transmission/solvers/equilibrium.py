"""The mean-field model when nothing changes: R₀, the endemic state, and calibration.

With a season they are those of the cycle that repeats each year. Every function is differentiable
in the scenario.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.batching import entry
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.precision import in_either_precision, in_float64, is_traced, nan_unless
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.tuples import WithExtras
from jaxecho.transmission.hosts.livestock.biology import MOST_CARCASS_FACTOR
from jaxecho.transmission.hosts.livestock.mean import steady_meals, steady_prevalences
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.scenario.fields import (
    animals_by_place,
    dogs_by_place,
    has_season,
    seasons_of,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import (
    all_measures,
    timeless,
    with_transmission,
    with_values,
    without_places,
)
from jaxecho.transmission.solvers import periodic, steady
from jaxecho.transmission.solvers.cycle import by_host, by_place, life_cycle, pooled_over_places

_LOG_CARCASS_FACTORS = -16.0, np.log(2 * MOST_CARCASS_FACTOR)


class _EquilibriumColumns(NamedTuple):
    dog_prevalence: Array
    sheep_prevalence: Array
    """Among living sheep."""
    slaughter_prevalence: Array
    dog_infection_rate: Array
    """β, infections per dog per year."""
    carcass_rate: Array
    """κ¹, carcasses per dog per year."""
    contact_rate: Array
    """κ², contacts per sheep per year."""
    shedding_prevalence: Array
    """Of dogs whose worms are past any prepatent period."""


class Equilibrium(WithExtras, _EquilibriumColumns):
    by_host: dict[str, Array]
    """Prevalences in each group of dogs and each further herd, such as "prevalence[goats]"."""
    by_place: dict[str, Float[Array, " place"]]
    """Every prevalence in each place, and its "r0" if all other places were kept clear."""

    _extras = ("by_host", "by_place")


def _falling_root(excess: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where a falling function crosses 0. Two Newton steps from there carry the derivatives."""
    root = bisect(lambda x: jax.lax.stop_gradient(excess(x)) > 0, low, high, 48)
    for _ in range(2):
        value, slope = jax.jvp(excess, (root,), (jnp.ones(()),))
        usable = (root > low) & (slope < 0)
        root = root - jnp.where(usable, value / jnp.where(usable, slope, 1.0), 0.0)
    return root


class _Means(NamedTuple):
    """The endemic state over a year, with a last axis of places."""

    shedding: Float[Array, " place"]
    rates: Float[Array, " place"]
    infected: Float[Array, " place"]
    groups: Float[Array, "group place"]
    living: Float[Array, "herd place"]
    slaughtered: Float[Array, "herd place"]


def _solution(scenario: Scenario, r0: Array, matrix: Array, means: _Means) -> dict[str, PyTree]:
    def yearly_totals() -> tuple[Array, Array]:
        herds = life_cycle(scenario).herds
        fed = jax.vmap(lambda herd: herd.carcass_factor / herd.mean_lifespan)(herds.animals)
        return fed @ herds.count, herds.contacts[0]

    dogs, animals = dogs_by_place(scenario), animals_by_place(scenario)
    carcasses, contacts = over_places(scenario.places, yearly_totals)
    if places := by_place(scenario, means.infected, means.groups, means.living, means.slaughtered):
        places["r0"] = steady.local_reproduction_numbers(matrix)
    living = pooled_over_places(means.living, animals)
    slaughtered = pooled_over_places(means.slaughtered, animals)
    per_animal = carcasses.sum() / dogs.sum(), contacts.sum() / scenario.sheep.count
    shedding, rate, infected = (pooled_over_places(series, dogs) for series in means[:3])
    return {
        "r0": r0,
        "matrix": matrix,
        "shedding": means.shedding,
        "columns": (infected, living[0], slaughtered[0], rate, *per_animal, shedding),
        "by_host": by_host(scenario, pooled_over_places(means.groups, dogs), living, slaughtered),
        "by_place": places,
    }


@program
def _solve_steady(scenario: Scenario) -> dict[str, PyTree]:
    cycle = steady.SteadyCycle(scenario)
    matrix, shedding = cycle.next_generation(), cycle.endemic()
    contamination = cycle.contamination(shedding)
    rates = cycle.infection_rates(cycle.meals(contamination).sum(axis=1))

    def livestock(contamination: Array) -> tuple[Array, Array]:
        return jax.vmap(steady_prevalences, (0, None))(life_cycle(scenario).herds, contamination)

    living, slaughtered = over_places(scenario.places, livestock, contamination)
    infected, groups = jax.vmap(cycle.infected)(rates), jax.vmap(cycle.infected.by_group)(rates)
    means = _Means(shedding, rates, infected, groups.T, living.T, slaughtered.T)
    return _solution(scenario, steady.reproduction_number(matrix), matrix, means)


@program
def _solve_periodic(scenario: Scenario) -> dict[str, PyTree]:
    cycle = periodic.PeriodicCycle.of(scenario)
    shedding = cycle.endemic()
    rates = cycle.turn(shedding)[0]
    living, slaughtered = cycle.mean_prevalences(shedding)
    groups = jax.vmap(cycle.infected.mean_by_group)(rates).T
    infected = cycle.infected.shares @ groups
    means = _Means(shedding.mean(1), rates.mean(1), infected, groups, living.T, slaughtered.T)
    return _solution(scenario, *cycle.next_generation().reproduction(), means)


def _solve(scenario: Scenario) -> dict[str, PyTree]:
    if has_season(scenario):
        return _solve_periodic(periodic.with_season_only(scenario))
    return _solve_steady(timeless(scenario))


def _nan_if_seasonal(scenario: Scenario, results: PyTree) -> PyTree:
    """NaN if a trace has slipped a season into a scenario that was read with none."""
    if has_season(scenario) or not is_traced(seasons := seasons_of(scenario)):
        return results
    is_flat = jnp.array([jnp.all(season == season[0]) for season in seasons]).all()
    return nan_unless(is_flat, results)


@in_float64
def equilibrium(scenario: Scenario) -> Equilibrium:
    """The endemic state with no control. The prevalences are 0 if R₀ is at most 1.

    With a season, the state repeats each year, and these are its yearly means.

    Args:
        scenario: From `read_scenario`.

    Returns:
        The shares of dogs, of living sheep and of slaughtered sheep that are infected, and the
        infections of a dog in a year. All are differentiable in the scenario.
    """
    solution = _nan_if_seasonal(scenario, _solve(scenario))
    extras = {name: solution[name] for name in Equilibrium._extras}
    return Equilibrium(*solution["columns"], **extras)


@brief_program
def _under_control(scenario: Scenario, year: Array) -> dict[str, Array]:
    matrix = steady.under_control(scenario, year)
    return {"r0": steady.reproduction_number(matrix), "matrix": matrix}


@program
def _under_control_periodic(scenario: Scenario, year: Array) -> dict[str, Array]:
    number, matrix = periodic.slopes_under_control(scenario, year).reproduction()
    return {"r0": number, "matrix": matrix}


@in_float64
def reproduction(scenario: Scenario, at: ArrayLike | None) -> dict[str, PyTree]:
    """The "r0" and the next-generation "matrix", with no control or under that of the year `at`."""
    if at is None:
        return _nan_if_seasonal(scenario, _solve(scenario))
    measures = all_measures(scenario)
    year = jnp.asarray(at, float)
    if scenario.drift is not None:
        scenario = with_transmission(scenario, scenario.drift.at(year))
    if has_season(scenario):
        return _under_control_periodic(periodic.with_season_only(scenario, measures), year)
    return _nan_if_seasonal(scenario, _under_control(timeless(scenario, measures), year))


@in_float64
def r0(scenario: Scenario, *, at: ArrayLike | None = None) -> Array:
    """The dogs that one infected dog infects, by way of livestock, where no other is infected.

    With a season, it is the spectral radius of the periodic next-generation operator: the factor
    by which infections grow in a generation, once their dates in the year have settled.

    Args:
        scenario: From `read_scenario`.
        at: A year. If given, the control that is in force then is taken to be kept up, with
            rounds that are as likely to fall at any time of year. So is the drift of that year, and
            any `[habits]` that the control changes have changed in full.

    Returns:
        R₀. The parasite persists if it is above 1. It is differentiable in the scenario.

    Examples:
        >>> import jaxecho as je
        >>> round(float(je.r0(je.read_scenario("example:kazakhstan"))), 3)
        1.256
    """
    return reproduction(scenario, at)["r0"]


@brief_program
def _published_r0(scenario: Scenario, dog_prevalence: Array) -> Array:
    dogs = scenario.dogs
    sheep = entry(life_cycle(without_places(scenario)).herds, 0)
    shedding = jnp.maximum(dog_prevalence, steady.ALMOST_NONE)
    infected = jnp.maximum(steady_prevalences(sheep, shedding)[1], 1e-100)
    contacts = sheep.animals.contact_shape * sheep.animals.contact_scale
    infective = steady_meals(sheep, shedding) / dogs.count * sheep.animals.mean_lifespan
    return contacts * infective / infected / (1 / dogs.mean_lifespan + 1 / dogs.published_length())


@in_float64
def published_r0(scenario: Scenario, *, dog_prevalence: ArrayLike | None = None) -> Array:
    """The 2011 paper's φω/α₁. It is not a threshold: infection can die out while it is above 1.

    It has no groups, herds, places or season.

    Args:
        scenario: From `read_scenario`.
        dog_prevalence: The share of dogs infected at which ω, the share of infected sheep that are
            infective, is taken. By default it is the equilibrium's. The paper took its survey's
            0.23.

    Returns:
        The number.
    """
    if dog_prevalence is None:
        dog_prevalence = equilibrium(scenario).dog_prevalence
    return _published_r0(timeless(scenario), jnp.asarray(dog_prevalence, float))


@program
def _calibration(scenario: Scenario, dog_prevalence: Array) -> tuple[Array, Array]:
    if scenario.places is not None:
        return _calibration_over_places(scenario, dog_prevalence)
    cycle = steady.SteadyCycle(with_values(scenario, {"sheep.carcass_factor": 1.0}))
    rate = cycle.rate_for(dog_prevalence)
    shedding = cycle.shedding(rate)
    meals_per_dog = cycle.meals(shedding[None])[0] / scenario.dogs.count
    return (rate - meals_per_dog[1:].sum()) / meals_per_dog[0], shedding


def _calibration_over_places(scenario: Scenario, dog_prevalence: Array) -> tuple[Array, Array]:
    def state(log_factor: Array) -> _EquilibriumColumns:
        changed = with_values(scenario, {"sheep.carcass_factor": jnp.exp(log_factor)})
        return _EquilibriumColumns(*_solve_steady(changed)["columns"])

    low, high = _LOG_CARCASS_FACTORS
    root = _falling_root(lambda x: dog_prevalence - state(x).dog_prevalence, low, high)
    return jnp.where(root <= low + 1e-6, -1.0, jnp.exp(root)), state(root).shedding_prevalence


@program
def _calibration_periodic(scenario: Scenario, dog_prevalence: Array) -> tuple[Array, Array]:
    cycle = periodic.PeriodicCycle.of(scenario)
    factor = cycle.carcass_factor_for(dog_prevalence, *np.exp(_LOG_CARCASS_FACTORS))
    shedding = cycle.with_carcass_factor(factor).endemic()
    return factor, pooled_over_places(shedding.mean(axis=1), dogs_by_place(scenario))


@in_float64
def calibration(scenario: Scenario, dog_prevalence: ArrayLike) -> tuple[Array, Array]:
    """The sheep's carcass factor for this dog prevalence, and the share of dogs then shedding."""
    target = jnp.asarray(dog_prevalence, float)
    if has_season(scenario):
        return _calibration_periodic(periodic.with_season_only(scenario), target)
    return _nan_if_seasonal(scenario, _calibration(timeless(scenario), target))


@in_float64
def calibrate(scenario: Scenario, *, dog_prevalence: ArrayLike) -> Scenario:
    """Set the share of carcasses that reach dogs, to match a surveyed prevalence.

    Args:
        scenario: From `read_scenario`.
        dog_prevalence: The share of dogs that should be infected at equilibrium, with no control.
            With a season, it is the yearly mean.

    Returns:
        The scenario with that `sheep.carcass_factor`.

    Raises:
        InputError: If no factor gives that prevalence.
    """
    if not is_traced(dog_prevalence) and not 0 < float(dog_prevalence) < 1:  # type: ignore[arg-type]
        raise InputError(Message("equilibrium.prevalence_not_a_share", prevalence=dog_prevalence))
    factor = calibration(scenario, dog_prevalence)[0]
    if is_traced(dog_prevalence):
        factor = nan_unless(jnp.greater(dog_prevalence, 0) & jnp.less(dog_prevalence, 1), factor)
    highest = MOST_CARCASS_FACTOR
    if not is_traced(factor) and not factor <= highest:
        raise InputError(Message("equilibrium.too_high", most=highest, prevalence=dog_prevalence))
    if not is_traced(factor) and factor < 0:
        raise InputError(Message("equilibrium.other_herds_suffice", prevalence=dog_prevalence))
    return scenario.replace(sheep={"carcass_factor": factor})


@in_either_precision
def r0_and_start(scenario: Scenario) -> tuple[Array, Float[Array, " place"]]:
    """R₀, and the shares of dogs shedding before a run, which are seeded if hardly any would be."""
    solution = _solve(scenario)
    endemic, matrix = solution["shedding"], solution["matrix"]
    if scenario.run.initial_dog_prevalence is not None:
        return solution["r0"], jnp.full(endemic.size, scenario.run.initial_dog_prevalence)
    # A dated scenario describes a real place, however little infection it has.
    threshold = 0.01 if scenario.run.present is None else 0.0
    persists = endemic > threshold
    if matrix.shape[1] > 1:
        # A place that others keep infected needs no seed of its own.
        from_others = jnp.where(np.eye(endemic.size, dtype=bool), 0, matrix) @ endemic
        persists |= persists.any() & (from_others > 0)
    return solution["r0"], jnp.where(persists | jnp.isnan(endemic), endemic, 0.1)

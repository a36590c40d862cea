"""One stochastic run as a pure function, for studies written under jit and vmap."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics import binomial, counters
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_either_precision, is_float32, too_coarse, unshared
from jaxecho.transmission.hosts.dogs.curves import CurveDogs
from jaxecho.transmission.hosts.dogs.numbering import group_sizes
from jaxecho.transmission.hosts.events import Clock, Stream
from jaxecho.transmission.hosts.livestock.ripening import CYST_CLOCK
from jaxecho.transmission.scenario.fields import (
    animals_by_place,
    dogs_by_place,
    has_season,
    livestock_of,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.cycle import by_host, by_place
from jaxecho.transmission.solvers.engine import RunLayout, in_all_runs, lead_in_years
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.stochastic import RunInputs

_USUAL_INFECTIONS, _MOST_INFECTIONS = 0.5, 2.0
"""For a dog in a year. They set the sizes of buffers, and so only the speed."""
_MOST_FLOAT32_STEPS = 100_000
"""Times are then known to a hundredth of a step."""
_MOST_FLOAT32_ANIMALS = 2**24


class Rollout(eqx.Module):
    """One run, about ten times a year. The burn-in ends at `time` 0, or at `run.present`.

    Attributes:
        time: In years.
        dog_prevalence: The share of dogs infected.
        sheep_prevalence: The share of living sheep infected.
        slaughter_prevalence: The share among sheep slaughtered since the time before; NaN if none.
        elimination_time: The year from which no host holds a parasite, or ∞.
        by_host: Prevalences in each group of dogs and each further herd, by name.
        by_place: Every prevalence, by time and place, if the scenario has places.
    """

    time: Float[Array, " time"]
    dog_prevalence: Float[Array, " time"]
    sheep_prevalence: Float[Array, " time"]
    slaughter_prevalence: Float[Array, " time"]
    elimination_time: Float[Array, ""]
    by_host: dict[str, Float[Array, " time"]]
    by_place: dict[str, Float[Array, "time place"]]


@in_either_precision
def rollout(scenario: Scenario, key: PRNGKeyArray) -> Rollout:
    """Run a scenario once under its `control`, with the law of one replicate of `simulate`.

    It works under `jit` and `vmap`, over keys and over a scenario's parameters, in float32 too. A
    run counts whole animals, so it has no gradient; `time_course` has one.

    Args:
        scenario: Its population sizes and the keys of `run` are static.
        key: A JAX random key. Scenarios that share one share their random numbers.

    Returns:
        The prevalences through `time`, and the `elimination_time`. All are NaN if traced lifespans
        or lengths of infection have outgrown the scenario's own by more than about a tenth.
    """
    if not isinstance(scenario, Scenario):
        raise InputError(Message("simulate.rollout_needs_scenario"))
    if getattr(key, "dtype", None) == np.uint32:
        key = jax.random.wrap_key_data(key)
    if not jax.dtypes.issubdtype(getattr(key, "dtype", int), jax.dtypes.prng_key) or key.shape:
        raise InputError(Message("simulate.rollout_needs_one_key"))
    if is_float32() and (obstacle := _needs_float64(scenario)):
        raise too_coarse(f"rollout, with {obstacle},")
    bare = unshared(with_only(scenario, scenario.control))
    return Rollout(*_rollout(bare, r0_and_start(bare)[1], jax.random.bits(key, (2,), jnp.uint32)))


def _needs_float64(scenario: Scenario) -> str | None:
    run, herds = scenario.run, livestock_of(scenario).values()
    if (run.burn_in + run.years) / run.step > _MOST_FLOAT32_STEPS:
        return f"more than {_MOST_FLOAT32_STEPS:,} steps"
    if max(scenario.dogs.count, *(herd.count for herd in herds)) > _MOST_FLOAT32_ANIMALS:
        return f"more than {_MOST_FLOAT32_ANIMALS:,} animals of a kind"
    if isinstance(scenario.dogs, CurveDogs):
        return f"the dog model {scenario.dogs.model}"
    fertilities = scenario.fertility, *(herd.fertility for herd in scenario.herds)
    if any(fertility is not None and fertility.clock == CYST_CLOCK for fertility in fertilities):
        return "cysts that ripen by their own age"
    return "a season" if has_season(scenario) else None


@functools.partial(program, as_one_kernel=True)
def _rollout(scenario: Scenario, past: Array, words: Array) -> PyTree:
    scenario, past = jax.lax.stop_gradient((scenario, past))
    run, memory = scenario.run, scenario._memory
    dog_years = scenario.dogs.count * run.step
    layout = RunLayout(scenario, None, _USUAL_INFECTIONS * dog_years, _MOST_INFECTIONS * dog_years)
    life_shares, seed = layout.life_shares, counters.word(*words)
    weights = layout.first_cohorts().astype(float) * life_shares[:, None]

    def first_animals(number: Array, animals: Array) -> Array:
        stream = Clock(seed, jnp.int32(0), run.step).of_herd(number).stream(Stream.FIRST_ANIMALS)
        splits = binomial.splits(weights[number % len(weights)].ravel())
        return binomial.multinomial(stream, animals, splits).astype(jnp.int32)

    animals = animals_by_place(scenario)
    births = jax.vmap(first_animals)(jnp.arange(animals.size), jnp.array(animals, float).ravel())
    start = RunInputs(seed, births.reshape(-1, *weights.shape), life_shares, past, {})
    batch = jax.tree.map(lambda x: x[None], start)
    outputs = tuple(map(jnp.asarray, layout.outputs()))
    counts = in_all_runs(layout.setup, batch, lambda replicate: replicate.series(*outputs))
    has_room = layout.setup.life_steps.max() <= layout.ring - run.steps_per_output
    has_room &= lead_in_years(scenario, jnp) <= memory.dogs
    # A traced value that would have been refused shows as a contact rate of NaN.
    has_room &= ~jnp.isnan(scenario.sheep.contact_scale + past.sum())
    fields = _fields(scenario, {name: rows[0] for name, rows in counts.items()}, layout.lead)
    return jnp.asarray(run.times), *jax.tree.map(lambda x: jnp.where(has_room, x, jnp.nan), fields)


def _fields(scenario: Scenario, counts: dict[str, Array], lead: int) -> PyTree:
    """The fields of a Rollout after `time`, from numbers by place, time and group or herd."""
    run, dogs, animals = scenario.run, dogs_by_place(scenario), animals_by_place(scenario)
    shares = jnp.array([group.share for group in scenario.dog_groups] or [1.0])
    groups = group_sizes(shares / shares.sum(), dogs.tolist())
    names = "infected_dogs", "infected_living", "infected_deaths", "deaths"
    infected_dogs, living, infected, deaths = (counts[name][:, lead:].T for name in names)
    pairs = (infected_dogs, groups.T[:, None]), (living, animals.T[:, None]), (infected, deaths)
    overall = [positive.sum(axis=-1) / total.sum(axis=-1) for positive, total in pairs]
    in_places = [positive / total for positive, total in pairs]
    last = counts["last_parasite"].max()
    return (
        infected_dogs.sum(axis=(0, 2), dtype=float) / dogs.sum(),
        overall[1][0],
        overall[2][0],
        run.origin + jnp.where(last <= run.years, jnp.maximum(last, 0.0), jnp.inf),
        by_host(scenario, *overall),
        by_place(scenario, infected_dogs.sum(axis=0, dtype=float) / dogs[None], *in_places),
    )

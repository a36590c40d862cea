"""One stochastic run as a pure function, for studies written under jit and vmap."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64
from jaxecho.transmission.hosts.dogs.numbering import group_sizes
from jaxecho.transmission.scenario.fields import animals_by_place, dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.cycle import by_host, by_place
from jaxecho.transmission.solvers.engine import RunLayout, in_all_runs, lead_in_years
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.stochastic import RunInputs

_USUAL_INFECTIONS = 0.5
"""For a dog in a year. It sets the size of a buffer, and so only the speed."""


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


@in_float64
def rollout(scenario: Scenario, key: PRNGKeyArray) -> Rollout:
    """Run a scenario once under its `control`, with the law of one replicate of `simulate`.

    It works under `jit` and `vmap`, over keys and over a scenario's parameters. A run counts whole
    animals, so it has no gradient; `time_course` has one.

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
    bare = with_only(scenario, scenario.control)
    return Rollout(*_rollout(bare, r0_and_start(bare)[1], jax.random.bits(key, (3,), jnp.uint32)))


@program
def _rollout(scenario: Scenario, past: Array, words: Array) -> PyTree:
    scenario, past = jax.lax.stop_gradient((scenario, past))
    run, memory = scenario.run, scenario._memory
    layout = RunLayout(scenario, _USUAL_INFECTIONS * scenario.dogs.count * run.step, None)
    life_shares = layout.life_shares
    animals = animals_by_place(scenario)
    chances = layout.first_cohorts().astype(float) * life_shares[:, None]
    flat = (chances / chances.sum(axis=(1, 2), keepdims=True)).reshape(len(chances), -1)
    key = jax.random.fold_in(jax.random.wrap_key_data(words[:2], impl="threefry2x32"), words[2])
    births_key, run_key = jax.random.split(key)
    flat = jnp.broadcast_to(flat, (len(animals), *flat.shape))
    births = jax.random.multinomial(births_key, animals.astype(float), flat)
    births = births.reshape(len(animals), *chances.shape).astype(jnp.int32)

    start = RunInputs(jax.random.bits(run_key, dtype=jnp.uint64), births, life_shares, past, {})
    batch = jax.tree.map(lambda x: x[None], start)
    outputs = tuple(map(jnp.asarray, layout.outputs()))
    counts = in_all_runs(layout.setup, batch, lambda replicate: replicate.series(*outputs))
    has_room = layout.setup.life_steps.max() <= layout.ring - run.steps_per_output
    has_room &= lead_in_years(scenario, jnp) <= memory.dogs
    # A traced value that would have been refused shows as a contact rate of NaN.
    has_room &= ~jnp.isnan(scenario.sheep.contact_scale)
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

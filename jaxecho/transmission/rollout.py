"""One stochastic run as a pure function, for studies written under jit and vmap."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.dogs.biology import LONGEST_PREPATENT
from jaxecho.transmission.hosts.dogs.numbering import group_sizes
from jaxecho.transmission.scenario.parts import (
    animals_by_place,
    dogs_by_place,
    livestock_of,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.cycle import by_host, by_place
from jaxecho.transmission.solvers.engine import buffer_for, in_each
from jaxecho.transmission.solvers.equilibrium import r0_and_start
from jaxecho.transmission.solvers.stochastic import Setup, Sizes, Start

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
        raise InputError("rollout needs a Scenario. Make one with read_scenario(...).")
    if getattr(key, "dtype", None) == np.uint32:
        key = jax.random.wrap_key_data(key)
    if not jax.dtypes.issubdtype(getattr(key, "dtype", int), jax.dtypes.prng_key) or key.shape:
        raise InputError("rollout needs one key, such as jax.random.key(0). Use jax.vmap for more.")
    bare = with_only(scenario, scenario.control)
    return Rollout(*_rollout(bare, r0_and_start(bare)[1], jax.random.bits(key, (3,), jnp.uint32)))


@program
def _rollout(scenario: Scenario, past: Array, words: Array) -> tuple[Any, ...]:
    scenario, past = jax.lax.stop_gradient((scenario, past))
    run, dogs, memory = scenario.run, scenario.dogs, scenario._memory
    animals, width = animals_by_place(scenario), run.steps_per_output
    life_steps, life_shares = _lifespans(scenario)
    infections = _USUAL_INFECTIONS * dogs.count * run.step
    carcasses = infections * animals.sum(axis=1).max() / animals.sum()
    sizes = Sizes(
        buffer_for(infections), buffer_for(carcasses), int(LONGEST_PREPATENT / run.step), 1
    )
    ring = width * (int(memory.sheep / run.step + 1) // width + 2)
    first, lead = -run.outputs_in(run.burn_in), run.outputs_in(memory.dogs)
    numbers = np.arange(first - lead, run.outputs_in(run.years))

    # The first animals have length-biased lifespans, and are at a uniform point of them.
    steps_ago = (numbers[0] * width - 1 - np.arange(ring)) % ring + 1
    chances = (steps_ago[None, :, None] <= life_steps[:, None]) * life_shares[:, None]
    flat = (chances / chances.sum(axis=(1, 2), keepdims=True)).reshape(len(chances), -1)
    key = jax.random.fold_in(jax.random.wrap_key_data(words[:2], impl="threefry2x32"), words[2])
    births_key, run_key = jax.random.split(key)
    flat = jnp.broadcast_to(flat, (len(animals), *flat.shape))
    births = jax.random.multinomial(births_key, animals.astype(float), flat)
    births = births.reshape(len(animals), *chances.shape).astype(jnp.int32)

    start = Start(jax.random.bits(run_key, dtype=jnp.uint64), births, life_shares, past, {})
    setup = Setup(scenario, life_steps, np.array([0.0, NEVER]), sizes)
    records = in_each(
        setup,
        jax.tree.map(lambda x: x[None], start),
        lambda own: own.series(jnp.asarray(numbers), jnp.asarray(numbers < first)),
    )
    lives = [dogs.mean_lifespan, *(g.mean_lifespan for g in scenario.dog_groups)]
    longest = jnp.max(jnp.array([life for life in lives if life is not None]))
    has_room = (life_steps.max() <= ring - width) & (
        jnp.minimum(dogs.horizon(), 8 * longest) <= memory.dogs
    )
    # A traced value that would have been refused shows as a contact rate of NaN.
    has_room &= ~jnp.isnan(scenario.sheep.contact_scale)
    named = _named(scenario, {name: each[0] for name, each in records.items()}, lead)
    return jnp.asarray(run.times), *jax.tree.map(lambda x: jnp.where(has_room, x, jnp.nan), named)


def _lifespans(scenario: Scenario) -> tuple[Array, Array]:
    """By herd, in steps. A lifespan between two whole steps is shared between them."""
    herds, steps, shares = list(livestock_of(scenario).values()), [], []
    for herd in herds:
        whole, part = jnp.divmod(jnp.round(herd.slaughter_ages / scenario.run.step, 6), 1.0)
        missing = 0, 2 * (max(each.slaughter_ages.size for each in herds) - whole.size)
        weights = jnp.append(herd.slaughter_shares * (1 - part), herd.slaughter_shares * part)
        steps.append(jnp.pad(jnp.append(whole, whole + 1), missing, mode="edge"))
        shares.append(jnp.pad(weights, missing))
    return jnp.stack(steps).astype(jnp.int32), jnp.stack(shares)


def _named(scenario: Scenario, records: dict[str, Array], lead: int) -> tuple[Any, ...]:
    """The fields of a Rollout after `time`, from numbers by place, time and group or herd."""
    run, dogs, animals = scenario.run, dogs_by_place(scenario), animals_by_place(scenario)
    shares = jnp.array([group.share for group in scenario.dog_groups] or [1.0])
    groups = group_sizes(shares / shares.sum(), dogs.tolist())
    infected_dogs, living, infected, deaths = (
        records[name][:, lead:].T
        for name in ("infected_dogs", "infected_living", "infected_deaths", "deaths")
    )
    pairs = (infected_dogs, groups.T[:, None]), (living, animals.T[:, None]), (infected, deaths)
    whole = [some.sum(axis=-1) / every.sum(axis=-1) for some, every in pairs]
    apart = [some / every for some, every in pairs]
    last = records["last_parasite"].max()
    return (
        infected_dogs.sum(axis=(0, 2)) / dogs.sum(),
        whole[1][0],
        whole[2][0],
        run.origin + jnp.where(last <= run.years, jnp.maximum(last, 0.0), jnp.inf),
        by_host(scenario, *whole),
        by_place(scenario, infected_dogs.sum(axis=0) / dogs[None], *apart),
    )

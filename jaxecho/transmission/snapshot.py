"""Every animal's age and burden at one moment of a run, as surveys."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.random import Generator

from jaxecho.errors import InputError, require_whole
from jaxecho.messages import Message
from jaxecho.models.compound.clumps import Clumps
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.runner import MOST_REPLICATES, check_request
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.survey import MOST_HOSTS, Survey
from jaxecho.surveys.validation import LARGEST_COUNT, OLDEST_POSSIBLE_AGE
from jaxecho.transmission.hosts.dogs.numbering import Numbering
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import without_places
from jaxecho.transmission.simulate import PURPOSE
from jaxecho.transmission.solvers.cycle import life_cycle
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.uncertainty import Draws, Variants

_NOTE = Message("notes.synthetic_snapshot")

_Exposed = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Sheep's contact rates; and by span of life, their exposures and shares of cysts that survive."""


class Snapshot(NamedTuple):
    time: float
    dogs: Survey
    sheep: Survey


@in_float64
def snapshot(
    scenario: Scenario,
    *,
    time: float | None = None,
    replicate: int = 0,
    seed: int = 0,
    draws: Draws | None = None,
) -> Snapshot:
    """The living animals of one run of `simulate`, as surveys.

    The dogs are those of that run. The sheep have that run's ages and exposures, and their cysts
    are drawn afresh from those. With places, each animal's `group` is its place.

    Args:
        scenario: From `read_scenario`.
        time: In years. The nearest output is taken. By default, the end of the burn-in.
        replicate: Which run, counted from 0.
        seed: The same seed gives the same draws, however the work is divided.
        draws: Parameters for each run, as in `simulate`.

    Returns:
        The `time`, and synthetic surveys of the `sheep` and the `dogs`.

    Raises:
        InputError: If the time is outside the run.
    """
    check_request(1, seed)
    require_whole("replicate", replicate, 0, MOST_REPLICATES - 1)
    run = scenario.run
    time = run.origin if time is None else time
    first = run.origin - run.burn_in
    if not first <= time <= run.end:
        raise InputError(Message("simulate.snapshot_time", first=first, last=run.end, time=time))
    if scenario.sheep.count > MOST_HOSTS:
        raise InputError(Message("simulate.snapshot_too_large", most=MOST_HOSTS))
    variants = Variants.of(scenario, draws, replicate + 1)
    engine = Engine(scenario, variants)
    run_index = range(replicate, replicate + 1)
    drawn = variants.scenarios[replicate % len(variants.scenarios)]
    output = round((time - run.origin) / run.output_interval)
    flocks, by_slot = engine.state(engine.start(Streams(seed, PURPOSE, run_index), 1), output)
    generator = next(Streams(seed, "snapshot", run_index).generators())
    elapsed = round(output * run.output_interval, 9)
    dogs = _dogs(drawn, by_slot, elapsed, generator)
    return Snapshot(run.origin + elapsed, dogs, _sheep(drawn, flocks, generator))


def _survey(
    scenario: Scenario, source: Message, sizes: Sequence[int], age: np.ndarray, count: np.ndarray
) -> Survey:
    """`sizes` are the animals of each place, in order."""
    group = None if scenario.places is None else np.repeat(scenario.places.names, sizes)
    return Survey(age=age, count=count, group=group, _origin=Origin(source, notes=(_NOTE,)))


def _dogs(
    scenario: Scenario, by_slot: tuple[np.ndarray, ...], time: float, generator: Generator
) -> Survey:
    groups = life_cycle(without_places(scenario)).dogs
    numbering = Numbering(groups.shares, dogs_by_place(scenario).astype(int).tolist())
    dog, place = numbering.everyone()
    is_real = np.asarray(dog < numbering.ends[place, -1])
    lifespans = np.asarray(groups.mean_lifespans[numbering.group_of(dog, place)])[is_real]
    wipe, death, birth, certain, poisson_mean = (values[is_real] for values in by_slot)
    # A dog's life is known until its last wipe. Looking back from now, a birth is exponential.
    last_birth = time - generator.exponential(lifespans)
    known_birth = np.where(death > time, birth, np.maximum(birth, death))
    age = time - np.where(last_birth > wipe, last_birth, known_birth)
    worms = np.ceil(certain) + generator.poisson(np.clip(poisson_mean, 0, LARGEST_COUNT))
    # Ages are rounded up to days, which keeps a fit quick. Exponential lifespans have no end.
    age = np.minimum(np.ceil(age * 365.25) / 365.25, OLDEST_POSSIBLE_AGE)
    worms = np.minimum(worms, LARGEST_COUNT)
    return _survey(scenario, Message("simulate.simulated_dogs"), list(numbering.dogs), age, worms)


def _sheep(scenario: Scenario, flocks: dict[str, np.ndarray], generator: Generator) -> Survey:
    contacts = np.ones(1) if scenario.places is None else scenario.places.contact
    by_place = []
    for n, contact in enumerate(np.asarray(contacts)):
        flock = {key: values[n] for key, values in flocks.items()}
        by_place.append(_ages_and_cysts(scenario.sheep, contact, flock, generator))
    age, cysts = map(np.concatenate, zip(*by_place, strict=True))
    sizes = [ages.size for ages, _ in by_place]
    return _survey(scenario, Message("simulate.simulated_sheep"), sizes, age, cysts)


def _ages_and_cysts(
    sheep: Sheep, contact: float, flock: dict[str, np.ndarray], generator: Generator
) -> tuple[np.ndarray, np.ndarray]:
    cohort = generator.permutation(np.arange(flock["age"].size).repeat(flock["alive"].astype(int)))
    sort = (generator.random(cohort.size) > flock["sorts"].cumsum(axis=0)[:-1, cohort]).sum(axis=0)
    rate = generator.gamma(sheep.contact_shape, contact * sheep.contact_scale, cohort.size)
    exposures = -np.diff(flock["since"], axis=0, append=0.0)[:, cohort]
    cysts = _negative_binomial_cysts if sheep.clumps is None else _cysts
    exposed = rate, exposures, flock["surviving"][sort].T
    return np.round(flock["age"], 9)[cohort], cysts(sheep, exposed, generator)


def _negative_binomial_cysts(sheep: Sheep, exposed: _Exposed, generator: Generator) -> np.ndarray:
    rate, exposures, surviving = exposed
    # Counting empty clumps too makes the cysts of several clumps negative binomial.
    rate = rate / -np.expm1(-sheep.clump_shape * np.log1p(sheep.clump_scale))
    load = np.zeros(rate.size)
    for exposure, share in zip(exposures, surviving, strict=True):
        clumps = generator.poisson(np.clip(rate * exposure, 0, LARGEST_COUNT))
        load += share * generator.gamma(clumps * sheep.clump_shape, sheep.clump_scale)
    return generator.poisson(np.minimum(load, LARGEST_COUNT / 2))


def _cysts(sheep: Sheep, exposed: _Exposed, generator: Generator) -> np.ndarray:
    rate, exposures, surviving = exposed
    clumps = generator.poisson(np.clip(rate * exposures, 0, LARGEST_COUNT)).astype(float)
    key = jax.random.key(generator.integers(2**32), impl="threefry2x32")
    # The base class's method, unlike a built-in law's, counts no empty clumps.
    totals = jax.jit(Clumps.sample_total)(sheep.clump_law, key, clumps)
    swallowed = np.minimum(totals, LARGEST_COUNT)
    return np.minimum(generator.binomial(swallowed.astype(int), surviving).sum(0), LARGEST_COUNT)

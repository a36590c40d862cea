"""Every animal's age and burden at one moment of a run, as surveys."""

from typing import Any, NamedTuple

import jax
import numpy as np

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
from jaxecho.transmission.hosts.dogs.stochastic import Burdens
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.scenario.parts import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import without_places
from jaxecho.transmission.simulate import PURPOSE
from jaxecho.transmission.solvers.cycle import life_cycle
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.uncertainty import Draws, Variants

NOTE = Message("notes.synthetic_snapshot")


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
        time: In years. The nearest record is taken. By default, the end of the burn-in.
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
    time, first = run.origin if time is None else time, run.origin - run.burn_in
    if not first <= time <= run.end:
        raise InputError(
            f"The snapshot's time must be from {first:g} to {run.end:g} years, not {time:g}."
        )
    if scenario.sheep.count > MOST_HOSTS:
        raise InputError(f"A snapshot can hold at most {MOST_HOSTS:,} sheep.")
    variants = Variants.of(scenario, draws, replicate + 1)
    engine, only = Engine(scenario, variants), range(replicate, replicate + 1)
    drawn = variants.scenarios[replicate % len(variants.scenarios)]
    record = round((time - run.origin) / run.output_interval)
    flocks, death, burdens = engine.state(engine.start(Streams(seed, PURPOSE, only), 1), record)
    generator = next(Streams(seed, "snapshot", only).generators())
    elapsed = round(record * run.output_interval, 9)
    dogs = _dogs(drawn, death, burdens, elapsed, generator)
    return Snapshot(run.origin + elapsed, dogs, _sheep(drawn, flocks, generator))


def _places(scenario: Scenario, counts: Any) -> np.ndarray | None:
    return None if scenario.places is None else np.repeat(scenario.places.names, counts)


def _dogs(
    scenario: Scenario,
    death: np.ndarray,
    burdens: Burdens,
    time: float,
    generator: np.random.Generator,
) -> Survey:
    groups = life_cycle(without_places(scenario)).dogs
    numbering = Numbering(groups.shares, dogs_by_place(scenario).astype(int).tolist())
    dog, place = numbering.everyone()
    is_real = np.asarray(dog < numbering.ends[place, -1])
    lifespans = np.asarray(groups.mean_lifespans[numbering.group_of(dog, place)])[is_real]
    death, burdens = death[is_real], Burdens(burdens.time, *(own[is_real] for own in burdens[1:]))
    unseen = np.maximum(time - generator.exponential(lifespans), death)
    age = time - np.where(death > time, burdens.birth, unseen)
    worms = np.ceil(burdens.certain) + generator.poisson(
        np.clip(burdens.poisson_mean, 0, LARGEST_COUNT)
    )
    # Ages are rounded up to days, which keeps a fit quick. Exponential lifespans have no end.
    age = np.minimum(np.ceil(age * 365.25) / 365.25, OLDEST_POSSIBLE_AGE)
    return Survey(
        age=age,
        count=np.minimum(worms, LARGEST_COUNT),
        group=_places(scenario, numbering.dogs),
        _origin=Origin("Simulated dogs", notes=(NOTE,)),
    )


def _sheep(
    scenario: Scenario, flocks: dict[str, np.ndarray], generator: np.random.Generator
) -> Survey:
    contacts, by_place = np.ones(1) if scenario.places is None else scenario.places.contact, []
    for n, contact in enumerate(np.asarray(contacts)):
        flock = {key: own[n] for key, own in flocks.items()}
        by_place.append(_ages_and_cysts(scenario.sheep, contact, flock, generator))
    age, cysts = map(np.concatenate, zip(*by_place, strict=True))
    return Survey(
        age=age,
        count=cysts,
        group=_places(scenario, [ages.size for ages, _ in by_place]),
        _origin=Origin("Simulated sheep", notes=(NOTE,)),
    )


def _ages_and_cysts(
    sheep: Sheep, contact: float, flock: dict[str, np.ndarray], generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    cohort = generator.permutation(np.arange(flock["age"].size).repeat(flock["alive"].astype(int)))
    sort = np.sum(
        generator.random(cohort.size) > flock["sorts"].cumsum(axis=0)[:-1, cohort], axis=0
    )
    rate = generator.gamma(sheep.contact_shape, contact * sheep.contact_scale, cohort.size)
    exposures = -np.diff(flock["since"], axis=0, append=0.0)[:, cohort]
    cysts = _negative_binomial_cysts if sheep.clumps is None else _cysts
    surviving = flock["surviving"][sort].T
    return np.round(flock["age"], 9)[cohort], cysts(sheep, rate, exposures, surviving, generator)


def _negative_binomial_cysts(
    sheep: Sheep,
    rate: np.ndarray,
    exposures: np.ndarray,
    surviving: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    """The exposures, and the shares of cysts that survive, are by span of life and then sheep."""
    # Counting empty clumps too makes the cysts of several clumps negative binomial.
    rate = rate / -np.expm1(-sheep.clump_shape * np.log1p(sheep.clump_scale))
    load = np.zeros(rate.size)
    for exposure, share in zip(exposures, surviving, strict=True):
        clumps = generator.poisson(np.clip(rate * exposure, 0, LARGEST_COUNT))
        load += share * generator.gamma(clumps * sheep.clump_shape, sheep.clump_scale)
    return generator.poisson(np.minimum(load, LARGEST_COUNT / 2))


def _cysts(
    sheep: Sheep,
    rate: np.ndarray,
    exposures: np.ndarray,
    surviving: np.ndarray,
    generator: np.random.Generator,
) -> np.ndarray:
    clumps = generator.poisson(np.clip(rate * exposures, 0, LARGEST_COUNT)).astype(float)
    key = jax.random.key(generator.integers(2**32), impl="threefry2x32")
    # The base class's method, unlike a built-in law's, counts no empty clumps.
    totals = jax.jit(Clumps.sample_total)(sheep.clump_law, key, clumps)
    swallowed = np.minimum(totals, LARGEST_COUNT)
    return np.minimum(generator.binomial(swallowed.astype(int), surviving).sum(0), LARGEST_COUNT)

"""Every animal's age and burden at one moment of a run, as surveys."""

from typing import NamedTuple

import numpy as np

from jaxecho.errors import InputError, require_whole
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.runner import MOST_REPLICATES, check_request
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.survey import LARGEST_COUNT, MOST_HOSTS, OLDEST_POSSIBLE_AGE, Origin, Survey
from jaxecho.transmission.hosts.dogs.stochastic import Burdens, group_ends
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.simulate import PURPOSE
from jaxecho.transmission.solvers.cycle import life_cycle
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.uncertainty import Draws, Variants

NOTE = "Synthetic data: a snapshot of a simulation."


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
    """The living animals of one replicate of `simulate`, at the record nearest to `time`.

    The dogs are those of that run. The sheep have that run's ages and exposures, and their cysts
    are drawn afresh from those. By default, `time` is the end of the burn-in. `draws` is as in
    `simulate`.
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
    record = round((time - run.origin) / run.record_length)
    flock, death, burdens = engine.state(engine.start(Streams(seed, PURPOSE, only), 1), record)
    generator = next(Streams(seed, "snapshot", only).generators())
    elapsed = round(record * run.record_length, 9)
    dogs = _dogs(drawn, death, burdens, elapsed, generator)
    return Snapshot(run.origin + elapsed, dogs, _sheep(drawn.sheep, flock, generator))


def _dogs(
    scenario: Scenario,
    death: np.ndarray,
    burdens: Burdens,
    time: float,
    generator: np.random.Generator,
) -> Survey:
    groups = life_cycle(scenario).dogs
    sizes = np.diff(np.asarray(group_ends(groups.shares, death.size)), prepend=0)
    lifespans = np.asarray(groups.mean_lifespans).repeat(sizes)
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
        _origin=Origin("Simulated dogs", notes=(NOTE,)),
    )


def _sheep(sheep: Sheep, flock: dict[str, np.ndarray], generator: np.random.Generator) -> Survey:
    cohort = generator.permutation(np.arange(flock["age"].size).repeat(flock["alive"].astype(int)))
    sort = np.sum(
        generator.random(cohort.size) > flock["sorts"].cumsum(axis=0)[:-1, cohort], axis=0
    )
    # Counting empty clumps too makes the cysts of several clumps negative binomial.
    rate = generator.gamma(sheep.contact_shape, sheep.contact_scale, cohort.size)
    rate /= -np.expm1(-sheep.clump_shape * np.log1p(sheep.clump_scale))
    load, spans = np.zeros(cohort.size), -np.diff(flock["since"], axis=0, append=0.0)
    for exposure, surviving in zip(spans, flock["surviving"].T, strict=True):
        clumps = generator.poisson(np.clip(rate * exposure[cohort], 0, LARGEST_COUNT))
        load += surviving[sort] * generator.gamma(clumps * sheep.clump_shape, sheep.clump_scale)
    return Survey(
        age=np.round(flock["age"], 9)[cohort],
        count=generator.poisson(np.minimum(load, LARGEST_COUNT / 2)),
        _origin=Origin("Simulated sheep", notes=(NOTE,)),
    )

"""Every animal's age and burden at one moment of a run, as surveys."""

from typing import NamedTuple

import numpy as np

from jaxecho.errors import InputError, require_whole
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.runner import MOST_REPLICATES, check_request
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.survey import LARGEST_COUNT, MOST_HOSTS, OLDEST_POSSIBLE_AGE, Origin, Survey
from jaxecho.transmission.hosts.dogs.stochastic import Burdens
from jaxecho.transmission.hosts.livestock.stochastic import Flock, vaccination
from jaxecho.transmission.scenario.scenario import Scenario, undated
from jaxecho.transmission.simulate import PURPOSE
from jaxecho.transmission.solvers.engine import Course
from jaxecho.transmission.uncertainty import Variants

NOTE = "Synthetic data: a snapshot of a simulation."


class Snapshot(NamedTuple):
    time: float
    dogs: Survey
    sheep: Survey


@in_float64
def snapshot(
    scenario: Scenario, *, time: float | None = None, replicate: int = 0, seed: int = 0
) -> Snapshot:
    """The living animals of one replicate of `simulate`, at the record nearest to `time`.

    The dogs are those of that run. The sheep have that run's ages and exposures, and their cysts
    are drawn afresh from those. By default, `time` is the end of the burn-in.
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
    course, record, only = (
        Course(scenario, Variants([scenario])),
        round((time - run.origin) / run.record_length),
        range(replicate, replicate + 1),
    )
    flock, death, burdens = course.state(course.start(Streams(seed, PURPOSE, only), 1), record)
    generator = next(Streams(seed, "snapshot", only).generators())
    time = round(record * run.record_length, 9)
    return Snapshot(
        run.origin + time,
        _dogs(scenario, death, burdens, time, generator),
        _sheep(course, flock, record, generator),
    )


def _dogs(
    scenario: Scenario,
    death: np.ndarray,
    burdens: Burdens,
    time: float,
    generator: np.random.Generator,
) -> Survey:
    unseen = np.maximum(
        time - generator.exponential(scenario.dogs.mean_lifespan, death.size), death
    )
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


def _sheep(course: Course, flock: Flock, record: int, generator: np.random.Generator) -> Survey:
    sheep, run = course.scenario.sheep, course.scenario.run
    steps_ago = (record * run.steps_per_record - 1 - np.arange(course.ring)) % course.ring + 1
    alive = np.sum(flock.births * (steps_ago[:, None] <= course.world.life_steps), axis=1)
    now = record * run.steps_per_record
    coverage, efficacy, since = (
        np.asarray(each)
        for each in vaccination(undated(course.scenario), now - steps_ago, steps_ago)
    )
    exposure, later = (
        np.maximum(flock.exposure - flock.exposure_at_birth[(now - ago) % course.ring], 0).repeat(
            alive
        )
        for ago in (steps_ago, since)
    )
    later = later * (generator.random(exposure.size) < coverage.repeat(alive))
    # Counting empty clumps too makes the cysts of several clumps negative binomial.
    rate = generator.gamma(sheep.contact_shape, sheep.contact_scale, exposure.size)
    rate /= -np.expm1(-sheep.clump_shape * np.log1p(sheep.clump_scale))
    load = np.zeros(exposure.size)
    for part, surviving in ((exposure - later, 1.0), (later, 1 - efficacy.repeat(alive))):
        clumps = generator.poisson(np.clip(rate * part, 0, LARGEST_COUNT))
        load += surviving * generator.gamma(clumps * sheep.clump_shape, sheep.clump_scale)
    cysts = generator.poisson(np.minimum(load, LARGEST_COUNT / 2))
    order = generator.permutation(exposure.size)
    age = np.round((steps_ago - 0.5) * run.step, 9).repeat(alive)
    return Survey(
        age=age[order],
        count=cysts[order],
        _origin=Origin("Simulated sheep", notes=(NOTE,)),
    )

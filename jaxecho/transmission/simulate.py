"""Replicate runs of the stochastic life cycle."""

import dataclasses

import numpy as np

from jaxecho.errors import InputError
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import Results
from jaxecho.replicates.runner import check_request, run_replicates
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.control import offal_fed
from jaxecho.transmission.scenario.reading import tables_of
from jaxecho.transmission.scenario.scenario import Scenario, all_measures
from jaxecho.transmission.simulation import Simulation
from jaxecho.transmission.solvers.engine import Course
from jaxecho.transmission.uncertainty import Draws, Variants

PURPOSE = "simulation"
MOST_RECORDS = 100_000_000
_BATCH_EVENTS = 2048
_LARGEST_BATCH = 32


@in_float64
def simulate(
    scenario: Scenario,
    *,
    replicates: int = 200,
    seed: int = 0,
    draws: Draws | None = None,
    progress: bool = False,
) -> Simulation:
    """Run the scenario many times under its `control`. Run i depends on the seed and i alone.

    `draws` gives each run its own parameters, from columns named like "dogs.decay" in a mapping
    or a CSV file. A column "dog_prevalence" calibrates each run to its value.
    """
    check_request(replicates, seed)
    return simulate_variants(
        scenario, Variants.of(scenario, draws, replicates), replicates, seed, progress
    )


def simulate_variants(
    scenario: Scenario, variants: Variants, replicates: int, seed: int, progress: bool | str
) -> Simulation:
    run, sheep, dogs = scenario.run, scenario.sheep, scenario.dogs.count
    if replicates * run.times.size > MOST_RECORDS:
        raise InputError(
            f"{replicates:,} replicates of {run.times.size:,} records are more than the limit of "
            f"{MOST_RECORDS:,} in all. Use fewer replicates or a shorter run."
        )
    course = Course(scenario, variants)
    kinds = course.world.life_steps.size
    width = course.world.sizes.deaths + kinds + dogs // 64
    bytes_each = 128 * dogs + 16 * course.ring * kinds + 128 * run.times.size
    devices = len(hardware.devices())
    batch = hardware.batch_size(min(_BATCH_EVENTS // width, _LARGEST_BATCH), bytes_each)
    batch = devices * min(batch, 1 << ((replicates - 1) // devices).bit_length())
    intervals = run.times - run.record_length, run.record_length
    season = np.asarray(sheep.mean_season(*intervals))
    drawn = (dataclasses.replace(scenario, history=each.history) for each in variants.scenarios)
    fed = np.array([offal_fed(all_measures(each), *intervals) for each in drawn])
    reach = variants.values("sheep.carcass_factor")[:, None] * fed

    def run_batch(streams: Streams) -> Results:
        records = course.series(course.start(streams, batch))
        found = {name: rows[: len(streams)] for name, rows in records.items()}
        dogs_reached = reach[np.asarray(streams.indices) % len(reach)]
        series = {
            "dog_prevalence": found["infected_dogs"] / dogs,
            "sheep_prevalence": found["infected_sheep"] / sheep.count,
            "deaths": found["deaths"],
            "infected_deaths": found["infected_deaths"],
            "carcass_rate": dogs_reached * found["deaths"] / dogs / run.record_length,
            "contact_rate": _contacts(variants, season, streams) / sheep.count / run.record_length,
        }
        compact = {name: rows.astype(np.float32) for name, rows in series.items()}
        return compact | {"last_parasite": found["last_parasite"]}

    results = run_replicates(
        run_batch,
        purpose=PURPOSE,
        inputs=[
            tables_of(course.world.scenario),
            {k: v.astype("f4") for k, v in course.values.items()},
        ],
        replicates=replicates,
        seed=seed,
        chunk=batch,
        progress=progress,
    )
    return Simulation._of(scenario, int(seed), results, variants.note)


def _contacts(variants: Variants, season: np.ndarray, streams: Streams) -> np.ndarray:
    """Contacts in each record. The engine keeps no contact rates, so their sum is drawn afresh."""
    contacts, generators = [], Streams(streams.seed, "contacts", streams.indices).generators()
    for index, generator in zip(streams.indices, generators, strict=True):
        scenario = variants.scenarios[index % len(variants.scenarios)]
        sheep, time = scenario.sheep, season * scenario.run.record_length
        rates = generator.gamma(
            float(sheep.contact_shape) * sheep.count, sheep.contact_scale, time.size
        )
        contacts.append(generator.poisson(np.clip(time * rates, 0, 1e18)))
    return np.array(contacts)

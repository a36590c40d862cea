"""Replicate runs of the stochastic life cycle."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.runner import Results, check_request, run_replicates
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.loop import Course
from jaxecho.transmission.scenario import Scenario
from jaxecho.transmission.simulation import Simulation

PURPOSE = "simulation"
MOST_RECORDS = 100_000_000
_BATCH_EVENTS = 1024
_LARGEST_BATCH = 64


@in_float64
def simulate(
    scenario: Scenario, *, replicates: int = 200, seed: int = 0, progress: bool = False
) -> Simulation:
    """Run the scenario many times. Replicate i depends on the seed and i alone."""
    check_request(replicates, seed)
    run, sheep = scenario.run, scenario.sheep
    if replicates * run.times.size > MOST_RECORDS:
        raise InputError(
            f"{replicates:,} replicates of {run.times.size:,} records are more than the limit of "
            f"{MOST_RECORDS:,} in all. Use fewer replicates or a shorter run."
        )
    course = Course(scenario)
    width = course.world.buffers.deaths + course.world.life_steps.size + scenario.dogs.count // 64
    batch = 1 if replicates == 1 else min(max(_BATCH_EVENTS // width, 1), _LARGEST_BATCH)
    season = np.asarray(sheep.mean_season(run.times - run.record_length, run.record_length))

    def run_batch(streams: Streams) -> Results:
        found = {
            name: rows[: len(streams)]
            for name, rows in course.series(course.start(streams, batch)).items()
        }
        carcasses = float(sheep.carcass_factor) * found["deaths"] / scenario.dogs.count
        series = {
            "dog_prevalence": found["dog_prevalence"],
            "sheep_prevalence": found["infected_sheep"] / sheep.count,
            "deaths": found["deaths"],
            "infected_deaths": found["infected_deaths"],
            "carcass_rate": carcasses / run.record_length,
            "contact_rate": _contacts(scenario, season, streams) / sheep.count / run.record_length,
        }
        return {name: rows.astype(np.float32) for name, rows in series.items()} | {
            "last_parasite": found["last_parasite"]
        }

    results = run_replicates(
        run_batch, purpose=PURPOSE, replicates=replicates, seed=seed, chunk=batch, progress=progress
    )
    return Simulation.of(scenario, int(seed), results)


def _contacts(scenario: Scenario, season: np.ndarray, streams: Streams) -> np.ndarray:
    """Contacts in each record. The engine keeps no contact rates, so their sum is drawn afresh."""
    sheep, time = scenario.sheep, season * scenario.run.record_length
    shape, scale = float(sheep.contact_shape) * sheep.count, float(sheep.contact_scale)
    generators = Streams(streams.seed, "contacts", streams.indices).generators()
    return np.array(
        [g.poisson(np.clip(time * g.gamma(shape, scale, time.size), 0, 1e18)) for g in generators]
    )

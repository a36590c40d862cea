"""Replicate runs of the stochastic life cycle."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.runner import check_request, run_replicates
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.conditioning.particles import starting_points
from jaxecho.transmission.conditioning.size import with_size_checked
from jaxecho.transmission.outputs import Outputs
from jaxecho.transmission.result import Simulation
from jaxecho.transmission.scenario.fields import dogs_by_place, place_names_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.solvers.side_by_side import can_share_a_batch, series_side_by_side
from jaxecho.transmission.uncertainty import Draws, Variants

PURPOSE = "simulation"
_MOST_OUTPUTS = 100_000_000


@in_float64
def simulate(
    scenario: Scenario,
    *,
    replicates: int = 200,
    seed: int = 0,
    draws: Draws | None = None,
    progress: bool = False,
) -> Simulation:
    """Run a scenario many times, with chance, under its `control`.

    Args:
        scenario: From `read_scenario`. If it has `[records]`, as a fitted one does, the runs are
            conditional on them.
        replicates: The number of runs. Without records, run i depends on the seed and i alone.
        seed: The same seed gives the same draws, however the work is divided.
        draws: Parameters for each run, in columns named like "dogs.decay" or
            "control.1.coverage", as a mapping or a CSV file. A column "dog_prevalence" calibrates
            each run to its value.
        progress: Whether to show it on standard error.

    Returns:
        Every run's `series` through `time`, and its time of `elimination`, in years.

    Raises:
        InputError: If the runs would be too many to hold, or the draws cannot be used.
    """
    check_request(replicates, seed)
    require_outputs_fit(scenario, replicates)
    variants = starting_points(scenario, draws, replicates, seed, progress)
    (runs,) = simulate_arms([Arm(scenario, variants, progress)], replicates, seed)
    return with_size_checked(runs, variants, scenario.run.end, progress)


class Arm(NamedTuple):
    """One of the scenarios that are compared on shared random numbers."""

    scenario: Scenario
    variants: Variants
    progress: bool | str
    """Whether to show it, or its label."""


@dataclasses.dataclass(frozen=True)
class Room:
    """What several calls leave free in the engine's program, so that it is compiled only once."""

    arms: int = 1
    """The most that will share a batch on a card."""
    padded: Callable[[Scenario], Scenario] = lambda scenario: scenario
    """Adds what changes no run, such as measures that never start, after what is there."""
    is_snug: bool = False
    """Whether a CPU's batches fit the number of runs. Another number then compiles again."""
    like: Scenario | None = None
    """The scenario whose room for events is taken, if not each arm's."""


def simulate_arms(
    arms: Sequence[Arm], replicates: int, seed: int, room: Room | None = None
) -> Iterator[Simulation]:
    """On a CPU each arm runs when it is asked for. On a card they share one batch."""
    room = room or Room()
    require_outputs_fit(arms[0].scenario, replicates)
    outputs = [Outputs(arm.scenario, arm.variants, replicates) for arm in arms]
    rows = max(room.arms, len(arms)) * replicates
    run = functools.partial(run_replicates, purpose=PURPOSE, replicates=replicates, seed=seed)
    together = None
    with hardware.placed("simulation", rows):
        engines = [
            Engine(room.padded(scenario), variants, room.like or scenario)
            for scenario, variants, _ in arms
        ]
        if rows > replicates and _suits_one_batch(engines, replicates):
            progress = arms[0].progress if len(arms) == 1 else bool(arms[0].progress)
            shown = functools.partial(run, progress=progress)
            together = _in_one_batch(shown, outputs, engines, engines[0].batch_for(rows))
    for n, arm in enumerate(arms):
        with hardware.placed("simulation", rows):
            shown = functools.partial(run, progress=arm.progress)
            results = together[n] if together else _alone(shown, outputs[n], engines[n], room)
        yield outputs[n].simulation(results, seed)


def _suits_one_batch(engines: Sequence[Engine], replicates: int) -> bool:
    """Named checkpoints have a step for each arm, so that a CPU can resume what a card began."""
    scenario = engines[0].scenario
    outputs = len(engines) * replicates * scenario.run.times.size * dogs_by_place(scenario).size
    if not hardware.is_wide() or outputs > _MOST_OUTPUTS or hardware.OPTIONS.get().numbers_steps:
        return False
    return can_share_a_batch(engines)


def _alone(
    run: Callable[..., ReplicateRows], outputs: Outputs, engine: Engine, room: Room
) -> ReplicateRows:
    batch = engine.batch_for(replicates := outputs.replicates)
    if room.is_snug and not hardware.is_wide() and len(hardware.devices()) == 1:
        batch = math.ceil(replicates / math.ceil(replicates / batch))

    def run_batch(streams: Streams) -> ReplicateRows:
        return outputs.rows(engine.series(outputs.start(engine, streams, batch)), streams)

    return run(run_batch, inputs=outputs.inputs(engine), definition=outputs.definition, chunk=batch)


def _in_one_batch(
    run: Callable[..., ReplicateRows],
    outputs: Sequence[Outputs],
    engines: Sequence[Engine],
    batch: int,
) -> list[ReplicateRows]:
    arms = list(zip(outputs, engines, strict=True))

    def run_batch(streams: Streams) -> ReplicateRows:
        starts = [of_arm.start(engine, streams, len(streams)) for of_arm, engine in arms]
        return {
            f"{n} {name}": rows
            for n, counts in enumerate(series_side_by_side(engines, starts, batch))
            for name, rows in outputs[n].rows(counts, streams).items()
        }

    results = run(
        run_batch,
        inputs=[of_arm.inputs(engine) for of_arm, engine in arms],
        definition=lambda: [of_arm.definition() for of_arm in outputs],
        chunk=max(batch // len(arms), 1),
    )
    by_arm: list[ReplicateRows] = [{} for _ in arms]
    for key, rows in results.items():
        number, name = key.split(" ", 1)
        by_arm[int(number)][name] = rows
    return by_arm


def require_outputs_fit(scenario: Scenario, replicates: int) -> None:
    outputs = scenario.run.times.size
    places = len(place_names_of(scenario))
    if replicates * outputs * max(places, 1) > _MOST_OUTPUTS:
        code = "simulate.too_many_outputs_in_places" if places else "simulate.too_many_outputs"
        sizes = {"runs": replicates, "outputs": outputs, "places": places, "most": _MOST_OUTPUTS}
        raise InputError(Message(code, **sizes))

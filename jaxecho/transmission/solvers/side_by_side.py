"""The runs of several scenarios in one batch, for a card, which one alone would not fill."""

import dataclasses
from collections.abc import Sequence

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.batching import entry, stacked
from jaxecho.replicates import hardware
from jaxecho.replicates.batches import RowMap
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.engine import Engine, in_all_runs
from jaxecho.transmission.solvers.stochastic import RunInputs, Setup


@RowMap
def _series(
    setup: Setup, numbers: Array, is_lead_in: Array, row: tuple[Scenario, RunInputs]
) -> dict[str, Array]:
    scenario, start = row
    setup, alone = dataclasses.replace(setup, scenario=scenario), jax.tree.map(_as_batch, start)
    return entry(in_all_runs(setup, alone, lambda run: run.series(numbers, is_lead_in)), 0)


def _as_batch(leaf: Array) -> Array:
    return leaf[None]


def _layout(engine: Engine) -> object:
    """All that decides an engine's runs, but for the numbers in its scenario and its draws."""
    setup = engine.setup
    shapes = jax.tree.map(lambda leaf: np.zeros(np.shape(leaf)), (setup.scenario, engine.values))
    return dataclasses.replace(setup, scenario=shapes[0]), shapes[1], engine.outputs()


def can_share_a_batch(engines: Sequence[Engine]) -> bool:
    return bool(eqx.tree_equal(*map(_layout, engines)))


def series_side_by_side(
    engines: Sequence[Engine], starts: Sequence[RunInputs], batch: int
) -> list[dict[str, np.ndarray]]:
    """What each engine's `series` gives for its start, from calls of `batch` runs."""
    first, runs = engines[0], len(starts[0].seed)
    scenarios = stacked([engine.setup.scenario for engine in engines])
    rows = (
        entry(scenarios, np.repeat(np.arange(len(engines)), runs)),
        jax.tree.map(lambda *leaves: np.concatenate(leaves), *starts),
    )
    size = batch // len(hardware.devices())
    results = _series.gathered(first.setup, *first.outputs(), rows=rows, size=size)
    results = first.without_lead_in(results)
    return [entry(results, slice(n * runs, (n + 1) * runs)) for n in range(len(engines))]

"""From the engine's counts of animals to one scenario's results."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.conditioning.particles import Conditioned
from jaxecho.transmission.hosts.dogs.numbering import group_sizes
from jaxecho.transmission.hosts.places import link_matrices, mean_of_linked
from jaxecho.transmission.measures.base import averaged, effects_of
from jaxecho.transmission.result import BY_PLACE, UNSEEN, Simulation, simulation_of
from jaxecho.transmission.scenario.fields import animals_by_place, dogs_by_place
from jaxecho.transmission.scenario.keys import INITIAL_PREVALENCE
from jaxecho.transmission.scenario.laws import code_of_laws
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.solvers.cycle import PREVALENCES, pooled_over_places
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.solvers.stochastic import RunInputs
from jaxecho.transmission.uncertainty import Variants


class Outputs:
    def __init__(self, scenario: Scenario, variants: Variants, replicates: int) -> None:
        self.scenario, self.variants, self.replicates = scenario, variants, replicates
        self.conditioned = variants if isinstance(variants, Conditioned) else None
        self.starts = variants.starts  # narrow work, which is done here to keep it off a card
        self.season = _by_variant(variants, "sheep.season", _season)
        self.groups = _by_variant(variants, "dog_group.1.share", _group_sizes)

    def inputs(self, engine: Engine) -> list[object]:
        scenario, conditioned = self.scenario, self.conditioned
        inputs: list[object] = [tables_of(with_only(scenario, scenario.control))]
        inputs.append({key: values.astype("f4") for key, values in engine.values.items()})
        inputs += [engine.setup.surveyed_ages] if scenario.plan else []
        inputs += [self.starts.astype("f4")] if INITIAL_PREVALENCE in self.variants.columns else []
        inputs += ["people"] if scenario.people else []
        if conditioned:
            inputs += [tables_of(scenario)["records"], conditioned.seed, conditioned.past_of_run]
        return inputs

    def definition(self) -> list[object]:
        with hardware.on_host():
            return [*map(_effects, self.variants.scenarios), *code_of_laws(self.scenario)]

    def start(self, engine: Engine, streams: Streams, batch: int) -> RunInputs:
        start = engine.start(streams, batch)
        if self.conditioned is None:
            return start
        runs = streams.indices.start + np.arange(batch)
        return start._replace(resumed=self.conditioned.past(runs))

    def rows(self, counts: ReplicateRows, streams: Streams) -> ReplicateRows:
        scenario = self.scenario
        run, dogs = scenario.run, scenario.dogs.count
        counts = {name: rows[: len(streams)] for name, rows in counts.items()}
        contacts = _contacts(self.variants, self.season, streams)
        totals = {name: rows.sum(axis=1) for name, rows in counts.items() if rows.ndim > 2}
        series = {
            "dog_prevalence": totals["infected_dogs"].sum(axis=2) / dogs,
            "living": totals["infected_living"] / animals_by_place(scenario).sum(axis=0),
            "deaths": totals["deaths"],
            "infected_deaths": totals["infected_deaths"],
            "carcass_rate": totals["carcasses"] / dogs / run.output_interval,
            "contact_rate": contacts / scenario.sheep.count / run.output_interval,
        }
        if scenario.dog_groups:
            sizes = self.groups[np.array(streams.indices) % len(self.groups), None]
            series["groups"] = totals["infected_dogs"] / sizes
        unseen = {}
        if scenario.people is not None:
            contamination = counts["contamination"].swapaxes(1, 2)
            unseen["contamination"] = pooled_over_places(contamination, dogs_by_place(scenario))
            unseen["condemned"] = totals["infected_deaths"].sum(axis=2)
        if scenario.plan is not None:
            unseen |= {key: totals[key] for key in ("log_clean", "sheep_of_age", "infected_of_age")}
        series |= {UNSEEN + name: rows for name, rows in unseen.items()}
        compact = {name: rows.astype(np.float32) for name, rows in series.items()}
        # Two programs that give the same run may round its times differently.
        counts = counts | {"last_parasite": np.round(counts["last_parasite"], 9)}
        compact["last_parasite"] = counts["last_parasite"].max(axis=1)
        return compact if scenario.places is None else compact | _by_place(scenario, counts)

    def simulation(self, results: ReplicateRows, seed: int) -> Simulation:
        scenario, variants, conditioned = self.scenario, self.variants, self.conditioned
        drawn = len(variants.distinct) if variants.columns else 0
        if scenario.people is not None:
            roaming, _ = link_matrices(scenario.places, scenario.links)
            contamination = np.asarray(mean_of_linked(roaming, self.starts.T)).T
            levels = pooled_over_places(contamination, dogs_by_place(scenario))
            results[f"{UNSEEN}contamination_before"] = np.resize(levels, self.replicates)
        if conditioned:
            _not_gone_before(scenario, conditioned.last_detection + scenario.run.step, results)
        runs = simulation_of(scenario, int(seed), results, drawn, variants.unusable)
        survival = conditioned.survival if conditioned else None
        return dataclasses.replace(runs, _survival=survival, _drawn=variants.accounted(scenario))


def _by_variant(
    variants: Variants, key: str, compute: Callable[[Scenario], np.ndarray]
) -> np.ndarray:
    """`compute` for every variant if this key is drawn, and otherwise for the first alone."""
    return np.array(list(map(compute, variants.scenarios[: None if key in variants.keys else 1])))


def _season(scenario: Scenario) -> np.ndarray:
    interval = scenario.run.output_interval
    return np.asarray(scenario.sheep.mean_season(scenario.run.times - interval, interval))


def _group_sizes(scenario: Scenario) -> np.ndarray:
    shares = np.array([float(group.share) for group in scenario.dog_groups] or [1.0])
    return np.asarray(group_sizes(shares / shares.sum(), dogs_by_place(scenario).tolist())).sum(0)


def _not_gone_before(scenario: Scenario, last_seen: np.ndarray, results: ReplicateRows) -> None:
    """A run draws its last cysts only as their hosts die, and may draw none where one was seen."""
    run = scenario.run
    results["last_parasite"] = np.maximum(results["last_parasite"], last_seen[-1])
    if (last := BY_PLACE + "last_parasite") in results:
        results[last] = np.maximum(results[last], last_seen[:-1])
        years_apart = np.abs(run.times - run.origin - last_seen[:-1, None])
        results[BY_PLACE + "is_free"] &= years_apart > run.output_interval


def _by_place(scenario: Scenario, counts: ReplicateRows) -> ReplicateRows:
    """The results that have an axis of places, by replicate, place and time."""
    with np.errstate(invalid="ignore"):
        shares = (
            counts["infected_dogs"].sum(axis=3) / dogs_by_place(scenario)[:, None],
            counts["infected_living"][..., 0] / animals_by_place(scenario)[:, :1],
            counts["infected_deaths"][..., 0] / counts["deaths"][..., 0],
        )
    by_place = {name: x.astype(np.float32) for name, x in zip(PREVALENCES, shares, strict=True)}
    by_place |= {name: counts[name] for name in ("is_free", "last_parasite")}
    return {BY_PLACE + name: rows for name, rows in by_place.items()}


def _effects(scenario: Scenario) -> list[object]:
    """What its measures do. The code of one from outside the package may have changed."""
    effects = effects_of([averaged(measure) for measure in scenario.history + scenario.control])
    return [(type(effect).__name__, np.array(jax.tree.leaves(effect), "f4")) for effect in effects]


def _contacts(variants: Variants, season: np.ndarray, streams: Streams) -> np.ndarray:
    """Contacts in each output interval. They are drawn from the parameters, not simulated."""
    contacts = []
    generators = Streams(streams.seed, "contacts", streams.indices).generators()
    for index, generator in zip(streams.indices, generators, strict=True):
        scenario = variants.scenarios[index % len(variants.scenarios)]
        sheep = scenario.sheep
        time = season[index % len(season)] * scenario.run.output_interval
        scale = sheep.contact_scale
        if scenario.places is not None:
            flocks = animals_by_place(scenario)[:, 0]
            scale = scale * pooled_over_places(np.asarray(scenario.places.contact), flocks)
        rates = generator.gamma(float(sheep.contact_shape) * sheep.count, scale, time.size)
        contacts.append(generator.poisson(np.clip(time * rates, 0, 1e18)))
    return np.array(contacts)

"""A programme's forecast in a fraction of a second: the mean field under draws from a fit.

It starts from each draw's mean field at the present, so unlike the engine's runs it is not
conditional on the records, and its bands leave out chance.
"""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.batching import entry
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64, nan_unless
from jaxecho.planning.chance import (
    Projection,
    stopped_at_a_round,
    until_the_present,
    with_history_ended,
)
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.elimination import Elimination
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.measures.base import Control, padded_alike, time_between_rounds
from jaxecho.transmission.people import Cases
from jaxecho.transmission.result import Band, Simulation
from jaxecho.transmission.scenario.fields import (
    Memory,
    Run,
    animals_by_place,
    dogs_by_place,
    prices_of_charges,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import value_of, with_only, with_values
from jaxecho.transmission.solvers.cycle import pooled_over_places
from jaxecho.transmission.uncertainty import Draws, Variants

DRAWS = 48
_BATCH = 4
"""Larger batches took half as long again."""
_STEPS_A_YEAR = 12
_SMALL_CHANCE = 0.01


class Prospect(NamedTuple):
    """What a programme is forecast to give, by the end of the run."""

    years: Float[np.ndarray, " year"]
    """The end of each year."""
    dogs: Band
    sheep: Band
    """The mean shares infected in each year."""
    cases: Band | None
    """In people, in each year. None without `[people]`."""
    cost: float
    """Discounted, and NaN without prices. As in results, it is for the scenario's own animals."""
    chance: float
    """Of elimination."""


@program
def presents_by_draw(
    scenario: Scenario, values: dict[str, Array], shedding: Array, history: Array
) -> tuple[list[Array], Array]:
    def of_draw(values: dict[str, Array], shedding: Array) -> tuple[list[Array], Array]:
        drawn = with_history_ended(with_values(scenario, values))
        return until_the_present(drawn, shedding, history)

    return jax.vmap(of_draw)(values, shedding)


@program
def _futures(scenario: Scenario, values: dict[str, Array], state: list[Array]) -> dict[str, Array]:
    """By draw, place and step; but the log of the lineages that last has no steps."""

    def in_a_place(drawn: Scenario, state: list[Array]) -> dict[str, Array]:
        projection = Projection(drawn, state)
        model, course = projection.model, entry(projection.course, slice(-1))
        # Living sheep change slowly and are dear to count, so a month stands for its quarter.
        width = 3 if round(1 / model.step) % 3 == course.end.size % 3 == 0 else 1
        counted = entry((course.state.herds, course.end), slice(width // 2, None, width))
        series = {
            "dogs": projection.dogs_infected()[:-1],
            "sheep": model.herd_prevalences(*counted)[:, 0].repeat(width),
            "contamination": course.contamination,
            "used": course.used,
            "log_lineages": projection.log_lineages(projection.times[-1]),
        }
        return nan_unless(model.has_room, series)

    def of_draw(values: dict[str, Array], state: list[Array]) -> dict[str, Array]:
        drawn = with_history_ended(with_values(scenario, values))
        return over_places(scenario.places, functools.partial(in_a_place, drawn), state)

    return jax.vmap(of_draw)(values, state)


def _joined(batches: Iterable[PyTree]) -> PyTree:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *batches)


def _with_likely_rebound(
    shares: Float[np.ndarray, "draw year"],
    uncontrolled: Float[np.ndarray, "draw year"],
    chance: Float[np.ndarray, " draw"],
) -> Float[np.ndarray, "draw year"]:
    """The mean field rebounds in full from a millionth of a dog, where most runs have no parasite.

    So after its lowest year, a share is at most that with no control, times the chance of survival.
    """
    is_later = np.arange(shares.shape[1]) > shares.argmin(axis=1)[:, None]
    most = np.maximum((1 - chance[:, None]) * uncontrolled, shares.min(axis=1, keepdims=True))
    # With a small chance, a rebound may rightly pass the uncontrolled course, as with imports.
    return np.where(is_later & (chance[:, None] > _SMALL_CHANCE), np.minimum(shares, most), shares)


def _band(rows: Float[np.ndarray, "draw year"]) -> Band:
    return Band(rows.mean(axis=0), *np.quantile(rows, [0.025, 0.975], axis=0))


class Preview:
    """Forecasts for a fitted scenario. Programmes with no measures but `usual` share one program.

    The step is a month, or less if the history or `usual` has more frequent rounds.
    """

    @in_float64
    def __init__(self, scenario: Scenario, draws: Draws | None, usual: Control) -> None:
        if scenario.run.years % 1:
            raise InputError(Message("plan.preview_needs_whole_years", key="run.years"))
        variants = Variants.of(scenario, draws, DRAWS)
        rows = np.arange(DRAWS) % len(variants.scenarios)
        rounds = filter(None, map(time_between_rounds, (*scenario.history, *usual)))
        step = 1 / max([_STEPS_A_YEAR, *(math.ceil(1 / every - 1e-9) for every in rounds)])
        given = scenario.run
        run = Run(given.burn_in, given.years, step, None, given.present)
        self.years = given.origin + np.arange(1, given.years + 1)
        self.run = dataclasses.replace(run, years=run.outputs_in(run.years) * run.output_interval)
        self.memory = functools.reduce(Memory.merged, (v._memory for v in variants.scenarios))
        self.usual = usual
        has_people = any(key.startswith("people.") for key in variants.columns)
        self.people: list[Any] = [variants.scenarios[row].people for row in rows if has_people]
        self.batches = [slice(first, first + _BATCH) for first in range(0, DRAWS, _BATCH)]
        self.values = {key: variants.values(key)[rows] for key in variants.keys}
        self.central = {
            key: np.broadcast_to(value_of(scenario, key), column[:_BATCH].shape).astype(float)
            for key, column in self.values.items()
        }
        history = step * np.arange(-run.outputs_in(run.burn_in) * run.steps_per_output, 0)
        bare, starts = self._coarse(scenario, ()), variants.starts[rows]
        presents = in_threads(
            lambda batch: presents_by_draw(bare, *entry((self.values, starts), batch), history),
            self.batches,
        )
        self.state, self.past = _joined(presents)
        self.uncontrolled = self._series(scenario, ())

    def _coarse(self, scenario: Scenario, control: Control) -> Scenario:
        return dataclasses.replace(with_only(scenario, control), run=self.run, _memory=self.memory)

    def _series(self, scenario: Scenario, control: Control) -> dict[str, np.ndarray]:
        """For all places together. All but "used" is by draw, and prevalences are yearly means."""
        control = padded_alike([tuple(map(stopped_at_a_round, control)), self.usual])[0]
        coarse = self._coarse(scenario, control)
        batches = [entry((self.values, self.state), batch) for batch in self.batches]
        # Results cost the scenario's own animals, which the median of so few draws would miss.
        batches.append((self.central, batches[0][1]))
        *futures, central = in_threads(lambda batch: _futures(coarse, *batch), batches)
        by_place = _joined(futures)
        dogs, sheep = dogs_by_place(scenario), animals_by_place(scenario)[:, 0]
        steps = round(1 / self.run.step)

        def yearly(name: str, hosts: np.ndarray) -> np.ndarray:
            shares = pooled_over_places(by_place[name].swapaxes(1, 2), hosts)
            return shares[:, : steps * self.years.size].reshape(DRAWS, -1, steps).mean(axis=2)

        contamination = np.concatenate([self.past, by_place["contamination"]], axis=2)
        return {
            "dogs": yearly("dogs", dogs),
            "sheep": yearly("sheep", sheep),
            "levels": pooled_over_places(contamination.swapaxes(1, 2), dogs),
            "used": np.asarray(central["used"])[0].sum(axis=0),
            "chance": np.exp(-np.exp(by_place["log_lineages"][:, 0])),
        }

    @in_float64
    def __call__(self, scenario: Scenario) -> Prospect:
        """`scenario` is the fitted one with any control, prices and people."""
        rounds = filter(None, map(time_between_rounds, scenario.control))
        if (shortest := min(rounds, default=1.0)) < self.run.step - 1e-9:
            step = self.run.step
            raise InputError(Message("plan.long_step", key="step", step=step, shortest=shortest))
        series = self._series(scenario, scenario.control)
        dogs, sheep = (
            _with_likely_rebound(series[host], self.uncontrolled[host], series["chance"])
            for host in ("dogs", "sheep")
        )
        # The pasture's contamination rebounds as far as the dogs do.
        levels, steps = series["levels"], len(series["used"])
        year = np.minimum(np.arange(steps) * self.run.step + 1e-9, self.years.size - 1).astype(int)
        levels[:, -steps:] *= (dogs / np.maximum(series["dogs"], 1e-300))[:, year]
        return Prospect(
            self.years,
            _band(dogs),
            _band(sheep),
            None if scenario.people is None else self._cases(scenario, levels),
            self._cost(scenario, series["used"]),
            float(series["chance"].mean()),
        )

    def _cost(self, scenario: Scenario, used: Float[np.ndarray, "step charge"]) -> float:
        if (prices := scenario.prices) is None:
            return math.nan
        middles = self.run.step * (np.arange(len(used)) + 0.5)
        spent = used @ np.asarray(prices_of_charges(prices))
        return float(spent @ (1 + float(prices.discount_rate)) ** -middles)

    def _cases(self, scenario: Scenario, levels: Float[np.ndarray, "draw level"]) -> Band:
        """`levels` are the endemic contamination, and then that of each step."""
        by_output = levels[:, 1:].reshape(DRAWS, -1, self.run.steps_per_output).mean(axis=2)
        exposure = {"contamination_before": levels[:, 0], "contamination": by_output}
        # Cases need nothing of a run but its contamination, so a draw can stand for one.
        coarse = dataclasses.replace(scenario, run=self.run)
        runs = Simulation(coarse, 0, {}, {}, Elimination(np.zeros(DRAWS)), 0, 0, {}, exposure)
        size = getattr(scenario.people, "population", None)
        drawn = (dataclasses.replace(people, population=size) for people in self.people)
        scenarios = tuple(dataclasses.replace(coarse, people=people) for people in drawn)
        runs = dataclasses.replace(runs, _drawn=scenarios)
        return _band(Cases(runs).by_year[:, : self.years.size])

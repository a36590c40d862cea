"""The mean-field forecast under each of a fit's draws, for questions that reweight them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.numerics.batching import entry, pad
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import nan_unless
from jaxecho.planning.chance import Projection, stopped_at_a_round, with_history_ended
from jaxecho.planning.forecast import Forecast, Setting, Target, outcome_of
from jaxecho.planning.preview import presents_by_draw
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.measures.base import padded_alike, time_between_rounds
from jaxecho.transmission.scenario.fields import Memory, animals_by_place, dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.uncertainty import Variants

_BATCH = 4
_ALWAYS_DRAWN = "sheep.carcass_factor"


@program
def _prevalences(scenario: Scenario, values: dict[str, Array], state: list[Array]) -> Array:
    last_year = slice(-round(1 / scenario.run.step) - 1, -1)

    def in_a_place(drawn: Scenario, state: list[Array]) -> Array:
        projection = Projection(drawn, state)
        model, course = projection.model, entry(projection.course, last_year)
        dogs = course.dogs @ model.dogs.population.shares
        series = jnp.stack([dogs, course.infected[:, 0], course.dying[:, 0].sum(axis=1)])
        return nan_unless(model.has_room, series.mean(axis=1))

    def of_draw(values: dict[str, Array], state: list[Array]) -> Array:
        drawn = with_history_ended(with_values(scenario, values))
        by_place = over_places(scenario.places, functools.partial(in_a_place, drawn), state)
        dogs, sheep = dogs_by_place(scenario), animals_by_place(scenario)[:, 0]
        infected, dying = sheep @ by_place[:, 1:]
        return jnp.stack([dogs @ by_place[:, 0] / dogs.sum(), infected / dying])

    return jax.vmap(of_draw)(values, state)


@program
def _totals(
    setting: Setting, target: Target, values: dict[str, Array], state: list[Array], past: Array
) -> Array:
    def of_draw(values: dict[str, Array], state: list[Array], past: Array) -> Array:
        drawn = with_history_ended(with_values(setting.scenario, values))
        drawn_setting = dataclasses.replace(setting, scenario=drawn, state=state, past=past)
        return outcome_of(drawn_setting, drawn.control, target)[0]

    return jax.vmap(of_draw)(values, state, past)


def _in_batches(call: Callable[..., PyTree], *by_draw: PyTree) -> PyTree:
    size = len(jax.tree.leaves(by_draw)[0])
    rows = pad(np.arange(size), size + -size % _BATCH).reshape(-1, _BATCH)
    batches = in_threads(lambda batch: call(*entry(by_draw, batch)), list(rows))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *batches)


class ForecastsByDraw:
    """`courses` are one scenario under each control that will be asked about.

    The first has the goal and the prices. A draw that cannot be used gives NaN.
    """

    def __init__(self, courses: Sequence[Scenario], draws: Mapping[str, np.ndarray]) -> None:
        scenario = courses[0]
        assert scenario.plan is not None
        measures = (m for course in courses for m in (*course.history, *course.control))
        shortest = min(filter(None, map(time_between_rounds, measures)), default=1.0)
        forecast = Forecast(scenario, scenario.plan.by - scenario.run.origin, shortest, ())
        self.setting, self.target = forecast.setting, forecast.target(scenario.plan.by)
        variants = Variants.of(scenario, draws, len(draws[_ALWAYS_DRAWN]))
        # Another draw takes the place of one that is impossible.
        self.is_usable = np.isclose(variants.values(_ALWAYS_DRAWN), draws[_ALWAYS_DRAWN], 1e-9, 0)
        self.values = {key: variants.values(key) for key in variants.keys}
        memories = [variant._memory for variant in variants.scenarios]
        # Room for the longest infections of all took half as long again, and changed under 0.1%.
        usual = float(np.quantile([m.most_infections for m in memories], 0.9, method="higher"))
        memory = functools.reduce(Memory.merged, memories)
        memory = dataclasses.replace(memory, most_infections=usual, stride=scenario._memory.stride)
        bare = dataclasses.replace(self.setting.scenario, history=scenario.history, _memory=memory)
        controls = padded_alike([tuple(map(stopped_at_a_round, c.control)) for c in courses])
        self.courses = [
            dataclasses.replace(bare, control=control, _history_ends=course._history_ends)
            for course, control in zip(courses, controls, strict=True)
        ]
        history = np.zeros(self.setting.past.shape[1] - 1)
        self.state, self.past = _in_batches(
            lambda *batch: presents_by_draw(bare, *batch, history), self.values, variants.starts
        )

    def prevalences(self, course: int, years: float) -> Float[np.ndarray, "draw 2"]:
        """The shares of dogs and of slaughtered sheep infected, over the year to `years` on."""
        scenario = self.courses[course]
        scenario = dataclasses.replace(scenario, run=dataclasses.replace(scenario.run, years=years))
        shares = _in_batches(_prevalences.bound(scenario), self.values, self.state)
        return np.where(self.is_usable[:, None], shares, np.nan)

    def totals(self, course: int) -> Float[np.ndarray, "draw 3"]:
        """As an `Outlook` has them: the cost, what remains, and the cost of the dearest year."""
        setting = dataclasses.replace(self.setting, scenario=self.courses[course])
        return _in_batches(_totals.bound(setting, self.target), self.values, self.state, self.past)

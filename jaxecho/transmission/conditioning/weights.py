"""How much likelier a run makes each record than the fit did.

The fit took populations to be very large. A run departs from that by chance, so the share infected
that the fit expected is scaled by the run's own departure: in its infected dogs over the last three
months, or in the exposure of its livestock over their lives. Farms, and dogs that no round reaches,
follow the infected dogs.
"""

import functools
import math
from collections.abc import Callable, Mapping

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.batching import pad
from jaxecho.numerics.clusters import any_positive
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.logit_normal import log_positives
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.scenario.fields import (
    animals_by_place,
    digest_of_biology,
    dogs_by_place,
    livestock_of,
    place_names_of,
)
from jaxecho.transmission.scenario.findings import ACCURACIES, FARM_CORRELATION, PREFIX, Finding
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.solvers.by_age import DOG
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.solvers.mean_field import MeanField, StrideSeries, usual_stride
from jaxecho.transmission.uncertainty import Variants

_DOGS_WINDOW = 0.25
_DRAWS_AT_ONCE = 8
_CHANCES_AT_ONCE = 1024
_AGES = (np.arange(8) + 0.5) / 8

_log_positives = brief_program(log_positives)
_any_positive = brief_program(any_positive)


def _in_batches(function: Callable[..., Array], *by_run: np.ndarray) -> np.ndarray:
    """Batches of one size share one program."""
    size = by_run[0].size
    batches = (slice(n, n + _CHANCES_AT_ONCE) for n in range(0, size, _CHANCES_AT_ONCE))
    results = [function(*(pad(x[batch], _CHANCES_AT_ONCE) for x in by_run)) for batch in batches]
    return np.concatenate(results)[:size]


@program
def _mean_field(
    scenario: Scenario, numbers: Array, values: dict[str, Array], shedding: Array
) -> tuple[Array, Array]:
    """The infected dogs of each group, and the contamination, by draw, place and output."""
    run = scenario.run
    stride = usual_stride(scenario)
    width = run.steps_per_output // stride

    def of_draw(draw: tuple[dict[str, Array], Array]) -> tuple[Array, Array]:
        def in_a_place(shedding: Array) -> tuple[Array, Array]:
            model = MeanField(with_values(scenario, draw[0]), stride)
            dogs = model.dogs.population.count * model.dogs.population.shares

            def observe(course: StrideSeries) -> tuple[Array, Array]:
                levels = course.contamination.reshape(-1, width).mean(axis=1)
                return dogs[None] * course.dogs[width - 1 :: width], levels

            first = numbers[0] * run.output_interval
            return model.run(model.start(shedding), first, width * numbers.size, observe, width)[1]

        return over_places(scenario.places, in_a_place, draw[1])

    return jax.lax.map(of_draw, (values, shedding))


class Weights:
    """The importance weights of runs, for the records that the scenario can give."""

    def __init__(self, scenario: Scenario, variants: Variants, engine: Engine) -> None:
        assert scenario.records is not None
        self.scenario = scenario
        self.variants = variants
        run = scenario.run
        self.dogs = [DOG, *(group.name for group in scenario.dog_groups)]
        self.values = {
            key: variants.of_records.get(key, np.full(len(variants.scenarios), value))
            for key, value in scenario.records.values().items()
        }
        usable = [
            (number, row)
            for number, row in enumerate(scenario.records.rows, 1)
            if row.host in (*self.dogs, *livestock_of(scenario))
            and row.place in (None, *place_names_of(scenario))
            and row.year <= run.origin + 1e-9
        ]
        self.unused = len(scenario.records.rows) - len(usable)
        self.is_stale = scenario.records.fitted_to not in (None, digest_of_biology(scenario))
        # Before the burn-in, every run is in the endemic state.
        self.rows = [(n, row) for n, row in usable if self.end_of(row) >= engine.first_output]
        self.window = min(run.outputs_in(_DOGS_WINDOW), engine.lead)
        numbers = np.arange(engine.first_output - self.window, 0.0)

        def of_batch(first: int) -> tuple[np.ndarray, np.ndarray]:
            draws = jax.tree.map(
                lambda column: pad(column[first : first + _DRAWS_AT_ONCE], _DRAWS_AT_ONCE),
                (engine.values, engine.past),
            )
            return jax.tree.map(np.asarray, _mean_field(engine.setup.scenario, numbers, *draws))

        batches = in_threads(of_batch, range(0, len(engine.past), _DRAWS_AT_ONCE))
        dogs, contamination = map(np.concatenate, zip(*batches, strict=True))
        self.mean_field = {"infected_dogs": dogs, "contamination": contamination}

    def end_of(self, row: Finding) -> int:
        """The outputs from the present to the end of the one that holds the record; 0 or less."""
        run = self.scenario.run
        return math.ceil((row.year - run.origin) / run.output_interval - 1e-6)

    def is_proof(self, row: Finding) -> np.ndarray:
        """By draw: whether the record shows that the parasite was there."""
        return (row.positive > 0) & (self.values[f"{PREFIX}tests.{row.test}.specificity"] == 1)

    def last_detection(self) -> Float[np.ndarray, " place_or_any"]:
        """The latest proof in each place, and in any, in years from the present."""
        names = (*place_names_of(self.scenario), None) if self.scenario.places else (None, None)
        proofs = [row for _, row in self.rows if self.is_proof(row).all()]
        years = ([row.year for row in proofs if name in (None, row.place)] for name in names)
        return np.array([max(dates, default=-np.inf) for dates in years]) - self.scenario.run.origin

    def _places(self, row: Finding) -> Float[np.ndarray, " place"]:
        """1 for each place that the record covers, and 0 for the others."""
        if row.place is None:
            return np.ones(dogs_by_place(self.scenario).size)
        return np.array([name == row.place for name in place_names_of(self.scenario)], float)

    def _level(self, row: Finding, tallies: Mapping[str, np.ndarray], last: int) -> np.ndarray:
        """By run or draw, what the record's prevalence follows. `last` ends the tallies."""
        scenario = self.scenario
        places = self._places(row)
        end = tallies["contamination"].shape[2] + self.end_of(row) - last
        if row.host in self.dogs:
            infected = tallies["infected_dogs"][:, :, end - self.window : end].sum(axis=2)
            group = self.dogs.index(row.host)
            return (infected[..., group - 1] if group else infected.sum(axis=-1)) @ places
        herd = livestock_of(scenario)[row.host]
        ages = np.asarray(herd.slaughter_ages)
        shares = np.asarray(herd.slaughter_shares)
        if row.age is not None:
            ages = row.age + ((row.age_upper or row.age) - row.age) * _AGES
            shares = np.ones(_AGES.size)
        ago = np.arange(scenario.run.outputs_in(ages.max()) + 1)
        alive = np.clip(ages / scenario.run.output_interval - ago[:, None], 0, 1) @ shares
        places *= animals_by_place(scenario)[:, list(livestock_of(scenario)).index(row.host)]
        return tallies["contamination"][:, :, np.maximum(end - 1 - ago, 0)] @ alive @ places

    def _infected(
        self, row: Finding, expected: np.ndarray, departure: np.ndarray, draws: np.ndarray
    ) -> np.ndarray:
        """The share infected in runs whose level is `departure` times the mean field's."""
        if row.host in self.dogs:
            return np.minimum(expected * departure, 1.0)
        herds = (livestock_of(variant)[row.host] for variant in self.variants.scenarios)
        shape = np.array([herd.contact_shape for herd in herds])[draws]
        clumps = np.expm1(np.minimum(-np.log1p(-np.minimum(expected, 1 - 1e-12)) / shape, 300))
        return -np.expm1(-shape * np.log1p(clumps * departure))

    def _log_likelihood(self, row: Finding, infected: np.ndarray, draws: np.ndarray) -> np.ndarray:
        sensitivity, specificity = (
            self.values[f"{PREFIX}tests.{row.test}.{key}"][draws] for key in ACCURACIES
        )
        chance = sensitivity * infected + (1 - specificity) * (1 - infected)
        if row.dogs_per_farm is not None:
            farms = np.full(chance.size, row.dogs_per_farm), self.values[FARM_CORRELATION][draws]
            chance = _in_batches(_any_positive, infected, *farms, sensitivity, specificity)
        survey_sd = self.values[f"{PREFIX}survey_sd"][draws]
        counts = np.array([row.positive, row.tested], float)
        return _in_batches(functools.partial(_log_positives, *counts), chance, survey_sd)

    def log_weights(
        self,
        number: int,
        row: Finding,
        tallies: Mapping[str, np.ndarray],
        last: int,
        draws: np.ndarray,
    ) -> np.ndarray:
        """For runs with these draws, whose tallies end `last` outputs from the present."""
        at = self.end_of(row) - last - 1
        here = self._places(row) > 0
        has_dogs = tallies["infected_dogs"][:, here, at].any(axis=(1, 2))
        is_there = np.where(has_dogs, 1.0, -np.expm1(tallies["log_clean"][:, here, at].sum(axis=1)))
        weights = self.is_proof(row)[draws] * np.log(np.maximum(is_there, 1e-100))
        if row.expected is not None:
            expected = self.values[row.column(number)][draws]
            usual = self._level(row, self.mean_field, 0)[draws]
            departure = (self._level(row, tallies, last) + 1e-100) / (usual + 1e-100)
            infected = self._infected(row, expected, departure, draws)
            weights += self._log_likelihood(row, infected, draws)
            weights -= self._log_likelihood(row, expected, draws)
        return weights

"""The likelihood of the records, and of any surveys of counts beside them."""

import dataclasses
from collections.abc import Mapping, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecho.calibration.description import AddedTerm, Description
from jaxecho.calibration.design import lay_out
from jaxecho.calibration.model import (
    CONTAMINATION,
    Endemic,
    RecordsModel,
    scenario_at,
    with_room_for_any_draw,
)
from jaxecho.calibration.observations.base import Arrays, Observation
from jaxecho.calibration.people.likelihood import PeopleLikelihood
from jaxecho.calibration.timing import Timeline
from jaxecho.inference.likelihood.layout import Likelihood, levels
from jaxecho.inference.result import Fit, require_maximum
from jaxecho.models.base import Model
from jaxecho.models.parameters import with_leaves
from jaxecho.numerics.batching import pad
from jaxecho.transmission.hosts.places import link_matrices, mean_of_linked
from jaxecho.transmission.scenario.fields import animals_by_place, dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import value_of
from jaxecho.transmission.solvers.cycle import pooled_over_places

COUNT_COLUMNS = ("positive", "tested", "cysts")


class RecordBatch(eqx.Module):
    """The records of all kinds that share a sampling distribution, in the file's order."""

    kind_index: int = eqx.field(static=True)
    """Of the first of those kinds, among the model's observations."""
    is_observed: bool = eqx.field(static=True)
    rows: Int[np.ndarray, " record"]
    counts: Arrays
    """NaN marks what a record does not give."""


def record_batches(timeline: Timeline, observations: Sequence[Observation]) -> list[RecordBatch]:
    kind_indices: dict[object, list[int]] = {}
    for index, kind in enumerate(observations):
        shared = kind.column, kind.distribution, kind.log_likelihood, kind.simulate
        kind_indices.setdefault(shared, []).append(index)
    batches = []
    for indices in kind_indices.values():
        masks = [observations[n].record_mask(timeline) for n in indices]
        rows = np.flatnonzero(np.any(masks, axis=0))
        counts = {name: getattr(timeline.records, name)[rows] for name in COUNT_COLUMNS}
        counts["dogs_per_farm"] = timeline.records._dogs_per_farm[rows]
        is_observed = not np.isnan(counts[observations[indices[0]].column]).all()
        batches.append(RecordBatch(indices[0], is_observed, rows, counts))
    return batches


class CountSurvey(eqx.Module):
    """A survey of counts in single hosts, from before any control. It has no row among records."""

    subject: str = eqx.field(static=True)
    template: Model
    likelihood: Likelihood
    hosts: Float[np.ndarray, " cell"]

    def score(self, endemic: Endemic) -> tuple[Array, Array]:
        """The log-likelihood, and whether it is fully accurate."""
        scenario = endemic.scenario
        eggs = mean_of_linked(link_matrices(scenario.places, scenario.links)[0], endemic.shedding)
        eggs *= 1 if scenario.places is None else scenario.places.contact
        of_cycle = {
            "rate": pooled_over_places(endemic.dog_infection_rate, dogs_by_place(scenario)),
            "rate_shape": scenario.sheep.contact_shape,
            "rate_scale": scenario.sheep.contact_scale
            * pooled_over_places(eggs, animals_by_place(scenario)[:, 0]),
        }
        values = [
            of_cycle[key] if key in of_cycle else value_of(scenario, f"{self.subject}.{key}")
            for key in self.template.declarations
        ]
        model = with_leaves(self.template, values)
        return self.likelihood.total(model, jnp.asarray(self.hosts))[:2]


class Posterior(eqx.Module):
    model: RecordsModel
    batches: list[RecordBatch]
    fitted: Bool[np.ndarray, " record"]
    surveys: tuple[CountSurvey, ...]
    terms: tuple[AddedTerm, ...] = eqx.field(static=True, default=())
    scenario_for_terms: Scenario | None = None
    people: PeopleLikelihood | None = None

    @property
    def counted(self) -> Bool[Array, " term"]:
        """Which entries of `pointwise` are fitted."""
        return jnp.concatenate([self.fitted, *([self.people.fitted] if self.people else [])])

    def state(self, scores: Float[Array, " parameter"]) -> tuple[dict[str, Array], Endemic]:
        values = self.model.values(scores)
        return values, self.model.endemic(values)

    def distributions(self, expected: Arrays, values: Mapping[str, Array]) -> list[Arrays]:
        """The parameters of each batch's sampling distribution."""
        return [
            self.model.observations[batch.kind_index].distribution(
                {name: expected[name][batch.rows] for name in expected if name != CONTAMINATION},
                batch.counts,
                values,
            )
            for batch in self.batches
        ]

    def log_likelihoods(self, distributions: Sequence[Arrays]) -> Float[Array, " record"]:
        """The log-probability of all that each record gives, fitted or held back."""
        total = jnp.zeros(self.fitted.size)
        for batch, distribution in zip(self.batches, distributions, strict=True):
            if batch.is_observed:
                kind = self.model.observations[batch.kind_index]
                observed = batch.counts[kind.column]
                counts = batch.counts | {kind.column: jnp.nan_to_num(observed)}
                is_missing = jnp.isnan(observed)
                terms = jnp.where(is_missing, 0.0, kind.log_likelihood(distribution, counts))
                total = total.at[batch.rows].add(terms)
        return total

    def pointwise(self, values: dict[str, Array], endemic: Endemic) -> Float[Array, " term"]:
        """The log-probability of each record, and then each term of people. Later ones are void."""
        expected = self.model.expected(values, endemic, only_fitted=True)
        terms = self.log_likelihoods(self.distributions(expected, values))
        if (people := self.people) is None:
            return terms
        distribution = people.distribution(people.expected(values, expected[CONTAMINATION]), values)
        return jnp.append(terms, people.log_likelihoods(distribution))

    def log_density(self, scores: Float[Array, " parameter"]) -> Array:
        values, endemic = self.state(scores)
        total = jnp.sum(self.pointwise(values, endemic), where=self.counted)
        total += sum(survey.score(endemic)[0] for survey in self.surveys) - scores @ scores / 2
        if self.scenario_for_terms is not None:
            scenario = scenario_at(self.scenario_for_terms, values | endemic.keys)
            added = (term.function(values, scenario) for term in self.terms)
            total += sum(jnp.sum(jnp.asarray(term)) for term in added)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)


def posterior_of(
    description: Description, fits: Mapping[str, Fit], finest: bool = False
) -> Posterior:
    """`fits` are of the surveys of counts. With `finest`, they take their safest schemes."""
    surveys = []
    for subject, fit in fits.items():
        problem = fit._problem
        last = levels(problem.schemes, problem.cells) - 1
        likelihood = problem.likelihood(last if finest else require_maximum(fit).level)
        hosts = pad(problem.cells.hosts, likelihood.size, 0.0)
        surveys.append(CountSurvey(subject, problem.template, likelihood, hosts))
    timeline, observations = lay_out(description.records, description.scenario)
    model = RecordsModel.of(description, timeline, observations)
    people = description.people
    if people is not None:
        end = people.records.end[people.fitted].max(initial=-np.inf)
        steps = timeline.step_at(end - description.scenario.run.origin) + 1
        model = dataclasses.replace(model, fitted_steps=max(model.fitted_steps, steps))
    return Posterior(
        model,
        record_batches(timeline, observations),
        description.fitted,
        tuple(surveys),
        description.terms,
        with_room_for_any_draw(description) if description.terms else None,
        None if people is None else PeopleLikelihood(people, timeline, model.stride),
    )

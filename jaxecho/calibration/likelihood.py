"""The likelihood of the records, and of any surveys of counts beside them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxecho.calibration.model import Endemic, Expected, RecordsModel, scenario_at
from jaxecho.calibration.terms import Term
from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.models.base import Model
from jaxecho.models.parameters import with_leaves
from jaxecho.numerics.logit_normal import log_positives
from jaxecho.numerics.special import log_negative_binomial
from jaxecho.transmission.hosts.places import link_matrices, mean_of_linked
from jaxecho.transmission.scenario.parts import animals_by_place, dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import value_of
from jaxecho.transmission.solvers.cycle import pooled


class Observed(NamedTuple):
    """NaN marks what a record does not give."""

    positive: Float[Any, " record"]
    tested: Float[Any, " record"]
    cysts: Float[Any, " record"]


def cyst_law(seen: Observed, expected: Expected, survey_sd: Array) -> tuple[Array, Array, Array]:
    """A record's cysts are a least number plus a negative binomial: that, its shape and its mean.

    Given the positives, each holds one cyst or more. The law has the mean and the variance that the
    model gives, and the survey's effect adds to its variance as if it were on the log of the mean.
    """
    is_given = ~jnp.isnan(seen.positive)
    least, animals = (
        jnp.where(is_given, seen.positive, 0),
        jnp.where(is_given, seen.positive, seen.tested),
    )
    share = jnp.where(is_given, jnp.maximum(expected.infected, 1e-12), 1.0)
    each, square = expected.cysts / share, expected.cysts_squared / share
    mean = jnp.maximum(animals * each - least, 1e-9)
    variance = animals * (square - each**2) + (survey_sd * animals * each) ** 2
    return least, mean**2 / jnp.maximum(variance - mean, 1e-6 * mean**2), mean


class CountSurvey(eqx.Module):
    subject: str = eqx.field(static=True)
    template: Model
    likelihood: Likelihood
    hosts: Float[Any, " cell"]

    def score(self, endemic: Endemic) -> tuple[Array, Array]:
        """The log-likelihood, and whether it is fully accurate."""
        scenario = endemic.scenario
        eggs = mean_of_linked(link_matrices(scenario.places, scenario.links)[0], endemic.shedding)
        eggs *= 1 if scenario.places is None else scenario.places.contact
        of_cycle = {
            "rate": pooled(endemic.dog_infection_rate, dogs_by_place(scenario)),
            "rate_shape": scenario.sheep.contact_shape,
            "rate_scale": scenario.sheep.contact_scale
            * pooled(eggs, animals_by_place(scenario)[:, 0]),
        }
        values = [
            of_cycle[k] if k in of_cycle else value_of(scenario, f"{self.subject}.{k}")
            for k in self.template.declarations
        ]
        return self.likelihood.total(with_leaves(self.template, values), self.hosts)[:2]


class Posterior(eqx.Module):
    model: RecordsModel
    seen: Observed
    fitted: Any
    surveys: tuple[CountSurvey, ...]
    has_cysts: bool = eqx.field(static=True)
    terms: tuple[Term, ...] = eqx.field(static=True, default=())
    scenario_for_terms: Scenario | None = None

    def state(self, scores: Float[Array, " parameter"]) -> tuple[dict[str, Array], Endemic]:
        values = self.model.values(scores)
        return values, self.model.endemic(values)

    def of_records(self, expected: Expected, survey_sd: Array) -> Float[Array, " record"]:
        """The log-probability of each record's positives and cysts, fitted or held back."""
        seen = self.seen
        expected = Expected(*(column[: seen.tested.size] for column in expected))
        positive = jnp.nan_to_num(seen.positive)
        orders = gammaln(seen.tested + 1) - gammaln(positive + 1)
        orders -= gammaln(seen.tested - positive + 1)
        positives = orders + log_positives(positive, seen.tested, expected.positive, survey_sd)
        total = jnp.where(jnp.isnan(seen.positive), 0.0, positives)
        if self.has_cysts:
            least, shape, mean = cyst_law(seen, expected, survey_sd)
            excess = jnp.maximum(jnp.nan_to_num(seen.cysts) - least, 0)
            cysts = log_negative_binomial(excess, shape, mean)
            total += jnp.where(jnp.isnan(seen.cysts), 0.0, cysts)
        return total

    def pointwise(self, values: dict[str, Array], endemic: Endemic) -> Float[Array, " record"]:
        """The same, where only the fitted records are wanted. The others are void."""
        expected = self.model.expected(values, endemic, only_fitted=True)
        return self.of_records(expected, values["survey_sd"])

    def log_density(self, scores: Float[Array, " parameter"]) -> Array:
        values, endemic = self.state(scores)
        total = jnp.sum(self.pointwise(values, endemic), where=self.fitted)
        total += sum(survey.score(endemic)[0] for survey in self.surveys) - scores @ scores / 2
        if self.scenario_for_terms is not None:
            scenario = scenario_at(self.scenario_for_terms, values | endemic.keys)
            total += sum(jnp.sum(jnp.asarray(t.function(values, scenario))) for t in self.terms)
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

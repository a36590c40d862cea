"""The likelihood of the records, and of any surveys of counts beside them."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.calibration.model import Endemic, Expected, RecordsModel
from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.models.base import Model
from jaxecho.models.parameters import with_leaves
from jaxecho.numerics.logit_normal import log_positives
from jaxecho.numerics.special import log_negative_binomial
from jaxecho.transmission.hosts.places import link_matrices, mean_of_linked
from jaxecho.transmission.scenario.parts import animals_by_place, dogs_by_place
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
        own = {
            "rate": pooled(endemic.dog_infection_rate, dogs_by_place(scenario)),
            "rate_shape": scenario.sheep.contact_shape,
            "rate_scale": scenario.sheep.contact_scale
            * pooled(eggs, animals_by_place(scenario)[:, 0]),
        }
        values = [
            own[k] if k in own else value_of(scenario, f"{self.subject}.{k}")
            for k in self.template.declarations
        ]
        return self.likelihood.total(with_leaves(self.template, values), self.hosts)[:2]


class Posterior(eqx.Module):
    model: RecordsModel
    seen: Observed
    fitted: Any
    surveys: tuple[CountSurvey, ...]
    has_cysts: bool = eqx.field(static=True)

    def log_density(self, scores: Float[Array, " parameter"]) -> Array:
        values, seen = self.model.values(scores), self.seen
        endemic, survey_sd = self.model.endemic(values), values["survey_sd"]
        expected = Expected(
            *(
                each[: seen.tested.size]
                for each in self.model.expected(values, endemic, only_fitted=True)
            )
        )
        positives = log_positives(
            jnp.nan_to_num(seen.positive), seen.tested, expected.positive, survey_sd
        )
        total = jnp.sum(positives, where=self.fitted & ~jnp.isnan(seen.positive))
        if self.has_cysts:
            least, shape, mean = cyst_law(seen, expected, survey_sd)
            cysts = log_negative_binomial(
                jnp.maximum(jnp.nan_to_num(seen.cysts) - least, 0), shape, mean
            )
            total += jnp.sum(cysts, where=self.fitted & ~jnp.isnan(seen.cysts))
        total += sum(survey.score(endemic)[0] for survey in self.surveys) - scores @ scores / 2
        return jnp.where(jnp.isnan(total), -jnp.inf, total)

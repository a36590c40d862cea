"""A herd's step backwards in time: the descendants at the end, for each unit of its exposure.

A value is of the exposure at some lag before the present, through the cysts that it left in the
animals that are still alive.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.sums import short_sum
from jaxecho.transmission.effects.protection import within_spans
from jaxecho.transmission.hosts.histories import aged
from jaxecho.transmission.hosts.livestock.mean import MeanHerd

ExposureValues = Float[Array, " past"]


class BackwardHerd(eqx.Module):
    mean: MeanHerd
    fertile: Float[Array, "sort age past"]
    """The infective carcasses of a step, if all deaths were of this sort and age."""

    @classmethod
    def of(cls, mean: MeanHerd) -> "BackwardHerd":
        herd, protection, step = mean.herd, mean.herd.protection, mean.step
        lifespans = herd.animals.slaughter_ages
        chance = herd.ripening.chance(lifespans[:, None], mean.ages[None])
        kept = jnp.tensordot(1 - protection.efficacies, chance, 0)
        by_span = herd.animals.clump_law.nonempty_after_thinning(kept)[protection.level]
        years = protection.years_since_spans(lifespans)[..., None]
        had_begun = jnp.clip((years - mean.ages[None, None]) / step + 0.5, 0.0, 1.0)
        contacts = herd.contacts * herd.ripening.hosts * step / herd.animals.mean_lifespan
        return cls(mean, contacts * short_sum(by_span * within_spans(had_begun)[None], 1))

    def at_the_end(self, cohorts: Float[Array, " past"], time: Array) -> ExposureValues:
        """Every clump in a living animal counts."""
        mean, herd = self.mean, self.mean.herd
        living = (herd.contacts * mean.living * cohorts)[None] * mean.sorts(time)
        changes = jnp.diff(mean.any_cyst[..., 0], prepend=0.0).T @ living
        at_least = jnp.pad(jax.lax.cumsum(changes, 1, reverse=True), ((0, 0), (0, 1)))
        ages = mean.step * np.arange(mean.ages.size + 1.0)
        youngest = herd.protection.span_starts[:, None] + ages[None, :-1]
        by_span = jax.vmap(jnp.interp, (0, None, 0))(youngest, ages, at_least)
        return jnp.maximum(by_span.sum(axis=0), 0.0)

    def infective(self, dying: Float[Array, "time sort age"]) -> Float[Array, "time past"]:
        """Each step's infective carcasses, for a unit of exposure at each lag."""
        return jnp.tensordot(dying, self.fertile, 2)

    def earlier(
        self, later: ExposureValues, infective: Float[Array, " past"], time: Array, meal: Array
    ) -> tuple[ExposureValues, Array]:
        """The values a step earlier, and that of the step's imports, given that of a dog's meal."""
        herd, step = self.mean.herd, self.mean.step
        fed = herd.dogs_fed(time, step)
        meals = jnp.maximum(fed, 1.0)
        carcass = fed / meals * -jnp.expm1(meals * jnp.log1p(-jnp.minimum(meal, 1 - 1e-9)))
        return infective * carcass + aged(later), herd.effects.bought(time, step)[1] * carcass

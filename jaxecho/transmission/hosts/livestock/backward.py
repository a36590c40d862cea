"""A herd's step backwards in time: each clump's chance of leaving a descendant at the end.

A value is that chance, times the share of the herd that is of that age. It depends on the animal's
level of protection when it swallowed the clump.
"""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.numerics.sums import short_sum
from jaxecho.transmission.effects.protection import within_spans
from jaxecho.transmission.hosts.histories import aged
from jaxecho.transmission.hosts.livestock.mean import HerdState, MeanHerd

ClumpValues = Float[Array, "level past"]


class BackwardHerd(eqx.Module):
    mean: MeanHerd
    at_the_end: ClumpValues
    infective: ClumpValues
    """The share of the herd that dies at each age, times the chance that a clump is fertile."""
    has_begun: Float[Array, "span past"]
    levels: Float[Array, "level sort span"]

    @classmethod
    def of(cls, mean: MeanHerd) -> "BackwardHerd":
        herd, protection, step = mean.herd, mean.herd.protection, mean.step
        surviving = 1 - protection.efficacies[:, None]
        fertile_share = herd.fertile_share(mean.ages + step / 2)[None]
        nonempty = herd.animals.clump_law.nonempty_after_thinning
        fertile = nonempty(surviving * fertile_share)
        return cls(
            mean,
            nonempty(surviving) * mean.living[None],
            fertile * (mean.living - aged(mean.living))[None],
            jnp.clip((mean.ages[None] - protection.span_starts[:, None]) / step + 0.5, 0, 1),
            jax.nn.one_hot(protection.level, len(surviving), axis=0),
        )

    def clumps(self, state: HerdState, time: Array) -> Float[Array, "2 level past"]:
        """The clumps that the herd holds, and those that one more unit of exposure would add."""
        sorts = (self.mean.herd.contacts * state.cohorts)[None] * self.mean.sorts(time)
        by_span = jnp.tensordot(self.levels, sorts, (1, 0))
        exposures = self.mean.exposure_since(state), self.has_begun
        return jnp.stack([short_sum(by_span * within_spans(since)[None], 1) for since in exposures])

    def earlier(self, later: ClumpValues, time: Array, meal: Array) -> tuple[ClumpValues, Array]:
        """The values a step earlier, and that of the step's imports, given that of a dog's meal."""
        mean, herd = self.mean, self.mean.herd
        fed = herd.animals.carcass_factor * herd.effects.offal_fed(time, mean.step)
        meals = jnp.maximum(fed, 1.0)
        carcass = fed / meals * -jnp.expm1(meals * jnp.log1p(-jnp.minimum(meal, 1 - 1e-9)))
        spared = herd.effects.spared(mean.ages, time, mean.step)
        values = self.infective * carcass + aged(spared[None] * later)
        return values, herd.effects.bought(time, mean.step)[1] * carcass

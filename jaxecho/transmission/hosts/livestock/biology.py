"""Sheep and other livestock, and the chance that an animal holds cysts given its exposure."""

import dataclasses
import functools

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.models.compound.closed_forms import TruncatedNegativeBinomial
from jaxecho.models.compound.clumps import Clumps
from jaxecho.numerics.special import any_event, log_ratio
from jaxecho.numerics.sums import short_sum
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE
from jaxecho.transmission.declarations import declare, declare_static
from jaxecho.transmission.effects.combined import HerdEffects
from jaxecho.transmission.effects.protection import Protection, within_spans
from jaxecho.transmission.hosts.livestock.ripening import (
    FERTILITY_KEYS,
    FertileExposure,
    HerdFertility,
    Ripening,
)
from jaxecho.transmission.hosts.offal import OffalTrend

MOST_SHEEP = 100_000_000
MOST_CARCASS_FACTOR = 1000
_in_r0 = functools.partial(declare, "number", in_r0=True)


class OneOfClumps(eqx.Module):
    """Lets herds with different laws of clumps stack: each holds them all, and picks one."""

    laws: tuple[Clumps, ...]
    number: ArrayLike

    def nonempty_after_thinning(self, share: ArrayLike) -> Array:
        return jnp.stack([law.nonempty_after_thinning(share) for law in self.laws])[self.number]

    def moments(self) -> tuple[Array, Array]:
        mean, variance = jnp.array([law.moments() for law in self.laws])[self.number]
        return mean, variance


class Sheep(eqx.Module):
    """Each sheep has a gamma contact rate for life, and swallows clumps of cysts.

    Its exposure is ∫ E(t) season(t) dt over its life so far, E being the pasture's contamination.
    """

    _: dataclasses.KW_ONLY
    count: int = declare_static("whole", "their constant number", lowest=1, highest=MOST_SHEEP)
    contact_shape: Array = _in_r0(
        "a fit's `rate_shape`", positive=True, prior="lognormal(0, 0.7)", fit_range=(0, 1e4)
    )
    contact_scale: Array = _in_r0("a fit's `rate_scale` over the share of dogs shedding")
    clump_shape: Array
    clump_scale: Array
    carcass_factor: Array = declare(
        "number",
        "dogs reached by one carcass, on average",
        highest=MOST_CARCASS_FACTOR,
        default=1.0,
        explicit=True,
        in_r0=True,
        fit_range=(0, MOST_CARCASS_FACTOR),
    )
    slaughter_ages: Float[Array, " age"] = declare(
        "years", "the lifespans", positive=True, highest=OLDEST_POSSIBLE_AGE, is_list=True
    )
    slaughter_weights: Float[Array, " age"] = declare(
        "number", "how common each lifespan is", is_list=True, absent="equal weights"
    )
    season: Float[Array, " part"] = declare(
        "season", "relative contact, scaled to a mean of 1", is_list=True, absent="none"
    )
    clumps: Clumps | None = declare("law", "the law of a clump's size", absent='`"ztnb"`')
    """Any law but the negative binomial. With one, `clump_shape` and `clump_scale` are None."""

    @property
    def clump_law(self) -> Clumps:
        if self.clumps is None:
            return TruncatedNegativeBinomial(self.clump_shape, self.clump_scale)
        return self.clumps

    @property
    def clump_share(self) -> Array:
        """Of logarithmic clumps."""
        return self.clump_law.clump_share  # type: ignore[attr-defined]

    @property
    def slaughter_shares(self) -> Float[Array, " age"]:
        return self.slaughter_weights / self.slaughter_weights.sum()

    @property
    def mean_lifespan(self) -> Array:
        return self.slaughter_shares @ self.slaughter_ages

    def weights_for(self, offtake: Array) -> Float[Array, " age"]:
        """Slaughter weights if this share of the flock is taken each year, at the listed ages.

        Each age takes the sheep that have gone since the age before, and the oldest takes the rest.
        """
        ages = self.slaughter_ages
        survival = 1 - offtake
        previous_age = ((ages[None] < ages[:, None]).astype(ages.dtype) * ages[None]).max(axis=1)
        alive_after = (ages < ages.max()).astype(ages.dtype) * survival**ages
        repeats = (ages[None] == ages[:, None]).sum(axis=1).astype(ages.dtype)
        return (survival**previous_age - alive_after) / repeats

    def infected(self, exposure: Array) -> Array:
        """P(at least one clump). Thin the exposure to count only some of the clumps."""
        clumps = self.contact_scale * exposure
        return any_event(self.contact_shape * log_ratio(1 + clumps, clumps))

    def mean_season(self, start: Array, length: float) -> Array:
        """The season's mean over an interval. Whole years begin on 1 January; its mean is 1."""
        shares = jnp.asarray(self.season / self.season.sum())
        opens = np.arange(shares.size, dtype=float)

        def elapsed(time: Array) -> Array:
            position = (time % 1)[..., None] * shares.size
            passed = jnp.clip(position - np.array(opens, ndmin=position.ndim), 0.0, 1.0)
            return jnp.floor(time) + passed @ shares

        start = start % 1
        return (elapsed(start + length) - elapsed(start)) / length


class Herd(Sheep):
    """Further livestock, which graze with the sheep and feed the same dogs."""

    name: str = declare_static("text", "such as goats")
    fertility: HerdFertility | None = declare(
        "table", "like `[fertility]`", keys=FERTILITY_KEYS, absent="the sheep's"
    )


class Livestock(eqx.Module):
    """One herd as the solvers see it. They stack the herds, and map over that first axis."""

    count: Array
    animals: Sheep
    ripening: Ripening
    effects: HerdEffects
    protection: Protection
    offal: OffalTrend

    @property
    def contacts(self) -> Array:
        """The clumps that the whole herd would swallow in a year if every dog shed eggs."""
        return self.count * self.animals.contact_shape * self.animals.contact_scale

    def dogs_fed(self, time: ArrayLike, step: float) -> Array:
        """The mean number that eat from one carcass, in the step that begins at `time`."""
        fed = self.effects.offal_fed(time, step) * self.offal.at(time + step / 2)
        return self.animals.carcass_factor * fed

    def counting(self) -> Float[Array, "sort span 1"]:
        """The share of clumps that leave a cyst."""
        return self.animals.clump_law.nonempty_after_thinning(self.protection.surviving[..., None])

    def fertile_exposure(self, lifespans: Float[Array, " cohort"]) -> FertileExposure:
        nonempty = self.animals.clump_law.nonempty_after_thinning
        return self.ripening.fertile_exposure(nonempty, self.protection, lifespans)

    def infective(
        self, sorts: Float[Array, "sort cohort"], fertile_exposure: Float[Array, "sort cohort"]
    ) -> Float[Array, " cohort"]:
        """P(an animal holds a fertile cyst)."""
        if_able = short_sum(sorts * self.animals.infected(fertile_exposure), 0)
        return self.ripening.hosts * jnp.maximum(if_able, 0.0)

    def carrying(
        self,
        counting: Float[Array, "sort span 1"],
        sorts: Float[Array, "sort cohort"],
        since: Float[Array, "span cohort"],
    ) -> Float[Array, " cohort"]:
        """P(an animal holds a cyst), given its exposure since each span began."""
        exposure = short_sum(counting * within_spans(since)[None], 1)
        return jnp.maximum(short_sum(sorts * self.animals.infected(exposure), 0), 0.0)

    def cyst_moments(
        self, sorts: Float[Array, "sort cohort"], since: Float[Array, "span cohort"]
    ) -> tuple[Array, Array]:
        """The mean of an animal's cysts, and the mean of their square."""
        animals = self.animals
        surviving = self.protection.surviving[..., None]
        size, variance = animals.clump_law.moments()
        pairs = variance + size * (size - 1)
        clumps = animals.contact_shape * animals.contact_scale * within_spans(since)[None]
        mean = size * jnp.sum(surviving * clumps, axis=1)
        square = mean + pairs * jnp.sum(surviving**2 * clumps, axis=1)
        square += (1 + 1 / animals.contact_shape) * mean**2
        return jnp.sum(sorts * mean, axis=0), jnp.sum(sorts * square, axis=0)

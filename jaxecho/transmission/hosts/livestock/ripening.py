"""Which cysts are fertile at slaughter, and so how much of an animal's exposure counts for dogs.

On the host's clock, every cyst of an animal has one chance. On the cyst's, exposure s years before
slaughter counts with a weight w(s). That is averaged between fixed lags, which is exact for steady
exposure, and needs the herd's past at only those lags, whatever the ages at slaughter.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.models.fertility import Fertility
from jaxecho.numerics.sums import short_sum
from jaxecho.transmission.declarations import Key, declare, declare_static, keys_of, parameter_keys
from jaxecho.transmission.effects.protection import Protection

CYST_CLOCK = "cyst"
_LAGS = 0.12 * np.arange(1.0, 19) + 5.8 * (np.arange(1.0, 19) / 18) ** 3
"""In years, up to 8. They are closest where cysts ripen fastest."""
_GAUSS_NODES = (np.polynomial.legendre.leggauss(2)[0] + 1) / 2


class HerdFertility(Fertility):
    """The curve of the model `fertility`, with how it applies to a herd."""

    _: dataclasses.KW_ONLY
    hosts: Array | None = declare(
        "share",
        "of animals in which cysts can ripen; at least `plateau`",
        positive=True,
        absent="all",
        in_r0=True,
        prior="beta(2, 2)",
        usual=1.0,
    )
    clock: str = declare_static(
        "choice", "by whose age a cyst ripens", choices=("host", CYST_CLOCK), default="host"
    )


FERTILITY_KEYS = parameter_keys(
    Fertility(),
    plateau=Key("share", "k* of the model `fertility`", prior="beta(1.5, 3)"),
    onset=Key("number", "its a", prior="lognormal(-2.1, 0.7)", fit_range=(0, 100)),
    growth=Key("number", "its b", prior_with_counts="lognormal(0.3, 0.7)", fit_range=(0, 100)),
) | keys_of(HerdFertility)


class FertileExposure(NamedTuple):
    """The exposure that leaves a fertile cyst, as a linear map of the herd's past exposure."""

    of_since: Float[Array, "sort span cohort"]
    of_recent: Float[Array, "sort cohort lag"]

    def __call__(
        self, since: Float[Array, "span cohort"], recent: Float[Array, " lag"]
    ) -> Float[Array, "sort cohort"]:
        """From the exposure since each span of life began, and since each of `lags` ago."""
        exposure = short_sum(self.of_since * since[None], 1)
        return exposure + self.of_recent @ recent if recent.size else exposure


class Ripening(eqx.Module):
    """A herd's fertility in a form that stacks with the other herds'."""

    curve: Fertility
    hosts: Array
    has_cyst_clock: Array | None
    """None if no herd has."""

    @classmethod
    def of(cls, fertility: HerdFertility, of_all: Sequence[HerdFertility]) -> "Ripening":
        curve = Fertility(fertility.plateau, fertility.onset, fertility.growth)
        hosts = jnp.asarray(1.0 if fertility.hosts is None else fertility.hosts, float)
        is_needed = any(other.clock == CYST_CLOCK for other in of_all)
        return cls(curve, hosts, jnp.asarray(fertility.clock == CYST_CLOCK) if is_needed else None)

    @property
    def lags(self) -> Float[np.ndarray, " lag"]:
        return _LAGS[: 0 if self.has_cyst_clock is None else None]

    def chance(self, lifespan: ArrayLike, cyst_age: ArrayLike) -> Array:
        """That a cyst is fertile at slaughter, in an animal in which cysts can ripen."""
        chance = self.curve.shares(jnp.asarray(lifespan))[0]
        if self.has_cyst_clock is not None:
            chance = jnp.where(self.has_cyst_clock, self.curve.of_cyst(cyst_age), chance)
        return chance / self.hosts

    def fertile_exposure(
        self,
        nonempty: Callable[[Array], Array],
        protection: Protection,
        lifespans: Float[Array, " cohort"],
    ) -> FertileExposure:
        """`nonempty` gives the share of clumps that keep a cyst, if each does with some chance."""

        def by_level(chance: Array) -> Array:
            return nonempty(jnp.tensordot(1 - protection.efficacies, chance / self.hosts, 0))

        # Summation by parts: each span changes the level of protection from its start on.
        levels = jax.nn.one_hot(protection.level, protection.efficacies.size, dtype=float)
        changes = jnp.diff(levels, axis=1, prepend=0.0)

        def by_sort(values: Array) -> Array:
            """From axes of levels and spans to axes of sorts and spans."""
            # As a matrix product, this would keep the simulator from compiling as one kernel.
            signs = jnp.expand_dims(changes, range(3, values.ndim + 1))
            return (signs * values.swapaxes(0, 1)[None]).sum(axis=2)

        on_host_clock = self.curve.shares(lifespans)[0]
        if self.has_cyst_clock is None:
            of_host = by_sort(by_level(on_host_clock)[:, None])
            return FertileExposure(of_host, jnp.zeros((len(changes), lifespans.size, 0)))
        edges = jnp.append(0.0, _LAGS)
        years = protection.years_since_spans(lifespans)
        is_passed = _LAGS[None, None] <= years[..., None]
        # Whole intervals, last intervals and lifespans are in one array, which compiles once.
        starts = jnp.append(edges[:-1], edges[is_passed.sum(axis=-1)])
        ages = starts[None] + jnp.outer(_GAUSS_NODES, jnp.append(_LAGS, years) - starts)
        chances = jnp.append(self.curve.of_cyst(ages), on_host_clock)
        at_nodes, at_lifespans = jnp.split(by_level(chances), [ages.size], axis=1)
        means = short_sum(at_nodes.reshape(-1, *ages.shape), 1) / _GAUSS_NODES.size
        whole, last = jnp.split(means, [_LAGS.size], axis=1)
        last = last.reshape(-1, *years.shape)
        of_host = by_sort(at_lifespans[:, None])
        weights = jnp.where(is_passed[None], whole[:, None, None], last[..., None])
        steps = -jnp.diff(weights, append=last[..., None])
        return FertileExposure(
            jnp.where(self.has_cyst_clock, by_sort(last), of_host),
            jnp.where(self.has_cyst_clock, by_sort(steps).sum(axis=1), 0.0),
        )

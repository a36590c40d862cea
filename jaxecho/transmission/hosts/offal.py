"""Slow changes in how much offal reaches dogs, which no one pays for: habits, and drift."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.transmission.declarations import declare, declare_static
from jaxecho.transmission.effects.kinds import NEVER, Effect


class Habits(eqx.Module):
    """People feed less offal to dogs while a programme is under way, and for long afterwards."""

    share: Array = declare(
        "share", "of the offal that comes to be kept from dogs", prior="beta(0.5, 1)", usual=0.0
    )
    onset: Array = declare(
        "years",
        "the mean time to take up the habit, if all are reached",
        positive=True,
        highest=1000,
        default=3.0,
        explicit=True,
        prior="lognormal(1.1, 0.7)",
    )
    lasts: Array = declare(
        "years",
        "the mean time to give it up, once a measure has stopped",
        positive=True,
        highest=NEVER,
        default=20.0,
        explicit=True,
        prior="lognormal(3, 0.7)",
    )


class Drift(eqx.Module):
    """A factor on every `carcass_factor`. It is 1 until `start`, and log-linear between knots."""

    _: dataclasses.KW_ONLY
    start: float = declare_static(
        "number", "the year until which the factor is 1", lowest=-3000, highest=3000
    )
    every: float = declare_static(
        "years", "between knots", positive=True, highest=1000, default=5.0, explicit=True
    )
    factors: Float[Array, " knot"] = declare(
        "number", "at each later knot; the last one stays", positive=True, highest=1e3, is_list=True
    )

    @property
    def years(self) -> Float[np.ndarray, " knot"]:
        return self.start + self.every * np.arange(1.0, len(self.factors) + 1)

    def at(self, year: ArrayLike) -> Array:
        passed = jnp.clip((year - self.years) / self.every + 1, 0.0, 1.0)
        return jnp.exp(jnp.sum(passed * jnp.diff(jnp.log(self.factors), prepend=0.0)))


class OffalTrend(eqx.Module):
    """Habits and drift in one place. Times are in years from the present."""

    habits: Habits | None
    drift: Drift | None
    starts: Float[Array, " effect"]
    stops: Float[Array, " effect"]
    reaches: Float[Array, " effect"]

    @classmethod
    def of(
        cls,
        habits: Habits | None,
        drift: Drift | None,
        effects: Sequence[Effect],
        share_of_hosts: Callable[[Effect], Array],
        present: float,
    ) -> "OffalTrend":
        """The effects' dates are already from the `present`."""
        rows = [(e.start, e.stop, e.reach * share_of_hosts(e)) for e in effects if habits and e.use]
        if drift is not None:
            drift = dataclasses.replace(drift, start=drift.start - present)
        return cls(habits, drift, *jnp.array(rows, float).reshape(-1, 3).T)

    def at(self, time: ArrayLike) -> Array:
        """The offal that reaches dogs, relative to before.

        Each effect spreads the habit at a speed in proportion to its reach, so that a token measure
        changes nothing. Several do so independently.
        """
        factor = jnp.ones(()) if self.drift is None else self.drift.at(time)
        if (habits := self.habits) is None:
            return factor
        under_way = jnp.maximum(jnp.minimum(time, self.stops) - self.starts, 0.0)
        taken_up = -jnp.expm1(-self.reaches * under_way / habits.onset)
        kept_up = taken_up * jnp.exp(-jnp.maximum(time - self.stops, 0.0) / habits.lasts)
        unchanged = math.prod(jnp.unstack(1 - kept_up))
        return factor * (1 - habits.share * (1 - unchanged))

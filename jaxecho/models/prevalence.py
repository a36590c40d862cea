"""Prevalence by age: q(0) = 0 and q′ = β(t)(1 − q) − μq (Heinzmann and Torgerson, 2008)."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.messages import Message
from jaxecho.models.base import Null, Space, Wider
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import AT_ZERO, NEAR_ZERO, Degeneracy, Domain, parameter
from jaxecho.models.status import StatusModel, ends_of_a_share
from jaxecho.numerics.special import mean_decay
from jaxecho.surveys.cells import Cells

_REASON_AT_ZERO = {
    name: Message(f"degeneracy.no_{name}", parameter=name) for name in ("loss", "waning", "delay")
}


class Constant(StatusModel):
    """The same prevalence at every age."""

    infected_share: Array = parameter(Domain.PROBABILITY, symbol="π")

    name = "constant"
    needs_ages: ClassVar[bool] = False
    born_uninfected: ClassVar[bool] = False
    zero_without_infection: ClassVar[tuple[str, ...] | None] = ("infected_share",)

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        infected = jnp.full(age.shape, self.infected_share)
        return infected, 1 - infected

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        return [{"infected_share": share * cells.prevalence()} for share in (1.0, 0.4)]

    def limits(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        return ends_of_a_share("infected_share", self.infected_share)


class Permanent(StatusModel):
    rate: Array = parameter(symbol="β")

    name = "permanent"
    family: ClassVar[str] = "prevalence"

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return -jnp.expm1(-self.rate * age), jnp.exp(-self.rate * age)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        pressure, pace = cells.force_of_infection(), 1 / cells.mean(cells.age)
        guesses = [(1, 0, 0), (2, 1, 0), (2, 0, 1), (2, 0.5, 0.5), (6, 5, 0.1)]
        starts = (
            {"rate": a * pressure, "loss": b * pace, "waning": c * pace, "delay": 0.0}
            for a, b, c in guesses
        )
        return [{name: start[name] for name in self.parameters} for start in starts]

    def limits(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        return [
            Degeneracy(value < NEAR_ZERO / 2, "boundary", reason, "", {name: 0.0}, (name,))
            for name, value in self.parameters.items()
            if (reason := _REASON_AT_ZERO.get(name))
        ]

    def wider(self) -> Wider | None:
        if self.name not in ("permanent", "reversible"):
            return None
        shared = len(self.parameters)
        return Wider(Delayed(), (math.nan,) * shared + (0.0,) * (3 - shared))

    def simplest_name(self) -> str:
        kept = {name for name, value in self.parameters.items() if value >= NEAR_ZERO / 2}
        if kept & {"waning", "delay"}:
            return self.name
        return "reversible" if "loss" in kept else "permanent"


class Reversible(Permanent):
    loss: Array = parameter(Domain.NON_NEGATIVE, symbol="μ")

    name = "reversible"

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        turnover = (self.rate + self.loss) * age
        exposed = age * mean_decay(turnover)
        return self.rate * exposed, jnp.exp(-turnover) + self.loss * exposed

    def nulls(self) -> Sequence[Null]:
        simpler = "permanent" if self.name == "reversible" else "reversible"
        return [Null(simpler, lambda values: {**values, list(self.parameters)[-1]: AT_ZERO})]


class Waning(Reversible):
    """β(t) = β e^(−γt). Both shares are integrals over the time of the last change of state."""

    waning: Array = parameter(Domain.NON_NEGATIVE, symbol="γ")

    name = "waning"
    block_size: ClassVar[int] = 4096

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        # The tanh-sinh rule crowds its nodes at both ends, where these integrands are steep.
        u = np.arange(-3.2, 3.21, 0.04)
        share, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(u))) for sign in (-1, 1))
        then, since = jnp.outer(age, share), jnp.outer(age, rest)
        weight = jnp.outer(age, 0.04 * np.pi * np.cosh(u) * share * rest)

        def unchanged(rate: Array, time: Array) -> Array:
            return jnp.exp(-time * (self.loss + rate * mean_decay(self.waning * time)))

        rate_then = self.rate * jnp.exp(-self.waning * then)
        kept = weight * unchanged(rate_then, since)
        return jnp.sum(kept * rate_then, 1), unchanged(self.rate, age) + self.loss * jnp.sum(
            kept, 1
        )


class Delayed(Reversible):
    """Exposure starts at age `delay`."""

    delay: Array = parameter(Domain.NON_NEGATIVE, symbol="t₀")

    name = "delayed"

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return super().shares(jnp.where(age > self.delay, age - self.delay, 0.0))

    def space(self, ages: np.ndarray) -> Space:
        space = super().space(ages)
        space.upper[2] = math.log1p(ages.max())
        return Space(space.lower, space.upper, {2: np.log1p(ages[:-1][ages[:-1] > 1e-5])})


PREVALENCE_MODELS = Permanent(), Reversible(), Waning(), Delayed()

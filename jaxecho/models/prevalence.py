"""Prevalence by age: q(0) = 0 and q′ = β(t)(1 − q) − μq (Heinzmann and Torgerson, 2008)."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.messages import Message
from jaxecho.models.base import NullModel, ParameterSpace, WiderModel
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import AT_ZERO, NEAR_ZERO, Degeneracy, Domain, parameter
from jaxecho.models.status import StatusModel, share_degeneracies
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
    scores_in_float32: ClassVar[bool] = True
    born_uninfected: ClassVar[bool] = False
    zero_without_infection: ClassVar[tuple[str, ...] | None] = ("infected_share",)

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        infected = jnp.full(age.shape, self.infected_share)
        return infected, 1 - infected

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        return [{"infected_share": share * cells.prevalence()} for share in (1.0, 0.4)]

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        return share_degeneracies("infected_share", self.infected_share)


class Permanent(StatusModel):
    rate: Array = parameter(symbol="β")

    name = "permanent"
    scores_in_float32: ClassVar[bool] = True
    family: ClassVar[str] = "prevalence"

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return -jnp.expm1(-self.rate * age), jnp.exp(-self.rate * age)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        force = cells.force_of_infection()
        unit = 1 / cells.mean(cells.age)  # of a rate
        guesses = [(1, 0, 0), (2, 1, 0), (2, 0, 1), (2, 0.5, 0.5), (6, 5, 0.1)]
        starts = (
            {"rate": rate * force, "loss": loss * unit, "waning": waning * unit, "delay": 0.0}
            for rate, loss, waning in guesses
        )
        return [{name: start[name] for name in self.parameters} for start in starts]

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        return [
            Degeneracy(value < NEAR_ZERO / 2, "boundary", reason, "", {name: 0.0}, (name,))
            for name, value in self.parameters.items()
            if (reason := _REASON_AT_ZERO.get(name))
        ]

    def wider(self) -> WiderModel | None:
        if self.name not in ("permanent", "reversible"):
            return None
        size = len(self.parameters)
        return WiderModel(Delayed(), (math.nan,) * size + (0.0,) * (3 - size))

    def simplest_name(self) -> str:
        nonzero = {name for name, value in self.parameters.items() if value >= NEAR_ZERO / 2}
        if nonzero & {"waning", "delay"}:
            return self.name
        return "reversible" if "loss" in nonzero else "permanent"


class Reversible(Permanent):
    loss: Array = parameter(Domain.NON_NEGATIVE, symbol="μ")

    name = "reversible"

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        turnover = (self.rate + self.loss) * age
        exposed = age * mean_decay(turnover)
        return self.rate * exposed, jnp.exp(-turnover) + self.loss * exposed

    def nulls(self) -> Sequence[NullModel]:
        simpler = "permanent" if self.name == "reversible" else "reversible"
        return [NullModel(simpler, lambda values: {**values, list(self.parameters)[-1]: AT_ZERO})]


class Waning(Reversible):
    """β(t) = β e^(−γt). Both shares are integrals over the time of the last change of state."""

    waning: Array = parameter(Domain.NON_NEGATIVE, symbol="γ")

    name = "waning"
    block_size: ClassVar[int] = 4096

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        # The tanh-sinh rule crowds its nodes at both ends, where these integrands are steep.
        u = np.arange(-3.2, 3.21, 0.04)
        share, rest = (1 / (1 + np.exp(sign * np.pi * np.sinh(u))) for sign in (-1, 1))
        change_age, time_since = jnp.outer(age, share), jnp.outer(age, rest)
        weight = jnp.outer(age, 0.04 * np.pi * np.cosh(u) * share * rest)

        def chance_unchanged(rate: Array, time: Array) -> Array:
            return jnp.exp(-time * (self.loss + rate * mean_decay(self.waning * time)))

        rate_at_change = self.rate * jnp.exp(-self.waning * change_age)
        terms = weight * chance_unchanged(rate_at_change, time_since)
        infected = jnp.sum(terms * rate_at_change, 1)
        return infected, chance_unchanged(self.rate, age) + self.loss * jnp.sum(terms, 1)


class Delayed(Reversible):
    """Exposure starts at age `delay`."""

    delay: Array = parameter(Domain.NON_NEGATIVE, symbol="t₀")

    name = "delayed"

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return super().shares(jnp.where(age > self.delay, age - self.delay, 0.0))

    def space(self, ages: np.ndarray) -> ParameterSpace:
        space = super().space(ages)
        space.upper[2] = math.log1p(ages.max())
        return ParameterSpace(space.lower, space.upper, {2: np.log1p(ages[:-1][ages[:-1] > 1e-5])})


class Shifted(Reversible):
    """`reversible` at the age max(t − t₀, 0), with a `shift` t₀ of either sign (equation 6).

    A negative shift says that hosts are older than recorded, so some are infected at age 0.
    """

    shift: Array = parameter(Domain.REAL, symbol="t₀")

    name = "shifted"
    born_uninfected: ClassVar[bool] = False

    def shares(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return super().shares(jnp.where(age > self.shift, age - self.shift, 0.0))

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        # Every piece between kinks is searched from each start, so positive shifts need no guess.
        shifts = 0.0, -cells.mean(cells.age) / 2
        curves = Reversible().starting_values(cells)
        return [{**curve, "shift": shifts[i % 2]} for i, curve in enumerate(curves)]

    def space(self, ages: np.ndarray) -> ParameterSpace:
        space = super().space(ages)
        space.lower[2], space.upper[2] = -ages.max(), ages.max()
        return ParameterSpace(space.lower, space.upper, {2: ages[:-1]})

    def nulls(self) -> Sequence[NullModel]:
        return [NullModel("reversible", lambda values: {**values, "shift": 0.0}, on_boundary=False)]

    def simplest_name(self) -> str:
        return self.name


PREVALENCE_MODELS = Permanent(), Reversible(), Waning(), Delayed()

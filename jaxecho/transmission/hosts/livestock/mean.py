"""One herd in very large populations: one step, and its steady state."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.special import mean_decay
from jaxecho.transmission.hosts.histories import Reader, pushed
from jaxecho.transmission.hosts.livestock.biology import Livestock


class HerdState(NamedTuple):
    exposure: Float[Array, " past"]
    """From the middle of each past step until now."""
    cohorts: Float[Array, " past"]
    """The births of each past step, less their share culled; 1 in a herd that is never culled."""


class Slaughter(NamedTuple):
    """In one step. `dying` and `infected` are relative to the deaths of an unculled herd."""

    dying: Float[Array, " age"]
    infected: Array
    meals: Array
    """The infections that dogs get."""
    disposed: Array


class MeanHerd(eqx.Module):
    """A herd's constants for steps of one length. Animals are born and die in mid step."""

    herd: Livestock
    living: Float[Array, " past"]
    """The share of an unculled herd at each of `ages`."""
    any_cyst: Array
    fertile_cyst: Array
    to_slaughter: Reader
    to_living: Reader
    step: float = eqx.field(static=True)

    @classmethod
    def of(cls, herd: Livestock, step: float, memory: float) -> "MeanHerd":
        animals, spans = herd.animals, herd.protection.span_starts[:, None]
        ages = step * np.arange(0.5, memory / step + 2)
        outlives = jnp.clip((animals.slaughter_ages - ages[:, None]) / step + 0.5, 0.0, 1.0)
        return cls(
            herd,
            outlives @ animals.slaughter_shares * step / animals.mean_lifespan,
            herd.counting(),
            herd.counting(herd.fertile_share(animals.slaughter_ages)),
            Reader.at(ages + step / 2, animals.slaughter_ages - spans),
            Reader.at(ages, ages - spans[1:]),
            step,
        )

    @property
    def ages(self) -> np.ndarray:
        return self.step * np.arange(0.5, self.living.shape[-1])

    def start(self, contamination: Array) -> HerdState:
        return HerdState(contamination * self.ages, jnp.ones(self.ages.size))

    def sorts(self, time: Array) -> Float[Array, "sort past"]:
        return self.herd.protection.shares(time - self.ages, self.step)

    def exposure_since(self, state: HerdState) -> Float[Array, "span past"]:
        return jnp.concatenate([state.exposure[None], self.to_living(state.exposure)])

    def prevalence(self, state: HerdState, time: Array) -> Array:
        infected = self.herd.carrying(self.any_cyst, self.sorts(time), self.exposure_since(state))
        return (self.living * state.cohorts) @ infected

    def slaughter(self, state: HerdState, time: Array, contamination: Array) -> Slaughter:
        herd, animals, step = self.herd, self.herd.animals, self.step
        so_far = animals.mean_season(time, step) * contamination * step / 2
        since = self.to_slaughter(state.exposure + so_far)
        dying = animals.slaughter_shares
        if herd.effects.culls:
            dying *= self.to_slaughter(state.cohorts)[0]
        sorts = herd.protection.shares(time + step / 2 - animals.slaughter_ages, step)
        infected, infective = (
            dying @ herd.carrying(counting, sorts, since)
            for counting in (self.any_cyst, self.fertile_cyst)
        )
        deaths, fed = herd.count * step / animals.mean_lifespan, herd.effects.offal_fed(time, step)
        carcasses = deaths * infective + herd.effects.bought(time, step)[1]
        meals = animals.carcass_factor * fed * carcasses
        return Slaughter(dying, infected, meals, deaths * dying.sum() * (1 - fed))

    def advance(
        self, state: HerdState, time: Array, slaughter: Slaughter, contamination: Array
    ) -> tuple[HerdState, Array, dict[str, Array]]:
        """The herd a step later, the exposure that it gained, and what was used on it."""
        herd, step = self.herd, self.step
        cohorts, culled = self._cull(state.cohorts, time, slaughter.dying.sum())
        used = {"culled": herd.count * culled, "disposed": slaughter.disposed}
        if herd.effects.vaccines:
            protection = herd.protection
            lambs = jnp.interp(protection.dose_ages, self.ages - step / 2, cohorts * self.living)
            used["vaccinated"] = herd.count * lambs @ protection.doses_given(time, step)
        gained = herd.animals.mean_season(time, step) * contamination * step
        return HerdState(pushed(state.exposure + gained, gained / 2), cohorts), gained, used

    def _cull(self, cohorts: Array, time: Array, slaughtered: Array) -> tuple[Array, Array]:
        """The cohorts a step later, and the share of the herd that was culled."""
        if not self.herd.effects.culls:
            return cohorts, jnp.zeros(())
        cohorts = pushed(cohorts, 0.0)
        kept = cohorts * self.herd.effects.spared(self.ages, time, self.step)
        culled = (cohorts - kept) @ self.living
        return kept.at[0].set(slaughtered + culled / self.living[0]), culled


def steady_meals(herd: Livestock, contamination: Array) -> Array:
    """Infections of dogs a year, under effects that are kept up for ever. Imports are left out."""
    animals, lives, oldest = herd.animals, herd.animals.slaughter_ages, herd.effects.oldest(0.0)
    since = contamination * jnp.maximum(lives - herd.protection.span_starts[:, None], 0.0)
    sorts = herd.protection.shares(jnp.zeros(lives.size), 1.0)
    infective = herd.carrying(herd.counting(herd.fertile_share(lives)), sorts, since)
    births = herd.count / (animals.slaughter_shares @ jnp.minimum(lives, oldest))
    slaughtered = animals.slaughter_shares @ jnp.where(lives <= oldest, infective, 0.0)
    return animals.carcass_factor * herd.effects.offal_fed(0.0, 1.0) * births * slaughtered


def steady_prevalences(herd: Livestock, contamination: Array) -> tuple[Array, Array]:
    """With no control: among the living, and at slaughter."""
    animals, lives = herd.animals, herd.animals.slaughter_ages
    # Over a life of length L, P(no clump yet) averages to ∫ (1 + x·u)^(−ψ) du on [0, 1].
    growth = jnp.log1p(animals.contact_scale * contamination * lives)
    clear = mean_decay((animals.contact_shape - 1) * growth) / mean_decay(-growth)
    living = (animals.slaughter_shares * lives) @ (1 - clear) / animals.mean_lifespan
    return living, animals.slaughter_shares @ animals.infected(contamination * lives)

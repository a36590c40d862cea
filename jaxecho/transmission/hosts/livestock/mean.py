"""One herd in very large populations: through time, and in its steady state."""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.special import mean_decay
from jaxecho.transmission.hosts.histories import Interpolator, pushed
from jaxecho.transmission.hosts.livestock.biology import Livestock
from jaxecho.transmission.hosts.livestock.ripening import FertileExposure


class HerdState(NamedTuple):
    exposure: Float[Array, " past"]
    """From the middle of each past step until now."""
    cohorts: Float[Array, " past"]
    """The births of each past step, less their share culled; 1 in a herd that is never culled."""


class Husbandry(NamedTuple):
    """All of a step that infection does not change. Deaths are relative to an unculled herd's."""

    grazing: Array
    """The exposure that a unit of contamination gives."""
    dying: Float[Array, " age"]
    sorts: Float[Array, "sort age"]
    """The deaths of each sort."""
    carcasses: Float[Array, "sort age"]
    """The times that dogs eat from them."""
    imported: Array
    """The infections that dogs get from animals that are bought in."""
    cohorts: Float[Array, " past"]
    """At its end."""
    used: dict[str, Array]


class MeanHerd(eqx.Module):
    """A herd's constants for steps of one length. Animals are born and die in mid step."""

    herd: Livestock
    living: Float[Array, " past"]
    """The share of an unculled herd at each of `ages`."""
    any_cyst: Array
    fertile_exposure: FertileExposure
    to_slaughter: Interpolator
    to_living: Interpolator
    step: float = eqx.field(static=True)
    cull_lead: float = eqx.field(static=True)
    """The share of a step's slaughter that comes after its cull."""

    @classmethod
    def of(cls, herd: Livestock, step: float, memory: float, cull_lead: float) -> "MeanHerd":
        animals = herd.animals
        ages = step * np.arange(0.5, memory / step + 2)
        outlives = jnp.clip((animals.slaughter_ages[None] - ages[:, None]) / step + 0.5, 0.0, 1.0)
        return cls(
            herd,
            outlives @ animals.slaughter_shares * step / animals.mean_lifespan,
            herd.counting(),
            herd.fertile_exposure(animals.slaughter_ages),
            Interpolator.at(ages + step / 2, animals.slaughter_ages),
            Interpolator.at(ages, ages[None] - herd.protection.span_starts[1:, None]),
            step,
            cull_lead,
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

    def husbandry(self, cohorts: Float[Array, " past"], times: Float[Array, " time"]) -> Husbandry:
        """The husbandry of the steps that begin at these times, along a first axis."""
        if not self.herd.effects.culls:
            return jax.vmap(lambda time: self._husbandry(cohorts, time)[1])(times)
        return jax.lax.scan(lambda *inputs: self._husbandry(*inputs), cohorts, times)[1]

    def _husbandry(self, cohorts: Array, time: Array) -> tuple[Array, Husbandry]:
        herd, animals, step = self.herd, self.herd.animals, self.step
        dying = animals.slaughter_shares
        culled = jnp.zeros(())
        if herd.effects.culls:
            dying *= self.to_slaughter(cohorts)
            older = pushed(cohorts, 0.0)
            spared = older * herd.effects.spared(self.ages, time, step)
            culled = (older - spared) @ self.living
            cohorts = spared.at[0].set(dying.sum() + culled / self.living[0])
            due_spared = herd.effects.spared(animals.slaughter_ages - step, time, step)
            culled_first = self.cull_lead * (1 - due_spared)
            culled += dying @ culled_first * step / animals.mean_lifespan
            dying *= 1 - culled_first
        sorts = dying[None] * herd.protection.shares(time + step / 2 - animals.slaughter_ages, step)
        deaths = herd.count * step / animals.mean_lifespan
        fed = herd.effects.offal_fed(time, step)
        used = {"culled": herd.count * culled, "disposed": deaths * dying.sum() * (1 - fed)}
        if herd.effects.vaccines:
            protection = herd.protection
            lambs = jnp.interp(protection.dose_ages, self.ages - step / 2, cohorts * self.living)
            used["vaccinated"] = herd.count * lambs @ protection.doses_given(time, step)
        meals = herd.dogs_fed(time, step)
        imported = meals * herd.effects.bought(time, step)[1]
        grazing = animals.mean_season(time, step) * step
        carcasses = meals * deaths * sorts
        return cohorts, Husbandry(grazing, dying, sorts, carcasses, imported, cohorts, used)

    def to_slaughter_in(self, steps: int) -> Interpolator:
        """For the deaths in each of the next steps, from a history that holds those steps too.

        It reads the exposure since each span of each lifespan began, and then since each lag.
        """
        ahead = self.step * np.arange(steps, 0.0, -1)[:, None]
        grid = self.step * np.arange(1.0, self.ages.size + steps + 1)
        years = self.herd.protection.years_since_spans(self.herd.animals.slaughter_ages)
        return Interpolator.at(grid, jnp.append(years, self.herd.ripening.lags)[None] + ahead)

    def _by_span_and_lag(self, since: Float[Array, " reading"]) -> tuple[Array, Array]:
        by_span, recent = jnp.split(since, [since.size - self.herd.ripening.lags.size])
        return by_span.reshape(-1, self.herd.animals.slaughter_ages.size), recent

    def infective(
        self, weights: Float[Array, "sort age"], since: Float[Array, " reading"]
    ) -> Array:
        """The sum of these weights over the dying that hold a fertile cyst."""
        exposure = self.fertile_exposure(*self._by_span_and_lag(since))
        return self.herd.infective(weights, exposure).sum()

    def infected(self, weights: Float[Array, "sort age"], since: Float[Array, " reading"]) -> Array:
        return self.herd.carrying(self.any_cyst, weights, self._by_span_and_lag(since)[0]).sum()


def steady_meals(herd: Livestock, contamination: Array) -> Array:
    """Infections of dogs a year, under permanent effects. Imports are left out."""
    return yearly_meals(herd, lambda years: contamination * years)


def yearly_meals(herd: Livestock, exposure_over: Callable[[Array], Array]) -> Array:
    """As `steady_meals`, given the exposure over the last so many years."""
    animals, lives = herd.animals, herd.animals.slaughter_ages
    oldest = herd.effects.oldest(0.0)
    since = exposure_over(herd.protection.years_since_spans(lives))
    exposure = herd.fertile_exposure(lives)(since, exposure_over(jnp.asarray(herd.ripening.lags)))
    sorts = herd.protection.shares(jnp.zeros(lives.size), 1.0)
    infective = herd.infective(sorts, exposure)
    births = herd.count / (animals.slaughter_shares @ jnp.minimum(lives, oldest))
    slaughtered = animals.slaughter_shares @ jnp.where(lives <= oldest, infective, 0.0)
    return herd.dogs_fed(0.0, 1.0) * births * slaughtered


def steady_prevalences(herd: Livestock, contamination: Array) -> tuple[Array, Array]:
    """The prevalence with no control, among the living and at slaughter."""
    animals, lives = herd.animals, herd.animals.slaughter_ages
    # Over a life of length L, P(no clump yet) averages to ∫ (1 + x·u)^(−ψ) du on [0, 1].
    growth = jnp.log1p(animals.contact_scale * contamination * lives)
    clear = mean_decay((animals.contact_shape - 1) * growth) / mean_decay(-growth)
    living = (animals.slaughter_shares * lives) @ (1 - clear) / animals.mean_lifespan
    return living, animals.slaughter_shares @ animals.infected(contamination * lives)

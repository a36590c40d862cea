"""A scenario as every solver sees it: hosts along axes, and effects in place of measures."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxecho.settings import field_names
from jaxecho.transmission.effects.combined import DogEffects, HerdEffects, kept_up
from jaxecho.transmission.effects.protection import Protection
from jaxecho.transmission.hosts.dogs.biology import DogGroup, DogPopulation
from jaxecho.transmission.hosts.livestock.biology import Livestock, Sheep
from jaxecho.transmission.hosts.pasture import Pasture
from jaxecho.transmission.measures.base import effects_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import all_measures


class LifeCycle(NamedTuple):
    """Its time 0 is the end of the burn-in, even if the scenario is dated."""

    dogs: DogPopulation
    herds: Livestock
    """Stacked, with the sheep first."""
    pasture: Pasture


def life_cycle(scenario: Scenario, kept_up_from: ArrayLike | None = None) -> LifeCycle:
    """With `kept_up_from`, the control in force in that year has always been and always will be."""
    origin, effects = scenario.run.origin, effects_of(all_measures(scenario))
    if kept_up_from is not None:
        effects = kept_up(effects, kept_up_from)
    effects = [
        dataclasses.replace(e, start=e.start - origin, stop=e.stop - origin) for e in effects
    ]
    effects = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), effects)

    one: Any = 1.0
    groups, usual = scenario.dog_groups or [DogGroup("", one, one, None)], scenario.dogs
    shares, access = (jnp.array([getattr(g, key) for g in groups]) for key in ("share", "access"))
    shares /= shares.sum()
    lives = [usual.mean_lifespan if g.mean_lifespan is None else g.mean_lifespan for g in groups]
    on_dogs = DogEffects.among(effects, tuple(group.name for group in groups))
    dogs = DogPopulation(usual, shares, access / (shares @ access), jnp.array(lives), on_dogs)

    ages, herds = max(herd.slaughter_ages.size for herd in scenario._livestock.values()), []
    for name, animals in scenario._livestock.items():
        own, fertility = HerdEffects.among(effects, name), getattr(animals, "fertility", None)
        herds.append(
            Livestock(
                jnp.asarray(animals.count, float),
                _stackable(animals, ages, origin),
                scenario.fertility if fertility is None else fertility,
                own,
                Protection.of(jax.tree.map(jnp.asarray, own.vaccines)),
            )
        )
    return LifeCycle(
        dogs, jax.tree.map(lambda *each: jnp.stack(each), *herds), Pasture(scenario.eggs)
    )


def _stackable(animals: Sheep, ages: int, origin: float) -> Sheep:
    keys, missing = (
        {k: getattr(animals, k) for k in field_names(Sheep)},
        ages - len(animals.slaughter_ages),
    )
    keys["slaughter_ages"] = jnp.pad(animals.slaughter_ages, (0, missing), mode="edge")
    keys["slaughter_weights"] = jnp.pad(animals.slaughter_weights, (0, missing))
    # The season moves by whole parts, so it is right to within a week.
    keys["season"] = jnp.roll(animals.season, -round(origin % 1 * animals.season.size))
    keys["count"] = 0
    return Sheep(**keys)


def by_host(scenario: Scenario, dogs: Any, living: Any, slaughtered: Any) -> dict[str, Any]:
    """Prevalences by name, for each group and further herd. Their first axes run over those."""
    found = {f"dog_prevalence[{g.name}]": dogs[n] for n, g in enumerate(scenario.dog_groups)}
    for n, herd in enumerate(scenario.herds, 1):
        found[f"prevalence[{herd.name}]"] = living[n]
        found[f"slaughter_prevalence[{herd.name}]"] = slaughtered[n]
    return found


def sheep_of(herds: Any) -> Any:
    """The first herd's share of anything that is stacked by herd."""
    return jax.tree.map(lambda stacked: stacked[0], herds)

"""A scenario as every solver sees it: hosts along axes, and effects in place of measures."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from jaxecho.settings import field_names
from jaxecho.transmission.effects.combined import DogEffects, HerdEffects, kept_up
from jaxecho.transmission.effects.kinds import NEVER, Effect
from jaxecho.transmission.effects.protection import Protection
from jaxecho.transmission.hosts.dogs.biology import DogGroup, DogPopulation
from jaxecho.transmission.hosts.livestock.biology import Livestock, OneOfClumps, Sheep
from jaxecho.transmission.hosts.pasture import Pasture
from jaxecho.transmission.hosts.places import Here, Places
from jaxecho.transmission.measures.base import Measure, effects_of, keys_by_place, keys_of, uses
from jaxecho.transmission.scenario.parts import animals_by_place, dogs_by_place, livestock_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import all_measures

PREVALENCES = ("dog_prevalence", "sheep_prevalence", "slaughter_prevalence")


class LifeCycle(NamedTuple):
    """Of one place. Its time 0 is the end of the burn-in, even if the scenario is dated."""

    dogs: DogPopulation
    herds: Livestock
    """Stacked, with the sheep first."""
    pasture: Pasture
    here: Here
    effects: list[Effect]


def life_cycle(scenario: Scenario, kept_up_from: ArrayLike | None = None) -> LifeCycle:
    """Call it inside `over_places`.

    With `kept_up_from`, the control in force in that year has always been and always will be.
    """
    origin, here, places = (
        scenario.run.origin,
        Here(scenario.places, scenario.links),
        scenario.places,
    )
    if places is None:
        effects = effects_of(all_measures(scenario))
    else:
        effects = [e for each in all_measures(scenario) for e in _effects_here(each, places, here)]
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
    count, access = here.own(dogs_by_place(scenario)), access / (shares @ access)
    dogs = DogPopulation(usual.tabulated(), count, shares, access, jnp.array(lives), on_dogs)

    ages, herds = max(herd.slaughter_ages.size for herd in livestock_of(scenario).values()), []
    counts = here.own(animals_by_place(scenario))
    for (name, animals), count in zip(_in_one_form(scenario).items(), counts, strict=True):
        own, fertility = HerdEffects.among(effects, name), getattr(animals, "fertility", None)
        if places is not None:
            animals = dataclasses.replace(
                animals,
                carcass_factor=animals.carcass_factor * here.own(places.offal),
                contact_scale=animals.contact_scale * here.own(places.contact),
            )
        herds.append(
            Livestock(
                count,
                _stackable(animals, ages, origin),
                scenario.fertility if fertility is None else fertility,
                own,
                Protection.of(jax.tree.map(jnp.asarray, own.vaccines)),
            )
        )
    stacked = jax.tree.map(lambda *each: jnp.stack(each), *herds)
    return LifeCycle(dogs, stacked, Pasture(scenario.eggs), here, effects)


def _effects_here(measure: Measure, places: Places, here: Here) -> list[Effect]:
    """Every place has every effect, so that places stack. Those for other places never start."""
    is_named = np.isin(places.names, measure.places or places.names)
    position, acts = here.own(np.maximum(np.cumsum(is_named) - 1, 0)), here.own(is_named)
    keys = {name: jnp.asarray(getattr(measure, name))[position] for name in keys_by_place(measure)}
    if uses(measure):
        reach = here.own(places.reach)
        acts &= reach > 0
        for name in (name for name, key in keys_of(measure).items() if key.searchable):
            keys[name] = reach * keys.get(name, getattr(measure, name))
    keys |= {end: jnp.where(acts, getattr(measure, end), NEVER) for end in ("start", "stop")}
    share = here.own(np.array(places.dogs) / (is_named @ places.dogs))
    own = dataclasses.replace(measure, **keys)  # type: ignore[arg-type]
    return [effect.in_a_place(share) for effect in effects_of([own])]


def _in_one_form(scenario: Scenario) -> dict[str, Sheep]:
    """The livestock, with clumps of the same structure."""
    livestock = livestock_of(scenario)
    if len({jax.tree.structure(herd.clumps) for herd in livestock.values()}) == 1:
        return livestock
    laws = tuple(herd.clump_law for herd in livestock.values())
    unused: Any = {"clump_shape": None, "clump_scale": None}
    return {
        name: dataclasses.replace(herd, **unused | {"clumps": OneOfClumps(laws, number)})
        for number, (name, herd) in enumerate(livestock.items())
    }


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
    prevalences = {f"dog_prevalence[{g.name}]": dogs[n] for n, g in enumerate(scenario.dog_groups)}
    for n, herd in enumerate(scenario.herds, 1):
        prevalences[f"prevalence[{herd.name}]"] = living[n]
        prevalences[f"slaughter_prevalence[{herd.name}]"] = slaughtered[n]
    return prevalences


def pooled(by_place: Any, counts: np.ndarray) -> Any:
    """The mean over a last axis of places, by their animals. `counts` is by place, then herd."""
    shares = (counts / counts.sum(axis=0)).T
    shape = *shares.shape[:-1], *[1] * (by_place.ndim - shares.ndim), -1
    return (by_place * shares.reshape(shape)).sum(axis=-1)


def by_place(scenario: Scenario, dogs: Any, groups: Any, *livestock: Any) -> dict[str, Any]:
    """Every prevalence by name, if there are places. They are along each last axis.

    `livestock` are the living and the slaughtered, by herd. Where a place has none, they are NaN.
    """
    if scenario.places is None:
        return {}
    absent = np.where(animals_by_place(scenario).T > 0, 0, np.nan).astype(np.float32)
    living, slaughtered = (
        [herd + own for herd, own in zip(each, absent, strict=True)] for each in livestock
    )
    prevalences = dict(zip(PREVALENCES, (dogs, living[0], slaughtered[0]), strict=True))
    return prevalences | by_host(scenario, groups, living, slaughtered)


def sheep_of(herds: Any) -> Any:
    """The first herd's share of anything that is stacked by herd."""
    return jax.tree.map(lambda stacked: stacked[0], herds)

"""A scenario as every solver sees it: hosts along axes, and effects in place of measures."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxecho.numerics.precision import is_float32
from jaxecho.settings import field_names
from jaxecho.transmission.effects.combined import SHEEP, DogEffects, HerdEffects, made_permanent
from jaxecho.transmission.effects.kinds import NEVER, DogEffect, Effect
from jaxecho.transmission.effects.protection import Protection
from jaxecho.transmission.hosts.dogs.biology import DogGroup, DogPopulation
from jaxecho.transmission.hosts.livestock.biology import Livestock, OneOfClumps, Sheep
from jaxecho.transmission.hosts.livestock.ripening import Ripening
from jaxecho.transmission.hosts.offal import OffalTrend
from jaxecho.transmission.hosts.pasture import Pasture
from jaxecho.transmission.hosts.places import Places, PlaceView
from jaxecho.transmission.measures.base import Measure, effects_of, keys_by_place, keys_of, uses
from jaxecho.transmission.scenario.fields import Run, animals_by_place, dogs_by_place, livestock_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import all_measures

PREVALENCES = ("dog_prevalence", "sheep_prevalence", "slaughter_prevalence")
_FLOAT32_DATE_ERROR = 2.5e-4

Values = TypeVar("Values", Array, np.ndarray)


class LifeCycle(NamedTuple):
    """Of one place. Its time 0 is the end of the burn-in, even if the scenario is dated."""

    dogs: DogPopulation
    herds: Livestock
    """Stacked, with the sheep first."""
    pasture: Pasture
    here: PlaceView
    effects: list[Effect]
    offal: OffalTrend


def _since(run: Run, date: Array) -> Array:
    """The years from the run's origin. Float32 would move a date on the grid to before its step."""
    years = date - run.origin
    if not is_float32():
        return years
    on_grid = jnp.round(years / run.step) * run.step
    return jnp.where(jnp.abs(years - on_grid) < _FLOAT32_DATE_ERROR, on_grid, years)


def life_cycle(scenario: Scenario, permanent_control_of: ArrayLike | None = None) -> LifeCycle:
    """The life cycle of one place. Call it inside `over_places`.

    With `permanent_control_of`, the control in force in that year has always been and will stay.
    """
    here = PlaceView(scenario.places, scenario.links)
    if scenario.places is None:
        effects = effects_of(all_measures(scenario))
    else:
        by_measure = (_effects_here(m, scenario.places, here) for m in all_measures(scenario))
        effects = [effect for of_measure in by_measure for effect in of_measure]
    if permanent_control_of is not None:
        effects = made_permanent(effects, permanent_control_of)
    run = scenario.run
    effects = [replace(e, start=_since(run, e.start), stop=e.stop - run.origin) for e in effects]
    effects = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), effects)
    dogs, animals = _dogs(scenario, effects, here), here.local(animals_by_place(scenario))

    def share_of_hosts(effect: Effect) -> Array:
        if isinstance(effect, DogEffect):
            return dogs.effects.applies_to(effect) @ dogs.shares
        is_named = np.isin(list(livestock_of(scenario)), effect.hosts or SHEEP).astype(float)
        return is_named @ animals / jnp.maximum(animals.sum(), 1.0)

    offal = OffalTrend.of(scenario.habits, scenario.drift, effects, share_of_hosts, run.origin)
    herds = _herds(scenario, effects, here, offal)
    return LifeCycle(dogs, herds, Pasture(scenario.eggs), here, effects, offal)


def _dogs(scenario: Scenario, effects: list[Effect], here: PlaceView) -> DogPopulation:
    dogs = scenario.dogs
    groups = scenario.dog_groups or [DogGroup("", 1.0, 1.0, None)]  # type: ignore[arg-type]
    shares, access = (jnp.array([getattr(g, key) for g in groups]) for key in ("share", "access"))
    shares /= shares.sum()
    access /= shares @ access
    lives = [dogs.mean_lifespan if g.mean_lifespan is None else g.mean_lifespan for g in groups]
    on_dogs = DogEffects.among(effects, tuple(group.name for group in groups))
    count = here.local(dogs_by_place(scenario))
    return DogPopulation(dogs.tabulated(), count, shares, access, jnp.array(lives), on_dogs)


def _herds(
    scenario: Scenario, effects: list[Effect], here: PlaceView, offal: OffalTrend
) -> Livestock:
    most_ages = max(herd.slaughter_ages.size for herd in livestock_of(scenario).values())
    counts = here.local(animals_by_place(scenario))
    fertilities = [scenario.fertility, *(h.fertility or scenario.fertility for h in scenario.herds)]
    herds = []
    for number, (name, animals) in enumerate(_in_one_form(scenario).items()):
        ripening = Ripening.of(fertilities[number], fertilities)
        if (places := scenario.places) is not None:
            carcass_factor = animals.carcass_factor * here.local(places.offal)
            contact_scale = animals.contact_scale * here.local(places.contact)
            animals = replace(animals, carcass_factor=carcass_factor, contact_scale=contact_scale)
        animals = _stackable(animals, most_ages, scenario.run.origin)
        on_herd = HerdEffects.among(effects, name)
        protection = Protection.of(jax.tree.map(jnp.asarray, on_herd.vaccines))
        herds.append(Livestock(counts[number], animals, ripening, on_herd, protection, offal))
    return jax.tree.map(lambda *by_herd: jnp.stack(by_herd), *herds)


def _effects_here(measure: Measure, places: Places, here: PlaceView) -> list[Effect]:
    """Every place has every effect, so that places stack. Those for other places never start."""
    is_named = np.isin(places.names, measure.places or places.names)
    position = here.local(np.maximum(np.cumsum(is_named) - 1, 0))
    acts = here.local(is_named)
    keys = {name: jnp.asarray(getattr(measure, name))[position] for name in keys_by_place(measure)}
    if uses(measure):
        reach = here.local(places.reach)
        acts &= reach > 0
        for name in (name for name, key in keys_of(measure).items() if key.searchable):
            keys[name] = reach * keys.get(name, getattr(measure, name))
    keys |= {end: jnp.where(acts, getattr(measure, end), NEVER) for end in ("start", "stop")}
    share = here.local(np.array(places.dogs) / (is_named @ places.dogs))
    local_measure = replace(measure, **keys)  # type: ignore[arg-type]
    return [effect.in_a_place(share) for effect in effects_of([local_measure])]


def _in_one_form(scenario: Scenario) -> dict[str, Sheep]:
    """The livestock, with clumps of the same structure."""
    livestock = livestock_of(scenario)
    if len({jax.tree.structure(herd.clumps) for herd in livestock.values()}) == 1:
        return livestock
    laws = tuple(herd.clump_law for herd in livestock.values())
    unused: Any = {"clump_shape": None, "clump_scale": None}
    return {
        name: replace(herd, **unused | {"clumps": OneOfClumps(laws, number)})
        for number, (name, herd) in enumerate(livestock.items())
    }


def _stackable(animals: Sheep, ages: int, origin: float) -> Sheep:
    keys = {name: getattr(animals, name) for name in field_names(Sheep)}
    missing = ages - len(animals.slaughter_ages)
    keys["slaughter_ages"] = jnp.pad(animals.slaughter_ages, (0, missing), mode="edge")
    keys["slaughter_weights"] = jnp.pad(animals.slaughter_weights, (0, missing))
    # The season moves by whole parts, so it is right to within a week.
    keys["season"] = jnp.roll(animals.season, -round(origin % 1 * animals.season.size))
    keys["count"] = 0
    return Sheep(**keys)


def by_host(
    scenario: Scenario, dogs: Values, living: Values, slaughtered: Values
) -> dict[str, Values]:
    """Prevalences by name, for each group and further herd. Their first axes run over those."""
    prevalences = {f"dog_prevalence[{g.name}]": dogs[n] for n, g in enumerate(scenario.dog_groups)}
    for n, herd in enumerate(scenario.herds, 1):
        prevalences[f"prevalence[{herd.name}]"] = living[n]
        prevalences[f"slaughter_prevalence[{herd.name}]"] = slaughtered[n]
    return prevalences


def pooled_over_places(by_place: Values, counts: np.ndarray) -> Values:
    """The mean over a last axis of places, by their animals. `counts` is by place, then herd."""
    shares: np.ndarray = (counts / counts.sum(axis=0)).T
    shape = *shares.shape[:-1], *[1] * (by_place.ndim - shares.ndim), -1
    return (by_place * shares.reshape(shape)).sum(axis=-1)


def by_place(scenario: Scenario, dogs: Array, groups: Array, *livestock: Array) -> dict[str, Array]:
    """Every prevalence by name, if there are places. They are along each last axis.

    `livestock` are the living and the slaughtered, by herd. Where a place has none, they are NaN.
    """
    if scenario.places is None:
        return {}
    absent = np.where(animals_by_place(scenario).T > 0, 0, np.nan)
    absent = np.expand_dims(absent, tuple(range(1, livestock[0].ndim - 1)))
    living, slaughtered = (by_herd + absent for by_herd in livestock)
    prevalences = dict(zip(PREVALENCES, (dogs, living[0], slaughtered[0]), strict=True))
    return prevalences | by_host(scenario, groups, living, slaughtered)

"""The reproduction number under control."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.compiling import brief_program
from jaxecho.transmission import control as measures
from jaxecho.transmission.control import of_kind
from jaxecho.transmission.scenario.scenario import Scenario, fertile_share

_GRID = np.linspace(0, 1, 1537) ** 2


@brief_program
def under_control(scenario: Scenario, time: Array) -> Array:
    """Infections of dogs for each year that one sheds, times the years that an infection does."""
    return _infections_per_dog_year(scenario, time) * _years_shedding(scenario, time)


def _infections_per_dog_year(scenario: Scenario, time: Array) -> Array:
    sheep, control, lives = scenario.sheep, scenario.control, scenario.sheep.slaughter_ages
    oldest, fed = jnp.asarray(jnp.inf), sheep.carcass_factor
    for cull in of_kind(control, measures.CullSheep):
        oldest = jnp.where(cull.in_force(time), jnp.minimum(oldest, cull.age), oldest)
    for disposal in of_kind(control, measures.DisposeOffal):
        fed = fed * (1 - disposal.share * disposal.in_force(time))

    fertile = fertile_share(scenario, lives)
    unprotected = effective_years = lives * sheep.clump_counts(fertile)
    for vaccine in reversed(of_kind(control, measures.VaccinateLambs)):
        prevented = sheep.clump_counts(fertile) - sheep.clump_counts(
            fertile * (1 - vaccine.efficacy)
        )
        saved = vaccine.coverage * prevented * jnp.maximum(lives - vaccine.age, 0.0)
        effective_years = jnp.where(vaccine.in_force(time), unprotected - saved, effective_years)

    births = (
        sheep.count / scenario.dogs.count / (sheep.slaughter_shares @ jnp.minimum(lives, oldest))
    )
    slaughtered = sheep.slaughter_shares @ jnp.where(lives <= oldest, effective_years, 0.0)
    return fed * births * sheep.contact_shape * sheep.contact_scale * slaughtered


def _years_shedding(scenario: Scenario, time: Array) -> Array:
    dogs = scenario.dogs
    delay = 0.0 if dogs.prepatent is None else dogs.prepatent
    edges = delay + jnp.clip(dogs.horizon() - delay, 0.0, 40 * dogs.mean_lifespan) * _GRID
    middles = (edges[1:] + edges[:-1]) / 2
    lasting = jnp.diff(dogs.time_infected(edges)) * jnp.exp(-middles / dogs.mean_lifespan)
    shares, reaches = measures.dog_groups(scenario.control)
    undosed = jnp.ones((shares.size, middles.size))
    for dosing, reached in zip(of_kind(scenario.control, measures.DoseDogs), reaches, strict=True):
        undosed *= 1 - jnp.outer(reached * dosing.in_force(time), 1 - dosing.escape(middles))
    return shares @ undosed @ lasting

"""How much R₀ and the endemic state depend on each parameter."""

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.compiling import brief_program
from jaxecho.numerics.precision import in_float64
from jaxecho.summary import Summarised
from jaxecho.transmission.scenario.fields import has_season
from jaxecho.transmission.scenario.keys import r0_keys
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import timeless, value_of, with_values
from jaxecho.transmission.solvers.equilibrium import equilibrium, r0
from jaxecho.transmission.solvers.periodic import with_season_only

OUTPUTS = ("r0", "dog_prevalence", "sheep_prevalence", "slaughter_prevalence")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Elasticities(Summarised):
    values: Mapping[str, Mapping[str, float]]
    """d log(output) / d log(parameter), by parameter and output. NaN where the output is 0."""


def _parameter_values(scenario: Scenario) -> dict[str, Array]:
    keys = [*r0_keys(scenario), "sheep.slaughter_ages"]
    keys += ["dogs.prepatent"] if scenario.dogs.prepatent is not None else []
    keys += ["eggs.lifetime"] if scenario.eggs is not None else []
    return {key: value_of(scenario, key) for key in keys}


@brief_program
def _jacobian(scenario: Scenario) -> Array:
    values = _parameter_values(scenario)

    def outputs(growth: Array) -> Array:
        scaled = {key: value * (1 + growth[i]) for i, (key, value) in enumerate(values.items())}
        changed = with_values(scenario, scaled)
        quantities = jnp.stack([r0(changed), *equilibrium(changed)[:3]])
        return quantities / jax.lax.stop_gradient(quantities)

    return jax.jacfwd(outputs)(jnp.zeros(len(values)))


@in_float64
def elasticities(scenario: Scenario) -> Elasticities:
    """How much R₀ and the endemic state change, in proportion, with each parameter.

    They come from differentiating the equilibrium. The ages at slaughter are scaled all together.
    With a season, they are those of the periodic R₀ and the yearly means.

    Args:
        scenario: From `read_scenario`.

    Returns:
        In `values`, d log(output) / d log(parameter), by parameter and output.
    """
    # Only with a season do the eggs matter.
    bare = with_season_only(scenario) if has_season(scenario) else timeless(scenario)
    by_key = zip(_parameter_values(bare), np.asarray(_jacobian(bare)).T.tolist(), strict=True)
    return Elasticities({key: dict(zip(OUTPUTS, column, strict=True)) for key, column in by_key})

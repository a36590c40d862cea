"""ω and the generation time, in the 2011 paper's life cycle: one flock, PT dogs and no season."""

import numpy as np
from scipy import integrate, stats

import jaxecho as je


def _fertile_share(scenario: je.Scenario, ages: np.ndarray) -> np.ndarray:
    curve = {key: getattr(scenario.fertility, key) for key in ("plateau", "onset", "growth")}
    return np.asarray(je.model("fertility", **curve).prevalence(ages))


def _fertile_clump(scenario: je.Scenario, ages: np.ndarray) -> np.ndarray:
    """The chance that a clump holds a fertile cyst, in a sheep that dies at each age."""
    shape, scale = float(scenario.sheep.clump_shape), float(scenario.sheep.clump_scale)
    # Thinning a negative binomial count multiplies its scale.
    return (1 - (1 + scale * _fertile_share(scenario, ages)) ** -shape) / (
        1 - (1 + scale) ** -shape
    )


def infected_and_infective(
    scenario: je.Scenario, ages: np.ndarray, dog_prevalence: float
) -> tuple[np.ndarray, np.ndarray]:
    """The chances that a sheep of each age has a cyst, and a fertile one. ω is their ratio."""
    shape = float(scenario.sheep.contact_shape)
    exposure = float(scenario.sheep.contact_scale) * dog_prevalence * ages
    fertile = exposure * _fertile_clump(scenario, ages)
    return 1 - (1 + exposure) ** -shape, 1 - (1 + fertile) ** -shape


def years_in_sheep(scenario: je.Scenario) -> float:
    """The mean time from swallowing a clump to slaughter, among clumps that infect a dog.

    Infection is taken to be rare. A sheep that lives L years swallows clumps in proportion to L,
    evenly through its life.
    """
    ages = np.asarray(scenario.sheep.slaughter_ages)
    weights = np.asarray(scenario.sheep.slaughter_shares) * ages * _fertile_clump(scenario, ages)
    return float(np.average(ages / 2, weights=weights))


def years_in_dog(scenario: je.Scenario, coverage: float = 0.0, interval: float = 1.0) -> float:
    """The mean time from a dog's infection to an egg that it sheds.

    A share `coverage` of dogs is cured every `interval` years, and infections fall evenly between.
    """
    dogs = scenario.dogs
    time, normal = np.linspace(0, 4, 4001), np.linspace(-7, 7, 141)
    log_worms = float(dogs.log_mean) + float(dogs.log_sd) * normal
    worms_left = np.exp(log_worms[None] - float(dogs.decay) * time[:, None])
    has_worms = np.average(-np.expm1(-worms_left), axis=1, weights=stats.norm.pdf(normal))
    rounds, part = np.divmod(time / interval, 1)
    undosed = (1 - coverage) ** rounds * (1 - coverage * part)
    shedding = has_worms * undosed * np.exp(-time / float(dogs.mean_lifespan))
    return float(integrate.trapezoid(time * shedding) / integrate.trapezoid(shedding))

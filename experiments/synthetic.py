"""Synthetic stand-ins for the five surveys, whose records were never published.

Each has its survey's published summaries. We chose the ages to suit them. The counts are drawn from
the published model, and single hosts are then drawn again until the summaries are met.
"""

import dataclasses
import functools
import io
from collections.abc import Mapping

import jax
import numpy as np

import jaxecho as je

SHEEP_CUTS = [1, 2, 3, 4, 5]
DOG_CUTS = [0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5]
_DOG_AGES = 0.25, 0.5, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 14
_DRAWS_PER_HOST, _PROPOSALS, _BLOCK = 100, 40_000, 65_536


@dataclasses.dataclass(frozen=True)
class Design:
    """The hosts of each age, and what the papers say of their counts."""

    hosts: Mapping[float, int]
    infected: Mapping[tuple[float, float], int]
    """The infected hosts in each class of ages (lower, upper]."""
    burdens: Mapping[tuple[float, float], int]
    """The hosts in each class of counts (lower, upper]."""
    largest: int
    mean_log_count: float | None = None
    """Among the infected."""
    keeps_estimates: bool = False
    """Whether the published estimates are also made the maximum, by bringing the score to 0."""


def _by_class(cuts: list[float], numbers: list[int]) -> dict[tuple[float, float], int]:
    return dict(zip(zip([0, *cuts], [*cuts, np.inf], strict=True), numbers, strict=True))


def _dogs_by_age(*numbers: int) -> dict[float, int]:
    return dict(zip(_DOG_AGES, numbers, strict=True))


DESIGNS = {
    ("sheep", "Kazakhstan"): Design(
        {0.5: 249, 1: 651, 2: 812, 3: 575, 4: 147, 5: 48, 6: 14, 7: 6, 8: 3},
        _by_class(SHEEP_CUTS, [185, 315, 282, 84, 29, 15]),
        _by_class([10, 30], [704, 169, 37]),
        largest=64,
        keeps_estimates=True,
    ),
    ("sheep", "Jordan"): Design(
        {0.25: 100, 0.5: 150, 1: 255, 2: 45, 3: 40, 4: 42, 5: 60, 6: 132, 7: 5, 8: 2, 10: 1},
        _by_class(SHEEP_CUTS, [12, 14, 23, 29, 47, 119]),
        _by_class([10, 30], [164, 57, 23]),
        largest=80,
    ),
    ("dogs", "Kazakhstan"): Design(
        _dogs_by_age(14, 20, 122, 120, 132, 87, 35, 25, 16, 11, 8, 8, 5, 3),
        _by_class(DOG_CUTS, [4, 32, 29, 31, 21, 8, 6, 9]),
        _by_class([1000], [121, 19]),
        largest=150_000,
        mean_log_count=4.503,
    ),
    ("dogs", "Tunisia"): Design(
        _dogs_by_age(3, 5, 14, 17, 19, 18, 16, 13, 10, 8, 6, 6, 4, 1),
        {(0, np.inf): 38},
        _by_class([1000], [33, 5]),
        largest=67_000,
        mean_log_count=3.826,
    ),
    ("dogs", "China"): Design(
        _dogs_by_age(8, 12, 44, 50, 56, 54, 42, 32, 24, 18, 12, 10, 6, 3),
        {(0, np.inf): 31, (0, 0.5): 0, (5.5, 6.5): 0},
        _by_class([1000], [28, 3]),
        largest=20_000,
        mean_log_count=3.322,
    ),
}


def labelled(ages: np.ndarray, counts: np.ndarray, model: je.Model) -> je.Survey:
    """A survey that every table and plot marks as synthetic."""
    rows = "\n".join(f"{age},{count}" for age, count in zip(ages, counts, strict=True))
    return je.read_survey(io.StringIO(f"# Synthetic data, from {model.name}\nage,count\n{rows}"))


def survey(model: je.Model, ages: np.ndarray, seed: int = 0) -> je.Survey:
    """One plain draw from the model."""
    counts = np.minimum(np.asarray(model.sample(jax.random.key(seed), ages)), 10**7)
    return labelled(ages, counts, model)


def ages_of(host: str, country: str) -> np.ndarray:
    hosts = DESIGNS[host, country].hosts
    return np.repeat(np.array([*hosts], float), [*hosts.values()])


def repeated_draws(model: je.Model, ages: np.ndarray, repeats: int) -> np.ndarray:
    """Counts by host and repeat. They are drawn in blocks of one size, so as to compile once."""
    total = ages.size * repeats
    blocks = np.resize(ages.repeat(repeats), (-(-total // _BLOCK), _BLOCK))
    draws = [model.sample(jax.random.key(seed), block) for seed, block in enumerate(blocks)]
    return np.concatenate(draws)[:total].reshape(ages.size, repeats)


def _standardised_scores(model: je.Model, ages: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The slopes of each draw's log-probability, scaled so that a survey's sum has variance 1."""
    distinct, row = np.unique(ages, return_inverse=True)
    table = np.arange(draws.max() + 1)[None], distinct[:, None]

    def log_prob(name: str, factor: float) -> np.ndarray:
        return np.asarray(model.replace(**{name: factor * model.parameters[name]}).log_prob(*table))

    slopes = [log_prob(name, 1.0001) - log_prob(name, 0.9999) for name in model.parameters]
    scores = np.stack(slopes, axis=-1)[row[:, None], draws]
    information = np.einsum("hdi,hdj->ij", scores, scores) / draws.shape[1]
    return scores @ np.linalg.inv(np.linalg.cholesky(information)).T


@functools.cache
def stand_in(host: str, country: str) -> je.Survey:
    """The synthetic survey of "sheep" or "dogs" that stands for a country's."""
    return _matched(host, country, DESIGNS[host, country])


def with_published_estimates(country: str) -> je.Survey:
    """Sheep of the stand-in's ages that give the published estimates, whatever their prevalence."""
    design = DESIGNS["sheep", country]
    design = dataclasses.replace(design, infected={}, burdens={}, keeps_estimates=True)
    return _matched("sheep", country, design)


def _matched(host: str, country: str, design: Design) -> je.Survey:
    ages = ages_of(host, country)
    model = je.published_model("MP/ztnb" if host == "sheep" else "PT", country=country)
    draws = repeated_draws(model, ages, _DRAWS_PER_HOST)
    for (lower, upper), infected in design.infected.items():
        draws[(lower < ages) & (ages <= upper)] *= infected > 0
    draws[draws >= design.largest] = 0
    draws[np.searchsorted(ages, 4)] = design.largest

    # Each summary is a sum over hosts. Numbers of hosts weigh most, so that they are met exactly.
    is_infected = draws > 0
    terms = [1000 * is_infected * ((a < ages) & (ages <= b))[:, None] for a, b in design.infected]
    terms += [30 * ((a < draws) & (draws <= b)) for a, b in design.burdens]
    targets = [1000 * n for n in design.infected.values()]
    targets += [30 * n for n in design.burdens.values()]
    if design.keeps_estimates:
        scores = np.moveaxis(_standardised_scores(model, ages, draws), -1, 0)
        terms, targets = [*terms, *scores], targets + [0] * len(scores)
    if design.mean_log_count is not None:
        terms.append(np.log(np.maximum(draws, 1)))
        targets.append(design.mean_log_count * sum(design.burdens.values()))
    terms = np.stack(terms, axis=-1)

    rng, hosts = np.random.default_rng(0), np.arange(ages.size)
    chosen = np.zeros(ages.size, int)
    gap = terms[hosts, chosen].sum(axis=0) - targets
    for index, draw in rng.integers(draws.shape, size=(_PROPOSALS, 2)):
        new_gap = gap + terms[index, draw] - terms[index, chosen[index]]
        if new_gap @ new_gap < gap @ gap:
            chosen[index], gap = draw, new_gap
    return labelled(ages, draws[hosts, chosen], model)

"""What each draw of the posterior implies: its life cycle, and the records that it would give."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxecho.calibration.likelihood import Posterior
from jaxecho.calibration.model import CONTAMINATION
from jaxecho.numerics.batching import pad
from jaxecho.numerics.compiling import program
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.solvers.cycle import life_cycle, pooled_over_places
from jaxecho.transmission.solvers.equilibrium import r0

PEOPLE_ANSWERS = ("incidence_before_control", "incidence_at_present", "mean_delay")

_AT_ONCE = 32
_SIMULATED = 8000
_MOST_COUNTS = 10**7
_JUST_BEFORE = 1e-4


class Implied(NamedTuple):
    """What follows from the posterior's draws. Every array has a first axis of draws."""

    values: dict[str, np.ndarray]
    """Every parameter."""
    keys: dict[str, np.ndarray]
    """The scenario's keys that are derived from them."""
    answers: dict[str, np.ndarray]
    dogs_by_place: Float[np.ndarray, "draw 2 place"]
    """The share infected before any control, and now."""
    infected: Float[np.ndarray, "draw record"]
    log_likelihood: Float[np.ndarray, "draw record"]
    distributions: list[dict[str, np.ndarray]]
    """The sampling distribution of each of the posterior's batches of records."""
    is_accurate: Bool[np.ndarray, " draw"]
    """Whether the quick schemes for surveys of counts held."""
    people: dict[str, np.ndarray]
    """With their records: the sampling distribution, "log_likelihood", and forecasts' "level"."""


@program
def _implied(posterior: Posterior, scores: Float[Array, "draw parameter"]) -> PyTree:
    def of_draw(scores: Array) -> PyTree:
        values, endemic = posterior.state(scores)
        scenario = endemic.scenario
        expected = posterior.model.expected(values, endemic)
        infected, at_present = jnp.split(expected["infected"], [posterior.fitted.size])
        answers = {
            "r0": r0(scenario),
            "r_at_present": r0(scenario, at=scenario.run.origin - _JUST_BEFORE),
            "dog_prevalence_at_present": at_present[0],
            "slaughter_prevalence_at_present": at_present[1],
        }
        if scenario.habits or scenario.drift:
            by_place = over_places(scenario.places, lambda: life_cycle(scenario).offal.at(0.0))
            answers["offal_at_present"] = pooled_over_places(by_place, dogs_by_place(scenario))
        dogs = jnp.stack([endemic.dog_prevalence[: at_present.size - 2], at_present[2:]])
        distributions = posterior.distributions(expected, values)
        pointwise = posterior.log_likelihoods(distributions)
        accurate = jnp.array([True, *(survey.score(endemic)[1] for survey in posterior.surveys)])
        of_records = infected, pointwise, distributions
        of_people = {}
        if (people := posterior.people) is not None:
            means = people.expected(values, expected[CONTAMINATION])
            answers |= {name: means[name] for name in PEOPLE_ANSWERS}
            of_people = people.distribution(means, values) | {"level": means["level"]}
            of_people["log_likelihood"] = people.log_likelihoods(of_people)
        return values, endemic.keys, answers, dogs, *of_records, accurate.all(), of_people

    return jax.vmap(of_draw)(scores)


def implied(posterior: Posterior, scores: np.ndarray) -> Implied:
    def of_chunk(first: int) -> PyTree:
        chunk = pad(scores[first : first + _AT_ONCE], _AT_ONCE)
        return jax.tree.map(np.asarray, _implied(posterior, chunk))

    chunks = in_threads(of_chunk, range(0, len(scores), _AT_ONCE))
    return Implied(*jax.tree.map(lambda *arrays: np.concatenate(arrays)[: len(scores)], *chunks))


def simulate_records(
    posterior: Posterior, drawn: Implied, generator: np.random.Generator, size: int = _SIMULATED
) -> dict[str, np.ndarray]:
    """For each column, what surveys of the records' sizes would count, by simulation and record."""
    draw = np.arange(size) % len(drawn.infected)
    simulated: dict[str, np.ndarray] = {}
    for batch, by_draw in zip(posterior.batches, drawn.distributions, strict=True):
        kind = posterior.model.observations[batch.kind_index]
        distribution = {name: parameter[draw] for name, parameter in by_draw.items()}
        counts = simulated.setdefault(kind.column, np.zeros((size, posterior.fitted.size)))
        tested = np.asarray(batch.counts["tested"])
        counts[:, batch.rows] = kind.simulate(distribution, tested, generator)
    return simulated


def simulate_people(
    posterior: Posterior, drawn: Implied, generator: np.random.Generator, size: int | None = None
) -> np.ndarray:
    """What each record of people would count, by simulation and row."""
    assert posterior.people is not None
    size = size or min(_SIMULATED, _MOST_COUNTS // max(posterior.people.term_of_case.size, 1))
    draw = np.arange(size) % len(drawn.infected)
    distribution = {name: parameter[draw] for name, parameter in drawn.people.items()}
    return posterior.people.simulate(distribution, generator)

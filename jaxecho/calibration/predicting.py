"""What each draw of the posterior implies: its life cycle, and the records that it would give."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxecho.calibration.likelihood import Posterior, cyst_law
from jaxecho.calibration.model import Expected
from jaxecho.numerics.batching import pad
from jaxecho.numerics.compiling import program
from jaxecho.numerics.logit_normal import logit
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.solvers.equilibrium import r0

_AT_ONCE = 32
_SIMULATED = 8000
_JUST_BEFORE = 1e-4


class Implied(NamedTuple):
    """By draw."""

    values: dict[str, Any]
    """Every parameter."""
    keys: dict[str, Any]
    """Those of the scenario that follow from them."""
    answers: dict[str, Any]
    dogs_by_place: Float[Any, "draw 2 place"]
    """The share infected before any control, and now."""
    infected: Float[Any, "draw record"]
    logits: Float[Any, "draw record"]
    log_likelihood: Float[np.ndarray, "draw record"]
    cyst_laws: tuple[Any, ...]
    is_accurate: Any
    """Whether the quick schemes for surveys of counts held."""


@program
def _implied(posterior: Posterior, scores: Float[Array, "draw parameter"]) -> tuple[Any, ...]:
    def of_draw(scores: Array) -> tuple[Any, ...]:
        values, endemic = posterior.state(scores)
        size = posterior.fitted.size
        expected, scenario = posterior.model.expected(values, endemic), endemic.scenario
        answers = {
            "r0": r0(scenario),
            "r_at_present": r0(scenario, at=scenario.run.origin - _JUST_BEFORE),
            "dog_prevalence_at_present": expected.infected[size],
            "slaughter_prevalence_at_present": expected.infected[size + 1],
        }
        now = expected.infected[size + 2 :]
        dogs = jnp.stack([endemic.dog_prevalence[: now.size], now])
        of_records = Expected(*(each[:size] for each in expected))
        cysts = cyst_law(posterior.seen, of_records, values["survey_sd"])
        is_accurate = jnp.array([True, *(own.score(endemic)[1] for own in posterior.surveys)]).all()
        shares = of_records.infected, logit(of_records.positive)
        pointwise = posterior.of_records(expected, values["survey_sd"])
        return values, endemic.keys, answers, dogs, *shares, pointwise, cysts, is_accurate

    return jax.vmap(of_draw)(scores)


def implied(posterior: Posterior, scores: np.ndarray) -> Implied:
    def of_batch(first: int) -> Any:
        return jax.tree.map(
            np.asarray, _implied(posterior, pad(scores[first : first + _AT_ONCE], _AT_ONCE))
        )

    batches = in_threads(of_batch, range(0, len(scores), _AT_ONCE))
    return Implied(*jax.tree.map(lambda *each: np.concatenate(each)[: len(scores)], *batches))


def simulate_records(
    implied: Implied, tested: np.ndarray, generator: np.random.Generator, size: int = _SIMULATED
) -> tuple[np.ndarray, np.ndarray]:
    """The positives and the cysts that surveys of these sizes would find, by simulation and record.

    The cysts are given the positives that were seen, where those are known.
    """
    draw = np.arange(size) % len(implied.logits)
    effects = implied.values["survey_sd"][draw, None] * generator.normal(
        size=(draw.size, tested.size)
    )
    positives = generator.binomial(
        tested.astype(int), special.expit(implied.logits[draw] + effects)
    )
    least, shape, mean = (each[draw] for each in implied.cyst_laws)
    return positives, least + generator.poisson(
        np.minimum(generator.gamma(shape, mean / shape), 1e15)
    )

"""What possible surveys might find, and how likely each finding is under each draw of a fit."""

import dataclasses

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxecho.calibration.likelihood import Posterior, posterior_of
from jaxecho.calibration.observations.base import Arrays
from jaxecho.calibration.possible_surveys import PossibleSurveys
from jaxecho.calibration.predicting import implied, simulate_records
from jaxecho.calibration.result import RecordsFit
from jaxecho.numerics.batching import entry
from jaxecho.numerics.compiling import program

_RESULTS = 100
_SIMULATED = 20_000


def paired_draws(fit: RecordsFit) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Scores from each chain in turn, and the same draws as forecasts take them.

    They are no more than were asked for, though a slow sampler may have drawn more.
    """
    scores = fit._sample.scores
    by_chain = np.argsort(np.arange(len(scores)) % fit._sample.chains, kind="stable")
    size = min(fit._sample.effort.draws, len(scores))
    rows = by_chain[np.arange(size) * len(scores) // size]
    # A fit shuffles its draws. An estimate rises with its score, so their ranks pair them again.
    names = list(fit._description.priors)
    name = max(names, key=lambda name: np.unique(fit.posterior[name]).size)
    shuffled = fit.posterior[name].argsort()[scores[:, names.index(name)].argsort().argsort()]
    return scores[rows], {key: column[shuffled[rows]] for key, column in fit.draws.items()}


@program
def _log_likelihoods(
    posterior: Posterior, distributions: list[Arrays], positives: Float[Array, "result record"]
) -> Array:
    def of_result(positive: Array) -> Array:
        batches = [
            dataclasses.replace(batch, counts=batch.counts | {"positive": positive[batch.rows]})
            for batch in posterior.batches
        ]
        surveyed = dataclasses.replace(posterior, batches=batches)
        return jax.vmap(surveyed.log_likelihoods)(distributions)

    return jax.lax.map(of_result, positives)


def possible_results(
    fit: RecordsFit, possible: PossibleSurveys, scores: np.ndarray, generator: np.random.Generator
) -> tuple[Int[np.ndarray, "survey result"], Float[np.ndarray, "survey result draw"]]:
    """Equally likely numbers positive, from the fewest, and their log-likelihoods.

    They are the percentiles of simulated surveys. What the fit did not estimate, such as the
    accuracy of a new test, comes from its prior.
    """
    description, first = possible.description, len(fit.records)
    columns = dict(zip(fit._description.coordinates, scores.T, strict=True))
    fresh = {name: generator.normal(size=len(scores)) for name in description.coordinates}
    posterior = posterior_of(description, {})
    batches = [
        dataclasses.replace(batch, rows=batch.rows[is_new], counts=entry(batch.counts, is_new))
        for batch in posterior.batches
        if (is_new := batch.rows >= first).any()
        and posterior.model.observations[batch.kind_index].column == "positive"
    ]
    posterior = dataclasses.replace(posterior, batches=batches)
    drawn = implied(posterior, np.column_stack([columns.get(name, fresh[name]) for name in fresh]))
    simulated = simulate_records(posterior, drawn, generator, _SIMULATED)["positive"]
    levels = (np.arange(_RESULTS) + 0.5) / _RESULTS
    positives = np.quantile(simulated, levels, axis=0, method="inverted_cdf")
    logs = np.asarray(_log_likelihoods(posterior, drawn.distributions, positives))
    return positives.T[first:].astype(int), np.moveaxis(logs, -1, 0)[first:]

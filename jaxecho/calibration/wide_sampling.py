"""Draws from a posterior by hundreds of short chains side by side, which suits a GPU."""

import math

import numpy as np

from jaxecho.calibration.hamiltonian import Chains, Randomness, WideKernel
from jaxecho.calibration.laplace import wide_laplace_fit
from jaxecho.calibration.likelihood import Posterior
from jaxecho.calibration.nested_diagnostics import effective_size, nested_r_hat
from jaxecho.calibration.sampling import Effort, Sample, Sampler, first_label, most_lengthening
from jaxecho.messages import Message
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.journal import Journal
from jaxecho.replicates.progress import progress_bar
from jaxecho.replicates.streams import Streams

# Nested R-hat passes only once a superchain is worth about 100 independent draws. With 32 chains
# in each, every chain must then have crossed the posterior a few times, and so cannot still be
# spreading out from a start that was too narrow.
SUPERCHAINS, SUBCHAINS = 16, 32
WIDE_CHAINS = SUPERCHAINS * SUBCHAINS

_FEWEST_KEPT = 8
_DRAWS_FOR_AN_ITERATION = 50
_TUNINGS, _QUICK_TUNINGS = 10, 5
_ITERATIONS_TO_A_TUNING = 4


class _ThinningSampler(Sampler):
    """Keeps only the last iteration of each batch, which holds hundreds of draws."""

    def _batch(self, randomness: Randomness) -> ReplicateRows:
        rows = super()._batch(randomness)
        acceptance = rows["acceptance"].mean(axis=0, keepdims=True)
        return {name: field[[-1]] for name, field in rows.items()} | {"acceptance": acceptance}


def _started(kernel: WideKernel, generator: np.random.Generator) -> _ThinningSampler:
    """Each superchain starts near a mode, so that two modes of like height show in R-hat."""
    modes, covariance = wide_laplace_fit(kernel, generator, SUPERCHAINS, SUBCHAINS)
    centres = modes[np.arange(SUPERCHAINS) % len(modes)].repeat(SUBCHAINS, axis=0)
    offsets = generator.multivariate_normal(np.zeros(len(covariance)), covariance, WIDE_CHAINS)
    tried = kernel.evaluate(centres + offsets)
    # A draw far down a cliff would take the whole warm-up to come back.
    by_height = np.argsort(-tried.log_density.reshape(SUPERCHAINS, SUBCHAINS))
    chosen = by_height[:, SUBCHAINS // 4] + SUBCHAINS * np.arange(SUPERCHAINS)
    starts = Chains(*(field[chosen.repeat(SUBCHAINS)] for field in tried))
    return _ThinningSampler(kernel, starts, covariance, generator)


def _judged(draws: ReplicateRows, effort: Effort, seed: int) -> Sample:
    positions = draws["position"]
    return Sample(
        positions.reshape(-1, positions.shape[-1]),
        effective_size(positions),
        nested_r_hat(positions, SUPERCHAINS),
        int(draws["divergent"].sum()),
        effort,
        int(seed),
        WIDE_CHAINS,
        draws["divergent"].ravel(),
        superchains=SUPERCHAINS,
    )


def wide_sample(
    posterior: Posterior, effort: Effort, seed: int, journal: Journal, progress: bool
) -> Sample:
    """At least `effort.draws` draws. The step and the metric are tuned on all chains together.

    Draws that have not converged become warm-up, and the next are twice as far apart.
    """
    generator = next(Streams(seed, "posterior", range(1)).generators())
    sampler = _started(WideKernel(posterior, WIDE_CHAINS), generator)

    def tune(recent: ReplicateRows) -> None:
        sampler.tune_step(recent, effort.acceptance)
        sampler.tune_metric(recent)

    kept = max(math.ceil(effort.draws / WIDE_CHAINS), _FEWEST_KEPT)
    spacing = math.ceil(effort.draws / (_DRAWS_FOR_AN_ITERATION * kept))
    widest_spacing = spacing * most_lengthening(posterior, effort)
    tunings = _QUICK_TUNINGS if effort.is_quick else _TUNINGS
    with progress_bar(first_label(effort, journal), tunings + kept, progress) as advance:
        for _ in range(tunings):
            tune(sampler.run(1, journal, advance, _ITERATIONS_TO_A_TUNING))
        draws = sampler.run(kept, journal, advance, spacing)
    while not (sampled := _judged(draws, effort, seed)).has_converged and spacing < widest_spacing:
        tune(draws)
        spacing *= 2
        label = Message("calibration.lengthening", r_hat=sampled.r_hat.max(), more=kept * spacing)
        with progress_bar(label, kept, progress) as advance:
            draws = sampler.run(kept, journal, advance, spacing)
    journal.keep()
    return sampled

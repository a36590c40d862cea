"""Draws from a posterior by Hamiltonian Monte Carlo: tuning, going on until converged, resuming."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxecho.calibration.hamiltonian import Chains, HamiltonianKernel, NarrowKernel, Randomness
from jaxecho.calibration.laplace import covariance_at, laplace_fit
from jaxecho.calibration.likelihood import Posterior
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.compiling import brief_program
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.journal import Journal
from jaxecho.replicates.progress import progress_bar
from jaxecho.replicates.streams import Streams

CHAINS = 8
FEWEST_DRAWS = 400
USUAL_DRAWS = 1600
MOST_DRAWS = 100_000
ENOUGH_EFFECTIVE = 400
LARGEST_R_HAT = 1.02
LARGEST_NESTED_R_HAT = 1.01
USUAL_ACCEPTANCE = 0.85

_ITERATIONS_AT_ONCE = 10
_QUICK_WARM_UP = (1, 1, 1)
_WARM_UP = (1, 1, 2, 3)
"""Batches of iterations, after each of which the steps and the metric are tuned again."""
_MOST_TIMES_THE_DRAWS = 8
_FEWEST_IN_A_CHAIN = 10
_PATH = 1.3
_MOST_LEAPS = 96


class Effort(NamedTuple):
    draws: int = USUAL_DRAWS
    """The least number."""
    acceptance: float = USUAL_ACCEPTANCE
    """The share of proposals that steps are tuned to have accepted."""
    is_quick: bool = False
    """Whether to stop at those draws, converged or not."""


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    scores: Float[np.ndarray, "draw parameter"]
    """Iteration by iteration, so that any first part holds every chain."""
    effective: Float[np.ndarray, " parameter"]
    """The lesser of the effective sample sizes in the bulk and in the tails."""
    r_hat: Float[np.ndarray, " parameter"]
    divergent: int
    effort: Effort
    seed: int
    chains: int = CHAINS
    diverging: Bool[np.ndarray, " draw"] | None = None
    """Unknown for fits saved by earlier versions, and for draws that came without it."""
    is_outside: bool = False
    """Whether the user's own sampler drew it."""
    superchains: int = 0
    """With many short chains, the number of equal groups of neighbours that share a start."""

    @property
    def largest_r_hat(self) -> float:
        return LARGEST_NESTED_R_HAT if self.superchains else LARGEST_R_HAT

    @property
    def has_converged(self) -> bool:
        is_enough = self.effective.min() >= ENOUGH_EFFECTIVE
        return bool(is_enough and self.r_hat.max() <= self.largest_r_hat)


@brief_program
def _diagnostics(scores: Float[Array, "chain iteration parameter"]) -> tuple[Array, Array]:
    from blackjax import diagnostics

    # BlackJAX relies on implicit promotion, which a caller may have forbidden.
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        bulk = diagnostics.ess_bulk(scores)
        tail = diagnostics.ess_tail(scores)
        r_hat = diagnostics.rhat(scores)
    return jnp.minimum(bulk, tail), r_hat


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, 1e-12) ** exponent @ vectors.T


def _refitted(metric: np.ndarray, positions: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """The geometric mean of the draws' covariance and the inverse of their gradients'.

    For a normal law that is exact from few draws, as their errors cancel. Where the draws say
    nothing, the metric stays as it was.
    """
    root = np.linalg.cholesky(metric)
    shrinkage = np.eye(len(metric)) * len(metric) / len(positions)
    spread = np.cov(np.linalg.solve(root, positions.T)) + shrinkage
    stiffness = np.cov(root.T @ gradients.T) + shrinkage
    half = _power(stiffness, 0.5)
    inverse_half = _power(stiffness, -0.5)
    return root @ inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half @ root.T


@dataclasses.dataclass(eq=False)
class Sampler:
    """The chains with their step and metric. Results are by iteration and chain."""

    kernel: HamiltonianKernel
    chains: Chains
    metric: np.ndarray
    generator: np.random.Generator
    step: float = 0.35

    def run(
        self,
        batches: int,
        journal: Journal,
        advance: Callable[[int], None],
        iterations: int = _ITERATIONS_AT_ONCE,
    ) -> ReplicateRows:
        shape = iterations, len(self.chains.position)
        results = []
        for _ in range(batches):
            randomness = Randomness(
                self.generator.normal(size=(*shape, len(self.metric))),
                # Steps of varied length keep a chain from circling, and let it into narrow places.
                self.step * self.generator.uniform(0.5, 1.5, shape),
                self.generator.exponential(size=shape),
            )
            results.append(journal.next(self._batch, randomness))
            self.chains = Chains(*(results[-1][name][-1] for name in Chains._fields))
            advance(1)
        return _joined(results)

    def _batch(self, randomness: Randomness) -> ReplicateRows:
        leaps = min(math.ceil(_PATH / self.step), _MOST_LEAPS)
        fields = self.kernel.run(self.chains, randomness, np.linalg.cholesky(self.metric), leaps)
        return dict(zip((*Chains._fields, "acceptance", "divergent"), fields, strict=True))

    def tune_step(self, recent: ReplicateRows, acceptance: float) -> None:
        # The chance of rejection grows as the square of the step.
        rejected = max(1 - float(recent["acceptance"].mean()), (1 - acceptance) / 8)
        self.step = min(self.step * np.clip(math.sqrt((1 - acceptance) / rejected), 0.3, 1.3), 0.8)

    def tune_metric(self, recent: ReplicateRows) -> None:
        size = len(self.metric)
        positions, gradients = (recent[key].reshape(-1, size) for key in ("position", "gradient"))
        if self.kernel.model.place_effects and len(positions) < 4 * size:
            spread_out = self.chains.position[:: len(self.chains.position) // CHAINS]
            self.metric = covariance_at(self.kernel, spread_out)
        else:
            self.metric = _refitted(self.metric, positions, gradients)


def _joined(batches: list[ReplicateRows]) -> ReplicateRows:
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _judged(draws: ReplicateRows, effort: Effort, seed: int) -> Sample:
    positions = draws["position"]
    effective, r_hat = map(np.asarray, _diagnostics(positions.swapaxes(0, 1)))
    return Sample(
        positions.reshape(-1, positions.shape[-1]),
        np.nan_to_num(effective),
        np.nan_to_num(r_hat, nan=np.inf),
        int(draws["divergent"].sum()),
        effort,
        int(seed),
        positions.shape[1],
        draws["divergent"].ravel(),
    )


def outside_sample(
    scores: ArrayLike, diverging: ArrayLike | None, size: int, effort: Effort, seed: int
) -> Sample:
    """Another sampler's draws, by chain and then iteration, judged as ours are."""
    positions = np.asarray(scores, float)
    if positions.ndim != 3 or positions.shape[2] != size or positions.shape[0] < 2:
        error = Message("calibration.chains_shape", key="scores", size=size, shape=positions.shape)
        raise InputError(error)
    if positions.shape[1] < _FEWEST_IN_A_CHAIN or not np.isfinite(positions).all():
        raise InputError(Message("calibration.chains_too_short", draws=_FEWEST_IN_A_CHAIN))
    shape = positions.shape[:2]
    flags = np.zeros(shape, bool) if diverging is None else np.asarray(diverging, bool)
    if flags.shape != shape:
        raise InputError(
            Message("calibration.flags_shape", key="diverging", expected=shape, shape=flags.shape)
        )
    judged = _judged({"position": positions.swapaxes(0, 1), "divergent": flags.T}, effort, seed)
    by_draw = None if diverging is None else judged.diverging
    return dataclasses.replace(judged, diverging=by_draw, is_outside=True)


def first_label(effort: Effort, journal: Journal) -> str:
    label = Message("calibration.sampling" if effort.is_quick else "calibration.first_pass")
    if journal.saved:
        return Message("calibration.resuming", task=label, batches=journal.saved)
    return label


def most_lengthening(posterior: Posterior, effort: Effort) -> int:
    """How many times their first length the chains may reach, if they have not converged."""
    # Years of cases pin a trend, which leaves coverage and reach on a thin, curved ridge.
    return 1 if effort.is_quick else _MOST_TIMES_THE_DRAWS * (1 if posterior.people is None else 2)


def sample(
    posterior: Posterior, effort: Effort, seed: int, journal: Journal, progress: bool
) -> Sample:
    """At least `effort.draws` draws, and more if they have not converged."""
    generator = next(Streams(seed, "posterior", range(1)).generators())
    kernel = NarrowKernel(posterior)
    # On example:hutubi an effective draw costs 17 gradients, warm-up included (mean of three
    # seeds). It costs 38 without the Laplace fit, and 20 if the metric is never tuned again.
    # BlackJAX's NUTS with window adaptation needs 120 in two short chains, 65 after warm-up.
    mode, covariance = laplace_fit(kernel, generator)
    starts = kernel.evaluate(generator.multivariate_normal(mode, covariance, 2 * CHAINS))
    # A draw far down a cliff would take the whole warm-up to come back.
    best = np.argsort(-starts.log_density)[:CHAINS]
    sampler = Sampler(kernel, Chains(*(field[best] for field in starts)), covariance, generator)

    first = batches = math.ceil(effort.draws / (CHAINS * _ITERATIONS_AT_ONCE))
    warm_up = _QUICK_WARM_UP if effort.is_quick else _WARM_UP
    with progress_bar(first_label(effort, journal), sum(warm_up) + batches, progress) as advance:
        recent: list[ReplicateRows] = []
        for length in warm_up:
            recent.append(sampler.run(length, journal, advance))
            sampler.tune_step(recent[-1], effort.acceptance)
            if len(recent) > 1:
                sampler.tune_metric(_joined(recent[1:][-2:]))
        draws = latest = sampler.run(batches, journal, advance)
    most = first * most_lengthening(posterior, effort)
    while not (sampled := _judged(draws, effort, seed)).has_converged and batches < most:
        sampler.tune_step(latest, effort.acceptance)
        sampler.tune_metric(draws)
        lacking = batches * (ENOUGH_EFFECTIVE / max(sampled.effective.min(), 1) - 1)
        # In round numbers, as the diagnostics compile for each new length.
        more = min(5 * math.ceil(np.clip(lacking, batches / 4, batches) / 5), most - batches)
        label = Message(
            "calibration.drawing_more",
            effective=math.floor(sampled.effective.min()),
            needed=ENOUGH_EFFECTIVE,
            r_hat=sampled.r_hat.max(),
            draws=more * CHAINS * _ITERATIONS_AT_ONCE,
        )
        with progress_bar(label, more, progress) as advance:
            latest = sampler.run(more, journal, advance)
        draws = _joined([draws, latest])
        batches += more
    journal.keep()
    return sampled

"""New counts for hosts that each have their own law, in flocks that are drawn afresh."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.inference.regression.likelihood import HostProfiles
from jaxecho.inference.row_maps import row_map
from jaxecho.inference.search.separate import SeparateSurveys
from jaxecho.models.base import Model
from jaxecho.models.regression import Regression
from jaxecho.numerics import counters
from jaxecho.numerics.batching import entry, padded_size
from jaxecho.replicates import hardware
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.cells import Cells

if TYPE_CHECKING:
    from jaxecho.inference.regression.problem import RegressionProblem

_DRAWS_ON_A_CPU = 8
_BYTES_FOR_A_HOST = 256

Counts = Float[np.ndarray, "survey 2 host"]
"""The two ends of each count, as it would be recorded."""


@row_map
def _draw(
    model: Regression, hosts: HostProfiles, ages: Array, ranges: Array, stream: Array
) -> Array:
    shifts = model.shifts(hosts.matrix, hosts.offsets)
    size = ages.shape[1]

    def one_host(key: Array, age: Array, *traits: PyTree) -> Array:
        law = model.law_of_host(*traits)
        return jnp.minimum(law.sample_hosts(key, age[None])[0], 2.0**62).astype(float)

    keys = jax.random.split(counters.key(stream, 0), 5)
    age = ages[1] - (ages[1] - ages[0]) * jax.random.uniform(keys[0], (size,))
    flock_score = jax.random.normal(keys[1], (size,))[hosts.flock]
    host_keys = jax.random.split(keys[2], size)
    count = jax.vmap(one_host)(host_keys, age, shifts, flock_score, hosts.effort)
    if hosts.share_seen is not None:
        count = jax.random.binomial(keys[3], count, hosts.share_seen)
    ends = jnp.stack([count, count])
    is_exact = jnp.ones(size, bool)
    for n in range(len(ranges)):
        is_chosen = jax.random.uniform(jax.random.fold_in(keys[4], n), (size,)) < ranges[n, 2]
        is_chosen &= is_exact & (count >= ranges[n, 0]) & (count <= ranges[n, 1])
        ends = jnp.where(is_chosen[None], ranges[n, :2, None], ends)
        is_exact &= ~is_chosen
    return ends


class HostSimulator:
    """Draws new counts for the hosts that bear on the fit, in the survey's order."""

    def __init__(self, problem: "RegressionProblem", model: Model) -> None:
        self.problem, self.model = problem, model
        self.hosts = problem.cells.where(problem.host_cells[problem.host_cells >= 0])
        profiles = entry(problem.profiles, self.hosts.group)
        ages = np.stack([self.hosts.age_lower, self.hosts.age_upper])
        self.source = jax.device_put((profiles, ages, problem.cells.recorded_ranges()))

    @property
    def size(self) -> int:
        """How many surveys one device is given to refit at a time."""
        return SeparateSurveys.batch_size(self.problem, self.problem.first_level([self.model]))

    def draw(self, streams: Streams, model: Model | None = None) -> Counts:
        model = self.model if model is None else model
        most = hardware.batch_size(_DRAWS_ON_A_CPU, _BYTES_FOR_A_HOST * len(self.hosts))
        size = min(most, padded_size(len(streams), _DRAWS_ON_A_CPU))
        return _draw.gathered(model, *self.source, rows=streams.counters(), size=size)

    def cells(self, streams: Streams) -> Iterator[Cells]:
        return (self.problem.with_counts(*ends).cells for ends in self.draw(streams))

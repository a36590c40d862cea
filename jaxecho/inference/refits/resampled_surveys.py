"""Hosts, or whole clusters of them, drawn with replacement and tallied by cell on the device."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, UInt64

from jaxecho.inference.row_maps import row_map
from jaxecho.numerics import counters, samplers
from jaxecho.numerics.batching import pad, padded_size, snug_size
from jaxecho.surveys.survey import cluster_numbers

_HOSTS_FOR_BULK = 64
"""With more hosts than this in an average cell, most are drawn a cell at a time."""
_MARGIN = 4.0


class _Bulk(eqx.Module):
    """Poisson numbers for each class, a little short of each stratum's size.

    Given their total they are multinomial, so single draws can make up the rest exactly.
    """

    mean: Float[Array, " kind"]
    stratum: Int[Array, " kind"]
    hosts: Float[Array, " stratum"]
    slots: Float[Array, " stratum"]

    def draw(self, stream: UInt64[Array, ""]) -> tuple[Array, Array]:
        """The numbers, and how many each stratum still lacks."""

        def attempt(state: PyTree) -> PyTree:
            drawn = samplers.poisson(counters.key(stream, state[0]), self.mean)
            lacking = self.hosts - jax.ops.segment_sum(drawn, self.stratum, self.hosts.size)
            return state[0] + 1, drawn, lacking

        def is_unusable(state: PyTree) -> Array:
            return jnp.any((state[2] < 0) | (state[2] > self.slots))

        return jax.lax.while_loop(is_unusable, attempt, (0, 0 * self.mean, -1 - self.hosts))[1:]


class Resampling(eqx.Module):
    """Each slot draws one of the units from `first` on. Like units are of one kind.

    Entry i says that a unit of `entry_kind[i]` puts `entry_hosts[i]` in `entry_cell[i]`.
    """

    kinds: int = eqx.field(static=True)
    cells: int = eqx.field(static=True)
    kind_of_unit: Int[Array, " unit"]
    first: Int[Array, " stratum"]
    units: Float[Array, " stratum"]
    slot_stratum: Int[Array, " slot"]
    slot_rank: Float[Array, " slot"]
    entry_kind: Int[Array, " entry"]
    entry_cell: Int[Array, " entry"]
    entry_hosts: Float[Array, " entry"]
    bulk: _Bulk | None

    @classmethod
    def of_hosts(cls, cell_of_host: np.ndarray, cells: int, stratum: np.ndarray) -> "Resampling":
        """`cell_of_host` is −1 for a host in no cell. Hosts stay within their `stratum`."""
        stratum = np.unique(stratum, return_inverse=True)[1]
        codes, kind = np.unique(stratum * (cells + 1) + cell_of_host + 1, return_inverse=True)
        kind_stratum, cell = np.divmod(codes, cells + 1)
        units = slots = np.bincount(stratum)
        kinds = padded_size(codes.size, 256)
        bulk = None
        if stratum.size > _HOSTS_FOR_BULK * kinds:
            short = np.minimum(_MARGIN * np.sqrt(units), units)
            slots = np.minimum(np.ceil(2 * short), units).astype(int)
            mean = pad(np.bincount(kind) * (1 - short / units)[kind_stratum], kinds, 0.0)
            arrays: PyTree = mean, pad(kind_stratum, kinds), units * 1.0, slots * 1.0
            bulk = _Bulk(*arrays)
        entries = np.arange(codes.size), cell - 1, np.ones(codes.size)
        return cls._padded(kinds, cells, np.sort(kind), units, slots, entries, bulk)

    @classmethod
    def of_clusters(cls, cell_of_host: np.ndarray, cells: int, cluster: np.ndarray) -> "Resampling":
        cluster = cluster_numbers(cluster)
        codes, hosts = np.unique(cluster * (cells + 1) + cell_of_host + 1, return_counts=True)
        kind, cell = np.divmod(codes, cells + 1)
        units = cluster.max(keepdims=True) + 1
        kinds = padded_size(int(units[0]), 256)
        entries = (kind, cell - 1, hosts * 1.0)
        return cls._padded(kinds, cells, np.arange(units[0]), units, units, entries, None)

    @classmethod
    def _padded(
        cls,
        kinds: int,
        cells: int,
        kind_of_unit: np.ndarray,
        units: np.ndarray,
        slots: np.ndarray,
        entries: tuple[np.ndarray, np.ndarray, np.ndarray],
        bulk: _Bulk | None,
    ) -> "Resampling":
        def padded(values: np.ndarray, fill: float | None = None) -> np.ndarray:
            values = values.astype(np.int32) if values.dtype.kind == "i" else values
            return pad(values, snug_size(values.size, 256), fill)

        kind, cell, hosts = entries
        arrays: PyTree = (
            padded(kind_of_unit),
            (units.cumsum() - units).astype(np.int32),
            units * 1.0,
            padded(np.arange(units.size).repeat(slots)),
            padded(np.concatenate([np.arange(float(n)) for n in slots]), math.inf),
            padded(kind),
            padded(np.maximum(cell, 0)),
            padded(hosts * (cell >= 0), 0.0),
        )
        return jax.device_put(cls(kinds, cells, *arrays, bulk))  # type: ignore[call-arg]


@row_map
def resample(plan: Resampling, stream: UInt64[Array, ""]) -> Float[Array, " cell"]:
    """The hosts in each cell of one resample."""
    copies = jnp.zeros(plan.kinds)
    lacking = plan.units
    if plan.bulk is not None:
        copies, lacking = plan.bulk.draw(counters.bits(stream, 0))
    stratum = plan.slot_stratum if plan.units.size > 1 else 0
    u = counters.uniform(stream, np.arange(plan.slot_rank.size) + 1)
    unit = plan.first[stratum] + (u * plan.units[stratum]).astype(jnp.int32)
    is_drawn = plan.slot_rank < lacking[stratum]
    copies = copies.at[plan.kind_of_unit[unit]].add(is_drawn.astype(float))
    hosts = plan.entry_hosts * copies[plan.entry_kind]
    return jax.ops.segment_sum(hosts, plan.entry_cell, plan.cells)

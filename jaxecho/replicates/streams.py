"""Random numbers for replicates. Replicate i depends on the seed, the purpose and i alone."""

import dataclasses
import zlib
from collections.abc import Iterator

import numpy as np

from jaxecho.numerics import counters

LARGEST_SEED = 2**63 - 1


@dataclasses.dataclass(frozen=True)
class Streams:
    """The random streams of one chunk of replicates."""

    seed: int
    purpose: str
    indices: range

    def __len__(self) -> int:
        return len(self.indices)

    def generators(self) -> Iterator[np.random.Generator]:
        """A NumPy generator for each replicate in turn. Use each before taking the next."""
        # Philox is a counter-based generator, so moving the counter starts a separate stream.
        bits = np.random.Philox(key=np.array([self.seed, zlib.crc32(self.purpose.encode())], "u8"))
        generator = np.random.Generator(bits)
        state = bits.state
        for index in self.indices:
            state["state"]["counter"][-1] = index
            bits.state = state
            yield generator

    def counters(self) -> np.ndarray:
        """For each replicate, a stream of `numerics.counters`, to draw from on a device."""
        base = np.random.SeedSequence([self.seed, zlib.crc32(self.purpose.encode())])
        return counters.bits(base.generate_state(1, np.uint64), np.asarray(self.indices))


def related_seed(seed: int, number: int) -> int:
    """A seed for step `number` of an analysis, whose draws must not repeat another step's."""
    return (seed + 1_000_003 * number) % (LARGEST_SEED + 1)

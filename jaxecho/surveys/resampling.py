"""Draw hosts, or whole clusters of them, with replacement, for summaries that compile nothing."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.replicates.streams import Streams


def cluster_numbers(cluster: np.ndarray) -> np.ndarray:
    numbers = np.unique(cluster, return_inverse=True)[1]
    if numbers.max() == 0:
        raise InputError(Message("survey.one_cluster"))
    return numbers


class Resampler:
    def __init__(self, cell_of_host: np.ndarray, *, cluster: np.ndarray | None = None) -> None:
        self.cell_of_host = cell_of_host
        self.shares = np.bincount(cell_of_host) / cell_of_host.size
        self.cluster = None if cluster is None else cluster_numbers(cluster)

    def draws(self, streams: Streams) -> np.ndarray:
        """The hosts in each cell, for each replicate."""
        hosts = np.zeros((len(streams), self.shares.size))
        for row, generator in zip(hosts, streams.generators(), strict=True):
            if self.cluster is None:
                row += generator.multinomial(self.cell_of_host.size, self.shares)
            else:
                clusters = self.cluster.max() + 1
                copies = np.bincount(generator.integers(clusters, size=clusters), None, clusters)
                row += np.bincount(self.cell_of_host, copies[self.cluster], self.shares.size)
        return hosts

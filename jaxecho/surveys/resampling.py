"""Draw hosts, or whole clusters of them, with replacement, and tally them by cell."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.replicates.streams import Streams


class Resampler:
    """`cell_of_host` is −1 for a host in no cell. Hosts stay within their `stratum`."""

    def __init__(
        self,
        cell_of_host: np.ndarray,
        *,
        stratum: np.ndarray | None = None,
        cluster: np.ndarray | None = None,
    ) -> None:
        self.size = int(cell_of_host.max()) + 2
        self.cell_of_host = cell_of_host % self.size
        self.cluster = None if cluster is None else np.unique(cluster, return_inverse=True)[1]
        if self.cluster is not None and self.cluster.max() == 0:
            raise InputError("Every host is in the same cluster, so clusters cannot be resampled.")
        strata = (
            [self.cell_of_host]
            if stratum is None
            else [self.cell_of_host[stratum == s] for s in np.unique(stratum)]
        )
        self.strata = [
            (len(own), np.bincount(own, minlength=self.size) / len(own)) for own in strata
        ]

    def draws(self, streams: Streams) -> np.ndarray:
        hosts = np.zeros((len(streams), self.size))
        for row, generator in zip(hosts, streams.generators(), strict=True):
            if self.cluster is None:
                for stratum in self.strata:
                    row += generator.multinomial(*stratum)
            else:
                clusters = self.cluster.max() + 1
                copies = np.bincount(generator.integers(clusters, size=clusters), None, clusters)
                row += np.bincount(self.cell_of_host, copies[self.cluster], self.size)
        return hosts[:, :-1]

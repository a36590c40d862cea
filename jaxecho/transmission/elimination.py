"""When the parasite went, in each run."""

import dataclasses
import math

import numpy as np

from jaxecho.transmission.scenario.fields import Run


@dataclasses.dataclass(frozen=True, eq=False)
class Elimination:
    """When neither host holds a parasite, in the scenario's years."""

    times: np.ndarray
    """For each replicate: ∞ if it was not reached, and the burn-in's end if it came by then."""

    @property
    def eliminated(self) -> int:
        return int(np.isfinite(self.times).sum())

    @property
    def probability(self) -> float:
        return self.eliminated / self.times.size

    @property
    def mean(self) -> float:
        """The mean time, among the runs that eliminated."""
        return float(self.times[np.isfinite(self.times)].mean()) if self.eliminated else math.nan

    @property
    def lower(self) -> float:
        """The 2.5% point among all runs."""
        return float(np.quantile(self.times, 0.025, method="inverted_cdf"))

    @property
    def upper(self) -> float:
        return float(np.quantile(self.times, 0.975, method="inverted_cdf"))


def elimination_in(last_parasite: np.ndarray, run: Run) -> Elimination:
    since = np.where(last_parasite <= run.years, np.maximum(last_parasite, 0.0), np.inf)
    return Elimination(run.origin + since)

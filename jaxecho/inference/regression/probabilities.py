"""The chances of ranges of counts, for hosts that each have their own parameters."""

import numpy as np
from jaxtyping import Float

from jaxecho.inference.checks.probabilities import LOG_NEGLIGIBLE
from jaxecho.inference.regression.flocks import normal_rule
from jaxecho.inference.regression.likelihood import ByHost, HostProfiles, lay_out
from jaxecho.models.regression import Regression
from jaxecho.numerics.compiling import program
from jaxecho.surveys.cells import Cells

_NODES = 41

_at_nodes = program(ByHost.at_nodes)


def average_flock(model: Regression) -> tuple[np.ndarray, np.ndarray]:
    """Flock effects in standard deviations, and weights that average over them."""
    if not model.flock_sd:
        return np.zeros(1), np.ones(1)
    points, weights = normal_rule(_NODES)
    return points[weights > 1e-12], weights[weights > 1e-12]


class HostProbabilities:
    """The probability of each cell's counts. A cell's `group` names a row of `profiles`."""

    def __init__(self, cells: Cells, profiles: HostProfiles) -> None:
        self.cells, self.profiles = cells, profiles
        self.layouts: dict[object, ByHost] = {}

    def under(
        self, model: Regression, flock_scores: Float[np.ndarray, "node flock"]
    ) -> Float[np.ndarray, "node cell"]:
        thinned = () if self.profiles.effort is None else model.law.parameters
        for scheme in (x for x in model.schemes_varying(thinned) if not x.is_shortcut):
            if scheme not in self.layouts:
                inputs = model, self.cells, self.profiles, scheme
                self.layouts[scheme] = lay_out(*inputs, with_tails=False, nodes=len(flock_scores))
            scores = _at_nodes(self.layouts[scheme], model, flock_scores)
            log_prob, exact = (np.asarray(x)[:, : len(self.cells)] for x in scores)
            if np.all(exact | (log_prob < LOG_NEGLIGIBLE)):
                break
        return np.exp(log_prob)

    def over_flocks(self, model: Regression) -> Float[np.ndarray, " cell"]:
        points, weights = average_flock(model)
        return weights @ self.under(model, np.tile(points[:, None], self.profiles.flock.max() + 1))

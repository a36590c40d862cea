"""Randomised quantile residuals (Dunn and Smyth, 1996)."""

import dataclasses

import numpy as np

from jaxecho.inference.result import Fit
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.runner import check_request
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised

_SMALLEST_TAIL = 1e-7
"""Probabilities are summed to about this accuracy, so residuals stop at ±5.2."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Residuals(Summarised):
    """Standard normal if the model is right. In input order, with NaN for a dropped row."""

    fit: Fit
    values: np.ndarray
    line: np.ndarray
    """The line of the file, or the row of the frame counted from 1, of each value."""
    seed: int


@in_float64
def residuals(fit: Fit, *, seed: int = 0) -> Residuals:
    """Place each host at random within its count's share of the fitted law, on a normal scale.

    With flocks, that law is given one random draw of each flock's effect from what is known of it.

    Args:
        fit: From `fit`.
        seed: The same seed gives the same draws, however the work is divided.

    Returns:
        The `values`, in the order of the input rows. They are standard normal if the model is
        right.

    Raises:
        InputError: If the fit has no estimates, or is by the published scheme.
    """
    from scipy.special import ndtri

    check_request(1, seed)
    cell_of_host = fit._problem.cell_of_host(fit.survey)
    # The extra last cell is for newborns, whose count of 0 is certain.
    below, through = map(np.append, _ends(fit, seed), (0, 1))
    position = next(Streams(seed, "residuals", range(1)).generators()).random(cell_of_host.size)
    quantile = below[cell_of_host] + position * (through - below)[cell_of_host]
    values = ndtri(np.clip(quantile, _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))
    dropped = np.array(fit.survey.dropped_lines, int)
    line = np.concatenate([fit.survey.line, dropped])
    order = np.argsort(line, kind="stable")
    values = np.append(values, np.full(dropped.size, np.nan))
    return Residuals(fit, values[order], line[order], seed)


def _ends(fit: Fit, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """P(count below each cell) and P(count up to its end), summed between the counts that occur."""
    cells = fit._problem.cells
    is_open = np.isinf(cells.count_upper)
    after = np.where(is_open, cells.count, cells.count_upper + 1)
    edges = np.unique(np.concatenate([[0.0], cells.count, after]))
    first, last = np.searchsorted(edges, cells.count), np.searchsorted(edges, after)
    strata, stratum = cells.by_age()
    needed = np.zeros(len(strata), int)
    np.maximum.at(needed, stratum, last)
    offset = np.append(0, needed.cumsum())
    owner = np.arange(len(strata)).repeat(needed)
    span = np.arange(owner.size) - offset[owner]
    ends = {"count": edges[span], "count_upper": edges[span + 1] - 1}
    spans = dataclasses.replace(strata.where(owner), **ends)
    running = np.append(0, fit._problem.probabilities(fit, spans, seed).cumsum())
    start = offset[stratum]
    below, through = (running[start + end] - running[start] for end in (first, last))
    return below, np.where(is_open, 1.0, through)

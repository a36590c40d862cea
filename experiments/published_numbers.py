"""Set published numbers beside ours, in Markdown tables."""

import itertools
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

import jaxecho as je

QUICK = "--quick" in sys.argv
Row = Sequence[str]


class Table(NamedTuple):
    header: Row
    rows: Iterable[Row]


class Tolerance(NamedTuple):
    """How far our number may lie from the published one, beyond that one's own rounding."""

    size: float
    reason: str


def size(full: int, quick: int) -> int:
    return quick if QUICK else full


def checks(rows: Iterable[Row]) -> Table:
    return Table(["quantity", "published", "ours", "tolerance", "verdict"], rows)


def check(
    name: str, published: str, ours: float, within: Tolerance | None = None, *, why: str = ""
) -> Row:
    """A row of `checks`. A difference is an error unless `why` explains it."""
    digits = len(published.partition(".")[2])
    within = within or Tolerance(0.0, "rounding")
    allowed = 10.0**-digits / 2 + within.size
    agrees = abs(float(ours) - float(published)) <= allowed * (1 + 1e-9)
    if not (agrees or why):
        raise AssertionError(f"{name}: {float(ours)} is not within {allowed:g} of {published}")
    shown = f"{float(ours):.{digits + ('.' in published)}f}"
    tolerance = f"±{np.format_float_positional(allowed, 2, fractional=False, trim='-')}"
    verdict = "agrees" if agrees else f"differs: {why}"
    return name, published, shown, f"{tolerance} ({within.reason})", verdict


def from_rounded(
    formula: Callable[..., float], *inputs: float, digits: int = 3
) -> tuple[float, Tolerance]:
    """A formula's value at published inputs, and the most that their rounding can move it."""
    value, half = float(formula(*inputs)), 10.0**-digits / 2
    corners = itertools.product(*((x - half, x + half) for x in inputs))
    moved = max(abs(float(formula(*corner)) - value) for corner in corners)
    return value, Tolerance(moved, "rounded inputs")


def from_estimates(
    quantity: Callable[[je.Model], float], model: je.Model
) -> tuple[float, Tolerance]:
    """`from_rounded`, for a quantity of a published model."""

    def formula(*values: float) -> float:
        return quantity(model.replace(**dict(zip(model.parameters, values, strict=True))))

    return from_rounded(formula, *model.parameters.values())


def widths(rows: Iterable[Row]) -> Table:
    return Table(["parameter", "published", "ours", "our width over theirs"], rows)


def width(name: str, published: str, ours: je.Estimate) -> Row:
    """A row of `widths`. `published` holds an estimate and the two ends of its interval."""
    estimate, lower, upper = published.split()
    ratio = (ours.upper - ours.lower) / (float(upper) - float(lower))

    def text(value: float, digits: int = 3) -> str:
        return "∞" if np.isinf(value) else f"{value:.{digits if value < 100 else 0}f}"

    interval = f"{text(ours.estimate)} ({text(ours.lower)}, {text(ours.upper)})"
    return name, f"{estimate} ({lower}, {upper})", interval, text(ratio, 1)

"""The numbers positive, from a share, a percentage or a rate whose scale must first be known."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.surveys.reading import scales
from jaxecho.surveys.reading.interpret import Interpreter


def positives_from(
    reader: Interpreter, slot: int, given: np.ndarray, tested: np.ndarray
) -> np.ndarray:
    scale, name = _scale(reader, slot, given, tested), reader.name(slot)
    reader.refuse(
        (given < 0) | (given > scale),
        f"{name} is not a possible prevalence. If it is a rate in 1,000, use --prevalence-per 1000."
        " If it is a code, name it with --missing.",
    )
    # Some tables cut the last digit off, and do not round it.
    reader.refuse(
        _error(given, tested, scale) > 1.01 * scales.last_digit(given) + 1e-4,
        f"no whole number of hosts gives the prevalence in {name}. Check it, or name the numbers "
        "positive with --positive.",
    )
    unit = {1: "a share of 1", 100: "a percentage"}.get(round(scale), f"a rate in {scale:,.0f}")
    reader.notes.append(
        f"The positives are worked out from {name}, as {unit}; --prevalence-per overrides."
    )
    return np.round(given * tested / scale)


def _error(given: np.ndarray, tested: np.ndarray, scale: float) -> np.ndarray:
    """How far each is from the nearest that a whole number of hosts would give."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.abs(scale * np.round(given * tested / scale) / tested - given)


def _scale(reader: Interpreter, slot: int, given: np.ndarray, tested: np.ndarray) -> float:
    position, grid, texts = reader.roles[slot][1], reader.header.grid, reader.texts(slot)
    heading = f"{reader.body.headings[position]} {grid.labels.get(position, '')}"
    if reader.request.prevalence_per:
        return reader.request.prevalence_per
    if marked := [size for sign, size in (("%", 100), ("‰", 1000)) if sign in "".join(texts)]:
        return marked[0]
    # A workbook holds a cell that shows 13% as 0.13.
    if grid.shown_as_percent and position in grid.shown_as_percent:
        return 1
    if stated := scales.per(heading):
        return stated
    says_percent = "%" in heading or scales.PERCENT.appear_in(heading)
    titles = " ".join(text for _, text in reader.remarks)
    if not says_percent and (in_title := scales.per(titles)) and in_title != 100:
        raise InputError(
            f"{reader.origin.source}: a title or a footnote speaks of a rate in {in_title:,.0f}. "
            f"If {reader.name(slot)} is one, use --prevalence-per {in_title:.0f}. If it is a "
            "percentage, use --prevalence-per 100."
        )
    slack, largest = 0.51 * scales.last_digit(given) + 1e-9, np.nanmax(given, initial=0)
    possible = [scale for scale in (100, 1) if not (_error(given, tested, scale) > slack).any()]
    is_bare_rate = scales.RATE.appear_in(heading) and not says_percent
    if is_bare_rate and largest > 1 and not (_error(given, tested, 1000) > slack).any():
        raise InputError(
            f"{reader.origin.source}: {reader.name(slot)} could be a rate in 100, or in 1,000 or "
            "more. Say which, as with --prevalence-per 100 or --prevalence-per 1000."
        )
    if largest > 1 or not largest:
        return 100
    if says_percent and grid.sheet is None and ("%" in heading or possible != [1]):
        return 100
    if len(possible) < 2:
        return possible[0] if possible else 1
    if says_percent and grid.shown_as_percent is not None:
        return 100
    if scales.SHARE.appear_in(heading) and not says_percent:
        return 1
    raise InputError(
        f"{reader.origin.source}: {largest:g} in {reader.name(slot)} could be {largest:g} percent, "
        f"or {100 * largest:g} percent. Say which with --prevalence-per 100 or --prevalence-per 1."
    )

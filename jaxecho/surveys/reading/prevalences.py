"""The numbers positive, from a share, a percentage or a rate whose scale must first be known."""

import numpy as np

from jaxecho.messages import Message
from jaxecho.surveys.reading import scales
from jaxecho.surveys.reading.interpret import TableReader


def positives_from(
    reader: TableReader, slot: int, rates: np.ndarray, tested: np.ndarray
) -> np.ndarray:
    scale = _scale(reader, slot, rates, tested)
    name = reader.name(slot)
    reader.refuse((rates < 0) | (rates > scale), Message("prevalences.impossible", column=name))
    # Some tables cut the last digit off, and do not round it.
    is_off = _misfit(rates, tested, scale) > 1.01 * scales.rounding_step(rates) + 1e-4
    reader.refuse(is_off, Message("prevalences.no_whole_number", column=name))
    kind = {1: "share", 100: "percentage"}.get(round(scale), "rate")
    reader.notes.append(Message(f"prevalences.from_{kind}", column=name, scale=scale))
    return np.round(rates * tested / scale)


def _misfit(rates: np.ndarray, tested: np.ndarray, scale: float) -> np.ndarray:
    """How far each rate is from the nearest that a whole number of hosts would give."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.abs(scale * np.round(rates * tested / scale) / tested - rates)


def _scale(reader: TableReader, slot: int, rates: np.ndarray, tested: np.ndarray) -> float:
    """The number that stands for all hosts: 1 for a share, 100 for percent, and so on."""
    position = reader.roles[slot][1]
    name = reader.name(slot)
    grid = reader.header.grid
    heading = f"{reader.body.headings[position]} {grid.labels.get(position, '')}"
    if reader.request.prevalence_per:
        return reader.request.prevalence_per
    for sign, scale in (("%", 100), ("‰", 1000)):
        if sign in "".join(reader.texts(slot)):
            return scale
    # A workbook holds a cell that shows 13% as 0.13.
    if grid.shown_as_percent and position in grid.shown_as_percent:
        return 1
    if stated := scales.stated_denominator(heading):
        return stated
    says_percent = "%" in heading or scales.PERCENT.appear_in(heading)
    titles = " ".join(text for _, text in reader.remarks)
    if not says_percent and (in_title := scales.stated_denominator(titles)) and in_title != 100:
        raise reader.origin.table_error(
            Message("prevalences.scale_in_title", scale=in_title, column=name)
        )
    slack = 0.51 * scales.rounding_step(rates) + 1e-9
    largest = np.nanmax(rates, initial=0)
    possible = [scale for scale in (100, 1) if not (_misfit(rates, tested, scale) > slack).any()]
    is_bare_rate = scales.RATE.appear_in(heading) and not says_percent
    if is_bare_rate and largest > 1 and not (_misfit(rates, tested, 1000) > slack).any():
        raise reader.origin.table_error(Message("prevalences.rate_without_scale", column=name))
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
    raise reader.origin.table_error(
        Message("prevalences.unknown_scale", column=name, number=largest, percentage=100 * largest)
    )

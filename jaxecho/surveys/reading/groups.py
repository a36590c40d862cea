"""The positives and the tested of rows that are groups, however they were published."""

import math

import numpy as np

from jaxecho.surveys.reading import values
from jaxecho.surveys.reading.interpret import Interpreter


def hosts_in(reader: Interpreter, slot: int) -> np.ndarray:
    """A number of hosts for each row. A percentage in brackets after it is passed over."""
    hosts = reader.numbers(slot, lambda cell: values.without_share(cell)[0])
    is_wrong = (hosts < 0) | (hosts > np.floor(hosts))
    reader.refuse(
        is_wrong,
        f"the number of hosts in {reader.name(slot)} must be whole and not negative. If it is a "
        "percentage, use --prevalence with --tested. If it is a code, name it with --missing.",
    )
    return hosts


def positive_and_tested(reader: Interpreter) -> tuple[np.ndarray, np.ndarray]:
    if fractions := reader.slots("fraction"):
        slot = fractions[0]
        positive, tested = (reader.numbers(slot, lambda c, n=n: _part(c, n)) for n in (0, 1))  # type: ignore[misc]
    elif reader.slots("prevalence"):
        tested = hosts_in(reader, reader.slots("tested")[0])
        return _from_prevalence(reader, tested), tested
    else:
        slot, other = reader.slots("positive")[0], reader.slots("tested", "negative")[0]
        positive, tested = hosts_in(reader, slot), hosts_in(reader, other)
        tested = tested + positive if reader.slots("negative") else tested
    reader.refuse(positive > tested, "more hosts are positive than were tested.")
    percent = reader.parse(slot, lambda cell: (values.without_share(cell)[1],) * 2)[0]
    with np.errstate(invalid="ignore", divide="ignore"):
        if (np.abs(100 * positive / tested - percent) > 1).any() and not abs(
            np.nansum(percent) - 100
        ) < 2:
            is_reversed = not (np.abs(100 * percent / tested - positive) > 1).any()
            worst = np.abs(np.nan_to_num(100 * positive / tested - percent)) > 1
            reader.refuse(
                worst & is_reversed,
                f"{reader.name(slot)} seems to give the percentage first, and the number in "
                "brackets. Put the number first.",
            )
            where = reader.origin.rows(reader.line[worst].tolist())
            reader.notes.append(
                f"The percentage in brackets is not positive over tested in {where}."
            )
    return positive, tested


def _part(cell: object, number: int) -> object:
    if values.is_missing(cell):
        return None
    if (parts := values.fraction(cell)) is None:
        raise values.BadCell("is not positive over tested, such as 6/46.")
    return parts[number]


def _from_prevalence(reader: Interpreter, tested: np.ndarray) -> np.ndarray:
    (slot,) = reader.slots("prevalence")
    given = reader.numbers(slot, lambda cell: cell.strip(" %") if isinstance(cell, str) else cell)
    is_marked = any("%" in text for text in reader.texts(slot))
    # A workbook holds a cell that shows 13% as 0.13.
    is_percent = is_marked or np.nanmax(given, initial=0) > 1
    is_percent |= "%" in reader.name(slot) and reader.header.grid.sheet is None
    scale = 100 if is_percent else 1
    reader.refuse(
        (given < 0) | (given > scale), f"{reader.name(slot)} is not a possible prevalence."
    )
    digits = next(
        (n for n in range(6) if not (np.abs(given - given.round(n)) > 1e-9).any()), math.inf
    )
    positive = np.round(given * tested / scale)
    with np.errstate(invalid="ignore", divide="ignore"):
        is_off = np.abs(scale * positive / tested - given) > 1.01 * 10.0**-digits + 1e-4
    reader.refuse(
        is_off,
        f"no whole number of hosts gives the prevalence in {reader.name(slot)}. Check it, or name "
        "the numbers positive with --positive.",
    )
    reader.notes.append(f"The positives are worked out from {reader.name(slot)}.")
    return positive

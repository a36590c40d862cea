"""The columns that formulas name, and each host's sampling weight and effort."""

import re

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.covariates import level_text
from jaxecho.surveys.reading import values
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.interpret import TableReader

_OUTCOMES = ("count", "status", "burden", "positive", "negative", "tested", "fraction", "frequency")


def choose_covariates(columns: Columns) -> None:
    outcomes = {position: role for role, position in columns.roles if role in _OUTCOMES}
    for role in _OUTCOMES:
        outcomes |= dict.fromkeys(columns.given(role), role)
    for name in columns.request.columns.get("covariate", ()):
        position = columns.header.the(name, "covariate")
        if outcome := outcomes.get(position):
            raise InputError(Message("read_survey.outcome_as_covariate", name=name, role=outcome))
        columns.add("covariate", position)


def read_covariates(reader: TableReader) -> dict[str, np.ndarray]:
    """The weights, the efforts, and each other column under "column NAME"."""
    names = reader.request.columns.get("covariate", ())
    covariates = {
        f"column {name}": _texts(reader, slot)
        for name, slot in zip(names, reader.slots("covariate"), strict=True)
    }
    slots = reader.slots("weight", "effort")
    return covariates | {reader.roles[slot][0]: _numbers(reader, slot) for slot in slots}


def _texts(reader: TableReader, slot: int) -> np.ndarray:
    cells = set(reader.cells[slot])
    texts = {cell: "" if reader.request.is_missing(cell) else level_text(cell) for cell in cells}
    if "+" in texts.values():  # a dash is then a level, and not a gap
        texts |= {cell: "-" for cell in cells if values.clean(cell) == "-"}
    levels = set(texts.values()) - {""}
    has_commas = any("," in level for level in levels)
    if has_commas and all(re.fullmatch(r"[-+]?[\d.,]+", level) for level in levels):
        return np.array([level_text(number) for number in _numbers(reader, slot)], object)
    return np.array([texts[cell] for cell in reader.cells[slot]], object)[reader.body.which]


def _numbers(reader: TableReader, slot: int) -> np.ndarray:
    """Each row's number. A share may be written as 25% or as 1/4."""
    marks = values.decimal_marks(set(reader.cells[slot]))
    mark = reader.request.decimal or (marks.pop() if len(marks) == 1 else reader.decimal)
    mark = mark or ("." if reader.header.grid.separator in (",", None) else None)

    def read(cell: object) -> float:
        if isinstance(cell, str) and (share := re.fullmatch(r"\s*(\d+)\s*/\s*([1-9]\d*)\s*", cell)):
            return int(share[1]) / int(share[2])
        if isinstance(cell, str) and cell.strip().endswith("%"):
            return values.one_number(cell.strip()[:-1], mark, "cell_values.not_one_number") / 100
        return values.one_number(cell, mark, "cell_values.not_one_number")

    return reader.parse_one(slot, read)

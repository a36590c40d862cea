"""A workbook for a programme's records, whose columns accept only what the reader can read."""

import io
from typing import NamedTuple

from jaxecho.messages import Message, translated
from jaxecho.surveys.reading.read_records import MOST_RECORDS


class _Column(NamedTuple):
    name: str
    help: str
    rule: dict[str, object]
    is_text: bool = False
    """A spreadsheet would turn 1-2 or 2018-04 into a date, unless the column is text."""


def _formula(formula: str) -> dict[str, object]:
    return {"validate": "custom", "value": f"={formula}"}


def _whole_number(lowest: int, highest: int | str = 10**9) -> dict[str, object]:
    return {"validate": "integer", "criteria": "between", "minimum": lowest, "maximum": highest}


def _suggestions(*choices: str) -> dict[str, object]:
    return {"validate": "list", "source": list(choices), "error_type": "warning"}


def _number_or_band(cell: str) -> dict[str, object]:
    digits = cell
    for mark in "-+<>.,":
        digits = f'SUBSTITUTE({digits},"{mark}","")'
    return _formula(f"ISNUMBER(--{digits})")


_COLUMNS = (
    _Column(
        "year",
        Message("blank_workbook.year"),
        _formula("AND(--LEFT(A2,4)>1900,--LEFT(A2,4)<2100)"),
        is_text=True,
    ),
    _Column("host", Message("blank_workbook.host"), _suggestions("dog", "sheep")),
    _Column("age", Message("blank_workbook.age"), _number_or_band("C2"), is_text=True),
    _Column("tested", Message("blank_workbook.tested"), _whole_number(1)),
    _Column("positive", Message("blank_workbook.positive"), _whole_number(0, "=D2")),
    _Column(
        "test",
        Message("blank_workbook.test"),
        _suggestions("coproantigen", "PCR", "arecoline", "necropsy", "inspection", "ultrasound"),
    ),
    _Column("place", Message("blank_workbook.place"), {"validate": "any"}, is_text=True),
    _Column(
        "days_since_dosing",
        Message("blank_workbook.days_since_dosing"),
        _number_or_band("H2"),
        is_text=True,
    ),
    _Column("cysts", Message("blank_workbook.cysts"), _whole_number(0)),
)


def blank_workbook() -> bytes:
    """An xlsx file with an empty sheet of records, and a sheet that explains its columns."""
    import xlsxwriter

    with xlsxwriter.Workbook(data := io.BytesIO(), {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        as_text = book.add_format({"num_format": "@"})
        records = book.add_worksheet("records")
        guide = book.add_worksheet("guide")
        records.freeze_panes(1, 0)
        guide.set_column(0, 0, 140)
        guide.write(0, 0, translated(Message("blank_workbook.rules")), bold)
        for position, column in enumerate(_COLUMNS):
            records.set_column(position, position, 18, as_text if column.is_text else None)
            records.write(0, position, column.name, bold)
            prompts = dict.fromkeys(("input_message", "error_message"), translated(column.help))
            records.data_validation(1, position, MOST_RECORDS, position, column.rule | prompts)
            explanation = Message("common.about", subject=column.name, text=column.help)
            guide.write(position + 2, 0, translated(explanation))
    return data.getvalue()

"""A workbook for a programme's records, whose columns accept only what the reader can read."""

import io

from jaxecho.messages import Message, translated
from jaxecho.numerics.clusters import LARGEST_CLUSTER
from jaxecho.surveys.reading.read_records import MOST_RECORDS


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


_TESTS = "coproantigen", "PCR", "arecoline", "necropsy", "inspection", "ultrasound"
_RULE_OF_COLUMN: dict[str, dict[str, object]] = {
    "year": _formula("AND(--LEFT(A2,4)>1900,--LEFT(A2,4)<2100)"),
    "host": _suggestions("dog", "sheep", "farm", "unreached dog"),
    "age": _number_or_band("C2"),
    "tested": _whole_number(1),
    "positive": _whole_number(0, "=D2"),
    "test": _suggestions(*_TESTS),
    "place": {"validate": "any"},
    "days_since_dosing": _number_or_band("H2"),
    "cysts": _whole_number(0),
    "dogs_per_farm": _whole_number(1, LARGEST_CLUSTER) | {"validate": "decimal"},
}
# A spreadsheet would turn 1-2 or 2018-04 into a date, unless the column is text.
_TEXT_COLUMNS = "year", "age", "place", "days_since_dosing"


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
        for position, (name, rule) in enumerate(_RULE_OF_COLUMN.items()):
            advice = Message(f"blank_workbook.{name}")
            records.set_column(position, position, 18, as_text if name in _TEXT_COLUMNS else None)
            records.write(0, position, name, bold)
            prompts = dict.fromkeys(("input_message", "error_message"), translated(advice))
            records.data_validation(1, position, MOST_RECORDS, position, rule | prompts)
            explanation = Message("common.about", subject=name, text=advice)
            guide.write(position + 2, 0, translated(explanation))
    return data.getvalue()

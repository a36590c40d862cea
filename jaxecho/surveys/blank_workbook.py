"""A workbook for a programme's records, whose columns accept only what the reader can read."""

import io
from typing import Any, NamedTuple

from jaxecho.surveys.reading.read_records import MOST_RECORDS


class _Column(NamedTuple):
    name: str
    help: str
    rule: dict[str, Any]
    is_text: bool = False
    """A spreadsheet would turn 1-2 or 2018-04 into a date, unless the column is text."""


def _formula(formula: str) -> dict[str, Any]:
    return {"validate": "custom", "value": f"={formula}"}


def _whole(lowest: int, highest: int | str = 10**9) -> dict[str, Any]:
    return {"validate": "integer", "criteria": "between", "minimum": lowest, "maximum": highest}


def _number_or_band(cell: str) -> dict[str, Any]:
    digits = cell
    for mark in "-+<>.,":
        digits = f'SUBSTITUTE({digits},"{mark}","")'
    return _formula(f"ISNUMBER(--{digits})")


_COLUMNS = (
    _Column(
        "year",
        "Required. A year such as 2018, a season such as 2018/19, or a date such as 2018-04-15.",
        _formula("AND(--LEFT(A2,4)>1900,--LEFT(A2,4)<2100)"),
        is_text=True,
    ),
    _Column(
        "host",
        "Required. dog or sheep; or the name that the study gives to a group of dogs or a herd.",
        {"validate": "list", "source": ["dog", "sheep"], "error_type": "warning"},
    ),
    _Column(
        "age",
        "In years: 2, a band such as 0-1, or 5+. Leave it empty for animals of all ages.",
        _number_or_band("C2"),
        is_text=True,
    ),
    _Column("tested", "Required. The number of animals tested, in full.", _whole(1)),
    _Column(
        "positive",
        "Required. The number of them with Echinococcus, at most the number tested. Write 0 for "
        "none. Count animals, not organs or cysts.",
        _whole(0, "=D2"),
    ),
    _Column(
        "test",
        "How they were tested. Choose one, or write the name that the study gives to a test.",
        {
            "validate": "list",
            "source": ["coproantigen", "PCR", "arecoline", "necropsy", "inspection", "ultrasound"],
            "error_type": "warning",
        },
    ),
    _Column(
        "place",
        "The district or village, spelt the same each time. Leave it empty for the whole region.",
        {"validate": "any"},
        is_text=True,
    ),
    _Column(
        "days_since_dosing",
        "For dogs: the days since the last round of dosing, or a range such as 0-45.",
        _number_or_band("H2"),
        is_text=True,
    ),
    _Column("cysts", "For livestock: the cysts in all the animals of the row.", _whole(0)),
)
_RULES = "Write one row for each group of animals that was tested. Add no rows of totals."


def blank_workbook() -> bytes:
    """An xlsx file with an empty sheet of records, and a sheet that explains its columns."""
    import xlsxwriter

    with xlsxwriter.Workbook(data := io.BytesIO(), {"in_memory": True}) as book:
        bold, text = book.add_format({"bold": True}), book.add_format({"num_format": "@"})
        records, guide = book.add_worksheet("records"), book.add_worksheet("guide")
        records.freeze_panes(1, 0)
        guide.set_column(0, 0, 140)
        guide.write(0, 0, _RULES, bold)
        for position, column in enumerate(_COLUMNS):
            records.set_column(position, position, 18, text if column.is_text else None)
            records.write(0, position, column.name, bold)
            messages = {"input_message": column.help, "error_message": column.help}
            records.data_validation(1, position, MOST_RECORDS, position, column.rule | messages)
            guide.write(position + 2, 0, f"{column.name}: {column.help}")
    return data.getvalue()

"""Tables as the sheets of one workbook, which opens alike in every locale, as CSV does not."""

import datetime
import io
import itertools
import math
import re
from collections.abc import Mapping
from pathlib import PurePosixPath

import numpy as np
import xlsxwriter
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from jaxecho.storage.tables import Columns

_LONGEST_NAME = 31
_MOST_COLUMNS = 16_384
_MOST_CELLS = 500_000  # within Excel's limit on rows, and a few seconds' work
_NARROWEST, _WIDEST = 12, 60  # a column, in characters
_ROWS_MEASURED = 200
# A fixed date, so that the same results give the same bytes.
_CREATED = datetime.datetime(2000, 1, 1)


def as_workbook(tables: Mapping[str, Columns]) -> bytes:
    """`tables` go by the names of their CSV files. The first sheet lists them."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, {"in_memory": True}) as workbook:
        workbook.set_properties({"created": _CREATED})
        bold = workbook.add_format({"bold": True})
        contents = workbook.add_worksheet("contents")
        names = []
        taken = {"contents", "history"}  # Excel keeps the second for itself
        for path, columns in tables.items():
            if len(columns) > _MOST_COLUMNS or sum(map(len, columns.values())) > _MOST_CELLS:
                names.append("(too large for a sheet)")
                continue
            names.append(_sheet_name(PurePosixPath(path).stem, taken))
            taken.add(names[-1].lower())
            _fill(workbook.add_worksheet(names[-1]), columns, bold)
        _fill(contents, {"sheet": names, "file": list(tables)}, bold)
        for row, name in enumerate(names, 1):
            if name.lower() in taken:
                contents.write_url(row, 0, f"internal:'{name}'!A1", string=name)
    return file.getvalue()


def _sheet_name(stem: str, taken: set[str]) -> str:
    """A long name keeps its end, which says what the table is."""
    stem = re.sub(r"\W", "-", stem)
    numbered = (stem if n == 1 else f"{stem}-{n}" for n in itertools.count(1))
    shortened = (name[-_LONGEST_NAME:] for name in numbered)
    return next(name for name in shortened if name.lower() not in taken)


def _fill(sheet: Worksheet, columns: Columns, bold: Format) -> None:
    sheet.freeze_panes(1, 0)
    sheet.set_row(0, None, bold)
    for column, (name, values) in enumerate(columns.items()):
        cells = [name, *(values.tolist() if hasattr(values, "tolist") else values)]
        longest = max((len(c) for c in cells[:_ROWS_MEASURED] if isinstance(c, str)), default=0)
        sheet.set_column(column, column, min(max(longest + 2, _NARROWEST), _WIDEST))
        for row, cell in enumerate(cells):
            if type(cell) is float and math.isfinite(cell):  # nearly every cell
                sheet.write_number(row, column, cell)
            else:
                _write(sheet, row, column, cell)


def _write(sheet: Worksheet, row: int, column: int, cell: object) -> None:
    """Text is never a formula or a link. NaN is left empty, and an infinity is text, as in CSV."""
    if not isinstance(cell, str | float | int):
        cell = np.asarray(cell).tolist()
    if cell is None or cell != cell or cell == "":
        return
    if isinstance(cell, bool):
        sheet.write_boolean(row, column, cell)
    elif isinstance(cell, int | float) and math.isfinite(cell):
        sheet.write_number(row, column, cell)
    elif (text := str(cell)).startswith("<r>"):
        # XlsxWriter would copy such text into the file as markup, unless it comes in pieces.
        sheet.write_rich_string(row, column, *text[:2], text[2:])
    else:
        sheet.write_string(row, column, text)
